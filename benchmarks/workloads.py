"""The streams that the detector's speed benchmarks feed it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from benchmarks.noises import correlated
from streamreg import Detector

BATCH = 10_000
SHIFT, SHORTEST_STAY, LONGEST_STAY = 3.0, 500, 1500
"""A switching stream moves between two levels this many deviations apart, after such stays."""
ROWS_A_DAY, AMPLITUDE = 288, 10.0
"""A stream with a daily cycle has so many rows in it, and swings by so many deviations."""
CORRELATION = 0.5
"""Between any two columns of a vector."""


def switching(generator: np.random.Generator, points: int) -> np.ndarray:
    stays = generator.integers(SHORTEST_STAY, LONGEST_STAY, points // SHORTEST_STAY + 1)
    return SHIFT * (np.repeat(np.arange(len(stays)), stays)[:points] % 2)


def host_keys(streams: int) -> list[str]:
    return [f"host-{number}/cpu" for number in range(streams)]


def warm_up() -> None:
    """Compile, or load, the kernels of a scalar stream."""
    generator = np.random.default_rng(0)
    with Detector() as detector:
        detector.update_many("warm", generator.normal(size=5000) + switching(generator, 5000))


class Batch(NamedTuple):
    keys: list[str]
    values: np.ndarray
    times: np.ndarray


@dataclass(frozen=True)
class Crowd:
    """Steady streams with times that report in turn, `together` rows of each at once.

    Rows are a minute apart, unless `daily` gives each stream a cycle, at a phase of its own.
    """

    streams: int
    rows: int
    columns: int = 1
    daily: bool = False
    together: int = 1

    def batches(self) -> Iterator[Batch]:
        """Drawn as they are needed, so that they add next to nothing to the process."""
        generator, names = np.random.default_rng(2), host_keys(self.streams)
        phases, step = generator.random(self.streams), 86_400 / ROWS_A_DAY if self.daily else 60.0
        for first in range(0, self.rows, self.together):
            ticks = np.arange(first, min(first + self.together, self.rows))
            keys, times = names * len(ticks), np.repeat(step * ticks, self.streams)
            values = correlated(self.columns, CORRELATION)(generator, len(keys))
            if self.daily:
                turns = ticks[:, None] / ROWS_A_DAY + phases
                values += AMPLITUDE * np.sin(2 * np.pi * turns).reshape(-1, 1)
            if self.columns == 1:
                values = values[:, 0]
            for low in range(0, len(keys), BATCH):
                part = slice(low, low + BATCH)
                yield Batch(keys[part], values[part], times[part])

    def check(self, detector: Detector) -> None:
        """That `detector` took every row, and found a daily cycle in each stream that has one."""
        assert detector.stats().observations == self.streams * self.rows, "rows were lost"
        if self.daily:
            keys = host_keys(self.streams)
            missed = sum(str(detector.state(key).cycle) != "daily" for key in keys)
            assert not missed, f"{missed} of {self.streams} daily cycles were not found"
