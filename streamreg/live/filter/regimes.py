"""A stream's memory of regimes: their ids, their shapes, and which one is announced.

The last slot is spare. It holds the current regime's shape as it was before this stay, so that
the stay can be described again, or given another name.
"""

from streamreg._types import Floats, Ints
from streamreg.live._native import inline, inner, whole
from streamreg.live.filter import births, shapes
from streamreg.live.filter.state import AFTER, KNOWN, LANES, NEVER, STILL, Stream, Work


@inner
def _copy_shapes(stream: Stream, source: int, target: int) -> None:
    for i in range(stream.rules.columns):
        shapes.assign(stream.shapes[target][i], stream.shapes[source][i])
        for j in range(stream.rules.columns):
            stream.correlation[target, i, j] = stream.correlation[source, i, j]


@inner
def _add_visit(stream: Stream, slot: int, side: int, work: Work) -> None:
    for i in range(stream.rules.columns):
        shape, visit = stream.shapes[slot][i], work.sides[side][i]
        share = shapes.blend(shape, visit, 2 * stream.rules.window)
        for j in range(i):
            old = stream.correlation[slot, i, j]
            old += share * (work.correlation[side, i, j] - old)
            stream.correlation[slot, i, j] = stream.correlation[slot, j, i] = old


@inner
def learn(stream: Stream, side: int, work: Work) -> None:
    """Make the current regime its earlier visits and this stay, as one of `work.sides` has it."""
    _copy_shapes(stream, stream.rules.capacity - 1, stream.stay.current)
    _add_visit(stream, stream.stay.current, side, work)


@inner
def _stalest(stream: Stream) -> int:
    """The slot to give up in a full memory: the least used of late, and a chosen model's last."""
    found, least = whole(-1), 1.0 * NEVER
    for slot in range(stream.stay.regimes):
        regime = stream.slots[slot]
        worth = regime.observations / (stream.window.held - regime.left_at + 1.0)
        worth += (regime.member >= 0) * (NEVER / 2)
        if slot != stream.stay.current and worth < least:
            found, least = slot, worth
    return found


@inner
def forget(stream: Stream, slot: int) -> None:
    """Free a slot other than the current. The last one in use moves into it."""
    stay = stream.stay
    stay.regimes -= 1
    target, source = stream.slots[slot], stream.slots[stay.regimes]
    target.probability, target.leaving, target.id = source.probability, source.leaving, source.id
    target.observations, target.left_at = source.observations, source.left_at
    target.since, target.visits = source.since, source.visits
    target.member, target.given = source.member, source.given
    if slot != stay.regimes:
        _copy_shapes(stream, stay.regimes, slot)
    stay.current = slot if stay.current == stay.regimes else stay.current
    for column in range(stream.rules.columns):
        for lane in range(KNOWN, LANES):
            stream.lanes[column].weight[lane] = 0.0


@inner
def add(stream: Stream) -> int:
    """A slot for a regime that has no id yet."""
    stay = stream.stay
    if stay.regimes + 1 == stream.rules.capacity:
        forget(stream, _stalest(stream))
    slot, regime = stay.regimes, stream.slots[stay.regimes]
    stay.regimes += 1
    regime.id = regime.member = -1
    regime.observations = regime.visits = regime.given = regime.left_at = 0
    regime.probability = regime.leaving = 0.0
    regime.since = stream.window.held
    for column in range(stream.rules.columns):
        stream.shapes[slot][column].rows, stream.shapes[slot][column].model = 0.0, -1
    return slot


@inner
def move(stream: Stream, slot: int) -> None:
    """Make a slot the current one, and give it an id if it has none."""
    stay, regime = stream.stay, stream.slots[slot]
    stay.is_new = int(regime.id < 0 and not regime.given)
    if regime.id < 0:
        regime.id, stay.next_id = stay.next_id, stay.next_id + 1
    stay.current = slot
    _copy_shapes(stream, slot, stream.rules.capacity - 1)
    for other in range(stay.regimes):
        stream.slots[other].probability = 1.0 * (other == slot)
        stream.slots[other].since = stream.window.held


@inner
def leave(stream: Stream, start: int, index: int, time: float, jumped: bool) -> None:
    """End the stay before position `start`, where the next begins."""
    stay = stream.stay
    regime = stream.slots[stay.current]
    regime.observations += start - stay.start
    regime.visits += 1
    regime.left_at = start
    stay.origin, stay.jumped = regime.id, int(jumped)
    stay.start, stay.index, stay.time = start, index, time


@inner
def announce(stream: Stream, slot: int, probability: float, work: Work) -> None:
    """Put the stay in this slot, or in a new one if it is -1, and make that the latest alert."""
    stay = stream.stay
    stay.previous, stay.probability = stream.slots[stay.current].id, probability
    stay.alerts, stay.alerted = stay.alerts + 1, stream.window.held
    move(stream, add(stream) if slot < 0 else slot)
    learn(stream, whole(AFTER), work)


@inner
def rename(stream: Stream, slot: int, probability: float, work: Work) -> None:
    """Announce that the stay was in the regime of this slot all along."""
    mistaken = stream.stay.current
    _copy_shapes(stream, stream.rules.capacity - 1, mistaken)
    announce(stream, slot, probability, work)
    if stream.slots[mistaken].visits == 0 and stream.slots[mistaken].member < 0:
        forget(stream, mistaken)


@inner
def relabel(stream: Stream, regime: int, next_id: int) -> None:
    """Give no new regime an id below `next_id`; and this id, unless it is -1, to the current one.

    A remembered regime that has the id is forgotten, or loses its id if a chosen model needs it.
    """
    stay, slots = stream.stay, stream.slots
    stay.next_id = max(stay.next_id, next_id, regime + 1)
    if regime < 0:
        return
    for slot in range(stay.regimes - 1, -1, -1):
        if slot != stay.current and slots[slot].id == regime:
            slots[slot].id = -1
            if slots[slot].member < 0:
                forget(stream, slot)
    slots[stay.current].id = stay.origin = regime  # As its own origin, it is not taken back.


@inner
def seat(
    stream: Stream,
    places: Ints,
    means: Floats,
    deviations: Floats,
    leaving: Floats,
    mode: int,
    given: int,
) -> None:
    """Tie each regime of a chosen model to its slot in `places`; those at -1 get new slots."""
    stay, slots = stream.stay, stream.slots
    stay.mode = mode
    for slot in range(stay.regimes):
        slots[slot].member = -1
    for member in range(len(places)):
        if places[member] >= 0:
            slots[places[member]].member = member
    for slot in range(stay.regimes - 1, -1, -1):
        if slots[slot].member < 0 and slots[slot].id < 0:
            forget(stream, slot)
    for member in range(len(places)):
        if places[member] < 0:
            slots[add(stream)].member = member
    for slot in range(stay.regimes):
        regime = slots[slot]
        if regime.member < 0:
            continue
        regime.leaving, regime.given = leaving[regime.member], max(regime.given, given)
        for column in range(stream.rules.columns if given or regime.id < 0 else 0):
            shape = stream.shapes[slot][column]
            shape.level, shape.deviation = (
                means[regime.member, column],
                deviations[regime.member, column],
            )
            shape.spread, shape.roughness = shape.deviation, shape.deviation * 2.0**0.5
            shape.slope = shape.slope_error = shape.persistence = 0.0
            shape.rows, shape.model, shape.motion = stream.priors.youth, -1, STILL
            for other in range(stream.rules.columns):
                stream.correlation[slot, column, other] = 1.0 * (column == other)
    if given:
        _copy_shapes(stream, stay.current, stream.rules.capacity - 1)


@inline
def rival(stream: Stream) -> int:
    """The likeliest slot other than the current, or -1."""
    found, most = whole(-1), -1.0
    for slot in range(stream.stay.regimes):
        if slot != stream.stay.current and stream.slots[slot].probability > most:
            found, most = slot, stream.slots[slot].probability
    return found


@inner
def _telling_column(stream: Stream, slot: int) -> int:
    """The column in which a regime differs most from the current one.

    In a column where the two are nearly alike, the odds on a return never fall far.
    """
    found, most = whole(0), 0.0
    for column in range(stream.rules.columns if stream.rules.columns > 1 else 0):
        other, own = stream.shapes[slot][column], stream.shapes[stream.stay.current][column]
        apart = abs(own.level - other.level) * (own.motion == STILL or other.motion == STILL)
        apart = apart / (own.deviation + other.deviation) if apart > 0.0 else 0.0
        if own.roughness != other.roughness:
            apart += abs(own.roughness - other.roughness) / (own.roughness + other.roughness)
        if apart > most and not births.alike(stream, column, slot):
            found, most = column, apart
    return found


@inner
def weigh_slots(stream: Stream) -> None:
    """Set each remembered regime's probability, given that the stream is in one of them."""
    total = 0.0
    for slot in range(stream.stay.regimes):
        odds = 1.0 * (slot == stream.stay.current)
        if KNOWN + slot < LANES:
            odds += stream.lanes[_telling_column(stream, slot)].weight[KNOWN + slot]
        stream.slots[slot].probability = odds
        total += odds
    for slot in range(stream.stay.regimes):
        stream.slots[slot].probability /= total
