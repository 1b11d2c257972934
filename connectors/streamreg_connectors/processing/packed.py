"""A column of byte strings in one buffer, so that none needs an object of its own."""

from collections.abc import Iterator, Sequence
from typing import Any, overload

import numpy as np

from streamreg._types import Ints

Blobs = Sequence[bytes | None]


class Packed(Blobs):
    """`spans` (n, 2) holds each one's start and stop in `data`. None stops before it starts."""

    __slots__ = ("data", "spans")

    def __init__(self, data: bytes, spans: Ints) -> None:
        self.data, self.spans = data, spans

    @classmethod
    def of(cls, blobs: Blobs) -> "Packed":
        if isinstance(blobs, Packed):
            return blobs
        present: Any = blobs
        absent = []
        try:
            data = b"".join(present)
        except TypeError:
            absent = [row for row, blob in enumerate(blobs) if blob is None]
            data = b"".join(present := [blob or b"" for blob in blobs])
        spans = np.zeros((len(blobs), 2), np.int64)
        np.cumsum(np.fromiter(map(len, present), np.int64, len(blobs)), out=spans[:, 1])
        spans[1:, 0] = spans[:-1, 1]
        spans[absent, 1] -= 1
        return cls(data, spans)

    @property
    def lengths(self) -> Ints:
        """0 for None."""
        lengths: Ints = np.maximum(self.spans[:, 1] - self.spans[:, 0], 0)
        return lengths

    def __len__(self) -> int:
        return len(self.spans)

    @overload
    def __getitem__(self, rows: int) -> bytes | None: ...
    @overload
    def __getitem__(self, rows: slice) -> "Packed": ...
    def __getitem__(self, rows: int | slice) -> "bytes | Packed | None":
        if isinstance(rows, slice):
            return Packed(self.data, self.spans[rows])
        start, stop = self.spans[rows].tolist()
        return self.data[start:stop] if start <= stop else None

    def __iter__(self) -> Iterator[bytes | None]:
        return iter(pick(self, np.arange(len(self))))


def pick(blobs: Blobs, rows: Ints) -> list[bytes | None]:
    if not isinstance(blobs, Packed):
        return list(map(blobs.__getitem__, rows.tolist()))
    data, spans = blobs.data, zip(*blobs.spans[rows].T.tolist(), strict=True)
    return [data[start:stop] if start <= stop else None for start, stop in spans]
