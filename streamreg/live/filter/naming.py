"""Which regime a stretch of rows belongs to: a remembered one, or one never seen.

The prior is the Chinese restaurant process: a regime counts once for each visit, and so does the
unknown. The likelihood is that of the stretch's level, spread, slope and correlation.
"""

import math

from streamreg.live._native import inner, whole
from streamreg.live.filter import kalman, noise
from streamreg.live.filter.shapes import inflation
from streamreg.live.filter.state import AFTER, BEFORE, STILL, Shape, Stream, Work
from streamreg.live.filter.ties import grain

_FREEDOM = 8.0
"""Summaries of few or heavy-tailed rows are not quite normal."""
_HEIGHT = math.gamma((_FREEDOM + 1) / 2) / math.gamma(_FREEDOM / 2) / math.sqrt(math.pi * _FREEDOM)


@inner
def _near(apart: float, variance: float) -> float:
    square = min(apart * apart / variance, 1e30)
    return (
        _HEIGHT * math.pow(1.0 + square / _FREEDOM, -0.5 * (_FREEDOM + 1.0)) / math.sqrt(variance)
    )


@inner
def _log_ratio(
    known: float, variance: float, moved: float, own_variance: float, width: float, same: float
) -> float:
    """One feature's log Bayes factor for a regime that it is `known` away from, against a new one.

    In a new regime the feature stayed as before with chance `same`, and otherwise took a Cauchy
    step of this `width`. It has `moved` this far.
    """
    new = (1.0 - same) * kalman.slab(min((moved / width) ** 2, 1e30), 1.0) / width
    return math.log(_near(known, variance) / (new + same * _near(moved, own_variance)))


@inner
def _perhaps(evidence: float) -> float:
    """What is left of a log Bayes factor that is as likely as not to be beside the point."""
    return max(evidence, 0.0) + math.log(0.5 + 0.5 * math.exp(-abs(evidence)))


@inner
def _level_variance(shape: Shape, rows: float, tolerance: float, floor: float) -> float:
    factor = inflation(shape.persistence)
    share = tolerance**2 + min(factor / rows, 1.0) + min(factor / shape.rows, 1.0)
    return max(shape.deviation, floor) ** 2 * share


@inner
def _column_evidence(
    stream: Stream, column: int, known: Shape, jumped: bool, slack: float, same: float, work: Work
) -> float:
    before, after, prior = work.sides[BEFORE][column], work.sides[AFTER][column], stream.priors
    if min(known.rows, after.rows, before.rows) < 1.0:
        return 0.0
    floor = grain(stream.ties[column], after.level) / math.sqrt(min(after.rows, known.rows))
    total = 0.0
    fixed = jumped or known.motion == STILL or after.motion == STILL
    if fixed or same > 0.0:
        tolerance = slack * prior.level_tolerance
        total = _log_ratio(
            after.level - known.level,
            _level_variance(known, after.rows, tolerance, floor),
            after.level - before.level,
            _level_variance(before, after.rows, tolerance, floor),
            prior.step_width * max(before.deviation, after.deviation, floor),
            same,
        )
        total = total if fixed else _perhaps(total)
    tolerance, rough = slack * prior.spread_tolerance, max(after.roughness, floor)
    if after.rows > 2.0:
        variance = tolerance**2 + 1.0 / (after.rows - 2.0)
        total += _log_ratio(
            math.log(rough / max(known.roughness, floor)),
            variance + 1.0 / known.rows,
            math.log(rough / max(before.roughness, floor)),
            variance + 1.0 / before.rows,
            prior.spread_width,
            same,
        )
    if after.slope_error + known.slope_error > 0.0 or after.slope != known.slope:
        variance = after.slope_error**2 + (floor / after.rows) ** 2
        if after.slope_error == 0.0:
            variance += max(after.roughness, known.roughness) ** 2 / after.rows**2
        total += _log_ratio(
            after.slope - known.slope,
            variance + known.slope_error**2 + (tolerance * known.roughness) ** 2,
            after.slope - before.slope,
            variance + before.slope_error**2 + (tolerance * before.roughness) ** 2,
            prior.step_width * max(rough, math.sqrt(variance)),
            same,
        )
    return total


@inner
def _correlation_evidence(stream: Stream, slot: int, strict: bool, work: Work) -> float:
    """From the pair of columns whose correlation has moved most, in Fisher's z."""
    moved = known = 0.0
    for i in range(stream.rules.columns):
        for j in range(i):
            now = math.atanh(work.correlation[AFTER, i, j])
            step = now - math.atanh(work.correlation[BEFORE, i, j])
            if abs(step) >= abs(moved):
                moved, known = step, now - math.atanh(stream.correlation[slot, i, j])
    rows = max(work.sides[AFTER][0].rows - 3.0, 1.0)
    variance = (0.0 if strict else stream.priors.spread_tolerance**2) + 1.0 / rows
    variance += 1.0 / max(stream.shapes[slot][0].rows, 1.0)
    return _log_ratio(
        known, variance, moved, variance, stream.priors.spread_width, 0.5 * (not strict)
    )


@inner
def evidence(stream: Stream, slot: int, jumped: bool, strict: bool, work: Work) -> float:
    """The log Bayes factor for the rows after being in this regime, against a new one.

    If `strict`, they must be just like it, and not merely like another visit.
    """
    total, least = 0.0, math.inf
    for column in range(stream.rules.columns):
        known = stream.shapes[slot][column]
        loose = (
            stream.priors.looseness if known.model >= 0 and noise.UNSETTLED[known.model] else 1.0
        )
        slack, same = (0.0, 0.0) if strict else (loose, 0.5)
        stepped = jumped and (strict or work.jumps[column] != 0)
        part = _column_evidence(stream, column, known, stepped, slack, same, work)
        moving = known.motion != STILL and work.sides[AFTER][column].motion != STILL
        moving |= stream.drift[column].lean > 0.0
        if moving and not stepped and not strict and stream.rules.columns > 1:
            part = _perhaps(part)
        total, least = total + part, min(least, part)
    if stream.rules.columns > 1:
        part = _correlation_evidence(stream, slot, strict, work)
        total, least = total + part, min(least, part)
    return least if strict and least <= 0.0 else total


@inner
def name(stream: Stream, jumped: bool, work: Work) -> tuple[int, float]:
    """The likeliest slot other than the current, or -1 for a new regime; and its probability."""
    best, most = whole(-1), 0.0
    for slot in range(stream.stay.regimes):
        work.names[slot] = -math.inf
        if slot != stream.stay.current:
            visits = max(stream.slots[slot].visits, 1)
            work.names[slot] = math.log(visits) + evidence(stream, slot, jumped, False, work)
        if work.names[slot] > most:
            best, most = slot, work.names[slot]
    total = math.exp(-most)
    for slot in range(stream.stay.regimes):
        total += math.exp(work.names[slot] - most)
    return best, 1.0 / total
