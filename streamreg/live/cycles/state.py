"""The cycle's slice of a stream's state, and the larger state that only a cycle needs.

A stream's *clock* is its times in seconds, or else its count of rows. A *cell* is the mean of the
rows in an even stretch of the clock, and a *place* is a point of the cycle, in phases.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from streamreg._types import Floats, Ints
from streamreg.live._views import Parts, Record, field

HOUR, DAY, WEEK = 3600.0, 86_400.0, 604_800.0
FIRST_STEPS = 12
"""How many steps of time are read to find the usual one."""
SKETCH = 384
HISTORY = 4096
"""Two weeks of five-minute cells."""
PHASES = 2016
DETAIL = 1440
WIDE = (PHASES - DETAIL) // 2
"""A profile whose cells hold many rows has at most `WIDE` phases. The rest of its table holds the
mean distance between rows at each phase, and then the shape within its cells, by `DETAIL`."""
MARKS = PHASES // 2
KEPT = 64
"""The latest rows are kept as they came, for what an alert says."""

OFF, NAMED, FOUND = range(3)
"""Where a stream's period comes from."""

CALENDAR_TURNS, FREE_TURNS = 2.25, 4.0
"""The fewest turns that a cycle is found from: an hour, day or week, and any other."""

MISSING = -(2**15)
CODES = 2048.0
"""A cell of the history is this many times the arcsinh of its distance from a centre."""

UNKNOWN, STILL, EVEN, EDGE = 0, 1, 80, 128
"""A phase's mark is its relative spread, as a place in `SCALES`, plus `EDGE` near a sharp edge."""
MARKS_PER_NAT = 24.0
SCALES = np.exp((np.arange(EDGE) - EVEN) / MARKS_PER_NAT).round(6)
LEAST_SCALE = 0.15
"""At a phase with next to no noise, a move is measured against this share of the usual noise."""
SCALES[STILL] = LEAST_SCALE

STEADY = 1e-9
"""The sway of a level that is known to keep still. One of 0 is not known."""
FLAT = 1e-100
"""The amplitude of a profile that has none."""
MOST_UPSETS = 3
"""So many jumps since a fit call for another."""

LONGEST_NOISE = 5.0
"""A deviation is scaled to an even spread up to this size, so that a large shift keeps its own."""


class Search(Record):
    """In every stream's row. Written by `clock`, `sketch` and `keeper`."""

    slot: int  # one more than the place of its cycle in the pool, or 0
    rows: int
    swap_at: int  # a count of rows; 0 unless a fit is under way
    waits: int  # how often that has been put off
    timed: int
    step: float  # of the clock from row to row; 0 until it is known
    start: float  # a time on the grid of those steps
    clock: float  # the latest time
    offset: float  # of the latest row's zone
    shift: float  # what changes of that have added to the times
    noted: int  # how many of the first times there are
    times: Floats = field("f8", FIRST_STEPS + 1)
    width: float  # of the sketch's cells
    cell: int  # the one that is being filled
    strays: int  # rows running that were far from it
    born: int  # the count of rows when the sketch began
    look_at: int
    refusals: int  # how many suspicions in a row came to nothing
    suspect: float  # a period, in cells of the sketch; negative, in rows of the window
    column: int  # that shows it


class Tally(Record):
    """The cell that is being filled, in one column."""

    centre: float  # that cells are measured from
    unit: float  # of the sketch's cells, which have few digits
    total: float
    count: float
    values: Floats = field("f8", 2)  # the first, in a history; the latest, in a sketch


class Beat(Record):
    """What the columns of a cycle have in common. Written by `fitting`, `keeper` and `history`."""

    period: float  # on the clock
    origin: float  # the clock at phase 0
    timed: int
    phases: int  # 0 until there is a profile
    days: int  # 7 if it is a week of days, and otherwise 1
    reach: int  # the phases by which a sharp edge may be early or late
    details: int  # fine phases, or 0
    turn_rows: float
    width: float  # of the history's cells
    start: float  # the clock at the middle of cell 0
    cell: int
    strays: int
    first: int  # the cell at which the present shape began
    settled: int  # the cell since which nothing has upset it
    due: int  # the cell at which it is fitted again
    upsets: int  # jumps since the latest fit
    other_shift: float  # after a change of zone: the shift if the cycle took no notice
    other_lead: float  # the evidence for that
    other_until: float  # a count of rows


class Profile(Record):
    """One column's table, and what its fit measured. Written by `fitting` and `keeper`."""

    unit: float  # of the table; 0 if the column has no cycle
    code_unit: float  # of the history
    growth: float  # of the level in a turn
    inflation: float  # of the variance of a long mean, by the noise's memory
    wander: float  # the deviation of what changes slowly from turn to turn
    sway: float  # the variance that this adds in a row, over the noise's
    doubt: float  # the share of the toll on a change that the profile's own error calls for
    grain: float  # a deviation below this is rounding; 0 unless the cycle has no noise
    amplitude: float


class Course(Record):
    """How a column is read since its latest jump: value = level + gain * profile.

    The sums are weighted, and fade. Written by `tracking`.
    """

    rows: float
    count: float
    weight: float
    height: float  # the mean of the profile
    value: float  # and of the values
    age: float  # and of the rows' ages
    hh: float  # sums of products about those means
    hv: float
    vv: float
    aa: float
    ah: float
    av: float
    usual_gain: float
    gain: float
    doubt: float  # the prior deviation of a change of gain
    leapt: int  # it began abruptly, less than a turn ago
    # The output is `output` when the level at the height `pivot` is `anchor`.
    pivot: float
    anchor: float
    output: float
    scale: float  # the relative spread there


class Tracker(Record):
    """Written by `removal`, `tracking` and `edges`."""

    now: int  # which of the two courses; the other is the one before the latest jump
    spread: float
    spread_rows: float
    place: float  # of the latest row, in turns
    last: float
    last_output: float
    scale: float
    leap: float  # the latest deviation, if it was wild
    homing: int  # the latest row kept to the other course
    holding: int
    repeats: float  # the share of values that repeat the one before
    surprise: float  # of the present run of repeats, in nats
    evidence: Floats = field("f8", 2)  # a CUSUM for a fall of the level, and one for a rise
    excess: Floats = field("f8", 2)
    run: Floats = field("f8", 2)
    off_since: float  # the turn at which rows began to miss an edge, or NaN
    late: int
    near_edge: int  # the latest row was
    slow: float  # the mean of the latest deviations
    deviation: float  # the latest
    detail_rows: float
    detail_product: float
    detail_square: float


PARTS: Parts = {
    "beat": (Beat.dtype, ()),
    "profiles": (Profile.dtype, ("columns",)),
    "trackers": (Tracker.dtype, ("columns",)),
    "courses": (Course.dtype, ("columns", 2)),
    "tallies": (Tally.dtype, ("columns",)),
    "kept": ("f8", ("columns", KEPT)),  # by position
    "history": ("i2", ("columns", HISTORY)),
    "tables": ("i2", ("columns", PHASES)),
    "marks": ("u1", ("columns", MARKS)),
    "kept_scales": ("f4", ("columns", KEPT)),  # negative where the value was stuck
}


class CycleState(Protocol):
    """A handle on one stream's cycle."""

    rules: Any
    beat: Beat
    profiles: Sequence[Profile]
    trackers: Sequence[Tracker]
    courses: Sequence[Sequence[Course]]
    tallies: Sequence[Tally]
    kept: Floats
    history: Ints  # a ring of cells
    tables: Ints
    marks: Ints
    kept_scales: Floats
