"""A file's rows as the observations of named streams."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from streamreg._types import Ints
from streamreg_connectors.files.order import ParsedRows
from streamreg_connectors.files.reader import Reader
from streamreg_connectors.files.table import counted, listed

# A vector stream of more columns is named after its first few.
_NAMED_COLUMNS = 4
FEWEST_VALUES = 50
"""In fewer, a step of three standard deviations is missed more often than it is found."""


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
        self._rows = 0
        self._values: Ints = np.zeros(0, np.int64)
        """How many each stream has had that are not missing, until one has enough."""

    @property
    def are_several(self) -> bool:
        """Whether there is more than one, or may yet be."""
        return bool(self._reader.keys) or len(self.names) > 1

    def columns(self, name: str) -> list[str]:
        return self._columns[name]

    def __iter__(self) -> Iterator[ParsedRows]:
        """Batches of one observation a row, by row and then by column. `keys` are into `names`."""
        width = len(self._parts)
        for batch in self._reader.batches:
            self._name_new_streams()
            count = len(batch.lines)
            self._rows += count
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
                self._count(batch)
                yield batch

    def _count(self, batch: ParsedRows) -> None:
        assert batch.keys is not None
        if self._values.max(initial=0) < FEWEST_VALUES:
            present = np.isfinite(batch.values).any(axis=1)
            counts = np.bincount(batch.keys[present], minlength=len(self.names))
            counts[: len(self._values)] += self._values
            self._values = counts

    def shortage(self, fewest: int = FEWEST_VALUES) -> str | None:
        """After the last row: a warning with the likely cause, if no stream has `fewest` values."""
        most = int(self._values.max(initial=0))
        if most >= fewest:
            return None
        reader, rows = self._reader, counted(self._rows, self._reader.unit)
        keys, columns = len(reader.keys), len(reader.names)
        if keys > 1 and self._rows < keys * fewest and keys > most:
            cause = (
                f"the key {listed(reader.key_names)} splits {rows} into {keys:,} streams; "
                "name another with --key, or none with --no-key"
            )
        elif columns >= fewest > self._rows:
            cause = (
                f"the data has {rows} and {columns:,} columns; if a series runs along a row or "
                "lies in a nested list, write it with a row for each time"
            )
        elif self._rows >= max(keys, 1) * fewest:
            cause = f"most values of the {rows} are missing; see --value and --missing"
        else:
            cause = f"only {rows} of data came; export a longer span or a shorter step"
        return (
            f"no stream has more than {counted(most, 'value')}, and it takes about {fewest} to "
            f"judge one: {cause}"
        )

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


def rows_by_stream(observations: ParsedRows) -> dict[int, Ints]:
    """The positions of each stream's observations."""
    assert observations.keys is not None
    order = np.argsort(observations.keys, kind="stable")
    streams, starts = np.unique(observations.keys[order], return_index=True)
    return dict(zip(streams.tolist(), np.split(order, starts[1:]), strict=True))
