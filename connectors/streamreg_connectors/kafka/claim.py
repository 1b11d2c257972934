"""One assigned partition: how it is restored, and what it adds to each transaction."""

import logging
from collections.abc import Iterator
from typing import NamedTuple

from msgspec.structs import replace

from streamreg_connectors.kafka import chunks
from streamreg_connectors.kafka.chunks import Metadata, Pointer, Upload
from streamreg_connectors.kafka.client import Checkpoint, Message
from streamreg_connectors.kafka.cluster import Cluster
from streamreg_connectors.kafka.deliveries import read_deliveries
from streamreg_connectors.processing.errors import DamagedStateError
from streamreg_connectors.processing.records import QUOTED_BYTES, Source, alert_to_json
from streamreg_connectors.processing.saved import Saved
from streamreg_connectors.processing.shard import Shard
from streamreg_connectors.processing.status import Loss, Status
from streamreg_connectors.processing.upgrade import is_outdated

log = logging.getLogger(__name__)


class Staged(NamedTuple):
    """A partition's part of a transaction."""

    messages: list[Message]
    checkpoint: Checkpoint
    chunks: int
    """How many of the upload's chunks will then have been sent."""
    delivers: bool
    """Whether the pending output is among the messages."""


class Claim:
    """A partition as of the checkpoint `committed`. It is void once the group's differs."""

    def __init__(
        self, source: Source, committed: Checkpoint | None, status: Status, writer: str
    ) -> None:
        self.source, self.committed = source, committed
        self.shard: Shard | None = None
        """None until `load` has ended."""
        self.upload: Upload | None = None
        self._status, self._writer = status, writer
        self._prefix = chunks.key_prefix(status.settings.kafka.group, source)
        self._pointer: Pointer | None = None
        self._origin = self._delivered = self._snapshot_offset = 0
        self._holding = False
        """The upload follows a fork, so the output waits for it."""

    def load(self, cluster: Cluster) -> Iterator[None]:
        """Make the shard. Yields between reads, so that the worker stays in its group."""
        metadata = Metadata.from_text(self.committed.metadata) if self.committed else None
        self._pointer = metadata.snapshot if metadata else None
        state = cluster.state_partition(self.source)
        if self._pointer and self._pointer.partition != state.partition:
            # The state topic has been resized, or made anew with another size.
            old = state._replace(partition=self._pointer.partition)
            if cluster.has_partition(old):
                state = old
            else:
                self._pointer = replace(self._pointer, partition=state.partition)
        log.info("%s: loading its state", self.source)
        saved = None
        try:
            polls = cluster.read(state, self._pointer.start if self._pointer else 0)
            if found := (yield from chunks.download(polls, self._prefix, self._pointer)):
                self._pointer, saved = found[0], Saved.from_bytes(found[1])
            del found
        except DamagedStateError as error:
            missing = isinstance(error, chunks.SnapshotMissingError)
            loss: Loss = "snapshot_missing" if missing else "snapshot_damaged"
            remedy = "rebuilding its streams from the input that is left"
            self._status.report_loss(loss, f"{self.source}: {error}", remedy)

        first, end = cluster.bounds(self.source)
        if self.committed and metadata:
            self._origin, self._delivered = metadata.origin, self.committed.offset
            reach = self._delivered - self._status.settings.state.rebuild_records
            start = saved.header.offset if saved else max(self._origin, first, reach)
            start = min(start, self._delivered)
        else:
            saved, start = self._adopt(cluster, saved, first)
            self._origin = self._delivered = start
        deliveries = None
        if saved and self._pointer and start < self._delivered and is_outdated(saved):
            topic = self._status.settings.kafka.alerts
            deliveries = yield from read_deliveries(
                cluster, topic, self.source, state, self._pointer.start
            )
        self.shard = Shard(self.source, self._status, saved, start, self._delivered, deliveries)
        # With no commit that points to it, a snapshot is as good as none.
        self.shard.forked |= metadata is None
        self._snapshot_offset = start
        self.check_bounds(first, end)

    def _adopt(self, cluster: Cluster, saved: Saved | None, first: int) -> tuple[Saved | None, int]:
        """The state and the offset to start from, when no worker made the last commit."""
        source = self.source
        if saved and saved.header.log_id != cluster.log_id(source):
            log.warning("%s: the topic was made anew; its streams are kept", source)
            return saved, self.committed.offset if self.committed else first
        if self.committed:
            offset = self.committed.offset
            if saved and saved.header.offset <= offset:
                log.warning("%s: the offset was moved to %d; its streams are kept", source, offset)
                return saved, offset
            log.warning(
                "%s: no state goes with offset %d; its streams start afresh", source, offset
            )
            self._status.counts["offsets_moved"] += 1
            return None, offset
        if saved:
            log.warning("%s: the group has no offset; going on from the last snapshot", source)
            return saved, saved.header.offset
        if self._status.settings.kafka.start == "latest":
            return None, cluster.readable_ends([source])[source]
        return None, first

    def check_bounds(self, first: int, end: int) -> None:
        """Move on, and say so, if the log no longer holds the place to read from."""
        if (shard := self.shard) is None:
            return
        needed = max(shard.position, self._delivered)
        if needed > end:
            problem = f"{self.source}: its log ends at {end}, before offset {needed}"
            remedy = "reading it again from its start, with the streams as they are"
        elif shard.position < first:
            problem = (
                f"{self.source}: retention has deleted offsets {shard.position} to {first - 1}"
            )
            remedy = f"{max(first - needed, 0)} were never read, and the streams go on without them"
        else:
            return
        self._status.report_loss("input_gone", problem, remedy)
        self._status.counts["skipped"] += max(first - needed, 0)
        shard.jump(first, replaced=needed > end)
        self._delivered = first if needed > end else max(first, self._delivered)

    @property
    def live(self) -> bool:
        return self.shard is not None and self.shard.live

    @property
    def waiting(self) -> int:
        """How many alerts and dead letters are pending."""
        shard = self.shard
        return len(shard.pending.alerts) + len(shard.pending.dead_letters) if shard else 0

    @property
    def has_progress(self) -> bool:
        return bool(self.shard and self.shard.live and self.shard.position != self._delivered)

    @property
    def saving(self) -> bool:
        """Whether an upload is under way, or must be."""
        return bool(self.upload or (self.shard and self.shard.live and self.shard.forked))

    def snapshot_if_stale(self, cluster: Cluster) -> None:
        shard = self.shard
        if shard and shard.live and shard.position != self._snapshot_offset and not self.upload:
            self._begin_upload(cluster, shard)

    def _begin_upload(self, cluster: Cluster, shard: Shard) -> None:
        state = cluster.state_partition(self.source)
        _, start = cluster.bounds(state)
        self._holding, self._snapshot_offset = shard.forked, shard.position
        data = shard.snapshot(cluster.log_id(self.source))
        self.upload = Upload(data, self._prefix, state, start, cluster.chunk_bytes, self._pointer)

    def stage(self, cluster: Cluster, budget: int) -> Staged:
        """All that is pending, and the next chunks of the upload up to `budget` bytes."""
        assert self.shard is not None
        if self.shard.forked:
            self._begin_upload(cluster, self.shard)
        messages, pointer, stop, delivers = [], self._pointer, 0, True
        if upload := self.upload:
            stop = min(upload.sent + max(budget, 0) // upload.size, upload.pointer.chunks)
            messages = upload.messages(stop)
            if stop == upload.pointer.chunks:
                pointer = upload.pointer
            elif self._holding:
                delivers = False
        if delivers:
            kafka, pending = self._status.settings.kafka, self.shard.pending
            for alert in pending.alerts:
                value = alert_to_json(alert, self.source)
                messages.append(Message(kafka.alerts, alert.stream.encode(), value))
            for letter in pending.dead_letters:
                key = letter.key and letter.key[:QUOTED_BYTES]
                messages.append(Message(kafka.dead_letters, key, letter.to_json(self.source)))
        offset = self.shard.position if delivers else self._delivered
        metadata = Metadata(pointer, self._origin, self._writer).to_text()
        return Staged(messages, Checkpoint(offset, metadata), stop, delivers)

    def settle(self, staged: Staged) -> None:
        """The transaction has committed."""
        assert self.shard is not None
        self.committed, self._delivered = staged.checkpoint, staged.checkpoint.offset
        if staged.delivers:
            self.shard.settle()
        if upload := self.upload:
            upload.sent = staged.chunks
            if upload.sent == upload.pointer.chunks:
                self._pointer, self.upload = upload.pointer, None
                self._status.counts["snapshots"] += 1
                line = "%s: saved a snapshot of %d bytes at offset %d"
                log.info(line, self.source, upload.length, self._snapshot_offset)

    def close(self) -> None:
        if self.shard:
            self.shard.close()
