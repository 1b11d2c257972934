"""State or input that is gone, and settings that have changed: never a hang, never in silence."""

import json

import numpy as np
import pytest
from kafka import TopicPartition
from kafka.structs import OffsetAndMetadata

from streamreg import Config, Detector
from streamreg_connectors.kafka.commits import UPLOAD_BYTES
from tests.servers.deployment import uninterrupted
from tests.servers.processes import needs_servers, wait_for

pytestmark = needs_servers


@pytest.fixture
def deployment(deploy):
    return deploy(partitions=1, streams=8)


def run(deployment, ticks, **settings):
    """Produce, let one worker catch up, and stop it. Gives its log and its resets by reason."""
    deployment.produce(ticks)
    worker = deployment.start(**settings)
    deployment.drain(worker)
    worker.until_metric("live_partitions", deployment.partitions)
    reasons = ["snapshot_missing", "snapshot_damaged", "input_gone", "offsets_moved", "settings"]
    resets = {each: worker.metric("state_resets_total", reason=each) for each in reasons}
    worker.stop()
    return worker.log, {reason: count for reason, count in resets.items() if count}


def refuses_to_go_on(deployment, why):
    worker = deployment.start(state={"on_loss": "fail"})
    assert worker.exit_code() == 1
    assert why in worker.log


def test_an_emptied_state_topic_is_rebuilt_from_the_input(deployment):
    assert run(deployment, 250)[1] == {}
    deployment.admin.delete_topics([deployment.state_topic])
    wait_for(lambda: deployment.state_topic not in deployment.admin.list_topics(), "the deletion")

    refuses_to_go_on(deployment, "the state topic does not hold the snapshot")
    log, resets = run(deployment, 250)
    assert resets == {"snapshot_missing": 1}
    assert "ERROR" in log
    deployment.check_exactly_once()


def test_a_damaged_snapshot_is_rebuilt_from_the_input(deployment):
    run(deployment, 250)
    # Append a copy of the snapshot with one bit flipped, and point the group's commit to it.
    chunk = [record for record in deployment.read(deployment.state_topic) if record.value][-1]
    damaged = chunk.value[:-1] + bytes([chunk.value[-1] ^ 1])
    offset = deployment.producer.send(deployment.state_topic, damaged, chunk.key).get().offset
    ((partition, commit),) = deployment.committed().items()
    metadata = json.loads(commit.metadata)
    metadata["snapshot"]["start"] = offset
    moved = OffsetAndMetadata(commit.offset, json.dumps(metadata), -1)
    deployment.admin.alter_group_offsets(deployment.group, {partition: moved})

    log, resets = run(deployment, 250)
    assert resets == {"snapshot_damaged": 1}
    assert "fails its checksum" in log
    deployment.check_exactly_once()


def test_input_that_retention_deleted_is_skipped_and_counted(deployment):
    run(deployment, 250)
    kept = list(deployment.rows)
    deployment.produce(20)
    deployment.admin.delete_records(deployment.ends(deployment.topic))
    deployment.rows = kept

    refuses_to_go_on(deployment, "retention has deleted offsets 2000 to 2159")
    log, resets = run(deployment, 250)
    assert resets == {"input_gone": 1}
    assert "160 were never read" in log
    deployment.check_exactly_once()


def test_retention_overtakes_a_running_worker(deploy, client):
    deployment = deploy(client=client, partitions=1, streams=8)
    deployment.produce(250)
    worker = deployment.start()
    deployment.drain(worker)

    # The worker cannot read past an open transaction, but retention can delete past it.
    with deployment.open_transaction(deployment.topic):
        kept = list(deployment.rows)
        deployment.produce(20)
        deployment.admin.delete_records(deployment.ends(deployment.topic))
        deployment.rows = kept
        worker.until_metric("skipped_records_total", 161)
    deployment.produce(250)
    deployment.drain(worker)
    worker.stop()
    deployment.check_exactly_once()


def test_a_group_whose_offsets_expired_goes_on_from_its_snapshot(deployment):
    run(deployment, 250)
    deployment.admin.delete_groups([deployment.group])
    log, resets = run(deployment, 250)
    assert "going on from the last snapshot" in log
    assert resets == {}
    deployment.check_exactly_once()


def test_offsets_moved_back_start_the_streams_afresh(deployment):
    run(deployment, 250)
    start = {TopicPartition(deployment.topic, 0): OffsetAndMetadata(0, "", -1)}
    deployment.admin.alter_group_offsets(deployment.group, start)
    assert run(deployment, 0)[1] == {"offsets_moved": 1}
    deployment.check_exactly_once(2 * uninterrupted(deployment.rows))


def test_settings_change_at_the_committed_offset_even_between_two_crashes(deployment):
    new = {"overrides": {"host-1": {"transform": "diff"}}, "min_duration": 5}
    parts = []
    for settings in ({}, new, new):
        worker = deployment.start(detector=settings, state={"snapshot_interval": "1h"})
        worker.until_logged("saved a snapshot")
        deployment.produce(250)
        parts.append(deployment.rows[sum(map(len, parts)) :])
        deployment.drain(worker)
        worker.kill()

    expected, snapshot = [], Detector().snapshot()
    for rows, settings in zip(parts, ({}, new, new), strict=True):
        keys, values, times = zip(*rows, strict=True)
        with Detector.restore(snapshot, Config(**settings)) as detector:
            expected += detector.update_many(list(keys), np.array(values), np.array(times, float))
            snapshot = detector.snapshot()
    deployment.check_exactly_once([alert.to_dict() for alert in expected])
    _, changed, unchanged = (worker.log for worker in deployment.workers)
    assert "replaying offsets 0 to 2000" in changed
    assert "'host-1'" in changed
    assert "replaying offsets 2000 to 4000" in unchanged
    assert "settings have changed" not in unchanged


def test_large_state_is_split_and_survives_compaction(deploy):
    deployment = deploy(partitions=1, streams=600)
    eager = {"segment_ms": 100, "min_cleanable_dirty_ratio": 0, "max_message_bytes": 200_000}
    deployment.create(deployment.state_topic, cleanup_policy="compact", **eager)
    run(deployment, 50)
    run(deployment, 50)

    def one_snapshot_is_left():
        deployment.producer.send(deployment.state_topic, b"roll the segment", b"other").get()
        records = deployment.read(deployment.state_topic)
        chunks = [each for each in records if each.value and each.key != b"other"]
        return chunks if len({each.value[:22] for each in chunks}) == 1 else None

    chunks = wait_for(one_snapshot_is_left, "compaction", pause=0.5)
    assert sum(len(each.value) for each in chunks) > UPLOAD_BYTES, "it took several transactions"
    log, resets = run(deployment, 70)
    assert resets == {}
    assert "replaying" not in log
    deployment.check_exactly_once()
