"""The regimes that a stream remembers: the filter over them, recognising one, and forgetting."""

import math

from streamreg._types import Floats
from streamreg.inference.steps import hamilton_step, odds_step
from streamreg.live import tuning
from streamreg.live._native import inline, inner, whole
from streamreg.live.layout import NEVER, TRUSTED, Stream, Work
from streamreg.live.regimes import (
    active_columns,
    copy_regime,
    correlation_prior,
    log_density,
    moments_of,
    reestimate,
    start_regime,
)

_NONE = -1


@inner
def filter_row(stream: Stream, values: Floats, t: int, position: int, work: Work) -> None:
    """One step of Hamilton's filter on `values[:, t]`, or with no evidence if t is negative.

    No row moves the odds by more than the cap, so that a lone outlier is no regime.
    """
    slots, matrix, regimes = stream.slots, stream.transition, stream.head.regimes
    likelihoods, best = work.counts, -math.inf
    for slot in range(regimes):
        likelihoods[slot] = log_density(stream, slot, values, t, work.row) if t >= 0 else 0.0
        best = max(best, likelihoods[slot])
    if regimes == 2:
        odds = slots[1].probability / max(slots[0].probability, 1e-100)
        odds = odds_step(odds, 1.0, matrix[0, 0], matrix[0, 1], matrix[1, 0], matrix[1, 1])
        logit = likelihoods[1] - likelihoods[0]
        odds *= math.exp(max(min(logit, tuning.RATIO_CAP), -tuning.RATIO_CAP))
        slots[0].probability = 1.0 / (1.0 + odds)
        slots[1].probability = odds * slots[0].probability
    else:
        probabilities = work.recent[:regimes]
        for slot in range(regimes):
            likelihoods[slot] = math.exp(max(likelihoods[slot] - best, -tuning.RATIO_CAP))
            probabilities[slot] = slots[slot].probability
        hamilton_step(probabilities, matrix, likelihoods, work.feature)
        for slot in range(regimes):
            slots[slot].probability = probabilities[slot]
    mark_onsets(stream, position)


@inline
def mark_onsets(stream: Stream, position: int) -> None:
    """A regime that is no likelier than a fresh move into it has not begun yet."""
    for slot in range(stream.head.regimes):
        entering = stream.transition[stream.head.current, slot]
        if stream.slots[slot].probability < min(2.0 * entering, 0.3):
            stream.slots[slot].since = position + 1


@inline
def likeliest_rival(stream: Stream) -> int:
    rival, highest = _NONE, -1.0
    for slot in range(stream.head.regimes):
        if slot != stream.head.current and stream.slots[slot].probability > highest:
            rival, highest = slot, stream.slots[slot].probability
    return rival


@inline
def is_convincing(stream: Stream, rival: int) -> bool:
    """Whether the filter's odds on `rival` are high enough for the false-alert rate.

    Odds divided by the chance of moving are the Shiryaev-Roberts statistic, whose threshold is
    the mean time to a false alarm. The odds of a short-lived regime never get that far.
    """
    current = stream.head.current
    wanted = (
        stream.transition[current, rival] * tuning.FILTER_LENIENCE / stream.rules.false_alert_rate
    )
    within_reach = stream.transition[rival, rival] / (
        3.0 * stream.transition[rival, current] + 1e-9
    )
    odds = max(min(wanted, within_reach), tuning.SURE_ODDS)
    return bool(stream.slots[rival].probability > odds * stream.slots[current].probability)


@inner
def settle(stream: Stream) -> None:
    """Make the filter sure of the current regime."""
    for slot in range(stream.head.regimes):
        stream.slots[slot].probability = 1.0 if slot == stream.head.current else 0.0
        stream.slots[slot].since = stream.head.held


@inner
def count_transitions(stream: Stream) -> None:
    """Set the transition matrix from how long the stays in each regime have lasted."""
    head = stream.head
    for slot in range(head.regimes):
        record = stream.slots[slot]
        rows = record.observations + (head.held - head.start if slot == head.current else 0)
        leaving = min(max(record.visits, 1) / (rows + 300.0), 0.02)
        if head.mode >= TRUSTED and record.member >= 0:
            leaving = record.leaving
        leaving *= head.regimes > 1
        for other in range(head.regimes):
            stream.transition[slot, other] = leaving / max(head.regimes - 1, 1)
        stream.transition[slot, slot] = 1.0 - leaving


@inner
def clear_history(stream: Stream, slot: int) -> None:
    record = stream.slots[slot]
    record.id = record.home_id = record.member = _NONE
    record.observations = record.visits = record.given = 0
    record.probability = 0.0
    record.left_at = record.since = stream.head.held


@inner
def forget(stream: Stream, slot: int) -> None:
    """Drop a regime that is not the current one. The last slot takes its place."""
    head = stream.head
    head.regimes -= 1
    stream.slots[slot] = stream.slots[head.regimes]
    copy_regime(stream, head.regimes, slot)
    if head.current == head.regimes:
        head.current = slot
    count_transitions(stream)


@inner
def stalest(stream: Stream) -> int:
    """The slot to give up when memory is full: the longest unvisited, and a guide's last."""
    found, oldest = _NONE, NEVER
    for slot in range(stream.head.regimes):
        record = stream.slots[slot]
        age = record.left_at * (record.id >= 0) + (record.member >= 0) * (NEVER // 2)
        if slot != stream.head.current and age < oldest:
            found, oldest = slot, age
    return found


@inner
def learn(stream: Stream, rows: int, work: Work) -> None:
    """Re-estimate the current regime from the first `rows` of its stay, in `work.values`."""
    slot = stream.head.current
    memory = min(float(stream.slots[slot].observations), tuning.LONGEST_MEMORY)
    if stream.slots[slot].given:
        memory = tuning.LONGEST_MEMORY
    if memory == 0.0 and stream.head.held - stream.head.start < stream.rules.window:
        start_regime(stream, slot, whole(0), rows, work)
        return
    for t in range(rows):
        work.weights[t] = 1.0
    reestimate(stream, slot, whole(1), rows, memory, work)
    if rows > 0.25 * memory:
        for j in range(stream.rules.columns):
            resolution = stream.columns[j].resolution
            moments_of(work.values[j, :rows], resolution, stream.shapes[slot, j], work)


@inner
def outshines_stay(stream: Stream, rival: int, count: int, length: int, work: Work) -> bool:
    """Whether `rival` explains the last `length` rows clearly better than a fit to all `count`.

    A regime known only from the rows that gave it away is too extreme, and loses to any rival.
    """
    pooled, lead = stream.head.regimes, 0.0
    copy_regime(stream, stream.head.current, pooled)
    start_regime(stream, pooled, whole(0), count, work)
    for t in range(max(count - length, 1), count):
        ratio = log_density(stream, rival, work.values, t, work.row)
        ratio -= log_density(stream, pooled, work.values, t, work.row)
        lead += min(ratio, tuning.RATIO_CAP)
    return bool(lead >= tuning.OUTSHINING)


@inner
def identify(
    stream: Stream, low: int, high: int, favoured: int, favour: float, work: Work
) -> tuple[int, float]:
    """The slot that best explains rows `low` to `high`, and the probability that it is right.

    The first free slot stands for a regime never seen. It is fitted to these very rows, and pays
    for that by its parameters. Slot `favoured` gets a head start of `favour` nats.
    """
    head = stream.head
    candidate, rows = head.regimes, high - low
    copy_regime(stream, head.current, candidate)
    start_regime(stream, candidate, low, high, work)
    for t in range(low + 1, high):
        work.residuals[t] = log_density(stream, candidate, work.values, t, work.row)
    active = active_columns(stream)
    cost = tuning.NEW_REGIME_PRICE + tuning.FEW_ROWS_PRICE / rows
    cost += active * (0.5 + 0.5 * math.log(1.0 + rows))
    cost += 0.375 * active * (active - 1) * rows / (rows + correlation_prior(stream))
    best, total, found = -cost, 1.0, candidate
    for slot in range(head.regimes):
        if slot != head.current:
            score = 0.0
            for t in range(low + 1, high):
                ratio = log_density(stream, slot, work.values, t, work.row) - work.residuals[t]
                score += max(ratio, -tuning.MISFIT_CAP)
            # A regime known from few rows may be further off and still be the one.
            known = stream.slots[slot].observations + 200.0 * (stream.slots[slot].id < 0)
            score /= 1.0 + rows / max(known, 3.0)
            score += favour if slot == favoured else 0.0
            if score > best:
                best, total, found = score, total * math.exp(best - score) + 1.0, slot
            else:
                total += math.exp(score - best)
    return found, 1.0 / total
