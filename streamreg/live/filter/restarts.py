"""Giving a channel new noise models: within a stay, or at the start of one."""

import math

from streamreg.live._native import inner, whole
from streamreg.live.filter import (
    drift,
    following,
    hypotheses,
    kalman,
    noise,
    resting,
    screen,
    ties,
    weighing,
)
from streamreg.live.filter.state import (
    ANCHOR,
    ANEW,
    BLOCKS,
    KNOWN,
    LEVEL,
    PINNED,
    REPLAY,
    SLOPE,
    SPREAD,
    Stream,
    Work,
)
from streamreg.live.filter.window import oldest, place, seek

FIRST_WEIGHING = 4
"""The filter starts once a stay has this many rows."""


@inner
def reweigh(stream: Stream, channel: int, work: Work) -> None:
    """Run the models that explain the stay best. A change must beat those too.

    So the odds on one fall by as much as the rows since its start favour models that were not live.
    """
    found, held = stream.hypotheses[channel], stream.window.held
    resting.catch_up(stream, held, work)
    start = oldest(stream, stream.stay.start)
    split = max(found.doubted, start) if found.ready else start
    calm = split if found.ready and found.odds >= 1.0 else held
    if weighing.prepare(stream, channel, start, calm, held, work) < FIRST_WEIGHING - 1:
        return
    blocks = weighing.sift(stream, channel, start, split, work)
    evidence = weighing.run(stream, channel, split, held, blocks, work)
    if found.ready and split == found.doubted:
        hypotheses.challenge(stream, channel, evidence)
    keep = found.ready != 0 and start > stream.stay.start
    weighing.select(stream, channel, blocks, keep, work)
    if found.ready:
        hypotheses.normalise(stream, channel)
    else:
        hypotheses.begin(stream, channel, True)


@inner
def restart(stream: Stream, replay: bool, work: Work) -> None:
    """Start every channel's filter from the rows of the stay, with no change in sight.

    With `replay` the latest rows are then filtered as if they came now, since an alert that
    waited may have a second change behind it.
    """
    start, held = oldest(stream, stream.stay.start), stream.window.held
    end = min(max(start + FIRST_WEIGHING, held - REPLAY + 1), held) if replay else held
    screen.clear(stream.screen)
    seek(stream, end)
    for channel in range(stream.rules.channels if stream.stay.mode != PINNED else 0):
        ready = weighing.prepare(stream, channel, start, end, end, work) > 1
        weighing.run(stream, channel, start, end, whole(BLOCKS), work)
        if ready:
            weighing.select(stream, channel, whole(BLOCKS), False, work)
        hypotheses.begin(stream, channel, ready)
        ties.resume(stream.ties[channel], work.ties[0])
    for position in range(end, held):
        seek(stream, position + 1)
        at = place(stream, position)
        for channel in range(stream.rules.channels if stream.stay.mode != PINNED else 0):
            value, gap = stream.values[channel, at], whole(stream.gaps[at])
            hypotheses.observe(stream, channel, value, gap, whole(1), work)
    verdict = stream.verdict
    verdict.next_weighing = max(2 * end - stream.stay.start, held + 1)
    verdict.verified = verdict.waited = verdict.warning = 0


@inner
def carry_over(stream: Stream) -> None:
    """Note what the change that is being announced leaves as it was, for `restart`."""
    settled = stream.window.held - stream.stay.start > stream.rules.oldest // 2
    for channel in range(stream.rules.channels):
        found, lanes = stream.hypotheses[channel], stream.lanes[channel]
        lane = found.lead if found.odds > 1.0 else found.best
        if following.is_following(stream) and found.odds <= stream.rules.threshold:
            lane = whole(ANEW)  # A chosen model saw this change, and anything may be new.
        model = lanes.model[lane if lane >= KNOWN else ANCHOR] if found.ready else -1
        if lane < KNOWN and channel < stream.rules.columns and settled:
            # That of the calm rows, since a slow change makes a wandering model lead for a while.
            model = max(stream.shapes[stream.stay.current][channel].model, 0)
        if model >= 0 and noise.WANDERING[model] and drift.is_mostly_textbook(stream, channel):
            model = noise.WHITE[model]
        same = found.ready and not SPREAD <= lane < SLOPE
        scale = kalman.level_and_scale(stream, channel, lane)[1] ** 2 if same else math.nan
        sloping = 0.0
        for each in range(LEVEL, KNOWN if found.ready else 0):
            if each >= SLOPE or noise.GRID[noise.SLOPED, lanes.model[each]]:
                sloping += lanes.weight[each] / (1.0 + found.odds)
        weighing.carry_over(stream, channel, whole(model), ANEW <= lane < SLOPE, scale, sloping)
