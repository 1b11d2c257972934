"""Letting a sharp edge of the cycle, such as the start of a job, come a little early or late."""

import math

from streamreg.live._native import inner
from streamreg.live.cycles import tracking
from streamreg.live.cycles.state import CycleState

OFF = 3.0
"""A row this many spreads from the profile is not at the phase that its time says."""
SHEER = 10.0
"""An edge of this many spreads within a cell is too high for the fine shape to learn."""
_LAST_PHASES = 3
"""Something short that has not begun this many phases before its end has failed to come."""


@inner
def _due(cycle: CycleState, column: int, turn: float, away: int) -> float:
    """The value that is predicted so many phases on."""
    phases, course = cycle.beat.phases, cycle.courses[column][cycle.trackers[column].now]
    at = (int((turn % 1.0) * phases + 0.5) + away) % phases
    return tracking.predict(course, cycle.profiles[column].unit * cycle.tables[column, at])


@inner
def rises(cycle: CycleState, column: int, turn: float) -> tuple[float, float]:
    """The lesser and the greater distance from a phase to its two neighbours."""
    due = _due(cycle, column, turn, 0)
    before = abs(_due(cycle, column, turn, -1) - due)
    after = abs(_due(cycle, column, turn, 1) - due)
    return min(before, after), max(before, after)


@inner
def is_between(cycle: CycleState, column: int, value: float, turn: float, noise: float) -> bool:
    """Whether a value is in the range of the phases within an edge's reach."""
    low, high, slack = math.inf, -math.inf, OFF * max(noise, cycle.trackers[column].spread)
    for away in range(-cycle.beat.reach - 1, cycle.beat.reach + 2):
        due = _due(cycle, column, turn, away)
        low, high = min(low, due), max(high, due)
    return bool(low - slack < value < high + slack)


@inner
def is_excused(cycle: CycleState, column: int, value: float, turn: float, noise: float) -> bool:
    """Whether a value that is off the profile, near an edge, is only on its other side."""
    beat, tracker = cycle.beat, cycle.trackers[column]
    slack = OFF * max(noise, tracker.spread)
    has_moved = abs(value - tracker.last) > 2.0 * slack
    if math.isnan(tracker.off_since):
        tracker.off_since, tracker.late = turn, 1
    tracker.late &= not has_moved
    waited = (turn - tracker.off_since) * beat.phases
    for away in range(1, min(_LAST_PHASES, beat.reach + 1) + 1):
        if tracker.late and waited > 1.5 and abs(value - _due(cycle, column, turn, away)) < slack:
            tracker.off_since = -math.inf
            return False
    return waited < beat.reach + 0.5 and is_between(cycle, column, value, turn, noise)
