"""What the commands make of exports, and what they say when no stream can be judged."""

import json

import pytest

from tests.connectors.cli.helpers import TIMES, csv_text, stepped

LEVELS = stepped(0, (997, 1003), 150)


def test_a_change_of_unit_is_no_change_of_regime(streamreg):
    plain = streamreg("detect data.csv", data=csv_text(x=(LEVELS / 1000).round(7))).records
    cells = [f"{ms} ms" if ms < 1000 else f"{ms / 1000:.7f} s" for ms in LEVELS]
    assert len(plain) == 1
    assert streamreg("detect data.csv", data=csv_text(x=cells)).records == plain


def test_cloudwatch_gives_the_alerts_of_a_plain_file(streamreg):
    plain = streamreg("detect data.csv", data=csv_text("Z", CPU=LEVELS)).records
    result = {"Id": "m1", "Label": "CPU", "Timestamps": TIMES[299::-1].tolist()}
    text = json.dumps({"MetricDataResults": [result | {"Values": LEVELS[::-1].tolist()}]})
    assert streamreg("detect data.csv", data=text).records == plain != []


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (json.dumps([{"samples": LEVELS.tolist()}]), "1 line and 300 columns"),
        (csv_text(host=[f"h{at}" for at in range(300)], x=LEVELS), "key 'host' splits 300 lines"),
        (csv_text(x=[1.5, 2.5] + ["NA"] * 298), "most values of the 300 lines are missing"),
        (csv_text(x=LEVELS[:49]), "only 49 lines of data"),
    ],
    ids=["nested", "key", "missing", "short"],
)
def test_streams_too_short_to_judge_are_warned_of(streamreg, data, cause):
    outcome = streamreg("detect data.csv --quiet", data=data)
    assert outcome.code == 0
    assert outcome.err.startswith("streamreg: warning: data.csv: no stream has more than")
    assert cause in outcome.err


def test_one_stream_that_is_long_enough_needs_no_warning(streamreg):
    data = csv_text(x=LEVELS[:50], y=[1.5] + ["NA"] * 49)
    assert streamreg("detect data.csv --quiet", data=data).err == ""


@pytest.mark.parametrize("space", ["\xa0", "\u202f", "\u2007"])
def test_a_no_break_space_is_a_space(streamreg, space):
    odd = f"web{space}1"
    data = csv_text(**{f"the{space}host": ["web 1", odd] * 150, "x": LEVELS})
    for key in ("the host", f"the{space}host"):
        outcome = streamreg("detect data.csv --key", key, data=data)
        assert [alert["stream"] for alert in outcome.records] == ["web 1"]
    for pattern in ("web 1", odd):
        assert "every stream is ignored" in streamreg("detect data.csv --ignore", pattern).err
    lines = (json.dumps({("web 1", odd)[at % 2]: x}) for at, x in enumerate(LEVELS))
    assert "1 stream, 300 observations" in streamreg("detect data.csv", data="\n".join(lines)).err
