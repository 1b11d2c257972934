"""Decoded observations, as columns."""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress, groupby
from typing import Any, NamedTuple

import numpy as np

from streamreg._types import Bools, Floats, Ints


@dataclass(frozen=True, slots=True)
class Rows:
    """Observations of one width."""

    records: Ints
    """Which record each row came from."""
    keys: list[str]
    values: Floats
    times: Floats
    stated: Bools
    """Whether the time is the message's own, and not its record's."""
    offsets: Floats
    """Seconds that the zone of a stated time is ahead of UTC; 0 without one."""
    readings: Floats | None = None
    """Each point's `kind`, `start` and `weight`. None if all are gauges."""
    events: Floats | None = None
    """The checksum and the offset of each row's record, where messages may share a time."""

    def __len__(self) -> int:
        return len(self.keys)

    def where(self, keep: Bools) -> "Rows":
        if keep.all():
            return self
        return self._take(keep, list(compress(self.keys, keep.tolist())))

    def part(self, rows: slice) -> "Rows":
        return self._take(rows, self.keys[rows])

    def of_records(self, start: int, stop: int) -> "Rows":
        """Those of a run of the records, which are then counted from `start`."""
        rows = self.part(slice(*np.searchsorted(self.records, (start, stop)).tolist()))
        return replace(rows, records=rows.records - start)

    def _take(self, rows: Bools | slice, keys: list[str]) -> "Rows":
        return Rows(
            self.records[rows],
            keys,
            self.values[rows],
            self.times[rows],
            self.stated[rows],
            self.offsets[rows],
            None if self.readings is None else self.readings[rows],
            None if self.events is None else self.events[rows],
        )


class Columns(NamedTuple):
    """Observations of any widths, in the order of their records."""

    records: Ints
    keys: list[str]
    values: list[Any] | Floats
    """An array only of scalars."""
    times: Floats
    """NaN where a message states none."""
    offsets: Floats
    readings: Floats | None = None

    def merged(self, other: "Columns") -> "Columns":
        if not (self.keys and other.keys):
            return self if self.keys else other
        order = np.argsort(np.concatenate([self.records, other.records]), kind="stable")
        keys, places = self.keys + other.keys, order.tolist()
        ours, theirs = as_floats(self.values), as_floats(other.values)
        values: list[Any] | Floats
        if ours is None or theirs is None:
            values = list(map([*self.values, *other.values].__getitem__, places))
        else:
            values = np.concatenate([ours, theirs])[order]
        readings = [
            np.zeros((len(each.keys), 3)) if each.readings is None else each.readings
            for each in (self, other)
        ]
        return Columns(
            np.concatenate([self.records, other.records])[order],
            list(map(keys.__getitem__, places)),
            values,
            np.concatenate([self.times, other.times])[order],
            np.concatenate([self.offsets, other.offsets])[order],
            np.concatenate(readings)[order],
        )

    def runs(self, timestamps: Floats, events: Floats | None) -> Iterator[Rows]:
        """The consecutive rows of one width. The arguments have a row for each record."""
        stated = ~np.isnan(self.times)
        times = np.where(stated, self.times, timestamps[self.records])
        has_kinds = self.readings is not None and self.readings[:, 0].any()
        start = 0
        for values in _arrays(self.values):
            run = slice(start, start := start + len(values))
            yield Rows(
                self.records[run],
                self.keys[run],
                values,
                times[run],
                stated[run],
                self.offsets[run],
                self.readings[run] if has_kinds and self.readings is not None else None,
                None if events is None else events[self.records[run]],
            )


NOTHING = Columns(np.empty(0, np.int64), [], [], np.empty(0), np.empty(0))


def as_floats(column: list[Any] | Floats) -> Floats | None:
    """None unless all are numbers. This is twice as quick as numpy's own conversion."""
    if isinstance(column, np.ndarray):
        return column
    try:
        return np.frombuffer(array("d", column))
    except TypeError:
        return None


def _arrays(values: list[Any] | Floats) -> Iterator[Floats]:
    """(n, d) arrays of the consecutive values that have one width."""
    if not len(values):
        return
    if (numbers := as_floats(values)) is not None:
        yield numbers[:, None]
        return
    try:
        yield np.array(values, np.float64).reshape(len(values), -1)
    except ValueError:
        vectors = (value if type(value) is list else [value] for value in values)
        for _, run in groupby(vectors, len):
            yield np.array(list(run), np.float64)
