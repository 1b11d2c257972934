"""Queries that are added, changed and removed, at SIGHUP or between two runs."""

from tests.connectors.queries.timeline import TICKS, shifting
from tests.servers.deployment import by_stream

A, B = (f'load{{instance="{name}"}}' for name in "ab")
END = TICKS + 5


def of(service, key):
    return [each for each in by_stream(service.printed) if each["stream"] == key]


def test_a_reload_keeps_every_stream_that_it_can(timeline):
    for seed, key in enumerate([A, B, "kept", "added", "removed"]):
        timeline.add(key, shifting(seed))
    service = timeline.start("load", "kept", "removed")
    since = {name: timeline.live_at(service, name) for name in ("load", "kept", "removed")}
    assert "parse error" in service.reload(prometheus=timeline.table("load", "kept{"))
    assert "both give" in service.reload(prometheus=timeline.table("load", B))
    wrong_path = timeline.table("load", url=timeline.server.url + "/elsewhere")
    assert "path prefix" in service.reload(prometheus=wrong_path)
    timeline.run_to(700, service)
    assert service.metric("streams") == 4

    renamed = {"name": "renamed", "query": "kept"}
    assert service.reload(prometheus=timeline.table(A, renamed, "added")) is None
    since["added"] = timeline.live_at(service, "added")
    service.until_logged("keeps 1 streams", 2)
    timeline.run_to(END, service)
    assert service.metric("streams") == 3
    assert "afresh" not in service.log
    for key, name in [(A, "load"), ("kept", "kept"), ("added", "added")]:
        assert of(service, key) == timeline.expected([key], since[name])
    for key in (B, "removed"):
        assert 0 < max(each["time"] for each in of(service, key)) < timeline.origin + 750


def test_a_query_that_gives_other_values_learns_again_and_leaves_no_gap(timeline):
    timeline.server.expressions = {"bytes / 1": "bytes", "bytes * 8": "bits"}
    timeline.add('bytes{a="b"}', shifting(0))
    timeline.add('bits{a="b"}', 8 * shifting(0))
    first = timeline.start({"name": "traffic", "query": "bytes / 1"})
    timeline.live_at(first, "traffic")
    timeline.run_to(700, first)
    first.kill()

    timeline.move_to(END)
    second = timeline.start({"name": "traffic", "query": "bytes * 8"})
    since = timeline.live_at(second, "traffic", 2)
    timeline.run_to(END, second)
    assert since < timeline.origin + 750
    assert "gives other values" in second.log
    names = {'bits{a="b"}': 'traffic{a="b"}'}
    assert second.printed
    assert by_stream(second.printed) == timeline.expected(list(names), since, names)
    assert max(each["time"] for each in first.printed) < since


def test_a_query_that_comes_back_pages_nobody_for_its_absence(timeline):
    timeline.add("one", shifting(0))
    timeline.add("other", shifting(1))
    service = timeline.start("one")
    timeline.live_at(service, "one")
    assert service.reload(prometheus=timeline.table("other")) is None
    timeline.live_at(service, "other")
    timeline.run_to(1050, service)
    assert service.reload(prometheus=timeline.table("one")) is None
    since = timeline.live_at(service, "one", 2)
    timeline.run_to(END, service)
    assert since >= timeline.origin + 1045
    assert of(service, "one") == timeline.expected(["one"], since)
