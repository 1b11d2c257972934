"""What `detect` tells, what it leaves out, and how it sums up."""

import csv
import io
import json
import re
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from streamreg.live.views import Cycle
from streamreg_connectors.cli.summary import Ending, cycle_notes
from streamreg_connectors.files import source
from tests.connectors.cli.helpers import csv_text, stepped

STEPS = csv_text(x=stepped(0, (1000, 1006, 1200, 1006, 700), 200))
RISE = stepped(0, (100, 140))
WIDE = csv_text(**{"go_gc{q=1}": RISE, "go_heap": RISE, "load": RISE})
LONG = "host,cpu,mem\n" + "".join(f"{host},{x},{x}\n" for x in RISE for host in ("db", "web"))


def report():
    page = Path("out.html").read_text("utf-8")
    return json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])


def test_the_line_is_the_same_on_a_terminal_and_in_the_report(streamreg):
    data = csv_text("+02:00", checkout_latency=np.repeat([212, 293], 300))
    outcome = streamreg("detect data.csv --format table --report out.html", data=data)
    line = "checkout_latency up 38%, from 212 to 293, since 2024-01-01 03:00 UTC"
    assert outcome.out == line + "\n"
    assert report()["lists"][0][0]["lines"][0]["text"] == line


@pytest.mark.parametrize(
    ("flags", "starts", "summary"),
    [
        ("", [200, 400, 600, 800], "4 alerts"),
        ("--min-change 5%", [400, 600, 800], "3 alerts, 1 change held back"),
        ("--min-change 250", [800], "1 alert, 3 changes held back"),
        ("--direction down", [600, 800], "2 alerts, 2 changes held back"),
    ],
)
def test_what_is_held_back_is_counted_and_still_drawn(streamreg, flags, starts, summary):
    outcome = streamreg(f"detect data.csv --report out.html {flags}", data=STEPS)
    assert [alert["change_index"] for alert in outcome.records] == starts
    assert f"1,000 observations, {summary}\n" in outcome.err
    (stream,) = report()["streams"]
    assert stream["starts"] == pytest.approx([0, 200, 400, 600, 800], abs=5)
    assert stream["heldBack"] == 4 - len(starts)


def test_a_wrong_direction_is_refused_and_help_shows_the_percent_sign(streamreg):
    outcome = streamreg("detect data.csv --direction sideways", data=STEPS)
    assert (outcome.code, "'up', 'down', 'both'" in outcome.err) == (2, True)
    assert " 5%," in streamreg("detect --help").out


@pytest.mark.parametrize(
    ("data", "flags", "kept", "ignored"),
    [
        (WIDE, "--ignore go_gc --ignore *heap", ["load"], "2 streams"),
        (WIDE, "--config s.toml", ["go_gc{q=1}", "load"], "1 stream"),
        (WIDE + "2024-01-01T10:00:00,1,broken,140\n", "--ignore go_*", ["load"], "2 streams"),
        (LONG, "--ignore db/* --ignore */mem", ["web/cpu"], "3 streams"),
        (LONG, "--ignore db --joint", ["web"], "1 stream"),
    ],
    ids=["columns", "overrides", "a bad cell", "keys", "vectors"],
)
def test_ignored_streams_are_only_counted(streamreg, data, flags, kept, ignored):
    Path("s.toml").write_text('[overrides."*heap"]\nignore = true')
    outcome = streamreg(f"detect data.csv --report out.html {flags}", data=data)
    assert [alert["stream"] for alert in outcome.records] == kept
    assert [stream["name"] for stream in report()["streams"]] == kept
    assert f", {ignored} ignored\n" in outcome.err
    assert "warning" not in outcome.err


def test_an_ignored_key_is_not_started_from_a_saved_model(streamreg):
    streamreg("fit data.csv --pool --output m.json", data=LONG)
    alerts = streamreg("detect data.csv --model m.json --pin --ignore db/*").records
    assert {alert["stream"] for alert in alerts} == {"web/cpu", "web/mem"}


def test_a_pattern_that_matches_nothing_is_warned_of_once(streamreg, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", 999)
    Path("s.toml").write_text('[overrides."*_total"]\n[overrides."late/*"]')
    line = "detect data.csv --quiet --config s.toml --ignore cpu --ignore db/*"
    first, second = streamreg(line, data=LONG + "late,1,1\n").err.splitlines()
    assert "warning: the overrides pattern '*_total' has matched no stream" in first
    assert re.search("the ignore pattern 'cpu' .* such as 'db/cpu'", second)


def test_a_files_changes_are_grouped_whatever_the_batches(streamreg, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", 999)
    levels = {"small": (100, 110, 110), "alone": (100, 100, 50), "large": (100, 180, 180)}
    rows = (f"{host},{x}\n" for host, each in levels.items() for x in np.repeat(each, 200))
    data = "host,value\n" + "".join(rows)
    expected = [
        "row 200: 2 streams changed together",
        "    large up 80%, from 100 to 180, since row 200",
        "    small up 10%, from 100 to 110, since row 200",
        "alone down 50%, from 100 to 50, since row 400",
    ]
    assert streamreg("detect data.csv --format table", data=data).out.splitlines() == expected
    assert [alert["stream"] for alert in streamreg("detect data.csv").records] == list(levels)
    broken = streamreg("detect data.csv --format table", data=data + "large,oops\n")
    assert (broken.code, broken.out.splitlines()) == (1, expected)


def test_a_long_list_is_shortened_and_says_so(streamreg):
    data = csv_text(**{f"s{at}": np.repeat([100, 110 + at], 100) for at in range(50)})
    outcome = streamreg("detect data.csv --format table", data=data)
    heading, first, *_, rest = outcome.out.splitlines()
    assert heading == "01:40: 50 streams changed together"
    assert (first.split()[0], rest.strip()) == ("s49", "and 40 smaller changes")
    assert "--format wide has every alert" in outcome.err
    assert len(streamreg("detect data.csv --format wide").out.splitlines()) == 51


def test_every_format_names_a_vectors_columns(streamreg):
    data = csv_text(calm=stepped(1, (5, 5)), débit=RISE)
    (alert,) = streamreg("detect data.csv --joint", data=data).records
    assert (alert["change"], alert["direction"], alert["columns"]) == ("level", "up", ["débit"])
    (row,) = csv.DictReader(io.StringIO(streamreg("detect data.csv --joint --format csv").out))
    assert list(row)[14:] == [
        *("model_version", "before_slope", "after_slope"),
        *("change", "direction", "expected", "observed", "columns"),
    ]
    for name in ("expected", "observed", "columns"):
        assert json.loads(row[name]) == alert[name]
    assert streamreg("detect data.csv --joint --format table").out.startswith(
        "calm+débit: débit up"
    )


def test_a_raw_counter_and_a_raw_price_need_no_flag(streamreg):
    random = np.random.default_rng(0)
    counter = np.cumsum(random.poisson(np.repeat([100, 160], 400)))
    price = 100 * np.exp(np.cumsum(np.repeat([0.005, 0.02], 400) * random.normal(size=800)))
    alerts = streamreg("detect data.csv", data=csv_text(counter=counter, price=price)).records
    told = sorted((alert["stream"], alert["change"], alert["direction"]) for alert in alerts)
    assert told == [("counter", "slope", "up"), ("price", "spread", "up")]


def test_the_report_measures_regimes_without_the_cycle(streamreg):
    data = csv_text(x=stepped(0, (100,), 1000) + 30 * np.sin(np.arange(1000) * np.pi / 10))
    streamreg("detect data.csv --season 20 --report out.html", data=data)
    (column,) = report()["streams"][0]["columns"]
    assert column["values"]["unit"] > 4 * column["transformed"]["unit"]
    assert float(column["regimes"][0]["spread"]) < 2


def test_a_daily_cycle_is_found_named_and_told_in_the_files_units(streamreg):
    row = np.arange(6 * 1440)
    due = 1000 + 400 * np.sin(2 * np.pi * row / 1440)
    data = csv_text(x=np.random.default_rng(0).normal(due * np.where(row < 7560, 1, 0.5), 10))
    outcome = streamreg("detect data.csv --report out.html", data=data)
    (drop,) = (each for each in outcome.records if each["index"] > 3 * 1440)
    assert (drop["expected"], drop["observed"]) == pytest.approx((1400, 700), rel=0.03)
    assert "cycle: daily, in 'x'" in outcome.err
    assert report()["streams"][0]["cycle"] == "daily"
    assert "cycle" not in streamreg("detect data.csv --season none").err


def test_the_summary_names_each_cycle_and_its_streams():
    daily = {f"web-{at}": Ending(cycle=Cycle(timedelta(days=1))) for at in range(5)}
    assert list(cycle_notes({"flat": Ending(), "pump": Ending(cycle=Cycle(50.0))} | daily)) == [
        "cycle: daily, in 'web-0', 'web-1', 'web-2' and 2 more",
        "cycle: every 50 rows, in 'pump'",
    ]
    *named, rest = cycle_notes({f"s{at}": Ending(cycle=Cycle(10.0 + at)) for at in range(8)})
    assert (len(named), rest) == (5, "other cycles in 3 streams; --report names each")
