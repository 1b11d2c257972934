"""Jumps too large to need statistics.

Ranks cannot tell a step of fifty spreads from one of five, and to an autoregression a lasting
jump is a single outlier. So a leap is judged by its size, against the largest that came before.
"""

import math

from streamreg._types import Floats
from streamreg.live import tuning
from streamreg.live._native import inline, inner, whole
from streamreg.live.evidence import Finding
from streamreg.live.numerics import total


@inline
def _gap(values: Floats, at: int, after: int) -> float:
    """The clear space between the three values before `at` and the `after` values from it on."""
    low = min(values[at - 1], values[at - 2], values[at - 3])
    high = max(values[at - 1], values[at - 2], values[at - 3])
    above, below = math.inf, math.inf
    for t in range(at, at + after):
        above, below = min(above, values[t] - high), min(below, low - values[t])
    return max(above, below, 0.0)


@inner
def largest_leap(values: Floats, low: int, high: int, step: float) -> tuple[float, int]:
    """The widest gap from `low` to `high` that is more than a typical `step`, and its place."""
    widest, place = 0.0, 0
    for at in range(max(low, 3), min(high, len(values) - 2)):
        if abs(values[at] - values[at - 1]) > step:
            gap = _gap(values, at, whole(3))
            if gap > max(widest, step):
                widest, place = gap, at
    return widest, place


@inner
def best_shift(values: Floats, low: int, high: int) -> tuple[float, int]:
    """The size and the place, from `low` to `high`, of the shift of level that explains most."""
    count, whole_sum = len(values), total(values)
    best, size, place, later = 0.0, 0.0, 0, 0.0
    for at in range(count - 1, low - 1, -1):
        later += values[at]
        shift = later / (count - at) - (whole_sum - later) / at
        explained = shift * shift * at * (count - at)
        if at < high and explained > best:
            best, size, place = explained, abs(shift), at
    return size, place


@inner
def largest_step(values: Floats) -> float:
    largest = 0.0
    for t in range(1, len(values)):
        size = abs(values[t] - values[t - 1])
        largest = size if size > largest else largest
    return largest


@inner
def mean_step(values: Floats) -> float:
    steps = 0.0
    for t in range(1, len(values)):
        steps += abs(values[t] - values[t - 1])
    return steps / max(len(values) - 1, 1)


@inner
def weigh_leap(raw: Floats, values: Floats, shortest: int, step: float, known: float) -> Finding:
    """The case for a leap that has just lasted `shortest` rows. `known` is the largest so far.

    The evidence is minus the log chance of so large a record, were leaps to have a power-law tail.
    """
    count = len(values)
    best = Finding(0.0, 0, math.inf)
    for length in range(shortest, min(shortest + 4, count - tuning.SHORTEST_REFERENCE + 1)):
        gap = _gap(values, count - length, length)
        if gap > 2.0 * tuning.USUAL_LEAP * step:
            usual = largest_leap(values, whole(0), count - length - 2, step)[0]
            usual = max(
                usual,
                known,
                tuning.USUAL_LEAP * step,
                tuning.STEP_AS_LEAP * largest_step(raw[: count - length]),
            )
            evidence = math.log(count - length) + tuning.LEAP_TAIL * math.log(gap / usual)
            if evidence > best.evidence:
                best = Finding(evidence, length, math.inf)
    return best


@inner
def has_just_jumped(values: Floats, length: int, shortest: int, step: float) -> bool:
    """Whether the last `length` values took by far their largest step too recently to count."""
    earlier = recent = 0.0
    for back in range(1, length + 1):
        size = abs(values[-back] - values[-back - 1])
        if back < min(shortest, 3):
            recent = size if size > recent else recent
        else:
            earlier = size if size > earlier else earlier
    return recent > max(1.2 * earlier, 2.0 * step)
