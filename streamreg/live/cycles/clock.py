"""A stream's clock: its usual step, and the hours that daylight saving adds."""

import math

import numpy as np

from streamreg._types import Floats
from streamreg.live._native import inline, inner
from streamreg.live._order import select
from streamreg.live.cycles.state import FIRST_STEPS, Beat, Search

_USUAL_STEPS = (1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600, 7200,
                10_800, 14_400, 21_600, 28_800, 43_200, 86_400, 604_800)  # fmt: skip
"""Seconds between rows that a jittered clock is taken to mean, if it is within a twentieth."""
_STRAYS = 3
"""So many rows running must agree before the clock is believed to have leapt."""
FARTHEST = 2.0**50
"""A time this many cells or phases away has lost its precision."""


@inner
def find_step(search: Search, time: float, work: Floats) -> None:
    """Lay a grid on the first times, which may be jittered and have gaps."""
    times = search.times
    if search.noted and time <= times[search.noted - 1]:
        search.noted -= time < times[search.noted - 1]  # One of the two is out of order.
        return
    times[search.noted] = time
    search.noted += 1
    if search.noted <= FIRST_STEPS:
        return
    for i in range(FIRST_STEPS):
        work[i] = times[i + 1] - times[i]
    step, span, steps = select(work, FIRST_STEPS, FIRST_STEPS * 2 // 5), 0.0, 0.0
    for gap in work[:FIRST_STEPS]:
        if gap < 2.5 * step:
            span, steps = span + gap, steps + max(np.rint(gap / step), 1.0)
    step = span / steps
    for usual in _USUAL_STEPS:
        step = usual if abs(step - usual) < 0.05 * usual else step
    search.start, search.noted = time, 0
    for earlier in times:
        away = (earlier - time) / step
        search.start += (away - np.rint(away)) * step / len(times)
    search.step = step if step < math.inf and math.isfinite(search.start) else 0.0


@inline
def tick(search: Search, time: float, offset: float) -> float:
    """Count a row, and return by how much its zone's offset has moved.

    A row that lacks a time is taken to be one step after the last. The offset is NaN until a
    row has brought one, and that first one moves nothing.
    """
    search.rows += 1
    if math.isnan(time):
        search.clock += search.step
        return 0.0
    moved = 0.0 if math.isnan(search.offset) else offset - search.offset
    search.clock, search.offset, search.shift = time, offset, search.shift + moved
    return moved


@inline
def read(search: Search, timed: int) -> float:
    return search.clock + search.shift if timed else search.rows - 1.0


@inline
def is_stray(holder: Search | Beat, is_far: bool) -> bool:
    """Whether to pass over a row that is far from the last, because its time may be wrong."""
    holder.strays = holder.strays + 1 if is_far else 0
    return 0 < holder.strays < _STRAYS
