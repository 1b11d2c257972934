"""From a row to an alert: the odds on having left pass the threshold, and the regime is named."""

import math

from streamreg._types import Floats
from streamreg.live._native import inline, inner, whole
from streamreg.live.filter import (
    births,
    bursts,
    following,
    hypotheses,
    joint,
    naming,
    regimes,
    shapes,
    ties,
    weighing,
)
from streamreg.live.filter.naming import AFTER, BEFORE
from streamreg.live.filter.state import (
    ANCHOR,
    ANEW,
    BLOCKS,
    LEVEL,
    PINNED,
    REPLAY,
    SLOPE,
    SPREAD,
    STILL,
    Stream,
    Work,
)
from streamreg.live.filter.window import oldest, place, seek

FIRST_WEIGHING = 4
"""The filter starts at this row. A stay's models are weighed again each time its age doubles..."""
LAST_WEIGHING = 128
"""...until this age. Then it is the background refit's job, unless that has a chosen model."""


@inner
def _describe(stream: Stream, side: int, start: int, end: int, work: Work) -> None:
    for column in range(stream.rules.columns):
        shapes.describe(stream, column, start, end, work.sides[side][column], work)
    shapes.correlate(stream, start, end, side, work)


@inner
def _note(stream: Stream, column: int, side: int, lane: int, work: Work) -> None:
    shape = work.sides[side][column]
    shape.model, shape.motion = -1, STILL
    if stream.hypotheses[column].ready:
        shapes.note_filter(shape, stream.lanes[column], lane, stream.ties[column])


@inner
def _note_live(stream: Stream, side: int, work: Work) -> None:
    for column in range(stream.rules.columns):
        _note(stream, column, side, stream.hypotheses[column].best, work)


@inner
def learn(stream: Stream, work: Work) -> None:
    """Bring the current regime's shape up to date."""
    _note_live(stream, whole(AFTER), work)
    _describe(stream, whole(AFTER), oldest(stream, stream.stay.start), stream.window.held, work)
    regimes.learn(stream, whole(AFTER), work)


@inner
def reweigh(stream: Stream, channel: int, work: Work) -> None:
    """Run the models that explain the stay best. A change must beat those too.

    So the odds on one fall by as much as the rows since its start favour models that were not live.
    """
    found, held = stream.hypotheses[channel], stream.window.held
    start = oldest(stream, stream.stay.start)
    if weighing.prepare(stream, channel, start, held, work) < FIRST_WEIGHING - 1:
        return
    split = max(found.start[found.lead - LEVEL], start) if found.ready else start
    blocks = weighing.sift(stream, channel, start, split, work)
    evidence = weighing.run(stream, channel, split, held, blocks, work)
    if found.ready and split == found.start[found.lead - LEVEL]:
        hypotheses.challenge(stream, channel, evidence)
    keep = found.ready != 0 and start > stream.stay.start
    weighing.select(stream, channel, blocks, keep, work)
    if found.ready:
        hypotheses.normalise(stream, channel)
    else:
        hypotheses.begin(stream, channel, True)


@inner
def restart(stream: Stream, replay: bool, work: Work) -> None:
    """Start every channel's filter from the rows of the stay, with no change in sight.

    With `replay` the latest rows are then filtered as if they came now, since an alert that
    waited may have a second change behind it.
    """
    start, held = oldest(stream, stream.stay.start), stream.window.held
    end = min(max(start + FIRST_WEIGHING, held - REPLAY + 1), held) if replay else held
    seek(stream, end)
    for channel in range(stream.rules.channels if stream.stay.mode != PINNED else 0):
        ready = weighing.prepare(stream, channel, start, end, work) > 1
        weighing.run(stream, channel, start, end, whole(BLOCKS), work)
        if ready:
            weighing.select(stream, channel, whole(BLOCKS), False, work)
        hypotheses.begin(stream, channel, ready)
        ties.resume(stream.ties[channel], work.ties[0])
    for position in range(end, held):
        seek(stream, position + 1)
        at = place(stream, position)
        for channel in range(stream.rules.channels if stream.stay.mode != PINNED else 0):
            hypotheses.observe(stream, channel, stream.values[channel, at], whole(stream.gaps[at]))
    verdict = stream.verdict
    verdict.next_weighing = max(2 * end - stream.stay.start, held + 1)
    verdict.verified = verdict.waited = verdict.warning = 0


@inner
def _weigh_sides(stream: Stream, start: int, commit: bool, work: Work) -> None:
    """Describe the rows on each side of a change. With `commit`, carry beliefs across it."""
    first, held = min(oldest(stream, stream.stay.start), start), stream.window.held
    for channel in range(stream.rules.channels):
        found, lanes = stream.hypotheses[channel], stream.lanes[channel]
        lane = found.lead if found.odds > 1.0 else found.best
        if channel < stream.rules.columns:
            _note(stream, channel, whole(BEFORE), whole(ANCHOR), work)
            _note(stream, channel, whole(AFTER), lane, work)
        if commit:
            if following.is_following(stream) and found.odds <= stream.rules.threshold:
                lane = whole(ANEW)  # A chosen model saw this change, and anything may be new.
            model = lanes.model[ANCHOR] if found.ready else -1
            same = found.ready and not SPREAD <= lane < SLOPE
            scale = lanes.deviation[lane] ** 2 if same else math.nan
            weighing.carry_over(stream, channel, whole(model), ANEW <= lane < SLOPE, scale)
    _describe(stream, whole(BEFORE), first, start, work)
    _describe(stream, whole(AFTER), start, held, work)


@inner
def _report(stream: Stream, first: int, start: int, work: Work) -> None:
    """Leave in `work.sides` what the alert says of the rows on each side of `start`."""
    held = stream.window.held
    for column in range(stream.rules.columns):
        before, after = work.sides[BEFORE][column], work.sides[AFTER][column]
        shapes.level_at_edge(stream, column, first, start, True, before, work)
        shapes.level_at_edge(stream, column, start, held, False, after, work)


@inner
def _switch(
    stream: Stream,
    start: int,
    index: int,
    time: float,
    slot: int,
    jumped: bool,
    probability: float,
    work: Work,
) -> None:
    stay, first = stream.stay, min(oldest(stream, stream.stay.start), start)
    _weigh_sides(stream, start, stay.mode != PINNED, work)
    regimes.learn(stream, whole(BEFORE), work)
    for channel in range(stream.rules.channels):
        bursts.enter(stream, channel, start - stay.start)
    regimes.leave(stream, start, index, time, jumped)
    joint.restart(stream)
    restart(stream, True, work)
    _note_live(stream, whole(AFTER), work)
    _describe(stream, whole(AFTER), start, stream.window.held, work)
    regimes.announce(stream, slot, probability, work)
    _report(stream, first, start, work)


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
def _has_jumped(stream: Stream, channel: int) -> bool:
    lane = stream.hypotheses[channel].lead
    return channel < stream.rules.columns and (lane < SPREAD or ANEW <= lane < SLOPE)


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
                reweigh(stream, each, work)
        odds, channel = _odds(stream)
        found = stream.hypotheses[channel]
    verdict.warning = int(odds > math.sqrt(threshold))
    if odds <= threshold:
        verdict.waited *= odds > 1.0
        return False
    at, jumped = found.lead - LEVEL, _has_jumped(stream, channel)
    start, slot = found.start[at], whole(-1)
    if stream.stay.regimes > 1:
        _weigh_sides(stream, start, False, work)
        slot, sureness = naming.name(stream, jumped, work)
        if following.objects_to(stream, slot):
            return False
        if sureness < stream.priors.sure and verdict.waited < stream.priors.naming_rows:
            verdict.waited += 1
            return False
    _switch(stream, start, found.index[at], found.time[at], slot, jumped, odds / (1 + odds), work)
    return True


@inner
def _reconsider(stream: Stream, work: Work) -> bool:
    """Take back the stay's name if its later half is far likelier under another."""
    stay, held = stream.stay, stream.window.held
    first, start = oldest(stream, 2 * stay.start - held), stay.start
    first = oldest(stream, min(first, start - LAST_WEIGHING))
    if stay.alerts == 0 or start < first + FIRST_WEIGHING or following.is_following(stream):
        return False
    spare, jumped = stream.rules.capacity - 1, stay.jumped != 0
    _note_live(stream, whole(AFTER), work)
    _describe(stream, whole(AFTER), (start + held) // 2, held, work)
    origin = whole(-1)
    for column in range(stream.rules.columns):
        if jumped and work.sides[AFTER][column].motion != STILL:
            return False  # Where a level moves, only the rows at a step can tell it.
    for slot in range(stay.regimes):
        origin = slot if stream.slots[slot].id == stay.origin else origin
    if origin < 0 or origin == stay.current:
        return False
    for column in range(stream.rules.columns):
        shapes.assign(work.sides[BEFORE][column], stream.shapes[origin][column])
        for other in range(stream.rules.columns):
            work.correlation[BEFORE, column, other] = stream.correlation[origin, column, other]
    own = naming.evidence(stream, spare, jumped, False, work) if not stay.is_new else 0.0
    best, most = origin, naming.evidence(stream, origin, jumped, True, work)
    own = max(own, 0.0)
    if most - own <= math.log(max(stream.rules.threshold, 1.0 / (1.0 - stream.priors.sure))):
        return False
    first = max(first, start - stream.slots[origin].observations)
    _describe(stream, whole(BEFORE), first, start, work)
    _describe(stream, whole(AFTER), start, held, work)
    regimes.rename(stream, best, 1.0 / (1.0 + math.exp(own - most)), work)
    for column in range(stream.rules.columns):
        hypotheses.drop(stream, column)
    _report(stream, first, start, work)
    return True


@inner
def _review(stream: Stream, work: Work) -> bool:
    """What is due each time the stay's age doubles."""
    held, verdict = stream.window.held, stream.verdict
    age, calm = held - stream.stay.start, True
    verdict.next_weighing = held + min(age, stream.rules.window)
    for channel in range(stream.rules.channels if stream.stay.mode != PINNED else 0):
        if age < LAST_WEIGHING or stream.rules.dated or not stream.hypotheses[channel].ready:
            reweigh(stream, channel, work)
        calm &= stream.hypotheses[channel].odds < 1.0
    if not calm:
        return False
    learn(stream, work)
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
    if stream.stay.mode != PINNED and _odds(stream)[0] > 1.0:
        # A model takes a regime that it lacks for the nearest that it has.
        _weigh_sides(stream, start, False, work)
        doubt = math.log(1.0 - stream.priors.sure) - math.log(stream.priors.sure)
        if naming.evidence(stream, slot, True, False, work) < doubt:
            return False
    at, probability = place(stream, start), stream.slots[slot].probability
    _switch(stream, start, stream.indices[at], stream.times[at], slot, False, probability, work)
    return True


@inline
def step(stream: Stream, opinion: Floats, work: Work) -> bool:
    """Filter the row that was just pushed. Returns whether it raises an alert."""
    at, d = place(stream, stream.window.held - 1), stream.rules.columns
    pinned, gap = stream.stay.mode == PINNED, whole(stream.gaps[at])
    for channel in range(0 if pinned else stream.rules.channels):
        if channel == d:
            joint.combine(stream, at, work)
        innovation = hypotheses.observe(stream, channel, stream.values[channel, at], gap)
        work.innovations[channel] = innovation
    if following.is_following(stream):
        following.follow(stream, opinion)
        if _heed(stream, work):
            return True
    elif stream.stay.regimes > 1:
        regimes.weigh_slots(stream)
    if not pinned and _decide(stream, work):
        return True
    return stream.window.held >= stream.verdict.next_weighing and _review(stream, work)
