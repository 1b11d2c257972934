"""What was expected and observed in the rows of a change, with their cycle put back."""

import math
from typing import NamedTuple

import numpy as np

from streamreg.live._views import Item
from streamreg.live.cycles.state import KEPT, LONGEST_NOISE
from streamreg.live.state.bank import Bank
from streamreg.live.telling.figures import Column


class Reading(NamedTuple):
    expected: float
    observed: float
    gain: float  # how many of the stream's units one of the filter's stands for


def _with_cycle(cycle: Item, at: int, start: int, end: int, held: int, shift: float) -> Reading:
    """From those of the positions `start` to `end` that are still kept, or else the oldest."""
    first = max(start, held - KEPT)
    places = np.arange(first, max(end, first + 1)) % KEPT
    places = places[~np.isnan(cycle["kept"][at, places])]
    if not len(places):
        return Reading(math.nan, math.nan, 1.0)
    observed = float(np.median(cycle["kept"][at, places]))
    scale = float(np.median(np.abs(cycle["kept_scales"][at, places])))
    reach = LONGEST_NOISE * float(cycle["trackers"]["spread"][at])
    gain = 1.0 + (scale - 1.0) * (reach / abs(shift) if abs(shift) > reach else 1.0)
    if start > max(held - KEPT, 0) and cycle["kept_scales"][at, (start - 1) % KEPT] < 0.0:
        return Reading(float(cycle["kept"][at, (start - 1) % KEPT]), observed, gain)
    return Reading(observed - gain * shift, observed, gain)


def read(bank: Bank, row: int, columns: list[Column]) -> list[Reading]:
    """By column, for the change that the kernel has reported."""
    record = bank.record(row)
    found = [Reading(each.typical - each.shift, each.typical, 1.0) for each in columns]
    if (cycle := bank.cycles.of(record)) is not None:
        for at in np.flatnonzero(cycle["profiles"]["unit"]).tolist():
            start, end = bank.work["reported"][["start", "end"]][at].item()
            own = _with_cycle(
                cycle, at, start, end, int(record["window"]["held"]), columns[at].shift
            )
            found[at] = found[at] if math.isnan(own.observed) else own
    return found
