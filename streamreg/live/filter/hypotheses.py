"""One channel's switching filter: the odds on each way of having changed, against none."""

import math

from streamreg._elementary import exp, log
from streamreg._types import Floats
from streamreg.live._native import inline, inner, vector, whole
from streamreg.live.filter import births, drift, kalman, noise, scores
from streamreg.live.filter.births import age, date
from streamreg.live.filter.state import (
    ANCHOR,
    BACK,
    KNOWN,
    LANES,
    LEVEL,
    REPLAY,
    STAYS,
    Hypotheses,
    Lanes,
    Stream,
)
from streamreg.live.filter.ties import grain, measure, pass_row, refine


@inner
def _resume(lanes: Lanes, found: Hypotheses) -> None:
    """An excursion has ended, and the filter that sat it out takes over."""
    found.best = STAYS - 1
    for lane in range(STAYS):
        found.best = lane if lanes.model[lane] == lanes.model[BACK] else found.best
    kalman.copy(lanes, whole(BACK), lanes, found.best)


@inline
def _home(stream: Stream, channel: int) -> None:
    """Let a change that is likely be undone. While there is none, move the anchor along."""
    lanes, found = stream.lanes[channel], stream.hypotheses[channel]
    lingering = age(stream, found, found.lead) > stream.rules.oldest // 4
    if found.odds < (stream.rules.threshold if lingering else 1.0):
        if lanes.weight[BACK] > 0.5:
            _resume(lanes, found)
        lanes.weight[found.best] += lanes.weight[BACK]
        lanes.weight[BACK] = 0.0
        found.next_toll = drift.toll(stream, channel, lanes.model[found.best])
        kalman.copy(lanes, found.best, lanes, whole(ANCHOR))
        return
    undone = 0.0
    for lane in range(LEVEL, LANES):
        undone += lanes.weight[lane] * stream.priors.homing / age(stream, found, lane) ** 2
    if undone > lanes.weight[BACK]:
        kalman.copy(lanes, whole(ANCHOR), lanes, whole(BACK))
    lanes.weight[BACK] += undone


@inline
def _heaviest(weight: Floats, low: int, high: int, hint: int) -> tuple[int, float]:
    """The heaviest of these lanes, which is mostly still `hint`, and their total weight."""
    most = total = 0.0
    for lane in range(low, high, 2):  # in pairs, which halves the chain of operations
        most = max(most, max(weight[lane], weight[lane + 1]))
        total += weight[lane] + weight[lane + 1]
    if weight[hint] == most:
        return hint, total
    hint = low
    while hint + 1 < high and weight[hint] != most:
        hint += 1
    return hint, total


@vector
def normalise(stream: Stream, channel: int) -> float:
    """Make the weights odds against no change, whose weight is returned, and find the likeliest."""
    weight, found = stream.lanes[channel].weight, stream.hypotheses[channel]
    found.best, total = _heaviest(weight, 0, STAYS, found.best)
    total += weight[BACK]
    factor, leak = 1.0 / total, stream.priors.leak / noise.MODELS
    for lane in range(STAYS):
        weight[lane] = weight[lane] * factor + leak
    weight[BACK] *= factor
    earliest, proven = stream.window.held - stream.rules.oldest, stream.rules.threshold
    for at in range(LANES - LEVEL):
        odds = weight[LEVEL + at] * factor * (found.start[at] > earliest)
        weight[LEVEL + at] = odds * (found.toll[at] if odds < proven else 1.0)
    found.lead, found.odds = _heaviest(weight, LEVEL, LANES, found.lead)
    if not found.odds < math.inf:
        _give_up(stream, channel)
        return 1.0
    return float(total)


@inline
def _note_doubt(stream: Stream, found: Hypotheses) -> None:
    at, stale = found.lead - LEVEL, stream.window.held - found.doubted > stream.rules.oldest
    if found.odds < 1.0 or stale or found.start[at] < found.doubted:
        found.doubted, found.undoubted = found.start[at], found.born[at]


@inner
def _expire(stream: Stream, channel: int) -> None:
    """While a column is missing, its changes age with the rows of the others."""
    found, earliest = stream.hypotheses[channel], stream.window.held - stream.rules.oldest
    if found.odds and found.start[found.lead - LEVEL] <= earliest:
        drop(stream, channel)
    for at in range(LANES - LEVEL):
        stream.lanes[channel].weight[LEVEL + at] *= found.start[at] > earliest


@inner
def _give_up(stream: Stream, channel: int) -> None:
    """Begin again at the next weighing, after values too far apart for single precision."""
    for lane in range(STAYS):
        stream.lanes[channel].weight[lane] = 0.0
    begin(stream, channel, False)
    stream.verdict.next_weighing = min(stream.verdict.next_weighing, stream.window.held + REPLAY)


@inner
def observe(stream: Stream, channel: int, value: float, gap: int) -> float:
    """Take a value that came after `gap` missing rows. Returns its standardised innovation."""
    lanes, found, ties = stream.lanes[channel], stream.hypotheses[channel], stream.ties[channel]
    if found.ready and (gap or math.isnan(value)):
        kalman.skip(lanes, gap + math.isnan(value))
    if math.isnan(value):
        _expire(stream, channel)
        return math.nan
    refine(ties, value)
    error = math.nan
    if found.ready:
        drift.note_row(stream, channel, lanes.model[found.best])
        _home(stream, channel)
        mean, variance = kalman.predict(lanes, found.best)
        deviation = lanes.deviation[found.best] * math.sqrt(lanes.unrest[found.best])
        cell = grain(ties, value)
        scored = scores.score(stream.scores[channel], value, cell)
        seen, jacobian = scored if lanes.parameters[noise.SCORED, found.best] else (value, 1.0)
        deviation = max(deviation, kalman.ROUNDING_DEVIATION * cell * jacobian)
        deviation *= math.sqrt(variance)
        error = births.standardise(seen, mean, deviation)
        births.bear(stream, channel, value, mean, deviation, error)
        if stream.stay.regimes > 1 and channel < stream.rules.columns:
            births.recall(stream, channel)
            kalman.update(lanes, value, scored, ties, stream.priors, whole(ANCHOR), LANES)
        else:
            kalman.update(lanes, value, scored, ties, stream.priors, whole(ANCHOR), KNOWN)
        found.evidence += log(normalise(stream, channel) / measure(ties, value))
        _note_doubt(stream, found)
        error = 0.0 if ties.dominant and value == ties.atom else error
    pass_row(ties, value)
    return error


@inner
def challenge(stream: Stream, channel: int, evidence: float) -> None:
    """Make the changes odds against models that give the doubted rows this log likelihood."""
    lanes, found = stream.lanes[channel], stream.hypotheses[channel]
    gain = evidence - (found.evidence - found.undoubted)
    # Those models' filters are about to take the stay's lanes, with a weight of 1 in all.
    staying = max(exp(min(gain, 200.0)), 1.0 - lanes.weight[BACK], stream.priors.leak)
    for lane in range(STAYS, LANES):
        lanes.weight[lane] /= staying
    found.evidence += log(staying + lanes.weight[BACK] * staying)


@inner
def drop(stream: Stream, channel: int) -> None:
    """Give up every change."""
    for lane in range(LEVEL, LANES):
        stream.lanes[channel].weight[lane] = 0.0
    stream.hypotheses[channel].odds = 0.0


@inner
def begin(stream: Stream, channel: int, ready: bool) -> None:
    """Start from new noise models in the stay's lanes, with no change in sight."""
    lanes, found = stream.lanes[channel], stream.hypotheses[channel]
    found.ready, found.odds, found.best, found.lead = int(ready), 0.0, 0, LEVEL
    found.evidence = found.evidence if math.isfinite(found.evidence) else 0.0
    for lane in range(STAYS, LANES):
        lanes.model[lane], lanes.weight[lane] = -1, 0.0
        if ready:
            kalman.copy(lanes, whole(0), lanes, lane)
        if lane >= LEVEL:
            date(stream, found, lane)
    _note_doubt(stream, found)
