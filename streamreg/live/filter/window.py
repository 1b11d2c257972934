"""The ring of a stream's latest rows, and order statistics of its stretches."""

import math

from streamreg._types import Floats
from streamreg.live._native import inline, inner
from streamreg.live._order import select
from streamreg.live.filter import priors
from streamreg.live.filter.state import REPLAY, Stream

_LONGEST_GAP = 2**16 - 1


@inline
def push(stream: Stream, row: Floats, time: float) -> bool:
    """Count a row, and keep it if it has a value. Returns whether it had."""
    window, present = stream.window, False
    window.seen += 1
    for value in row:
        present |= math.isfinite(value)
    if not present:
        window.skipped += 1
        return False
    at = window.cursor
    for j in range(len(row)):
        bounded = max(min(row[j], priors.LARGEST_VALUE), -priors.LARGEST_VALUE)
        bounded *= abs(bounded) > priors.SMALLEST_VALUE
        stream.values[j, at] = window.value = bounded if math.isfinite(row[j]) else math.nan
    stream.gaps[at] = window.gap = min(window.skipped, _LONGEST_GAP)
    stream.recent[window.held % REPLAY] = time
    if stream.rules.dated:
        stream.indices[at], stream.times[at] = window.seen - 1, time
    window.cursor = at + 1 if at + 1 < stream.rules.window else 0
    window.held += 1
    window.skipped, window.time = 0, time
    return True


@inner
def seek(stream: Stream, held: int) -> None:
    """Move the window's end back over some of the `REPLAY` latest rows, or forward again."""
    window = stream.window
    while window.held > held:
        window.cursor = place(stream, window.held - 1)
        window.held, window.seen = window.held - 1, window.seen - 1 - stream.gaps[window.cursor]
    while window.held < held:
        window.held, window.seen = window.held + 1, window.seen + 1 + stream.gaps[window.cursor]
        window.cursor = (window.cursor + 1) % stream.rules.window
    window.time = stream.recent[(held - 1) % REPLAY]


@inline
def place(stream: Stream, position: int) -> int:
    """Where a position is in the ring."""
    at = stream.window.cursor - (stream.window.held - position)
    return at if at >= 0 else at + stream.rules.window


@inline
def oldest(stream: Stream, position: int) -> int:
    """The first position from this one on that is still in the ring."""
    return max(position, stream.window.held - stream.rules.window, 0)


@inner
def gather(
    stream: Stream, channel: int, start: int, end: int, values: Floats, steps: Floats
) -> int:
    """Copy a stretch's values, and how many rows after its start each came. Returns the count."""
    count, step, at = 0, -1.0, place(stream, start)
    ring, gaps = stream.values[channel], stream.gaps
    for position in range(start, end):
        step += 1.0 + (gaps[at] if position > start else 0)
        values[count], steps[count] = ring[at], step
        count += not math.isnan(ring[at])
        at = at + 1 if at + 1 < len(ring) else 0
    return count


@inline
def median(values: Floats, count: int) -> float:
    """The lower median of the first `count`, which are reordered."""
    return select(values, count, (count - 1) // 2) if count > 0 else 0.0


@inner
def typical_size(values: Floats, count: int, centre: float, noise: float) -> float:
    """A robust deviation about `centre`, from the distances above `noise`. Overwrites `values`."""
    kept = 0
    for t in range(count):
        distance = abs(values[t] - centre)
        if distance > noise:
            values[kept] = distance
            kept += 1
    return 1.4826 * median(values, kept)
