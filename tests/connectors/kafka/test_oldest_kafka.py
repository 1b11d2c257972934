"""Kafka 2.5, the first that fences a transaction by its group. Its topics have no ids."""

import signal

import pytest

from tests.connectors.kafka.both import with_each_client
from tests.servers.old_broker import old_broker
from tests.servers.processes import needs_servers, require

pytestmark = needs_servers


@pytest.fixture
def broker(tmp_path):
    for program in ("java", "mvn"):
        require(program)
    with old_broker(tmp_path) as running:
        yield running


@with_each_client(streams=8, partitions=1)
def test_a_crash_and_a_topic_made_anew(deployment):
    assert "topic_id" not in deployment.admin.describe_topics([deployment.topic])[0]
    crashed = deployment.start(state={"snapshot_interval": "1h"})
    crashed.until_logged("saved a snapshot")
    deployment.produce(150)
    deployment.drain(crashed)
    crashed.kill()

    worker = deployment.start(kafka={"session_timeout": "20s"})
    deployment.produce(10)
    deployment.drain(worker)
    assert "with alerts muted" in worker.log

    # It never sees the topic absent, and the new one is longer than the old.
    worker.process.send_signal(signal.SIGSTOP)
    deployment.delete_input()
    deployment.create_input()
    deployment.produce(200)
    worker.process.send_signal(signal.SIGCONT)
    worker.until_metric("records_total", 8 * (10 + 200))
    assert worker.metric("state_resets_total", reason="topic_replaced") == 1
    worker.stop()
    deployment.check_exactly_once()
