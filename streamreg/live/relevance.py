"""Whether a change is large enough to matter.

Ranks notice any lasting difference, however small beside the stream's bursts and drift. So a
change is also measured in the stream's own units, and a small one has to pay for it in evidence.
"""

import math

from streamreg._types import Floats
from streamreg.live._native import inner
from streamreg.live.layout import Record


@inner
def _bounds(values: Floats) -> tuple[float, float]:
    """The third lowest and the third highest value, so that an outlier or two set no scale."""
    low = lower = lowest = math.inf
    high = higher = highest = -math.inf
    for t in range(len(values)):
        value = values[t]
        if value < low:
            low, lower, lowest = max(value, lower), max(min(value, lower), lowest), min(value, lowest)
        if value > high:
            high, higher = min(value, higher), min(max(value, higher), highest)
            highest = max(value, highest)
    return low, high


@inner
def _moments(values: Floats, low: float, high: float) -> tuple[float, float, float, float]:
    """Mean and deviation of the values and of their steps, with `low` and `high` as 0 and 1 and nothing beyond them."""
    rows = mean = squares = steps = step_squares = last = 0.0
    for t in range(len(values)):
        if not math.isnan(values[t]):
            value = (max(min(values[t], high), low) - low) / (high - low)
            step = abs(value - last) if rows else 0.0
            steps, step_squares = steps + step, step_squares + step * step
            rows, mean, squares, last = rows + 1.0, mean + value, squares + value * value, value
    mean /= max(rows, 1.0)
    deviation = math.sqrt(max(squares / max(rows, 1.0) - mean * mean, 0.0))
    steps /= max(rows - 1.0, 1.0)
    return mean, deviation, steps, math.sqrt(max(step_squares / max(rows - 1.0, 1.0) - steps * steps, 0.0))


@inner
def effect_size(values: Floats, length: int, k: Floats, dbg: Floats) -> tuple[float, float]:
    """How far the last `length` values are from the rest, in deviations and in the stream's units."""
    low, high = _bounds(values)
    if not high > low:
        return math.inf, math.inf
    mean, deviation, step, jitter = _moments(values[:-length], low, high)
    new_mean, _, new_step, _ = _moments(values[-length:], low, high)
    shift = abs(new_mean - mean)
    level = shift / (deviation + 1e-9)
    spread = abs(new_step - step) / (jitter + 1e-9)
    dbg[0], dbg[1] = level, spread
    return max(level, k[62] * spread), max(shift, k[62] * abs(new_step - step)) * (high - low)


@inner
def toll(channel: Record, values: Floats, length: int, k: Floats) -> float:
    """The evidence that a change in the last `length` values pays for being small."""
    effect, channel.change = effect_size(values, length, k, channel.dbg)
    channel.dbg[10] = channel.change / (channel.largest_change + 1e-300)
    dwarfed = math.log((k[68] * channel.largest_change + 1e-300) / (channel.change + 1e-300))
    return k[65] * max(1.0 - effect / k[70], 0.0) + k[67] * min(max(dwarfed, 0.0), k[69])
