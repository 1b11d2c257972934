"""A coarse record of a stream's past, and the cheap look at it that makes a period suspect.

When the sketch is full its cells are merged in pairs, so it sees ever longer periods. After the
longest it begins again, for a cycle that has come since.
"""

import math

from streamreg._types import Floats
from streamreg.live._native import inline, inner
from streamreg.live.cycles import clock, variogram
from streamreg.live.cycles.state import CALENDAR_TURNS, DAY, FREE_TURNS, HOUR, SKETCH, WEEK, Tally
from streamreg.live.filter.state import Stream, Work
from streamreg.live.filter.window import place

_FIRST_LOOK = 48
_LONGEST_WAIT = 2048
"""Looks come each time the sketch has aged by a quarter, or after this many rows."""
_MOST_REFUSALS = 5
"""Each suspicion that comes to nothing doubles that wait, so many times."""
_WIDEST_ROWS, _WIDEST_STEPS = 64.0, 8.0
"""The widest cell without times; and with them, if that many steps are longer than an hour."""
_COLUMNS_A_LOOK = 8
_LARGEST = 1e30


@inner
def _begin(stream: Stream, time: float, work: Work) -> None:
    search = stream.search
    search.timed = not math.isnan(time)
    if search.timed:
        clock.find_step(search, time + search.shift, work.sample)
    else:
        search.step, search.start = 1.0, search.rows - 1.0
    search.width, search.cell, search.strays = search.step, 0, 0
    search.born, search.look_at = search.rows, search.rows + _FIRST_LOOK
    for column in range(stream.rules.columns):
        tally = stream.tallies[column]
        tally.centre, tally.unit, tally.total, tally.count = math.nan, 0.0, 0.0, 0.0


@inner
def _merge(stream: Stream) -> None:
    search = stream.search
    for column in range(stream.rules.columns):
        cells = stream.sketch[column]
        for at in range(SKETCH // 2):
            first, second = cells[2 * at], cells[2 * at + 1]
            both = first if math.isnan(second) else 0.5 * (first + second)
            cells[at] = second if math.isnan(first) else both
    search.width, search.cell = 2.0 * search.width, SKETCH // 2


@inline
def _close(stream: Stream) -> None:
    search = stream.search
    for column in range(stream.rules.columns):
        tally = stream.tallies[column]
        mean = tally.total / tally.count
        tally.unit = tally.unit or (abs(mean) if abs(mean) < math.inf else 0.0)
        mean = mean / tally.unit if mean else 0.0
        stream.sketch[column, search.cell] = mean if abs(mean) < _LARGEST else math.nan
        tally.total = tally.count = 0.0
    search.cell += 1


@inner
def _move_on(stream: Stream, elapsed: float) -> bool:
    """Close cells up to the one for this row. False if the sketch must begin again."""
    search = stream.search
    widest = max(HOUR, _WIDEST_STEPS * search.step) if search.timed else _WIDEST_ROWS
    while elapsed >= (search.cell + 1) * search.width:
        _close(stream)
        if search.cell == SKETCH:
            if search.width >= widest:
                return False
            _merge(stream)
    return bool(elapsed >= (search.cell - SKETCH // 4) * search.width)


@inner
def _look(stream: Stream, shortest: float, work: Work) -> bool:
    """Whether a period longer than `shortest` rows is suspect in any column."""
    search, columns = stream.search, stream.rules.columns
    wait = _LONGEST_WAIT << min(search.refusals, _MOST_REFUSALS)
    search.look_at = search.rows + min((search.rows - search.born) // 4 + 1, wait)
    count, calendar = search.cell, 0.0
    for period in (HOUR, DAY, WEEK):
        if search.timed and CALENDAR_TURNS * period <= count * search.width:
            calendar = period / search.width
    rows = min(stream.window.held, stream.rules.window, SKETCH)
    for _ in range(min(columns, _COLUMNS_A_LOOK)):
        search.column = column = (search.column + 1) % columns
        for at in range(count):
            work.cells[at] = stream.sketch[column, at]
        search.suspect = variogram.period(count, int(count / FREE_TURNS), calendar, work)
        if search.suspect * search.width > shortest * search.step:
            return True
        if shortest == 0.0 and search.width > 2.0 * search.step:
            for at in range(rows):
                work.cells[at] = stream.values[
                    column, place(stream, stream.window.held - rows + at)
                ]
            search.suspect = -variogram.period(rows, int(rows / FREE_TURNS), 0.0, work)
            if search.suspect:
                return True
    search.suspect = 0.0
    return False


@inline
def _without_spike(tally: Tally, value: float, is_wide: bool) -> float:
    """In a wide cell, the median of the latest three values. A lone row never raises an alert, so
    one that comes each day needs no cycle."""
    latest = tally.values
    if math.isnan(tally.centre):
        tally.centre = latest[0] = latest[1] = value
    middle = max(min(latest[0], latest[1]), min(max(latest[0], latest[1]), value))
    latest[0], latest[1] = latest[1], value
    return middle if is_wide else value


@inline
def note(stream: Stream, row: Floats, time: float, shortest: float, work: Work) -> bool:
    """Add a row as it came. Returns whether a period has become suspect."""
    search = stream.search
    if search.step == 0.0:
        _begin(stream, time, work)
        if search.step == 0.0:
            return False
    elapsed = clock.read(search, search.timed) - search.start + 0.5 * search.step
    ahead = elapsed - search.cell * search.width
    if not 0.0 <= ahead < search.width:
        if clock.is_stray(search, not 0.0 <= ahead < (SKETCH // 16) * search.width):
            return False
        if not _move_on(stream, elapsed):
            search.step = 0.0
        if ahead < 0.0 or search.step == 0.0:
            return False
    search.strays = 0
    for column in range(len(row)):
        tally, value = stream.tallies[column], row[column]
        if math.isfinite(value):
            value = _without_spike(tally, value, search.width > 2.0 * search.step)
            tally.total, tally.count = tally.total + (value - tally.centre), tally.count + 1.0
    return search.rows >= search.look_at and search.swap_at == 0 and _look(stream, shortest, work)
