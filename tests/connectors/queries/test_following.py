"""`serve` on a Prometheus says what one detector would, whatever happens to either."""

import json

import numpy as np

from tests.connectors.queries.timeline import TICKS, shifting
from tests.servers.deployment import by_stream
from tests.servers.fake_prometheus import fault

LOADS = [f'load{{instance="{name}",job="node"}}' for name in "abc"]
END = TICKS + 5


def add_loads(timeline):
    for seed, key in enumerate(LOADS):
        timeline.add(key, shifting(seed))


def test_the_past_is_quiet_and_a_stop_a_crash_and_an_outage_leave_no_gap(timeline):
    add_loads(timeline)
    rates = np.round(shifting(5) * 4)
    timeline.add("requests_total", np.cumsum(rates), watched=np.r_[np.nan, rates[1:]])
    queries = ("load", {"query": "requests_total", "direction": "down"})
    first = timeline.start(*queries)
    since = {name: timeline.live_at(first, name) for name in ("load", "requests_total")}
    assert first.metric("streams") == 4
    assert first.metric("stream_last_change_timestamp_seconds") == 0
    assert first.printed == []
    first.stop()

    timeline.move_to(700)
    second = timeline.start(*queries)
    timeline.run_to(900, second)
    second.kill()
    assert second.printed[0]["labels"].keys() <= {"instance", "job"}

    third = timeline.start(*queries)
    timeline.run_to(1000, third)
    assert "with alerts muted" in third.log
    timeline.server.intercept = lambda _: fault(503, "starting", "unavailable")
    timeline.move_to(1300)
    third.until_metric("connected", 0)
    assert [third.get(path)[0] for path in ("/healthz", "/readyz")] == [200, 503]
    timeline.server.intercept = None
    timeline.run_to(END, third)
    third.stop()

    expected = timeline.expected(LOADS, since["load"])
    expected += timeline.expected(["requests_total"], since["requests_total"], direction="down")
    assert by_stream(first.printed + second.printed + third.printed) == expected


def test_a_crash_while_it_learns_and_damaged_state_page_nobody_for_the_past(timeline):
    add_loads(timeline)

    def only_the_present(request):
        is_old = float(request.parameters.get("start", "inf")) < timeline.origin + 400
        return fault(503, "busy", "unavailable") if is_old else None

    timeline.server.intercept = only_the_present
    first = timeline.start("load")
    first.until(lambda: "trying again" in first.log, "a failed read")
    first.kill()
    timeline.server.intercept = None
    second = timeline.start("load")
    since = timeline.live_at(second, "load")
    timeline.run_to(900, second)
    second.stop()

    (timeline.directory / "streamreg-state/queries/load/snapshot").write_bytes(b"SRST")
    third = timeline.start("load")
    timeline.run_to(END, third)
    assert third.metric("state_resets_total", reason="snapshot_damaged") == 1
    assert by_stream(second.printed + third.printed) == timeline.expected(LOADS, since)


def test_a_stretch_that_the_server_refuses_is_left_out_and_holds_up_no_other_query(timeline):
    timeline.add("good", shifting(0))
    timeline.add("picked", shifting(1))
    bad = timeline.origin + 700, timeline.origin + 760

    def refuse(request):
        asked = request.parameters
        if "picked" in asked.get("query", ""):
            overlaps = float(asked["start"]) <= bad[1] and float(asked["end"]) >= bad[0]
            return fault(422, "Scalar value NaN overflows int64") if overlaps else None
        return None

    timeline.server.intercept = refuse
    service = timeline.start("good", "picked")
    since = {name: timeline.live_at(service, name) for name in ("good", "picked")}
    timeline.move_to(720)
    service.until_metric("query_failing", 1, topic="picked")
    assert "overflows" in service.log
    assert service.metric("connected") == 1
    timeline.run_to(END, service)
    assert service.metric("query_failing") == 0
    # A point is read with the one before it, so the first after the stretch is refused too.
    timeline.add("picked", shifting(1), np.r_[:700, 762:TICKS])
    expected = [each for name in since for each in timeline.expected([name], since[name])]
    assert by_stream(service.printed) == expected


def test_series_come_and_go_and_are_forgotten(timeline):
    timeline.add('pod{name="old"}', shifting(0), slice(500))
    timeline.add('pod{name="new"}', shifting(1), slice(550, 1200))
    service = timeline.start("pod", detector={"idle_timeout": "2m"})
    since = timeline.live_at(service, "pod")
    timeline.run_to(1000, service)
    assert service.metric("streams") == service.metric("evicted_streams_total") == 1
    timeline.run_to(1250, service)
    count = len(timeline.server.ranges)
    service.until(lambda: len(timeline.server.ranges) > count + 2, "an empty answer")
    assert service.metric("streams") == 1
    timeline.run_to(END, service)
    service.until_metric("streams", 0)
    assert by_stream(service.printed) == timeline.expected(['pod{name="new"}'], since)


def test_two_series_with_one_name_are_never_mixed(timeline):
    timeline.server.expressions = {'abs(x{a="1"})': "one", 'abs(x{a="2"})': "two"}
    timeline.add('one{job="j"}', shifting(0))
    timeline.add('two{job="j"}', shifting(1, 500), slice(600, None))
    service = timeline.start(*timeline.server.expressions)
    since = timeline.live_at(service, "abs_x")
    timeline.run_to(END, service)
    assert "two series would get the name 'abs_x{job=\"j\"}'" in service.log
    assert service.metric("clashing_series_total") > 0
    names = {'one{job="j"}': 'abs_x{job="j"}'}
    assert by_stream(service.printed) == timeline.expected(list(names), since, names)


def test_series_past_the_limit_are_left_out(timeline):
    add_loads(timeline)
    service = timeline.start("load", detector={"max_streams": 2})
    since = timeline.live_at(service, "load")
    timeline.run_to(END, service)
    assert "would pass detector.max_streams, 2" in service.log
    assert by_stream(service.printed) == timeline.expected(LOADS[:2], since)


def test_a_wrong_query_ends_a_first_start_and_no_secret_is_kept(timeline):
    add_loads(timeline)
    wrong = timeline.start("load{")
    assert (wrong.exit_code(), "parse error" in wrong.log) == (2, True)
    twice = timeline.start("load", 'load{instance="a"}')
    assert (twice.exit_code(), "both give the stream" in twice.log) == (2, True)

    table = timeline.table("load", token="hunter2", headers={"X-Scope-OrgID": "tenant-hunter2"})
    service = timeline.start(prometheus=table, log_level="debug")
    timeline.live_at(service, "load")
    timeline.run_to(700, service)
    shown = service.get("/metrics")[1] + service.get("/")[1]
    service.stop()
    assert timeline.server.requests[-1].headers["Authorization"] == "Bearer hunter2"
    files = [path for path in (timeline.directory / "streamreg-state").rglob("*") if path.is_file()]
    assert not any(b"hunter2" in path.read_bytes() for path in files)
    assert "hunter2" not in service.log + shown + json.dumps(service.printed)
