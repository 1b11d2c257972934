"""What the history cannot show where a cell holds many rows, learnt from row to row instead: the
shape within the cells, and how far apart the rows are."""

import numpy as np

from streamreg._types import Floats
from streamreg.live._native import inner
from streamreg.live._views import Item
from streamreg.live.cycles import folding, tracking
from streamreg.live.cycles.state import WIDE, CycleState

_TURNS = 5.0
"""Both are means over so many turns."""
_SLOW_ROWS = 30.0
"""The shape is what a mean of this many rows does not follow."""
_QUICK_CELLS = 6
_LARGEST_RISE = 4.0
_LEAST_GAIN = 0.25


@inner
def wiggle(cycle: CycleState, column: int, turn: float, height: float) -> float:
    """The part of the profile's `height` that a triangular mean of the cells around it lacks."""
    place, total = (turn % 1.0) * cycle.beat.phases, 0.0
    for at in range(int(place) + 1 - _QUICK_CELLS, int(place) + 1 + _QUICK_CELLS):
        total += cycle.tables[column, at % cycle.beat.phases] * (_QUICK_CELLS - abs(at - place))
    return float(height - cycle.profiles[column].unit * total / _QUICK_CELLS**2)


@inner
def shape(cycle: CycleState, column: int, fine: int, wiggle: float) -> float:
    """What a fine phase adds to the profile.

    A quick pattern comes and goes, as a poller's does. So the fine shape and the profile's own
    `wiggle` count only as far as they have predicted the latest rows.
    """
    tracker = cycle.trackers[column]
    trust = max(min(tracker.detail_product / (tracker.detail_square + 1.0), 1.5), 0.0)
    known = cycle.profiles[column].unit * cycle.tables[column, 2 * WIDE + fine]
    return float(trust * (known + wiggle) - wiggle)


@inner
def _average(cycle: CycleState, column: int, at: int, seen: float, share: float) -> None:
    mean = cycle.tables[column, at] + share * (seen - cycle.tables[column, at])
    cycle.tables[column, at] = max(min(np.rint(mean), 32767.0), -32767.0)


@inner
def learn(
    cycle: CycleState, column: int, fine: int, deviation: float, used: float, wiggle: float
) -> None:
    """From a row that missed by `deviation`, with `used` for its shape."""
    tracker, beat, unit = cycle.trackers[column], cycle.beat, cycle.profiles[column].unit
    gain, noise = cycle.courses[column][tracker.now].gain, tracker.scale * tracker.spread
    if gain < _LEAST_GAIN:
        return
    rows = min(tracker.detail_rows, _TURNS * beat.turn_rows)
    reach = tracking.LARGEST_SCORE * noise
    quick = max(min(deviation - tracker.slow, reach), -reach)
    tracker.slow += quick / _SLOW_ROWS
    seen, known = (quick / gain + used) / unit, float(cycle.tables[column, 2 * WIDE + fine])
    fade = 1.0 - 1.0 / (4.0 * _SLOW_ROWS)
    due = known + wiggle / unit
    tracker.detail_product = fade * tracker.detail_product + (seen + wiggle / unit) * due
    tracker.detail_square = fade * tracker.detail_square + due * due
    _average(cycle, column, 2 * WIDE + fine, seen, 1.0 / (rows // beat.details + 1.0))

    band = WIDE + fine * WIDE // beat.details
    usual = max(cycle.tables[column, band], noise / unit / _LARGEST_RISE)
    apart = min(abs(deviation - tracker.deviation) / unit, _LARGEST_RISE * usual)
    turns = rows // beat.turn_rows + 0.5
    share = min(WIDE / (turns * beat.turn_rows), 1.0) if cycle.tables[column, band] else 1.0
    _average(cycle, column, band, apart, share)
    tracker.deviation, tracker.detail_rows = deviation, tracker.detail_rows + 1.0


def roughness(cycle: Item, column: int, onto: folding.Fold) -> tuple[Floats, float] | None:
    """The mean distance between rows at the phases of a fold, and how many rows each is of."""
    beat, rows = cycle["beat"], cycle["trackers"]["detail_rows"][column]
    if not beat["details"] or rows < 0.9 * beat["turn_rows"]:
        return None
    sizes = cycle["tables"][column, WIDE : 2 * WIDE] * cycle["profiles"]["unit"][column]
    origin = beat["start"] - 0.5 * beat["width"] + 0.5 * beat["period"] / WIDE
    samples = min(rows, _TURNS * beat["turn_rows"]) / max(onto.phases, WIDE)
    return folding.resample(sizes, beat["period"], origin, onto), samples
