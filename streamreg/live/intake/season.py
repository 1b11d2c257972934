"""Taking a cycle out of a column, row by row. `cycle` learns the profile that is subtracted.

What is left is scaled about its level to an even spread, so that neither the profile's shrinking
error nor a noisier time of day looks like a change. A shift of the level stays in the output.
"""

import math
from datetime import timedelta

import numpy as np

from streamreg._types import Bytes, Floats, Ints
from streamreg.live._native import inner, outer
from streamreg.live._views import Item, Items, view
from streamreg.live.intake.cycle import (
    CYCLE,
    FIRST_STEPS,
    NO_NOISE,
    PHASE,
    STILL,
    end_turn,
    quantile,
)

MOST_PHASES = 2016
"""Phases kept for a duration: a week in five-minute steps. Finer data is interpolated."""
MOST_COUNTED_PHASES = 10_080
SILENT_TURNS = 2
"""The first turn gives the profile, and the second how far off it is at each phase."""
_USUAL_STEPS = (1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600, 7200,
                10_800, 14_400, 21_600, 28_800, 43_200, 86_400, 604_800)  # fmt: skip
"""Seconds between rows that a jittered clock is taken to mean, if it is within a twentieth."""
_SHIFT_ALLOWANCE, _SHIFT_EVIDENCE, _LARGEST_SCORE = 0.75, 6.5, 4.0
"""The CUSUM by which the level follows a shift, in spreads: about once in 10^5 rows of noise."""
_LEAP = 3.5
"""Two deviations of this many spreads in a row move the level at once."""
_MOST_NOISE = 5.0
"""Spreads beyond which a deviation is not scaled, so that a large shift keeps its size."""
_FEWEST_ROWS = 200.0
"""The level and the spread are means over a turn, or over this many rows if that is more."""
_ROUNDING = 1e-15
_HEADER, _PER_PHASE = CYCLE.itemsize // 8, PHASE.itemsize // 8


def carry_size(season: int | timedelta | None) -> int:
    """How many numbers a column carries. They start at zero."""
    if season is None:
        return 0
    phases = MOST_PHASES if isinstance(season, timedelta) else min(season, MOST_COUNTED_PHASES)
    return _HEADER + _PER_PHASE * phases


@inner
def _find_phases(cycle: Item, time: float, period: float, most: int, work: Floats) -> None:
    """Lay a grid of phases on the first times, which may be jittered and have gaps."""
    times = cycle.times
    if cycle.timed and time <= times[cycle.timed - 1]:
        cycle.timed -= time < times[cycle.timed - 1]  # One of the two is out of order.
        return
    times[cycle.timed] = time
    cycle.timed += 1
    if cycle.timed <= FIRST_STEPS:
        return
    for i in range(FIRST_STEPS):
        work[i] = times[i + 1] - times[i]
    step, span, steps = quantile(work[:FIRST_STEPS], 0.4), 0.0, 0.0
    for gap in work[:FIRST_STEPS]:
        if gap < 2.5 * step:
            span, steps = span + gap, steps + max(np.rint(gap / step), 1.0)
    step = span / steps
    for usual in _USUAL_STEPS:
        step = usual if abs(step - usual) < 0.05 * usual else step
    cycle.phases = int(max(min(np.rint(period / step), most), 2.0))
    step, cycle.origin = period / cycle.phases, time
    for earlier in times:
        offset = (earlier - time) / step
        cycle.origin += (offset - np.rint(offset)) * step / len(times) * (cycle.phases < most)


@inner
def _shift(cycle: Item, amount: float, rows: float) -> None:
    cycle.level, cycle.level_rows, cycle.leap = cycle.level + amount, rows, 0.0
    for side in range(2):
        cycle.evidence[side] = cycle.excess[side] = cycle.run[side] = 0.0


@inner
def _follow(cycle: Item, deviation: float, scale: float) -> None:
    """Move the spread on, and the level: slowly, or at once when a CUSUM finds a shift."""
    before = cycle.leap
    cycle.leap = deviation if abs(deviation) > _LEAP * scale * cycle.spread else 0.0
    if abs(cycle.leap - before) < 0.5 * abs(before):
        _shift(cycle, 0.5 * (before + deviation), 2.0 / scale**2)
        return
    if cycle.leap and not before:
        return
    memory, size = max(cycle.turn_rows, _FEWEST_ROWS), 1.25 * abs(deviation) / scale
    bound = _LARGEST_SCORE * cycle.spread
    cycle.spread_rows = min(cycle.spread_rows + 1.0, memory)
    cycle.spread += ((min(size, bound) if bound else size) - cycle.spread) / cycle.spread_rows
    if cycle.spread == 0.0:
        return
    score = max(min(deviation / (scale * cycle.spread), _LARGEST_SCORE), -_LARGEST_SCORE)
    weight, deviation = 1.0 / scale**2, score * scale * cycle.spread
    cycle.level_rows += weight - cycle.level_rows / memory
    cycle.level += deviation * weight / cycle.level_rows
    needed = _SHIFT_EVIDENCE * (1.0 + cycle.persistence) / (1.0 - cycle.persistence)
    for side in range(2):
        evidence = cycle.evidence[side] + (score if side else -score) - _SHIFT_ALLOWANCE
        cycle.evidence[side] = max(evidence, 0.0)
        # Later rows count for more, since the first of a run may be from before the shift.
        cycle.excess[side] = (cycle.excess[side] + deviation * weight * evidence) * (evidence > 0.0)
        cycle.run[side] = (cycle.run[side] + weight * evidence) * (evidence > 0.0)
        if evidence > needed:
            _shift(cycle, cycle.excess[side] / cycle.run[side], cycle.run[side] / evidence)
            return


@inner
def _adjust(cycle: Item, phases: Items, value: float, place: float, work: Floats) -> float:
    """`place` is the row's distance from the origin, in phases."""
    nearest = np.floor(place + 0.5)
    turn, lean = np.floor(nearest / len(phases)), place - nearest
    # Rows out of order near the end of a turn must not end it again and again.
    if turn != cycle.turn and cycle.pending >= 0.25 * len(phases):
        end_turn(cycle, phases, work)
    cycle.turn = turn
    cycle.pending += 1.0
    at = int(nearest % len(phases))
    phase, neighbour = phases[at], phases[(at + (1 if lean > 0.0 else -1)) % len(phases)]
    phase.rows = min(phase.rows + 1, 65_535)
    rest = value - phase.profile
    if phase.visits > 0.0 and neighbour.visits > 0.0 and not (phase.doubted or neighbour.doubted):
        rest -= abs(lean) * (neighbour.profile - phase.profile)
    phase.fresh += (rest - phase.fresh) / phase.rows
    repeated, phase.last = value == phase.last, value
    if phase.visits == 0.0:
        return math.nan

    cycle.level += cycle.growth / cycle.turn_rows
    deviation = rest + cycle.growth * ((at + lean) / len(phases) - 0.5) - cycle.level
    if abs(deviation) <= NO_NOISE * cycle.amplitude + _ROUNDING * abs(value):
        deviation = 0.0
    error = math.sqrt(1.0 + len(phases) / max(cycle.turn_rows, len(phases)) / phase.visits)
    size = 0.0 if repeated else abs(deviation) / error
    phase.fresh_size += (size - phase.fresh_size) / phase.rows
    scale = error * max(phase.relative, STILL)
    reach = _MOST_NOISE * scale * cycle.spread
    noise = max(min(deviation, reach), -reach)
    adjusted = cycle.level + deviation - noise + noise / scale
    # Of two values that disagree, either may be the outlier.
    if phase.doubted and phase.visits < 2.0:
        return math.nan
    # A phase with next to no noise, such as a closed shop's, speaks only when it moves.
    if phase.relative < STILL and (repeated or abs(deviation) < reach):
        return math.nan
    _follow(cycle, deviation, scale)
    return math.nan if cycle.turns < SILENT_TURNS else float(adjusted)


@outer
def _adjust_rows(
    table: Bytes,
    offset: int,
    stride: int,
    most: int,
    period: float,
    streams: Ints,
    values: Floats,
    times: Floats,
    work: Floats,
) -> None:
    for t in range(len(streams)):
        for j in range(values.shape[1]):
            at = offset + 8 * j * stride
            cycle = view(table[streams[t]], at, (1,), CYCLE)[0]
            time = times[t] if len(times) else cycle.rows
            cycle.rows += 1.0
            if len(times) == 0:
                cycle.phases = most
            elif cycle.phases == 0:
                _find_phases(cycle, time, period, most, work)
            place = (time - cycle.origin) * cycle.phases / period
            if 0 < cycle.phases <= most and abs(values[t, j]) < 1e150 and abs(place) < 2.0**52:
                phases = view(table[streams[t]], at + 8 * _HEADER, (cycle.phases,), PHASE)
                values[t, j] = _adjust(cycle, phases, values[t, j], place, work)
            else:
                values[t, j] = math.nan


def adjust_rows(
    table: Bytes,
    offset: int,
    stride: int,
    size: int,
    period: float,
    streams: Ints,
    values: Floats,
    times: Floats,
) -> None:
    """Take the cycle out of `values` (n, d) in place; the other arguments as in `transform_rows`.

    With empty `times`, `period` counts rows. Values are missing until their phase is known.
    """
    most = (size - _HEADER) // _PER_PHASE
    work = np.empty(3 * most)
    _adjust_rows(table, offset, stride, most, period, streams, values, times, work)
