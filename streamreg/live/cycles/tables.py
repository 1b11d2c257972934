"""From a column's estimate to what the kernels read: its table, its marks and its first course."""

import numpy as np

from streamreg._types import Floats
from streamreg.live._views import Item
from streamreg.live.cycles import profile, robust, sharpness, spread, state, tracking

LARGEST_ENTRY = 16_000.0
_COURSE_ROWS = 8.0
"""What a fitted level is worth: little, because the gain may have moved since."""
_QUIET = 0.05
"""Below this relative spread a phase has next to no noise, as a closed shop's has."""
_ROUNDING = 1e-3
"""The share of the amplitude that the history's two bytes blur."""
_STEADY, _LASTING = 1.5, 2.0
"""The level keeps still if long means vary less than so many times too much; and more, it may not."""
_VOTES_AT_FULL_TOLL = 2.0
"""A profile of n votes is off by 1/n of the noise's variance, which earns 1/2n nats a row."""
_SHORT, _LONG = 6, 48
"""The lengths of mean, in cells, that tell a wandering level from noise with a memory."""
_LOPSIDED, _ERROR_CELLS = 0.75, 16.0
"""Noise with a side this much sharper shows the profile's error, which lasts so many cells."""
_BRIDGED = 0.03
"""A gap in the phases up to this share of a turn is bridged. A longer one is unknown."""


def _scale(sizes: Floats, curve: Floats, inflation: float) -> Floats:
    """The relative spread at each phase, from sizes by turn and phase. A usual phase has 1."""
    scale = spread.by_height(sizes, curve, inflation)
    scale *= spread.by_phase(np.where(scale > _QUIET, sizes, np.nan) / (scale + 1e-9), inflation)
    return scale / robust.weighted_median(scale, scale)


def _steps(misses: Floats) -> Floats:
    """The distance of each cell from the one before it, which a wandering level hardly adds to."""
    steps, present = np.full(misses.size, np.nan), np.flatnonzero(~np.isnan(misses))
    steps[present[1:]] = np.abs(np.diff(misses.ravel()[present]))
    return steps.reshape(misses.shape)


def _marks(scale: Floats, near_edge: Floats, is_known: Floats) -> Floats:
    loudest = robust.around(scale, 1).max(axis=1)
    scale = np.maximum(scale, np.maximum(0.5 * loudest, _QUIET))
    marks = np.rint(state.EVEN + state.MARKS_PER_NAT * np.log(scale)).clip(max=state.EDGE - 1)
    marks = np.where(loudest < _QUIET, state.STILL, marks) + state.EDGE * near_edge
    marks = np.where(is_known, marks, state.UNKNOWN)
    if len(marks) > state.MARKS:
        return np.maximum.reduceat(marks, np.arange(0, len(marks), 2))
    return marks


def _moved(scores: Floats, length: int) -> float:
    """The variance of the difference between one mean of so many cells and the next."""
    return robust.bulk(np.diff(robust.mean(robust.in_rows(scores.ravel(), length), 1))) ** 2


def _sway(scores: Floats, rows: float) -> float:
    """The variance of a walk, in a row, that would move long means of the cells as they move.

    It is 0 if they settle down with their length, as those of any noise with a short memory do.
    """
    if scores.size < 8 * _LONG or _moved(scores, _LONG) <= _moved(scores, _SHORT):
        return 0.0
    moved = _moved(scores, _LONG)
    moved -= 0.5 * min(_moved(scores, _LONG // 2), moved)
    noise = 0.5 * robust.bulk(_steps(scores)) ** 2 * rows**0.5
    return min(max(moved / (0.5 * _LONG * rows) / (noise + robust.TINY), 1e-6), 1.0)


def measure(own: Item, curve: Floats, deviation: float) -> float:
    """Give a column's profile its unit, its amplitude and its grain, which is returned."""
    amplitude = max(0.5 * float(np.ptp(curve)), deviation, state.FLAT)
    grain = 2.0 * _ROUNDING * amplitude * (deviation < _ROUNDING * amplitude)
    own["unit"] = max(float(np.abs(curve).max()), amplitude) / LARGEST_ENTRY
    own["amplitude"], own["grain"] = amplitude, grain
    return grain


def doubt(votes: float) -> float:
    return _VOTES_AT_FULL_TOLL / max(votes, _VOTES_AT_FULL_TOLL)


def begin_course(cycle: Item, column: int, level: float, gain: float, deviation: float) -> None:
    own, tracker = cycle["profiles"][column], cycle["trackers"][column]
    tracker["spread"] = max(deviation, own["grain"] / tracking.WILD, 1e-9 * own["amplitude"])
    tracker["last"] = tracker["off_since"] = np.nan
    course = cycle["courses"][column, 0]
    course["value"] = course["anchor"] = course["output"] = level
    course["gain"] = course["usual_gain"] = gain
    course["count"] = course["weight"] = _COURSE_ROWS
    course["doubt"], course["rows"] = tracking.USUAL_DOUBT, cycle["beat"]["turn_rows"]
    course["scale"] = tracker["scale"] = 1.0


def write(
    cycle: Item,
    column: int,
    found: profile.Estimate,
    base: Floats | None,
    rough: tuple[Floats, float] | None,
) -> None:
    """`cycle` has its beat. `rough` is what `detail.roughness` knows."""
    beat, own, tracker = cycle["beat"], cycle["profiles"][column], cycle["trackers"][column]
    curve, left = profile.smooth(found, base)
    phases, grain = len(curve), measure(own, curve, found.deviation)
    rows = max(beat["turn_rows"] / phases, 1.0)
    edges = sharpness.find(curve, found.misses, max(found.deviation, grain), phases // beat["days"])
    misses, wanders = np.where(edges.mistimed, np.nan, found.misses), found.inflation > _LASTING
    # Cells from the sketch are fewer and smoother than the rest, and may have an edge inside.
    counts = np.count_nonzero(~np.isnan(misses), axis=1)[:, None]
    misses = np.where((counts < 0.4 * counts.max()) | (edges.near & (rows > 1.5)), np.nan, misses)
    if grain:
        scale = np.ones(phases)
    elif rough is not None:
        sizes = np.where(edges.near | (found.votes == 0.0), np.nan, rough[0])
        scale = _scale(sizes[None], curve, 1.5 / rough[1])
    else:
        scale = _scale(_steps(misses), curve, 1.5) if wanders else _scale(abs(misses), curve, 1.0)
    scores = np.where(scale > _QUIET, found.residuals, np.nan) / (scale + 1e-9)
    deviation = robust.bulk(scores)
    # The profile's own error, which the many rows of a wide cell make small.
    scale *= np.sqrt(1.0 + left * (not grain) / np.maximum(found.votes * rows, 1.0))
    is_seen = robust.around(found.votes, int(_BRIDGED * phases / 2)).any(axis=1) | (
        base is not None
    )
    marks = _marks(scale, edges.near, is_seen & (found.disputed <= edges.near))
    cycle["marks"][column, : len(marks)] = marks
    beat["reach"] = max(beat["reach"], edges.reach)

    cycle["tables"][column, :phases] = np.rint(curve / own["unit"])
    own["growth"], own["inflation"] = found.growth, found.inflation * rows**wanders
    # Skewed noise has a sharp side, where the same error of the profile shows more.
    sides = np.diff([robust.quantile(scores, share) for share in (0.1, 0.5, 0.9)])
    sharp = min(sides.min() / (1.28 * deviation + robust.TINY), 1.0)
    own["doubt"] = doubt(sharp**2 * found.votes.sum() / max(np.count_nonzero(found.votes), 1))
    if not grain and (wanders or found.wander > 0.5 * deviation):
        own["wander"] = max(found.wander, 0.25 * deviation)
        own["sway"] = _sway(scores, rows)
    if own["sway"]:
        own["doubt"] = 1.0
    elif found.inflation < _STEADY and not grain:
        own["sway"] = own["doubt"] / (_ERROR_CELLS**2 * rows) if sharp < _LOPSIDED else state.STEADY
    # Where the cells' noise is white, that of a row is larger by the root of their number.
    deviation *= (1.0 + (rows - 1.0) / found.inflation) ** 0.5
    begin_course(cycle, column, found.level, found.gains[-1, 0], deviation)
    tracker["spread_rows"] = min(found.votes.sum(), 24.0)
