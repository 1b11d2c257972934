"""From a column's estimate to what the kernels read: its table, its marks and its first course."""

import numpy as np
from numpy.typing import NDArray

from streamreg._types import Floats
from streamreg.live._views import Item
from streamreg.live.cycles import leeway, profile, robust, sharpness, spread, state, tracking

LARGEST_ENTRY = 16_000.0
_COURSE_ROWS = 8.0
"""What a fitted level is worth: little, because the gain may have moved since."""
_QUIET = 0.05
"""Below this relative spread a phase has next to no noise, as a closed shop's has."""
_ROUNDING = 1e-3
"""The share of the amplitude that the history's two bytes blur."""
_BRIDGED = 0.03
"""A gap in the phases up to this share of a turn is bridged. A longer one is unknown."""


def _scale(sizes: Floats, curve: Floats, inflation: float) -> Floats:
    """The relative spread at each phase, from sizes by turn and phase. A usual phase has 1."""
    scale = spread.by_height(sizes, curve, inflation)
    scale *= spread.by_phase(np.where(scale > _QUIET, sizes, np.nan) / (scale + 1e-9), inflation)
    return scale / robust.weighted_median(scale, scale)


def _marks(scale: Floats, near_edge: NDArray[np.bool_], is_known: NDArray[np.bool_]) -> Floats:
    loudest = robust.around(scale, 1).max(axis=1)
    scale = np.maximum(scale, np.maximum(0.5 * loudest, _QUIET))
    marks = np.rint(state.EVEN + state.MARKS_PER_NAT * np.log(scale)).clip(max=state.EDGE - 1)
    marks = np.where(loudest < _QUIET, state.STILL, marks) + state.EDGE * near_edge
    marks = np.where(is_known, marks, state.UNKNOWN)
    if len(marks) > state.MARKS:
        return np.maximum.reduceat(marks, np.arange(0, len(marks), 2))
    return marks


def measure(own: Item, curve: Floats, deviation: float) -> float:
    """Give a column's profile its unit, its amplitude and its grain, which is returned."""
    amplitude = max(0.5 * float(np.ptp(curve)), deviation, state.FLAT)
    grain = 2.0 * _ROUNDING * amplitude * (deviation < _ROUNDING * amplitude)
    own["unit"] = max(float(np.abs(curve).max()), amplitude) / LARGEST_ENTRY
    own["amplitude"], own["grain"] = amplitude, grain
    return grain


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
    misses = np.where(edges.mistimed, np.nan, found.misses)
    # Cells from the sketch are fewer and smoother than the rest, and may have an edge inside.
    counts = np.count_nonzero(~np.isnan(misses), axis=1)[:, None]
    misses = np.where((counts < 0.4 * counts.max()) | (edges.near & (rows > 1.5)), np.nan, misses)
    if grain:
        scale = np.ones(phases)
    elif rough is not None:
        sizes = np.where(edges.near | (found.votes == 0.0), np.nan, rough[0])
        scale = _scale(sizes[None], curve, 1.5 / rough[1])
    elif found.inflation > leeway.LASTING:
        scale = _scale(spread.steps(misses), curve, 1.5)
    else:
        scale = _scale(abs(misses), curve, 1.0)
    scores = np.where(scale > _QUIET, found.residuals, np.nan) / (scale + 1e-9)
    deviation = robust.bulk(scores)
    # The profile's own error, which the many rows of a wide cell make small.
    scale *= np.sqrt(1.0 + left * (not grain) / np.maximum(found.votes * rows, 1.0))
    is_seen = robust.around(found.votes, int(_BRIDGED * phases / 2)).any(axis=1)
    marks = _marks(
        scale, edges.near, (is_seen | (base is not None)) & (found.disputed <= edges.near)
    )
    cycle["marks"][column, : len(marks)] = marks
    beat["reach"] = max(beat["reach"], edges.reach)

    cycle["tables"][column, :phases] = np.rint(curve / own["unit"])
    own["growth"] = found.growth
    leeway.write(own, found, scores, rows)
    # Where the cells' noise is white, that of a row is larger by the root of their number.
    deviation *= (1.0 + (rows - 1.0) / found.inflation) ** 0.5
    begin_course(cycle, column, found.level, found.gains[-1, 0], deviation)
    tracker["spread_rows"] = min(found.votes.sum(), 24.0)
