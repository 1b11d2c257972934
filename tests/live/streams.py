"""Seeded streams of every kind that the detector takes, and ways to feed them."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from streamreg import Config, Detector


def noisy(levels=(0, 6, 0), stay=300, seed=0):
    """Normal noise around each of `levels` in turn."""
    return np.random.default_rng(seed).normal(np.repeat(levels, stay))


def stepped(levels=(0, 6, 0), stay=300, seed=0, columns=None):
    """The same without runs of bad luck, for tests that are not about false alerts.

    Every twenty rows take one value from each twentieth of the normal distribution.
    """
    generator, means = np.random.default_rng(seed), np.repeat(np.asarray(levels, float), stay)
    shape = (columns or 1, len(means) // 20 + 1, 20)
    strata = generator.permuted(np.broadcast_to(np.arange(20), shape), axis=2)
    noise = ndtri((strata + generator.random(shape)) / 20).reshape(shape[0], -1)
    values = noise[:, : len(means)] + means
    return values[0] if columns is None else values.T.copy()


def alerts_of(values, times=None, **settings):
    with Detector(Config(**settings)) as detector:
        return detector.update_many("key", values, times)


def changes(alerts):
    """What alerts say, without the numbers that have units."""
    return [(a.index, a.change_index, a.previous, a.regime, a.kind) for a in alerts]


def anonymous(alerts):
    return [replace(alert, id="", stream="") for alert in alerts]


def finds(alerts, starts, regimes, within=3):
    """Whether the alerts are exactly the changes at `starts`, into `regimes`."""
    return [alert.regime for alert in alerts] == list(regimes) and all(
        abs(alert.change_index - start) <= within
        for alert, start in zip(alerts, starts, strict=True)
    )


class Stream(NamedTuple):
    settings: dict
    values: np.ndarray
    times: np.ndarray | None = None
    exog: np.ndarray | None = None

    def detector(self, **settings):
        return Detector(Config(**self.settings, **settings))

    def rows(self, rows=slice(None)):
        """Arguments for `update_many`, after the keys."""
        parts = {"values": self.values, "times": self.times, "exog": self.exog}
        return {name: part[rows] for name, part in parts.items() if part is not None}

    def pieces(self, cuts):
        bounds = [0, *sorted(cuts), len(self.values)]
        return [self.rows(slice(low, high)) for low, high in pairwise(bounds)]


KINDS = ("plain", "vector", "transformed", "seasonal", "timed", "missing", "exog", "vi")


def stream(kind, seed=0):
    """1,500 rows with four changes, which take the stream through refits and swaps."""
    generator = np.random.default_rng([seed, 1])
    values = stepped((0, 5, 0, -4, 5), seed=seed, columns=3 if kind == "vector" else None)
    steps = np.arange(len(values))
    times = 1.7e9 + 3600.0 * (steps + generator.uniform(-0.1, 0.1, len(steps)))
    cycle = 10 * np.sin(2 * np.pi * steps / 24)
    if kind == "transformed":
        return Stream({"transform": "rate"}, np.cumsum(values + 20), steps * 15.0)
    if kind == "seasonal":
        return Stream({"season": 24}, values + cycle)
    if kind == "timed":
        return Stream({"season": "1d"}, values + cycle, times)
    if kind in ("missing", "vector", "exog"):
        holes = generator.random(values.shape) < 0.05
        values[holes] = generator.choice([np.nan, np.inf, -np.inf], holes.sum())
    if kind == "exog":
        exog = generator.normal(size=len(steps))
        settings = {"model": {"family": "normal", "ar": 1}}
        return Stream(settings, values + 0.5 * exog, times, exog)
    if kind == "missing":
        times[::7] = np.nan
        return Stream({}, values, times)
    return Stream({"method": "vi"} if kind == "vi" else {}, values)


def on_most_seeds(case):
    """Make a test of a function from a generator to a verdict: it must hold on 8 seeds of 10."""

    def test():
        wrong = [seed for seed in range(10) if not case(np.random.default_rng([seed, 8]))]
        assert len(wrong) <= 2, f"wrong on the seeds {wrong}"

    return test


def announces(alerts, *starts, delay=30, off=5):
    """Whether there is one timely, well dated alert for each start, and no other."""
    if len(alerts) != len(starts):
        return False
    late = np.array([alert.index for alert in alerts]) - starts
    misdated = np.array([alert.change_index for alert in alerts]) - starts
    return bool(np.all((late >= 0) & (late <= delay) & (abs(misdated) <= off)))


def since(row, alerts):
    return [alert for alert in alerts if alert.index >= row]
