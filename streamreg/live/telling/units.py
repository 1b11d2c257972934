"""What was expected and observed in the rows of a change, with their cycle put back."""

import math
from typing import NamedTuple

import numpy as np

from streamreg.live._views import Item
from streamreg.live.cycles import courses, history
from streamreg.live.cycles.state import KEPT, LONGEST_NOISE
from streamreg.live.state.bank import Bank
from streamreg.live.telling.figures import ColumnChange

_SLACK = 16
"""Rows by which the filter and the cycle may differ on when a change began."""
_LEAST_GAIN = 0.25


class InUnits(NamedTuple):
    expected: float
    observed: float
    gain: float  # how many of the stream's units one of the filter's stands for


def _by_the_courses(cycle: Item, at: int, observed: float, age: int) -> tuple[float, float]:
    """What a jump in the latest `age` rows is worth at this value, and what it was in the output.

    They part as the cycle moves on, if its gain has changed too.
    """
    tracker = cycle["trackers"][at]
    now, before = cycle["courses"][at, [tracker["now"], 1 - tracker["now"]]]
    if not (before["weight"] > 0.0 and now["rows"] <= age + _SLACK and now["gain"] > _LEAST_GAIN):
        return 0.0, 0.0
    height = now["height"] + (observed - now["value"]) / now["gain"]
    was, became = (courses.level(each, tracker["spread"]) for each in (before, now))
    return observed - courses.predict(before, height), became - was


def _with_cycle(bank: Bank, record: Item, cycle: Item, at: int, shift: float) -> InUnits | None:
    """From those of the reported rows that are still kept, or else from the oldest that is."""
    start, end = bank.work["reported"][["start", "end"]][at].item()
    held, kept, scales = int(record["window"]["held"]), cycle["kept"][at], cycle["kept_scales"][at]
    first = max(start, held - KEPT)
    places = np.arange(first, max(end, first + 1)) % KEPT
    places = places[~np.isnan(kept[places])]
    if not len(places):
        return None
    observed, scale = float(np.median(kept[places])), float(np.median(np.abs(scales[places])))
    if bank.kind.guided:  # Its cycle has run ahead of these rows.
        return InUnits(observed - shift, observed, 1.0)
    reach = LONGEST_NOISE * float(cycle["trackers"]["spread"][at])
    gain = 1.0 + (scale - 1.0) * (reach / abs(shift) if abs(shift) > reach else 1.0)
    stuck = float(kept[(start - 1) % KEPT]) if scales[(start - 1) % KEPT] < 0.0 else math.nan
    if start > max(held - KEPT, 0) and not math.isnan(stuck):
        return InUnits(stuck, observed, gain)
    moved, age = gain * shift, held - int(record["stay"]["start"])
    if age > _SLACK and abs(shift) > reach / LONGEST_NOISE:
        worth, shown = _by_the_courses(cycle, at, observed, age)
        moved = worth + gain * (shift - shown)
        gain = abs(moved / shift)
    # The end of a job that never came is no rise from below all that has ever been.
    cells = np.append(history.read(cycle)[at] + cycle["tallies"]["centre"][at], observed)
    expected = observed - moved
    nearest = min(max(expected, float(np.nanmin(cells))), float(np.nanmax(cells)))
    return InUnits(nearest if abs(nearest - expected) > reach else expected, observed, gain)


def read(bank: Bank, row: int, columns: list[ColumnChange]) -> list[InUnits]:
    """By column, for the change that the kernel has reported."""
    record = bank.record(row)
    found = [InUnits(each.typical - each.shift, each.typical, 1.0) for each in columns]
    if (cycle := bank.cycles.of(record)) is not None:
        for at in np.flatnonzero(cycle["profiles"]["unit"]).tolist():
            found[at] = _with_cycle(bank, record, cycle, at, columns[at].shift) or found[at]
    return found
