"""A search of the current stay for a change, in every channel of a stream."""

import math

from streamreg._types import Floats
from streamreg.live import tuning
from streamreg.live._native import inline, inner, whole
from streamreg.live.evidence import Finding, stronger, weigh
from streamreg.live.joint import fit_joint, joint_value
from streamreg.live.layout import ALTERNATIVES, JOINT_CHANNELS, Record, Stream, Work, unroll
from streamreg.live.leaps import (
    best_shift,
    has_just_jumped,
    largest_leap,
    largest_step,
    mean_step,
    weigh_leap,
)
from streamreg.live.predictor import find_residuals, fit_predictor, measure_steps, remove_spikes
from streamreg.live.regimes import active_columns, log_density
from streamreg.live.relevance import toll
from streamreg.live.screen import rank_residuals
from streamreg.live.wander import known_wander, remember_wander

_COLUMN, _JOINT, _FILTER = range(3)


@inner
def _sharpen(
    found: Finding, clean: Floats, shortest: int, step: float, persistence: float
) -> Finding:
    """Move the start of a change to a jump nearby. Ranks place a sharp step only roughly."""
    count, reach = len(clean), 4 + found.length // 2
    at = count - found.length
    low = max(at - reach, tuning.SHORTEST_REFERENCE)
    high = min(at + 4 * reach, count - shortest + 1)
    gap, at = largest_leap(clean, low, high, max(step, tuning.SHARP_STEP * mean_step(clean[at:])))
    if gap == 0.0 and persistence < tuning.WEAK_MEMORY:
        shift, at = best_shift(clean, low, high)
        gap = shift - tuning.LARGE_STEP * max(step, mean_step(clean[at:]))
    return Finding(found.evidence, count - at if gap > 0.0 else found.length, found.shortfall)


@inner
def _teach(channel: Record, values: Floats, low: int, high: int, step: float, work: Work) -> None:
    """Learn how far the channel wanders and leaps, from rows `low` to `high` of `values`."""
    remember_wander(channel, len(values), low, high, work)
    channel.largest_leap = max(
        channel.largest_leap * math.exp((low - high) / tuning.FADING),
        tuning.STEP_AS_LEAP * largest_step(values[low:high]),
        largest_leap(work.clean[: len(values)], low, high - 2, step)[0] / channel.gain,
    )


@inline
def _doubt_of(channel: Record, allowed: float) -> float:
    return 1.0 + tuning.UNREST_DOUBT * max(float(channel.unrest) - allowed, 0.0)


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
    head, count = stream.head, len(values)
    if role != _FILTER:
        youth = math.log(tuning.YOUTH / max(head.held, tuning.INFANCY))
        price -= tuning.YOUTH_REBATE * max(youth, 0.0)
    first, needed = head.held - count, stream.rules.threshold + price
    channel.unrest *= math.exp((channel.unrest_at - head.held) / tuning.UNREST_FADING)
    channel.largest_change *= math.exp((channel.unrest_at - head.held) / tuning.FADING)
    channel.unrest_at = head.held
    doubt = max(doubt, _doubt_of(channel, tuning.UNREST_ALLOWED))

    clean = work.clean[:count]
    step, resolution = measure_steps(values, clean, work.steps)
    remove_spikes(clean, step, work.sample)
    leap = weigh_leap(values, clean, shortest, step, channel.largest_leap)
    leap = Finding(leap.evidence - tuning.LEAP_DOUBT * (doubt - 1.0), leap.length, leap.shortfall)
    fit_predictor(channel, count, first, work)
    find_residuals(channel, values, work)
    rank_residuals(channel, values, work)
    # A looser false-alert rate lowers this hurdle too, or it would decide alone.
    margin = tuning.DRIFT_MARGIN * min(stream.rules.threshold / tuning.THRESHOLD, 1.0) ** 3
    upward = role == _FILTER
    found = weigh(channel, count, shortest, needed, floor + price, doubt, margin, upward, work)
    if found.length > 0 and has_just_jumped(values, found.length, shortest, step):
        # That may be an outlier, or the real start. The next rows will tell.
        found = Finding(0.0, 0, found.shortfall)
    step *= channel.gain
    if found.length > 0:
        found = _sharpen(found, clean, shortest, step, channel.persistence)
    found = stronger(found, leap)
    if found.evidence > floor and found.length > 0 and role == _COLUMN:
        paid = toll(channel, values, found.length)
        found = Finding(found.evidence - paid, found.length, found.shortfall)

    settled = count - max(min(count // 3, 128), found.length)
    taught = max(channel.taught - first, 0)
    lesson = 16 if found.evidence >= needed else 64 if count >= tuning.WANDER_ROWS else count
    if settled - taught >= lesson:
        _teach(channel, values, taught, settled, step, work)
        channel.taught = first + settled

    # The screen goes on from where the case really stands, so the next review comes in time.
    ceiling = max(stream.rules.alarm - max(tuning.SCREEN_SETBACK * found.shortfall, 0.1), 0.0)
    for alternative in range(ALTERNATIVES):
        channel.evidence[alternative] = min(channel.evidence[alternative], ceiling)
    channel.claim = found.evidence - price
    return Finding(found.evidence - price, found.length, found.shortfall), resolution


@inner
def search(stream: Stream, count: int, shortest: int, floor: float, work: Work) -> Finding:
    """The best case for a change in the latest `count` rows. Leaves them in `work.values`.

    A column that took no part in the latest alert keeps its longer reference.
    """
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
        role = _COLUMN if c < d else _JOINT
        found, resolution = _examine(
            stream, channel, values, shortest, price, floor, 1.0, role, work
        )
        best = stronger(best, found)
        if c < d:
            column = stream.columns[c]
            if resolution > 0.0 and (resolution < column.resolution or column.resolution == 0.0):
                column.resolution = resolution
            for t in range(count if active > 1 else 0):
                score = channel.score[work.bins[rows - count + t]]
                work.scores[c, t] = 0.0 if channel.idle else score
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
    ratios = work.weights[:count]
    ratios[0] = math.nan
    for t in range(1, count):
        ratio = log_density(stream, rival, work.values, t, work.row)
        ratio -= log_density(stream, stream.head.current, work.values, t, work.row)
        ratios[t] = max(min(ratio, tuning.RATIO_CAP), -tuning.RATIO_CAP)
    doubt = 0.0
    for j in range(stream.rules.columns):
        if not stream.channels[j].idle:
            unrest = _doubt_of(stream.channels[j], tuning.UNREST_ALLOWED_TO_FILTER)
            doubt += known_wander(stream.channels[j]) * unrest
    channel = stream.channels[stream.rules.channels - 1]
    channel.largest_leap = math.inf
    doubt /= active_columns(stream)
    found = _examine(stream, channel, ratios, shortest, 0.0, floor, doubt, whole(_FILTER), work)[0]
    paid = math.inf if found.evidence >= floor and found.length > 0 else 0.0
    for j in range(d if paid else 0):
        if not stream.channels[j].idle:
            paid = min(paid, toll(stream.channels[j], work.values[j, :count], found.length))
    return Finding(found.evidence - paid, found.length, found.shortfall)
