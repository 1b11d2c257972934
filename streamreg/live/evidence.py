"""How strongly one channel says that its latest rows differ from those before them.

The test is a two-sample likelihood ratio on normal scores (for the level) and on their squares
(for the spread), at the best split. Under independence its distribution hardly depends on the
noise. Real streams wander, so it is divided by how much this one has been seen to.
"""

import math
from typing import NamedTuple

import numpy as np

from streamreg._types import Floats
from streamreg.live import tuning
from streamreg.live._native import inline, inner, summing
from streamreg.live.layout import BINS, FEATURES, LEVEL, SPANS, Record, Work


class Finding(NamedTuple):
    """The best case for a change."""

    evidence: float  # in nats, after every penalty
    length: int  # how many of the latest rows belong to the new regime
    shortfall: float  # how much more undivided evidence an alert would need


@inline
def stronger(a: Finding, b: Finding) -> Finding:
    best = a if a.evidence >= b.evidence else b
    return Finding(best.evidence, best.length, min(a.shortfall, b.shortfall))


@inner
def _accumulate(channel: Record, feature: int, count: int, work: Work) -> tuple[float, float]:
    """Standardise a feature by bin and sum it over time. Returns the rows present and its skew."""
    counts, table = work.counts, work.feature
    present = mean = square = cube = 0.0
    for b in range(BINS):
        table[b] = channel.score[b] if feature == LEVEL else channel.score[b] ** 2
        present += counts[b]
        mean += counts[b] * table[b]
    for b in range(BINS):
        table[b] -= mean / present
        square += counts[b] * table[b] ** 2
    if not square > 1e-4:
        return 0.0, 0.0
    unit = math.sqrt(present / square)
    for b in range(BINS):
        table[b] *= unit
        cube += counts[b] * table[b] ** 3
    table[0] = running = work.sums[0] = 0.0
    for t in range(count):
        running += table[work.bins[t]]
        work.sums[t + 1] = running
    return present, cube / present


@inner
def _logistic(
    work: Work, present: float, recent: float, slope: float
) -> tuple[float, float, float]:
    """Regress being recent on the feature, by Newton's method on the bins.

    Returns the log likelihood ratio, and the intercept and slope of the log density ratio.
    """
    share = recent / present
    base = math.log(share / (1.0 - share))
    null = recent * math.log(share) + (present - recent) * math.log(1.0 - share)
    slope = max(min(slope, 1.0), -1.0)
    intercept = base - 0.5 * slope * slope * (1.0 - 2.0 * share)
    best, best_intercept, best_slope = null - 1e9, base, 0.0
    for _ in range(12):
        loglik = along = across = weight = moment = inertia = 0.0
        for b in range(1, BINS):
            if work.counts[b] > 0.0:
                x = work.feature[b]
                logit = min(intercept + slope * x, 300.0)
                odds = math.exp(logit)
                chance = odds / (1.0 + odds)
                loglik += work.recent[b] * logit - work.counts[b] * math.log(1.0 + odds)
                error = work.recent[b] - work.counts[b] * chance
                variance = work.counts[b] * chance * (1.0 - chance)
                along, across = along + error, across + error * x
                weight, moment = weight + variance, moment + variance * x
                inertia += variance * x * x
        if loglik < best:
            intercept, slope = 0.5 * (intercept + best_intercept), 0.5 * (slope + best_slope)
            continue
        best, best_intercept, best_slope = loglik, intercept, slope
        determinant = weight * inertia - moment * moment
        if determinant < 1e-12:
            break
        rise = (inertia * along - moment * across) / determinant
        turn = (weight * across - moment * along) / determinant
        if rise * along + turn * across < 0.05:
            best += 0.5 * (rise * along + turn * across)
            break
        intercept, slope = intercept + rise, slope + turn
    return max(best - null, 0.0), best_intercept - base, best_slope


@summing
def _block_sums(sums: Floats, span: int) -> tuple[float, float, float]:
    """The mean square, the lowest and the highest of the standardised sums of `span` rows."""
    rows = len(sums) - 1
    expected = span * (sums[rows] - sums[0]) / rows
    later = sums[span:]
    squares = lowest = highest = 0.0
    for t in range(len(later)):
        block = later[t] - sums[t] - expected
        squares += block * block
        lowest = block if block < lowest else lowest
        highest = block if block > highest else highest
    unit = span * (1.0 - span / rows)
    return squares / (len(later) * unit), lowest / math.sqrt(unit), highest / math.sqrt(unit)


@inner
def _tail(score: float, skew: float) -> float:
    """Minus the log chance of a standardised `score`, by a gamma distribution with this skew."""
    tilt = max(0.5 * skew * score, -0.9)
    bend = 2.0 * (tilt - math.log(1.0 + tilt)) / (tilt * tilt) if abs(tilt) > 0.01 else 1.0
    return 0.5 * score * score * bend


@inner
def _measure_wander(sums: Floats, span: int, single: float, skew: float) -> tuple[float, float]:
    """How much more blocks vary than independent rows would, and the strongest one's evidence.

    `single` is the variance of one row.
    """
    if single < 0.05:
        return 1.0, 0.0
    variance, lowest, highest = _block_sums(sums, span)
    skew, unit = skew / math.sqrt(span), math.sqrt(max(single, 1.0))
    upward = _tail(highest / unit, max(skew, 0.0))
    return variance / single, max(upward, _tail(lowest / unit, min(skew, 0.0)))


@inline
def _credible(wander: float, blocks: float, k: Floats) -> float:
    """A measured wander, or 1 where chance could have produced it."""
    noise = math.sqrt(1.33 / blocks)
    surprise = 2.0 * (math.sqrt(wander) - 1.0) / noise
    belief = min(max((surprise - k[7]) / k[8], 0.0), 1.0)
    return 1.0 + belief * (wander * (1.0 + k[9] * noise) - 1.0)


@inner
def _inflation(
    channel: Record, feature: int, sums: Floats, length: int, skew: float, k: Floats
) -> float:
    """How many times more than independent scores the sums of `length` rows are apt to vary."""
    rows = len(sums) - 1
    single = _block_sums(sums, np.int64(1))[0]
    inflation = max(1.0, channel.precedent[feature] / k[10])
    for scale in range(SPANS + 2):
        if scale < SPANS:
            span, blocks = tuning.WANDER_SPANS[scale], float(channel.blocks[scale])
            if blocks < 4.0 or span > 3 * length:
                continue
            wander = channel.wander[feature, scale] / blocks
        else:
            span = min(length, rows // 6) if scale == SPANS else min(length, 3, rows // 3)
            if span < 2:
                continue
            blocks = rows / span - 1.0
            wander, strongest = _measure_wander(sums, span, single, skew)
            inflation = max(inflation, strongest / k[10])
        wander = _credible(wander, blocks, k)
        if wander > 1.0:
            # Wander that has grown up to this span is taken to go on growing, more slowly.
            growth = min(math.log(wander) / math.log(span), 1.0)
            wander *= (length / span) ** (growth * (k[11] if length > span else 1.0))
            inflation = max(inflation, wander)
    return inflation


@inline
def _rarity(raw: float, length: float, k: Floats) -> float:
    """The price of a change whose size is far from one spread, as a prior would charge it."""
    off = math.sqrt(raw) - math.sqrt(k[12] * length)
    return min(off * off, k[13] if off > 0.0 else k[14])


@inner
def _best_split(
    sums: Floats, low: int, high: int, skew: float, echo: float, k: Floats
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
            raw = _tail(recent / root, skew / root * (1.0 - 2.0 * length / count))
            if echo > 1.4:
                first, shift = sums[count - length + 1] - sums[count - length], recent / effective
                jump = max(min(shift * echo, k[51]), -k[51])
                onset = max((jump - shift) * (first - 0.5 * (jump + shift)), 0.0) * k[37] - k[36]
            evidence = raw + onset - _rarity(raw, effective, k)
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
def _locate(work: Work, count: int, shortest: int, longest: int, intercept: float, slope: float) -> int:
    """The likeliest length of the new regime, or 0 if it is too short or already over."""
    best, length, running, support, supporters = 0.0, 0, 0.0, 0, 0
    for back in range(1, longest + 1):
        b = work.bins[count - back]
        ratio = max(min(intercept + slope * work.feature[b], 6.0), -6.0) if b else 0.0
        running += ratio
        support += ratio > 0.0
        if running > best:
            best, length, supporters = running, back, support
        elif length == 0 and running < -tuning.ALREADY_OVER:
            return 0
    return length if supporters >= (shortest + 1) // 2 + 1 and length >= shortest else 0


@inner
def weigh(
    channel: Record,
    count: int,
    shortest: int,
    longest: int,
    needed: float,
    floor: float,
    doubt: float,
    upward: bool,
    work: Work,
    k: Floats,
) -> Finding:
    """The best case for a change in the ranked residuals, of at least `shortest` rows.

    `needed` is the evidence that an alert takes; cases clearly under `floor` are not examined.
    """
    best, persistence = Finding(0.0, 0, needed), 0.0
    for lag in range(channel.order):
        persistence += channel.coefficients[lag]
    # A young stay cannot yet show the autocorrelation that the stream is known for.
    missed = max((1.0 - persistence) / max(1.0 - channel.usual_persistence, 0.2), 1.0)
    unproven = missed ** (k[47] * max(1.0 - count / 250.0, 0.0))
    channel.persistence, channel.suspect = persistence, 0
    for feature in range(1 if upward and k[72] else FEATURES):
        present, skew = _accumulate(channel, feature, count, work)
        sums = work.sums[: count + 1]
        echo = 1.0 / max(1.0 - persistence, 0.01) if feature == LEVEL else 1.0
        low = shortest
        while present and low <= longest:
            high = min(4 * low - 1, longest)
            length, rough, onset = _best_split(sums, low, high, skew, echo, k)
            low = high + 1
            if rough + onset < floor - (2.0 if length > k[85] else k[87]) or (upward and k[72] and sums[count - length] > sums[count]):
                best = stronger(best, Finding(0.0, 0, needed - rough - onset))
                continue
            recent = 0.0
            for b in range(BINS):
                work.recent[b] = 0.0
            for t in range(count - length, count):
                work.recent[work.bins[t]] += 1.0
                recent += work.bins[t] > 0
            if recent < shortest or present - recent < 3.0:
                continue
            effective = recent * (present - recent) / present
            raw, intercept, slope = _logistic(
                work, present, recent, (sums[count] - sums[count - length]) / effective
            )
            inflation = _inflation(channel, feature, sums[: count - length + 1], length, skew, k)
            if feature == LEVEL:
                inflation = min(inflation ** k[46] * unproven, k[34])
            else:
                # A spread that wanders is what volatility regimes look like, so it is held back less.
                inflation = min(inflation, (k[35] + k[93] * min(abs(persistence), 1.0)) * known_wander(channel, k) ** k[55])
            inflation *= doubt
            if onset > 0.0:
                onset += min(k[95] * _record_residual(work.residuals[:count], length, channel.centre), k[96])
            if feature == LEVEL and length <= k[85] and not upward:
                onset += k[84] * _record_move(work.clean[:count], length)
            evidence = (raw + onset) / inflation
            evidence -= _rarity(raw, effective, k) + (k[15] + k[86] * min(max(persistence, 0.0), 1.0) ** 4 * (1.0 - work.counts[BINS // 2] / present) if feature else 0.0)
            if feature == LEVEL:
                # A slow drift is not a step, unless the step fits clearly better.
                evidence = min(evidence, rough + onset - _trend_evidence(sums) + needed - k[16])
            shortfall = (needed - evidence) * inflation
            if raw > k[56]:
                channel.suspect = max(channel.suspect, min(length, int(k[57] * count)))
            if evidence > best.evidence:
                length = _locate(work, count, shortest, longest, intercept, slope)
                if length:
                    channel.dbg[2], channel.dbg[3], channel.dbg[4], channel.dbg[5] = feature, raw, inflation, persistence
            best = stronger(best, Finding(evidence if length else 0.0, length, shortfall))
    return best


@inner
def remember_wander(
    channel: Record, count: int, low: int, high: int, work: Work, k: Floats
) -> None:
    """Add rows `low` to `high`, in which no change was found, to what `channel` has seen."""
    keep = math.exp((low - high) / k[17])
    share = (high - low) / (high - low + 100.0 * (channel.blocks[0] > 0.0))
    channel.usual_persistence += share * (channel.persistence - channel.usual_persistence)
    for scale in range(SPANS):
        channel.blocks[scale] *= keep
    for feature in range(FEATURES):
        present, skew = _accumulate(channel, feature, count, work)
        sums = work.sums[: high + 1]
        single = _block_sums(sums, np.int64(1))[0] if present else 0.0
        channel.precedent[feature] *= keep
        for scale in range(SPANS):
            channel.wander[feature, scale] *= keep
            span = tuning.WANDER_SPANS[scale]
            if high >= 4 * span:
                wander, largest = _measure_wander(sums, span, single, skew)
                blocks = (high - low) / span
                channel.wander[feature, scale] += blocks * wander
                channel.blocks[scale] += blocks if feature == LEVEL else 0.0
                channel.precedent[feature] = max(channel.precedent[feature], largest)


@inner
def known_wander(channel: Record, k: Floats) -> float:
    """The most that the channel's level is known to wander, over any span."""
    most = 1.0
    for scale in range(SPANS):
        blocks = float(channel.blocks[scale])
        if blocks >= 4.0:
            most = max(most, _credible(channel.wander[LEVEL, scale] / blocks, blocks, k))
    return most
