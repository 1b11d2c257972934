"""A file's rows as the observations of named streams."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from streamreg._types import Ints
from streamreg_connectors.files.order import Batch
from streamreg_connectors.files.reader import Reader

# A vector stream of more columns is named after its first few.
_NAMED_COLUMNS = 4


class Streams:
    """Each key's value columns are separate streams, or with `joint` one vector stream.

    Those that the reader ignores are left out.
    """

    def __init__(self, reader: Reader, joint: bool) -> None:
        self._reader, self._joint, self._ignores = reader, joint, reader.ignores
        self._parts = [_joint_name(reader.names)] if joint else reader.names
        self._columns: dict[str, list[str]] = {}
        # For each part of each key, its place in `names`, or -1.
        self._places: Ints = np.empty(0, np.int64)
        self.names: list[str] = []
        """Of the streams met so far."""

    @property
    def are_several(self) -> bool:
        """Whether there is more than one, or may yet be."""
        return bool(self._reader.keys) or len(self.names) > 1

    def columns(self, name: str) -> list[str]:
        return self._columns[name]

    def __iter__(self) -> Iterator[Batch]:
        """Batches of one observation a row, by row and then by column. `keys` are into `names`."""
        width = len(self._parts)
        for batch in self._reader.batches:
            self._name_new_streams()
            count = len(batch.lines)
            keys = np.zeros(count, np.int64) if batch.keys is None else batch.keys
            streams = self._places[(keys[:, None] * width + np.arange(width)).ravel()]
            values = batch.values.reshape(count * width, -1)
            if width > 1:
                batch = batch._replace(values=batch.values[:, :0])
                batch = batch.take(np.repeat(np.arange(count), width))
            batch = batch._replace(values=values, keys=streams)
            if len(self.names) < len(self._places):
                batch = batch.take(np.flatnonzero(streams >= 0))
            if len(batch.lines):
                yield batch

    def _name_new_streams(self) -> None:
        parts, places = self._parts, []
        keys: Sequence[str | None] = self._reader.keys or [None]
        for key, part in product(keys[len(self._places) // len(parts) :], parts):
            name = part if key is None else f"{key}/{part}" if parts[1:] else key
            if self._ignores(name):
                places.append(-1)
                continue
            places.append(len(self.names))
            self.names.append(name)
            self._columns[name] = self._reader.names if self._joint else [part]
        if places:
            self._places = np.append(self._places, places)


def _joint_name(columns: list[str]) -> str:
    if len(columns) <= _NAMED_COLUMNS:
        return "+".join(columns)
    return "+".join([*columns[: _NAMED_COLUMNS - 1], f"{len(columns) - _NAMED_COLUMNS + 1} more"])


def rows_by_stream(observations: Batch) -> dict[int, Ints]:
    """The positions of each stream's observations."""
    assert observations.keys is not None
    order = np.argsort(observations.keys, kind="stable")
    streams, starts = np.unique(observations.keys[order], return_index=True)
    return dict(zip(streams.tolist(), np.split(order, starts[1:]), strict=True))
