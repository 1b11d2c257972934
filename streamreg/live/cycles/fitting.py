"""The background job: fit a cycle again, or drop it. It works on copies alone."""

import math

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
from streamreg.live.cycles.state import DAY, HISTORY, HOUR, WEEK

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
NEAR = 0.02
"""A suspect period within this share of an hour, a day or a week is that."""
_VOTING_TURNS, _VOTING_CELLS = 7, 2000
"""A profile is of so many of the latest turns, or of so many cells if that is more."""
_FEWEST_DAYS = 8.5
"""A week is found from this many days, if those that differ have come twice."""


def is_calendar(period: float, timed: bool) -> bool:
    return timed and period in (HOUR, DAY, WEEK)


def refine(cells: Cells, period: float, step: float, timed: bool) -> float:
    period = folding.refine(cells, period, step)
    near = [each for each in (HOUR, DAY, WEEK) if timed and abs(period / each - 1.0) < 0.5 * NEAR]
    return near[0] if near else period


def estimate(table: Floats, prior: Floats | None = None) -> profile.Estimate | None:
    """None if too few cells have another turn to be compared with."""
    counts = (~np.isnan(table)).sum(axis=0)
    return profile.estimate(table, prior) if counts.sum() > 1.5 * np.count_nonzero(counts) else None


def _is_lasting(table: Floats, found: profile.Estimate) -> bool:
    """Whether the latest turns still have the cycle."""
    turns = max(_RECENT_TURNS, -(-_RECENT_CELLS // table.shape[1]))
    predicted = (found.left_out + (found.gains - 1.0) * found.profile)[-turns:]
    gained = evidence.gains(table[-turns:], predicted, table.shape[1], len(table))
    return bool(gained.sum() > (_KEEPING_EVIDENCE if len(table) >= turns else -_KEEPING_EVIDENCE))


def is_cycle(table: Floats, found: profile.Estimate, calendar: bool) -> bool:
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
    estimates = [estimate(*each) for each in zip(fold.tables, priors, strict=True)]
    pairs = [(table, each) for table, each in zip(fold.tables, estimates, strict=True) if each]
    if turns := max((_new_shape(*each) for each in pairs), default=0):
        beat["first"] = beat["cell"] - round(turns * period / cells.width)
        fold = fold._replace(tables=fold.tables[:, -turns:])
        estimates = [estimate(table) for table in fold.tables]
    return Fit(fold, estimates, [None] * len(estimates))


def written(cycle: Item, fit: Fit, centres: Floats) -> Items:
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
        return written(cycle, week or fit, cycle["tallies"]["centre"])

    leader = next((at for at in known if had[at]), known[0])
    first = fit.estimates[leader]
    if (
        beat["days"] == 1
        and not is_calendar(period, timed)
        and first
        and folding.has_slipped(first)
    ):
        own = cells.latest(beat["cell"] - beat["first"])
        period = refine(own._replace(values=own.values[[leader]]), period, step, timed)
        fit = _fit_turns(cycle, cells, period)
    for at, (table, found) in enumerate(zip(fit.fold.tables, fit.estimates, strict=True)):
        calendar = is_calendar(period, timed)
        if found and not (
            _is_lasting(table, found) if had[at] else is_cycle(table, found, calendar)
        ):
            fit.estimates[at] = None
    is_day = period == DAY if timed else period % 24.0 == 0.0
    if is_day and 7 * fit.fold.phases <= HISTORY // 2 and cells.turns(period) >= _FEWEST_DAYS:
        fit = weeks.of_days(cells, fit, cycle, False) or fit
    if not any(fit.estimates):
        beat["phases"] = 0
        return np.array([cycle])
    return written(cycle, fit, cycle["tallies"]["centre"])
