"""From a column's estimate to what the kernels read: its table, its marks and its first course."""

import numpy as np

from streamreg._types import Floats
from streamreg.live._views import Item
from streamreg.live.cycles import profile, robust, sharpness, spread, state, tracking

_LARGEST_ENTRY = 16_000.0
_QUIET = 0.05
"""Below this relative spread a phase has next to no noise, as a closed shop's has."""
_ROUNDING = 1e-3
"""The share of the amplitude that the history's two bytes blur."""
_LASTING = 2.0
"""Noise whose long means vary this many times too much has a level that wanders."""
_BRIDGED = 0.03
"""A gap in the phases up to this share of a turn is bridged. A longer one is unknown."""


def _scale(found: profile.Estimate, curve: Floats, edges: sharpness.Edges) -> Floats:
    sizes = np.where(edges.mistimed, np.nan, np.abs(found.misses))
    scale = spread.by_height(sizes, curve, found.inflation)
    scale *= spread.by_phase(
        np.where(scale > _QUIET, sizes, np.nan) / (scale + 1e-9), found.inflation
    )
    return scale / (np.sum(scale**2) / np.sum(scale))  # type: ignore[no-any-return]


def write(cycle: Item, column: int, found: profile.Estimate, base: Floats | None = None) -> None:
    """`cycle` has its beat. The table is scaled to the latest turn's gain."""
    beat, own, tracker = cycle["beat"], cycle["profiles"][column], cycle["trackers"][column]
    curve, left = profile.smooth(found, base)
    amplitude = max(0.5 * float(np.ptp(curve)), found.deviation, 1e-200)
    grain = 2.0 * _ROUNDING * amplitude * (found.deviation < _ROUNDING * amplitude)
    day = len(curve) // beat["days"]
    edges = sharpness.find(curve, found.misses, max(found.deviation, grain), day)
    near_edge, reach = edges.near, edges.reach
    scale = np.ones(len(curve)) if grain else _scale(found, curve, edges)
    deviation = robust.bulk(np.where(scale > _QUIET, found.residuals, np.nan) / (scale + 1e-9))
    is_quiet = robust.around(scale, 1).max(axis=1) < _QUIET
    scale = np.maximum(scale, 0.5 * robust.around(scale, 1).max(axis=1))
    # The profile's own error, which the many rows of a wide cell make small.
    rows = beat["turn_rows"] / len(curve)
    scale *= np.sqrt(1.0 + left / np.maximum(found.votes * max(rows, 1.0), 1.0))
    marks = np.rint(state.EVEN + state.MARKS_PER_NAT * np.log(np.maximum(scale, _QUIET)))
    marks = np.where(is_quiet, state.STILL, marks.clip(max=state.EDGE - 1)) + state.EDGE * near_edge
    seen = robust.around(found.votes, int(_BRIDGED * len(curve) / 2)).any(axis=1)
    marks[(~seen & (base is None)) | (found.disputed > near_edge)] = state.UNKNOWN
    if len(marks) > state.MARKS:
        marks = np.maximum.reduceat(marks, np.arange(0, len(marks), 2))
    cycle["marks"][column, : len(marks)] = marks

    own["unit"] = max(float(np.abs(curve).max()), amplitude) / _LARGEST_ENTRY
    cycle["tables"][column, : len(curve)] = np.rint(curve / own["unit"])
    own["growth"], own["inflation"] = (
        found.growth,
        found.inflation * max(rows, 1.0) ** (found.inflation > _LASTING),
    )
    is_wandering = found.inflation > _LASTING or found.wander > 0.5 * deviation
    own["amplitude"], own["grain"] = amplitude, grain
    own["wander"] = max(found.wander, 0.25 * deviation) * is_wandering
    beat["reach"] = max(beat["reach"], reach)
    # Where the cells' noise is white, that of a row is larger by the root of their number.
    tracker["spread"] = deviation * (1.0 + (max(rows, 1.0) - 1.0) / found.inflation) ** 0.5
    tracker["spread"] = max(tracker["spread"], grain / tracking.WILD, 1e-9 * amplitude)
    tracker["spread_rows"], tracker["scale"] = min(found.votes.sum(), 24.0), 1.0
    tracker["last"] = tracker["off_since"] = np.nan
    course = cycle["courses"][column, 0]
    course["value"] = course["anchor"] = course["output"] = found.level
    course["gain"] = course["usual_gain"] = found.gains[-1, 0]
    course["count"] = course["weight"] = 8.0
    course["doubt"], course["scale"], course["rows"] = tracking.USUAL_DOUBT, 1.0, beat["turn_rows"]
