"""Read records that are like earlier ones, with no Python code run for each.

It knows no format's rules for keys. It learns what the full readers made of a record, and gives the
same streams to each later one that fits the same stencil with the same names. So what it has
learned changes only how long a record takes.
"""

import math
from itertools import compress, repeat

import numpy as np

from streamreg._types import Floats, Ints
from streamreg.live.intake.batch import places_of
from streamreg_connectors.feeds.points import RefusedError
from streamreg_connectors.feeds.settings import Format, MessageSettings
from streamreg_connectors.feeds.stencils import DATE, Stencil, stencil_of
from streamreg_connectors.feeds.times import LAST_TIME, all_in_seconds, read_time
from streamreg_connectors.processing.packed import Blobs, Packed
from streamreg_connectors.processing.records import Refusal
from streamreg_connectors.processing.rows import NOTHING, Columns
from streamreg_connectors.processing.scanning import MOST_STENCILS, Scanner

RECORDS_A_TRY = 200
"""A stencil costs as much as dozens of records, so one is tried for this many that fit none."""
MOST_BYTES = 32 << 20
"""About how much it remembers of names and keys."""
_BYTES_A_KEY = 150
_TRIES_AT_ONCE = 8
_STALE_RECORDS = 1 << 20
"""With no room for more stencils or keys, it starts afresh after this many unknown records."""


def load_scanner() -> None:
    """Compile or load the kernel now, and not while records wait."""
    stencil = stencil_of(b"1", None, 1, MessageSettings())
    assert stencil is not None
    Scanner([stencil], 1).scan(Packed.of([b"1"]), [None])


class Familiar:
    def __init__(self, settings: MessageSettings) -> None:
        self._settings = settings
        self._chance = np.random.default_rng(0)
        """Picks the records to make stencils of. A fixed step could fall in with a feed's order."""
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._stencils: list[Stencil] = []
        self._scanner: Scanner | None = None
        self._widths, self._is_dated = np.empty(0, np.int64), np.empty(0, np.bool_)
        self._formats = np.empty(0, object)
        """These three have an entry for each stencil."""
        self._places: dict[bytes, int] = {}
        """By a record's names, where its streams begin in `_keys` and `_kinds`."""
        self._keys, self._kinds = np.empty(0, object), np.empty(0)
        self._unfitted = self._tries = self._missed = self._bytes = 0

    def read(self, values: Packed, keys: Blobs, formats: dict[int, Format]) -> Columns:
        """The rows of those that it knows. Each that is not plain JSON is added to `formats`."""
        if self._scanner is None:
            return NOTHING
        rows, stencils, names, numbers, dates = self._scanner.scan(values, keys)
        widths = self._widths[stencils]
        at_time = np.cumsum(widths + 1) - widths - 1
        times = all_in_seconds(numbers[at_time], self._settings.time_unit)
        zones = np.zeros(len(rows))
        if dates:
            is_dated = self._is_dated[stencils]
            times[is_dated], zones[is_dated] = self._read_dates(dates).T
        try:
            places = places_of(names, self._places)
        except KeyError:
            places = np.fromiter(map(self._places.get, names, repeat(-1)), np.int64, len(names))
        known = np.flatnonzero((places >= 0) & ~(np.abs(times) > LAST_TIME))
        if self._formats.any():
            others = known[self._formats.astype(np.bool_)[stencils[known]]]
            named = self._formats[stencils[others]].tolist()
            formats.update(zip(rows[others].tolist(), named, strict=True))
        each, field = _spread(known, widths[known])
        streams, readings = places[each] + field, None
        if (kinds := self._kinds[streams]).any():
            readings = np.column_stack([kinds, np.full((len(kinds), 2), np.nan)])
        found = numbers[at_time[each] + 1 + field]
        return Columns(
            rows[each], self._keys[streams].tolist(), found, times[each], zones[each], readings
        )

    def _read_dates(self, dates: list[bytes]) -> Floats:
        """Each one's time, or infinity, and its zone."""
        distinct = {date: place for place, date in enumerate(dict.fromkeys(dates))}
        table = np.array(list(map(self._read_date, distinct)))
        return table[places_of(dates, distinct)]

    def _read_date(self, date: bytes) -> tuple[float, float]:
        try:
            return read_time(date.decode(), self._settings.time_unit, "")
        except (RefusedError, UnicodeDecodeError):
            return math.inf, 0.0

    def learn(
        self,
        values: list[bytes | None],
        keys: list[bytes | None],
        columns: Columns,
        formats: dict[int, Format],
        refusals: dict[int, Refusal],
    ) -> None:
        """From what the full readers made of these records."""
        if self._bytes > MOST_BYTES or len(self._stencils) == MOST_STENCILS:
            self._missed += len(values)
        if self._missed > _STALE_RECORDS:
            self._start_afresh()
        if self._bytes > MOST_BYTES:
            return
        counts = np.bincount(columns.records, minlength=len(values))
        firsts = np.cumsum(counts) - counts
        counts[list(refusals)] = 0
        if self._scanner is not None:
            scanned = self._scanner.scan(Packed.of(values), keys)
            is_alike = counts[scanned.rows] == self._widths[scanned.stencils]
            is_alike &= self._formats[scanned.stencils] == [
                *map(formats.get, scanned.rows.tolist())
            ]
            pairs = zip(scanned.names, scanned.rows.tolist(), strict=True)
            self._add_streams(dict(compress(pairs, is_alike.tolist())), columns, firsts, counts)
            counts[scanned.rows] = 0
        unfitted = np.flatnonzero(counts)
        self._unfitted += len(unfitted)
        tries = self._unfitted // RECORDS_A_TRY - self._tries
        self._tries += tries
        for row in self._chance.choice(unfitted, min(tries, _TRIES_AT_ONCE)).tolist():
            shape = formats.get(row), int(counts[row]), self._settings
            self._add_stencil(stencil_of(values[row] or b"", *shape))

    def _add_stencil(self, stencil: Stencil | None) -> None:
        stencils = self._stencils
        if stencil is None or stencil in stencils or len(stencils) == MOST_STENCILS:
            return
        stencils.append(stencil)
        self._scanner = Scanner(stencils, self._settings.max_bytes)
        self._widths = np.append(self._widths, stencil.values)
        self._is_dated = np.append(self._is_dated, DATE in (hole.role for hole in stencil.holes))
        self._formats = np.array([each.format for each in stencils], object)

    def _add_streams(
        self, rows: dict[bytes, int], columns: Columns, firsts: Ints, counts: Ints
    ) -> None:
        """`rows` has a record for each name, whose `counts` rows in `columns` begin at `firsts`."""
        if not (new := {name: row for name, row in rows.items() if name not in self._places}):
            return
        records = np.array(list(new.values()))
        widths = counts[records]
        starts = len(self._keys) + np.cumsum(widths) - widths
        self._places.update(zip(new, starts.tolist(), strict=True))
        own = np.add(*_spread(firsts[records], widths))
        keys = list(map(columns.keys.__getitem__, own.tolist()))
        kinds = np.zeros(len(own)) if columns.readings is None else columns.readings[own, 0]
        self._keys = np.concatenate([self._keys, np.array(keys, object)])
        self._kinds = np.concatenate([self._kinds, kinds])
        self._bytes += sum(map(len, new)) + sum(map(len, keys)) + _BYTES_A_KEY * len(keys)


def _spread(items: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Each item so many times, and which time it is."""
    spread = np.repeat(items, counts)
    return spread, np.arange(len(spread)) - np.repeat(np.cumsum(counts) - counts, counts)
