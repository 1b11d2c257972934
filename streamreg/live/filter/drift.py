"""Whether a channel drifts: whether its history is more than textbook noise and clean changes.

No model fits such a channel exactly, so a change in it must pay a toll. In any other, the models
that could pass a slight step off as wander lose their prior weight.
"""

import math

from streamreg._elementary import exp
from streamreg.live._native import inline, inner
from streamreg.live.filter import hindsight, noise
from streamreg.live.filter.state import Lanes, Shape, Stream, Work

_MEMORY = 10.0
"""A plain or a slight step is remembered for as long as this many stays are expected to last."""


@inline
def note_rows(stream: Stream, channel: int, model: int, held: int, count: int) -> None:
    """Count the last few of `held` rows, at which this noise model was the likeliest."""
    drift, prior = stream.drift[channel], stream.priors
    rate = count * max(prior.hazard, 1.0 / (held + prior.open_mind))
    drift.lean += rate * ((-1.0 if noise.TEXTBOOK[model] else 1.0) - drift.lean)
    drift.roam += rate * ((1.0 if noise.ROAMING[model] else -1.0) - drift.roam)


@inline
def _only_steps(stream: Stream, channel: int) -> bool:
    """Whether hindsight is sure, from prior odds as low as those of a change at a given row."""
    prior = stream.priors
    return stream.drift[channel].steps > -math.log(prior.hazard * (1.0 - prior.sure))


@inline
def _is_steady(stream: Stream, channel: int) -> bool:
    """Whether a cycle's fit has shown that any wander was the error of an earlier profile."""
    return stream.drift[channel].sway > 0.0 and stream.drift[channel].doubt < 1.0


@inner
def look_back(stream: Stream, channel: int, work: Work) -> bool:
    """Add up the evidence of hindsight. True if it rules wander out, until the next alert."""
    drift, best = stream.drift[channel], stream.hypotheses[channel].best
    model = stream.lanes[channel].model[best]
    wanders = noise.WANDERING[model] and not noise.GRID[noise.SLOPED, model]
    if not wanders or stream.window.held < drift.until or drift.sway:
        drift.steps = 0.0
        return wanders and _is_steady(stream, channel)
    drift.steps = max(drift.steps + hindsight.evidence(stream, channel, work), 0.0)
    if _only_steps(stream, channel):
        drift.lean = drift.roam = -1.0
    return _only_steps(stream, channel)


@inline
def _begin(stream: Stream, column: int) -> None:
    stream.drift[column].until = stream.window.held + int(_MEMORY / stream.priors.hazard)


@inner
def note_change(stream: Stream, column: int, before: Shape, after: Shape) -> None:
    """At an alert: beside a plain step, slight ones are no news."""
    drift = stream.drift[column]
    # At a loose `false_alert_rate`, slight steps are what was asked for.
    strict = stream.rules.threshold * (1.0 - stream.priors.sure) > stream.priors.sure
    comparable = (
        strict and before.rows >= stream.priors.open_mind and not _only_steps(stream, column)
    )
    for slot in range(stream.stay.regimes):  # Short stays that keep returning are no wander.
        visits, rows = stream.slots[slot].visits, stream.slots[slot].observations
        comparable &= visits <= 2 or rows > visits * stream.rules.window
    drift.steps, drift.level, drift.deviation = 0.0, before.level, before.deviation * comparable
    if abs(after.level - before.level) > stream.priors.plain_step * before.deviation:
        _begin(stream, column)


@inner
def note_stay(stream: Stream, column: int, stay: Shape) -> None:
    """Once a stay is well measured: a step that would not have paid the toll was wander."""
    drift, prior = stream.drift[column], stream.priors
    if drift.deviation == 0.0 or stay.rows < prior.open_mind:
        return
    step, spread = (stay.level - drift.level) / drift.deviation, stay.deviation / drift.deviation
    earned = 0.5 * step * step  # Too little of it to reach the threshold was no step at all.
    slight = math.log(stream.rules.threshold) / stay.rows < earned < prior.toll
    if slight and abs(spread - 1.0) < prior.spread_tolerance:
        _begin(stream, column)
    drift.deviation = 0.0


@inline
def has_drifted(stream: Stream, channel: int) -> bool:
    drift = stream.drift[channel]
    return drift.lean > 0.0 or stream.window.held < drift.until or drift.doubt >= 1.0


@inline
def is_mostly_textbook(stream: Stream, channel: int) -> bool:
    """Whether the channel's history outweighs a spell in which another noise model leads."""
    return stream.drift[channel].lean < -0.5


@inline
def toll(stream: Stream, channel: int, model: int) -> float:
    """The factor, at each row, on the odds of a change away from this noise model."""
    share = min(stream.window.held / stream.priors.open_mind, 1.0)
    plain = noise.TEXTBOOK[model] or is_mostly_textbook(stream, channel)
    if plain and not has_drifted(stream, channel):
        # A plain walk's steps still grow and shrink with its level, as a price's do.
        share *= 0.5 * noise.ROAMING[model]
    share = max(share, stream.drift[channel].doubt)
    return exp(-stream.priors.toll * share) if share else 1.0


@inline
def add_sway(stream: Stream, channel: int, lanes: Lanes, lane: int) -> None:
    """Give a filter that has just started the slow walk that a cycle's fit has measured.

    No two days are alike, yet a level returns to its cycle. So that walk takes the place of the
    models that have a quick one of their own, which would follow a real step in a few rows.
    """
    lanes.walk[lane] += stream.drift[channel].sway


@inline
def credit(stream: Stream, channel: int, model: int) -> float:
    """The factor on a noise model's prior."""
    drift, lean = stream.drift[channel], 0.0
    if noise.ROAMING[model]:
        if stream.rules.bounded or (drift.sway and noise.WALKING[model]):
            return 0.0
        lean = min(drift.roam, lean)
    if noise.WANDERING[model]:
        is_still = _is_steady(stream, channel) and not noise.GRID[noise.SLOPED, model]
        if is_still or _only_steps(stream, channel):
            return 0.0
        lean = min(drift.lean, lean)
    return max((1.0 + lean) ** 2, stream.priors.least_credit)
