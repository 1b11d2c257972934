"""The background job that decides whether a suspect period is a cycle. It works on copies alone."""

from typing import NamedTuple

import numpy as np

from streamreg._types import Floats
from streamreg.live._views import Item, Items
from streamreg.live.cycles import evidence, fitting, folding, layout, profile, robust
from streamreg.live.cycles.folding import Cells, Fit
from streamreg.live.cycles.state import CALENDAR_TURNS, DAY, FREE_TURNS, HOUR, WEEK

_SHORT_ROWS, _STANDS_OUT = 32.0, 1.5
"""The rows of a short turn, and the deviations by which a part of it must stand out."""
_LATE_TURNS = 6.0
"""A cycle that has not always been there is found from so many turns."""
_PROMISING = 0.9
_RESOLVED = 6.0
"""A longer cycle holds the present one too, if that spans this many of its phases."""
_WITHIN = np.linspace(-0.45, 0.45, 10)


class Suspect(NamedTuple):
    """A period that the cells of the sketch or of the window may have."""

    cells: Cells
    period: float
    column: int
    timed: bool
    step: float


def _is_flicker(found: profile.Estimate, rows: float) -> bool:
    """Whether a turn of so many rows is short, and no two rows running stand out from its noise.

    Lone rows never raise an alert, and the filter has noise models for those that alternate.
    """
    if rows > _SHORT_ROWS:
        return False
    # Where a turn is no whole number of rows, a lone one is smeared over two.
    span = max(round(len(found.profile) / rows * (2.0 if rows % 1.0 else 1.0)), 1)
    runs = robust.around(found.profile, span)[:, span:]
    return bool(runs.min(axis=1).max() - runs.max(axis=1).min() <= _STANDS_OUT * found.deviation)


def _periods(suspect: Suspect) -> list[float]:
    """What a suspect period may really be, the likeliest first."""
    cells, period = suspect.cells, suspect.period
    near = [
        each
        for each in (HOUR, DAY, WEEK)
        if suspect.timed and cells.turns(each) >= CALENDAR_TURNS and each >= 2.0 * cells.width
        if abs(period - each) <= fitting.NEAR * each + cells.width
    ]
    if near == [WEEK] and cells.width <= DAY / 6.0:
        return [DAY, WEEK]
    return near + [period] * (cells.turns(period) >= 0.98 * FREE_TURNS)


def _without(cycle: Item | None, own: Cells, column: int) -> Cells:
    """A column's cells less the present cycle, if they are narrow enough to show that."""
    if cycle is None or (beat := cycle["beat"])["period"] < 2.0 * own.width:
        return own
    times = own.last + own.width * (np.arange(1 - own.values.shape[1], 1)[:, None] + _WITHIN)
    curve = cycle["tables"][column, : beat["phases"]] * cycle["profiles"]["unit"][column]
    curve *= cycle["courses"]["gain"][column, cycle["trackers"]["now"][column]]
    places = (times - beat["origin"]) / beat["period"] % 1.0 * len(curve)
    due = np.interp(places, np.arange(len(curve)), curve, period=len(curve)).mean(axis=1)
    return own._replace(values=own.values - due)


def _is_promising(table: Floats) -> bool:
    """A cheap first test, which most chance suspicions fail."""
    left = evidence.share_left(table, robust.others(table), table.shape[1], len(table))
    return left < _PROMISING


def _has_cycle(own: Cells, period: float, calendar: bool) -> bool:
    table = folding.fold(own, period).tables[0]
    found = fitting.estimate(table)
    return found is not None and fitting.is_cycle(table, found, calendar)


def _outweighs(fit: Fit, cycle: Item, new: Item) -> bool:
    """Whether a longer cycle should take the place of the present one."""
    if cycle["beat"]["period"] >= _RESOLVED * new["beat"]["width"] or new["beat"]["details"]:
        return True
    present = (cycle["tables"][:, : cycle["beat"]["phases"]].std(axis=1)) * cycle["profiles"][
        "unit"
    ]
    return any(
        each is not None and each.profile.std() > size
        for each, size in zip(fit.estimates, present, strict=True)
    )


def _adopt(suspect: Suspect, centres: Floats, blank: Item, present: Item | None) -> Items | None:
    cells = suspect.cells.trimmed()
    own = cells._replace(values=cells.values[[suspect.column]])
    rest = _without(present, own, suspect.column)
    for period in _periods(suspect._replace(cells=cells)):
        calendar = fitting.is_calendar(period, suspect.timed)
        if not (calendar or _is_promising(folding.fold(rest, period).tables[0])):
            continue
        table = folding.fold(own, period).tables[0]
        found = fitting.estimate(table)
        if (
            found is None
            or evidence.gains(table, found.left_out, table.shape[1], len(table)).sum() < 0
        ):
            continue
        period = period if calendar else fitting.refine(own, period, suspect.step, suspect.timed)
        fold = folding.fold(cells, period)
        estimates = [fitting.estimate(table) for table in fold.tables]
        for at, (table, found) in enumerate(zip(fold.tables, estimates, strict=True)):
            estimates[at] = found if found and fitting.is_cycle(table, found, calendar) else None
        found = estimates[suspect.column]
        if found is None or (
            (period < DAY or not calendar) and _is_flicker(found, period / suspect.step)
        ):
            continue
        if rest is not own and not _has_cycle(rest, period, calendar):
            return None
        cycle, fit = blank.copy(), Fit(fold, estimates, [None] * len(estimates))
        layout.begin(cycle, period, suspect.timed, suspect.step, cells.last, cells.width)
        if present is not None and not _outweighs(fit, present, cycle):
            return None
        layout.seed(cycle, cells, centres)
        return fitting.written(cycle, fit, centres)
    return None


@np.errstate(over="ignore")
def adopt(suspect: Suspect, centres: Floats, blank: Item, present: Item | None) -> Items | None:
    """A new cycle, if the suspect one predicts better than none: all along, or else of late."""
    found, cells = _adopt(suspect, centres, blank, present), suspect.cells
    if found is None and cells.turns(suspect.period) > 2.0 * _LATE_TURNS:
        late = cells.latest(_LATE_TURNS * suspect.period / cells.width)
        return _adopt(suspect._replace(cells=late), centres, blank, present)
    return found
