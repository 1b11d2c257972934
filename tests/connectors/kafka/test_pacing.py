"""A slow model or a registry that is down holds up neither commits, other partitions nor a stop."""

import time
from functools import partial

import numpy as np

from streamreg_connectors.processing.backlog import RETRY_SECONDS
from tests.connectors.kafka.both import with_each_client
from tests.servers import patches
from tests.servers.processes import needs_servers

pytestmark = needs_servers

SELDOM = {"snapshot_interval": "1h"}
LAST_CHANGE = "stream_last_change_timestamp_seconds"


def offsets(deployment):
    return {each.partition: at.offset for each, at in deployment.committed().items()}


@with_each_client(streams=8, partitions=2)
def test_a_slow_model_and_a_full_poll(deployment):
    deployment.produce(500)
    # Each partition's poll is 100 s of work, which is far past `shutdown_timeout`.
    slowly = {"patches": [partial(patches.slow_model, 0.05)], "state": SELDOM}
    worker = deployment.start(**slowly)
    worker.until(lambda: sum(at > 0 for at in offsets(deployment).values()) == 2, "two commits")
    worker.stop()
    assert max(offsets(deployment).values()) < 1000

    worker = deployment.start(state=SELDOM)
    deployment.drain(worker)
    worker.kill()

    # In a slow replay it still answers the group, and gives up a partition.
    replaying = deployment.start(**slowly)
    replaying.until_logged("with alerts muted", 2)
    other = deployment.start()
    other.until_metric("live_partitions", 1)
    replaying.stop()
    assert "live at" not in replaying.log
    deployment.produce(100)
    deployment.drain(other)
    other.stop()
    deployment.check_exactly_once()


@with_each_client(streams=8, partitions=1)
def test_a_backlog_outlives_retention_and_pauses(deployment):
    deployment.produce(150)
    slowly = [partial(patches.slow_model, 0.002)]
    worker = deployment.start(patches=slowly, state={"on_loss": "fail"})
    worker.until(lambda: any(offsets(deployment).values()), "a first commit")
    deployment.admin.delete_records(deployment.ends(deployment.topic))
    deployment.produce(50)
    deployment.drain(worker)
    worker.stop()
    deployment.check_exactly_once()


@with_each_client(streams=8, partitions=2)
def test_records_wait_for_the_registry(deployment):
    down = deployment.directory / "down"
    # host-1 is in partition 1.
    settings = {"patches": [partial(patches.registry_outage, down, b"host-1")], "state": SELDOM}

    def until_held_up(worker):
        worker.until(lambda: worker.get("/readyz") == (503, f"{patches.OUTAGE}\n"), "the wait")
        assert worker.get("/healthz")[0] == 200
        assert f"[1] is held up: {patches.OUTAGE}" in worker.log

    down.touch()
    deployment.produce(200)
    worker = deployment.start(**settings)
    until_held_up(worker)
    deployment.produce(100)
    worker.until(lambda: offsets(deployment) == {0: 1200, 1: 0}, "the other partition")
    tries = deployment.directory / "down.tries"
    worker.until(lambda: len(tries.read_text().split()) >= 2, "a second try")
    assert min(np.diff(np.array(tries.read_text().split(), float))) >= RETRY_SECONDS
    down.unlink()
    deployment.drain(worker)
    worker.until(lambda: worker.get("/readyz")[0] == 200, "readiness")
    worker.kill()

    down.touch()
    stopped = deployment.start(**settings)
    until_held_up(stopped)
    stopped.stop()
    worker = deployment.start(**settings)
    until_held_up(worker)
    down.unlink()
    deployment.produce(100)
    deployment.drain(worker)
    worker.stop()
    assert "[1]: replaying" in worker.log
    assert deployment.dead_letters() == []
    deployment.check_exactly_once()


@with_each_client(streams=2, partitions=1)
def test_a_replay_dates_each_change_as_it_was_raised(deployment):
    # The records are older than the alerts, which are older than the replay.
    deployment.produce(200, only={"host-0"})
    started = time.time()
    crashed = deployment.start(state=SELDOM)
    deployment.drain(crashed)
    deployment.produce(200, only={"host-1"})
    deployment.drain(crashed)
    before = [crashed.metric(LAST_CHANGE, stream=key) for key in ("host-0", "host-1")]
    assert started < before[0] < before[1]
    crashed.kill()

    worker = deployment.start(state=SELDOM)
    worker.until_metric("live_partitions", 1)
    assert "with alerts muted" in worker.log
    after = [worker.metric(LAST_CHANGE, stream=key) for key in ("host-0", "host-1")]
    np.testing.assert_allclose(after, before, rtol=0, atol=0.001)
