"""The prediction step: at each row a change may begin, to a new regime or a remembered one.

As in Kim's filter the paths are collapsed at every row: each change is born of the likeliest
noise model, and each kind of change keeps a fixed number of starts.
"""

import math

from streamreg._elementary import exp
from streamreg._numba.packs import bits, double, first, largest, load, where
from streamreg.live._native import inline, inner, vector, whole
from streamreg.live.filter import drift, kalman, noise, priors
from streamreg.live.filter.state import (
    ANEW,
    KNOWN,
    LEVEL,
    RETURNS,
    SLOPE,
    SPREAD,
    STILL,
    TRUSTED,
    Hypotheses,
    Lanes,
    Stream,
)

_WIDEST = 30.0
"""In noise scales. A step beyond it moves the mean, since such a variance would lose precision."""
_ROOM = 8
"""No kind of change has more lanes."""
_TURNS = 8
"""On every other calm row, one kind of change takes its turn. A round has this many, by shares."""


@inline
def hazard(stream: Stream) -> float:
    """The prior chance that a new regime begins at this row."""
    return max(stream.priors.hazard, stream.rules.false_alert_rate)


@inline
def youth(stream: Stream) -> float:
    """The further chance of a step in a stream that is only a few rows old.

    There is none beside a chosen model, which may explain its first rows once it is fitted.
    """
    if stream.rules.dated:
        return 0.0
    return 2.0 * stream.priors.youth / (stream.window.held + stream.priors.youth) ** 2


@inline
def age(stream: Stream, found: Hypotheses, lane: int) -> int:
    """How many rows a lane's change has lasted, the latest included."""
    return int(stream.window.held - found.start[lane - LEVEL])


@inline
def date(stream: Stream, found: Hypotheses, lane: int) -> None:
    """Begin a lane's change at the latest row."""
    window, at = stream.window, lane - LEVEL
    found.start[at], found.index[at], found.time[at] = window.held - 1, window.seen - 1, window.time
    found.born[at], found.toll[at], found.starts[at] = found.evidence, found.next_toll, 1


@inline
def _merit(stream: Stream, channel: int, lane: int) -> float:
    found = stream.hypotheses[channel]
    each = stream.lanes[channel].weight[lane] / found.starts[lane - LEVEL]
    return float(each * math.sqrt(age(stream, found, lane)))


@vector
def _vacate(stream: Stream, channel: int, low: int, high: int) -> int:
    """Free one of these lanes for a change that begins now, by collapsing two into one.

    The two are the closest in the ratio of their ages, which keeps the starts spaced
    geometrically. The likelier start stands for both, with its Occam factor discounted.
    """
    found, weight = stream.hypotheses[channel], stream.lanes[channel].weight
    places = load(kalman.NUMBERS, 0, _ROOM)
    empty = bits(where(places < high - low, load(weight, low, _ROOM), 1.0) == 0.0)
    if empty:
        lane: int = low + first(load(weight, low, _ROOM) == 0.0)
        date(stream, found, lane)
        return lane
    # For each lane: the greatest ratio of ages with a later one, and the first that has it.
    ages = stream.window.held - double(load(found.start, low - LEVEL, _ROOM))
    closest, pairs = 0.0 * ages, places
    for later in range(1, high - low):
        own = age(stream, found, low + later)
        ratios = where(places < later, min(ages, own) / max(ages, own), 0.0)
        pairs = where(ratios > closest, places + _ROOM * later, pairs)
        closest = max(closest, ratios)
    pair = int(-largest(where(closest == largest(closest), -pairs, -math.inf)))
    freed, kept = low + pair // _ROOM, low + pair % _ROOM
    if _merit(stream, channel, freed) > _merit(stream, channel, kept):
        freed, kept = kept, freed
    found.starts[kept - LEVEL] *= min(1.0 + weight[freed] / weight[kept], 1e6)
    weight[kept] += weight[freed]
    date(stream, found, freed)
    return freed


@inline
def _share(rows: int, calm: bool, its_turn: bool, share: float) -> float:
    return 2.0 * its_turn if calm and rows == 1 else rows * share


@inline
def standardise(value: float, mean: float, deviation: float) -> float:
    return max(min((value - mean) / deviation, 1e50), -1e50)


@inline
def _propose(error: float, width: float) -> tuple[float, float]:
    """A step's Cauchy prior is stood in for by the normal one that suits this row, reweighted.

    Returns the part of the error that the normal one must cover, and the weight.
    """
    near = max(min(error, _WIDEST), -_WIDEST)
    variance = 2.0 + near * near
    normal = exp(-0.5 * near * near / variance) / math.sqrt(2.0 * math.pi * variance)
    return near, kalman.slab(error * error, width) / normal


@inline
def _add_step(lanes: Lanes, lane: int, variance: float, lagged: float) -> None:
    """Let a lane's level step, so that its next row gains this `variance`.

    What smooths a stream's noise may smooth its steps too, as in a load average. That part of a
    step is at first taken off the swing, and comes in as the swing fades.
    """
    phi = 1.0 * noise.GRID[noise.PERSISTENCE, lanes.model[lane]]
    if phi <= 0.0 or noise.GRID[noise.NOISE_VARIANCE, lanes.model[lane]]:
        lagged = 0.0
    late = lagged * variance / (1.0 - phi) ** 2
    lanes.ll[lane] += (1.0 - lagged) * variance + late
    lanes.lw[lane] -= late
    lanes.ww[lane] += late


@inner
def bear(
    stream: Stream,
    channel: int,
    value: float,
    mean: float,
    deviation: float,
    error: float,
    rows: int,
) -> None:
    """Begin changes to new regimes at this row, which the stay's prediction misses by `error`.

    They get the hazard of so many `rows`.
    """
    lanes, prior, ties = stream.lanes[channel], stream.priors, stream.ties[channel]
    parent, chance = stream.hypotheses[channel].best, hazard(stream)
    usual = value == ties.atom if ties.dominant else value != ties.last
    # Beginning anew forgets the learned distribution, whose scores make little of a wild value.
    centre, width = kalman.in_units(lanes, parent, stream.scores[channel], mean, deviation)
    distance = standardise(value, centre, width)
    calm = usual and abs(error) < prior.calm and abs(distance) < prior.clip
    turn = stream.window.held // 2 % _TURNS
    if calm and rows == 1 and stream.window.held % 2:
        return
    near, stepping = _propose(error, prior.step_width)
    shift, stretch, stepping = (error - near) * deviation, 1.0 + near * near, chance * stepping
    young = youth(stream)
    if ties.dominant and usual:
        shift, stretch, stepping, young = 0.0, 1.0, chance, 0.0

    share = _share(rows, calm, turn % 2 == 0, priors.LEVEL_SHARE)
    if share > 0.0:
        lane = _vacate(stream, channel, whole(LEVEL), whole(SPREAD))
        kalman.copy(lanes, parent, lanes, lane)
        lanes.weight[lane] = share * stepping * (1.0 + young / chance)
        lanes.level[lane] += shift
        _add_step(lanes, lane, stretch * kalman.predict(lanes, parent)[1], prior.lagged)
    share = _share(rows, calm, turn % 4 == 1, priors.SPREAD_SHARE)
    if share > 0.0:
        lane = _vacate(stream, channel, whole(SPREAD), whole(ANEW))
        kalman.copy(lanes, parent, lanes, lane)
        kalman.loosen(lanes, lane, prior.fresh_rows)
        lanes.weight[lane] = share * chance
    share = _share(rows, calm, turn == 3, priors.ANEW_SHARE)
    if share > 0.0:
        lane = _vacate(stream, channel, whole(ANEW), whole(SLOPE))
        near, weight = _propose(distance, prior.step_width)
        level, white = value - near * width, noise.WHITE[lanes.model[parent]]
        kalman.start(lanes, lane, white, level, width**2, prior.fresh_rows)
        drift.add_sway(stream, channel, lanes, lane)
        lanes.weight[lane] = share * (chance + young) * (1.0 if ties.dominant and usual else weight)
        lanes.ll[lane] = 1.0 + near * near
    share = _share(rows, calm, turn == 7, priors.SLOPE_SHARE)
    if share > 0.0:
        lane = _vacate(stream, channel, whole(SLOPE), whole(KNOWN))
        kalman.copy(lanes, parent, lanes, lane)
        gentleness = stream.window.held % 3 if calm else 0
        lanes.weight[lane] = share * (chance if gentleness else stepping)
        if gentleness:
            lanes.ss[lane] += prior.gentle_slope ** (2.0 * gentleness)
        else:
            lanes.slope[lane] += shift
            lanes.ss[lane] += stretch * kalman.predict(lanes, parent)[1]


@inner
def _enter(stream: Stream, channel: int, slot: int) -> None:
    """Start a remembered regime's lane from its shape."""
    lanes, found, prior = stream.lanes[channel], stream.hypotheses[channel], stream.priors
    lane, shape = KNOWN + slot, stream.shapes[slot][channel]
    date(stream, found, lane)
    known = max(min(shape.rows, 0.5 / prior.spread_tolerance**2), 1.0)
    kalman.start(lanes, lane, whole(shape.model), shape.centre, shape.scale, known)
    drift.add_sway(stream, channel, lanes, lane)
    lanes.ll[lane] = 1.0 / max(shape.rows, 1.0) + prior.level_tolerance**2
    if shape.motion != STILL:
        lanes.level[lane] = lanes.level[found.best] + lanes.swing[found.best]
        lanes.slope[lane] = shape.slope
    atoms = shape.atoms if shape.atom == stream.ties[channel].atom else 0.0
    lanes.atoms[lane], lanes.repeats[lane] = known * atoms, known * shape.repeats
    lanes.others[lane] = known * max(1.0 - shape.atoms - shape.repeats, 0.0)


@inline
def alike(stream: Stream, channel: int, slot: int) -> bool:
    """Whether a regime differs from the current one, in this column, by no more than two visits."""
    other, own = stream.shapes[slot][channel], stream.shapes[stream.stay.current][channel]
    prior = stream.priors
    slack = 2.0
    rough, smooth = max(own.roughness, other.roughness), min(own.roughness, other.roughness)
    apart = abs(own.level - other.level) * (own.motion == STILL or other.motion == STILL)
    return (
        apart <= slack * prior.level_tolerance * min(own.deviation, other.deviation)
        and rough <= (1.0 + slack * prior.spread_tolerance) * smooth
        and abs(own.slope - other.slope) <= slack * (own.slope_error + other.slope_error)
    )


@inline
def leaving(stream: Stream) -> tuple[float, float]:
    """The chance of a return at this row, and the count of visits that it is shared among."""
    visits, rows, stay = 1.0, 0.0, stream.stay
    for slot in range(stay.regimes):
        visits += stream.slots[slot].visits
        rows += stream.slots[slot].observations
    usual = max(rows, 1.0 / stream.priors.hazard) / visits
    chance = 1.0 / max(usual, stream.window.held - stay.start)
    return chance, visits - stream.slots[stay.current].visits


@inline
def may_return(stream: Stream, channel: int, slot: int) -> bool:
    """Whether a regime is another one than the current, and has been seen."""
    described = stream.shapes[slot][channel].model >= 0 and stream.slots[slot].visits > 0
    return slot != stream.stay.current and described and not alike(stream, channel, slot)


@inner
def recall(stream: Stream, channel: int, rows: int) -> None:
    """Feed each remembered regime's lane its chance of being entered: Hamilton's prediction step.

    That is the chance of so many `rows`. When a fresh move into it is likelier than any earlier
    one, as in Viterbi's recursion, the lane starts again from the regime's memory.
    """
    weight, found, stay = stream.lanes[channel].weight, stream.hypotheses[channel], stream.stay
    chance, visits = leaving(stream)
    guided = stay.mode >= TRUSTED and stream.slots[stay.current].member >= 0
    for slot in range(min(stay.regimes, RETURNS)):
        lane, regime = KNOWN + slot, stream.slots[slot]
        if not may_return(stream, channel, slot) or (guided and regime.member >= 0):
            continue
        # Long stays that a steady model explained show that the stream does more than drift.
        proven = regime.visits > 1 and regime.observations > regime.visits * stream.rules.oldest / 2
        proven &= not noise.UNSETTLED[stream.shapes[slot][channel].model]
        proven &= not drift.has_drifted(stream, channel)
        toll = 1.0 if proven else found.next_toll
        entering = rows * chance * regime.visits / visits
        likeliest = weight[lane] / found.starts[lane - LEVEL]
        if likeliest < entering:
            _enter(stream, channel, slot)
            found.toll[lane - LEVEL] = toll
        weight[lane] += entering
        found.starts[lane - LEVEL] = weight[lane] / max(likeliest, entering)
