"""The whole default detector: against river's, and as its streams grow in number and in age."""

import gc
import os
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from river import drift

from benchmarks.harness import Limit, Row, race
from streamreg import Detector
from streamreg.river import RegimeDetector

BATCH = 10_000
SHIFT, SHORTEST_STAY, LONGEST_STAY = 3.0, 500, 1500
"""A switching stream moves between two levels this many deviations apart, after such stays."""


def _switching(generator: np.random.Generator, points: int) -> np.ndarray:
    stays = generator.integers(SHORTEST_STAY, LONGEST_STAY, points // SHORTEST_STAY + 1)
    return SHIFT * (np.repeat(np.arange(len(stays)), stays)[:points] % 2)


def _keys(streams: int) -> list[str]:
    return [f"host-{number}/cpu" for number in range(streams)]


def _warm_up() -> None:
    """Compile, or load, every kernel that the timed runs use."""
    generator = np.random.default_rng(0)
    with Detector() as detector:
        detector.update_many("warm", generator.normal(size=5000) + _switching(generator, 5000))


def _against_adwin(streams: int, points: int, repeats: int) -> Iterator[Row]:
    """Each side gets its batches in the form that it takes fastest: an array, or a list."""
    generator, names = np.random.default_rng(0), _keys(streams)
    table = generator.normal(size=(points, streams))
    for stream in range(0, streams, 10):
        table[:, stream] += _switching(generator, points)
    keys, batches = names * (BATCH // streams), table.reshape(-1, BATCH)
    lists = batches.tolist()

    def ours() -> set[str]:
        with Detector() as detector:
            return {
                alert.stream for batch in batches for alert in detector.update_many(keys, batch)
            }

    def theirs() -> set[str]:
        detectors, changed = {name: drift.ADWIN() for name in names}, set()
        for batch in lists:
            for key, value in zip(keys, batch, strict=True):
                detector = detectors[key]
                detector.update(value)
                if detector.drift_detected:
                    changed.add(key)
        return changed

    assert ours() & theirs() >= set(names[::10])
    seconds = np.array(race(ours, theirs, repeats=repeats, clock=time.process_time)) / table.size
    work = f"The whole default Detector, {streams:,} keys of {points:,} points, CPU time a point"
    yield Row(work, "a dict of ADWINs", *seconds, 1)


def _against_page_hinkley(points: int, repeats: int) -> Iterator[Row]:
    generator = np.random.default_rng(1)
    noise = generator.normal(size=points)
    for kind, series in (("steady", noise), ("switching", noise + _switching(generator, points))):
        values = series.tolist()

        def feed(detector: drift.PageHinkley | RegimeDetector, values: list = values) -> None:
            for value in values:
                detector.update(value)

        checked, alerts = RegimeDetector(), []
        for value in values:
            checked.update(value)
            alerts += [checked.alert] if checked.drift_detected else []
        with Detector() as detector:
            assert alerts == detector.update_many("river", series)
        seconds = race(
            lambda: feed(RegimeDetector()), lambda: feed(drift.PageHinkley()), repeats=repeats
        )
        work = f"RegimeDetector.update, refits included, a {kind} stream of {points:,}, a point"
        yield Row(work, "PageHinkley", *np.array(seconds) / points, 0.5)


def _resident_bytes() -> int:
    gc.collect()
    try:
        with open("/proc/self/statm") as file:
            return int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    except FileNotFoundError:
        return 1024 * int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(os.getpid())]))


def _crowd(streams: int, points: int, timed: bool) -> tuple[float, float]:
    """Bytes a stream, and CPU seconds an observation, of steady streams that report in turn.

    The bytes are the process's growth at its highest, so they include keys and waiting refits.
    """
    _warm_up()
    generator, start, most, seconds = np.random.default_rng(2), _resident_bytes(), 0, 0.0
    keys = _keys(streams)
    with Detector() as detector:
        for tick in range(points):
            values, times = generator.normal(size=streams), np.full(streams, 60.0 * tick)
            started = time.process_time()
            for low in range(0, streams, BATCH):
                part = slice(low, low + BATCH)
                detector.update_many(keys[part], values[part], times[part] if timed else None)
            seconds += time.process_time() - started
            if tick % 25 == 0 or tick == points - 1:
                most = max(most, _resident_bytes())
        assert detector.stats().observations == streams * points
    return (most - start) / streams, seconds / (streams * points)


def _crowds(few: int, many: int, points: int) -> Iterator[Limit]:
    def measure(streams: int, timed: bool) -> tuple[float, float]:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            return fresh.submit(_crowd, streams, points, timed).result()

    (size, seconds), (timed_size, _) = measure(few, False), measure(few, True)
    yield Limit(f"Memory a scalar stream, {few:,} streams, no times", size / 1e3, "KB", 16)
    yield Limit(f"Memory a scalar stream, {few:,} streams, with times", timed_size / 1e3, "KB", 16)
    later_size, later_seconds = measure(many, False)
    yield Limit(f"Memory a scalar stream, {many:,} streams, no times", later_size / 1e3, "KB", 16)
    for streams, each in ((few, seconds), (many, later_seconds)):
        work = f"CPU time an observation, the first {points} of each of {streams:,} streams"
        yield Limit(work, 1e9 * each, "ns")
    growth = f"from {few:,} to {many:,} streams"
    yield Limit(f"Growth of memory a stream, {growth}", later_size / size, "times")
    yield Limit(f"Growth of time an observation, {growth}", later_seconds / seconds, "times", 2)


def _ageing(points: int) -> Iterator[Limit]:
    generator = np.random.default_rng(3)
    values, seconds = generator.normal(size=points) + _switching(generator, points), []
    with Detector() as detector:
        for tenth in values.reshape(10, -1, BATCH):
            started = time.process_time()
            for batch in tenth:
                detector.update_many("old", batch)
            seconds.append((time.process_time() - started) / tenth.size)
    for which, each in (("first", seconds[0]), ("last", seconds[-1])):
        work = f"CPU time a point, the {which} tenth of one switching stream of {points:,}"
        yield Limit(work, 1e9 * each, "ns")


def rows(quick: bool = False) -> Iterator[Row | Limit]:
    _warm_up()
    yield from _against_adwin(*((100, 3000, 1) if quick else (1000, 10_000, 3)))
    yield from _against_page_hinkley(*((20_000, 2) if quick else (500_000, 5)))
    # 400 points take every stream through its first refit and swap.
    yield from _crowds(*((500, 2000) if quick else (10_000, 100_000)), points=400)
    yield from _ageing(100_000 if quick else 10_000_000)
