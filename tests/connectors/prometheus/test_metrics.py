import re
import subprocess
import time
from pathlib import Path

import pytest

from streamreg_connectors.paging.metrics import PagingCollector
from streamreg_connectors.processing.records import Source
from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.processing.shard import Shard
from streamreg_connectors.processing.status import STUCK_SECONDS, Status
from streamreg_connectors.prometheus.collector import ServiceCollector
from streamreg_connectors.prometheus.server import serve_metrics
from tests.connectors.service.helpers import records
from tests.live.streams import stepped
from tests.servers.deployment import observations
from tests.servers.processes import require
from tests.servers.service import get, samples

AWKWARD = 'a"} 1\nstreamreg_streams{x="\\'


@pytest.fixture
def status():
    return Status(ServiceSettings(metrics={"port": 0, "max_streams": 3}))


@pytest.fixture
def shard(status):
    """Five quiet streams, and then two that shift, one after the other."""
    shard = Shard(Source("topic", 0), status, None, 0, 0)
    shard.feed(records([*({"key": f"quiet-{n}", "value": 1} for n in range(5)), b"{"]))
    for key in ("early", AWKWARD):
        messages = [{"key": key, "value": observations(tick, 1)[0][1]} for tick in range(200)]
        shard.feed(records(messages, shard.position))
    shard.settle()
    return shard


@pytest.fixture
def fetch(status):
    with serve_metrics(status) as server:
        yield lambda path: get(f"http://127.0.0.1:{server.port}{path}")


def values(fetch, name):
    found = [each for each in samples(fetch("/metrics")[1]) if each.name == f"streamreg_{name}"]
    return {(*each.labels.values(), None)[0]: each.value for each in found}


def per_stream(fetch, name):
    found = samples(fetch("/metrics")[1])
    return {x.labels["stream"]: x.value for x in found if x.name == f"streamreg_stream_{name}"}


def test_the_cap_prefers_recent_changes_and_the_totals_miss_nothing(shard, fetch):
    assert per_stream(fetch, "regime") == {AWKWARD: 1, "early": 1, "quiet-0": 0}
    assert per_stream(fetch, "shifts_total") == {AWKWARD: 1, "early": 1, "quiet-0": 0}
    changed = per_stream(fetch, "last_change_timestamp_seconds")
    assert changed["quiet-0"] == 0 < changed["early"] < changed[AWKWARD] <= time.time()
    assert values(fetch, "streams") == {None: 7}
    assert values(fetch, "unexported_streams") == {None: 4}
    assert values(fetch, "observations_total") == {None: 405}
    assert values(fetch, "alerts_total") == {"new_regime": 2, "switch": 0}
    assert values(fetch, "rejects_total")["malformed"] == 1


def test_what_is_not_told_is_counted_and_the_regime_is_the_one_last_told():
    choosy = {"direction": "up", "ignore": "go_*"}
    status = Status(ServiceSettings(metrics={"port": 0}, detector=choosy))
    shard, levels = Shard(Source("topic", 0), status, None, 0, 0), stepped((0, 9, -9), 150).tolist()
    shard.feed(records([{"key": key, "value": x} for x in levels for key in ("cpu", "go_gc")]))
    shard.settle()
    with serve_metrics(status) as server:
        page = get(f"http://127.0.0.1:{server.port}/metrics")
    for name in ("regime", "shifts_total"):
        assert per_stream(lambda _: page, name) == {"cpu": 1}
    for name, count in {
        "held_back_changes": 1,
        "ignored_observations": 450,
        "observations": 450,
    }.items():
        assert values(lambda _: page, f"{name}_total") == {None: count}


def test_a_partition_that_has_gone_leaves_no_series(shard, fetch):
    shard.close()
    assert per_stream(fetch, "regime") == {}
    assert values(fetch, "observations_total") == {None: 405}


@pytest.mark.kafka
def test_promtool_accepts_the_metrics(status, shard, fetch):
    status.lag = {shard.source: 5}
    command = [require("promtool"), "check", "metrics"]
    result = subprocess.run(command, input=fetch("/metrics")[1], text=True, capture_output=True)
    assert (result.returncode, result.stdout + result.stderr) == (0, "")


def test_each_query_says_how_it_fares():
    prometheus = {"url": "http://127.0.0.1:9", "queries": ["load", "free"]}
    status = Status(ServiceSettings(metrics={"port": 0}, prometheus=prometheus))
    with serve_metrics(status) as server:

        def fetch(path):
            return get(f"http://127.0.0.1:{server.port}{path}")

        assert values(fetch, "last_reload_successful") == {None: 1}
        status.failing[Source("free", 0)], status.behind[Source("load", 0)] = "too many", 7.5
        status.reload_failed = True
        counts = {"query_failures": 1, "query_warnings": 2, "clashing_series": 3, "reloads": 4}
        status.counts.update(counts)
        assert values(fetch, "query_failing") == {"load": 0, "free": 1}
        assert values(fetch, "query_lag_seconds") == {"load": 7.5}
        assert values(fetch, "last_reload_successful") == {None: 0}
        assert {name: values(fetch, f"{name}_total")[None] for name in counts} == counts


def test_health_and_readiness(status, fetch):
    assert (fetch("/healthz")[0], fetch("/readyz")) == (200, (503, "waiting for the input\n"))
    status.connected = status.joined = True
    assert fetch("/readyz") == (200, "ok\n")
    status.last_loop -= STUCK_SECONDS + 1
    assert (fetch("/healthz")[0], fetch("/readyz")[0]) == (503, 503)


def test_the_docs_list_exactly_the_metrics(status):
    families = [*ServiceCollector(status).describe(), *PagingCollector(status).describe()]
    names = {each.name + "_total" * (each.type == "counter") for each in families}
    page = (Path(__file__).parents[3] / "docs/metrics.md").read_text()
    assert set(re.findall(r"^\| `(streamreg_\w+)`", page, re.MULTILINE)) == names
