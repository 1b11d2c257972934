"""A search of the current stay for a change, in every channel of a stream."""

import math

import numpy as np

from streamreg._types import Floats
from streamreg.live import tuning
from streamreg.live._native import inner
from streamreg.live.evidence import Finding, known_wander, remember_wander, stronger, weigh
from streamreg.live.joint import fit_joint, joint_value
from streamreg.live.layout import ALTERNATIVES, JOINT_CHANNELS, Record, Stream, Work, unroll
from streamreg.live.leaps import has_just_jumped, largest_leap, largest_step, mean_step, weigh_leap
from streamreg.live.numerics import total
from streamreg.live.predictor import find_residuals, fit_predictor, measure_steps, remove_spikes
from streamreg.live.regimes import active_columns, log_density
from streamreg.live.relevance import toll
from streamreg.live.screen import rank_residuals

_COLUMN, _JOINT, _FILTER = range(3)


@inner
def _examine(
    stream: Stream,
    channel: Record,
    values: Floats,
    shortest: int,
    price: float,
    floor: float,
    doubt: float,
    role: int,
    work: Work,
) -> tuple[Finding, float]:
    """Refresh one channel from `values`, and make its best case. Also returns their resolution.

    `price` is the evidence that it costs to be one channel of several.
    """
    head, k, count = stream.head, stream.rules.k, len(values)
    first, needed = head.held - count, stream.rules.threshold + price
    longest = min(count - tuning.SHORTEST_REFERENCE, int(k[63]))
    clean = work.clean[:count]
    step, resolution = measure_steps(values, clean, work.steps)
    remove_spikes(clean, step, work.sample)
    channel.unrest *= math.exp((channel.unrest_at - head.held) / k[41])
    channel.largest_change *= math.exp((channel.unrest_at - head.held) / k[17])
    channel.unrest_at = head.held
    doubt = max(doubt, 1.0 + k[40] * max(channel.unrest - k[42], 0.0))
    leap = weigh_leap(values, clean, shortest, step, channel.largest_leap, k)
    leap = Finding(leap.evidence - k[44] * (doubt - 1.0), leap.length, leap.shortfall)
    fit_predictor(channel, count, first, work, k)
    memory = max(min(total(channel.coefficients), 1.0), 0.0)
    youth = (k[29] + k[82] * memory) * max(math.log(k[30] / max(head.held, k[83])), 0.0) * (role != _FILTER)
    price, needed = price - youth, needed - youth
    find_residuals(channel, values, work)
    rank_residuals(channel, values, work)
    found = weigh(channel, count, shortest, longest, needed, floor + price, doubt, role == _FILTER, work, k)
    if found.length > 0 and has_just_jumped(values, found.length, shortest, step):
        # That may be an outlier, or the real start. The next rows will tell.
        found = Finding(0.0, 0, found.shortfall)
    step *= channel.gain
    if found.length > 0:
        # Ranks place a sharp step only roughly.
        reach = 4 + found.length // 2
        at = count - found.length
        low, high = (
            max(at - reach, tuning.SHORTEST_REFERENCE),
            min(at + 4 * reach, count - shortest + 1),
        )
        gap, at = largest_leap(clean, low, high, max(step, k[97] * mean_step(clean[at:])))
        found = Finding(found.evidence, count - at if gap > 0.0 else found.length, found.shortfall)
    found = stronger(found, leap)
    channel.dbg[6], channel.dbg[7], channel.dbg[8], channel.dbg[9] = leap.evidence, doubt, count, found.evidence
    if found.evidence > floor and found.length > 0 and role == _COLUMN:
        paid = toll(channel, values, found.length, k)
        found = Finding(found.evidence - paid, found.length, found.shortfall + k[71] * paid)

    settled = count - max(min(count // 3, 128), found.length, channel.suspect)
    taught = max(channel.taught - first, 0)
    if settled - taught >= (16 if found.evidence >= needed else 64 if count >= k[80] else count):
        remember_wander(channel, count, taught, settled, work, k)
        channel.largest_leap = max(
            channel.largest_leap * math.exp((taught - settled) / k[17]),
            k[45] * largest_step(values[taught:settled]),
            largest_leap(clean, taught, settled - 2, step)[0] / channel.gain,
        )
        channel.taught = first + settled

    # The screen goes on from where the case really stands, so the next review comes in time.
    ceiling = max(stream.rules.alarm - max(k[32] * found.shortfall, 0.1), 0.0)
    for alternative in range(ALTERNATIVES):
        channel.evidence[alternative] = min(channel.evidence[alternative], ceiling)
    channel.claim = found.evidence - price
    return Finding(found.evidence - price, found.length, found.shortfall), resolution


@inner
def search(stream: Stream, count: int, shortest: int, floor: float, work: Work) -> Finding:
    """The best case for a change in the `count` rows of `work.values`."""
    d, active = stream.rules.columns, active_columns(stream)
    price = math.log(active + JOINT_CHANNELS - 1.0) if active > 1 else 0.0
    best, held, span = Finding(0.0, 0, math.inf), stream.head.held, count
    for j in range(d):
        span = max(span, min(held - stream.channels[j].start, stream.rules.window))
    unroll(stream, span, work.values)
    for c in range(stream.rules.channels - 1):
        channel = stream.channels[c]
        if c >= d and active == 1:
            channel.ready = False
            continue
        if c == d:
            fit_joint(stream, count, active, work)
        if c >= d:
            for t in range(count):
                for j in range(d):
                    work.row[j] = work.scores[j, t]
                work.weights[t] = joint_value(stream, c - d, work.row)
        rows = max(min(held - channel.start, span), count)
        values = work.values[c, span - rows : span] if c < d else work.weights[:count]
        found, resolution = _examine(stream, channel, values, shortest, price, floor, 1.0, _COLUMN if c < d else _JOINT, work)
        best = stronger(best, found)
        if c < d:
            column = stream.columns[c]
            if resolution > 0.0 and (resolution < column.resolution or column.resolution == 0.0):
                column.resolution = resolution
            for t in range(count if active > 1 else 0):
                work.scores[c, t] = 0.0 if channel.idle else channel.score[work.bins[rows - count + t]]
    if span > count:
        unroll(stream, count, work.values)
    return best


@inner
def check_filter(
    stream: Stream, rival: int, count: int, shortest: int, floor: float, work: Work
) -> Finding:
    """The case that the latest rows favour `rival` more than those before them did.

    The filter's likelihood ratios are ranked like any other series, so its case holds only if it
    does not rest on the model being right.
    """
    d = stream.rules.columns
    ratios, k = work.weights[:count], stream.rules.k
    ratios[0] = math.nan
    for t in range(1, count):
        ratio = log_density(stream, rival, work.values, t, work.row)
        ratio -= log_density(stream, stream.head.current, work.values, t, work.row)
        ratios[t] = max(min(ratio, tuning.RATIO_CAP), -tuning.RATIO_CAP)
    doubt = 0.0
    for j in range(stream.rules.columns):
        if not stream.channels[j].idle:
            doubt += known_wander(stream.channels[j], k) ** k[50] * (
                1.0 + k[40] * max(stream.channels[j].unrest - k[42] - k[52], 0.0)
            )
    channel = stream.channels[stream.rules.channels - 1]
    channel.largest_leap = math.inf
    doubt /= active_columns(stream)
    found = _examine(stream, channel, ratios, shortest, 0.0, floor, doubt, np.int64(_FILTER), work)[0]
    paid = math.inf if found.evidence >= floor and found.length > 0 else 0.0
    for j in range(d if paid else 0):
        if not stream.channels[j].idle:
            paid = min(paid, toll(stream.channels[j], work.values[j, :count], found.length, k))
    return Finding(found.evidence - paid, found.length, found.shortfall)
