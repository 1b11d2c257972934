"""Cycles of many kinds. `python -m tests.live.cycles` prints how the detector does on each."""

import sys
from typing import NamedTuple

import numpy as np

from streamreg import Config, Detector

DAY = 86_400.0
SETTLING_TURNS = 4


def sine(share):
    return 10 * np.sin(2 * np.pi * share)


def office(share):
    return 20.0 * ((share % 1 > 0.35) & (share % 1 < 0.75)) + 40.0 * (abs(share % 1 - 0.1) < 0.006)


def normal(generator, mean):
    return mean + generator.normal(size=len(mean)), 1.0


def heavy(generator, mean):
    return mean + generator.standard_t(3, len(mean)), 3**0.5


def skewed(generator, mean):
    return mean + generator.exponential(size=len(mean)), 1.0


def persistent(generator, mean):
    shocks = generator.normal(0, 0.6, len(mean) + 99)
    return mean + np.convolve(shocks, 0.8 ** np.arange(100), "valid"), 1.0


def requests(generator, mean):
    rate = 20 + 25 * (mean - mean.min())
    return generator.poisson(rate).astype(float), rate.mean() ** 0.5


def closed_at_night(generator, mean):
    return generator.poisson(10 * mean).astype(float), 200**0.5


def restless(generator, mean):
    spread = np.exp(mean / 15)
    return spread * generator.normal(size=len(mean)), spread.std() + spread.mean()


def growing(generator, mean):
    return mean + generator.normal(size=len(mean)) + 0.01 * np.arange(len(mean)), 1.0


def noiseless(generator, mean):
    return mean + 100 * generator.random(), 1.0


class Cycle(NamedTuple):
    rows: int
    shape: object = sine
    noise: object = normal
    timed: bool = False
    jitter: float = 0.0
    dropped: float = 0.0
    trouble: str = ""
    known: bool = False
    """For comparison: the true cycle is subtracted, and `season` is not set."""

    def run(self, seed, turns, shift=0.0):
        """The alerts after the first turns, how many rows those are of, and where the shift is."""
        generator = np.random.default_rng([seed, self.rows])
        steps = np.arange(turns * self.rows) + generator.integers(self.rows)
        steps = steps + generator.uniform(-self.jitter, self.jitter, len(steps))
        steps = steps[generator.random(len(steps)) >= self.dropped]
        mean = self.shape(steps % self.rows / self.rows)
        values, spread = self.noise(generator, 0 * mean if self.known else mean)
        turn = len(values) // turns
        at = generator.integers(2 * turn - turn // 8)
        if self.trouble == "outliers":
            values[generator.integers(3 * turn, size=6)] += [1e6, -50, 30, 12, -8, 1e3]
        elif self.trouble == "incident":
            values[at : at + turn // 8] += 10
        elif self.trouble == "step":
            values[at:] += 5
        change = int(len(values) * 0.6) + generator.integers(turn)
        values[change:] += shift * spread
        times = 1.7e9 + steps * DAY / self.rows if self.timed else None
        season = None if self.known else "1d" if self.timed else self.rows
        with Detector(Config(season=season, threads=0)) as detector:
            alerts = detector.update_many("key", values, times)
        settled = SETTLING_TURNS * turn
        return [each for each in alerts if each.index >= settled], len(values) - settled, change

    def false_alerts(self, rows):
        """Per 100,000, over about so many rows."""
        turns = max(12, 4000 // self.rows)
        runs = [self.run(seed, turns) for seed in range(-(-rows // (turns * self.rows)))]
        return 1e5 * sum(len(run[0]) for run in runs) / sum(run[1] for run in runs)

    def shifts(self, runs, within=100):
        """Of 2 sd shifts: how many are found in time, how many just once, and the delays."""
        once, delays = 0, []
        for seed in range(runs):
            alerts, _, change = self.run(1000 + seed, max(12, 1500 // self.rows), 2.0)
            late = [alert.index - change for alert in alerts if alert.index >= change]
            if late and late[0] < within:
                once += len(late) == 1
                delays.append(late[0])
        return len(delays), once, delays


CYCLES = {
    "no cycle, for comparison": Cycle(288, known=True),
    "no cycle, AR(1) 0.8": Cycle(288, noise=persistent, known=True),
    "no cycle, growing": Cycle(288, noise=growing, known=True),
    "7 rows": Cycle(7),
    "24 rows": Cycle(24),
    "288 rows": Cycle(288),
    "2,016 rows": Cycle(2016),
    "sharp": Cycle(288, office),
    "heavy tails": Cycle(288, noise=heavy),
    "skewed": Cycle(288, noise=skewed),
    "AR(1) 0.8": Cycle(288, noise=persistent),
    "AR(1) 0.8, 24 rows": Cycle(24, noise=persistent),
    "counts": Cycle(288, noise=requests),
    "counts, 7 rows": Cycle(7, noise=requests),
    "counts, 24 rows": Cycle(24, noise=requests),
    "counts, 1,440 rows": Cycle(1440, noise=requests),
    "counts, sharp": Cycle(288, office, requests),
    "counts, none at night": Cycle(288, office, closed_at_night),
    "only the spread cycles": Cycle(288, noise=restless),
    "growing": Cycle(288, noise=growing),
    "no noise": Cycle(288, noise=noiseless),
    "early outliers": Cycle(288, trouble="outliers"),
    "early outliers, 24 rows": Cycle(24, trouble="outliers"),
    "early incident": Cycle(288, trouble="incident"),
    "early step": Cycle(288, trouble="step"),
    "times": Cycle(288, office, timed=True),
    "times, jittered": Cycle(288, timed=True, jitter=0.3),
    "times, jittered, 24 rows": Cycle(24, timed=True, jitter=0.2),
    "times, jittered, sharp": Cycle(288, office, timed=True, jitter=0.1),
    "times, a fifth dropped": Cycle(288, office, timed=True, dropped=0.2),
    "times, 8,640 rows": Cycle(8640, timed=True),
    "times, 8,640 rows, sharp": Cycle(8640, office, timed=True),
}

if __name__ == "__main__":
    print("| cycle | false alerts per 100,000 | 2 sd shifts found, of 20 | once | median delay |")
    print("|---|---|---|---|---|")
    for name, cycle in CYCLES.items():
        if all(word in name for word in sys.argv[1:]):
            found, once, delays = cycle.shifts(20)
            figures = f"{cycle.false_alerts(400_000):.1f} | {found} | {once}"
            print(f"| {name} | {figures} | {np.median(delays or [np.nan]):.0f} |", flush=True)
