"""Taking a cycle out of a column: a running profile of its phases, subtracted from each value.

The profile is learnt from deviations around a tracked level, and the level follows a real shift
at once. So a shift stays in the output, and is not absorbed as part of the cycle.
"""

import math
from datetime import timedelta

import numpy as np

from streamreg._types import Floats, Ints
from streamreg.live._native import inner, outer
from streamreg.live._views import view
from streamreg.live.layout import Bytes, Record

MOST_PHASES = 2016
"""Phases kept for a duration: a week in five-minute steps. Finer data is interpolated."""
MOST_COUNTED_PHASES = 10_080
_CYCLES_REMEMBERED = 12.0
_CADENCE_ROWS = 8.0
"""How many steps of time are read to find how many phases a duration needs."""
_SHIFT_EVIDENCE = 9.0
"""The CUSUM threshold, in spreads, at which the level follows a shift."""
_SHIFTS_PER_CYCLE, _SHIFTS_SAVED = 0.5, 3.0
"""Shifts that keep coming are a new shape of the cycle, so the level may follow only a few."""
_BANDS = 24
"""Parts of the cycle that each have a spread of their own."""

_CYCLE = np.dtype(
    [
        *(
            (name, "f8")
            for name in (
                "rows", "origin", "last_time", "cadence", "phases", "learnt", "level", "level_rows",
                "spread", "spread_rows", "shifts_spent",
            )
        ),
        ("evidence", "f8", (2,)),
        ("excess", "f8", (2,)),
        ("run", "f8", (2,)),
        ("band", "f8", (_BANDS,)),
        ("band_rows", "f8", (_BANDS,)),
    ]
)  # fmt: skip
_HEADER = _CYCLE.itemsize // 8


def carry_size(season: int | timedelta | None) -> int:
    """How many numbers a column carries. They start at zero."""
    if season is None:
        return 0
    phases = MOST_PHASES if isinstance(season, timedelta) else min(season, MOST_COUNTED_PHASES)
    return _HEADER + 2 * phases


@inner
def _find_phases(cycle: Record, time: float, period: float, most: int) -> None:
    """Choose the number of phases from the mean of the first steps of time."""
    if cycle.cadence == 0.0:
        cycle.origin = time
    elif time <= cycle.last_time:
        return
    cycle.cadence += 1.0
    cycle.last_time = time
    if cycle.cadence > _CADENCE_ROWS:
        # Rounding to a near multiple of twelve undoes jitter in the usual cadences.
        phases = period * _CADENCE_ROWS / (time - cycle.origin)
        usual = 12.0 * round(phases / 12.0)
        phases = usual if abs(usual - phases) < 0.05 * phases else round(phases)
        cycle.phases = max(min(phases, most), 2.0)


@inner
def _follow_level(cycle: Record, deviation: float, rows_per_cycle: float) -> None:
    """Move the level on: slowly, or at once when a CUSUM finds a shift."""
    score = max(min(deviation / cycle.spread, 4.0), -4.0)
    cycle.level_rows = min(cycle.level_rows + 1.0, 2.0 * rows_per_cycle)
    cycle.level += score * cycle.spread / cycle.level_rows
    cycle.shifts_spent = max(cycle.shifts_spent - _SHIFTS_PER_CYCLE / rows_per_cycle, 0.0)
    for side in range(2):
        cycle.evidence[side] = max(cycle.evidence[side] + (score if side else -score) - 0.6, 0.0)
        alive = cycle.evidence[side] > 0.0
        cycle.excess[side] = (cycle.excess[side] + deviation) * alive
        cycle.run[side] = (cycle.run[side] + 1.0) * alive
        if cycle.evidence[side] > _SHIFT_EVIDENCE:
            if cycle.shifts_spent <= _SHIFTS_SAVED - 1.0:
                cycle.level += cycle.excess[side] / cycle.run[side]
                cycle.level_rows = cycle.run[side]
                cycle.shifts_spent += 1.0
            cycle.evidence[0] = cycle.evidence[1] = 0.0


@inner
def _even_out(cycle: Record, share: float, size: float, rows_per_cycle: float) -> float:
    """Learn the spread of this part of the cycle, and return it relative to the whole."""
    band = int(share * min(_BANDS, cycle.phases))
    rows = cycle.band_rows[band]
    relative = (cycle.band[band] * rows + 12.0) / (rows + 12.0)
    longest = max(_CYCLES_REMEMBERED * rows_per_cycle / _BANDS, 100.0)
    cycle.band_rows[band] = min(rows + 1.0, longest)
    cycle.band[band] += (min(size, 4.0 * relative) - cycle.band[band]) / cycle.band_rows[band]
    return float(relative)


@inner
def _adjust(
    cycle: Record, profile: Floats, visits: Floats, value: float, time: float, period: float
) -> float:
    phases = int(cycle.phases)
    cycles = (time - cycle.origin) / period
    share = (cycles + 1e-9) % 1.0
    place = share * phases
    near, lean = int(place + 0.5) % phases, place - int(place + 0.5)
    far = (near + (1 if lean > 0.0 else phases - 1)) % phases
    cycle.learnt += 1.0
    if cycle.level_rows == 0.0 and (time < cycle.last_time + period or visits[near] == 0.0):
        # The first cycle is only learnt.
        visits[near] += 1.0
        profile[near] += (value - profile[near]) / visits[near]
        return math.nan
    if cycle.level_rows == 0.0:
        known = 0.0
        for phase in range(phases):
            known += visits[phase] > 0.0
            cycle.level += (profile[phase] - cycle.level) / known if visits[phase] > 0.0 else 0.0
        for phase in range(phases):
            profile[phase] -= cycle.level
        cycle.level_rows = cycle.learnt
    if visits[near] == 0.0:
        visits[near], profile[near] = 1.0, value - cycle.level
        return math.nan

    rows_per_cycle = max(cycle.learnt / max(cycles, 1.0), 2.0)
    expected = profile[near] + abs(lean) * (profile[far] - profile[near]) * (visits[far] > 0.0)
    deviation = value - cycle.level - expected
    # The profile's own error shrinks with each cycle, which must not look like a change.
    settled = deviation / math.sqrt(1.0 + 1.0 / visits[near])
    adjusted = cycle.level + settled
    longest = _CYCLES_REMEMBERED * max(rows_per_cycle / phases, 1.0)
    visits[near] = min(visits[near] + 1.0, longest)
    size = 1.25 * abs(settled)
    cycle.spread_rows = min(cycle.spread_rows + 1.0, max(rows_per_cycle, 100.0))
    wild = cycle.spread_rows > 10.0 and size > 5.0 * cycle.spread > 0.0
    cycle.spread += ((5.0 * cycle.spread if wild else size) - cycle.spread) / cycle.spread_rows
    if cycle.spread > 0.0:
        relative = _even_out(cycle, share, size / cycle.spread, rows_per_cycle)
        bound = 3.5 * cycle.spread * relative
        # One of the first two values of a phase may be an outlier, and either is as likely.
        profile[near] += max(min(deviation, bound), -bound) / visits[near]
        _follow_level(cycle, deviation, rows_per_cycle)
    return float(adjusted)


@outer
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

    With empty `times`, `period` counts rows. Until a phase has been seen, its values are missing.
    """
    most = (size - _HEADER) // 2
    for t in range(len(streams)):
        for j in range(values.shape[1]):
            at = offset + 8 * j * stride
            cycle = view(table[streams[t]], at, (1,), _CYCLE)[0]
            rest = view(table[streams[t]], at + 8 * _HEADER, (2, most), np.float64)
            time = times[t] if len(times) else cycle.rows
            cycle.rows += 1.0
            if len(times) == 0:
                cycle.phases = most
            elif cycle.phases == 0.0:
                _find_phases(cycle, time, period, most)
            if cycle.phases > 0.0 and abs(values[t, j]) < 1e150:
                values[t, j] = _adjust(cycle, rest[0], rest[1], values[t, j], time, period)
            else:
                values[t, j] = math.nan
