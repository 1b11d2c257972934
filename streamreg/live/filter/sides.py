"""The rows on each side of a change, described in `work.sides`."""

from streamreg.live._native import inner, whole
from streamreg.live.filter import regimes, shapes
from streamreg.live.filter.state import AFTER, ANCHOR, BEFORE, SPREAD, STILL, TRENDS, Stream, Work
from streamreg.live.filter.window import gather, oldest, place


@inner
def describe(stream: Stream, side: int, start: int, end: int, work: Work) -> None:
    """Measure a stretch, whose filters have been noted."""
    for column in range(stream.rules.columns):
        shapes.describe(stream, column, start, end, work.sides[side][column], work)
    shapes.correlate(stream, start, end, side, work)


@inner
def _note(stream: Stream, column: int, side: int, lane: int, work: Work) -> None:
    shape = work.sides[side][column]
    shape.model, shape.motion = -1, STILL
    if stream.hypotheses[column].ready:
        shapes.note_filter(stream, column, lane, shape)


@inner
def describe_stay(stream: Stream, start: int, end: int, work: Work) -> None:
    """Make a stretch of the present stay the side after."""
    for column in range(stream.rules.columns):
        _note(stream, column, whole(AFTER), stream.hypotheses[column].best, work)
    describe(stream, whole(AFTER), start, end, work)


@inner
def learn(stream: Stream, work: Work) -> None:
    """Bring the current regime's shape up to date."""
    describe_stay(stream, oldest(stream, stream.stay.start), stream.window.held, work)
    regimes.learn(stream, whole(AFTER), work)


@inner
def describe_change(stream: Stream, start: int, work: Work) -> None:
    """Both sides of a change at `start` that has not been announced yet."""
    for column in range(stream.rules.columns):
        found = stream.hypotheses[column]
        _note(stream, column, whole(BEFORE), whole(ANCHOR), work)
        _note(stream, column, whole(AFTER), found.lead if found.odds > 1.0 else found.best, work)
    describe(stream, whole(BEFORE), min(oldest(stream, stream.stay.start), start), start, work)
    describe(stream, whole(AFTER), start, stream.window.held, work)


@inner
def _has_jumped(stream: Stream, column: int, start: int, work: Work) -> bool:
    """Whether a column takes a step near `start` that is unlike the steps on both sides."""
    before, after = work.sides[BEFORE][column], work.sides[AFTER][column]
    found = stream.hypotheses[column]
    if before.motion == TRENDS and found.odds > 1.0 and found.lead < SPREAD:
        return True
    reach = 3.0 * max(before.roughness, after.roughness * (after.rows > 4))
    for position in range(oldest(stream, start - 2) + 1, min(start + 2, stream.window.held)):
        at = place(stream, position)
        step = stream.values[column, at] - stream.values[column, place(stream, position - 1)]
        step /= 1.0 + stream.gaps[at]
        if min(abs(step - before.slope), abs(step - after.slope)) > reach:
            return True
    return False


@inner
def has_jumped(stream: Stream, start: int, work: Work) -> bool:
    """Whether any column has. Notes in `work.jumps` which."""
    jumped = False
    for column in range(stream.rules.columns):
        work.jumps[column] = own = _has_jumped(stream, column, start, work)
        jumped |= own
    return jumped


@inner
def report(stream: Stream, first: int, start: int, end: int, work: Work) -> None:
    """Turn the sides into what an alert says: a level that moves is taken beside the change."""
    index = stream.window.seen - 1.0
    for position in range(start + 1, stream.window.held):
        index -= 1.0 + stream.gaps[place(stream, position)]
    for column in range(stream.rules.columns):
        before, after = work.sides[BEFORE][column], work.sides[AFTER][column]
        rows = work.reported[column]
        rows.typical, rows.start, rows.end = after.level, start, end
        rows.first = rows.middle = index
        count = gather(stream, column, start, end, work.rows, work.scratch)
        for t in range(count):
            rows.middle += work.scratch[t] / count
        shapes.level_at_edge(stream, column, first, start, True, before, work)
        shapes.level_at_edge(stream, column, start, end, False, after, work)


@inner
def report_latest(stream: Stream, since: int, work: Work) -> None:
    """Report the stay's rows from this position on as the side after, with none before."""
    start, end = oldest(stream, max(since, stream.stay.start)), stream.window.held
    describe_stay(stream, start, end, work)
    report(stream, start, start, end, work)
