"""The background job: adopt a cycle, fit it again, or drop it. It works on copies alone."""

import math
from typing import NamedTuple

import numpy as np

from streamreg._types import Floats
from streamreg.live._views import Item, Items
from streamreg.live.cycles import (
    detail,
    evidence,
    folding,
    history,
    layout,
    profile,
    robust,
    tables,
    weeks,
)
from streamreg.live.cycles.folding import Cells, Fit
from streamreg.live.cycles.state import CALENDAR_TURNS, DAY, FREE_TURNS, HISTORY, HOUR, WEEK

_CALENDAR_EVIDENCE, _FREE_EVIDENCE = 8.0, 14.0
"""The nats by which a cycle must beat none: an hour, day or week, and any other."""
_CALENDAR_SHARE, _FREE_SHARE = 0.9, 0.6
"""And the most of the cells' moves that it may leave. A weak cycle passes for noise, and what is
found of one is as likely a chance beat, so taking it out does more harm than good."""
_KEEPING_EVIDENCE = 2.0
_RECENT_TURNS, _RECENT_CELLS = 5, 240
"""A cycle is kept while it has that much in so many turns, or in so many cells if that is more."""
_NEW_TURNS, _NEW_CELLS = 3, 48
"""So many turns that are like each other, and unlike the profile, are a new shape."""
_UNLIKE = 0.6
_SHORT_ROWS, _STANDS_OUT = 32.0, 1.5
_LATE_TURNS = 6.0
"""A cycle that has not always been there is found from so many turns."""
_NEAR = 0.02
"""A suspect period within this share of an hour, a day or a week is that."""
_RESOLVED = 6.0
"""A longer cycle holds the present one too, if that spans this many of its phases."""
_WITHIN = np.linspace(-0.45, 0.45, 10)
_VOTING_TURNS, _VOTING_CELLS = 7, 2000
"""A profile is of so many of the latest turns, or of so many cells if that is more."""
_FEWEST_DAYS = 8.5
"""A week is found from this many days, if those that differ have come twice."""


class Suspect(NamedTuple):
    """A period that the cells of the sketch or of the window may have."""

    cells: Cells
    period: float
    column: int
    timed: bool
    step: float


def is_calendar(period: float, timed: bool) -> bool:
    return timed and period in (HOUR, DAY, WEEK)


def _refine(cells: Cells, period: float, step: float, timed: bool) -> float:
    period = folding.refine(cells, period, step)
    near = [each for each in (HOUR, DAY, WEEK) if timed and abs(period / each - 1.0) < 0.5 * _NEAR]
    return near[0] if near else period


def _estimate(table: Floats, prior: Floats | None = None) -> profile.Estimate | None:
    """None if too few cells have another turn to be compared with."""
    counts = (~np.isnan(table)).sum(axis=0)
    return profile.estimate(table, prior) if counts.sum() > 1.5 * np.count_nonzero(counts) else None


def _is_lasting(table: Floats, found: profile.Estimate) -> bool:
    """Whether the latest turns still have the cycle."""
    turns = max(_RECENT_TURNS, -(-_RECENT_CELLS // table.shape[1]))
    predicted = (found.left_out + (found.gains - 1.0) * found.profile)[-turns:]
    gained = evidence.gains(table[-turns:], predicted, table.shape[1], len(table))
    return bool(gained.sum() > (_KEEPING_EVIDENCE if len(table) >= turns else -_KEEPING_EVIDENCE))


def _is_cycle(table: Floats, found: profile.Estimate, calendar: bool) -> bool:
    phases = table.shape[1]
    gained = evidence.gains(table, found.left_out, phases, len(table))
    if evidence.beyond_luck(gained) < (_CALENDAR_EVIDENCE if calendar else _FREE_EVIDENCE):
        return False
    left = evidence.share_left(table, found.left_out, phases, len(table))
    if left > (_CALENDAR_SHARE if calendar else _FREE_SHARE):
        return False
    # Steps that all go one way are changes, however evenly they come.
    climb = np.sign(found.growth) * np.tile(profile.smooth(found)[0], 2)
    climb += abs(found.growth) * np.arange(2 * phases) / phases
    is_stair = (np.maximum.accumulate(climb) - climb).max() < 0.25 * abs(found.growth)
    return (calendar or not is_stair) and _is_lasting(table, found)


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


def _new_shape(table: Floats, found: profile.Estimate) -> int:
    """How many of the latest turns have a shape of their own, or 0."""
    turns = max(_NEW_TURNS, -(-_NEW_CELLS // table.shape[1]))
    if len(table) <= turns or np.isnan(found.misses[-turns:]).all(axis=1).any():
        return 0
    misses = found.misses[-turns:]
    apart = robust.mean(np.abs(misses - np.roll(misses, 1, axis=0)), 1) / math.sqrt(2.0)
    return turns * bool((apart < _UNLIKE * robust.mean(np.abs(misses), 1)).all())


def _fit_turns(cycle: Item, cells: Cells, period: float) -> Fit:
    """Moves the cycle's first cell on, if its shape is new."""
    beat = cycle["beat"]
    most = max(round(_VOTING_TURNS * period / cells.width), _VOTING_CELLS)
    fold = folding.fold(cells.latest(min(beat["cell"] - beat["first"], most)), period)
    counts = np.count_nonzero(~np.isnan(fold.tables), axis=(0, 2))
    full = np.flatnonzero(counts > 0.8 * counts.max())
    if (
        len(full) > 1
        and counts[: full[0]].max(initial=0) < 0.6 * counts.max() < counts[: full[0]].sum()
    ):
        fold = fold._replace(tables=fold.tables[:, full[0] :])  # The coarse turns from the sketch.
    priors = layout.curves(cycle, fold) if beat["days"] == 1 else [None] * len(fold.tables)
    estimates = [_estimate(*each) for each in zip(fold.tables, priors, strict=True)]
    pairs = [(table, each) for table, each in zip(fold.tables, estimates, strict=True) if each]
    if turns := max((_new_shape(*each) for each in pairs), default=0):
        beat["first"] = beat["cell"] - round(turns * period / cells.width)
        fold = fold._replace(tables=fold.tables[:, -turns:])
        estimates = [_estimate(table) for table in fold.tables]
    return Fit(fold, estimates, [None] * len(estimates))


def _written(cycle: Item, fit: Fit, centres: Floats) -> Items:
    """`centres` are what the fitted cells were measured from."""
    rough = [detail.roughness(cycle, column, fit.fold) for column in range(len(centres))]
    layout.begin_profile(cycle, fit.fold, fit.days)
    for column, (found, base) in enumerate(zip(fit.estimates, fit.bases, strict=True)):
        if found is not None:
            tables.write(
                cycle,
                column,
                found._replace(level=found.level + centres[column]),
                base,
                rough[column] if fit.days == 1 else None,
            )
    return np.array([cycle])


def _cells_of(cycle: Item) -> Cells:
    beat = cycle["beat"]
    last = beat["start"] + (beat["cell"] - 1) * beat["width"]
    return Cells(history.read(cycle), float(beat["width"]), float(last)).trimmed()


@np.errstate(over="ignore")
def refit(cycle: Item, step: float, is_named: bool) -> Items | None:
    """The cycle with new profiles; with none, if it should be dropped; or None to leave it."""
    beat, cells = cycle["beat"], _cells_of(cycle)
    period, timed = float(beat["period"] / beat["days"]), bool(beat["timed"])
    is_week = (
        timed
        and beat["period"] == WEEK
        and WEEK / beat["width"] % 7 == 0
        and beat["width"] < DAY / 4
    )
    period = DAY if is_week else period
    had = cycle["profiles"]["unit"] > 0.0
    fit = _fit_turns(cycle, cells, period)
    known = [at for at, each in enumerate(fit.estimates) if each is not None]
    enough = min(_NEW_TURNS * beat["period"] / beat["days"] / beat["width"], 0.9 * HISTORY)
    if not known or (cells.values.shape[1] < 0.95 * enough and beat["phases"]):
        return None
    if is_named:
        week = weeks.of_days(cells, fit, cycle, True) if is_week else fit
        return _written(cycle, week or fit, cycle["tallies"]["centre"])

    leader = next((at for at in known if had[at]), known[0])
    first = fit.estimates[leader]
    if (
        beat["days"] == 1
        and not is_calendar(period, timed)
        and first
        and folding.has_slipped(first)
    ):
        own = cells.latest(beat["cell"] - beat["first"])
        period = _refine(own._replace(values=own.values[[leader]]), period, step, timed)
        fit = _fit_turns(cycle, cells, period)
    for at, (table, found) in enumerate(zip(fit.fold.tables, fit.estimates, strict=True)):
        calendar = is_calendar(period, timed)
        if found and not (
            _is_lasting(table, found) if had[at] else _is_cycle(table, found, calendar)
        ):
            fit.estimates[at] = None
    is_day = period == DAY if timed else period % 24.0 == 0.0
    if is_day and 7 * fit.fold.phases <= HISTORY // 2 and cells.turns(period) >= _FEWEST_DAYS:
        fit = weeks.of_days(cells, fit, cycle, False) or fit
    if not any(fit.estimates):
        beat["phases"] = 0
        return np.array([cycle])
    return _written(cycle, fit, cycle["tallies"]["centre"])


def _periods(suspect: Suspect) -> list[float]:
    """What a suspect period may really be, the likeliest first."""
    cells, period = suspect.cells, suspect.period
    near = [
        each
        for each in (HOUR, DAY, WEEK)
        if suspect.timed and cells.turns(each) >= CALENDAR_TURNS and each >= 2.0 * cells.width
        if abs(period - each) <= _NEAR * each + cells.width
    ]
    if near == [WEEK] and cells.width <= DAY / 6.0:
        return [DAY, WEEK]
    return near + [period] * (cells.turns(period) >= 0.98 * FREE_TURNS)


def _adds_to(cycle: Item, own: Cells, column: int, period: float, calendar: bool) -> bool:
    """Whether a column's cells have this period once the present cycle is taken out of them."""
    beat = cycle["beat"]
    if beat["period"] < 2.0 * own.width:
        return True
    times = own.last + own.width * (np.arange(1 - own.values.shape[1], 1)[:, None] + _WITHIN)
    curve = cycle["tables"][column, : beat["phases"]] * cycle["profiles"]["unit"][column]
    curve *= cycle["courses"]["gain"][column, cycle["trackers"]["now"][column]]
    places = (times - beat["origin"]) / beat["period"] % 1.0 * len(curve)
    due = np.interp(places, np.arange(len(curve)), curve, period=len(curve)).mean(axis=1)
    table = folding.fold(own._replace(values=own.values - due), period).tables[0]
    found = _estimate(table)
    return found is not None and _is_cycle(table, found, calendar)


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
    for period in _periods(suspect._replace(cells=cells)):
        calendar = is_calendar(period, suspect.timed)
        table = folding.fold(own, period).tables[0]
        found = _estimate(table)
        if (
            found is None
            or evidence.gains(table, found.left_out, table.shape[1], len(table)).sum() < 0
        ):
            continue
        period = period if calendar else _refine(own, period, suspect.step, suspect.timed)
        fold = folding.fold(cells, period)
        estimates = [_estimate(table) for table in fold.tables]
        for at, (table, found) in enumerate(zip(fold.tables, estimates, strict=True)):
            estimates[at] = found if found and _is_cycle(table, found, calendar) else None
        found = estimates[suspect.column]
        if found is None or (
            (period < DAY or not calendar) and _is_flicker(found, period / suspect.step)
        ):
            continue
        if present is not None and not _adds_to(present, own, suspect.column, period, calendar):
            return None
        cycle, fit = blank.copy(), Fit(fold, estimates, [None] * len(estimates))
        layout.begin(cycle, period, suspect.timed, suspect.step, cells.last, cells.width)
        if present is not None and not _outweighs(fit, present, cycle):
            return None
        layout.seed(cycle, cells, centres)
        return _written(cycle, fit, centres)
    return None


@np.errstate(over="ignore")
def adopt(suspect: Suspect, centres: Floats, blank: Item, present: Item | None) -> Items | None:
    """A new cycle, if the suspect one predicts better than none: all along, or else of late."""
    found, cells = _adopt(suspect, centres, blank, present), suspect.cells
    if found is None and cells.turns(suspect.period) > 2.0 * _LATE_TURNS:
        late = cells.latest(_LATE_TURNS * suspect.period / cells.width)
        return _adopt(suspect._replace(cells=late), centres, blank, present)
    return found
