"""The path of every observation: into the window, past the screen, through the filter."""

import math

import numpy as np

from streamreg._types import Floats, Ints
from streamreg.live import tuning
from streamreg.live._native import inline, inner, outer, whole
from streamreg.live.joint import joint_value
from streamreg.live.layout import (
    AUTOMATIC,
    JOINT_CHANNELS,
    TRUSTED,
    Bytes,
    Record,
    Stream,
    Work,
    open_stream,
    open_work,
)
from streamreg.live.memory import filter_row, is_convincing, likeliest_rival, mark_onsets
from streamreg.live.predictor import next_residual
from streamreg.live.review import review, shortest_stay
from streamreg.live.screen import bin_of, screen

ALERT, REFIT, WARNING = 1, 2, 4
"""What a step reports, as bits: an alert, a refit to ask for or to swap in, a warning."""

TRACE_COLUMNS = 4
"""A trace holds the regime, its probability, the likeliest other and its probability."""


@inline
def _watch(stream: Stream, channel: Record, value: float) -> tuple[float, float]:
    """Screen one value. Returns its normal score and the strongest evidence."""
    if math.isnan(value) or not channel.ready:
        return 0.0, 0.0
    head = stream.head
    held = channel.order > 0 and (value - channel.origin) * channel.gain == channel.lags[0]
    offset = (next_residual(channel, value, head.held - 1) - channel.centre) * channel.zoom
    if abs(offset) > channel.reach:
        head.next_review = min(head.next_review, head.held + shortest_stay(stream) - 1)
    score = channel.score[bin_of(0.0 if held else offset)]
    return float(score), screen(channel, score)


@inner
def _watch_vector(stream: Stream, at: int, work: Work) -> float:
    d, strongest = stream.rules.columns, 0.0
    for j in range(d):
        score, evidence = _watch(stream, stream.channels[j], stream.values[j, at])
        work.row[j] = 0.0 if stream.channels[j].idle else score
        strongest = max(strongest, evidence)
    for c in range(d, d + JOINT_CHANNELS if stream.channels[d].ready else d):
        value = joint_value(stream, c - d, work.row)
        strongest = max(strongest, _watch(stream, stream.channels[c], value)[1])
    return strongest


@inner
def _follow_guide(stream: Stream, opinion: Floats) -> None:
    """Take the regime probabilities that the guide's own filter gave for this row."""
    head = stream.head
    for slot in range(head.regimes):
        member = stream.slots[slot].member
        stream.slots[slot].probability = opinion[member] if member >= 0 else 0.0
    if head.mode >= TRUSTED and head.held <= head.next_proposal and head.alerts == 0:
        # Which of a given model's regimes the stream starts in is no change.
        rival, first = likeliest_rival(stream), stream.slots[head.current]
        if rival >= 0 and stream.slots[rival].probability > first.probability:
            stream.slots[rival].id = stream.slots[rival].home_id = first.id
            first.id = first.home_id = -1
            head.current = rival
        elif head.held >= stream.rules.min_duration and first.probability > 0.99:
            head.next_proposal = head.held
    mark_onsets(stream, head.held - 1)


@inner
def _consult(stream: Stream, at: int, evidence: float, opinion: Floats, work: Work) -> bool:
    """Run the filter on row `at` of the window (negative: a missing row), and review if due."""
    head, rival = stream.head, whole(-1)
    if head.mode != AUTOMATIC and stream.slots[head.current].member >= 0:
        _follow_guide(stream, opinion)
    elif head.regimes > 1:
        filter_row(stream, stream.values, at, head.held - 1, work)
    if at < 0:
        return False
    if head.regimes > 1:
        rival = likeliest_rival(stream)
        if not is_convincing(stream, rival):
            if stream.slots[head.current].probability > 0.5:
                head.vetoes = 0
            rival = -1
        elif head.held < head.next_proposal:
            rival = -1
    due = rival >= 0 or evidence > stream.rules.alarm or head.held >= head.next_review
    return due and review(stream, rival, work)


@inline
def _step(
    row: Bytes, rules: Bytes, space: Bytes, value: Floats, time: float, opinion: Floats
) -> int:
    stream = open_stream(row, rules)
    head, at = stream.head, whole(-1)
    head.seen += 1
    for j in range(len(value)):
        if math.isfinite(value[j]):
            at = head.cursor
    evidence = 0.0
    if at >= 0:
        for j in range(len(value)):
            bounded = max(min(value[j], tuning.LARGEST_VALUE), -tuning.LARGEST_VALUE)
            stream.values[j, at] = bounded if math.isfinite(value[j]) else math.nan
        stream.stamps[at] = np.uint32(head.seen - 1)
        if stream.rules.timed:
            stream.times[at] = time
        head.cursor = at + 1 if at + 1 < stream.rules.window else 0
        head.held += 1
        if len(value) == 1:
            evidence = _watch(stream, stream.channels[0], stream.values[0, at])[1]
        else:
            evidence = _watch_vector(stream, at, open_work(space, rules))
        if head.warning and evidence < 0.5 * stream.rules.alarm:
            head.warning = False
    report = 0
    due = evidence > stream.rules.alarm or head.held >= head.next_review
    if (due or head.regimes > 1) and _consult(
        stream, at, evidence, opinion, open_work(space, rules)
    ):
        report = ALERT
    return report + REFIT * int(head.held >= head.next_event) + WARNING * int(head.warning)


@inner
def _record(row: Bytes, rules: Bytes, out: Floats) -> None:
    stream = open_stream(row, rules)
    current, rival = stream.slots[stream.head.current], likeliest_rival(stream)
    known = rival >= 0 and stream.slots[rival].id >= 0
    out[0], out[1] = current.id, current.probability
    out[2] = stream.slots[rival].id if known else -1
    out[3] = stream.slots[rival].probability if known else 0.0


@outer
def advance(
    table: Bytes,
    rules: Bytes,
    space: Bytes,
    streams: Ints,
    values: Floats,
    times: Floats,
    opinions: Floats,
    trace: Floats,
    start: int,
) -> int:
    """Feed rows from `start` on, until one has an alert or a refit event, or all are done.

    Row t goes to `table[streams[t]]`. `times` (n,), `opinions` (n, K) and `trace` (n, 4) may be
    empty. Returns 8 times the number of the next row, plus the bits of the last step.
    """
    report = 0
    for t in range(start, len(streams)):
        row = table[streams[t]]
        time = times[t] if len(times) else math.nan
        opinion = opinions[t] if len(opinions) else values[t]
        report = _step(row, rules, space, values[t], time, opinion)
        if len(trace):
            _record(row, rules, trace[t])
        if report & (ALERT | REFIT):
            return 8 * (t + 1) + report
    return 8 * len(streams) + report
