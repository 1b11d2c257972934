"""How a snapshot is stored in Kafka: as chunks in the state topic, found through the offset commit.

A partition's snapshots take turns in two slots of keys. The chunks of one may take many
transactions; it counts only once a commit points to it, and that commit deletes the other slot.
So compaction keeps the topic small, and cannot remove the snapshot in use.
"""

import math
import struct
import uuid
from collections.abc import Generator, Iterable, Iterator
from typing import Any

import msgspec

from streamreg_connectors.kafka.client import Message
from streamreg_connectors.processing.errors import DamagedStateError, check_version
from streamreg_connectors.processing.records import Source
from streamreg_connectors.processing.trail import Mark

VERSION = 1
"""Of both the chunks and the commit's metadata."""
_MAGIC = b"SRCH"
_HEADER = struct.Struct(">4sH16sII")
"""The magic, the version, the snapshot's id, the chunk's index and the number of chunks."""


class Pointer(msgspec.Struct, frozen=True):
    """Where a snapshot is in the state topic."""

    id: uuid.UUID
    slot: int
    chunks: int
    partition: int
    start: int
    """No chunk has a lower offset."""


class Metadata(msgspec.Struct, frozen=True):
    """Committed with each input offset."""

    snapshot: Pointer | None
    origin: int
    """The offset at which the group began, from which lost state is rebuilt."""
    writer: str
    """The worker. It lets one that has been away see that another has had the partition."""
    streamreg: int = VERSION
    log_id: str = ""
    """The topic that the offset belongs to. A commit can land on a later one of the same name."""
    replay_from: int = 0
    """There is no committed record between the snapshot's offset and this one."""
    raised: tuple[Mark, ...] = ()
    """When the alerts since the snapshot were raised."""
    partitions: int = 0
    """How many the topic had when the group began. `kafka.start` applies to no others."""
    added: bool = False
    """Whether this partition appeared after the group began."""

    def to_text(self) -> str:
        return msgspec.json.encode(self).decode()

    @staticmethod
    def from_text(text: str) -> "Metadata | None":
        """None if something else made the commit, such as a tool that moves offsets."""
        try:
            version = msgspec.json.decode(text, type=dict)["streamreg"]
            check_version("the group's offset commit", version, VERSION)
            return msgspec.json.decode(text, type=Metadata)
        except (msgspec.DecodeError, KeyError, TypeError):
            return None


def key_prefix(group: str, source: Source) -> bytes:
    return f"{group}/{source.topic}/{source.partition}/".encode()


def _message(
    topic: str, prefix: bytes, pointer: Pointer, index: int, value: bytes | None
) -> Message:
    return Message(topic, b"%s%d/%d" % (prefix, pointer.slot, index), value, pointer.partition)


class Upload:
    """A snapshot on its way into the state topic, to replace `previous`."""

    def __init__(
        self,
        data: bytes,
        prefix: bytes,
        state: Source,
        start: int,
        size: int,
        previous: Pointer | None,
    ) -> None:
        slot = 1 - previous.slot if previous else 0
        self.pointer = Pointer(
            uuid.uuid4(), slot, math.ceil(len(data) / size), state.partition, start
        )
        self.sent = 0
        """How many chunks have been committed."""
        self.size, self.length = size, len(data)
        self._data, self._prefix, self._topic = memoryview(data), prefix, state.topic
        self._previous = previous

    def messages(self, stop: int) -> list[Message]:
        """The chunks from `sent` up to `stop`; with the last, tombstones for the old snapshot."""
        pointer, old = self.pointer, self._previous
        messages = []
        for index in range(self.sent, stop):
            header = _HEADER.pack(_MAGIC, VERSION, pointer.id.bytes, index, pointer.chunks)
            value = header + self._data[index * self.size : (index + 1) * self.size]
            messages.append(_message(self._topic, self._prefix, pointer, index, value))
        if old and stop == pointer.chunks:
            messages += [
                _message(self._topic, self._prefix, old, i, None) for i in range(old.chunks)
            ]
        return messages


class SnapshotMissingError(DamagedStateError):
    """Not one chunk of the snapshot is in the state topic."""


def _read_header(record: Any, prefix: bytes) -> tuple[uuid.UUID, int, int] | None:
    """The snapshot's id, the index and the number of chunks, if it is a chunk under `prefix`."""
    value = record.value or b""
    ours = (record.key or b"").startswith(prefix) and value.startswith(_MAGIC)
    if not ours or len(value) < _HEADER.size:
        return None
    _, version, raw_id, index, count = _HEADER.unpack_from(value)
    check_version("the state topic", version, VERSION)
    return uuid.UUID(bytes=raw_id), index, count


def snapshot_ids(polls: Iterable[list[Any]], prefix: bytes) -> Iterator[uuid.UUID]:
    """That of each chunk, in the order of writing."""
    for records in polls:
        for record in records:
            if header := _read_header(record, prefix):
                yield header[0]


def download(
    polls: Iterable[list[Any]], prefix: bytes, wanted: Pointer | None
) -> Generator[None, None, tuple[Pointer, bytes] | None]:
    """Find the snapshot `wanted`, or with None the last whole one. Yields after each poll."""
    found, seen = None, False
    pointer, parts = None, list[memoryview]()
    for records in polls:
        for record in records:
            if (header := _read_header(record, prefix)) is None:
                continue
            id, index, count = header
            if wanted and id != wanted.id:
                continue
            seen = True
            if index == 0:
                slot = int(record.key.startswith(prefix + b"1/"))
                pointer, parts = Pointer(id, slot, count, record.partition, record.offset), []
            if pointer and (id, index) == (pointer.id, len(parts)):
                parts.append(memoryview(record.value)[_HEADER.size :])
                if len(parts) == count:
                    found = pointer, b"".join(parts)
                    if wanted:
                        return found
        yield
    if wanted and seen:
        raise DamagedStateError(f"chunk {len(parts)} of the snapshot's {wanted.chunks} is missing")
    if wanted:
        raise SnapshotMissingError("the state topic does not hold the snapshot")
    return found
