"""A search of the current stay for a change, in every channel of a stream."""

import math

from streamreg.live import tuning
from streamreg.live._native import inner
from streamreg.live.evidence import Finding, remember_wander, stronger, weigh
from streamreg.live.joint import fit_joint, joint_value
from streamreg.live.layout import ALTERNATIVES, JOINT_CHANNELS, Record, Stream, Work
from streamreg.live.leaps import has_just_jumped, largest_leap, weigh_leap
from streamreg.live.predictor import find_residuals, fit_predictor, measure_steps, remove_spikes
from streamreg.live.regimes import active_columns
from streamreg.live.screen import rank_residuals
from streamreg._types import Floats


@inner
def _examine(
    stream: Stream,
    channel: Record,
    values: Floats,
    shortest: int,
    price: float,
    floor: float,
    work: Work,
) -> tuple[Finding, float]:
    """Refresh one channel from `values`, and make its best case. Also returns their resolution.

    `price` is the evidence that it costs to be one channel of several.
    """
    head, k, count = stream.head, stream.rules.k, len(values)
    first, needed = head.held - count, stream.rules.threshold + price
    if head.held < k[30]:
        price -= k[29]
        needed -= k[29]
    clean = work.clean[:count]
    step, resolution = measure_steps(values, clean, work.steps)
    remove_spikes(clean, step, work.sample)
    leap = weigh_leap(clean, shortest, step, channel.largest_leap, k)
    fit_predictor(channel, count, first, work, k)
    find_residuals(channel, values, work)
    rank_residuals(channel, values, work)
    found = weigh(channel, count, shortest, needed, floor + price, work, k)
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
        gap, at = largest_leap(clean, low, high, step)
        found = Finding(found.evidence, count - at if gap > 0.0 else found.length, found.shortfall)
    found = stronger(found, leap)

    settled = count - max(min(count // 3, 128), found.length)
    taught = max(channel.taught - first, 0)
    if settled - taught >= min(64, max(count // 4, 16)):
        remember_wander(channel, count, taught, settled, work, k)
        channel.largest_leap = max(
            channel.largest_leap * math.exp((taught - settled) / k[17]),
            largest_leap(clean, taught, settled - 2, step)[0] / channel.gain,
        )
        channel.taught = first + settled

    # The screen goes on from where the case really stands, so the next review comes in time.
    ceiling = max(stream.rules.alarm - max(k[32] * found.shortfall, 0.1), 0.0)
    for alternative in range(ALTERNATIVES):
        channel.evidence[alternative] = min(channel.evidence[alternative], ceiling)
    return Finding(found.evidence - price, found.length, found.shortfall), resolution


@inner
def search(stream: Stream, count: int, shortest: int, floor: float, work: Work) -> Finding:
    """The best case for a change in the `count` rows of `work.values`."""
    d, active = stream.rules.columns, active_columns(stream)
    price = math.log(active + JOINT_CHANNELS - 1.0) if active > 1 else 0.0
    best = Finding(0.0, 0, math.inf)
    for c in range(stream.rules.channels):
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
        values = work.values[c, :count] if c < d else work.weights[:count]
        found, resolution = _examine(stream, channel, values, shortest, price, floor, work)
        best = stronger(best, found)
        if c < d:
            column = stream.columns[c]
            if resolution > 0.0 and (resolution < column.resolution or column.resolution == 0.0):
                column.resolution = resolution
            for t in range(count if active > 1 else 0):
                work.scores[c, t] = 0.0 if channel.idle else channel.score[work.bins[t]]
    return best
