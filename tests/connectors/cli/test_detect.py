import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest

from streamreg import Config, Detector, fit
from streamreg.live.intake.batch import read_batch
from streamreg_connectors.cli.demo import brent_file
from streamreg_connectors.files import source
from tests.connectors.cli.helpers import MINUTE, START, csv_text, stepped

X, Y = stepped(0), stepped(1, (3, 3, -4, -4, 3, 3), 150)
TIMES = START + np.arange(len(X)) * MINUTE
DATA = csv_text(x=X)


def from_the_library(values=X, key="x", model=None, pinned=False, inputs=None, **settings):
    with Detector(Config(**settings)) as detector:
        if model is not None:
            detector.add_stream(key, model, pinned=pinned)
        alerts = detector.update_many(key, values, TIMES, **inputs or {})
    assert alerts
    return [alert.to_dict() for alert in alerts]


def test_no_flags(streamreg):
    outcome = streamreg("detect data.csv", data=DATA)
    assert outcome.records == from_the_library()
    assert [alert["change_time"] for alert in outcome.records] == [str(TIMES[300]), str(TIMES[600])]
    assert "time: 'time' (dates); values: 'x'" in outcome.err
    assert streamreg("detect data.csv --quiet").err == ""


def test_zoned_times_come_out_in_utc(streamreg):
    alerts = streamreg("detect data.csv", data=csv_text("+02:00", x=X)).records
    assert alerts[0]["change_time"] == "2024-01-01T03:00:00+00:00"


@pytest.mark.parametrize("report", ["", "--report out.html"])
def test_zoned_times_reach_the_detector_with_their_offsets(streamreg, monkeypatch, report):
    offsets = []

    def spying(*arguments):
        batch = read_batch(*arguments)
        offsets.extend(batch.offsets)
        return batch

    monkeypatch.setattr("streamreg.live.detector.read_batch", spying)
    data = "time,cpu,mem\n2024-03-31T01:59+01:00,1.5,2.5\n2024-03-31T03:00+02:00,0.5,3.5\n"
    assert streamreg(f"detect data.csv {report}", data=data).code == 0
    assert offsets == [3600, 3600, 7200, 7200]


def test_wide_and_long_agree_whatever_the_batches(streamreg, monkeypatch):
    wide = streamreg("detect data.csv", data=csv_text(x=X, y=Y)).records
    both = from_the_library() + from_the_library(Y, "y")
    assert wide == sorted(both, key=lambda alert: alert["index"])
    monkeypatch.setattr(source, "CHUNK_BYTES", 777)
    assert streamreg("detect data.csv").records == wide
    rows = (f"{t},x,{x}\n{t},y,{y}\n" for t, x, y in zip(TIMES, X, Y, strict=True))
    assert streamreg("detect data.csv", data="time,host,value\n" + "".join(rows)).records == wide


def test_a_prometheus_answer(streamreg):
    samples = [[1_700_000_000 + 15 * at, str(value)] for at, value in enumerate(X)]
    result = [{"metric": {"__name__": "load", "job": "web"}, "values": samples}]
    answer = json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})
    alert = streamreg("detect data.csv", data=answer).records[0]
    assert (alert["stream"], alert["change_time"]) == (
        'load{job="web"}',
        "2023-11-14T23:28:20+00:00",
    )


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("--false-alert-rate 1e-9 --min-duration 9", {"false_alert_rate": 1e-9, "min_duration": 9}),
        ("--season 10m", {"season": "10m"}),
        ("--season 10", {"season": 10}),
        ("--season none", {"season": None}),
        ("--season auto", {}),
        ("--min-change 3 --direction down", {"min_change": 3, "direction": "down"}),
        ("--family normal --regimes 2", {"model": {"family": "normal", "regimes": 2}}),
        ("--method vi", {"method": "vi"}),
        ("--ar 1 --ar-form mean", {"model": {"ar": 1, "options": {"ar_form": "mean"}}}),
    ],
)
def test_flags_are_settings(streamreg, flags, settings):
    with Detector(Config(**settings)) as detector:
        expected = [alert.to_dict() for alert in detector.update_many("x", X, TIMES)]
    assert streamreg(f"detect data.csv {flags}", data=DATA).records == expected != []


@pytest.mark.parametrize("flag", ["exog", "transition_exog"])
def test_inputs(streamreg, flag):
    z = stepped(3, (0, 0, 0))
    outcome = streamreg(f"detect data.csv --{flag.replace('_', '-')} z", data=csv_text(x=X, z=z))
    with Detector(Config(model={})) as detector:
        expected = [alert.to_dict() for alert in detector.update_many("x", X, TIMES, **{flag: z})]
    assert outcome.records == expected != []


@pytest.mark.parametrize("heading", ["", "[metrics]\nport = 1\n[detector]\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_settings_file_yields_to_flags(streamreg, heading, encoding):
    Path("s.toml").write_text(heading + "min_duration = 30\nfalse_alert_rate = 1e-8\n", encoding)
    outcome = streamreg("detect data.csv --config s.toml --min-duration 12", data=DATA)
    assert outcome.records == from_the_library(min_duration=12, false_alert_rate=1e-8)


@pytest.mark.parametrize("table", ["", "[detector]"])
def test_the_service_s_other_settings_are_passed_over(streamreg, monkeypatch, table):
    monkeypatch.setenv("STREAMREG_DETECTOR__MIN_DURATION", "30")
    Path("s.toml").write_text(f"past = 'learn'\nprometheus.url = 0\n[metrics]\nport = 1\n{table}")
    assert streamreg("detect data.csv --config s.toml", data=DATA).records == from_the_library()


@pytest.mark.parametrize("pinned", [False, True])
def test_a_saved_model(streamreg, pinned):
    streamreg("fit data.csv --output m.json", data=DATA)
    outcome = streamreg("detect data.csv --model m.json" + " --pin" * pinned)
    assert outcome.records == from_the_library(model=fit(X).model, pinned=pinned)


def test_a_saved_model_knows_its_words_in_another_file(streamreg):
    draws = np.random.default_rng(0).random(900) < np.repeat([0.05, 0.95, 0.05], 300)
    words = csv_text(move=np.where(draws, "down", "up"))
    streamreg("fit data.csv --family categorical --output m.json", data=words)
    alerts = streamreg("detect data.csv --model m.json --pin").records
    assert [alert["change_index"] for alert in alerts] == pytest.approx([300, 600], abs=5)


def test_a_switching_var_of_realised_variance_with_variational_refits(streamreg):
    spread = np.repeat([0.004, 0.02, 0.004, 0.02], 500)[:, None]
    prices = np.exp(np.cumsum(spread * np.random.default_rng(0).normal(size=(2000, 2)), axis=0))
    alerts = streamreg(
        "detect data.csv --value A --value B --joint",
        *("--transform", "log_realized_variance", "--method", "vi", "--ar", 1),
        data=csv_text(A=prices[:, 0], B=prices[:, 1]),
    ).records
    assert {alert["stream"] for alert in alerts} == {"A+B"}
    assert len(alerts[0]["after"]["level"]) == 2
    assert alerts[-1]["model_version"] > 0
    for change in (500, 1500):
        assert any(change <= alert["index"] < change + 80 for alert in alerts)


def test_names_stay_text_in_csv_and_on_a_terminal(streamreg):
    data = csv_text(**{"=1+1\x1b[2J": X})
    rows = list(
        csv.DictReader(io.StringIO(streamreg("detect data.csv --format csv", data=data).out))
    )
    assert [(row["stream"], row["change_index"]) for row in rows] == [
        ("'=1+1\x1b[2J", "300"),
        ("'=1+1\x1b[2J", "600"),
    ]
    assert streamreg("detect data.csv --format table").out.startswith("=1+1\\x1b[2J up ")
    table = streamreg("detect data.csv --format wide")
    heading, first, _ = table.out.splitlines()
    assert "\x1b" not in table.out + table.err
    assert first.index("2024-01-01T05:00:00") == heading.index("since")


def test_every_format_gives_the_slope(streamreg):
    data = csv_text(x=stepped(0, (0, 0, 0)) + 0.5 * np.arange(900) + np.repeat([0, 0, 40], 300))
    (alert,) = streamreg("detect data.csv", data=data).records
    assert alert["before"]["slope"] == pytest.approx(0.5, abs=0.01)
    (row,) = csv.DictReader(io.StringIO(streamreg("detect data.csv --format csv").out))
    for side in ("before", "after"):
        assert float(row[f"{side}_slope"]) == alert[side]["slope"]
    heading, line = streamreg("detect data.csv --format wide").out.splitlines()
    assert line[heading.index("slope") :].startswith("0.5 -> ")
    streamreg("detect data.csv --report out.html")
    assert '"Slope":["0.5 ' in Path("out.html").read_text("utf-8")


def test_a_report_changes_no_alert(streamreg):
    plain = streamreg("detect data.csv", data=csv_text(x=X, y=Y)).records
    assert streamreg("detect data.csv --report out.html").records == plain
    assert '"starts":[0,300,600],"path":[0,1,0]' in Path("out.html").read_text("utf-8")


def test_values_with_no_logarithm_are_told(streamreg):
    outcome = streamreg("detect data.csv --transform log", data=DATA)
    assert "line 3, column 'x': -0.1321 has no logarithm" in outcome.err


def test_brent(streamreg):
    flags = ("--time", "day", "--value", "DPB", "--transform", "log_return")
    alerts = streamreg("detect", brent_file(), *flags).records
    days = [alert["time"][:10] for alert in alerts]
    assert any("1990-06-01" <= day <= "1990-09-22" for day in days)
    assert any("2008-09-01" <= day <= "2008-12-31" for day in days)
    assert len(alerts) <= 64
    assert streamreg("demo").records == alerts
    shown = streamreg("demo --format table --report out.html").out
    assert "the usual regime" in shown
    assert shown.splitlines()[0].endswith(f"{alerts[0]['change_time'][:10]} (new regime 1)")
    assert "Brent" in Path("out.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "settings", "message"),
    [
        ("nowhere.csv", "", "nowhere.csv: cannot be read: no such file"),
        (".", "", "cannot be read: is a directory"),
        ("data.csv --value y", "", "data.csv: has no column 'y' for --value"),
        ("data.csv --report no/where.html", "", "there is no directory no"),
        ("data.csv --false-alert-rate 2", "", "--false-alert-rate cannot be 2.0"),
        ("data.csv --season soon", "", "--season cannot be 'soon'"),
        ("data.csv --min-change lots", "", "--min-change cannot be 'lots': give a share such as"),
        ("data.csv --min-change -5%", "", "--min-change cannot be '-5%'"),
        ("data.csv --ignore *", "", "every stream is ignored: 'x'"),
        ("data.csv --ignore * --key time", "", "every stream is ignored: '2024"),
        ("data.csv --config s", "windw = 3", "s: windw is not a setting; did you mean window?"),
        ("data.csv --config s", "[model]\nar = -1", "s: model.ar cannot be -1"),
        ("data.csv --config s", "window = 200\n[detector]", "window stands outside [detector]"),
        ("data.csv --config s", "window 3", "s: is not valid TOML"),
        ("data.csv --config s --key time", "max_streams = 5", "data.csv: line 7: "),
        ("data.csv --model s", "{}", "error: s: "),
    ],
)
def test_refusals(streamreg, flags, settings, message):
    Path("s").write_text(settings)
    outcome = streamreg(f"detect {flags}", data=DATA)
    assert (outcome.code, outcome.out) == (1, "")
    assert message in outcome.err
