"""Weighing all the noise models on a stretch of the window, and keeping the few that matter."""

import math

from streamreg._elementary import exp, log
from streamreg._numba import packs
from streamreg._types import Floats
from streamreg.live._native import inner, vector, whole
from streamreg.live.filter import bursts, drift, kalman, noise, priors, scores, ties
from streamreg.live.filter.state import ANCHOR, BLOCKS, KNOTS, LANES, STAYS, Stream, Work
from streamreg.live.filter.window import gather, median, place, typical_size

_OPENING = 32
"""The rows of a stretch from which its filters take their first level, slope and scale."""


@inner
def _differences(values: Floats, steps: Floats, count: int, lag: int, out: Floats) -> int:
    for t in range(count - lag):
        out[t] = (values[t + lag] - values[t]) / (steps[t + lag] - steps[t])
    return max(count - lag, 0)


@inner
def _learn_scores(stream: Stream, channel: int, start: int, end: int, work: Work) -> None:
    """A dominant atom is no part of the noise, and so none of its distribution."""
    own, values, count = work.ties[0], work.rows, whole(0)
    runs, last = whole(0), math.nan
    for t in range(gather(stream, channel, start, end, values, work.scratch)):
        values[count] = value = values[t]
        is_noise = not (own.dominant and value == own.atom)
        count, runs, last = count + is_noise, runs + (is_noise and value != last), value
    scores.learn(work.scores[0], values, count, runs, own.resolution)


@inner
def prepare(stream: Stream, channel: int, start: int, calm: int, end: int, work: Work) -> int:
    """Start a filter for every model at `start`. Returns how many values there are up to `end`.

    The distribution is learned from the rows before `calm`, which hold no change.
    """
    values, steps, sample = work.rows, work.scratch, work.sample
    own, beliefs = work.ties[0], stream.beliefs[channel]
    total = gather(stream, channel, start, end, values, steps)
    ties.rewind(own, stream.ties[channel])
    ties.find_atom(own, values, total, sample)
    opening, count = min(max(total // 2, 1), total, 2 * _OPENING), whole(0)
    share, stickiness = ties.shares(own, values, opening)
    tied = own.dominant * opening / 4.0
    repeats, last = 0.0, math.nan
    for t in range(total):
        value = values[t]
        if count < _OPENING and not (own.dominant and value == own.atom):
            values[count], steps[count] = value, steps[t]
            count, repeats = count + (value != last), repeats + (value == last)
        last = value
    slope = median(sample, _differences(values, steps, count, max(count // 4, 1), sample))
    first = min(count, 3)
    for t in range(first):
        sample[t], sample[first + t] = values[t], values[t] - slope * (steps[t] + 1.0)
    level, sloped_level = median(sample, first), median(sample[first:], first)
    if count == 0 and total > 0:
        level = sloped_level = own.atom
    moves, error = 0, priors.ROUNDING * abs(level)
    for t in range(count - 1):
        sample[t] = values[t + 1] - values[t] - slope * (steps[t + 1] - steps[t]) * (count > 3)
        moves += abs(sample[t]) > error
    rough = typical_size(sample, max(count - 1, 0), 0.0, error) ** 2
    # The opening is read twice, so it counts for a quarter of its rows.
    rows = max(min(count / 4.0, 4.0), 0.5)
    carried = beliefs.rows * (start == stream.stay.start)
    # One outlier makes two steps, so fewer than five may be all its own.
    if moves < 5 and count + repeats > 2 * moves + 8:
        rough, rows = 0.0, 0.5
    elif moves < 5 and carried:
        rough = min(rough, stream.priors.clip**2 * beliefs.scale)
    if not own.dominant and rough > (stream.priors.clip * own.resolution) ** 2:
        # Values this fine do not repeat by chance.
        tied, share = (count + repeats) / 4.0 * (repeats > 0), 0.0
        stickiness = repeats / (count + repeats)
    _learn_scores(stream, channel, start, calm, work)
    knots = work.scores[0].knots
    fitted = exp(2.0 - max(min(knots, KNOTS - 2), 2))
    for model in range(noise.MODELS):
        lanes, i = work.grid[model // LANES], model % LANES
        phi = noise.GRID[noise.PERSISTENCE, model]
        step_variance = (
            2.0 * noise.GRID[noise.NOISE_VARIANCE, model]
            + 2.0 * noise.GRID[noise.SWING_VARIANCE, model] / (1.0 + phi)
            + noise.GRID[noise.LEVEL_VARIANCE, model]
        )
        scale = (rows * rough / step_variance + carried * beliefs.scale) / (rows + carried)
        kalman.start(lanes, i, model, level, scale, rows + carried)
        drift.add_sway(stream, channel, lanes, i)
        lanes.weight[i] = _prior(stream, channel, model)
        if noise.GRID[noise.SCORED, model] and knots:
            lanes.level[i] = 0.0
            lanes.deviation[i] = (noise.GRID[noise.NOISE_VARIANCE, model] + lanes.ww[i]) ** -0.5
        # The map was fitted to these rows, so it pays Akaike's nat for each of its bends. So does
        # a skew, which only stands in for the map until that is whole.
        if noise.GRID[noise.SCORED, model] or (noise.GRID[noise.SKEW, model] and knots == KNOTS):
            lanes.weight[i] *= fitted
        lanes.ll[i], lanes.repeats[i] = 4.0, tied * stickiness
        lanes.atoms[i] = tied * (1.0 - stickiness) * share
        lanes.others[i] = tied * (1.0 - stickiness) * (1.0 - share)
        if not own.dominant:
            lanes.repeats[i] += carried * beliefs.repeats
        if noise.GRID[noise.SLOPED, model]:
            lanes.level[i], lanes.slope[i] = sloped_level, slope
            steepness = slope * slope / scale if scale else 1.0
            lanes.ss[i] = min(steepness + 1.0 / max(count, 1), 1.0)
    return total


@inner
def _prior(stream: Stream, channel: int, model: int) -> float:
    beliefs = stream.beliefs[channel]
    kept = beliefs.share * (1.0 - beliefs.sloping) * (model == beliefs.model)
    sloping = beliefs.share * beliefs.sloping * (model == noise.SLOPING[max(beliefs.model, 0)])
    share = (1.0 - beliefs.share) * noise.PRIOR[model] + kept
    credit = drift.credit(stream, channel, model)
    return float(share * credit + sloping * (credit > 0.0))


@vector
def run(stream: Stream, channel: int, start: int, end: int, blocks: int, work: Work) -> float:
    """Filter a stretch through the first `blocks` of the grid, and set `work.posterior`.

    Returns the stretch's log likelihood.
    """
    own, leak, evidence = work.ties[0], stream.priors.leak / noise.MODELS, 0.0
    doubted = stream.hypotheses[channel].doubted
    for block in range(blocks):
        kalman.look_up(work.grid[block], work.grid_models[block])
    for position in range(start, end):
        at = place(stream, position)
        value, likelihood = stream.values[channel, at], 0.0
        if position < doubted and bursts.was_burst(stream, channel, position):
            value = math.nan  # It was a short stay of its own, and no part of this one's noise.
        missing = stream.gaps[at] * (not math.isnan(own.last)) + math.isnan(value)
        scored = scores.score(work.scores[0], value, ties.grain(own, value))
        for block in range(blocks):
            lanes, table = work.grid[block], work.grid_models[block].table
            if missing:
                kalman.skip(lanes, missing)
            if not math.isnan(value):
                kalman.update(lanes, table, value, scored, own, stream.priors, whole(-1), LANES)
            likelihood += packs.total(packs.load(lanes.weight, 0, LANES))
        for block in range(blocks):
            weights = packs.load(work.grid[block].weight, 0, LANES)
            weights = packs.where(weights > 0.0, weights * (1.0 / likelihood) + leak, weights)
            packs.store(work.grid[block].weight, 0, weights)
        if not math.isnan(value):
            evidence += log(likelihood / ties.measure(own, value))
            ties.pass_row(own, value)
    for model in range(noise.MODELS):
        work.posterior[model] = 0.0
    for lane in range(blocks * LANES):
        lanes = work.grid[lane // LANES]
        work.posterior[lanes.model[lane % LANES]] = lanes.weight[lane % LANES]
    return evidence


@inner
def sift(stream: Stream, channel: int, start: int, end: int, work: Work) -> int:
    """Filter a stretch through a prepared grid. Returns how many of its blocks are left.

    Only the live models and the best of the others are run to the end of a long one.
    """
    middle = start + int(stream.priors.trial) if stream.hypotheses[channel].ready else end
    run(stream, channel, start, min(middle, end), whole(BLOCKS), work)
    if middle >= end:
        return whole(BLOCKS)
    shortlist(stream, channel, work.posterior, work)
    run(stream, channel, middle, end, whole(1), work)
    return whole(1)


@inner
def likeliest(work: Work, blocks: int) -> int:
    """The lane of the grid with the most weight."""
    best, most = whole(0), -1.0
    for lane in range(blocks * LANES):
        if work.grid[lane // LANES].weight[lane % LANES] > most:
            best, most = lane, work.grid[lane // LANES].weight[lane % LANES]
    return best


@inner
def select(stream: Stream, channel: int, blocks: int, keep: bool, work: Work) -> None:
    """Put the grid's likeliest filters in the stay's lanes, best first. This uses the grid up.

    With `keep`, a model that is live keeps its filter, which has seen more than the window.
    """
    lanes, own, old = stream.lanes[channel], work.ties[0], stream.ties[channel]
    keep &= own.dominant == old.dominant and (own.atom == old.atom or not own.dominant)
    for lane in range(blocks * LANES if keep else 0):
        block, i = work.grid[lane // LANES], lane % LANES
        for live in range(STAYS):
            if lanes.model[live] == block.model[i] and not noise.GRID[noise.SCORED, block.model[i]]:
                kalman.copy(lanes, live, block, i)
    if not keep:
        ties.adopt(old, own)
    scores.adopt(stream.scores[channel], work.scores[0])
    total = 0.0
    for lane in range(STAYS):
        best = likeliest(work, blocks)
        # White noise stays live, so that a run of rows that only looked correlated is not final.
        for other in range(blocks * LANES if lane == STAYS - 1 else 0):
            block, i = work.grid[other // LANES], other % LANES
            if block.model[i] == noise.WHITE[lanes.model[0]] and block.weight[i] > 0.0:
                best = other
        block, i = work.grid[best // LANES], best % LANES
        lanes.model[lane] = -1
        kalman.copy(block, i, lanes, lane)
        lanes.weight[lane], block.weight[i] = block.weight[i], -1.0
        total += lanes.weight[lane]
    for lane in range(STAYS):
        lanes.weight[lane] /= total


@inner
def shortlist(stream: Stream, channel: int, ranking: Floats, work: Work) -> None:
    """Gather the live models and the best of `ranking` in the first block of a prepared grid."""
    best = whole(0)
    for model in range(noise.MODELS):
        work.posterior[model] = ranking[model]
        best = model if ranking[model] > ranking[best] else best
    # Dynamics are slow to show, so all are kept under the likeliest law.
    first = best - best % noise.KINDS
    for model in range(first, min(first + noise.KINDS, noise.MODELS)):
        work.posterior[model] = 2.0
    for lane in range(STAYS):
        work.posterior[stream.lanes[channel].model[lane]] = 2.0
    for _ in range(LANES):
        best = whole(0)
        for model in range(noise.MODELS):
            best = model if work.posterior[model] > work.posterior[best] else best
        work.posterior[best] = -1.0
    lane = whole(0)
    for model in range(noise.MODELS):
        if work.posterior[model] < 0.0:
            block = work.grid[model // LANES]
            kalman.copy(block, model % LANES, work.grid[0], lane)
            work.grid[0].weight[lane] = block.weight[model % LANES]
            lane += 1


@inner
def carry_over(
    stream: Stream, channel: int, model: int, anew: bool, scale: float, sloping: float
) -> None:
    """Expect the next stay to have this noise model, and this squared `scale` unless it is NaN."""
    beliefs, known = stream.beliefs[channel], not math.isnan(scale)
    beliefs.model, beliefs.share = (
        model,
        (0.5 if anew else 1.0 - stream.priors.novelty) * (model >= 0),
    )
    lanes = stream.lanes[channel]
    counted = lanes.atoms[ANCHOR] + lanes.repeats[ANCHOR] + lanes.others[ANCHOR] + 1.0
    beliefs.sloping, beliefs.repeats = sloping, lanes.repeats[ANCHOR] / counted
    beliefs.scale, beliefs.rows = scale if known else 0.0, stream.priors.carried_rows * known
