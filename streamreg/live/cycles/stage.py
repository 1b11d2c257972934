"""The cycle's part in the path of a row."""

import math

from streamreg._types import Bytes, Floats, Ints
from streamreg.live._native import inline, inner, outer, whole
from streamreg.live.cycles import clock, removal, sketch
from streamreg.live.cycles.state import FOUND
from streamreg.live.filter.state import Stream, Work
from streamreg.live.state.layout import open_cycle, open_stream, open_work

_LONGER = 1.5
"""Beside a cycle, only a period this many times as long is suspect."""


@inner
def _await_step(stream: Stream, row: Floats, time: float, work: Work) -> bool:
    """For a named cycle that has no state yet. Returns whether that can be laid out."""
    search = stream.search
    if stream.rules.timed and search.step == 0.0 and not math.isnan(time):
        clock.find_step(search, time + search.shift, work.sample)
    for column in range(len(row)):
        row[column] = math.nan
    return search.step > 0.0 or not stream.rules.timed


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
    removal.remove(search, cycle, row, moved, stream.window.held)
    return wanted or removal.is_due(search, cycle)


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
            removal.remove(search, cycle, values[t], moved, whole(-1))
            wanted = search.rows == search.swap_at or removal.is_due(search, cycle)
        if wanted:
            return t
    return len(streams)
