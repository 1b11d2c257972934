"""Habitual bursts: short stays that a channel has had, and so is expected to have again."""

import math

from streamreg.live._native import inline, inner, whole
from streamreg.live.filter import births, kalman
from streamreg.live.filter.state import ANCHOR, BACK, BURSTS, Stream
from streamreg.live.filter.window import place


@inner
def _measure(stream: Stream, channel: int, length: int) -> tuple[float, float]:
    """The size and direction of the latest rows' departure from the stay."""
    lanes, total, squares, count = stream.lanes[channel], 0.0, 0.0, 1e-9
    base = lanes.level[ANCHOR] + lanes.swing[ANCHOR] - 0.5 * length * lanes.slope[ANCHOR]
    base = kalman.in_units(lanes, whole(ANCHOR), stream.scores[channel], base, 0.0)[0]
    for position in range(stream.window.held - length, stream.window.held):
        away = stream.values[channel, place(stream, position)] - base
        if not math.isnan(away):
            total, squares, count = total + away, squares + away * away, count + 1.0
    size = math.sqrt(squares / count) + 1e-150
    return size, total / count / size


@inner
def remember(
    stream: Stream, channel: int, size: float, direction: float, start: int, length: int
) -> None:
    bursts = stream.bursts[channel]
    if 0 < length <= stream.priors.longest_burst and size > 0.0:
        at = bursts.count % BURSTS
        bursts.size[at], bursts.direction[at] = size, direction
        bursts.length[at], bursts.start[at] = length, start
        bursts.count += 1


@inline
def was_burst(stream: Stream, channel: int, position: int) -> bool:
    bursts, inside = stream.bursts[channel], False
    for k in range(min(bursts.count, BURSTS)):
        inside |= 0 <= position - bursts.start[k] < bursts.length[k]
    return inside


@inner
def lasting_odds(stream: Stream, channel: int) -> float:
    """The odds on a change that lasts, against no change or a burst.

    A burst and a change explain the rows equally well, so only their priors tell them apart.
    """
    found, bursts, prior = stream.hypotheses[channel], stream.bursts[channel], stream.priors
    if found.odds < 1.0:
        if bursts.open_length > 0 and stream.lanes[channel].weight[BACK] > 0.5:
            size, direction = bursts.open_size, bursts.open_direction
            remember(stream, channel, size, direction, bursts.open_start, bursts.open_length)
        bursts.open_length = 0
        return found.odds
    length = births.age(stream, found, found.lead)
    size, direction = _measure(stream, channel, min(length, stream.rules.window))
    if found.odds > stream.rules.threshold and length > 1:
        bursts.open_size, bursts.open_direction, bursts.open_length = size, direction, length
        bursts.open_start = stream.window.held - length
    rate = 0.0
    for k in range(min(bursts.count, BURSTS) if length <= prior.longest_burst else 0):
        alike = 1.0 - 0.5 * abs(direction - bursts.direction[k])
        apart = math.log(size / bursts.size[k])
        outlasted = length / (prior.burst_length * bursts.length[k])
        since = stream.window.held - bursts.start[k] - bursts.length[k] + prior.longest_burst
        rate += alike * math.exp(-0.5 * apart * apart - outlasted * outlasted) / since
    return found.odds / (1.0 + found.odds * rate / births.hazard(stream))


@inner
def enter(stream: Stream, channel: int, ended: int) -> None:
    """At an alert that ends a stay of `ended` rows: keep it if it was short, and note the new."""
    bursts, found = stream.bursts[channel], stream.hypotheses[channel]
    remember(stream, channel, bursts.entry_size, bursts.entry_direction, stream.stay.start, ended)
    bursts.open_length, bursts.entry_size = 0, 0.0
    if found.odds > 1.0:
        length = min(births.age(stream, found, found.lead), stream.rules.window)
        bursts.entry_size, bursts.entry_direction = _measure(stream, channel, length)
