"""One channel's switching filter: the odds on each way of having changed, against none."""

import math

from streamreg._elementary import exp, log
from streamreg._numba.packs import (
    Pack,
    double,
    either,
    first,
    largest,
    load,
    store,
    total,
    where,
)
from streamreg._types import Floats
from streamreg.live._native import inline, inner, vector, whole
from streamreg.live.filter import births, drift, kalman, noise, scores
from streamreg.live.filter.births import age, date
from streamreg.live.filter.state import (
    ANCHOR,
    BACK,
    CHANGES,
    KNOWN,
    LANES,
    LEVEL,
    REPLAY,
    STAYS,
    Hypotheses,
    Lanes,
    Stream,
    Work,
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
def _heaviest(weight: Floats, low: int, weights: Pack, hint: int) -> int:
    """The heaviest of the lanes from `low` on that have these `weights`. A tie goes to `hint`."""
    most = largest(weights)
    return hint if weight[hint] == most else low + first(weights == most)


@vector
def normalise(stream: Stream, channel: int) -> float:
    """Make the weights odds against no change, whose weight is returned, and find the likeliest."""
    weight, found = stream.lanes[channel].weight, stream.hypotheses[channel]
    stays = load(weight, 0, STAYS)
    found.best = _heaviest(weight, whole(0), stays, found.best)
    unchanged: float = total(stays) + weight[BACK]
    factor, earliest = 1.0 / unchanged, stream.window.held - stream.rules.oldest
    odds = load(weight, LEVEL, CHANGES) * factor
    odds *= either(load(found.start, 0, CHANGES) > earliest, 1.0, 0.0)
    odds = where(odds < stream.rules.threshold, odds * double(load(found.toll, 0, CHANGES)), odds)
    store(weight, 0, stays * factor + stream.priors.leak / noise.MODELS)
    weight[BACK] *= factor
    store(weight, LEVEL, odds)
    found.lead, found.odds = _heaviest(weight, whole(LEVEL), odds, found.lead), total(odds)
    if not found.odds < math.inf:
        _give_up(stream, channel)
        return 1.0
    return unchanged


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
def observe(stream: Stream, channel: int, value: float, gap: int, rows: int, work: Work) -> float:
    """Take a value that came after `gap` missing rows. Returns its standardised innovation.

    Changes begin at it with the hazard of so many `rows`, which is 1 but for an old row of a rest.
    """
    lanes, found, ties = stream.lanes[channel], stream.hypotheses[channel], stream.ties[channel]
    if found.ready and (gap or math.isnan(value)):
        kalman.skip(lanes, gap + math.isnan(value))
    if math.isnan(value):
        _expire(stream, channel)
        return math.nan
    refine(ties, value)
    error = math.nan
    if found.ready:
        drift.note_rows(stream, channel, lanes.model[found.best], stream.window.held, whole(1))
        _home(stream, channel)
        mean, variance = kalman.predict(lanes, found.best)
        deviation = lanes.deviation[found.best] * math.sqrt(lanes.unrest[found.best])
        cell = grain(ties, value)
        scored = scores.score(stream.scores[channel], value, cell)
        seen, jacobian = (
            scored if noise.GRID[noise.SCORED, lanes.model[found.best]] else (value, 1.0)
        )
        deviation = max(deviation, kalman.ROUNDING_DEVIATION * cell * jacobian)
        deviation *= math.sqrt(variance)
        error = births.standardise(seen, mean, deviation)
        if rows:
            births.bear(stream, channel, value, mean, deviation, error, rows)
        recalls = stream.stay.regimes > 1 and channel < stream.rules.columns
        if recalls and rows:
            births.recall(stream, channel, rows)
        kalman.look_up(lanes, work.models[channel])
        model, prior = work.models[channel].table, stream.priors
        if recalls:
            kalman.update(lanes, model, value, scored, ties, prior, whole(ANCHOR), LANES)
        else:
            kalman.update(lanes, model, value, scored, ties, prior, whole(ANCHOR), KNOWN)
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
