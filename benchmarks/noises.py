"""Streams that never change, of the kinds that production metrics come in.

Each function draws so many rows from a numpy generator.
"""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

Draw = Callable[[np.random.Generator, int], np.ndarray]
_BURN_IN = 300


def gaussian(generator: np.random.Generator, rows: int) -> np.ndarray:
    return generator.standard_normal(rows)


def heavy(generator: np.random.Generator, rows: int) -> np.ndarray:
    return generator.standard_t(3, rows)


def moved(draw: Draw, by: float = 0.0, times: float = 1.0) -> Draw:
    return lambda generator, rows: by + times * draw(generator, rows)


def through(function: Callable[[np.ndarray], np.ndarray], draw: Draw) -> Draw:
    return lambda generator, rows: function(draw(generator, rows))


def persistent(persistence: float, shocks: Draw = gaussian) -> Draw:
    def draw(generator: np.random.Generator, rows: int) -> np.ndarray:
        return lfilter([1.0], [1.0, -persistence], shocks(generator, rows + _BURN_IN))[_BURN_IN:]

    return draw


def added(*draws: Draw) -> Draw:
    return lambda generator, rows: sum(draw(generator, rows) for draw in draws)


def coin(chance: float) -> Draw:
    return lambda generator, rows: 1.0 * generator.binomial(1, chance, rows)


def counts(mean: float) -> Draw:
    return lambda generator, rows: 1.0 * generator.poisson(mean, rows)


def correlated(columns: int, correlation: float) -> Draw:
    def draw(generator: np.random.Generator, rows: int) -> np.ndarray:
        own, common = generator.standard_normal((rows, columns)), gaussian(generator, rows)
        return np.sqrt(1 - correlation) * own + np.sqrt(correlation) * common[:, None]

    return draw


def _mostly_zero(generator: np.random.Generator, rows: int) -> np.ndarray:
    return coin(0.03)(generator, rows) * generator.exponential(size=rows)


def _moving_average(generator: np.random.Generator, rows: int) -> np.ndarray:
    return np.convolve(gaussian(generator, rows + 9), np.ones(10), "valid")


def _held(generator: np.random.Generator, rows: int) -> np.ndarray:
    return np.repeat(gaussian(generator, rows // 4 + 1), 4)[:rows]


def _bursts(generator: np.random.Generator, rows: int) -> np.ndarray:
    return 8.0 * (np.convolve(coin(0.004)(generator, rows), np.ones(5))[:rows] > 0)


def garch(reaction: float, memory: float) -> Draw:
    """GARCH(1, 1) with normal shocks and a long-run variance of 1."""

    def draw(generator: np.random.Generator, rows: int) -> np.ndarray:
        values, variance = [], 1.0
        for shock in gaussian(generator, rows + _BURN_IN).tolist():
            values.append(shock * variance**0.5)
            variance = 1.0 - reaction - memory + reaction * values[-1] ** 2 + memory * variance
        return np.array(values[_BURN_IN:])

    return draw


def rising(slope: float) -> Draw:
    return added(gaussian, lambda _, rows: slope * np.arange(rows))


latency = through(np.exp, moved(gaussian, times=0.7))

STEADY: dict[str, Draw] = {
    "normal": gaussian,
    "Student t(3)": heavy,
    "Cauchy": lambda generator, rows: generator.standard_cauchy(rows),
    "lognormal": latency,
    "Poisson counts": counts(3),
    "0/1 errors": coin(0.1),
    "rounded": through(np.round, moved(gaussian, times=0.5)),
    "mostly zero": _mostly_zero,
    "bimodal": added(gaussian, moved(coin(0.3), times=10)),
    "three values, 1, 2 and 5": lambda generator, rows: generator.choice(
        [1.0, 2.0, 5.0], rows, p=[0.8, 0.15, 0.05]
    ),
    "lone spikes": added(gaussian, moved(coin(0.001), times=50)),
    "AR(1) 0.8": persistent(0.8),
    "AR(1) 0.95": persistent(0.95),
    "AR(1) -0.5": persistent(-0.5),
    "moving average of 10": _moving_average,
    "each value held 4 times": _held,
    "random walk": persistent(1.0),
    "random walk, t(3) steps": persistent(1.0, heavy),
    "counter": persistent(1.0, counts(5)),
    "steady growth": rising(0.01),
    "8 correlated columns": correlated(8, 0.5),
}

RESTLESS: dict[str, Draw] = {
    "slow AR(1) under noise": added(moved(persistent(0.95), times=0.3), gaussian),
    "random walk under noise": added(moved(persistent(1.0), times=0.3), gaussian),
    "smoothed lognormal": persistent(0.9, latency),
    "exponential of AR(1)": through(np.exp, moved(persistent(0.8), times=0.4)),
    "bursts of 5 rows": added(gaussian, _bursts),
}
"""These have excursions that look like regimes."""

VOLATILE: dict[str, Draw] = {
    "GARCH(0.05, 0.90)": garch(0.05, 0.90),
    "GARCH(0.10, 0.89)": garch(0.10, 0.89),
    "very slow walk under noise": added(moved(persistent(1.0), times=0.03), gaussian),
}
"""Their spreads or levels swing for so long that a swing passes for a regime: a weak spot."""
