"""A week as seven of one day, and what some of its days do otherwise."""

import numpy as np

from streamreg._types import Floats
from streamreg.live._views import Item
from streamreg.live.cycles import evidence, folding, layout, profile, robust, sharpness
from streamreg.live.cycles.folding import Cells, Fit

_EVIDENCE = 8.0
_CAP, _LUCKY = 5.0, 2
"""As in `evidence`, for a history that holds only two weeks."""


def _gained(rest: Floats, day: int, days: int) -> Floats:
    """By each move, when what the day's profile leaves is predicted from so many days away."""
    table = robust.in_rows(rest, days * day)
    return evidence.gains(table, robust.others(table), day, 2.0, _CAP)


def _has_week(table: Floats, base: Floats, daily: profile.Estimate | None, had: bool) -> bool:
    """Days a week apart must be more alike than days six or eight apart."""
    day, rest = len(base) // 7, (table - base).ravel()
    if daily is not None:
        near_edge = sharpness.find(base[:day], daily.misses, daily.deviation, day).near
        rest = np.where(np.resize(near_edge, len(rest)), np.nan, rest)
    gained = _gained(rest, day, 7)
    if had:
        return bool(gained.sum() > -max(_EVIDENCE, 2.0 * len(gained) ** 0.5))
    merit = evidence.beyond_luck(gained, _LUCKY)
    others = (evidence.beyond_luck(_gained(rest, day, days), _LUCKY) for days in (6, 8))
    return merit > _EVIDENCE and merit > _EVIDENCE + max(others)


def of_days(cells: Cells, day: Fit, cycle: Item, is_named: bool) -> Fit | None:
    """None unless a week `is_named`, or predicts some column better than the day alone."""
    week, had = folding.fold(cells, 7.0 * day.fold.period), cycle["beat"]["days"] > 1
    bases = [
        np.zeros(week.phases) if each is None else np.tile(profile.smooth(each)[0], 7)
        for each in day.estimates
    ]
    columns = list(zip(week.tables, bases, day.estimates, strict=True))
    own = [is_named or _has_week(*each, had) for each in columns]
    if not any(own):
        return None
    priors = layout.curves(cycle, week) if had else bases
    estimates = [
        profile.estimate(table, base if prior is None else prior, base)
        if (is_own or daily) and np.isfinite(table).any()
        else None
        for (table, base, daily), prior, is_own in zip(columns, priors, own, strict=True)
    ]
    return Fit(week, estimates, [base - base.mean() for base in bases], 7)
