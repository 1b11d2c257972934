"""Every use of kafka-python's private parts. tests/connectors/kafka/test_private.py pins each.

The library has no public way to give a batch without parsing its records, to read much of a socket
at once, or to take up a join.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from kafka.consumer.fetcher import Fetcher
from kafka.errors import UnsupportedCodecError
from kafka.net import KafkaConnectionManager
from kafka.record.default_records import DefaultRecord, DefaultRecordBatch

_READ_BYTES = 1 << 18


class Body(NamedTuple):
    """A batch's records, still in the wire format (version 2)."""

    data: memoryview
    records: int
    base_offset: int
    base_timestamp: int
    own_timestamps: bool
    """False if the broker stamped the whole batch."""


class Unreadable(NamedTuple):
    """Stands in a poll for a batch that is corrupt. The library will fetch it again."""

    offset: int
    cause: str


class _WholeBatch(DefaultRecordBatch):  # type: ignore[misc]
    __slots__ = ()

    def __iter__(self) -> Iterator[Any]:
        self._maybe_uncompress()
        if self.records_count:
            own = self.timestamp_type == self.CREATE_TIME
            stamp = self.first_timestamp if own else self.max_timestamp
            data = memoryview(self._buffer)[self._pos :]
            body = Body(data, self.records_count, self.base_offset, stamp, own)
            yield DefaultRecord(len(data), self.last_offset, stamp, 0, None, body, [])


class _WholeBatches:
    def __init__(self, batches: Any) -> None:
        self._batches = batches

    def next_batch(self) -> Any:
        batch = self._batches.next_batch()
        if type(batch) is DefaultRecordBatch and not batch.is_control_batch:
            batch.__class__ = _WholeBatch
        return batch


class PartitionBatches(Fetcher.PartitionRecords):  # type: ignore[misc]
    def _unpack_records(self, partition: Any, batches: Any, *rest: Any) -> Iterator[Any]:
        try:
            yield from super()._unpack_records(partition, _WholeBatches(batches), *rest)
        except (UnsupportedCodecError, MemoryError):
            raise
        except Exception as error:  # Each codec has errors of its own.
            # Raised, it would leave the library spinning on what is left of this fetch.
            yield Unreadable(self.next_fetch_offset, str(error) or repr(error))
            self.drain()


def poll_whole_batches(consumer: Any) -> None:
    """Make each batch in this consumer's polls one record, whose value is a `Body`.

    The library still checks its CRC, decompresses it, skips aborted transactions and keeps the
    position.
    """
    consumer._fetcher.PartitionRecords = PartitionBatches


class _Gulping:
    """A socket that gives all that it has, however little is asked for."""

    def __init__(self, socket: Any) -> None:
        self._socket = socket

    def recv(self, _: int) -> Any:
        return self._socket.recv(_READ_BYTES)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)


class GulpingManager(KafkaConnectionManager):  # type: ignore[misc]
    """The library reads 4 KB at a time, and after each read its thread waits for the GIL again."""

    async def _build_transport(self, *arguments: Any, **options: Any) -> Any:
        transport = await super()._build_transport(*arguments, **options)
        transport._sock = _Gulping(transport._sock)
        return transport


def resume_join(consumer: Any) -> None:
    """Call before each poll.

    A join begun because a topic changed, and cut short by a poll's time-out, would never be taken
    up again: the library no longer sees a reason for it.
    """
    if consumer._coordinator.rejoining:
        consumer._coordinator.request_rejoin()
