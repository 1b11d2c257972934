"""What a worker asks of the cluster off its hot path. This is kafka-python under either client."""

from collections.abc import Collection, Iterator
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition
from kafka.admin import OffsetSpec

from streamreg_connectors.kafka.calls import CALL_SECONDS, call, close_quietly, connect, translated
from streamreg_connectors.kafka.client import Checkpoint, transaction_seconds
from streamreg_connectors.kafka.lookups import BROKERS_MILLISECONDS, look_up
from streamreg_connectors.kafka.python_client import READER_OPTIONS
from streamreg_connectors.kafka.settings import KafkaSettings
from streamreg_connectors.kafka.topics import Topics
from streamreg_connectors.processing.records import Source

_ABORT_SECONDS = 10
"""How often, by default, a broker looks for transactions that have timed out."""


class Cluster:
    """Checks the topics as it connects, and creates those that are the service's own.

    A worker that `has_run` waits for a missing topic, which may be about to be made anew.
    """

    def __init__(self, settings: KafkaSettings, has_run: bool = False) -> None:
        self._settings = settings
        self._admin = connect(KafkaAdminClient, settings, metadata_max_age_ms=BROKERS_MILLISECONDS)
        self._reader: Any = None
        try:
            self.topics = call(lambda: Topics(self._admin, settings, has_run), 2 * CALL_SECONDS)
            self._reader = connect(
                KafkaConsumer,
                settings,
                **READER_OPTIONS,
                group_id=settings.group,  # To look up offsets. It never joins.
                max_partition_fetch_bytes=8 << 20,
            )
        except Exception:
            self.close()
            raise

    def offset_at(self, source: Source, milliseconds: int) -> int | None:
        """That of the first record with this timestamp or a later one."""
        offset = self._offsets([source], milliseconds, "read_uncommitted")[source]
        return None if offset < 0 else offset

    def bounds(self, source: Source) -> tuple[int, int]:
        """The first offset in the log, and the one after the last, open transactions included."""
        first, end = (
            self._offsets([source], spec, "read_uncommitted")[source]
            for spec in (OffsetSpec.EARLIEST, OffsetSpec.LATEST)
        )
        return first, end

    def readable_ends(self, sources: Collection[Source]) -> dict[Source, int]:
        """Where a reader of committed records would stop."""
        return self._offsets(sources, OffsetSpec.LATEST, "read_committed")

    def _offsets(self, sources: Collection[Source], spec: Any, isolation: str) -> dict[Source, int]:
        wanted = {TopicPartition(*source): spec for source in sources}
        found = look_up(lambda: self._admin.list_partition_offsets(wanted, isolation))
        return {Source(*partition): each.offset for partition, each in found.items()}

    def committed(self, sources: Collection[Source]) -> dict[Source, Checkpoint]:
        """The group's offsets, once any transaction that could change them has ended."""
        session = self._settings.session_timeout.total_seconds()
        seconds = transaction_seconds(session) + _ABORT_SECONDS + CALL_SECONDS

        def fetch(source: Source) -> Any:
            return self._reader.committed(TopicPartition(*source), True, seconds * 1000)

        found = call(lambda: {source: fetch(source) for source in sources}, seconds)
        return {source: _checkpoint(each) for source, each in found.items() if each}

    def last_committed(self, topic: str) -> list[Checkpoint]:
        """The group's offsets in a whole topic, with no wait for open transactions."""
        group = self._settings.group
        found = look_up(lambda: self._admin.list_group_offsets(group)[group])
        return [_checkpoint(each) for partition, each in found.items() if partition.topic == topic]

    def has_records(self, source: Source, start: int, stop: int) -> bool:
        """Whether it has, or may have had, a committed record from `start` to before `stop`."""
        first, _ = self.bounds(source)
        if first > start or self.readable_ends([source])[source] < stop:
            return True
        polls = self.read(source, start, stop)
        return any(records[0].offset < stop for records in polls if records)

    def read(self, source: Source, start: int, stop: int | None = None) -> Iterator[list[Any]]:
        """The committed records from `start` to `stop` or the present end, a short poll at a time.

        Only one read may be under way.
        """
        first, end = self.bounds(source)
        end = end if stop is None else min(end, stop)
        partition, position = TopicPartition(*source), max(start, first)
        if position >= end:
            return
        with translated():
            self._reader.assign([partition])
            self._reader.seek(partition, position)
        while position < end:
            with translated():
                records = self._reader.poll(20).get(partition, [])
                position = self._reader.position(partition, 0) or position
            yield records

    def close(self) -> None:
        if self._reader:
            close_quietly(lambda: self._reader.close(autocommit=False))
        close_quietly(self._admin.close)


def _checkpoint(commit: Any) -> Checkpoint:
    # confluent-kafka commits the metadata with the NUL that ends a C string.
    return Checkpoint(commit.offset, (commit.metadata or "").rstrip("\0"))
