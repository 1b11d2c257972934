"""Read kafka-python's record batches as columns, with no Python code run for each record.

The library makes two objects and some forty calls for a record, which is most of what a record
would cost the service. Here it still checks each batch's CRC, decompresses it, skips aborted
transactions and keeps the position; but it sees the batch as a single record whose value is the
batch's body. One kernel then finds the records of a whole poll.

This reaches into the library. If a release stops calling `_unpack_records`, a poll gives ordinary
records, and `to_records` takes those too.
"""

from collections.abc import Iterator
from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.record.default_records import DefaultRecord, DefaultRecordBatch
from numpy.typing import NDArray

from streamreg._compile import kernel
from streamreg._types import Ints
from streamreg_connectors.processing.records import Records


class _Body(NamedTuple):
    """A batch's records, still in the wire format (version 2)."""

    data: memoryview
    records: int
    base_offset: int
    base_timestamp: int
    own_timestamps: bool
    """False if the broker stamped the whole batch."""


class _WholeBatch(DefaultRecordBatch):  # type: ignore[misc]
    __slots__ = ()

    def __iter__(self) -> Iterator[Any]:
        self._maybe_uncompress()
        if self.records_count:
            own = self.timestamp_type == self.CREATE_TIME
            stamp = self.first_timestamp if own else self.max_timestamp
            data = memoryview(self._buffer)[self._pos :]
            body = _Body(data, self.records_count, self.base_offset, stamp, own)
            yield DefaultRecord(len(data), self.last_offset, stamp, 0, None, body, [])


class _WholeBatches:
    def __init__(self, batches: Any) -> None:
        self._batches = batches

    def next_batch(self) -> Any:
        batch = self._batches.next_batch()
        if type(batch) is DefaultRecordBatch and not batch.is_control_batch:
            batch.__class__ = _WholeBatch
        return batch


class _PartitionBatches(Fetcher.PartitionRecords):  # type: ignore[misc]
    def _unpack_records(self, partition: Any, batches: Any, *rest: Any) -> Any:
        return super()._unpack_records(partition, _WholeBatches(batches), *rest)


def poll_whole_batches(consumer: Any) -> None:
    """Make this consumer's polls fit only for `to_records`."""
    consumer._fetcher.PartitionRecords = _PartitionBatches
    # Load the kernel now, and not while the first records wait. This is one null record.
    _unpack([_Body(memoryview(b"\x0c\0\0\0\x01\x01\0"), 1, 0, 0, True)])


def to_records(polled: list[Any]) -> Records:
    """One partition's part of a poll."""
    runs = groupby(polled, lambda record: type(record.value) is _Body)
    parts = [
        _unpack([each.value for each in run]) if whole else _plain(list(run)) for whole, run in runs
    ]
    if len(parts) == 1:
        return parts[0]
    return Records(
        np.concatenate([part.offsets for part in parts]),
        np.concatenate([part.timestamps for part in parts]),
        list(chain.from_iterable(part.keys for part in parts)),
        list(chain.from_iterable(part.values for part in parts)),
        parts[-1].end,
    )


def _plain(records: list[Any]) -> Records:
    rows = [(each.offset, each.timestamp or -1, each.key, each.value) for each in records]
    offsets, stamps, keys, values = map(list, zip(*rows, strict=True))
    return Records.from_kafka(offsets, stamps, keys, values)


def _unpack(bodies: list[_Body]) -> Records:
    pieces, counts, base_offsets, base_stamps, own = zip(*bodies, strict=True)
    data = b"".join(pieces)
    total = sum(counts)
    offsets, stamps = np.empty(total, np.int64), np.empty(total, np.int64)
    keys, values = np.empty((2, total), np.int64), np.empty((2, total), np.int64)
    if not _locate(np.frombuffer(data, np.uint8), offsets, stamps, keys, values):
        raise CorruptRecordError(f"the records from offset {base_offsets[0]} are malformed")
    offsets += np.repeat(base_offsets, counts)
    stamps = stamps * np.repeat(own, counts) + np.repeat(base_stamps, counts)
    return Records.from_kafka(offsets, stamps, _cut(data, keys), _cut(data, values))


def _cut(data: bytes, spans: Ints) -> list[bytes | None]:
    starts, stops = spans.tolist()
    pieces: list[bytes | None] = [
        data[start:stop] for start, stop in zip(starts, stops, strict=True)
    ]
    for row in np.flatnonzero(spans[1] < spans[0]).tolist():
        pieces[row] = None
    return pieces


@kernel
def _varint(data: NDArray[np.uint8], position: int) -> tuple[int, int]:
    """A zigzag varint and the position after it, which is past the data if it was cut short."""
    value = 0
    for shift in range(0, 70, 7):
        if not 0 <= position < len(data):
            break
        byte = int(data[position])
        position += 1
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            return (value >> 1 & 0x7FFF_FFFF_FFFF_FFFF) ^ -(value & 1), position
    return 0, len(data) + 1


@kernel
def _locate(data: NDArray[np.uint8], offsets: Ints, stamps: Ints, keys: Ints, values: Ints) -> bool:
    """Fill in each record's deltas (n,), and its key's and value's starts and stops (2, n).

    A record is: length, attributes (a byte), timestamp delta, offset delta, key length, key,
    value length, value, headers. A null has length -1. Returns whether all of it added up.
    """
    position = 0
    for row in range(len(offsets)):
        length, position = _varint(data, position)
        end = position + length
        stamps[row], position = _varint(data, position + 1)
        offsets[row], position = _varint(data, position)
        for spans in (keys, values):
            length, position = _varint(data, position)
            spans[0, row], spans[1, row] = position, position + length
            position += max(length, 0)
        if not position < end <= len(data):
            return False
        position = end
    return position == len(data)
