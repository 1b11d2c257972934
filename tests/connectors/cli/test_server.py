"""`detect --prometheus` says what one detector says of the values that the server holds."""

import csv
import io
import json
import re
import tracemalloc
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from streamreg import Config, Detector, fit
from streamreg_connectors.cli import queries, terminal
from streamreg_connectors.promql import pace
from tests.connectors.cli.helpers import FIRST, LAST, LOADS, SPAN, TIMES, stepped
from tests.connectors.queries.timeline import Timeline, shifting
from tests.servers.prometheus import Prometheus

WEB, DB = LOADS
RATES = np.round(stepped(2, (40, 80, 40)) * 4) / 4
TOTALS = np.cumsum(RATES * 60)


def expected(series, pinned=None, **settings):
    """With the times as numbers, which is how the service gives them."""
    alerts = []
    for key, (times, values) in series.items():
        with Detector(Config(**settings)) as detector:
            if pinned is not None:
                detector.add_stream(key, pinned, pinned=True)
            alerts += detector.update_many(key, values, np.array(times, float))
    assert alerts
    return [each.to_dict() for each in sorted(alerts, key=lambda alert: alert.time)]


def told(outcome):
    def in_seconds(alert):
        times = {name: datetime.fromisoformat(alert[name]) for name in ("time", "change_time")}
        assert all(each.tzinfo == UTC for each in times.values())
        return alert | {name: each.timestamp() for name, each in times.items()}

    return list(map(in_seconds, outcome.records))


def report():
    page = Path("out.html").read_text("utf-8")
    return json.loads(re.search(r'id="report"[^>]*>(.*?)</script>', page, re.DOTALL)[1])


@pytest.mark.kafka
def test_a_real_prometheus(streamreg, tmp_path):
    hostile = 'load{instance="=a\\"\\n</script>é"}'
    gauges = {hostile: (TIMES, stepped(7, (5, 5, 15)))} | LOADS
    # Scrapes come between the grid's points.
    held = gauges | {"requests_total": (TIMES, TOTALS)}
    held = {key: (times - 7.25, values) for key, (times, values) in held.items()}
    with Prometheus(tmp_path / "server", held) as server:
        line = f"detect --prometheus {server.url} {SPAN} --query"
        outcome = streamreg(line, "load", "--query", "requests_total")
        sums = streamreg(line, 'sum by (job) (load{job="node"})', "--step", "2m")
        refused = streamreg(line, "sum(load")
    watched = dict(sorted(gauges.items())) | {"requests_total": (TIMES, np.r_[np.nan, RATES[1:]])}
    assert told(outcome) == expected(watched)
    assert {each["labels"].get("instance") for each in outcome.records} == {
        *("web.internal:9100", "db", '=a"\n</script>é', None)
    }
    assert "4 streams, 3,600 observations" in outcome.err
    total = (TIMES[::2], (LOADS[WEB][1] + LOADS[DB][1])[::2])
    assert told(sums) == expected({'sum_by_job_load{job="node"}': total})
    assert (refused.code, refused.out) == (1, "")
    assert "unclosed left parenthesis" in refused.err


def test_the_service_raises_the_same_alerts(streamreg, tmp_path, request):
    request.addfinalizer((stack := ExitStack()).close)
    timeline = Timeline(tmp_path, stack)
    timeline.add(WEB, shifting(1))
    timeline.add("requests_total", np.cumsum(np.round(shifting(5) * 4)))
    asked = {"query": "load", "step": "1.1s"}, {"query": "requests_total", "direction": "down"}
    service = timeline.start(*asked)
    live = max(timeline.live_at(service, name) for name in ("load", "requests_total")) + 1
    timeline.run_to(1000, service)
    service.stop()
    until = timeline.origin + 950
    served = [each for each in service.printed if live <= each["time"] <= until]
    assert len({each["stream"] for each in served}) == 2
    (config,) = tmp_path.glob("*.toml")
    found = told(streamreg("detect --config", config, "--until", until))
    assert found[0]["time"] < live
    by_id = {each["id"]: each for each in found if each["time"] >= live}
    assert by_id == {each["id"]: {name: each[name] for name in found[0]} for each in served}


def test_queries_are_merged_by_time_however_they_are_read(detect, server, monkeypatch):
    slow = TIMES[::3], stepped(3, (0, 9, 0, 9), 75)
    server.write({"slow": slow})
    Path("s.toml").write_text('prometheus.queries = [{query = "slow", step = "3m"}, "load"]')
    wanted = expected({"slow": slow, DB: LOADS[DB], WEB: LOADS[WEB]})
    assert told(detect("--config s.toml")) == wanted
    monkeypatch.setattr(pace, "SAMPLES", 70)
    assert told(detect("--config s.toml --report out.html")) == wanted


@pytest.mark.parametrize(
    ("since", "until", "rows"),
    [
        (FIRST + 60, LAST - 60, slice(1, -1)),
        (FIRST + 60.001, LAST - 60.001, slice(2, -2)),
        ("2024-01-01T01:30+01:00", "2024-01-01T12:00", slice(30, 721)),
        ("2024-01-01", "2024-01-01T12:00:00Z", slice(721)),
        ("14h", "1.5h", slice(61, 811)),
        ("1d", "now", slice(None)),
    ],
)
def test_the_span(streamreg, server, since, until, rows):
    server.clock = lambda: LAST + 70
    line = f"detect --prometheus {server.url} --query", WEB
    outcome = streamreg(*line, "--since", since, "--until", until)
    times, values = (each[rows] for each in LOADS[WEB])
    assert told(outcome) == expected({WEB: (times, values)})
    assert f" {len(times)} observations" in outcome.err


@pytest.mark.parametrize("until", ["", "--until now", "--until 2999-01-01"])
def test_the_span_is_the_history_up_to_the_delay(streamreg, server, until):
    server.clock = lambda: LAST - 30
    Path("s.toml").write_text('[prometheus]\nhistory = "10h"\ndelay = "5m"')
    outcome = streamreg(f"detect --prometheus {server.url} --query load --config s.toml {until}")
    assert told(outcome) == expected({key: np.array(LOADS[key])[:, 299:-6] for key in (DB, WEB)})
    assert re.search(r"reading from 2024-01-01T04:58:3\dZ to 2024-01-01T14:53:3\dZ", outcome.err)


def test_formats_and_rates(detect, server):
    server.write({"requests_total": (TIMES, TOTALS)})
    line = "--query load --query requests_total --format"
    heading, first, second, *_ = detect(f"{line} table").out.splitlines()
    assert heading == "05:00 UTC: 2 streams changed together"
    rate = r" +requests_total rate up \d+%, from [\d.]+ to [\d.]+ per second, since 05:00 UTC"
    assert re.fullmatch(rate, first)
    assert re.fullmatch(rf" +{re.escape(WEB)} up \d+%, from \S+ to \S+, since 05:00 UTC", second)
    ids = [each["id"] for each in detect(f"{line} jsonl").records]
    assert [row["id"] for row in csv.DictReader(io.StringIO(detect(f"{line} csv").out))] == ids
    wide = detect(f"{line} wide").out.splitlines()
    assert len(wide) == len(ids) + 1
    assert wide[1].index("2024-01-01T05:00:00Z") == wide[0].index("since")


def test_the_service_s_file_then_variables_then_flags(streamreg, server, monkeypatch):
    server.authorization = "Bearer right"
    monkeypatch.setenv("STREAMREG_PROMETHEUS__TOKEN", "right")
    monkeypatch.setenv("STREAMREG_KAFKA__BROKERS", "unused")
    Path("s.toml").write_text(f"""
        log_level = "debug"
        webhook.token_file = "/only/on/the/service's/machine"
        [prometheus]
        url = "{server.url}"
        token = "wrong"
        headers.X-Scope-OrgID = "blue"
        [[prometheus.queries]]
        query = "load"
        step = "2m"
        direction = "up"
        model.family = "normal"
    """)
    line, model = f"detect --config s.toml {SPAN}", {"family": "normal"}
    both = {key: LOADS[key] for key in (DB, WEB)}
    halves = {key: np.array(each)[:, ::2] for key, each in both.items()}
    assert told(streamreg(line)) == expected(halves, direction="up", model=model)
    assert {each.headers["X-Scope-OrgID"] for each in server.requests} == {"blue"}
    monkeypatch.setenv("STREAMREG_DETECTOR__MIN_DURATION", "9")
    flagged = streamreg(f"{line} --step 1m --direction down --regimes 2")
    model |= {"regimes": 2}
    assert told(flagged) == expected(both, direction="down", min_duration=9, model=model)
    replaced = streamreg(line, "--min-duration", 5, "--query", 'load{instance="db"}')
    assert told(replaced) == expected({DB: LOADS[DB]}, min_duration=5)


def test_what_is_ignored_held_back_and_unmatched(detect, server):
    server.write({"disk": LOADS[WEB]})
    Path("s.toml").write_text('[detector.overrides]\ndisk = {min_change = 99}\n"dsk" = {}')
    outcome = detect("--query load --query disk --config s.toml --ignore *db* --ignore no")
    assert told(outcome) == expected({WEB: LOADS[WEB]})
    assert re.findall(r"pattern '(.*?)' has matched no", outcome.err) == ["dsk", "no"]
    assert re.search(r"2 streams, 1,800 .*, \d changes? held back, 1 stream ignored", outcome.err)
    assert told(detect("--query load --min-change 7")) == expected({DB: LOADS[DB]}, min_change=7)


def test_a_saved_model(detect):
    model = fit(LOADS[WEB][1]).model
    Path("m.json").write_text(model.to_json())
    outcome = detect("--query load --ignore *db* --model m.json --pin")
    assert told(outcome) == expected({WEB: LOADS[WEB]}, model)


def test_the_report_has_the_queries_and_no_secret(streamreg, server):
    server.write({"requests_total": (TIMES, TOTALS)})
    url = server.url.replace("//", "//ann:hush-hush@") + "?key=hush-too"
    server.extras = {"warnings": ["hush-too is about to expire"]}
    asked = "--query load --query requests_total --report out.html"
    outcome = streamreg(f"detect --prometheus {url} {SPAN} {asked}")
    page = Path("out.html").read_text("utf-8")
    assert "<title>Regimes in load, requests_total</title>" in page
    assert "hush" not in page + outcome.out + outcome.err
    assert outcome.err.count("load: the server says: *** is about to expire") == 1
    assert report()["zoned"]
    (rate,) = report()["streams"][2]["columns"]
    assert (rate["name"], rate["transformed"]) == ("rate per second", None)
    assert rate["regimes"][0]["duration"] == "5 hours"
    assert "requests_total rate up" in report()["lists"][0][0]["lines"][0]["text"]


def test_the_report_places_the_alerts_of_a_series_that_was_forgotten(detect, server):
    kept = np.r_[:100, 400:900]
    server.write({"job": (TIMES[kept], LOADS[WEB][1][kept])})
    Path("s.toml").write_text('detector.idle_timeout = "1h"')
    outcome = detect("--config s.toml --report out.html --query", '{__name__=~"job|load"}')
    (alert,) = (each for each in outcome.records if each["stream"] == "job")
    assert alert["change_index"] == 200
    (stream,) = (each for each in report()["streams"] if each["name"] == "job")
    assert (stream["starts"], stream["alerts"][0]["index"]) == ([0, 300], alert["index"] + 100)


def test_a_report_too_large_is_refused_at_the_first_answer(detect, server, monkeypatch):
    monkeypatch.setattr(queries, "_MOST_DRAWN", 1799)
    outcome = detect("--query load --report out.html")
    assert (outcome.code, outcome.out, Path("out.html").exists()) == (1, "", False)
    assert "at most 1,799 observations, and this span would have about 1,800" in outcome.err
    assert max(float(each["end"]) for each in server.ranges[1:]) < FIRST + 3600
    assert detect("--query load").code == 0
    monkeypatch.setattr(queries, "_MOST_DRAWN", 1800)
    assert detect("--query load --report out.html").code == 0


def test_memory_does_not_grow_with_the_span(streamreg, server, monkeypatch):
    times = FIRST + np.arange(4000.0)
    noise = np.random.default_rng(0).normal(size=(4, len(times)))
    server.write({f'long{{n="{n}"}}': (times, values) for n, values in enumerate(noise)})
    server.expressions = {"abs(long)": "long"}
    line = f"detect --prometheus {server.url} --query abs(long) --step 1s --season none"
    held, read = [], queries.read_past_refusals

    def measured(*arguments):
        arrays = tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)
        traces = tracemalloc.take_snapshot().filter_traces([arrays]).traces
        held.append(sum(each.size for each in traces))
        return read(*arguments)

    assert streamreg(f"{line} --since {FIRST} --until {FIRST + 999}").code == 0
    monkeypatch.setattr(pace, "SAMPLES", 1600)
    monkeypatch.setattr(queries, "read_past_refusals", measured)
    tracemalloc.start()
    try:
        assert "16,000 obs" in streamreg(f"{line} --since {FIRST} --until {times[-1]}").err
    finally:
        tracemalloc.stop()
    assert held[-1] - held[5] < 4 * 8 * 400 * len(held[6:]) / 2


def test_progress(detect, statuses, monkeypatch):
    monkeypatch.setattr(terminal, "_shows_status", lambda: True)
    detect("--query load")
    assert round(dict(statuses)["at 2024-01-01T00:16:00Z"], 2) == 0.02
    statuses.clear()
    assert (detect("--query load --quiet").err, statuses) == ("", [])
