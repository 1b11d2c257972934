"""The state directory of a service that has no broker."""

import fcntl
import os
from pathlib import Path

import msgspec
import numpy as np

from streamreg_connectors.processing.errors import DamagedStateError, SetupError, check_version
from streamreg_connectors.processing.records import DEFAULT_KEY, Records
from streamreg_connectors.processing.saved import Saved
from streamreg_connectors.processing.trail import Mark

POSITION_VERSION = 1


class Position(msgspec.Struct, frozen=True):
    """How far the input's alerts have been printed, and in which file."""

    offset: int
    log_id: str
    version: int = POSITION_VERSION
    raised: tuple[Mark, ...] = ()
    """When the alerts since the snapshot were raised."""


class _Unused(msgspec.Struct, frozen=True):
    """The lines that had been taken from a pipe, and not used, when the snapshot was saved."""

    snapshot: int
    """The snapshot's offset."""
    offsets: list[int]
    lines: list[bytes | None]
    end: int


class StateDirectory:
    """Locked against a second service. A crash leaves each file either old or new."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._letters = (path / "dead-letters.jsonl").open("ab")
        except OSError as error:
            message = f"cannot use the state directory {path}: {error.strerror}; see --state"
            raise SetupError(message) from None
        try:
            fcntl.flock(self._letters, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise SetupError(
                f"another service is using {path}; give each its own --state"
            ) from None

    def read_snapshot(self) -> Saved | None:
        data = self._read("snapshot")
        return None if data is None else Saved.from_bytes(data)

    def read_position(self) -> Position | None:
        if (data := self._read("position.json")) is None:
            return None
        try:
            version = msgspec.json.decode(data, type=dict)["version"]
            check_version(str(self.path / "position.json"), version, POSITION_VERSION)
            return msgspec.json.decode(data, type=Position)
        except (msgspec.DecodeError, KeyError, TypeError, ValueError):
            raise DamagedStateError("position.json is unreadable") from None

    def read_unused(self, offset: int) -> Records | None:
        """The lines that follow the snapshot at `offset`, if any were kept."""
        if (data := self._read("unused.json")) is None:
            return None
        try:
            unused = msgspec.json.decode(data, type=_Unused)
        except msgspec.DecodeError:
            raise DamagedStateError("unused.json is unreadable") from None
        if unused.snapshot != offset:
            return None
        count, offsets = len(unused.lines), np.array(unused.offsets, np.int64)
        stamps = np.full(count, np.nan)
        return Records(offsets, stamps, [DEFAULT_KEY] * count, unused.lines, unused.end)

    def write_unused(self, offset: int, records: Records | None) -> None:
        if records is None:
            (self.path / "unused.json").unlink(missing_ok=True)
        else:
            unused = _Unused(offset, records.offsets.tolist(), list(records.values), records.end)
            self._replace("unused.json", msgspec.json.encode(unused))

    def write_snapshot(self, data: bytes) -> None:
        self._replace("snapshot", data)

    def write_position(self, position: Position) -> None:
        self._replace("position.json", msgspec.json.encode(position))

    def set_snapshot_aside(self) -> None:
        (self.path / "snapshot").replace(self.path / "snapshot.damaged")

    def add_dead_letters(self, lines: bytes) -> None:
        self._letters.write(lines)
        self._letters.flush()

    def _read(self, name: str) -> bytes | None:
        try:
            return (self.path / name).read_bytes()
        except FileNotFoundError:
            return None

    def _replace(self, name: str, data: bytes) -> None:
        partial = self.path / f"{name}.partial"
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(self.path / name)
        directory = os.open(self.path, os.O_RDONLY)
        try:
            os.fsync(directory)
        finally:
            os.close(directory)

    def close(self) -> None:
        self._letters.close()
