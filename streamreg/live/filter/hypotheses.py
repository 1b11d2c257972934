"""One channel's switching filter: the odds on each way of having changed, against none.

As in Kim's filter the paths are collapsed at every row: each change is born of the likeliest
noise model, and each kind of change keeps a fixed number of starts.
"""

import math

from streamreg._elementary import exp, log
from streamreg.live._native import inline, inner, whole
from streamreg.live.filter import kalman, noise, priors
from streamreg.live.filter.state import (
    ANCHOR,
    ANEW,
    BACK,
    KNOWN,
    LANES,
    LEVEL,
    SLOPE,
    SPREAD,
    STAYS,
    STILL,
    TRUSTED,
    Hypotheses,
    Lanes,
    Stream,
)
from streamreg.live.filter.ties import grain, measure, pass_row, refine

_CALM = 2.0
_WIDEST = 30.0
"""In noise scales. A step beyond it moves the mean, since such a variance would lose precision."""


@inline
def hazard(stream: Stream) -> float:
    """The prior chance that a new regime begins at this row."""
    steady = max(stream.priors.hazard, stream.rules.false_alert_rate)
    return steady + 1.0 / (stream.window.held + stream.priors.youth)


@inline
def age(stream: Stream, found: Hypotheses, lane: int) -> int:
    """How many rows a lane's change has lasted, the latest included."""
    return int(stream.window.held - found.start[lane - LEVEL])


@inline
def _date(stream: Stream, found: Hypotheses, lane: int) -> None:
    window = stream.window
    found.start[lane - LEVEL], found.index[lane - LEVEL] = window.held - 1, window.seen - 1
    found.time[lane - LEVEL], found.starts[lane - LEVEL] = window.time, 1
    found.born[lane - LEVEL], found.toll[lane - LEVEL] = found.evidence, found.next_toll


@inline
def _merit(stream: Stream, channel: int, lane: int) -> float:
    found = stream.hypotheses[channel]
    each = stream.lanes[channel].weight[lane] / found.starts[lane - LEVEL]
    return float(each * math.sqrt(age(stream, found, lane)))


@inner
def _vacate(stream: Stream, channel: int, low: int, high: int) -> int:
    """Free one of these lanes for a change that begins now, by collapsing two into one.

    The two are the closest in the ratio of their ages, which keeps the starts spaced
    geometrically. The likelier start stands for both, with its Occam factor discounted.
    """
    found, weight = stream.hypotheses[channel], stream.lanes[channel].weight
    freed, kept, closest = low, low + 1, math.inf
    for lane in range(low, high):
        if weight[lane] == 0.0:
            freed, closest = lane, 0.0
        for other in range(low, lane):
            first, second = age(stream, found, lane), age(stream, found, other)
            if max(first, second) < closest * min(first, second):
                freed, kept, closest = lane, other, max(first, second) / min(first, second)
    if closest > 0.0:
        if _merit(stream, channel, freed) > _merit(stream, channel, kept):
            freed, kept = kept, freed
        weight[kept] += weight[freed]
        found.starts[kept - LEVEL] += found.starts[freed - LEVEL]
    _date(stream, found, freed)
    return freed


@inner
def _bear(stream: Stream, channel: int, value: float, error: float, deviation: float) -> None:
    """Begin a change of each kind at this row, whose `error` is in the stay's `deviation`s."""
    lanes, prior, ties = stream.lanes[channel], stream.priors, stream.ties[channel]
    parent, chance = stream.hypotheses[channel].best, hazard(stream)
    # A step's Cauchy prior is stood in for by the normal one that suits this row, reweighted.
    near = max(min(error, _WIDEST), -_WIDEST)
    shift, stretch = (error - near) * deviation, 1.0 + near * near
    normal = exp(-0.5 * near * near / (1.0 + stretch)) / math.sqrt(2.0 * math.pi * (1.0 + stretch))
    stepping = chance * kalman.slab(error * error, prior.step_width) / normal
    if ties.dominant and value == ties.atom:
        shift, stretch, stepping = 0.0, 1.0, chance
    stretch *= kalman.predict(lanes, parent)[1]

    lane = _vacate(stream, channel, whole(LEVEL), whole(SPREAD))
    kalman.copy(lanes, parent, lanes, lane)
    lanes.weight[lane] = priors.LEVEL_SHARE * stepping
    lanes.level[lane] += shift
    lanes.ll[lane] += stretch

    # The other kinds are slow to show on a calm row, so there they take turns.
    turn = stream.window.held % 3 if abs(error) < _CALM else -1
    chance, stepping = (chance, stepping) if turn < 0 else (3.0 * chance, 3.0 * stepping)
    if turn in (-1, 0):
        lane = _vacate(stream, channel, whole(SPREAD), whole(ANEW))
        kalman.copy(lanes, parent, lanes, lane)
        kalman.loosen(lanes, lane, prior.fresh_rows)
        lanes.weight[lane] = priors.SPREAD_SHARE * chance
    if turn in (-1, 1):
        lane = _vacate(stream, channel, whole(ANEW), whole(SLOPE))
        level, white = value - near * deviation, noise.WHITE[lanes.model[parent]]
        kalman.start(lanes, lane, white, level, deviation**2, prior.fresh_rows)
        lanes.weight[lane] = priors.ANEW_SHARE * stepping
        lanes.ll[lane] = 1.0 + near * near
    if turn in (-1, 2):
        lane = _vacate(stream, channel, whole(SLOPE), whole(KNOWN))
        kalman.copy(lanes, parent, lanes, lane)
        gentleness = stream.window.held // 3 % 3 if abs(error) < 3.0 else 0
        if gentleness:
            lanes.weight[lane] = priors.SLOPE_SHARE * chance
            lanes.ss[lane] += prior.gentle_slope ** (2.0 * gentleness)
        else:
            lanes.weight[lane] = priors.SLOPE_SHARE * stepping
            lanes.slope[lane] += shift
            lanes.ss[lane] += stretch


@inner
def _recall(stream: Stream, channel: int) -> None:
    """Feed each remembered regime's lane its chance of being entered: Hamilton's prediction step.

    When a fresh move into it is likelier than any earlier one, as in Viterbi's recursion, the lane
    starts again from the regime's memory.
    """
    lanes, found, stay = stream.lanes[channel], stream.hypotheses[channel], stream.stay
    visits, rows = 1.0, 0.0
    for slot in range(stay.regimes):
        visits += stream.slots[slot].visits
        rows += stream.slots[slot].observations
    usual = max(rows / visits, 1.0 / stream.priors.hazard / visits)
    leaving = 1.0 / max(usual, stream.window.held - stay.start)
    visits -= stream.slots[stay.current].visits
    guided = stay.mode >= TRUSTED and stream.slots[stay.current].member >= 0
    for slot in range(min(stay.regimes, LANES - KNOWN)):
        lane, shape, regime = KNOWN + slot, stream.shapes[slot][channel], stream.slots[slot]
        if slot == stay.current or shape.model < 0 or (guided and regime.member >= 0):
            continue
        entering = leaving * regime.visits / visits
        likeliest = lanes.weight[lane] / found.starts[lane - LEVEL]
        if likeliest < entering:
            _date(stream, found, lane)
            known = min(shape.rows, 0.5 / (stream.priors.x2 * stream.priors.spread_tolerance + 1e-3)**2)
            kalman.start(lanes, lane, whole(shape.model), shape.centre, shape.scale, known)
            lanes.ll[lane] = 1.0 / shape.rows + (stream.priors.level_tolerance * stream.priors.x2)**2
            if shape.motion != STILL:
                lanes.level[lane] = lanes.level[found.best] + lanes.swing[found.best]
                lanes.slope[lane] = shape.slope
            atoms = shape.atoms if shape.atom == stream.ties[channel].atom else 0.0
            lanes.atoms[lane], lanes.repeats[lane] = known * atoms, known * shape.repeats
            lanes.others[lane] = known * max(1.0 - shape.atoms - shape.repeats, 0.0)
        lanes.weight[lane] += entering
        found.starts[lane - LEVEL] = lanes.weight[lane] / max(likeliest, entering)


@inner
def _resume(lanes: Lanes, found: Hypotheses) -> None:
    """An excursion has ended, and the filter that sat it out takes over."""
    found.best = STAYS - 1
    for lane in range(STAYS):
        found.best = lane if lanes.model[lane] == lanes.model[BACK] else found.best
    kalman.copy(lanes, whole(BACK), lanes, found.best)


@inline
def _home(stream: Stream, channel: int, lanes: Lanes, found: Hypotheses) -> None:
    """While no change is likely, move the anchor along; otherwise let changes be undone."""
    if found.odds < 1.0:
        if lanes.weight[BACK] > 0.5:
            _resume(lanes, found)
        lanes.weight[found.best] += lanes.weight[BACK]
        lanes.weight[BACK] = 0.0
        found.next_toll = exp(-stream.priors.tax * max(noise.UNSETTLED[lanes.model[found.best]], stream.bursts[channel].stepped_until > stream.window.held))
        kalman.copy(lanes, found.best, lanes, whole(ANCHOR))
        found.base = kalman.predict(lanes, found.best)[0]
        return
    undone = 0.0
    for lane in range(LEVEL, LANES):
        undone += lanes.weight[lane] * stream.priors.homing / age(stream, found, lane) ** 2
    if undone > lanes.weight[BACK]:
        kalman.copy(lanes, whole(ANCHOR), lanes, whole(BACK))
    lanes.weight[BACK] += undone


@inner
def normalise(stream: Stream, channel: int) -> float:
    """Make the weights odds against no change, whose weight is returned, and find the likeliest."""
    lanes, found = stream.lanes[channel], stream.hypotheses[channel]
    weight, total, best = lanes.weight, lanes.weight[BACK], whole(0)
    for lane in range(STAYS):
        total += weight[lane]
        best = lane if weight[lane] > weight[best] else best
    factor, leak = 1.0 / total, stream.priors.leak / noise.MODELS
    for lane in range(STAYS):
        weight[lane] = weight[lane] * factor + leak
    weight[BACK] *= factor
    odds, lead, oldest = 0.0, whole(LEVEL), stream.rules.oldest
    for lane in range(LEVEL, LANES):
        weight[lane] *= factor if age(stream, found, lane) < oldest else 0.0
        weight[lane] *= found.toll[lane - LEVEL] if weight[lane] < stream.rules.threshold else 1.0
        odds += weight[lane]
        lead = lane if weight[lane] > weight[lead] else lead
    found.odds, found.lead, found.best = odds, lead, best
    return float(total)


@inner
def observe(stream: Stream, channel: int, value: float, gap: int) -> float:
    """Take a value that came after `gap` missing rows. Returns its standardised innovation."""
    lanes, found, ties = stream.lanes[channel], stream.hypotheses[channel], stream.ties[channel]
    if found.ready and (gap or math.isnan(value)):
        kalman.skip(lanes, gap + math.isnan(value))
    if math.isnan(value):
        return math.nan
    refine(ties, value)
    error = math.nan
    if found.ready:
        _home(stream, channel, lanes, found)
        mean, variance = kalman.predict(lanes, found.best)
        deviation = max(lanes.deviation[found.best], kalman.ROUNDING_DEVIATION * grain(ties, value))
        deviation *= math.sqrt(variance * lanes.unrest[found.best])
        error = max(min((value - mean) / deviation, 1e50), -1e50)
        _bear(stream, channel, value, error, deviation)
        if stream.stay.regimes > 1 and channel < stream.rules.columns:
            _recall(stream, channel)
        kalman.update(lanes, value, ties, stream.priors, whole(ANCHOR))
        found.evidence += log(normalise(stream, channel) / measure(ties, value))
        error = 0.0 if ties.dominant and value == ties.atom else error
    pass_row(ties, value)
    return error


@inner
def challenge(stream: Stream, channel: int, evidence: float) -> None:
    """Make the changes odds against models that give the lead's rows this log likelihood."""
    lanes, found = stream.lanes[channel], stream.hypotheses[channel]
    gain = evidence - (found.evidence - found.born[found.lead - LEVEL])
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
    for lane in range(STAYS, LANES):
        lanes.model[lane], lanes.weight[lane] = -1, 0.0
        if ready:
            kalman.copy(lanes, whole(0), lanes, lane)
        if lane >= LEVEL:
            _date(stream, found, lane)
