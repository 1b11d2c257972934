"""A second look at a window that passes for wander: is it rather white noise with a few steps?

Every change is born of the likeliest noise model. So once a slight step has been missed, and a
wandering model has taken the lead, the filter alone cannot find its way back.
"""

import math

from streamreg._types import Floats
from streamreg.live._native import inner
from streamreg.live.filter.state import Stream, Work
from streamreg.live.filter.window import gather, oldest

_BLOCK = 8
"""Steps are tried at every so many rows."""
_LONGEST = 1024
"""The most rows that are looked at, since the search is quadratic."""


@inner
def _wander(values: Floats, count: int) -> float:
    """The least sum of squared errors of a random walk under noise, over three steady gains."""
    least = math.inf
    for gain in (0.05, 0.13, 0.32):
        level = squares = 0.0
        for t in range(count):
            error = values[t] - level
            squares += error * error * (t > 0)
            level += error * max(gain, 1.0 / (t + 1.0))
        least = min(least, squares)
    return least


@inner
def _steps(values: Floats, blocks: int, penalty: float, work: Work) -> float:
    """The same for constant pieces, with a penalty for each step: optimal partitioning."""
    sums, costs, squares = work.scratch, work.sample, 0.0
    sums[0], costs[0] = 0.0, -penalty
    for end in range(1, blocks + 1):
        sums[end], costs[end] = sums[end - 1], math.inf
        for t in range((end - 1) * _BLOCK, end * _BLOCK):
            sums[end] += values[t]
            squares += values[t] * values[t]
        for start in range(end):
            explained = (sums[end] - sums[start]) ** 2 / ((end - start) * _BLOCK)
            costs[end] = min(costs[end], costs[start] + penalty - explained)
    return float(squares + costs[blocks])


@inner
def evidence(stream: Stream, channel: int, work: Work) -> float:
    """The log Bayes factor for steps against wander, on the stay's rows in the window."""
    held, values = stream.window.held, work.rows
    start = oldest(stream, max(stream.stay.start, held - _LONGEST))
    blocks = gather(stream, channel, start, held, values, work.scratch) // _BLOCK
    count, variance, total, squares = blocks * _BLOCK, 0.0, 0.0, 0.0
    for t in range(count - 1, -1, -1):
        variance += (values[t] - values[max(t - 1, 0)]) ** 2 / (2.0 * count)
        values[t] -= values[0]
        total, squares = total + values[t], squares + values[t] ** 2
    if variance == 0.0:
        return 0.0
    # A step pays for its place, at the hazard, and for its size, as in Schwarz's criterion.
    cost = 0.5 * math.log(count) - math.log(stream.priors.hazard * _BLOCK)
    steps = _steps(values, blocks, 2.0 * variance * cost, work)
    # They must also beat one level by the toll, of which a step midway earns a quarter.
    level = squares - total * total / count - 2.0 * variance * stream.priors.toll * count / 4.0
    return (min(_wander(values, count), level) - steps) / (2.0 * variance)
