"""Taking the cycle out of a row.

What is left is scaled about its level to an even spread, so that neither the profile's own error
nor a noisier time of day looks like a change. A row that says nothing becomes missing.
"""

import math

from streamreg._elementary import log
from streamreg._types import Floats
from streamreg.live._native import inline, inner, whole
from streamreg.live.cycles import clock, detail, edges, history, tracking
from streamreg.live.cycles.state import (
    DAY,
    EDGE,
    KEPT,
    LEAST_SCALE,
    LONGEST_NOISE,
    MARKS,
    SCALES,
    STILL,
    UNKNOWN,
    CycleState,
    Search,
)
from streamreg.live.filter.priors import LARGEST_VALUE

_NEAR = 2.5
"""A wild value this many spreads from the course before the latest jump is a return to it."""
_STUCK = 14.0
"""A run of one value is no chance once it has cost this many nats."""
_QUIET = 0.4
"""At a phase with less than this share of the usual spread, a repeated value is to be expected."""
_SURE = 20.0
"""The evidence, in nats, that settles whether a cycle keeps to local time."""


@inner
def _height(cycle: CycleState, column: int, turn: float) -> tuple[float, float, int]:
    """The profile at a point of the cycle, how much of it is interpolated, and the mark there."""
    phases, table = cycle.beat.phases, cycle.tables[column]
    place = (turn % 1.0) * phases
    at = int(place + 0.5)
    lean, at = place - at, at % phases
    beside = (at + (1 if lean > 0.0 else phases - 1)) % phases
    marks, pairs = cycle.marks[column], int(phases > MARKS)
    share = abs(lean) * (marks[beside >> pairs] != UNKNOWN)
    unit, rise = cycle.profiles[column].unit, share * (float(table[beside]) - table[at])
    return unit * (table[at] + rise), unit * rise, whole(marks[at >> pairs])


@inner
def _is_stuck(cycle: CycleState, column: int, value: float, mark: int) -> bool:
    """Whether a value only repeats one that has left the cycle, as the zeros of an outage do."""
    tracker = cycle.trackers[column]
    repeated = value == tracker.last
    tracker.holding = repeated and (tracker.holding or tracker.leap != 0.0)
    if SCALES[mark] > _QUIET and not tracker.holding:
        tracker.surprise = (tracker.surprise - log(tracker.repeats + 0.01)) * repeated
        tracker.holding = tracker.surprise > _STUCK and not cycle.profiles[column].grain
        tracker.repeats += (repeated - tracker.repeats) / tracking.FEWEST_ROWS
    if tracker.holding:
        tracker.leap = 0.0
    return tracker.holding != 0


@inner
def _refine(
    cycle: CycleState, column: int, turn: float, fine: int, height: float, lean: float
) -> tuple[float, float, float, float]:
    """Where a cell holds many rows: the height, its blur by an edge, its shape and its wiggle.

    The shape is NaN where it is not to be learnt.
    """
    tracker = cycle.trackers[column]
    if tracker.near_edge:
        least, most = edges.rises(cycle, column, turn)
        if most > edges.SHEER * tracker.scale * tracker.spread:
            # The cell has the edge inside it, or else is like one of its neighbours.
            return height - lean, least, math.nan, 0.0
    wiggle = 0.0 if tracker.near_edge else detail.wiggle(cycle, column, turn, height)
    shape = detail.shape(cycle, column, fine, wiggle)
    return height + shape, abs(lean) * (shape == 0.0), shape, wiggle


@inner
def _is_at_edge(
    cycle: CycleState, column: int, value: float, deviation: float, blur: float, homing: bool
) -> bool:
    """Whether a row says nothing, because it may be on either side of an edge."""
    tracker = cycle.trackers[column]
    noise, turn = tracker.scale * tracker.spread, tracker.place
    if (
        tracker.near_edge
        and blur > 0.5 * noise
        and edges.is_between(cycle, column, value, turn, noise)
    ):
        return True
    if abs(deviation) < edges.OFF * noise or not tracker.near_edge:
        tracker.off_since = math.nan
        return False
    is_brief = cycle.courses[column][tracker.now].rows < cycle.beat.turn_rows / 16.0
    return not (homing and is_brief) and edges.is_excused(cycle, column, value, turn, noise)


@inner
def _adjust(cycle: CycleState, column: int, value: float, turn: float, fine: int) -> float:
    tracker, profile = cycle.trackers[column], cycle.profiles[column]
    courses, grown = (
        cycle.courses[column],
        max(min(turn - tracker.place, 1.0), -1.0) * profile.growth,
    )
    courses[0].value, courses[1].value = courses[0].value + grown, courses[1].value + grown
    height, lean, mark = _height(cycle, column, turn)
    tracker.place, tracker.near_edge, mark = turn, mark >= EDGE, mark % EDGE
    if _is_stuck(cycle, column, value, mark):
        return tracker.last_output
    if mark == UNKNOWN:
        return math.nan
    tracker.scale, noise = SCALES[mark], SCALES[mark] * tracker.spread
    blur, shape, wiggle = abs(lean), math.nan, 0.0
    if fine >= 0:
        height, blur, shape, wiggle = _refine(cycle, column, turn, fine, height, lean)
    course, other = courses[tracker.now], courses[1 - tracker.now]
    deviation, away = (
        value - tracking.predict(course, height),
        value - tracking.predict(other, height),
    )
    homing = other.weight > 0.0 and abs(away) < _NEAR * noise
    homing &= abs(deviation) > tracking.WILD * noise
    if _is_at_edge(cycle, column, value, deviation, blur, homing):
        return math.nan
    is_idle = mark == STILL or (tracker.scale <= _QUIET and value == tracker.last)
    if is_idle and abs(deviation) < LONGEST_NOISE * max(noise, LEAST_SCALE * tracker.spread):
        return math.nan
    tracker.scale = 1.0 if mark == STILL else tracker.scale
    if homing:
        if tracker.homing:
            tracking.go_back(cycle, column)
        course, tracker.leap = other, 0.0
    else:
        if not math.isnan(shape):
            detail.learn(cycle, column, fine, deviation, shape, wiggle)
        tracking.follow(cycle, column, height, deviation * (abs(deviation) > profile.grain))
        course = courses[tracker.now]
    tracker.homing = homing and not tracker.homing
    deviation = value - tracking.predict(course, height)
    deviation *= abs(deviation) > profile.grain
    output = tracking.level(course, tracker.spread)
    output += tracking.even(deviation, tracker.scale, tracker.spread)
    if profile.growth or abs(output - tracker.last_output) >= profile.grain:
        tracker.last_output = output
    return tracker.last_output


@inner
def _misfit(cycle: CycleState, row: Floats, now: float) -> float:
    total, turn = 0.0, (now - cycle.beat.origin) / cycle.beat.period
    for column in range(len(row) if abs(turn) < clock.FARTHEST else 0):
        tracker = cycle.trackers[column]
        if cycle.profiles[column].unit and math.isfinite(row[column]):
            height, _, mark = _height(cycle, column, turn)
            score = row[column] - tracking.predict(cycle.courses[column][tracker.now], height)
            score /= tracker.spread * max(SCALES[mark % EDGE], 0.5)
            total += 2.5 * log(1.0 + min(0.25 * score * score, 1e6))
    return total


@inner
def _choose_zone(search: Search, cycle: CycleState, row: Floats, moved: float) -> None:
    """People keep to local time when the clocks change, and machines often do not."""
    beat = cycle.beat
    if moved and beat.period % DAY:
        search.shift -= moved
    elif moved:
        beat.other_shift, beat.other_lead = search.shift - moved, 0.0
        beat.other_until = search.rows + 2.0 * beat.turn_rows
    if beat.phases and search.rows < beat.other_until:
        beat.other_lead += _misfit(cycle, row, search.clock + search.shift)
        beat.other_lead -= _misfit(cycle, row, search.clock + beat.other_shift)
        if beat.other_lead > 2.0:
            search.shift, beat.other_shift = beat.other_shift, search.shift
            beat.other_lead = -beat.other_lead
        beat.other_until *= beat.other_lead > -_SURE * cycle.profiles[0].inflation


@inner
def remove(search: Search, cycle: CycleState, row: Floats, moved: float, position: int) -> None:
    """Take the cycle out of `row` in place. It is kept as it came at `position`, unless that is -1.

    `moved` is by how much the row's zone has just changed.
    """
    beat = cycle.beat
    if beat.timed and (moved or search.rows < beat.other_until):
        _choose_zone(search, cycle, row, moved)
    now = clock.read(search, beat.timed)
    history.note(cycle, row, now)
    turn, fine = (now - beat.origin) / beat.period, -1
    is_placed = beat.phases > 0 and abs(turn) * beat.phases < clock.FARTHEST
    if beat.details and is_placed:
        fine = int((now - beat.start + 0.5 * beat.width) / beat.period % 1.0 * beat.details)
        fine = min(fine, beat.details - 1)
    for column in range(len(row)):
        value, tracker = row[column], cycle.trackers[column]
        if not (is_placed and abs(value) < 1e150):
            row[column] = math.nan
        elif cycle.profiles[column].unit:
            row[column] = _adjust(cycle, column, value, turn, fine)
            tracker.last = value
        if position >= 0 and beat.phases:
            bounded = max(min(value, LARGEST_VALUE), -LARGEST_VALUE)
            cycle.kept[column, position % KEPT] = bounded if math.isfinite(value) else math.nan
            cycle.kept_scales[column, position % KEPT] = tracker.scale * (
                -1 if tracker.holding else 1
            )


@inline
def is_due(search: Search, cycle: CycleState) -> bool:
    return search.swap_at == 0 and cycle.beat.cell >= cycle.beat.due
