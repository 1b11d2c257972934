"""Read lines as records, from standard input or from a file that grows. Offsets count bytes."""

import os
import select
import stat
import time
import zlib
from pathlib import Path

import numpy as np

from streamreg_connectors.processing.errors import SetupError
from streamreg_connectors.processing.records import DEFAULT_KEY, Records

_READ_BYTES = 1 << 18
_WAIT_SECONDS = 0.1
_HEAD_BYTES = 4096
"""How much of a file's beginning identifies it."""


class LineReader:
    """`path` is followed as it grows, unless it is a pipe; None is standard input."""

    def __init__(self, path: Path | None, max_bytes: int, follows: bool = True) -> None:
        self._path, self.max_bytes = path, max_bytes
        self._file = self._open()
        is_file = path is not None and stat.S_ISREG(os.fstat(self._file).st_mode)
        self.replayable = is_file and follows
        self.ended = False
        self._last_line = False
        """The file was rotated away, so its unfinished line will get no newline."""
        self._partial = b""
        """The start of an unfinished line, cut short once it is known to be too long."""
        self._line_start = self._read_to = 0
        self._head = b""

    def _open(self) -> int:
        try:
            if self._path and self._path.is_dir():
                raise SetupError(f"the input {self._path} is a directory; give a JSON Lines file")
            return os.open(self._path, os.O_RDONLY) if self._path else os.dup(0)
        except OSError as error:
            raise SetupError(
                f"cannot read the input {self._path or ''}: {error.strerror}"
            ) from None

    def seek(self, offset: int) -> None:
        if self.replayable:
            os.lseek(self._file, offset, os.SEEK_SET)
            self._head = os.pread(self._file, min(offset, _HEAD_BYTES), 0)
        self._partial, self._line_start, self._read_to = b"", offset, offset

    def fingerprint(self, offset: int) -> str:
        """Tells this file from another under the same name. Empty if it cannot be read again."""
        return f"{zlib.crc32(self._head[:offset]):08x}" if self.replayable else ""

    def holds(self, offset: int, fingerprint: str) -> bool:
        """Whether this is the file that was read up to `offset`."""
        self.seek(offset)
        return self.behind() >= 0 and fingerprint == self.fingerprint(offset)

    def behind(self) -> int:
        """How many bytes are waiting."""
        return os.fstat(self._file).st_size - self._read_to if self.replayable else 0

    def whole_bytes(self) -> int:
        """Where the file's last whole line ends; 0 for a pipe."""
        end = os.fstat(self._file).st_size if self.replayable else 0
        while end:
            start = max(end - _READ_BYTES, 0)
            if (last := os.pread(self._file, end - start, start).rfind(b"\n")) >= 0:
                return start + last + 1
            end = start
        return 0

    def reopen_if_replaced(self) -> bool:
        """Start again if the file was truncated, or has been read to its end and rotated away."""
        if not (self._path and self.replayable):
            return False
        if self.behind() >= 0 and os.pread(self._file, len(self._head), 0) == self._head:
            try:
                if self.behind() or os.path.samestat(self._path.stat(), os.fstat(self._file)):
                    return False
            except FileNotFoundError:
                return False
            if self._partial:
                self._last_line = True
                return False
            self.close()
            self._file = self._open()
        self.seek(0)
        return True

    def read(self) -> Records | None:
        """The whole lines that have arrived, after a short wait if there are none."""
        if not select.select([self._file], [], [], _WAIT_SECONDS)[0]:
            return None
        data = os.read(self._file, _READ_BYTES)
        if not data and self.replayable and not self._last_line:
            time.sleep(_WAIT_SECONDS)
            return None
        self.ended, self._last_line = not (data or self.replayable), False
        self._head += data[: _HEAD_BYTES - len(self._head)]
        *lines, rest = (data or b"\n").split(b"\n")
        ends = self._read_to + np.cumsum(np.fromiter(map(len, lines), np.int64, len(lines)) + 1)
        self._read_to += len(data)
        if not lines:
            self._partial = (self._partial + rest)[: self.max_bytes + 1]
            return None
        lines[0], self._partial = self._partial + lines[0], rest
        starts = np.concatenate([[self._line_start], ends[:-1]])
        self._line_start = int(ends[-1])
        rows = [row for row, line in enumerate(lines) if line.strip()]
        values: list[bytes | None] = [lines[row] for row in rows]
        stamps = np.full(len(rows), np.nan)
        return Records(starts[rows], stamps, [DEFAULT_KEY] * len(rows), values, self._line_start)

    def close(self) -> None:
        os.close(self._file)
