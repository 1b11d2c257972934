"""Letting a scalar stream's filter fall behind while its screen sees nothing, and catching it up.

The rows wait in the window. Those that a change may have begun in are filtered as if they came
now, and the noise models coast over the ones before. So a short rest changes nothing at all.
"""

from streamreg.live._native import inline, inner, whole
from streamreg.live.filter import bursts, hypotheses, noise, regimes, screen
from streamreg.live.filter.coasting import coast
from streamreg.live.filter.state import BACK, MARKS, REPLAY, STRIDE, Stream, Work
from streamreg.live.filter.window import place, seek

_CALM = 0.1
"""The filter rests only at lower odds on a change than these, which it may then forget."""
_SURE = 0.99
"""And only if the present regime has this probability, which is reported while it rests."""
_RUN_UP = 16
"""A change may begin before any test rises: by these rows, and by a quarter of the test's."""
_TUNING = 8
"""While the filter is awake, the screen is set by it at every so many rows."""


@inner
def _needed(stream: Stream) -> int:
    """How many of the latest rows a change may have begun in."""
    rows = screen.reach(stream.screen)
    return rows + rows // 4 + _RUN_UP


@inner
def _coast(stream: Stream, end: int, work: Work) -> bool:
    """Coast over the rows before `end` that are not needed. False if those are too few."""
    lag = stream.screen.lag
    spare = lag - _needed(stream)
    if spare < _RUN_UP:
        return False
    coast(stream, end - lag, end - lag + spare, work)
    stream.screen.lag -= spare
    return True


@inner
def catch_up(stream: Stream, end: int, work: Work) -> None:
    """Bring the filter up to position `end`, from which its lag is counted."""
    if not stream.screen.lag:
        return
    _coast(stream, end, work)
    window, held = stream.window, stream.window.held
    for position in range(end - stream.screen.lag, end):
        seek(stream, position + 1)
        rows = whole(1)
        if position < held - REPLAY:  # A change can begin only where the time is still known.
            window.time = stream.screen.times[position // STRIDE % MARKS]
            rows = STRIDE * (position % STRIDE == 0)
        value = stream.values[0, place(stream, position)]
        hypotheses.observe(stream, whole(0), value, whole(0), rows, work)
        bursts.lasting_odds(stream, whole(0))
    seek(stream, held)
    regimes.weigh_slots(stream)
    stream.screen.lag = 0


@inner
def is_settled(stream: Stream) -> bool:
    """Whether the filter rests in a level that has long kept still, and so needs no new measure."""
    screen, age = stream.screen, stream.window.held - stream.stay.start
    is_still = not (noise.WANDERING[screen.model] or noise.ROAMING[screen.model])
    return screen.lag > 0 and is_still and age > 2 * stream.rules.window


@inline
def _may_rest(stream: Stream) -> bool:
    found, lanes = stream.hypotheses[0], stream.lanes[0]
    return (
        found.odds < _CALM
        and lanes.weight[BACK] == 0.0
        and lanes.model[found.best] == stream.screen.model
        and stream.slots[stream.stay.current].probability > _SURE
    )


@inner
def _move_up(stream: Stream, work: Work) -> bool:
    """Shorten the lag. Returns whether the rest can go on."""
    if not _coast(stream, stream.window.held - 1, work):
        return False
    model = stream.screen.model
    screen.tune(stream)
    return stream.screen.model == model


@inline
def rests(stream: Stream, work: Work) -> bool:
    """Whether the filter may leave the latest row for later.

    If not, it has seen every row before that one.
    """
    own, position = stream.screen, stream.window.held - 1
    # What a cycle's profile leaves is not the noise that the screen was made for.
    if stream.window.gap or stream.search.slot or not stream.rules.screened:
        own.model = -1
    elif not own.lag and position % _TUNING == 0:
        screen.tune(stream)
    if own.model >= 0 and screen.passes(stream, stream.window.value):
        longest = min(
            STRIDE * (MARKS - 1), stream.rules.oldest, (position - stream.stay.start) // 2
        )
        if (own.lag < longest or _move_up(stream, work)) if own.lag else _may_rest(stream):
            if position % STRIDE == 0:
                own.times[position // STRIDE % MARKS] = stream.window.time
            own.lag += 1
            return True
    if own.lag:
        catch_up(stream, position, work)
    return False
