"""The saved state of one source: the same bytes in a state topic and in a state directory."""

import struct
import zlib
from typing import NamedTuple

import msgspec

from streamreg_connectors.processing.announced import Awaited
from streamreg_connectors.processing.changes import Kept
from streamreg_connectors.processing.errors import DamagedStateError, check_version

VERSION = 1
_MAGIC = b"SRST"
_PREFIX = struct.Struct(">4sHIQ")
"""The magic, the version, the CRC-32 of the header and the detector, and the header's length."""


class Header(msgspec.Struct, frozen=True):
    """All that a replay needs besides the detector."""

    offset: int
    """The first record that the state does not reflect."""
    log_id: str
    """Which topic or file the offset belongs to, as a name can be used again."""
    messages: str
    """The message settings in force, as JSON."""
    detector: str
    """The detector settings in force, as JSON."""
    records: int
    keys: list[str]
    newest: list[float | None]
    changed_at: dict[str, float]
    announced_to: dict[str, int] = {}
    awaited: dict[str, Awaited] = {}
    """This and `announced_to` are the tables of `Announced`."""
    clocks: bytes | None = None
    """`Clock.table`, as little-endian doubles. None if the writer read only plain JSON."""
    counters: dict[str, tuple[float | None, float | None, float | None, float | None]] = {}
    changes: Kept = msgspec.field(default_factory=Kept)


class Saved(NamedTuple):
    header: Header
    detector: bytes | memoryview
    """A `Detector.snapshot()`."""

    def to_bytes(self) -> bytes:
        header = msgspec.json.encode(self.header)
        checksum = zlib.crc32(self.detector, zlib.crc32(header))
        prefix = _PREFIX.pack(_MAGIC, VERSION, checksum, len(header))
        return b"".join([prefix, header, self.detector])

    @classmethod
    def from_bytes(cls, data: bytes) -> "Saved":
        if len(data) < _PREFIX.size or data[:4] != _MAGIC:
            raise DamagedStateError("the snapshot does not begin as one should")
        _, version, checksum, length = _PREFIX.unpack_from(data)
        check_version("the snapshot", version, VERSION)
        body = memoryview(data)[_PREFIX.size :]
        if zlib.crc32(body) != checksum:
            raise DamagedStateError("the snapshot fails its checksum")
        try:
            return cls(msgspec.json.decode(body[:length], type=Header), body[length:])
        except msgspec.DecodeError as error:
            raise DamagedStateError(f"the snapshot's header is unreadable: {error}") from None
