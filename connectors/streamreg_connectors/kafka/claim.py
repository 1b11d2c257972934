"""One assigned partition: what it holds, and what it adds to each transaction."""

import logging
import uuid
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from msgspec.structs import replace

from streamreg_connectors.kafka import chunks
from streamreg_connectors.kafka.chunks import Metadata, Upload
from streamreg_connectors.kafka.client import Checkpoint, Message
from streamreg_connectors.kafka.cluster import Cluster
from streamreg_connectors.kafka.restore import relocate, restore
from streamreg_connectors.processing.backlog import Backlog
from streamreg_connectors.processing.records import QUOTED_BYTES, DeadLetter, Source, alert_to_json
from streamreg_connectors.processing.shard import Shard
from streamreg_connectors.processing.status import Status

log = logging.getLogger(__name__)


class Staged(NamedTuple):
    """A partition's part of a transaction."""

    messages: list[Message]
    checkpoint: Checkpoint
    metadata: Metadata
    chunks: int
    """How many of the upload's chunks will then have been sent."""
    delivers: bool
    """Whether the pending output is among the messages."""


class Claim:
    """A partition as of the checkpoint `committed`. It is void once the group's differs."""

    def __init__(
        self,
        source: Source,
        committed: Checkpoint | None,
        status: Status,
        writer: str,
        cluster: Cluster,
    ) -> None:
        self.source, self.committed = source, committed
        self.log_id = cluster.topics.log_id(source.topic)
        self.state_id = cluster.topics.log_id(status.settings.kafka.state)
        """This and `log_id` are the ids of the topics that its offsets refer to."""
        self.shard: Shard | None = None
        self.backlog: Backlog | None = None
        """This and `shard` are None until `load` has ended."""
        self.upload: Upload | None = None
        self._status, self._writer = status, writer
        self._prefix = chunks.key_prefix(status.settings.kafka.group, source)
        self._metadata = Metadata(None, 0, writer)
        self._delivered = self._snapshot_offset = 0
        self._holding = False
        """The upload follows a fork, so the output waits for it."""

    def load(self, cluster: Cluster) -> Iterator[None]:
        """Make the shard. Yields between reads."""
        restored = yield from restore(cluster, self._status, self.source, self.committed)
        self.shard, self._delivered, metadata, bounds = restored
        self.backlog = Backlog(self.shard, self._status)
        self._metadata = replace(metadata, writer=self._writer)
        self._snapshot_offset = self.shard.position
        self.check_bounds(*bounds)

    def check_bounds(self, first: int, end: int) -> None:
        """Move on, and say so, if the log no longer holds the place to read from."""
        if (shard := self.shard) is None or self.is_behind:
            return  # What has been read is used first.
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
    def is_behind(self) -> bool:
        """Whether records have been read that it has yet to use."""
        return bool(self.backlog and self.backlog.parts)

    @property
    def waiting(self) -> int:
        """How many alerts and dead letters are pending."""
        return len(self.shard.pending.alerts) + len(self.letters) if self.shard else 0

    @property
    def letters(self) -> list[DeadLetter]:
        return self.shard.pending.dead_letters if self.shard else []

    @property
    def has_progress(self) -> bool:
        return bool(self.shard and self.shard.live and self.shard.position != self._delivered)

    @property
    def saving(self) -> bool:
        """Whether an upload is under way, or must be."""
        return bool(self.upload or (self.shard and self.shard.live and self.shard.forked))

    @property
    def has_work(self) -> bool:
        """Whether a transaction would carry anything of it."""
        return bool(self.has_progress or self.waiting or self.saving)

    def snapshot_if_stale(self, cluster: Cluster) -> None:
        shard = self.shard
        if shard and shard.live and shard.position != self._snapshot_offset and not self.upload:
            self._begin_upload(cluster, shard)

    def save_anew(self, cluster: Cluster) -> None:
        """Deliver nothing more until a new snapshot is safe in the present state topic."""
        self.state_id = cluster.topics.log_id(self._status.settings.kafka.state)
        pointer = relocate(cluster, self.source, self._metadata.snapshot)
        self._metadata, self.upload = replace(self._metadata, snapshot=pointer), None
        if self.shard:
            self.shard.forked = True

    def has_last_snapshot(self, cluster: Cluster) -> bool:
        """Whether no other worker has saved the partition since this one's snapshot."""
        pointer = self._metadata.snapshot
        polls = cluster.read(
            cluster.topics.state_partition(self.source), pointer.start if pointer else 0
        )
        last = deque(chunks.snapshot_ids(polls, self._prefix), 1)
        ours = {each.id for each in (pointer, self.upload and self.upload.pointer) if each}
        return ours.issuperset(last)

    def _begin_upload(self, cluster: Cluster, shard: Shard) -> None:
        state = cluster.topics.state_partition(self.source)
        _, start = cluster.bounds(state)
        self._holding, self._snapshot_offset = shard.forked, shard.position
        data, size = shard.snapshot(self.log_id), cluster.topics.chunk_bytes
        self.upload = Upload(data, self._prefix, state, start, size, self._metadata.snapshot)

    def stage(self, cluster: Cluster, budget: int, unique_keys: bool) -> Staged:
        """All that is pending, and the next chunks of the upload up to `budget` bytes.

        With `unique_keys`, each dead letter has a key of its own, as a compacted topic needs.
        """
        shard, metadata = self.shard, self._metadata
        assert shard is not None
        if shard.forked:
            self._begin_upload(cluster, shard)
        messages, stop, is_saved = [], 0, True
        if upload := self.upload:
            stop = min(upload.sent + max(budget, 0) // upload.size, upload.pointer.chunks)
            messages, is_saved = upload.messages(stop), stop == upload.pointer.chunks
            if is_saved:
                metadata = replace(metadata, snapshot=upload.pointer)
        if is_saved:
            metadata = replace(metadata, replay_from=shard.replay_from)
        if delivers := is_saved or not self._holding:
            kafka = self._status.settings.kafka
            for alert in shard.pending.alerts:
                value = alert_to_json(alert, self.source)
                messages.append(Message(kafka.alerts, alert.stream.encode(), value))
            for letter in self.letters:
                key = letter.key and letter.key[:QUOTED_BYTES]
                if unique_keys:
                    key = uuid.uuid4().hex.encode()
                messages.append(Message(kafka.dead_letters, key, letter.to_json(self.source)))
        offset = shard.position if delivers else self._delivered
        metadata = replace(metadata, raised=shard.trail.up_to(offset))
        return Staged(messages, Checkpoint(offset, metadata.to_text()), metadata, stop, delivers)

    def settle(self, staged: Staged) -> None:
        """The transaction has committed."""
        assert self.shard is not None
        self.committed, self._delivered = staged.checkpoint, staged.checkpoint.offset
        self._metadata = staged.metadata
        if staged.delivers:
            self.shard.settle()
        if upload := self.upload:
            upload.sent = staged.chunks
            if upload.sent == upload.pointer.chunks:
                self.upload = None
                self.shard.trail.forget(self._snapshot_offset)
                self._status.counts["snapshots"] += 1
                line = "%s: saved a snapshot of %d bytes at offset %d"
                log.info(line, self.source, upload.length, self._snapshot_offset)

    def close(self) -> None:
        if self.shard:
            self.shard.close()
