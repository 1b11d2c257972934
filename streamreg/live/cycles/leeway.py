"""What a fit tells the filter to allow for: the profile's own error, and a level that sways."""

import numpy as np

from streamreg._types import Floats
from streamreg.live._views import Item
from streamreg.live.cycles import profile, robust, spread, state

LASTING = 2.0
"""The level may wander if long means vary this many times as much as those of white noise."""
_STEADY = 1.5
"""And below this many it keeps still."""
_VOTES_AT_FULL_TOLL = 2.0
"""A profile of n votes is off by 1/n of the noise's variance, which earns 1/2n nats a row."""
_SHORT, _LONG = 6, 48
"""The lengths of mean, in cells, that tell a wandering level from noise with a memory."""
_SLIGHT = 0.5
"""The growth in a turn, in deviations, above which the filter finds the slope."""
_LOPSIDED, _ERROR_CELLS = 0.75, 16.0
"""Noise with a side this much sharper shows the profile's error, which lasts so many cells."""


def doubt(votes: float) -> float:
    """The share of the filter's toll that a profile of so many votes calls for."""
    return _VOTES_AT_FULL_TOLL / max(votes, _VOTES_AT_FULL_TOLL)


def _moved(scores: Floats, length: int) -> float:
    """The variance of the difference between one mean of so many cells and the next."""
    return robust.bulk(np.diff(robust.mean(robust.in_rows(scores.ravel(), length), 1))) ** 2


def _sway(scores: Floats, rows: float) -> float:
    """The variance of a walk, in a row, that would move long means of the cells as they move.

    It is 0 if they settle down with their length, as those of any noise with a short memory do.
    """
    if scores.size < 8 * _LONG or (moved := _moved(scores, _LONG)) <= _moved(scores, _SHORT):
        return 0.0
    moved -= 0.5 * min(_moved(scores, _LONG // 2), moved)
    noise = 0.5 * robust.bulk(spread.steps(scores)) ** 2 * rows**0.5
    return min(max(moved / (0.5 * _LONG * rows) / (noise + robust.TINY), 1e-6), 1.0)


def write(own: Item, found: profile.Estimate, scores: Floats, rows: float) -> None:
    """`scores` are the residuals at an even spread, of cells that hold so many `rows`."""
    deviation, wanders = robust.bulk(scores), found.inflation > LASTING
    own["inflation"] = found.inflation * rows**wanders
    sides = np.diff([robust.quantile(scores, share) for share in (0.1, 0.5, 0.9)])
    sharp = min(sides.min() / (1.28 * deviation + robust.TINY), 1.0)
    own["doubt"] = doubt(sharp**2 * found.votes.sum() / max(np.count_nonzero(found.votes), 1))
    if own["grain"]:
        return
    if wanders or found.wander > 0.5 * deviation:
        own["wander"], own["sway"] = max(found.wander, 0.25 * deviation), _sway(scores, rows)
    # Slight growth would pass for a step every few turns.
    slope = (
        min(abs(found.growth) / (deviation + robust.TINY), _SLIGHT) ** 2 / scores.shape[1] / rows
    )
    own["sway"] = max(own["sway"], slope)
    if own["sway"]:
        own["doubt"] = 1.0
    elif sharp < _LOPSIDED:
        own["sway"] = own["doubt"] / (_ERROR_CELLS**2 * rows)
    elif found.inflation < _STEADY:
        own["sway"] = state.STEADY
