"""The whole default detector: against river's, and on two threads against one."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from numba import njit
from river import drift

from benchmarks.harness import Row, race
from benchmarks.noises import STEADY
from benchmarks.workloads import BATCH, host_keys, switching, warm_up
from streamreg import Alert, Config, Detector
from streamreg.river import RegimeDetector

MIXED = (
    "AR(1) 0.8",
    "AR(1) 0.95",
    "Student t(3)",
    "lognormal",
    "Poisson counts",
    "0/1 errors",
    "random walk",
    "random walk, t(3) steps",
    "counter",
)
"""The noises of the realistic fleet. Nine, so that the streams that switch are of every kind."""


class Fleet(NamedTuple):
    """Streams that report in turn, one in each column of `table`. Every tenth switches."""

    table: np.ndarray
    least_found: float
    """The share of the switching streams on which a contender must alert."""

    def __str__(self) -> str:
        points, streams = self.table.shape
        return f"{streams:,} keys of {points:,} points"

    @property
    def names(self) -> list[str]:
        return host_keys(self.table.shape[1])

    def batches(self) -> tuple[list[str], np.ndarray]:
        """The keys of any batch, and the values of each."""
        return self.names * (BATCH // self.table.shape[1]), self.table.reshape(-1, BATCH)

    def alerts(self, config: Config | None = None) -> list[Alert]:
        keys, batches = self.batches()
        with Detector(config) as detector:
            return [alert for batch in batches for alert in detector.update_many(keys, batch)]

    def check(self, changed: set[str]) -> None:
        found = np.mean([name in changed for name in self.names[::10]])
        assert found >= self.least_found, f"only {found:.0%} of the switching streams were found"


def _normal_fleet(streams: int, points: int) -> Fleet:
    generator = np.random.default_rng(0)
    table = generator.normal(size=(points, streams))
    for stream in table.T[::10]:
        stream += switching(generator, points)
    return Fleet(table, least_found=1.0)


def _mixed_fleet(streams: int, points: int) -> Fleet:
    """Each switch is in its stream's own deviations. In a walk it can pass for a heavy step."""
    generator = np.random.default_rng(4)
    draws = (STEADY[name] for name in islice(cycle(MIXED), streams))
    table = np.column_stack([draw(generator, points) for draw in draws])
    for stream in table.T[::10]:
        stream += stream.std() * switching(generator, points)
    return Fleet(table, least_found=0.9)


def _against_adwin(what: str, fleet: Fleet, repeats: int, bar: float | None) -> Row:
    """Each side gets its batches in the form that it takes fastest: an array, or a list."""
    keys, batches = fleet.batches()
    lists = batches.tolist()

    def ours() -> None:
        fleet.check({alert.stream for alert in fleet.alerts()})

    def theirs() -> None:
        detectors, changed = {name: drift.ADWIN() for name in fleet.names}, set()
        for batch in lists:
            for key, value in zip(keys, batch, strict=True):
                detector = detectors[key]
                detector.update(value)
                if detector.drift_detected:
                    changed.add(key)
        fleet.check(changed)

    seconds = np.array(race(ours, theirs, repeats=repeats, clock=time.process_time))
    work = f"The whole default Detector, {fleet}, {what}, CPU time a point"
    return Row(work, "a dict of ADWINs", *seconds / fleet.table.size, bar)


def _on_two_threads(fleet: Fleet) -> Iterator[Row]:
    """With `threads=1` the refits still have a thread beside the caller's. With 0 they do not."""
    alerts = {}

    def feed(threads: int) -> None:
        alerts[threads] = fleet.alerts(Config(threads=threads))

    seconds = race(*(partial(feed, threads) for threads in (2, 1, 0)), repeats=3)
    two, one, none = np.array(seconds) / fleet.table.size
    assert alerts[2] == alerts[1] == alerts[0]
    work = f"The Detector with threads=2, {fleet}, wall time a point"
    yield Row(work, "threads=1", two, one, 1.7)
    yield Row(work, "threads=0", two, none, None)


@njit(nogil=True)
def _logistic_maps(steps: int) -> float:
    """Arithmetic that fills a core's vector units, as the filters do, and stays in its cache."""
    values = np.linspace(0.1, 0.9, 512)
    for _ in range(steps):
        for position in range(len(values)):
            values[position] *= 3.9 * (1.0 - values[position])
    return values.sum()


def _what_two_threads_can_gain(steps: int) -> Row:
    def run(threads: int) -> None:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(_logistic_maps, [steps, steps]))

    _logistic_maps(1)
    seconds = race(partial(run, 2), partial(run, 1), repeats=3)
    work = "Control: a numeric loop without the GIL on two threads, wall time"
    return Row(work, "one thread", *seconds, None)


def _against_page_hinkley(points: int, repeats: int) -> Iterator[Row]:
    generator = np.random.default_rng(1)
    noise = generator.normal(size=points)
    moving = noise + switching(generator, points)
    for kind, series, bar in (("steady", noise, 1), ("switching", moving, 0.8)):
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
        yield Row(work, "PageHinkley", *np.array(seconds) / points, bar)


def rows(quick: bool = False) -> Iterator[Row]:
    warm_up()
    streams, points, repeats = (100, 3000, 1) if quick else (1000, 10_000, 2)
    fleet = _normal_fleet(streams, points)
    yield _against_adwin("normal noise", fleet, repeats, bar=2)
    yield from _on_two_threads(fleet)
    yield _what_two_threads_can_gain(50_000 if quick else 5_000_000)
    yield _against_adwin("mixed noises", _mixed_fleet(streams, 3000), 1, bar=None)
    yield from _against_page_hinkley(*((20_000, 2) if quick else (500_000, 3)))
