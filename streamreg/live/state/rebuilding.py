"""Starting a stream's filter again from its window, when its stored filter no longer applies."""

import math
from collections.abc import Callable
from functools import cache

from numba import boolean

from streamreg._numba import entry
from streamreg._types import Bytes
from streamreg.live._native import BYTES, inner, outer, whole
from streamreg.live.filter import bursts, hypotheses, joint, restarts, sides, ties
from streamreg.live.filter.state import PINNED, Stream, Work
from streamreg.live.filter.window import oldest, place, seek
from streamreg.live.state.bank import Bank
from streamreg.live.state.layout import open_stream, open_work

_OPENING = 64
"""A rehearsal takes its noise models from this many rows."""


@inner
def _find_resolutions(stream: Stream) -> None:
    for column in range(stream.rules.columns):
        for position in range(oldest(stream, whole(0)), stream.window.held):
            value = stream.values[column, place(stream, position)]
            if not math.isnan(value):
                ties.refine(stream.ties[column], value)
                ties.pass_row(stream.ties[column], value)


@inner
def _rehearse(stream: Stream, work: Work) -> None:
    """Filter the stay's rows and decide nothing, for its joint channels and its habitual bursts."""
    stay, held = stream.stay, stream.window.held
    # Rows before the ring's oldest must stay out of reach while its end is moved back.
    began, stay.start = stay.start, oldest(stream, stay.start)
    opening = min(stay.start + _OPENING, held)
    seek(stream, opening)
    restarts.restart(stream, False, work)
    for position in range(opening, held):
        seek(stream, position + 1)
        at = place(stream, position)
        for channel in range(stream.rules.channels):
            if channel == stream.rules.columns:
                joint.combine(stream, at, work)
            value, gap = stream.values[channel, at], whole(stream.gaps[at])
            work.innovations[channel] = hypotheses.observe(
                stream, channel, value, gap, whole(1), work
            )
            bursts.lasting_odds(stream, channel)
    stay.start = began


@outer
def _rebuild(row: Bytes, rules: Bytes, space: Bytes, from_nothing: bool) -> None:
    stream, work = open_stream(row, rules), open_work(space, rules)
    window = stream.window
    if from_nothing:
        _find_resolutions(stream)
    if window.held < restarts.FIRST_WEIGHING:
        return
    window.seen -= window.skipped  # The filter dates a change from the latest row with a value.
    if from_nothing and stream.stay.mode != PINNED:
        _rehearse(stream, work)
    restarts.restart(stream, True, work)
    sides.learn(stream, work)
    window.seen += window.skipped


@cache
def _compiled() -> Callable[..., None]:
    return entry(_rebuild, BYTES, BYTES, BYTES, boolean)


def rebuild(bank: Bank, row: int, from_nothing: bool) -> None:
    """`from_nothing` also finds what outlasts a restart: resolutions, bursts and joint channels."""
    _compiled()(bank.table[row], bank.rules, bank.space, from_nothing)
