"""Batches of parsed rows, and putting them in time order."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, count
from typing import NamedTuple

import numpy as np

from streamreg._types import Floats, Ints
from streamreg_connectors.files.options import RowOrder
from streamreg_connectors.files.table import BLOCK_ROWS, Note, counted
from streamreg_connectors.files.times import Times, to_seconds

_HOUR, _DAY = 3600, 86_400


class ParsedRows(NamedTuple):
    """Parsed rows. Each field has one entry a row, or is None if the file has no such column."""

    lines: Ints
    values: Floats
    times: Times | None
    keys: Ints | None
    """Positions in the reader's list of keys."""
    exog: Floats | None
    transition_exog: Floats | None
    offsets: Floats | None
    """Seconds that the clock which each time was written in is ahead of UTC."""

    def take(self, rows: Ints | slice) -> "ParsedRows":
        return ParsedRows._make(None if field is None else field[rows] for field in self)


def join(batches: Iterable[ParsedRows]) -> ParsedRows:
    fields = zip(*batches, strict=True)
    return ParsedRows._make(None if parts[0] is None else np.concatenate(parts) for parts in fields)


class KeyCodes:
    """Numbers the keys in order of first appearance."""

    def __init__(self) -> None:
        self._codes: defaultdict[str, int] = defaultdict(count().__next__)
        self.keys: list[str] = []

    def encode(self, keys: Sequence[str]) -> Ints:
        self.keys += [key for key in dict.fromkeys(keys) if key not in self._codes]
        return np.fromiter(map(self._codes.__getitem__, keys), np.int64, len(keys))


class _Steps:
    """Follows how each key's time moves from row to row, across batches."""

    def __init__(self) -> None:
        self._latest = np.full(1, np.nan)

    def __call__(self, batch: ParsedRows) -> Floats:
        """Seconds since the same key's row before; NaN if unknown or if the clocks went back."""
        assert batch.times is not None
        seconds = to_seconds(batch.times)
        keys = np.zeros(len(seconds), np.int64) if batch.keys is None else batch.keys
        if (short := keys.max() + 1 - len(self._latest)) > 0:
            self._latest = np.append(self._latest, np.full(short, np.nan))
        timed = np.flatnonzero(~np.isnan(seconds))
        rows = timed[np.argsort(keys[timed], kind="stable")]
        key, second = keys[rows], seconds[rows]
        before = np.where(np.diff(key, prepend=-1) != 0, self._latest[key], np.roll(second, 1))
        last = np.diff(key, append=-1) != 0
        self._latest[key[last]] = second[last]
        steps = np.full(len(seconds), np.nan)
        steps[rows] = second - before
        if batch.times.dtype.kind == "M":
            # Summer time ends early on a Sunday, and an hour of local times then comes twice.
            back = np.flatnonzero((steps < 0) & (steps > -_HOUR))
            since_sunday = (seconds[back] - 3 * _DAY) % (7 * _DAY)
            steps[back[(since_sunday < 4 * _HOUR) & (since_sunday % _HOUR < -steps[back])]] = np.nan
        return steps


def in_time_order(
    batches: Iterator[ParsedRows], order: RowOrder, unit: str, note: Note
) -> Iterator[ParsedRows]:
    """Pass `batches` on if the first is in order. Otherwise read them all, and sort them."""
    first = next(batches)
    batches = chain([first], batches)
    if first.times is None or order == "file":
        return batches
    if order == "time" or (_Steps()(first) < 0).any():
        return _sorted(join(batches), unit, note)
    return _watched(batches, unit, note)


def _sorted(rows: ParsedRows, unit: str, note: Note) -> Iterator[ParsedRows]:
    steps = _Steps()(rows)
    if (steps < 0).sum() > (steps > 0).sum():
        note("rows are newest first: read from the last to the first")
        rows = rows.take(slice(None, None, -1))
        steps = _Steps()(rows)
    if (steps < 0).any():
        line = rows.lines[np.argmax(steps < 0)]
        note(f"{unit} {line:,} is out of order: rows sorted by time (--order file keeps them)")
        assert rows.times is not None
        seconds = to_seconds(rows.times)
        # A row without a time stays behind the row before it.
        timed = np.maximum.accumulate(np.where(np.isnan(seconds), 0, np.arange(len(seconds))))
        rows = rows.take(np.argsort(np.nan_to_num(seconds[timed], nan=-np.inf), kind="stable"))
    starts = range(0, len(rows.lines), BLOCK_ROWS)
    yield from _watched((rows.take(slice(at, at + BLOCK_ROWS)) for at in starts), unit, note)


def _watched(batches: Iterator[ParsedRows], unit: str, note: Note) -> Iterator[ParsedRows]:
    """Pass batches on as they come, and tell of times that go back or repeat."""
    follow, late, repeated, first_repeat = _Steps(), 0, 0, 0
    for batch in batches:
        steps = follow(batch)
        if not late and (steps < 0).any():
            note(
                f"{unit} {batch.lines[np.argmax(steps < 0)]:,} goes back in time, and is read "
                "where it stands (--order time sorts the rows; --key tells streams apart)"
            )
        if not repeated:
            first_repeat = batch.lines[np.argmax(steps == 0)]
        late += int((steps < 0).sum())
        repeated += int((steps == 0).sum())
        yield batch
    if late > 1:
        note(f"{late:,} rows in all go back in time")
    if repeated:
        note(
            f"a time is repeated on {counted(repeated, 'row')}, from {unit} {first_repeat:,}; "
            "all are read (--key tells streams apart)"
        )
