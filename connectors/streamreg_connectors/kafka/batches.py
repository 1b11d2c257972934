"""Read kafka-python's record batches as columns, with no Python code run for each record.

The library makes two objects and some forty calls for a record, which is most of what a record
would cost the service. So `private` has it give each batch's body as it is, and one kernel finds
the records of a whole poll.
"""

from itertools import chain, groupby
from typing import Any

import numpy as np
from kafka.errors import CorruptRecordError

from streamreg._types import Bytes, Ints
from streamreg.live._native import inline, outer, whole
from streamreg_connectors.kafka.private import Body
from streamreg_connectors.processing.packed import Packed
from streamreg_connectors.processing.records import Records


def load_kernel() -> None:
    """Now, and not while the first records wait."""
    _unpack([Body(memoryview(b"\x0c\0\0\0\x01\x01\0"), 1, 0, 0, True)])  # One null record.


def to_records(polled: list[Any]) -> Records:
    """One partition's part of a poll."""
    runs = groupby(polled, lambda record: type(record.value) is Body)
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


def _unpack(bodies: list[Body]) -> Records:
    pieces, counts, base_offsets, base_stamps, own = zip(*bodies, strict=True)
    data = b"".join(pieces)
    total = sum(counts)
    offsets, stamps = np.empty(total, np.int64), np.empty(total, np.int64)
    keys, values = np.empty((total, 2), np.int64), np.empty((total, 2), np.int64)
    if not _locate(np.frombuffer(data, np.uint8), offsets, stamps, keys, values):
        raise CorruptRecordError(f"the records from offset {base_offsets[0]} are malformed")
    offsets += np.repeat(base_offsets, counts)
    stamps = stamps * np.repeat(own, counts) + np.repeat(base_stamps, counts)
    return Records.from_kafka(offsets, stamps, Packed(data, keys), Packed(data, values))


@inline
def _varint(data: Bytes, position: int) -> tuple[int, int]:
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


@outer
def _locate(data: Bytes, offsets: Ints, stamps: Ints, keys: Ints, values: Ints) -> bool:
    """Fill in each record's deltas (n,), and its key's and value's starts and stops (n, 2).

    A record is: length, attributes (a byte), timestamp delta, offset delta, key length, key,
    value length, value, headers. A null has length -1. Returns whether all of it added up.
    """
    position = whole(0)
    for row in range(len(offsets)):
        length, position = _varint(data, position)
        end = position + length
        stamps[row], position = _varint(data, position + 1)
        offsets[row], position = _varint(data, position)
        for spans in (keys, values):
            length, position = _varint(data, position)
            spans[row, 0], spans[row, 1] = position, position + length
            position += max(length, 0)
        if not position < end <= len(data):
            return False
        position = end
    return position == len(data)
