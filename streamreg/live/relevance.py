"""Whether a change is large enough to matter.

Ranks notice any lasting difference, however small beside the stream's bursts and drift. So a
change is also measured in the stream's own units, and a small one has to pay for it in evidence.
"""

import math

from streamreg._types import Floats
from streamreg.live import tuning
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
            low, lower, lowest = (
                max(value, lower),
                max(min(value, lower), lowest),
                min(value, lowest),
            )
        if value > high:
            high, higher = min(value, higher), min(max(value, higher), highest)
            highest = max(value, highest)
    return low, high


@inner
def _moments(values: Floats, low: float, high: float) -> tuple[float, float, float, float]:
    """Mean and deviation of the values and of their steps, clipped and scaled to 0 to 1."""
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
    jitter = math.sqrt(max(step_squares / max(rows - 1.0, 1.0) - steps * steps, 0.0))
    return mean, deviation, steps, jitter


@inner
def _effect_size(values: Floats, length: int) -> tuple[float, float]:
    """How far the last `length` values are from the rest: in deviations, and in their own units."""
    low, high = _bounds(values)
    if not high > low:
        return math.inf, math.inf
    mean, deviation, step, jitter = _moments(values[:-length], low, high)
    new_mean, _, new_step, _ = _moments(values[-length:], low, high)
    level, spread = abs(new_mean - mean), tuning.SPREAD_AS_LEVEL * abs(new_step - step)
    effect = max(level / (deviation + 1e-9), spread / (jitter + 1e-9))
    return effect, max(level, spread) * (high - low)


@inner
def toll(channel: Record, values: Floats, length: int) -> float:
    """The evidence that a change in the last `length` values pays for being small."""
    effect, channel.change = _effect_size(values, length)
    small = max(1.0 - effect / tuning.RELEVANT, 0.0)
    ratio = (tuning.DWARFED * channel.largest_change + 1e-300) / (channel.change + 1e-300)
    dwarfed = min(max(math.log(ratio), 0.0), tuning.MOST_DWARFED)
    return tuning.SMALL_TOLL * small + tuning.DWARFED_TOLL * dwarfed
