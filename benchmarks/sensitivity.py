"""What halving or doubling each of the filter's priors does, with all others left alone.

python -m benchmarks.sensitivity [SEED]

Every setting meets the same streams. The samples are small, so only large differences count.
"""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import cache, partial
from statistics import fmean, geometric_mean

import numpy as np

from benchmarks.noises import (
    RESTLESS,
    STEADY,
    VOLATILE,
    Draw,
    added,
    gaussian,
    heavy,
    moved,
    persistent,
)
from benchmarks.quality import CHANGES, RECURRING, delay, false_alerts, share_named
from benchmarks.tables import print_table
from streamreg import Config, Detector, Model, fit
from streamreg.live.filter import priors

_SCALAR = [draw for name, draw in STEADY.items() if "columns" not in name]
_WANDER = added(moved(persistent(0.99), times=0.15), gaussian)


def _after_a_large_step(draw: Draw, step: float) -> Draw:
    return added(draw, lambda _, rows: step * (np.arange(rows) < rows // 2))


def mean_false_alerts(draws: Iterable[Draw], seed: int) -> float:
    return fmean(false_alerts(draw, 7, 5000, seed + k) for k, draw in enumerate(draws))


def mean_delay(seed: int) -> float:
    """The geometric mean over every change, and a small one after a step of 7 or 14 deviations."""
    late = [(_after_a_large_step(gaussian, step), moved(gaussian, 1)) for step in (7, 14)]
    pairs = [*CHANGES.values(), *late]
    return geometric_mean(delay(*pair, 15, seed + k) for k, pair in enumerate(pairs))


def named(seed: int) -> float:
    """In percent, over every set of recurring regimes, and three levels of two drifting noises."""
    loose = [[moved(draw, level) for level in (0, 6, 12)] for draw in (_WANDER, STEADY["Cauchy"])]
    sets = [*RECURRING.values(), *loose]
    return 100 * fmean(share_named(regimes, 2, seed + k) for k, regimes in enumerate(sets))


@cache
def _two_normal_levels() -> Model:
    values = gaussian(np.random.default_rng(0), 3000) + np.tile(np.repeat([0, 4], 300), 5)
    return fit(values, regimes=2, family="normal").model


def pinned(seed: int) -> float:
    """False alerts of a pinned normal model on heavy-tailed noise, in 100,000 rows."""
    detector = Detector(Config(threads=0))
    detector.add_stream("stream", _two_normal_levels(), pinned=True)
    return len(detector.update_many("stream", heavy(np.random.default_rng(seed), 100_000)))


MEASURES: dict[str, tuple[Callable[[int], float], str]] = {
    "steady": (partial(mean_false_alerts, _SCALAR), ".1f"),
    "restless": (partial(mean_false_alerts, RESTLESS.values()), ".0f"),
    "swinging": (partial(mean_false_alerts, VOLATILE.values()), ".0f"),
    "delay": (mean_delay, ".1f"),
    "named, %": (named, ".1f"),
    "pinned": (pinned, ".0f"),
}


@contextmanager
def _scaled(name: str, factor: float) -> Iterator[None]:
    """Detectors built inside have one prior multiplied; for `sure`, its distance from 1."""
    default = priors.PRIORS
    value = getattr(default, name)
    value = 1 - factor * (1 - value) if name == "sure" else factor * value
    priors.PRIORS = replace(default, **{name: value})
    try:
        yield
    finally:
        priors.PRIORS = default


def _measure(seed: int) -> list[str]:
    return [format(measure(seed), style) for measure, style in MEASURES.values()]


def _rows(seed: int) -> Iterator[list[str]]:
    usual = _measure(seed)
    yield ["all at their defaults", "", *usual]
    for name in (each.name for each in fields(priors.Priors)):
        sides = []
        for factor in (0.5, 2.0):
            with _scaled(name, factor):
                figures = zip(_measure(seed), usual, strict=True)
                sides.append(["·" if new == old else new for new, old in figures])
        cells = map(" / ".join, zip(*sides, strict=True))
        yield [f"`{name}`", f"{getattr(priors.PRIORS, name):g}", *cells]


def main(seed: int = 0) -> None:
    print("Each cell is: halved / doubled. A dot is the default's figure.\n")
    print_table(("constant", "default", *MEASURES), _rows(seed))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
