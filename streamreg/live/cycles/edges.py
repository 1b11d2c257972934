"""Letting a sharp edge of the cycle, such as the start of a job, come a little early or late."""

import math

from streamreg.live._native import inner
from streamreg.live.cycles import tracking
from streamreg.live.cycles.state import Cycle

OFF = 3.0
"""A row this many spreads from the profile is not at the phase that its time says."""
_LAST_PHASES = 3
"""Something short that has not begun this many phases before its end has failed to come."""


@inner
def is_excused(cycle: Cycle, column: int, value: float, turn: float, noise: float) -> bool:
    """Whether a value that is off the profile, near an edge, is only on its other side."""
    beat, tracker = cycle.beat, cycle.trackers[column]
    course, unit = cycle.courses[column][tracker.now], cycle.profiles[column].unit
    slack = OFF * max(noise, tracker.spread)
    has_moved = abs(value - tracker.last) > 2.0 * slack
    if math.isnan(tracker.off_since):
        tracker.off_since, tracker.late = turn, 1
    tracker.late &= not has_moved
    at, waited = int((turn % 1.0) * beat.phases + 0.5), (turn - tracker.off_since) * beat.phases
    low, high, comes_back = math.inf, -math.inf, False
    for away in range(-beat.reach - 1, beat.reach + 2):
        due = tracking.predict(course, unit * cycle.tables[column, (at + away) % beat.phases])
        low, high = min(low, due), max(high, due)
        comes_back |= 0 < away <= _LAST_PHASES and abs(value - due) < slack
    if tracker.late and comes_back and waited > 1.5:
        tracker.off_since = -math.inf
        return False
    return bool(low - slack < value < high + slack and waited < beat.reach + 0.5)
