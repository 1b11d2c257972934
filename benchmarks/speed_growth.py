"""How the default detector's time and memory grow with its streams, their rows and their columns.

Streams are independent and keep a bounded window, so the job needs the same time a row and the
same memory a stream however many and however old they are. A covariance needs the square of the
columns, in both.
"""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.footprint import Cost, cost, rehearse, resident_bytes
from benchmarks.harness import Limit
from benchmarks.workloads import BATCH, LONGEST_STAY, ROWS_A_DAY, Crowd, switching, warm_up
from streamreg import Config, Detector

FLAT = 1.3
"""The bar for a growth that should be 1. It leaves room for the processor's caches."""
SCALAR_KB, CYCLE_KB = 12, 32
LEAK = 2
"""Bytes a row that a process may grow by. Its allocator takes under 1, and a kept number 8."""


def _figures(what: str, measured: Cost, kilobytes: float | None = None) -> Iterator[Limit]:
    yield Limit(f"Memory a stream, {what}", measured.bytes_a_stream / 1e3, "KB", kilobytes)
    yield Limit(f"CPU time a row, {what}", 1e6 * measured.seconds_a_row, "µs")


def _growth(span: str, small: Cost, large: Cost, bar: float) -> Iterator[Limit]:
    memory, seconds = np.divide(large, small)
    yield Limit(f"Growth of memory a stream, {span}", memory, "times", bar)
    yield Limit(f"Growth of time a row, {span}", seconds, "times", bar)


def _more_streams(kind: str, few: Crowd, bars: tuple[float | None, ...]) -> Iterator[Limit]:
    """`bars` are for the memory a stream among the few, and among ten times as many."""
    many, costs = replace(few, streams=10 * few.streams), []
    for crowd, bar in zip((few, many), bars, strict=True):
        costs.append(cost(crowd))
        yield from _figures(f"{crowd.streams:,} {kind}, {crowd.rows:,} rows each", costs[-1], bar)
    yield from _growth(f"from {few.streams:,} to {many.streams:,} {kind}", *costs, FLAT)


def _more_columns(widths: list[int], spans: list[tuple[int, int]], rows: int) -> Iterator[Limit]:
    """A narrow stream is too small to see in a process, so several share the widest's columns."""
    costs = {}
    for columns in widths:
        crowd = Crowd(max(widths) // columns, rows, columns, together=100)
        costs[columns] = cost(crowd)
        yield from _figures(f"vectors of {columns} columns, {rows:,} rows", costs[columns])
    for narrow, wide in spans:
        span, square = f"from {narrow} to {wide} columns", round((wide / narrow) ** 2, 1)
        yield from _growth(span, costs[narrow], costs[wide], square)


def _more_rows(kind: str, detector: Detector, batches: list[tuple]) -> Iterator[Limit]:
    """The first tenth of one stream's batches against the last."""
    tenth, seconds, sizes = len(batches) // 10, [], []
    for first in range(0, len(batches), tenth):
        started = time.process_time()
        for batch in batches[first : first + tenth]:
            detector.update_many(*batch)
        seconds.append(time.process_time() - started)
        sizes.append(resident_bytes())
    rows = detector.stats().observations
    what = f"one {kind}, {rows:,} rows"
    for which, each in (("first", seconds[0]), ("last", seconds[-1])):
        yield Limit(f"CPU time a row, the {which} tenth of {what}", 1e6 * each / (rows / 10), "µs")
    span = f"from the first tenth to the last of {what}"
    yield Limit(f"Growth of time a row, {span}", seconds[-1] / seconds[0], "times", FLAT)
    kept = (sizes[-1] - sizes[0]) / (0.9 * rows)
    yield Limit(f"Growth of the process, {span}", kept, "bytes a row", LEAK)


def _old_switching(rows: int) -> Iterator[Limit]:
    generator = np.random.default_rng(3)
    values = generator.normal(size=rows) + switching(generator, rows)
    warm_up()
    with Detector() as detector:
        batches = [("old", batch) for batch in values.reshape(-1, BATCH)]
        yield from _more_rows("switching stream", detector, batches)
        assert detector.stats().alerts >= rows // LONGEST_STAY


def _old_steady(kind: str, crowd: Crowd) -> Iterator[Limit]:
    rehearse(crowd)
    with Detector() as detector:
        yield from _more_rows(kind, detector, list(crowd.batches()))
        crowd.check(detector)


def rows(quick: bool = False) -> Iterator[Limit]:
    # 400 rows take every stream through its first refit and swap.
    scalars = Crowd(100 if quick else 10_000, 400)
    yield from _more_streams("scalar streams with times", scalars, (SCALAR_KB, SCALAR_KB))
    # A cycle is found on the third day. Among the few, fixed costs would count against the bar.
    cycles = Crowd(5 if quick else 100, 4 * ROWS_A_DAY, daily=True, together=12)
    yield from _more_streams("streams with a daily cycle", cycles, (None, CYCLE_KB))
    vectors = Crowd(5 if quick else 50, 400, columns=8, together=10)
    yield from _more_streams("vectors of 8 columns", vectors, (None, None))

    if quick:
        yield from _more_columns([8, 80], [(8, 80)], 800)
    else:
        # The covariance is in use after 8 rows a column, so the widest has it half of the time.
        widest = Config().max_columns
        yield from _more_columns([8, 64, 80, widest], [(8, 80), (80, widest)], 16 * widest)

    yield from _old_switching(100_000 if quick else 10_000_000)
    # The allocator takes about a megabyte in all, which in fewer rows would pass for a leak.
    old = Crowd(1, 10_000 if quick else 1_000_000, together=1000)
    yield from _old_steady("stream with a daily cycle", replace(old, daily=True))
    yield from _old_steady("vector of 8 columns", replace(old, columns=8))
