"""How strongly one channel says that its latest rows differ from those before them.

The test is a two-sample likelihood ratio on normal scores (for the level) and on their squares
(for the spread), at the best split. Under independence its distribution hardly depends on the
noise. Real streams wander, so it is divided by how much this one has been seen to.
"""

import math
from typing import NamedTuple

from streamreg._types import Floats
from streamreg.live import tuning
from streamreg.live._native import inline, inner, summing
from streamreg.live.features import accumulate, likelihood_ratio, locate, tail_evidence
from streamreg.live.layout import BINS, FEATURES, LEVEL, Record, Work
from streamreg.live.numerics import total
from streamreg.live.wander import known_wander, wander_over


class Finding(NamedTuple):
    """The best case for a change."""

    evidence: float  # in nats, after every penalty
    length: int  # how many of the latest rows belong to the new regime
    shortfall: float  # how much more undivided evidence an alert would need


@inline
def stronger(a: Finding, b: Finding) -> Finding:
    best = a if a.evidence >= b.evidence else b
    return Finding(best.evidence, best.length, min(a.shortfall, b.shortfall))


@inline
def _rarity(raw: float, length: float) -> float:
    """The price of a change whose size is far from one spread, as a prior would charge it."""
    off = math.sqrt(raw) - math.sqrt(tuning.TYPICAL_EVIDENCE * length)
    return min(off * off, tuning.LARGE_CHANGE_PRICE if off > 0.0 else tuning.SMALL_CHANGE_PRICE)


@inner
def _best_split(
    sums: Floats, low: int, high: int, skew: float, echo: float
) -> tuple[int, float, float]:
    """The length from `low` to `high` with the most evidence, roughly that, and its onset's.

    Under an autoregression, a step shows `echo` times as large in its first residual.
    """
    count = len(sums) - 1
    best, best_raw, best_onset, best_length = -math.inf, 0.0, 0.0, low
    length = low
    while length <= high:
        recent = sums[count] - sums[count - length]
        effective = length * (count - length) / count
        if recent * recent > 4.0 * effective:
            root, onset = math.sqrt(effective), 0.0
            raw = tail_evidence(recent / root, skew / root * (1.0 - 2.0 * length / count))
            if echo > 1.4:
                first, shift = sums[count - length + 1] - sums[count - length], recent / effective
                jump = max(min(shift * echo, tuning.ONSET_CAP), -tuning.ONSET_CAP)
                onset = (
                    max((jump - shift) * (first - 0.5 * (jump + shift)), 0.0) * tuning.ONSET_WEIGHT
                    - tuning.ONSET_PRICE
                )
            evidence = raw + onset - _rarity(raw, effective)
            if evidence > best:
                best, best_raw, best_onset, best_length = evidence, raw, onset, length
        length += 1 + length // 48
    return best_length, best_raw, best_onset


@summing
def _trend_evidence(sums: Floats) -> float:
    """The log likelihood ratio of a straight line through the standardised feature."""
    area = 0.0
    for t in range(len(sums)):
        area += sums[t]
    return 6.0 * area * area / float(len(sums) - 1) ** 3


@inner
def _record_move(values: Floats, length: int) -> float:
    """The log of how many times the move over the last `length` rows exceeds all before it."""
    before = len(values) - length
    if before < 2 * length:
        return 0.0
    usual = 0.0
    for t in range(length, before):
        size = abs(values[t] - values[t - length])
        usual = size if size > usual else usual
    move = min(abs(values[-1] - values[before - 1]), abs(values[-2] - values[before - 1]))
    return math.log(move / usual) if move > usual > 0.0 else 0.0


@inner
def _record_residual(residuals: Floats, length: int, centre: float) -> float:
    """The log of how many times the first of the last `length` residuals exceeds all before it."""
    usual, first = 0.0, abs(residuals[-length] - centre)
    for t in range(len(residuals) - length):
        size = abs(residuals[t] - centre)
        usual = size if size > usual else usual
    return math.log(first / usual) if first > usual > 0.0 else 0.0


@inner
def _tally_recent(count: int, length: int, work: Work) -> float:
    """Count the last `length` rows by bin, in `work.recent`. Returns how many have a value."""
    for b in range(BINS):
        work.recent[b] = 0.0
    for t in range(count - length, count):
        work.recent[work.bins[t]] += 1.0
    return float(length - work.recent[0])


@inner
def _inflation(channel: Record, feature: int, sums: Floats, length: int, skew: float) -> float:
    """By what factor the evidence for a change in the last `length` rows is overstated."""
    count, persistence = len(sums) - 1, channel.persistence
    wander = wander_over(channel, feature, sums[: count - length + 1], length, skew)
    if feature != LEVEL:
        # A spread that wanders is what volatility regimes look like, so it is held back less.
        most = tuning.SPREAD_INFLATION_BY_MEMORY * min(abs(persistence), 1.0)
        return min(wander, float(tuning.SPREAD_INFLATION + most) * known_wander(channel))
    # A young stay cannot yet show the autocorrelation that the stream is known for.
    missed = max((1.0 - persistence) / max(1.0 - channel.usual_persistence, 0.2), 1.0)
    unproven = missed ** (tuning.UNPROVEN_MEMORY * max(1.0 - count / tuning.PROVEN_MEMORY, 0.0))
    # Squared, because a level that wanders has far heavier tails than its variance says.
    return min(wander * wander * float(unproven), tuning.MOST_INFLATION)


@inner
def weigh(
    channel: Record,
    count: int,
    shortest: int,
    needed: float,
    floor: float,
    doubt: float,
    drift_margin: float,
    upward: bool,
    work: Work,
) -> Finding:
    """The best case for a change in the ranked residuals, of at least `shortest` rows.

    `needed` is the evidence that an alert takes; cases clearly under `floor` are not examined.
    Evidence is divided by `doubt`. A step must beat a straight line by `drift_margin`. With
    `upward`, only a rise of the level counts.
    """
    best = Finding(0.0, 0, needed)
    longest = min(count - tuning.SHORTEST_REFERENCE, tuning.LONGEST_CHANGE)
    persistence = channel.persistence = total(channel.coefficients)
    for feature in range(1 if upward else FEATURES):
        present, skew = accumulate(channel, feature, count, work)
        sums = work.sums[: count + 1]
        echo = 1.0 / max(1.0 - persistence, 0.01) if feature == LEVEL else 1.0
        low = shortest
        while present and low <= longest:
            high = min(4 * low - 1, longest)
            length, rough, onset = _best_split(sums, low, high, skew, echo)
            low, short = high + 1, length <= tuning.SHORT_CHANGE
            rise = sums[count] - sums[count - length]
            if rough + onset < floor - (3.0 if short else 2.0) or (upward and rise < 0.0):
                best = stronger(best, Finding(0.0, 0, needed - rough - onset))
                continue
            recent = _tally_recent(count, length, work)
            if recent < shortest or present - recent < 3.0:
                continue
            effective = recent * (present - recent) / present
            raw, intercept, slope = likelihood_ratio(work, present, recent, rise / effective)
            inflation = doubt * _inflation(channel, feature, sums, length, skew)
            if onset > 0.0:
                onset -= tuning.WALK_ONSET_PRICE * min(persistence, 1.0) ** 16
                record = _record_residual(work.residuals[:count], length, channel.centre)
                onset += min(tuning.RECORD_RESIDUAL * record, tuning.RECORD_RESIDUAL_CAP)
            if feature == LEVEL and short and not upward:
                onset += tuning.RECORD_MOVE * _record_move(work.clean[:count], length)
            evidence = (raw + onset) / inflation - _rarity(raw, effective)
            if feature == LEVEL:
                # A slow drift is not a step, unless the step fits clearly better.
                lead = rough + onset - _trend_evidence(sums) - drift_margin
                evidence = min(evidence, needed + lead + max(lead - tuning.CLEAR_STEP, 0.0) ** 2)
            else:
                moving = 1.0 - work.counts[BINS // 2] / present
                walk = min(max(persistence, 0.0), 1.0) ** 4 * moving
                evidence -= tuning.SPREAD_PRICE + tuning.WALK_SPREAD_PRICE * walk
            shortfall = (needed - evidence) * inflation
            if evidence > best.evidence:
                length = locate(work, count, shortest, longest, intercept, slope)
            best = stronger(best, Finding(evidence if length else 0.0, length, shortfall))
    return best
