"""The alert rule: the one place that decides that a stream has changed regime.

A review takes place when the screen asks for one, when the filter is convinced of another regime,
and on a schedule that thins out as a stay grows old. An alert restarts all evidence from the
estimated change, and that hysteresis is why one change is one alert.
"""

import math

from streamreg.live import tuning
from streamreg.live._native import inner
from streamreg.live.evidence import Finding
from streamreg.live.joint import mark_idle
from streamreg.live.layout import (
    ALTERNATIVES,
    AUTOMATIC,
    NEVER,
    PINNED,
    TRUSTED,
    Stream,
    Work,
    unroll,
)
from streamreg.live.memory import (
    clear_history,
    count_transitions,
    forget,
    identify,
    learn,
    outshines_stay,
    settle,
    stalest,
)
from streamreg.live.novelty import check_filter, search
from streamreg.live.regimes import active_columns, prepare


@inner
def shortest_stay(stream: Stream) -> int:
    head = stream.head
    return int(max(stream.rules.min_duration, head.patience * (head.held < head.patient_until)))


@inner
def _describe(stream: Stream, slot: int) -> None:
    for j in range(stream.rules.columns):
        column = stream.columns[j]
        before, after = stream.shapes[stream.head.current, j], stream.shapes[slot, j]
        column.mean_before, column.deviation_before = before.mean, before.deviation
        column.mean_after, column.deviation_after = after.mean, after.deviation


@inner
def _restart_channels(stream: Stream, stay: int) -> None:
    """Clear the evidence after an alert. `stay` is the length of the stay that it ended."""
    head, threshold = stream.head, stream.rules.threshold
    unrest = tuning.UNREST_OF_NEWS * head.is_new
    unrest += tuning.UNREST_OF_HASTE * math.exp(-stay / tuning.HASTY_STAY)
    alone = active_columns(stream) == 1
    for c in range(stream.rules.channels):
        channel = stream.channels[c]
        if alone or channel.claim > threshold - tuning.CHANGED:
            channel.start = head.start
        if channel.claim > threshold - tuning.BLAMED:
            channel.unrest += unrest
            channel.largest_change = max(channel.largest_change, channel.change)
        channel.ready = False
        channel.claim = channel.change = 0.0
        for alternative in range(ALTERNATIVES):
            channel.evidence[alternative] = 0.0


@inner
def _enter(stream: Stream, slot: int, change: int, confidence: float) -> None:
    """Record an alert: the stay that began at position `change` is in `slot`."""
    head = stream.head
    left = head.current
    old, new = stream.slots[left], stream.slots[slot]
    if slot == head.regimes:
        head.regimes += 1
        clear_history(stream, slot)
    _describe(stream, slot)
    head.is_new = new.id < 0 and not new.given
    if new.id < 0:
        new.id = new.home_id = head.next_id
        head.next_id += 1
    stay = change - head.start
    old.observations += stay
    old.visits += 1
    old.left_at = change
    # A regime that is always over at once is a burst. Bursts are part of the regime around them,
    # and the next one has to last longer to be announced.
    burst = new.id == head.previous_id and old.observations < tuning.BURST * old.visits
    burst = burst and head.mode < TRUSTED and stay > 0
    start = head.previous_start if burst else change
    if burst:
        head.patience = max(shortest_stay(stream), int(tuning.BURST_PATIENCE * stay) + 4)
        head.patient_until = head.held + int(tuning.FADING)
        new.observations -= head.start - start
        new.visits -= 1
    head.previous_id = old.id
    old.id = old.home_id
    head.previous_start, head.start, head.current = head.start, start, slot
    head.change, head.confidence = change, confidence
    head.alerts += 1
    head.alerted = head.held
    head.warning = head.undecided = head.vetoes = 0
    head.next_proposal = change + 2 * stream.rules.min_duration
    head.next_lesson = head.next_review = max(start + tuning.SHORTEST_STAY, head.held + 1)
    _restart_channels(stream, stay)
    if head.mode == PINNED:
        head.next_review = NEVER
        return
    regimes = head.regimes
    if (burst or old.observations == 0) and old.member < 0:
        forget(stream, left)
    if head.regimes == stream.rules.capacity:
        stale = stalest(stream)
        head.remembered = max(
            head.remembered, stream.slots[stale].left_at * (stream.slots[stale].id >= 0)
        )
        forget(stream, stale)
    if head.is_new or regimes != head.regimes:
        if head.mode == AUTOMATIC:
            head.swap_at = NEVER  # That refit read slots that are no longer these.
        head.refit_gap = tuning.FIRST_GAP
        head.refit_at = min(head.refit_at, head.held + tuning.REFIT_AFTER_NEWS)
        head.next_event = head.refit_at if head.swap_at == NEVER else head.swap_at
    count_transitions(stream)
    settle(stream)


@inner
def _relocate(stream: Stream, change: int) -> None:
    """A change that began before the latest alert is the one that it announced."""
    head = stream.head
    head.start = max(head.start, change)
    for c in range(stream.rules.channels):
        if stream.channels[c].claim > stream.rules.threshold - tuning.CHANGED:
            stream.channels[c].start = head.start
    head.next_lesson = head.next_review = head.held + 1
    head.warning = False


@inner
def _is_misnamed(stream: Stream, rival: int, count: int, length: int, work: Work) -> bool:
    """Whether a stay that is too young to test should be in `rival` on the filter's word."""
    head, slot = stream.head, stream.slots[rival]
    if slot.id < 0 or slot.since - head.start > tuning.RENAMING_ROWS or head.untested > head.start:
        return False
    if slot.since <= head.alerted + 2 and slot.id != head.previous_id:
        return bool(slot.visits >= 2)
    known = stream.slots[head.current].visits > 0
    return known or outshines_stay(stream, rival, count, length, work)


@inner
def _veto(stream: Stream) -> None:
    """Each time in a row that the filter is overruled, it waits longer to be heard again."""
    head = stream.head
    head.vetoes += 1
    head.next_proposal = head.held + 1 + head.vetoes * head.vetoes // 64


@inner
def _hear_filter(
    stream: Stream, rival: int, count: int, shortest: int, seen: Finding, work: Work
) -> int:
    """The length of the stay in `rival` if the filter is to be believed, and otherwise 0."""
    head, slot = stream.head, stream.slots[rival]
    length: int = min(head.held - slot.since, count)
    if head.mode >= TRUSTED:
        return length if length >= shortest else 0
    if slot.id < 0:
        # A regime that only a refit has seen may be an artefact of the model.
        if seen.evidence >= stream.rules.threshold - tuning.REFIT_REBATE:
            return seen.length
    elif count >= tuning.SHORTEST_STAY:
        # A stream that keeps returning to a regime is likely to do so again.
        visits = min(slot.visits, slot.observations / tuning.VISIT_ROWS)
        rebate = tuning.RETURN_REBATE + tuning.REBATE_PER_VISIT * (visits - 1.0)
        fresh = min(tuning.REBATE_ROWS / (head.held - head.start), 1.0)
        needed = stream.rules.threshold - fresh * min(rebate, tuning.MOST_REBATE)
        found = check_filter(stream, rival, count, shortest, needed, work)
        if found.evidence >= needed:
            return found.length
    if length >= min(shortest, count) and _is_misnamed(stream, rival, count, length, work):
        head.untested = head.held
        return count if count - length < stream.rules.min_duration else length
    _veto(stream)
    return 0


@inner
def review(stream: Stream, rival: int, work: Work) -> bool:
    """Look for a change, and return whether there is an alert.

    `rival` is the slot that the filter is convinced of, or negative.
    """
    head, rules = stream.head, stream.rules
    count, shortest = min(head.held - head.start, rules.window), shortest_stay(stream)
    found = Finding(0.0, 0, math.inf)
    if head.mode == PINNED:
        length = _hear_filter(stream, rival, count, shortest, found, work)
        if length:
            _enter(stream, rival, head.held - length, stream.slots[rival].probability)
        return length > 0
    if rules.columns > 1:
        unroll(stream, min(head.held, rules.window), work.values)
        mark_idle(stream, work.values, min(head.held, rules.window))
        for slot in range(head.regimes if head.held > tuning.SHORTEST_STAY else 0):
            prepare(stream, slot)
    if count >= tuning.SHORTEST_STAY:
        found = search(stream, count, shortest, rules.threshold - tuning.WARNING_MARGIN, work)
    else:
        unroll(stream, count, work.values)
    head.warning = found.evidence >= rules.threshold - tuning.WARNING_MARGIN

    proved = found.evidence >= rules.threshold and head.held >= tuning.FIRST_ALERT
    length, untested = found.length if proved else 0, head.untested
    if length and head.held - length < head.alerted:
        _relocate(stream, head.held - length)
        return False
    unsupported = found.evidence < rules.threshold - tuning.NEWS_REBATE
    if rival >= 0 and (length == 0 or head.mode == TRUSTED):
        length = max(_hear_filter(stream, rival, count, shortest, found, work), length)
    if length:
        favour = min(2.0 * length, tuning.MODEL_FAVOUR) if head.mode == TRUSTED else 1.0
        slot, sure = identify(stream, count - length, count, rival, favour, work)
        head.undecided += 1
        if (
            head.mode == TRUSTED
            and slot != rival
            and slot < head.regimes
            and stream.slots[slot].member >= 0
            and stream.slots[head.current].member >= 0
        ):
            head.warning = False  # Between the model's own regimes, its filter decides.
        elif slot == head.regimes and head.mode < TRUSTED and unsupported:
            _veto(stream)
            head.untested = untested
        elif sure < tuning.SURE_NAME and head.undecided <= tuning.NAMING_ROWS:
            head.next_review, head.untested = head.held + 1, untested
            return False
        else:
            if count - length >= tuning.SHORTEST_STAY:
                learn(stream, count - length, work)
            confidence = 1.0 / (1.0 + math.exp(rules.threshold - found.evidence) / tuning.SURE_ODDS)
            if slot == rival:
                confidence = max(confidence, stream.slots[rival].probability)
            _enter(stream, slot, head.held - length, max(confidence, 0.5))
            return True

    head.undecided = 0
    if head.held >= head.next_lesson and count >= tuning.SHORTEST_STAY:
        doubtful = found.length if found.evidence > 0.5 * rules.threshold else 0
        learn(stream, count - doubtful, work)
        count_transitions(stream)
        age = head.held - head.start
        head.next_lesson = head.held + min(age // 2 if age < 128 else age, tuning.LESSON_GAP)
    head.next_review = head.next_lesson
    if count < 100 and found.shortfall < 5.0:
        head.next_review = min(
            head.next_review, head.held + 1 + int(0.5 * max(found.shortfall, 0.0))
        )
    return False
