"""The ring of cells that a cycle is fitted to, at two bytes each."""

import math

import numpy as np

from streamreg._elementary import log
from streamreg._types import Floats, Ints
from streamreg.live._native import inner
from streamreg.live._views import Item
from streamreg.live.cycles import clock
from streamreg.live.cycles.state import CODES, HISTORY, MISSING, CycleState

_FAR = 64
"""A row this many cells ahead of the last may have a wrong time."""
_LARGEST_CODE = -MISSING - 1.0


@inner
def _close(cycle: CycleState, column: int) -> int:
    tally, profile = cycle.tallies[column], cycle.profiles[column]
    if tally.count == 0.0:
        return MISSING
    away = tally.total / tally.count
    tally.total = tally.count = 0.0
    profile.code_unit = profile.code_unit or abs(away)
    size = min(abs(away) / profile.code_unit, 1e9) if away else 0.0
    code = min(np.rint(CODES * log(size + math.sqrt(size * size + 1.0))), _LARGEST_CODE)
    return int(code if away > 0.0 else -code)


@inner
def _centre(cycle: CycleState, column: int, value: float) -> None:
    """Measure cells from the median of the first three values, since one may be an outlier."""
    tally, first = cycle.tallies[column], cycle.tallies[column].values
    if tally.total < 2.0:
        first[int(tally.total)], tally.total = value, tally.total + 1.0
    else:
        low, high = min(first[0], first[1]), max(first[0], first[1])
        tally.centre, tally.total = max(low, min(high, value)), 0.0
        nearest = min(max(high, value) - tally.centre, tally.centre - min(low, value))
        cycle.profiles[column].code_unit = nearest


@inner
def note(cycle: CycleState, row: Floats, now: float) -> None:
    """Add a row as it came."""
    beat = cycle.beat
    at = np.floor((now - beat.start) / beat.width + 0.5)
    is_far = not -max(beat.period / beat.width, _FAR) < at - beat.cell < _FAR
    if clock.is_stray(beat, is_far) or not abs(at) < clock.FARTHEST:
        return
    cell = int(at)
    if cell > beat.cell or is_far:
        low, high = min(cell, beat.cell + 1), max(cell, beat.cell + 1)
        for column in range(len(row)):
            cycle.history[column, beat.cell % HISTORY] = _close(cycle, column)
            for skipped in range(low, min(high, low + HISTORY)):
                cycle.history[column, skipped % HISTORY] = MISSING
        back = max(beat.cell - cell, 0)
        beat.cell, beat.due, beat.first = cell, beat.due - back, min(beat.first, cell)
    for column in range(len(row) if cell == beat.cell else 0):
        tally, value = cycle.tallies[column], row[column]
        if abs(value) < 1e150 and math.isnan(tally.centre):
            _centre(cycle, column, value)
        if abs(value - tally.centre) < 1e150:
            tally.total, tally.count = tally.total + (value - tally.centre), tally.count + 1.0


def _places(cycle: Item) -> Ints:
    places: Ints = np.arange(cycle["beat"]["cell"] - HISTORY + 1, cycle["beat"]["cell"]) % HISTORY
    return places


def read(cycle: Item) -> Floats:
    """The closed cells by column, oldest first, as distances from the tallies' centres."""
    codes = cycle["history"][:, _places(cycle)]
    cells = np.sinh(codes / CODES) * cycle["profiles"]["code_unit"][:, None]
    return np.where(codes == MISSING, np.nan, cells)


def write(cycle: Item, column: int, cells: Floats, unit: float) -> None:
    """The reverse of `read`, for one column and in a new unit."""
    codes = np.rint(CODES * np.arcsinh(cells / (unit or 1.0))).clip(-_LARGEST_CODE, _LARGEST_CODE)
    cycle["history"][column, _places(cycle)] = np.where(np.isnan(cells), MISSING, codes)
    cycle["profiles"]["code_unit"][column] = unit
