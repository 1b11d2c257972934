"""How a change began, by its rows: with a step, or with a kink.

The filter needs only to know that something has changed, and its likeliest hypothesis is often a
step where a slope has begun. Here each account is weighed over the rows at which it may have
begun, on the prediction errors of the old regime.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Literal

from numba import int64

from streamreg._numba import entry
from streamreg._types import Bytes, Floats
from streamreg.live._native import BYTES, inner, outer, whole
from streamreg.live.filter.state import BEFORE, WALKS, Shape
from streamreg.live.filter.window import gather, oldest
from streamreg.live.state.bank import Bank
from streamreg.live.state.layout import open_stream, open_work

Onset = Literal["level", "slope"]
_ONSETS: tuple[Onset | None, ...] = (None, "level", "slope")
_NONE, _STEP, _KINK = range(3)

_FEWEST_ROWS, _MOST_ROWS = 16, 256
"""Of the old regime. Fewer do not say what it predicts, and more would hardly sharpen that."""
_STARTS = 24
"""How many first rows are tried, at most."""
_FREEDOM = 8.0
"""Of the errors' Student t, so that one wild value decides nothing."""
_FINEST = 1e-3
"""The least noise, as a share of the largest error: some streams have none."""
_STEP_WIDTH, _SLOPE_WIDTH = 3.0, 0.3
"""Of the Cauchy priors on a step and on a slope, in deviations of the errors."""
_SLOPE_ODDS = 1.0 / 6.0
"""Steps are by far the commoner change, and the first rows of one often look like a slope."""
_END_ODDS = 1.0 / 4.0
"""On a trend ending, against its taking any other slope. No other one slope is as likely."""


@inner
def _to_errors(values: Floats, steps: Floats, count: int, old: int, shape: Shape) -> float:
    """From the second row on, make `values` the errors of a walk, or of an AR(1) about a line,
    that is fitted to the first `old` rows. Returns its persistence."""
    sloped = shape.slope != 0.0
    if shape.motion == WALKS:
        drift = (values[old - 1] - values[0]) / (steps[old - 1] - steps[0]) * sloped
        for t in range(count - 1, 0, -1):
            gap = steps[t] - steps[t - 1]
            values[t] = (values[t] - values[t - 1] - drift * gap) / math.sqrt(gap)
        return 1.0
    base, mean, middle = values[0], 0.0, 0.0
    tilt = leverage = squares = products = 0.0
    for t in range(old):
        mean, middle = mean + (values[t] - base), middle + steps[t]
    mean, middle = mean / old, middle / old
    for t in range(old if sloped else 0):
        tilt += (steps[t] - middle) * (values[t] - base - mean)
        leverage += (steps[t] - middle) * (steps[t] - middle)
    tilt = tilt / leverage if sloped else 0.0
    for t in range(count):
        values[t] = values[t] - base - mean - tilt * (steps[t] - middle)
    for t in range(old):
        squares += values[t] * values[t]
        products += values[t] * values[t - 1] if t else 0.0
    persistence = products / squares if squares else 0.0
    for t in range(count - 1, 0, -1):
        values[t] -= persistence * values[t - 1]
    return persistence


@inner
def _log_sum(first: float, second: float) -> float:
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))


@inner
def _fit(errors: Floats, trace: Floats, size: float, factor: float) -> float:
    """The log likelihood of errors that a change of this `size` has left its `trace` in.

    What is left of those that have a trace is multiplied by `factor`.
    """
    total = 0.0
    for t in range(len(errors)):
        rest = (errors[t] - size * trace[t]) * (factor if trace[t] else 1.0)
        total += math.log1p(rest * rest / _FREEDOM)
    return -0.5 * (_FREEDOM + 1.0) * total


@inner
def _leave_trace(steps: Floats, first: int, persistence: float, kind: int, trace: Floats) -> None:
    """In the errors of the rows after `steps[0]`, by a unit change just after `steps[first]`."""
    before = 0.0
    for t in range(len(steps) - 1):
        now = max(steps[t + 1] - steps[first], 0.0)
        now = min(now, 1.0) if kind == _STEP else now
        trace[t], before = now - persistence * before, now


@inner
def _evidence_of_shift(errors: Floats, trace: Floats, width: float) -> float:
    """The integral over the size is by Laplace's approximation, here and below."""
    squares = size = 0.0
    for t in range(len(errors)):
        squares, size = squares + trace[t] * trace[t], size + trace[t] * errors[t]
    size, width = size / squares, width + 1.0 / math.sqrt(squares)
    prior = math.sqrt(2.0 / math.pi / squares) * width / (width * width + size * size)
    return _fit(errors, trace, size, 1.0) + math.log(prior)


@inner
def _evidence_of_spread(errors: Floats, changed: Floats) -> float:
    """For another spread in the `changed` rows. Its log has a Cauchy prior."""
    rows = squares = 0.0
    for t in range(len(errors)):
        rows, squares = rows + changed[t], squares + changed[t] * errors[t] * errors[t]
    widening = 0.5 * math.log(squares / rows + _FINEST * _FINEST)
    fit = _fit(errors, changed, 0.0, math.exp(-widening)) - rows * widening
    return fit - math.log(math.sqrt(math.pi * rows) * (1.0 + widening * widening))


@inner
def _compare(
    errors: Floats, steps: Floats, since: int, persistence: float, slope: float, trace: Floats
) -> int:
    """The best account of standard errors, whose change began about `since` rows from the end.

    `slope` is the old regime's, in their units. It is negative if another spread is better still.
    """
    start = len(errors) - since
    last, step = start + since // 2, -math.inf
    stride, kink, spread = last // _STARTS + 1, step, step
    for first in range(start % stride, last + 1, stride):
        _leave_trace(steps, first, 0.0, whole(_STEP), trace)
        spread = _log_sum(spread, _evidence_of_spread(errors, trace))
        _leave_trace(steps, first, persistence, whole(_STEP), trace)
        step = _log_sum(step, _evidence_of_shift(errors, trace, _STEP_WIDTH))
        _leave_trace(steps, first, persistence, whole(_KINK), trace)
        kink = _log_sum(kink, _evidence_of_shift(errors, trace, _SLOPE_WIDTH))
        if slope:
            kink = _log_sum(kink, _fit(errors, trace, -slope, 1.0) + math.log(_END_ODDS))
    kink += math.log(_SLOPE_ODDS)
    return (_KINK if kink > step else _STEP) * (-1 if spread > max(step, kink) else 1)


@inner
def _weigh(
    values: Floats, steps: Floats, count: int, start: int, shape: Shape, trace: Floats
) -> int:
    """Of a change near `values[start]` from a regime of this `shape`. `steps` count the rows."""
    since = count - start
    old = max(start - max(since, 8), start // 2)  # A slope begins well before it shows.
    if old < _FEWEST_ROWS or since < 2:
        return _NONE
    persistence, usual, most = _to_errors(values, steps, count, old, shape), 0.0, 0.0
    for t in range(1, count):
        usual, most = usual + abs(values[t]) * (t < old), max(most, abs(values[t]))
    deviation = max(math.sqrt(math.pi / 2.0) * usual / (old - 1), _FINEST * most)
    if not deviation:
        return _NONE
    errors, steps, slope = values[old:count], steps[old - 1 : count], shape.slope / deviation
    for t in range(len(errors)):
        errors[t] /= deviation
    found = _compare(errors, steps, since, persistence, slope, trace)
    if found != _KINK:
        return max(found, _NONE)
    # Noise often grows with the level, and a slope must stand out of that too.
    rise, squares = (values[count - 1] - values[start]) / (since - 1), 0.0
    for t in range(start + 1, count):
        squares += (values[t] - values[t - 1] - rise) ** 2
    wider = math.sqrt(0.5 * squares / (since - 1))
    if wider <= 1.0:
        return _KINK
    for t in range(len(errors)):
        errors[t] /= wider
    return abs(_compare(errors, steps, since, persistence, slope / wider, trace))


@outer
def _find(row: Bytes, rules: Bytes, space: Bytes, column: int) -> int:
    stream, work = open_stream(row, rules), open_work(space, rules)
    shape, reported = work.sides[BEFORE][column], work.reported[column]
    first = oldest(stream, reported.start - min(int(shape.rows), _MOST_ROWS))
    start = gather(stream, column, first, reported.start, work.rows, work.scratch)
    count = gather(stream, column, first, reported.end, work.rows, work.scratch)
    return _weigh(work.rows, work.scratch, count, start, shape, work.sample)


@cache
def _compiled() -> Callable[..., int]:
    return entry(_find, BYTES, BYTES, BYTES, int64)


def onset(bank: Bank, row: int, column: int) -> Onset | None:
    """What began in a column with the change that the kernel has reported.

    None if there are too few rows to tell, or if another spread explains them better.
    """
    return _ONSETS[_compiled()(bank.table[row], bank.rules, bank.space, column)]
