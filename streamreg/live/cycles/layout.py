"""Setting a cycle's state up: how wide its cells are, and how many phases it has."""

import math

import numpy as np

from streamreg._types import Floats
from streamreg.live._views import Item
from streamreg.live.cycles import folding, history, robust
from streamreg.live.cycles.state import DAY, DETAIL, HISTORY, MISSING, PHASES, WEEK, WIDE

_MOST_CELLS = HISTORY // 7
"""In a turn that has a cell for each row."""


def _cells_in_turn(period: float, timed: bool, rows: float) -> float:
    """A day has no more than a seventh of the phases, so that it can become a week."""
    is_day = period == DAY if timed else rows % 24.0 == 0.0 and rows <= DETAIL
    is_week = period == WEEK if timed else rows % (7 * 24.0) == 0.0
    most = PHASES // 7 if is_day else PHASES if is_week else _MOST_CELLS
    if rows <= most:
        return max(rows, 2.0)
    most = most if is_week else WIDE
    counts = np.arange(most, most // 2, -1)
    even = counts[(rows % counts == 0) & (counts % (7 if is_week else 1) == 0)]
    return float(even[0] if len(even) else most)


def begin(cycle: Item, period: float, timed: bool, step: float, last: float, width: float) -> None:
    """A cycle with no profile, whose history goes on from a cell of this width at `last`."""
    beat, rows = cycle["beat"], period / step
    rows = max(float(round(rows)), 1.0) if timed and period % 3600.0 == 0.0 else rows
    beat["period"], beat["timed"], beat["days"], beat["turn_rows"] = period, timed, 1, rows
    beat["width"] = period / _cells_in_turn(period, timed, rows)
    beat["start"] = last + 0.5 * (width + beat["width"])
    cycle["history"], cycle["tallies"]["centre"] = MISSING, math.nan


def seed(cycle: Item, cells: folding.Cells, centres: Floats) -> None:
    """Start the history from other cells. A wider one stands for the cell at its middle."""
    beat, count = cycle["beat"], cells.values.shape[1]
    middles = cells.last - beat["start"] - cells.width * np.arange(count - 1, -1, -1)
    places = HISTORY - 1 + np.floor(middles / beat["width"] + 0.5 + 1e-6).astype(np.int64)
    places = places.clip(max=HISTORY - 2)
    for column, values in enumerate(cells.values):
        kept = (places >= 0) & ~np.isnan(values)
        if kept.any():
            middle = robust.quantile(values[-count // 4 :], 0.5)
            rows = np.bincount(places[kept], minlength=HISTORY - 1)
            totals = np.bincount(places[kept], values[kept] - middle, HISTORY - 1)
            seeded = np.where(rows > 0, totals / np.maximum(rows, 1), np.nan)
            history.write(cycle, column, seeded, robust.bulk(seeded) or np.nanmax(np.abs(seeded)))
            cycle["tallies"]["centre"][column] = centres[column] + middle
    beat["first"] = -HISTORY


def begin_profile(cycle: Item, fold: folding.Fold, days: int) -> None:
    """Clear all that a fit writes."""
    beat, units = cycle["beat"], cycle["profiles"]["code_unit"].copy()
    for part in ("profiles", "trackers", "courses", "tables", "marks"):
        cycle[part] = np.zeros((), cycle[part].dtype)
    cycle["profiles"]["code_unit"], cycle["trackers"]["scale"] = units, 1.0
    beat["turn_rows"] *= fold.period / beat["period"]
    beat["period"], beat["origin"], beat["phases"] = fold.period, fold.origin, fold.phases
    beat["days"], beat["reach"] = days, 0
    has_detail = fold.phases <= WIDE and beat["turn_rows"] >= 2.0 * fold.period / beat["width"]
    beat["details"] = min(round(beat["turn_rows"]), DETAIL) * has_detail


def curves(cycle: Item, onto: folding.Fold) -> list[Floats | None]:
    """Each column's profile times its gain, at the phases of a fold; None where it has none."""
    beat, found = cycle["beat"], []
    for column, unit in enumerate(cycle["profiles"]["unit"]):
        gain = cycle["courses"]["gain"][column, cycle["trackers"]["now"][column]]
        curve = gain * unit * cycle["tables"][column, : beat["phases"]]
        found.append(
            folding.resample(curve, beat["period"], beat["origin"], onto) if unit else None
        )
    return found
