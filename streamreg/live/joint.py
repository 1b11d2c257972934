"""What the columns of a vector stream do together.

Three series are made from the columns' normal scores, and watched like columns: their sum (a
small shift in many), their scatter (a change of correlation either way), and their squared
Mahalanobis length (any break of the usual pattern).
"""

import math

from streamreg._types import Floats
from streamreg.live._native import inner, whole
from streamreg.live.layout import Stream, Work
from streamreg.live.numerics import dot, whiten, whitened_square


@inner
def _repeats(a: Floats, b: Floats, at: int, other: int) -> bool:
    """Whether `b` is a linear function of `a`. `b` differs between rows `at` and `other`."""
    run, rise = a[other] - a[at], b[other] - b[at]
    if not abs(run) > 0.0:
        return False
    for t in range(len(a)):
        along, up = (a[t] - a[at]) / run, (b[t] - b[at]) / rise
        if abs(along - up) > 1e-9 * (1.0 + abs(up)) or math.isnan(along) != math.isnan(up):
            return False
    return True


@inner
def mark_idle(stream: Stream, values: Floats, count: int) -> int:
    """Mark the columns that say nothing of their own in `values[:, :count]`. Counts the others."""
    active = 0
    for j in range(stream.rules.columns):
        column = values[j, :count]
        lowest = highest = whole(0)
        for t in range(count):
            if column[t] < column[lowest] or math.isnan(column[lowest]):
                lowest = t
            if column[t] > column[highest] or math.isnan(column[highest]):
                highest = t
        idle = not column[highest] > column[lowest]
        for i in range(j):
            if not (idle or stream.channels[i].idle):
                idle = _repeats(values[i, :count], column, lowest, highest)
        stream.channels[j].idle = idle
        active += not idle
    if active == 0:
        stream.channels[0].idle = False
    return max(active, 1)


@inner
def fit_joint(stream: Stream, count: int, active: int, work: Work) -> None:
    """Estimate the correlation of `work.scores`, and which way each column points."""
    d = stream.rules.columns
    correlation, sizes = work.square, work.row
    keep = count / (count + float(active))
    for j in range(d):
        column = work.scores[j, :count]
        sizes[j] = math.sqrt(dot(column, column))
        pull = 0.0
        for i in range(j):
            both = sizes[i] * sizes[j]
            shared = keep * dot(column, work.scores[i, :count]) / both if both > 1e-3 else 0.0
            correlation[j, i] = shared
            pull += shared * stream.channels[i].sign
        correlation[j, j] = 1.0
        # A column is turned over only when it clearly runs against the ones before it.
        sign = -1.0 if pull < -3.0 * math.sqrt(min(j, active - 1) / count) else 1.0
        stream.channels[j].sign = 0.0 if stream.channels[j].idle else sign
    whiten(correlation, stream.joint_whitening)


@inner
def joint_value(stream: Stream, which: int, scores: Floats) -> float:
    """The sum (0), the scatter (1) or the length (2) of one row of scores."""
    if which == 2:
        return math.sqrt(whitened_square(stream.joint_whitening, scores))
    along = squares = active = 0.0
    for j in range(len(scores)):
        sign = stream.channels[j].sign
        along += sign * scores[j]
        squares += (sign * scores[j]) ** 2
        active += sign * sign
    return along if which == 0 else math.sqrt(max(squares - along * along / active, 0.0) + 1e-9)
