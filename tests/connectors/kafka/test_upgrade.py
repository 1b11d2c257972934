"""A group that the release at 347510f left on a broker goes on under this one."""

import json
from contextlib import suppress

import pytest
from kafka import KafkaProducer, TopicPartition
from kafka.errors import RetriableError
from kafka.structs import OffsetAndMetadata

from tests.servers.deployment import EPOCH
from tests.servers.make_upgrade_fixtures import END, KILL, SELDOM, STOP, send
from tests.servers.processes import needs_servers, wait_for
from tests.servers.upgrades import LEFT, check_changes, check_names

pytestmark = needs_servers


@pytest.fixture
def deployment(deploy):
    return deploy(partitions=1)


def inherit(deployment, ending):
    """Put the input, the state, the alerts and the commit where the release had them."""
    left, alerts = LEFT["kafka"][ending], f"{deployment.group}-alerts"
    deployment.create(deployment.state_topic, cleanup_policy="compact")
    deployment.create(alerts)
    for key, chunk in left["state"].items():
        key = key.replace(left["group"], deployment.group).encode()
        deployment.send(key, bytes.fromhex(chunk), 0, topic=deployment.state_topic)
    for alert in left["alerts"]:
        value = json.dumps(alert | {"topic": deployment.topic}).encode()
        deployment.send(alert["stream"].encode(), value, 0, topic=alerts)
    send(deployment, 0, STOP if ending == "stop" else KILL)
    metadata = json.loads(left["metadata"])
    metadata["snapshot"]["start"] = 0
    commit = OffsetAndMetadata(left["offset"], json.dumps(metadata), -1)
    commits = {TopicPartition(deployment.topic, 0): commit}

    def has_committed():
        with suppress(RetriableError):  # The broker has only just started.
            deployment.admin.alter_group_offsets(deployment.group, commits)
        return deployment.committed()

    wait_for(has_committed, "the group's commit")


def add_alerts_that_do_not_count(deployment):
    """One that was aborted, one of another partition, and a message that is no alert."""
    topic = f"{deployment.group}-alerts"
    alert = LEFT["kafka"]["kill"]["alerts"][0] | {"topic": deployment.topic, "stream": "steady"}
    alert |= {"change_index": 497, "index": 500, "time": EPOCH + 500, "previous": 1, "regime": 2}
    with KafkaProducer(**deployment.connection, transactional_id=deployment.group) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(topic, json.dumps(alert).encode(), b"steady").get()
        producer.abort_transaction()
    for value in (json.dumps(alert | {"partition": 1}).encode(), b"{}"):
        deployment.send(b"steady", value, 0, topic=topic)
    deployment.flush()


def run_to_the_end(deployment, low):
    send(deployment, low, END)
    worker = deployment.start(state=SELDOM)
    deployment.drain(worker)
    assert worker.metric("state_resets_total") == 0
    worker.stop()
    return worker.log


def test_after_a_clean_stop(deployment):
    inherit(deployment, "stop")
    log = run_to_the_end(deployment, STOP)
    assert "replaying" not in log
    check_changes(deployment.alerts())
    check_names(deployment.alerts())


def test_after_a_kill_and_then_another(deployment):
    inherit(deployment, "kill")
    add_alerts_that_do_not_count(deployment)
    first = deployment.start(state=SELDOM)
    first.until_logged(f"saved a snapshot .* at offset {LEFT['kafka']['kill']['offset']}")
    send(deployment, KILL, 870)
    deployment.drain(first)
    first.kill()
    assert "upgraded its state" in first.log
    assert "WARNING" not in first.log

    log = run_to_the_end(deployment, 870)
    assert "replaying" in log
    assert "upgraded" not in log
    alerts = [alert for alert in deployment.alerts() if alert.get("partition") == 0]
    check_changes(alerts)
    check_names(alerts)


def test_after_a_kill_when_retention_has_deleted_the_alerts(deployment):
    inherit(deployment, "kill")
    deployment.admin.delete_records(deployment.ends(f"{deployment.group}-alerts"))
    log = run_to_the_end(deployment, KILL)
    assert "not all the alerts since its snapshot are known" in log
    check_changes(LEFT["kafka"]["kill"]["alerts"] + deployment.alerts())
