"""Whether a channel drifts: whether its history is more than textbook noise and clean changes.

No model fits such a channel exactly, so a change in it must pay a toll. In any other, the models
that could pass a slight step off as wander lose their prior weight.
"""

from streamreg._elementary import exp
from streamreg.live._native import inline, inner
from streamreg.live.filter import noise
from streamreg.live.filter.state import Shape, Stream

_MEMORY = 10.0
"""A plain step is remembered for as long as this many stays are expected to last."""


@inline
def note_row(stream: Stream, channel: int, model: int) -> None:
    """Count a row at which this noise model was the likeliest."""
    drift, prior = stream.drift[channel], stream.priors
    rate = max(prior.hazard, 1.0 / (stream.window.held + prior.open_mind))
    drift.lean += rate * ((-1.0 if noise.TEXTBOOK[model] else 1.0) - drift.lean)
    drift.roam += rate * ((1.0 if noise.ROAMING[model] else -1.0) - drift.roam)


@inner
def note_change(stream: Stream, column: int, before: Shape, after: Shape) -> None:
    if abs(after.level - before.level) > stream.priors.plain_step * before.deviation:
        stream.drift[column].until = stream.window.held + int(_MEMORY / stream.priors.hazard)


@inline
def has_drifted(stream: Stream, channel: int) -> bool:
    drift = stream.drift[channel]
    return drift.lean > 0.0 or stream.window.held < drift.until


@inline
def toll(stream: Stream, channel: int, model: int) -> float:
    """The factor, at each row, on the odds of a change away from this noise model."""
    exempt = noise.TEXTBOOK[model] and not has_drifted(stream, channel)
    known = min(stream.window.held / stream.priors.open_mind, 1.0)
    return 1.0 if exempt else exp(-stream.priors.toll * known)


@inline
def credit(stream: Stream, channel: int, model: int) -> float:
    """The factor on a noise model's prior."""
    drift, lean = stream.drift[channel], 0.0
    if noise.ROAMING[model]:
        if stream.rules.bounded:
            return 0.0
        lean = min(drift.roam, lean)
    if noise.WANDERING[model]:
        lean = min(drift.lean, lean)
    return max((1.0 + lean) ** 2, stream.priors.least_credit)
