"""What a seasonal column knows of its cycle, and how it learns from each turn that has ended.

Learning waits for the end of a turn, because only then can a change of level be told from the
cycle. A turn with a shift or an incident in it counts for little, unless the next one repeats it.
"""

import math

import numpy as np

from streamreg._types import Floats
from streamreg.live._native import inner
from streamreg.live._order import select
from streamreg.live._views import Item, Items

FIRST_STEPS = 12
"""How many steps of time are read to find how many phases a duration needs."""
STILL = 0.15
"""The least spread of a phase, relative to the whole: scaling up further would show only error."""
_TURNS_REMEMBERED, _PHASES_REMEMBERED = 16.0, 2000.0
"""The profile averages over the longer of these, so that a short cycle is known as well."""
_WILD = 4.5
"""A deviation of this many spreads is not learnt from, unless it comes twice running."""
_USUAL_WANDER = 4.0
"""Noise passes this multiple of the mean KPSS statistic in about one turn of a hundred."""
NO_NOISE = 1e-9
"""A deviation below this share of the amplitude is arithmetic, not data."""
_FALSE_STARTS = 2
"""How often learning begins again because the first two turns are not of one cycle."""
_BAND_ROWS = 12
"""The fewest deviations that a spread is taken from."""
_FITTING_STEPS = 8

CYCLE = np.dtype(
    [
        ("rows", "f8"),
        ("phases", "i8"),  # 0 until the steps of time are known
        ("origin", "f8"),  # the time of phase 0
        ("times", "f8", (FIRST_STEPS + 1,)),
        ("timed", "i8"),  # how many of those there are
        ("turn", "f8"),  # of the latest row
        ("turns", "f8"),  # how many have been learnt from
        ("false_starts", "i8"),
        ("pending", "f8"),  # rows since then
        ("turn_rows", "f8"),
        ("amplitude", "f8"),
        ("centre", "f8"),  # the level of the latest turn
        ("rises", "f8", (3,)),  # of the centre, in the latest turns
        ("growth", "f8"),  # steady growth in a turn, which the profile holds as a ramp
        ("wander", "f8"),  # the usual size of a turn's summed deviations
        ("persistence", "f8"),  # the noise's correlation from phase to phase
        ("level", "f8"),  # this and the rest follow each row
        ("level_rows", "f8"),
        ("spread", "f8"),
        ("spread_rows", "f8"),
        ("leap", "f8"),  # the latest deviation, if it was wild
        ("evidence", "f8", (2,)),  # a CUSUM for a fall of the level, and one for a rise
        ("excess", "f8", (2,)),
        ("run", "f8", (2,)),
    ]
)

PHASE = np.dtype(
    [
        ("profile", "f8"),
        ("fresh", "f8"),  # the mean of value - profile in this turn
        ("fresh_size", "f8"),  # the mean distance of that from the level
        ("unlearnt", "f8"),  # what the profile did not take of the last turn's deviation
        ("last", "f8"),  # its latest value
        ("visits", "f4"),  # how many turns the profile is worth
        ("size", "f4"),  # the mean of fresh_size, relative to the other phases
        ("relative", "f4"),  # that, smoothed as far as it is noise
        ("rows", "u2"),  # in this turn
        ("doubted", "u2"),  # its latest deviation was wild
    ]
)


@inner
def quantile(sample: Floats, share: float) -> float:
    """The value with this share of `sample` below it. Reorders `sample`."""
    return select(sample, len(sample), int(share * len(sample)))


@inner
def _is_known(phase: Item) -> bool:
    return bool(phase.rows > 0 and phase.visits > 0.0)


@inner
def _size_at(sample: Floats, share: float, work: Floats) -> float:
    for i in range(len(sample)):
        work[i] = abs(sample[i])
    return quantile(work[: len(sample)], share) if len(sample) else 0.0


@inner
def _bulk(sample: Floats, work: Floats) -> float:
    """The spread of a centred sample, from the four fifths of it that are nearest to zero."""
    return _size_at(sample, 0.8, work) / 1.28


@inner
def _wander(sample: Floats, bound: float) -> tuple[float, float]:
    """The root of the KPSS statistic and the lag-one correlation, of values cut at `bound`."""
    mean = total = sums = squares = products = last = 0.0
    for value in sample:
        mean += max(min(value / bound, 1.0), -1.0) / len(sample)
    for value in sample:
        now = max(min(value / bound, 1.0), -1.0) - mean
        total += now
        sums += total * total
        squares, products, last = squares + now * now, products + now * last, now
    return bound * math.sqrt(sums) / max(len(sample), 1), products / (squares + 1e-300)


@inner
def _adopt_if_better(phases: Items, factors: Floats, price: float) -> None:
    """Multiply the relative spreads by `factors`, if the quasi-likelihood gains over `price`."""
    gain = dispersion = 0.0
    for i in range(len(phases)):
        ratio = phases[i].size / phases[i].relative
        factors[i] = max(factors[i], 0.5 * STILL / phases[i].relative)
        gain += ratio - ratio / factors[i] - math.log(factors[i])
        dispersion += (ratio - 1.0) ** 2 / len(phases)
    if gain > price * dispersion:
        for i in range(len(phases)):
            phases[i].relative *= factors[i]


@inner
def _spread_by_height(phases: Items, lowest: float, amplitude: float, out: Floats) -> None:
    """Fit a variance that is linear in the profile, as that of counts is."""
    low = high = 1.0
    for _ in range(_FITTING_STEPS):
        low_seen = low_due = high_seen = high_due = 1e-9
        for i in range(len(phases)):
            height = (phases[i].profile - lowest) / amplitude
            variance = low + (high - low) * height + 1e-6
            out[i] = math.sqrt(variance)
            ratio = phases[i].size / out[i]
            low_seen += (1.0 - height) / variance * ratio
            low_due += (1.0 - height) / variance
            high_seen += height / variance * ratio
            high_due += height / variance
        low, high = low * (low_seen / low_due) ** 2, high * (high_seen / high_due) ** 2


@inner
def _edge_ratio(phases: Items, sample: Floats, work: Floats) -> float:
    """The ratio of size to relative spread above which a phase stands apart from the others.

    A phase with an edge of the cycle inside it is far noisier than its neighbours.
    """
    for i in range(len(phases)):
        sample[i] = phases[i].size / phases[i].relative - 1.0
    return 1.0 + max(2.0 * _WILD * _bulk(sample, work), 0.5)


@inner
def _spread_by_time(phases: Items, bands: int, out: Floats, work: Floats) -> None:
    """What the relative spreads still miss, as a broken line through `bands` points."""
    edge = _edge_ratio(phases, out, work)
    for band in range(2 * bands):
        work[band] = 0.0
    for sweep in range(2):
        for i in range(len(phases)):
            band, lean = i * bands // len(phases), i * bands % len(phases) / len(phases)
            out[i] = 0.0
            for side in range(2):
                at, weight = 2 * ((band + side) % bands), lean if side else 1.0 - lean
                if sweep:
                    out[i] += weight * work[at] / work[at + 1]
                else:
                    work[at] += weight * min(phases[i].size / phases[i].relative, edge)
                    work[at + 1] += weight


@inner
def _smooth_spreads(cycle: Item, phases: Items, factors: Floats, work: Floats) -> None:
    """Give the phases spreads of their own, as finely as the evidence bears out."""
    lowest, highest = math.inf, -math.inf
    for phase in phases:
        lowest, highest = min(lowest, phase.profile), max(highest, phase.profile)
        phase.relative = 1.0
    inflation = (1.0 + cycle.persistence**2) / (1.0 - cycle.persistence**2)
    if highest > lowest:
        _spread_by_height(phases, lowest, highest - lowest, factors)
        _adopt_if_better(phases, factors, min(6.0 * inflation, 0.3 * len(phases)))
    bands = 3
    while bands < 2 * len(phases) and bands * _BAND_ROWS <= len(phases) * cycle.turns:
        _spread_by_time(phases, min(bands, len(phases)), factors, work)
        _adopt_if_better(phases, factors, (5.0 + 0.7 * bands) * inflation)
        bands *= 2
    edge, total, squares = _edge_ratio(phases, factors, work), 1e-9, 1e-9
    for phase in phases:
        total, squares = total + phase.relative, squares + phase.relative**2
    for phase in phases:
        own = phase.size if phase.size > edge * phase.relative else phase.relative
        phase.relative = max(own * total / squares, 0.5 * STILL)


@inner
def _learn_sizes(phases: Items, gain: float, sample: Floats, work: Floats) -> None:
    count = 0
    for phase in phases:
        if _is_known(phase) and phase.fresh_size > 0.0:
            sample[count] = phase.fresh_size / phase.relative
            count += 1
    bound, seen, due = _WILD * _bulk(sample[:count], work), 0.0, 0.0
    for phase in phases:
        if _is_known(phase):
            phase.fresh_size = min(phase.fresh_size, bound * phase.relative)
            seen, due = seen + phase.fresh_size, due + phase.size
    for phase in phases:
        if _is_known(phase) and seen > 0.0:
            phase.size += gain * (phase.fresh_size / seen * due - phase.size)


@inner
def _scores(phases: Items, centre: float, last: float, out: Floats) -> int:
    """List the turn's deviations less `last` times the turn before's, and say how many."""
    count = 0
    for phase in phases:
        if _is_known(phase) and phase.relative >= STILL:
            out[count] = (phase.fresh - centre - last * phase.unlearnt) / phase.relative
            count += 1
    return count


@inner
def _judge(
    cycle: Item, phases: Items, centre: float, sample: Floats, work: Floats
) -> tuple[float, float]:
    """The weight of this turn, and the most turns that the profile is still worth."""
    scores = sample[: _scores(phases, centre, 0.0, sample)]
    spread = _bulk(scores, work) + 1e-300
    wander, persistence = _wander(scores, _WILD * spread)
    scores = sample[: _scores(phases, centre, 1.0, sample)]
    noise = _bulk(scores, work) + 1e-300
    disagreement, shared = _wander(scores, _WILD * noise)
    usual = wander if cycle.turns == 1.0 else cycle.wander
    limit = math.sqrt(_USUAL_WANDER) * usual
    gain = 1.0 / min(cycle.turns, _TURNS_REMEMBERED)
    cycle.wander = usual + gain * (min(wander, max(1.5 * limit, cycle.spread)) - usual)
    weight = (limit / wander) ** 2 if wander > limit else 1.0
    cycle.persistence += gain * weight * (min(max(persistence, 0.0), 0.98) - cycle.persistence)
    # What two turns have in common is an error of the profile.
    error = 2.0 * min(spread / noise, 1e6) ** 2 - 1.0
    chance = 8.0 * math.sqrt((1.0 + shared**2) / (1.0 - shared**2 + 1e-9) / max(len(scores), 1))
    if cycle.turns > 1.0 and error > chance and disagreement < math.sqrt(2.0) * limit:
        return 1.0, 1.0 / error
    return weight, math.inf


@inner
def _is_false_start(phases: Items, centre: float, sample: Floats, work: Floats) -> bool:
    """Whether the second turn strays from the first by more than AR(1) noise would."""
    scores = sample[: _scores(phases, centre, 0.0, sample)]
    if len(scores) < FIRST_STEPS:
        return False
    spread = _size_at(scores, 0.5, work) / 0.6745 + 1e-300
    wander, _ = _wander(scores, _WILD * spread)
    squares = 1e-9
    for score in scores:
        squares += min(abs(score) / spread, _WILD) ** 2 / len(scores)
    # A brief incident leaves the median alone, and a shift near the middle the mean square.
    spread *= min(math.sqrt(squares), 1.0)
    for i in range(len(scores) - 1):
        scores[i] -= scores[i + 1]
    renewal = min(0.5 * (_bulk(scores[:-1], work) / spread) ** 2, 1.0)
    return bool((wander / spread) ** 2 * renewal > _USUAL_WANDER / 3.0 * (2.0 - renewal))


@inner
def _begin(cycle: Item, phases: Items, sample: Floats) -> float:
    """Forget all but the latest turn, and return its level."""
    count, mean = 0, 0.0
    for phase in phases:
        phase.fresh += phase.profile
        phase.profile = phase.visits = 0.0
        phase.size = phase.relative = 1.0
        if phase.rows > 0:
            sample[count] = phase.fresh
            count += 1
    cut = min(0.1 + 0.5 / count, 0.4)
    low, high = quantile(sample[:count], cut), quantile(sample[:count], 1.0 - cut)
    for value in sample[:count]:
        mean += (min(max(value, low), high) - low) / count
    cycle.turns, cycle.amplitude, cycle.level = 0.0, high - low, low + mean
    cycle.level_rows = cycle.spread_rows = cycle.spread = 0.0
    return low + mean


@inner
def _learn_profile(
    phases: Items, centre: float, spread: float, weight: float, worth: float
) -> None:
    moved = count = 0.0
    for phase in phases:
        if _is_known(phase):
            deviation, bound = phase.fresh - centre, _WILD * spread * max(phase.relative, STILL)
            wild = abs(deviation) > bound
            step = 0.0
            if wild and phase.doubted and abs(deviation - phase.unlearnt) < 0.5 * abs(deviation):
                step, phase.visits, wild = 0.5 * (deviation + phase.unlearnt), 2.0, False
            elif not wild:
                phase.visits = min(phase.visits, worth) + weight
                step = deviation * weight / phase.visits
                moved += step
            phase.profile += step
            phase.unlearnt, phase.doubted = deviation - step, wild
            count += 1.0
    for phase in phases:
        # The profile keeps its mean, so that no change of level is ever learnt away.
        phase.profile -= moved / count if _is_known(phase) else 0.0


@inner
def _learn_growth(cycle: Item, centre: float) -> None:
    """Growth is what the latest turns all show. A shift shows in two at most."""
    rises = cycle.rises
    rises[2], rises[1], rises[0] = rises[1], rises[0], centre - cycle.centre
    least = most = rises[0]
    for turn in range(int(min(cycle.turns, len(rises)))):
        least, most = min(least, rises[turn]), max(most, rises[turn])
    growth = max(least, 0.0) + min(most, 0.0)
    cycle.growth = growth if abs(growth) > NO_NOISE * cycle.amplitude else 0.0


@inner
def end_turn(cycle: Item, phases: Items, work: Floats) -> None:
    """Learn from the rows since the last call. `work` has room for three numbers a phase."""
    sample, work = work[: len(phases)], work[len(phases) :]
    memory = max(_TURNS_REMEMBERED, _PHASES_REMEMBERED / len(phases))
    count = 0
    for phase in phases:
        if _is_known(phase):
            sample[count] = phase.fresh
            count += 1
    centre = quantile(sample[:count], 0.5) if count else cycle.centre
    may_restart = cycle.turns == 1.0 and cycle.false_starts < _FALSE_STARTS
    if cycle.turns == 0.0 or (may_restart and _is_false_start(phases, centre, sample, work)):
        cycle.false_starts += may_restart
        centre = _begin(cycle, phases, sample)
    elif count:
        weight, worth = _judge(cycle, phases, centre, sample, work)
        _learn_sizes(phases, weight / min(cycle.turns, memory), sample, work)
        _smooth_spreads(cycle, phases, sample, work)
        spread = _bulk(sample[: _scores(phases, centre, 0.0, sample)], work)
        least = NO_NOISE * cycle.amplitude
        _learn_profile(phases, centre, max(spread, least), weight, min(worth, memory))
        _learn_growth(cycle, centre)
        if cycle.turns == 1.0:
            # These have had no bounds to keep outliers out.
            cycle.level = centre + 0.5 * cycle.growth
            cycle.spread = spread / math.sqrt(2.0) if spread > least else 0.0
    for phase in phases:
        if phase.rows > 0 and phase.visits == 0.0:
            phase.profile, phase.visits = phase.fresh - centre, 1.0
        phase.rows, phase.fresh, phase.fresh_size = 0, 0.0, 0.0
    cycle.centre, cycle.turn_rows, cycle.pending = centre, cycle.pending, 0.0
    cycle.turns += 1.0
