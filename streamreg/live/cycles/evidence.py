"""Whether one prediction of the turns is better than another, or than none.

They are compared on how the cells move from one twelfth of a turn to the next. A level that walks
or switches then gains nothing from chance likenesses between turns, as it would on the cells.
"""

import numpy as np

from streamreg._types import Floats
from streamreg.live.cycles import robust

_BLOCKS = 12
_CAP = 3.0
"""The most nats that one move counts for."""
_LUCKY = 4
"""So many of the best moves are left out: two incidents at one time of day are no cycle."""
_FREEDOM, _MEDIAN_SIZE = 3.0, 0.765
"""Moves have Student's t distribution, and this is its median size."""
_CHANCE = 1.5
"""A predicted move within this many of its standard errors is taken for none."""


def _moves(values: Floats, length: int) -> Floats:
    means = robust.mean(robust.in_rows(values, length), 1)
    return np.diff(means[~np.isnan(means)])


def _log_densities(moves: Floats, least: float) -> Floats:
    moves = moves - robust.quantile(moves, 0.5)
    scale = max(robust.quantile(np.abs(moves), 0.5) / _MEDIAN_SIZE, least)
    found: Floats = np.log1p((moves / scale) ** 2 / _FREEDOM)
    return -0.5 * (_FREEDOM + 1.0) * found - np.log(scale)  # type: ignore[no-any-return]


def _compared(cells: Floats, predicted: Floats, phases: int, turns: float) -> tuple[Floats, Floats]:
    """The moves that were seen, and those that were due. None, if there are too few."""
    cells, predicted = cells.ravel(), predicted.ravel()
    absent, length = np.isnan(cells + predicted), max(round(phases / _BLOCKS), 1)
    seen, due = (_moves(np.where(absent, np.nan, each), length) for each in (cells, predicted))
    if len(seen) < _LUCKY or not seen.any():
        return np.zeros(0), np.zeros(0)
    due -= robust.quantile(due, 0.5) * (abs(due.mean()) > due.std())
    error = _CHANCE**2 * robust.bulk(seen - due) ** 2 / max(turns, 2.0)
    return seen, due * robust.garrote(due, error)


def gains(cells: Floats, predicted: Floats, phases: int, turns: float, cap: float = _CAP) -> Floats:
    """The log likelihood that each move gains from a prediction that is made from other turns."""
    seen, due = _compared(cells, predicted, phases, turns)
    if not len(seen):
        return seen
    least = 1e-3 * float(np.abs(due).max() or np.abs(seen).max())
    return (_log_densities(seen - due, least) - _log_densities(seen, least)).clip(-cap, cap)


def share_left(cells: Floats, predicted: Floats, phases: int, turns: float) -> float:
    """Of the mean size of a move, by that prediction. None counts for more than twice the largest
    that was due."""
    seen, due = _compared(cells, predicted, phases, turns)
    most, steady = 2.0 * np.abs(due).max(initial=0.0), robust.quantile(seen - due, 0.5)
    left, whole = (np.abs(each - steady).clip(max=most).sum() for each in (seen - due, seen))
    return float(left / whole) if whole else 1.0


def beyond_luck(gained: Floats, lucky: int = _LUCKY) -> float:
    return float(np.sort(gained)[:-lucky].sum())
