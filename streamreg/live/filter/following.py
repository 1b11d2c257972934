"""Taking the odds on remembered regimes from the filter of a model that the user chose."""

from streamreg._types import Floats
from streamreg.live._native import inline, inner, whole
from streamreg.live.filter import regimes
from streamreg.live.filter.state import TRUSTED, Stream

SETTLING_ROWS = 20
"""A stream with a saved model has this long to show which of its regimes it starts in."""


@inline
def is_following(stream: Stream) -> bool:
    """Not in a regime that the model lacks, which lasts until its next refit."""
    return stream.stay.mode >= TRUSTED and stream.slots[stream.stay.current].member >= 0


@inner
def follow(stream: Stream, opinion: Floats) -> None:
    """Take the model's probabilities for this row."""
    stay, held = stream.stay, stream.window.held
    entering = stream.slots[stay.current].leaving / max(len(opinion) - 1, 1)
    for slot in range(stay.regimes):
        regime = stream.slots[slot]
        regime.probability = opinion[regime.member] if regime.member >= 0 else 0.0
        # A regime that is no likelier than a fresh move into it has not begun yet.
        if regime.probability < min(2.0 * entering, 0.3):
            regime.since = held


@inner
def settle(stream: Stream) -> bool:
    """Which of a saved model's regimes a stream starts in is no change. True once it is plain."""
    slot, first = regimes.rival(stream), stream.slots[stream.stay.current]
    if slot >= 0 and stream.slots[slot].probability > first.probability:
        stream.slots[slot].id, first.id = first.id, -1
        regimes.move(stream, slot)
        return False
    return first.probability > 0.99 and stream.window.held >= stream.rules.min_duration


@inner
def is_leaving(stream: Stream) -> bool:
    """Whether the model doubts the current regime, and so may be about to name another."""
    return is_following(stream) and stream.slots[stream.stay.current].probability < 0.5


@inner
def objects_to(stream: Stream, slot: int) -> bool:
    """Whether a move to this slot, or -1 for a new one, is the model's to make and it would not."""
    if slot < 0 or not is_following(stream) or stream.slots[slot].member < 0:
        return False
    return stream.slots[slot].probability < stream.slots[stream.stay.current].probability


@inner
def proposal(stream: Stream) -> int:
    """The slot that the model is sure enough of for an alert, or -1.

    Odds divided by the chance of moving are the Shiryaev-Roberts statistic, whose threshold is
    the mean time to a false alarm. The odds on a short-lived regime never get that far.
    """
    slot = regimes.rival(stream)
    if slot < 0:
        return slot
    current, rival = stream.slots[stream.stay.current], stream.slots[slot]
    wanted = current.leaving / (stream.rules.false_alert_rate * stream.priors.overshoot)
    within_reach = (1.0 - rival.leaving) / (3.0 * rival.leaving + 1e-12)
    sure = stream.priors.sure / (1.0 - stream.priors.sure)
    convinced = rival.probability > max(min(wanted, within_reach), sure) * current.probability
    lasted = stream.window.held - rival.since >= stream.rules.min_duration
    return slot if convinced and lasted else whole(-1)
