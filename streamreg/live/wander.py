"""How much more a channel varies from block to block than independent rows would.

Real streams drift and come in bursts without changing regime. A test that assumes independence
overstates its evidence by this factor, so the evidence is divided by it.
"""

import math

from streamreg._types import Floats
from streamreg.live import tuning
from streamreg.live._native import inline, inner, summing, whole
from streamreg.live.features import accumulate, tail_evidence
from streamreg.live.layout import FEATURES, LEVEL, SPANS, Record, Work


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
def _measure(sums: Floats, span: int, single: float, skew: float) -> tuple[float, float]:
    """The wander over `span` rows, and the strongest block's evidence.

    `single` is the variance of one row.
    """
    if single < 0.05:
        return 1.0, 0.0
    variance, lowest, highest = _block_sums(sums, span)
    skew, unit = skew / math.sqrt(span), math.sqrt(max(single, 1.0))
    upward = tail_evidence(highest / unit, max(skew, 0.0))
    return variance / single, max(upward, tail_evidence(lowest / unit, min(skew, 0.0)))


@inline
def _credible(wander: float, blocks: float) -> float:
    """A measured wander, or 1 where chance could have produced it."""
    noise = math.sqrt(1.33 / blocks)
    surprise = 2.0 * (math.sqrt(wander) - 1.0) / noise
    belief = min(max(surprise - tuning.WANDER_DOUBTED, 0.0), 1.0)
    return 1.0 + belief * (wander * (1.0 + tuning.WANDER_MARGIN * noise) - 1.0)


@inner
def wander_over(channel: Record, feature: int, sums: Floats, length: int, skew: float) -> float:
    """How many times more than independent scores the sums of `length` rows are apt to vary.

    It draws on what the channel remembers, and on the `sums` before the supposed change.
    """
    rows = len(sums) - 1
    single = _block_sums(sums, whole(1))[0]
    inflation = max(1.0, float(channel.precedent[feature]) / tuning.HARMLESS_EPISODE)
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
            wander, strongest = _measure(sums, span, single, skew)
            inflation = max(inflation, strongest / tuning.HARMLESS_EPISODE)
        wander = _credible(wander, blocks)
        if wander > 1.0:
            # Wander that has grown up to this span is taken to go on growing, more slowly.
            growth = min(math.log(wander) / math.log(span), 1.0)
            wander *= (length / span) ** (growth * (tuning.WANDER_GROWTH if length > span else 1.0))
            inflation = max(inflation, wander)
    return inflation


@inner
def remember_wander(channel: Record, count: int, low: int, high: int, work: Work) -> None:
    """Add rows `low` to `high`, in which no change was found, to what `channel` has seen."""
    keep = math.exp((low - high) / tuning.FADING)
    share = (high - low) / (high - low + 100.0 * (channel.blocks[0] > 0.0))
    channel.usual_persistence += share * (channel.persistence - channel.usual_persistence)
    for scale in range(SPANS):
        channel.blocks[scale] *= keep
    for feature in range(FEATURES):
        present, skew = accumulate(channel, feature, count, work)
        sums = work.sums[: high + 1]
        single = _block_sums(sums, whole(1))[0] if present else 0.0
        channel.precedent[feature] *= keep
        for scale in range(SPANS):
            channel.wander[feature, scale] *= keep
            span = tuning.WANDER_SPANS[scale]
            if high >= 4 * span:
                wander, largest = _measure(sums, span, single, skew)
                blocks = (high - low) / span
                channel.wander[feature, scale] += blocks * wander
                channel.blocks[scale] += blocks if feature == LEVEL else 0.0
                channel.precedent[feature] = max(channel.precedent[feature], largest)


@inner
def known_wander(channel: Record) -> float:
    """The most that the channel's level is known to wander, over any span."""
    most = 1.0
    for scale in range(SPANS):
        blocks = float(channel.blocks[scale])
        if blocks >= 4.0:
            most = max(most, _credible(channel.wander[LEVEL, scale] / blocks, blocks))
    return most
