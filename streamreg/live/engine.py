"""The path of every observation: into the window, through the filter, and out as a report."""

import math

from numba import int64

from streamreg._types import Bytes, Floats, Ints
from streamreg.live._native import BYTES, INDICES, MATRIX, TABLE, VECTOR, inner, outer
from streamreg.live.cycles import stage
from streamreg.live.filter import decision, following, regimes, sides, window
from streamreg.live.filter.state import Stream
from streamreg.live.refit import ranking
from streamreg.live.state.layout import open_stream, open_work

ALERT, REFIT, LOOK, CYCLE, WARNING = 1, 2, 4, 8, 16
"""What a step reports, as bits: an alert, a refit to ask for or to swap in, another look at a
change that was held back, work on the cycle, and a warning."""
EVENTS = ALERT | REFIT | LOOK | CYCLE
REPORT_BITS = 5

RANK, SWAP = -1, -2
"""In place of a first row, these ask `advance` for a half of the built-in refit. An entry point of
its own would compile most of the filter a second time."""

TRACE_COLUMNS = 4
"""A trace holds the regime, its probability, the likeliest other and its probability."""

SIGNATURE = int64(
    TABLE, BYTES, BYTES, TABLE, INDICES, MATRIX, VECTOR, VECTOR, MATRIX, MATRIX, int64, int64
)
"""Of `advance`."""


@inner
def _record(stream: Stream, out: Floats) -> None:
    current, rival = stream.slots[stream.stay.current], regimes.rival(stream)
    known = rival >= 0 and stream.slots[rival].id >= 0
    out[0], out[1] = current.id, current.probability
    out[2] = stream.slots[rival].id if known else -1
    out[3] = stream.slots[rival].probability if known else 0.0


@outer
def advance(
    table: Bytes,
    rules: Bytes,
    space: Bytes,
    pool: Bytes,
    streams: Ints,
    values: Floats,
    times: Floats,
    offsets: Floats,
    opinions: Floats,
    trace: Floats,
    start: int,
    end: int,
) -> int:
    """Feed rows from `start` to `end`, until one reports one of the `EVENTS`, or all are done.

    Row t goes to `table[streams[t]]`. Its cycle, which is in `pool`, is taken out of `values` in
    place. `times` (n,), their zones' `offsets` (n,), `opinions` (n, K) and `trace` (n, 4) may be
    empty. Returns the number of the next row, shifted by `REPORT_BITS`, plus the last report.

    `RANK` and `SWAP` are of the table's first stream, and take `trace` for the ranking.
    """
    report, work = 0, open_work(space, rules)
    if start == RANK:
        ranking.rank(open_stream(table[0], rules), trace, work)
        return 0
    if start == SWAP:
        return int(ranking.swap(open_stream(table[0], rules), trace, work))
    for t in range(start, end):
        stream, report = open_stream(table[streams[t]], rules), 0
        opinion = opinions[t] if len(opinions) else values[t]
        time, wanted = times[t] if len(times) else math.nan, False
        if stream.rules.cycles:
            offset = offsets[t] if len(offsets) else stream.search.offset
            wanted = stage.take(stream, pool, rules, values[t], time, offset, work)
        if window.push(stream, values[t], time):
            report = ALERT * int(decision.step(stream, opinion, work))
            if not report and 0 < stream.told.look_at <= stream.window.held:
                sides.report_latest(stream, stream.told.looked_at, work)
                report = LOOK
        elif following.is_following(stream):
            following.follow(stream, opinion)
        report += REFIT * int(stream.window.held >= stream.schedule.next_event)
        report += CYCLE * int(wanted) + WARNING * int(stream.verdict.warning)
        if len(trace):
            _record(stream, trace[t])
        if report & EVENTS:
            return ((t + 1) << REPORT_BITS) + report
    return (end << REPORT_BITS) + report
