"""Following the level and the gain of a cycle: slowly, and at once after a jump.

What the level does is handed on to the output, so that the filter alone decides on changes. What
the gain does is not: a cycle that has grown with the level is one change, and not one an hour.
"""

import math

from streamreg._elementary import exp, log
from streamreg.live._native import inline, inner
from streamreg.live.cycles.state import LONGEST_NOISE, MOST_UPSETS, Course, CycleState

WILD = 3.5
"""Two deviations of this many spreads in a row are a jump."""
LARGEST_SCORE = 4.0
_ALLOWANCE, _EVIDENCE = 0.75, 6.5
"""The CUSUM that finds a lesser jump, in spreads: about once in 10^5 rows of noise."""
FEWEST_ROWS = 200.0
"""Means are over a turn, or over this many rows if that is more."""
USUAL_DOUBT = 0.1
_ODDS_ON_SAME_GAIN = 20.0
"""Against a change of gain; and after an abrupt jump, against a slope in its place."""
_PROVEN_ROWS = 32.0
"""A course that lasted this long is remembered for a return."""


@inline
def predict(course: Course, height: float) -> float:
    return course.value + course.gain * (height - course.height)


@inline
def even(deviation: float, scale: float, spread: float) -> float:
    """A deviation at a phase of this relative spread, as it would be at a usual phase."""
    reach = LONGEST_NOISE * scale * spread
    noise = max(min(deviation, reach), -reach)
    return deviation - noise + noise / scale


@inner
def level(course: Course, spread: float) -> float:
    """What the output is for a value that is just as predicted."""
    return course.output + even(predict(course, course.pivot) - course.anchor, course.scale, spread)


@inner
def leeway(course: Course, height: float, noise: float, spread: float) -> float:
    """The deviation to allow for: after a jump, that includes a gain that is not yet known."""
    unknown = 1.0 / (course.hh / spread**2 + course.doubt**-2) if course.leapt else 0.0
    return math.sqrt(noise * noise + unknown * (height - course.height) ** 2)


@inner
def _weigh_gain(course: Course, spread: float, inflation: float) -> None:
    """Average over three accounts of the rows: the same gain, another one, and a slope."""
    usual = course.usual_gain
    with_height, with_age = course.hv - usual * course.hh, course.av - usual * course.ah
    left = course.vv - course.hv**2 / (course.hh + 1e-300)
    variance = inflation * (max(left, 0.0) + spread**2) / max(course.count - 1.0, 1.0)
    precision = course.hh + variance / course.doubt**2
    price = 0.5 * log(precision * course.doubt**2 / variance)
    gained = 0.5 * (with_height / precision) * (with_height / variance) - price
    sloped = 0.5 * (with_age / (course.aa + 1e-300)) * (with_age / variance) - price
    same, slope = (1.0, 1.0 / _ODDS_ON_SAME_GAIN) if course.leapt else (_ODDS_ON_SAME_GAIN, 1.0)
    against = same * exp(-min(gained, 200.0)) + slope * exp(
        max(min(sloped - gained, 200.0), -200.0)
    )
    course.gain = max(usual + with_height / precision / (1.0 + against), 0.0)


@inner
def _learn(course: Course, height: float, value: float, weight: float, memory: float) -> None:
    fade = 1.0 - 1.0 / memory
    before, course.count = fade * course.weight, fade * course.count + 1.0
    course.weight, course.age = before + weight, course.age + 1.0
    share = weight / course.weight
    higher, larger, older = height - course.height, value - course.value, -course.age
    course.height, course.value = course.height + share * higher, course.value + share * larger
    course.age += share * older
    share *= before
    course.hh = fade * course.hh + share * higher * higher
    course.hv = fade * course.hv + share * higher * larger
    course.vv = fade * course.vv + share * larger * larger
    course.aa = fade * course.aa + share * older * older
    course.ah = fade * course.ah + share * older * higher
    course.av = fade * course.av + share * older * larger


@inner
def _forget_evidence(cycle: CycleState, column: int) -> None:
    tracker = cycle.trackers[column]
    tracker.leap = tracker.slow = 0.0
    for side in range(2):
        tracker.evidence[side] = tracker.excess[side] = tracker.run[side] = 0.0


@inner
def go_back(cycle: CycleState, column: int) -> None:
    """Take up the course from before the latest jump."""
    cycle.trackers[column].now = 1 - cycle.trackers[column].now
    _forget_evidence(cycle, column)


@inner
def _jump(
    cycle: CycleState, column: int, height: float, size: float, rows: float, leapt: bool
) -> None:
    """Begin a course at this phase, with no break in the output."""
    tracker, beat = cycle.trackers[column], cycle.beat
    old = cycle.courses[column][tracker.now]
    anchor, output, gain = predict(old, height), level(old, tracker.spread), old.gain
    # A course that is still finding its gain stays open to one.
    leapt, doubt = leapt or old.leapt != 0, old.doubt * old.leapt
    if old.rows >= max(_PROVEN_ROWS, beat.turn_rows / 8.0) and not (old.leapt and rows > 2.0):
        tracker.now = 1 - tracker.now
    new = cycle.courses[column][tracker.now]
    new.pivot, new.anchor, new.output, new.scale = height, anchor, output, tracker.scale
    new.height, new.value, new.gain, new.usual_gain = height, anchor + size, gain, gain
    new.rows, new.count, new.weight, new.leapt = 0.0, rows, rows / tracker.scale**2, leapt
    new.age = new.hh = new.hv = new.vv = new.aa = new.ah = new.av = 0.0
    new.doubt = max(min(abs(size) / cycle.profiles[column].amplitude, 1e3), doubt, USUAL_DOUBT)
    _forget_evidence(cycle, column)
    beat.upsets += 1
    if beat.upsets == MOST_UPSETS:
        beat.due = min(beat.due, beat.cell + int(beat.period / beat.days / beat.width))


@inner
def _age(course: Course, spread: float, turn_rows: float, memory: float) -> None:
    """A turn after its jump, a course is measured at the cycle's mean like any other."""
    course.rows += 1.0
    if course.rows > max(turn_rows, _PROVEN_ROWS):
        course.usual_gain += (course.gain - course.usual_gain) * (
            1.0 if course.leapt else 2 / memory
        )
        course.leapt, course.doubt = 0, USUAL_DOUBT * max(course.usual_gain, 1.0)
        if course.pivot != 0.0 or course.scale != 1.0:
            course.output, course.anchor = level(course, spread), predict(course, 0.0)
            course.pivot, course.scale = 0.0, 1.0


@inner
def follow(cycle: CycleState, column: int, height: float, deviation: float) -> None:
    """Learn from a row that missed the present course by `deviation`."""
    tracker, profile = cycle.trackers[column], cycle.profiles[column]
    course, noise = cycle.courses[column][tracker.now], tracker.scale * tracker.spread
    allowed = leeway(course, height, noise, tracker.spread)
    before, tracker.leap = tracker.leap, deviation * (abs(deviation) > WILD * allowed)
    if abs(tracker.leap - before) < 0.5 * abs(before):
        _jump(cycle, column, height, 0.5 * (before + deviation), 2.0, True)
        return
    if tracker.leap and not before:
        return
    memory = max(cycle.beat.turn_rows, FEWEST_ROWS)
    score = max(min(deviation / allowed, LARGEST_SCORE), -LARGEST_SCORE)
    tracker.spread_rows = min(tracker.spread_rows + 1.0, memory)
    tracker.spread *= 1.0 + (1.25 * abs(score) - 1.0) / tracker.spread_rows
    tracker.spread = max(tracker.spread, profile.grain / WILD, 1e-9 * profile.amplitude)
    _age(course, tracker.spread, cycle.beat.turn_rows, memory)
    if deviation == 0.0:
        return
    deviation, weight = score * allowed, tracker.scale**-2
    _learn(course, height, predict(course, height) + deviation, weight, memory)
    _weigh_gain(course, tracker.spread, profile.inflation)
    for side in range(2):
        evidence = max(tracker.evidence[side] + (score if side else -score) - _ALLOWANCE, 0.0)
        tracker.evidence[side] = evidence
        # Later rows count for more, since the first of a run may be from before the jump.
        tracker.excess[side] = (tracker.excess[side] + score * evidence) * (evidence > 0.0)
        tracker.run[side] = (tracker.run[side] + evidence) * (evidence > 0.0)
        if evidence > _EVIDENCE * profile.inflation:
            size = noise * tracker.excess[side] / tracker.run[side]
            _jump(cycle, column, height, size, max(tracker.run[side] / evidence, 2.5), False)
            return
