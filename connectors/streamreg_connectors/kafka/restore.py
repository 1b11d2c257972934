"""Where a newly assigned partition starts, and with what state."""

import logging
from collections.abc import Generator
from typing import NamedTuple

from msgspec.structs import replace

from streamreg_connectors.kafka import chunks
from streamreg_connectors.kafka.chunks import Metadata, Pointer
from streamreg_connectors.kafka.client import Checkpoint
from streamreg_connectors.kafka.cluster import Cluster
from streamreg_connectors.kafka.deliveries import read_deliveries
from streamreg_connectors.processing.errors import DamagedStateError
from streamreg_connectors.processing.records import Source
from streamreg_connectors.processing.saved import Saved
from streamreg_connectors.processing.shard import Shard
from streamreg_connectors.processing.status import Loss, Status
from streamreg_connectors.processing.upgrade import is_outdated

log = logging.getLogger(__name__)


class Restored(NamedTuple):
    shard: Shard
    delivered: int
    """The offset up to which the output is in Kafka."""
    metadata: Metadata
    """What the next commits carry on from."""
    bounds: tuple[int, int]


def restore(
    cluster: Cluster, status: Status, source: Source, committed: Checkpoint | None
) -> Generator[None, None, Restored]:
    """Yields between reads, so that the worker stays in its group."""
    log.info("%s: loading its state", source)
    topics, kafka = cluster.topics, status.settings.kafka
    metadata = Metadata.from_text(committed.metadata) if committed else None
    replaced = bool(metadata and topics.has_replaced(source.topic, metadata.log_id))
    if replaced:
        committed = metadata = None
    pointer = metadata.snapshot if metadata else None
    pointer, saved = yield from _load(cluster, status, source, pointer)
    # A worker's commit outweighs its snapshot's id, which an earlier release left out of date.
    if saved and not metadata:
        replaced |= topics.has_replaced(source.topic, saved.header.log_id)
    partitions = None
    if not (metadata or saved or replaced):
        partitions = yield from _first_partitions(cluster, kafka.group, source.topic)
    first, end = cluster.bounds(source)
    topics.confirm([source.topic, kafka.state])

    if committed and metadata:
        delivered = committed.offset
        if saved:
            start = max(saved.header.offset, min(metadata.replay_from, delivered))
            saved = saved._replace(header=replace(saved.header, offset=start))
        else:
            start = max(metadata.origin, first, delivered - status.settings.state.rebuild_records)
        start, is_adopted = min(start, delivered), False
    else:
        added, past = partitions is not None and source.partition >= partitions, 0
        if replaced:
            start = committed.offset if committed else first
            problem = f"{source}: the topic was made anew, and what was unread in the old is gone"
            remedy = f"reading the new one from offset {start}, with the streams as they are"
            status.report_loss("topic_replaced", problem, remedy)
        elif committed or saved:
            saved, start = _adopt(status, source, committed, saved)
        elif added:
            log.info("%s: it was added after the group began, so it is read from its start", source)
            start = first
        else:
            start = cluster.readable_ends([source])[source] if kafka.start == "latest" else first
            if status.settings.past == "learn":
                past = cluster.readable_ends([source])[source]
        metadata = Metadata(pointer, start, "", partitions=partitions or 0, added=added)
        delivered, is_adopted = max(start, past), True

    deliveries = None
    if saved and pointer and start < delivered and is_outdated(saved):
        state = Source(kafka.state, pointer.partition)
        deliveries = yield from read_deliveries(cluster, kafka.alerts, source, state, pointer.start)
    if metadata.added:
        status.added_partitions.add(source)
    if metadata.partitions:
        status.added_partitions.update(topics.partitions(source.topic)[metadata.partitions :])
    shard = Shard(source, status, saved, start, delivered, deliveries, metadata.raised)
    # With no commit that points to it, a snapshot is as good as none.
    shard.forked |= is_adopted
    metadata = replace(metadata, snapshot=pointer, log_id=topics.log_id(source.topic))
    return Restored(shard, delivered, metadata, (first, end))


def relocate(cluster: Cluster, source: Source, pointer: Pointer | None) -> Pointer | None:
    """The pointer, moved if the state topic was made anew without the partition that it names."""
    state = cluster.topics.state_partition(source)
    if pointer is None or pointer.partition == state.partition:
        return pointer
    if cluster.topics.has_partition(state._replace(partition=pointer.partition)):
        return pointer
    return replace(pointer, partition=state.partition)


def _load(
    cluster: Cluster, status: Status, source: Source, pointer: Pointer | None
) -> Generator[None, None, tuple[Pointer | None, Saved | None]]:
    """The snapshot that `pointer` names, or with None the last one."""
    state = cluster.topics.state_partition(source)
    if pointer := relocate(cluster, source, pointer):
        state = state._replace(partition=pointer.partition)
    prefix = chunks.key_prefix(status.settings.kafka.group, source)
    try:
        polls = cluster.read(state, pointer.start if pointer else 0)
        if found := (yield from chunks.download(polls, prefix, pointer)):
            return found[0], Saved.from_bytes(found[1])
    except DamagedStateError as error:
        missing = isinstance(error, chunks.SnapshotMissingError)
        loss: Loss = "snapshot_missing" if missing else "snapshot_damaged"
        remedy = "rebuilding its streams from the input that is left"
        status.report_loss(loss, f"{source}: {error}", remedy)
    return pointer, None


def _adopt(
    status: Status, source: Source, committed: Checkpoint | None, saved: Saved | None
) -> tuple[Saved | None, int]:
    """The state and the offset to start from, when no worker made the last commit."""
    if committed is None:
        assert saved is not None
        log.warning("%s: the group has no offset; going on from the last snapshot", source)
        return saved, saved.header.offset
    offset = committed.offset
    if saved and saved.header.offset <= offset:
        log.warning("%s: the offset was moved to %d; its streams are kept", source, offset)
        return saved, offset
    log.warning("%s: no state goes with offset %d; its streams start afresh", source, offset)
    status.counts["offsets_moved"] += 1
    return None, offset


def _first_partitions(cluster: Cluster, group: str, topic: str) -> Generator[None, None, int]:
    """How many partitions `topic` had when the group began; 0 if it began at some earlier time."""

    def recorded(checkpoints: list[Checkpoint]) -> list[int]:
        found = filter(None, (Metadata.from_text(each.metadata) for each in checkpoints))
        return [
            0 if cluster.topics.has_replaced(topic, each.log_id) else each.partitions
            for each in found
        ]

    if counts := recorded(cluster.last_committed(topic)):
        return max(counts)
    # The offsets go when they expire or the topic is deleted. The snapshots stay.
    oldest = Source(topic, 0)
    prefix = chunks.key_prefix(group, oldest)
    for records in cluster.read(cluster.topics.state_partition(oldest), 0):
        if any((record.key or b"").startswith(prefix) for record in records):
            # Another worker may have begun the group just now.
            return max(recorded(list(cluster.committed([oldest]).values())), default=0)
        yield
    return len(cluster.topics.partitions(topic))
