"""From a column's estimate to what the kernels read: its table, its marks and its first course."""

import numpy as np

from streamreg._types import Floats
from streamreg.live._views import Item
from streamreg.live.cycles import profile, robust, spread, state, tracking

_LARGEST_ENTRY = 16_000.0
_QUIET = 0.05
"""Below this relative spread a phase has next to no noise, as a closed shop's has."""
_SLACK, _MOST_SLACK = 0.02, 0.06
"""The share of a day, or of any other turn, by which a sharp edge may be early or late: at least,
and however uneven its past has been."""
_SHARP, _STEEP = 6.0, 0.6
"""An edge is sharp if it is this many spreads high, and this share of all change around it."""
_ROUNDING = 1e-3
"""The share of the amplitude that the history's two bytes blur."""
_BRIDGED = 0.03
"""A gap in the phases up to this share of a turn is bridged. A longer one is unknown."""


def _sharp(curve: Floats, noise: Floats, slack: int) -> Floats:
    half = max(slack // 2, 1)
    near = np.ptp(robust.around(curve, half), axis=1)
    wide = np.ptp(robust.around(curve, 4 * half), axis=1)
    loudest = robust.around(noise, half).max(axis=1)
    return ((near > _SHARP * loudest) & (near > _STEEP * wide)).astype(float)


def _edges(found: profile.Estimate, curve: Floats, noise: Floats, day: int) -> tuple[Floats, int]:
    """Which phases are near a sharp edge, and how near that is."""
    slack = round(_SLACK * day)
    sharp = _sharp(curve, noise, slack) * (slack > 0)
    if not sharp.any():
        return sharp, 0
    widest = round(_MOST_SLACK * day)
    missed = (np.abs(found.misses) > _SHARP * noise) & robust.around(sharp, widest).any(axis=1)
    runs = np.count_nonzero(sharp > np.roll(sharp, 1))
    uneven = robust.quantile(missed.sum(axis=1) / max(runs, 1), 0.7)
    reach = min(max(slack, round(2.5 * uneven)), widest)
    return robust.around(sharp, reach - slack // 4).max(axis=1), reach


def _scale(found: profile.Estimate, curve: Floats, near_edge: Floats) -> Floats:
    sizes = np.abs(np.where(near_edge > 0.0, found.residuals, found.misses))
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
    noise = np.maximum(found.deviation * np.maximum(found.scale, state.LEAST_SCALE), grain)
    near_edge, reach = _edges(found, curve, noise, len(curve) // beat["days"])
    scale = np.ones(len(curve)) if grain else _scale(found, curve, near_edge)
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
        found.inflation * max(rows, 1.0) ** (found.inflation > 2.0),
    )
    own["amplitude"], own["grain"] = amplitude, grain
    own["wander"] = found.wander * (found.wander > 0.25 * deviation)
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
