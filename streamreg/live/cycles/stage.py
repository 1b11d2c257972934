"""The cycle's part in the path of a row."""

import math

from numba import types

from streamreg._types import Bytes, Floats, Ints
from streamreg.live._native import VECTOR, deferred, inline, outer
from streamreg.live._views import handle
from streamreg.live.cycles import clock, removal, sketch
from streamreg.live.cycles.state import FOUND, CycleState
from streamreg.live.filter.state import Stream, Work
from streamreg.live.state.layout import open_cycle, open_stream, open_work

_LONGER = 1.5
"""Beside a cycle, only a period this many times as long is suspect."""


@deferred(types.boolean(handle(open_stream), VECTOR, types.float64, handle(open_work)))
def _await_step(stream: Stream, row: Floats, time: float, work: Work) -> bool:
    """For a named cycle that has no state yet. Returns whether that can be laid out."""
    search = stream.search
    if stream.rules.timed and search.step == 0.0 and not math.isnan(time):
        clock.find_step(search, time + search.shift, work.sample)
    for column in range(len(row)):
        row[column] = math.nan
    return search.step > 0.0 or not stream.rules.timed


@deferred(
    types.boolean(handle(open_stream), handle(open_cycle), VECTOR, types.float64, types.int64)
)
def _remove(stream: Stream, cycle: CycleState, row: Floats, moved: float, position: int) -> bool:
    """Returns whether a fit is due."""
    removal.remove(stream.search, cycle, row, moved, position)
    return removal.is_due(stream.search, cycle)


@inline
def take(
    stream: Stream, pool: Bytes, rules: Bytes, row: Floats, time: float, offset: float, work: Work
) -> bool:
    """Take the cycle out of `row` in place. Returns whether the keeper has something to do."""
    search = stream.search
    moved = clock.tick(search, time, offset)
    wanted = search.rows == search.swap_at
    if search.slot == 0:
        if stream.rules.cycles == FOUND:
            return sketch.note(stream, row, time, 0.0, work) or wanted
        return _await_step(stream, row, time, work)
    cycle = open_cycle(pool[search.slot - 1], rules)
    if stream.rules.cycles == FOUND:
        wanted |= sketch.note(stream, row, time, _LONGER * cycle.beat.turn_rows, work)
    return _remove(stream, cycle, row, moved, stream.window.held) or wanted


@outer
def take_rows(
    table: Bytes,
    rules: Bytes,
    space: Bytes,
    pool: Bytes,
    streams: Ints,
    values: Floats,
    times: Floats,
    offsets: Floats,
    start: int,
) -> int:
    """`take` apart from the filter, and with no search. The arguments are those of `advance`.

    Returns the row after which the keeper has something to do, or else the number of rows.
    """
    work = open_work(space, rules)
    for t in range(start, len(streams)):
        stream, time = open_stream(table[streams[t]], rules), times[t] if len(times) else math.nan
        search = stream.search
        moved = clock.tick(search, time, offsets[t] if len(offsets) else search.offset)
        if search.slot == 0:
            wanted = _await_step(stream, values[t], time, work)
        else:
            cycle = open_cycle(pool[search.slot - 1], rules)
            wanted = _remove(stream, cycle, values[t], moved, -1) or search.rows == search.swap_at
        if wanted:
            return t
    return len(streams)
