"""From a row to an alert: the odds on having left pass the threshold, and the regime is named."""

import math

from streamreg._types import Floats
from streamreg.live._native import inline, inner, whole
from streamreg.live.filter import (
    births,
    bursts,
    drift,
    following,
    hypotheses,
    joint,
    naming,
    noise,
    regimes,
    restarts,
    resting,
    shapes,
    sides,
)
from streamreg.live.filter.state import (
    AFTER,
    BEFORE,
    KNOWN,
    LEVEL,
    PINNED,
    REPLAY,
    SLOPE,
    STILL,
    WALKS,
    Stream,
    Work,
)
from streamreg.live.filter.window import oldest, place

_LAST_WEIGHING = 64
"""A stay's noise models are weighed again each time its age doubles, up to this age; or up to a
window, if its noise is not normal and so has a distribution to learn. Then it is the background
refit's job, unless that has a chosen model to fit or a change is in doubt."""


@inner
def _switch(
    stream: Stream, start: int, index: int, time: float, slot: int, probability: float, work: Work
) -> None:
    """Announce the change that `work.sides` describes."""
    stay, first = stream.stay, min(oldest(stream, stream.stay.start), start)
    restarts.carry_over(stream)
    regimes.learn(stream, whole(BEFORE), work)
    for channel in range(stream.rules.channels):
        bursts.enter(stream, channel, start - stay.start)
    regimes.leave(stream, start, index, time, sides.has_jumped(stream, start, work))
    joint.restart(stream)
    restarts.restart(stream, True, work)
    end = stream.window.held
    for column in range(stream.rules.columns):
        found = stream.hypotheses[column]
        if found.odds > stream.rules.threshold:  # These rows belong to a further change.
            end = min(end, found.start[found.lead - LEVEL])
    sides.describe_stay(stream, start, end, work)
    regimes.announce(stream, slot, probability, work)
    for column in range(stream.rules.columns):
        drift.note_change(stream, column, work.sides[BEFORE][column], work.sides[AFTER][column])
    sides.report(stream, first, start, end, work)


@inner
def _odds(stream: Stream) -> tuple[float, int]:
    """The odds on a lasting change in any channel, and the channel that has most of them."""
    total, leader, most = 0.0, whole(0), -1.0
    for channel in range(stream.rules.channels):
        found = stream.hypotheses[channel]
        odds = bursts.lasting_odds(stream, channel)
        if births.age(stream, found, found.lead) < stream.rules.min_duration:
            odds = min(odds, 1.0)
        total += odds
        if odds > most:
            leader, most = channel, odds
    return total / stream.rules.channels, leader


@inner
def _decide(stream: Stream, work: Work) -> bool:
    """Announce a change that the built-in filter is sure of."""
    verdict, threshold, held = stream.verdict, stream.rules.threshold, stream.window.held
    odds, channel = _odds(stream)
    found = stream.hypotheses[channel]
    if odds > threshold and held > verdict.verified:
        verdict.verified = held + births.age(stream, found, found.lead)
        for each in range(stream.rules.channels):
            if stream.hypotheses[each].odds > threshold:
                restarts.reweigh(stream, each, work)
        odds, channel = _odds(stream)
        found = stream.hypotheses[channel]
    verdict.warning = int(odds > math.sqrt(threshold))
    if odds <= threshold:
        verdict.waited *= odds > 1.0
        return False
    at, prior = found.lead - LEVEL, stream.priors
    start, column = found.start[at], min(channel, stream.rules.columns - 1)
    sides.describe_change(stream, start, work)
    slot, sureness = naming.name(stream, sides.has_jumped(stream, start, work), work)
    if following.objects_to(stream, slot):
        return False
    # A walk's first few steps cannot tell a jump from a wider spread or another slope. Elsewhere,
    # the first rows of a step can pass for the end of a slope that began before it.
    walks = work.sides[BEFORE][column].motion == WALKS
    early = held - start < prior.naming_rows if walks else SLOPE <= found.lead < KNOWN
    early |= slot < 0 and following.is_leaving(stream)
    if (early or sureness < prior.sure) and verdict.waited < prior.naming_rows:
        verdict.waited += 1
        return False
    _switch(stream, start, found.index[at], found.time[at], slot, odds / (1.0 + odds), work)
    return True


@inner
def _reconsider(stream: Stream, work: Work) -> bool:
    """Take the alert back if the stay's later half is just like the regime that it left."""
    stay, start, held = stream.stay, stream.stay.start, stream.window.held
    origin, jumped = whole(-1), stay.jumped != 0
    for slot in range(stay.regimes if stay.origin >= 0 else 0):
        origin = slot if stream.slots[slot].id == stay.origin and slot != stay.current else origin
    if origin < 0 or following.is_following(stream):
        return False
    first = oldest(stream, start - stream.slots[origin].observations)
    if first >= start or held - stay.alerted < max(stay.alerted - start, REPLAY):
        return False
    sides.describe_stay(stream, (start + held) // 2, held, work)
    for column in range(stream.rules.columns):
        if jumped and work.sides[AFTER][column].motion != STILL:
            return False  # Where a level moves, only the rows at a step can tell it.
        known, now = stream.shapes[origin][column], work.sides[AFTER][column]
        reach = stream.priors.clip * max(known.deviation, now.deviation)
        if now.slope == 0.0 and abs(now.level - known.level) > reach:
            return False
        shapes.assign(work.sides[BEFORE][column], known)
        for other in range(stream.rules.columns):
            work.correlation[BEFORE, column, other] = stream.correlation[origin, column, other]
    evidence = naming.evidence(stream, origin, jumped, True, work)
    if not stay.is_new:
        evidence -= max(naming.evidence(stream, stream.rules.capacity - 1, jumped, False, work), 0)
    if evidence <= math.log(max(stream.rules.threshold, 1.0 / (1.0 - stream.priors.sure))):
        return False
    resting.catch_up(stream, held, work)
    stream.screen.model = -1
    sides.describe(stream, whole(BEFORE), first, start, work)
    sides.describe(stream, whole(AFTER), start, held, work)
    regimes.rename(stream, origin, 1.0 / (1.0 + math.exp(-evidence)), work)
    for column in range(stream.rules.columns):
        hypotheses.drop(stream, column)
    sides.report(stream, first, start, held, work)
    return True


@inner
def _review(stream: Stream, work: Work) -> bool:
    """What is due each time the stay's age doubles."""
    held, verdict = stream.window.held, stream.verdict
    age, calm = held - stream.stay.start, True
    verdict.next_weighing = held + min(age, stream.rules.window)
    for channel in range(stream.rules.channels if stream.stay.mode != PINNED else 0):
        found = stream.hypotheses[channel]
        normal = stream.lanes[channel].model[found.best] < noise.KINDS
        last = _LAST_WEIGHING if normal else stream.rules.window
        due = age <= last or stream.rules.dated or not found.ready or found.odds >= 1.0
        if found.ready and channel < stream.rules.columns and 2 * age >= stream.rules.window:
            due |= drift.look_back(stream, channel, work)
        if due:
            restarts.reweigh(stream, channel, work)
        calm &= found.odds < 1.0
    if not calm or resting.is_settled(stream):
        return False
    sides.learn(stream, work)
    for column in range(stream.rules.columns):
        drift.note_stay(stream, column, work.sides[AFTER][column])
    return _reconsider(stream, work)


@inner
def _heed(stream: Stream, work: Work) -> bool:
    """Announce a switch that a chosen model's filter is sure of."""
    verdict, held = stream.verdict, stream.window.held
    if held <= verdict.settled and stream.stay.alerts == 0:
        verdict.settled = held if following.settle(stream) else verdict.settled
        return False
    slot = following.proposal(stream)
    if slot < 0:
        return False
    start = max(oldest(stream, stream.slots[slot].since), stream.stay.start + 1)
    sides.describe_change(stream, start, work)
    if stream.stay.mode != PINNED and _odds(stream)[0] > 1.0:
        # A model takes a regime that it lacks for the nearest that it has.
        doubt = math.log(1.0 - stream.priors.sure) - math.log(stream.priors.sure)
        if naming.evidence(stream, slot, True, False, work) < doubt:
            return False
    at, probability = place(stream, start), stream.slots[slot].probability
    _switch(stream, start, stream.indices[at], stream.times[at], slot, probability, work)
    return True


@inner
def _filter(stream: Stream, opinion: Floats, work: Work) -> bool:
    """Filter the latest row. Returns whether it raises an alert."""
    at = place(stream, stream.window.held - 1)
    pinned, gap = stream.stay.mode == PINNED, whole(stream.gaps[at])
    for channel in range(0 if pinned else stream.rules.channels):
        if channel == stream.rules.columns:
            joint.combine(stream, at, work)
        value = stream.values[channel, at]
        work.innovations[channel] = hypotheses.observe(stream, channel, value, gap, whole(1), work)
    if following.is_following(stream):
        following.follow(stream, opinion)
        if _heed(stream, work):
            return True
    elif stream.stay.regimes > 1:
        regimes.weigh_slots(stream)
    return not pinned and _decide(stream, work)


@inline
def step(stream: Stream, opinion: Floats, work: Work) -> bool:
    """Take the row that was just pushed. Returns whether it raises an alert."""
    if not resting.rests(stream, work) and _filter(stream, opinion, work):
        return True
    return stream.window.held >= stream.verdict.next_weighing and _review(stream, work)
