"""The bytes of a file or a pipe, decompressed, in chunks that are large or prompt."""

import bz2
import gzip
import io
import lzma
import os
import re
import select
import stat
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO, Any, Self, cast

from streamreg.errors import InputError

# Large enough to spread the cost of a call over tens of thousands of rows.
CHUNK_BYTES = 1 << 20
# How long bytes from a pipe wait for company before they are passed on.
_GATHER_SECONDS = 0.1
_COMPRESSIONS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}


class OpenFile:
    """An open input. `path` is `-` for standard input."""

    def __init__(self, path: str) -> None:
        self._resources = ExitStack()
        self._file = cast(io.BufferedReader, sys.stdin.buffer if path == "-" else self._open(path))
        status = os.fstat(self._file.fileno())
        self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
        self.name = path.lower().removesuffix(".gz").removesuffix(".bz2").removesuffix(".xz")
        self._stream: IO[bytes] = self._file
        start = self._file.peek(8)
        for magic, decompress in _COMPRESSIONS.items():
            if re.match(magic, start):
                self._stream = self._resources.enter_context(decompress(self._file))
        self.start = self._read()
        """The first chunk, by which the format is told."""

    def _open(self, path: str) -> IO[bytes]:
        try:
            return self._resources.enter_context(open(path, "rb"))
        except OSError as error:
            raise InputError(f"cannot be read: {(error.strerror or 'error').lower()}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._resources.close()

    @property
    def fraction_read(self) -> float | None:
        return self._file.tell() / self.size if self.size else None

    def chunks(self) -> Iterator[bytes]:
        chunk = self.start
        while chunk:
            yield chunk
            chunk = self._read()

    def seekable(self) -> IO[bytes]:
        """All the bytes, for a format that has its index at the end."""
        if self.size is not None and self._stream is self._file:
            self._file.seek(0)
            return self._file
        import tempfile

        copy = self._resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        copy.writelines(self.chunks())
        copy.seek(0)
        return copy

    def descend(self, member: IO[bytes], name: str) -> None:
        """Go on with a member of the archive that this source is."""
        self._stream = self._resources.enter_context(member)
        self.name = name.lower()
        self.start = self._read()

    def _read(self) -> bytes:
        if self.size is None and self._stream is self._file:
            return _gather(self._file)
        try:
            return bytes(self._stream.read(CHUNK_BYTES))
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"is damaged or cut short ({error}); fetch it again") from None


def _gather(pipe: io.BufferedReader) -> bytes:
    """Wait for some bytes, and add whatever follows within a moment."""
    chunk = bytearray(pipe.read1(CHUNK_BYTES))
    deadline = time.monotonic() + _GATHER_SECONDS
    # Windows cannot poll a pipe.
    while 0 < len(chunk) < CHUNK_BYTES and os.name == "posix" and not pipe.isatty():
        patience = deadline - time.monotonic()
        if patience <= 0 or not select.select([pipe], [], [], patience)[0]:
            break
        more = pipe.read1(CHUNK_BYTES - len(chunk))
        if not more:
            break
        chunk += more
    return bytes(chunk)
