"""A quick oscillation that rides on a cycle and keeps no fixed phase in it, such as a poller's.

It is predicted from the last few differences between rows, so a level is no part of it, and a
step only for those rows. The weights are learnt by normalised least mean squares.
"""

from streamreg.live._native import inner
from streamreg.live.cycles.state import LAGS, Tracker

_ROWS = 120.0
"""That the weights and their worth are learnt from."""
_LARGEST = 2.5
"""A difference counts for at most this many of its usual sizes."""
_WORTH = 0.8
"""The prediction is used while it leaves less than this share of the variance."""


@inner
def _predict(tracker: Tracker) -> float:
    total = 0.0
    for lag in range(LAGS):
        total += tracker.weights[lag] * tracker.rises[lag]
    return total


@inner
def take(tracker: Tracker, score: float) -> float:
    """The part of a row's scaled deviation that is ripple. Learns from the row."""
    due = _predict(tracker)
    used = due * (tracker.left < _WORTH * tracker.whole)
    reach = _LARGEST * (tracker.whole**0.5 or tracker.spread)
    quick = max(min(score - tracker.mean, reach), -reach)
    tracker.mean += (score - tracker.mean) / (1.5 * LAGS)
    tracker.whole += (quick * quick - tracker.whole) / _ROWS
    tracker.left += ((quick - due) ** 2 - tracker.left) / _ROWS
    pull = (quick - due) / (_ROWS * 0.5 * max(tracker.whole, quick * quick / _ROWS) + 1e-300)
    for lag in range(LAGS - 1, -1, -1):
        tracker.weights[lag] += pull * tracker.rises[lag]
        tracker.rises[lag] = tracker.rises[lag - 1]
    tracker.rises[0] = max(min(score - tracker.score, reach), -reach)
    tracker.score = score
    return used
