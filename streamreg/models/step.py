"""Habibi's step model: a level that holds, and moves from wherever it is when a change comes."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamreg._compile import kernel
from streamreg._data import Data
from streamreg._elementary import exp, log
from streamreg._types import Floats, Ints
from streamreg.errors import InputError
from streamreg.inference.interface import Move
from streamreg.models import densities, markov
from streamreg.models.component import frozen, parameter
from streamreg.models.emission import Emission
from streamreg.models.predictive import Mixture
from streamreg.models.transitions import Constant, Transition, named


@kernel
def _track_level(
    values: Floats,
    bounds: Ints,
    sizes: Floats,
    size_variances: Floats,
    noise: float,
    matrix: Floats,
    long_run: Floats,
    carry: Floats,
) -> Floats:
    """Kim's filter: log densities (n, K * K), by the current regime and then the previous one.

    The rows of `carry` (3, K) hold each regime's probability and the level's mean and variance in
    it; all are 0 before the first value. After each step the K Kalman updates that end in one
    regime are merged into a normal with their moments.
    """
    regimes = len(sizes)
    chances, levels, variances = carry[0], carry[1], carry[2]
    logs = np.zeros((len(values), regimes * regimes))
    weights, new_levels, new_variances = (
        np.empty(regimes * regimes),
        np.empty(regimes * regimes),
        np.empty(regimes * regimes),
    )
    for sequence in range(len(bounds) - 1):
        if sequence > 0:
            carry.fill(0.0)
        for t in range(bounds[sequence], bounds[sequence + 1]):
            value = values[t, 0]
            if variances[0] == 0.0:
                if math.isfinite(value):
                    for i in range(regimes):
                        chances[i], levels[i], variances[i] = long_run[i], value, noise
                continue
            peak = -math.inf
            for pair in range(regimes * regimes):
                j, i = pair // regimes, pair % regimes
                level, variance = levels[i] + sizes[j], variances[i] + size_variances[j]
                error, total = value - level, variance + noise
                # A value too large to square is left out, like a missing one.
                if abs(error) < 1e150:
                    logs[t, pair] = -0.5 * (densities.LOG_TWO_PI + log(total) + error**2 / total)
                    level, variance = level + variance / total * error, variance * (noise / total)
                new_levels[pair], new_variances[pair] = level, variance
                weights[pair] = logs[t, pair] + log(chances[i] * matrix[i, j])
                peak = max(peak, weights[pair])
            total = 0.0
            for pair in range(regimes * regimes):
                # The small constant gives a regime that was ruled out a level all the same.
                weights[pair] = 1e-200 + (exp(weights[pair] - peak) if peak > -math.inf else 1.0)
                total += weights[pair]
            for j in range(regimes):
                first, mass, shift, spread = j * regimes, 0.0, 0.0, 0.0
                for pair in range(first, first + regimes):
                    mass += weights[pair]
                for pair in range(first, first + regimes):
                    shift += weights[pair] / mass * (new_levels[pair] - new_levels[first])
                level = new_levels[first] + shift
                for pair in range(first, first + regimes):
                    gap = new_levels[pair] - level
                    spread += weights[pair] / mass * (new_variances[pair] + gap * gap)
                chances[j], levels[j], variances[j] = mass / total, level, spread
    return logs


class Step(Emission):
    """x = level + noise, where at each step in regime k the level moves by a normal amount.

    That amount has mean `sizes[k]` and variance `size_variances[k]`, which is 0 by default. In
    Habibi's model both are 0 for regime 0. `noise` is the variance of x around the level. The
    level is learnt from the data; `origin` is only where simulations start.
    """

    kind = "step"
    fields = ("sizes", "noise", "size_variances", "origin")
    sizes: Floats
    noise: float
    size_variances: Floats
    origin: float

    def __init__(
        self,
        sizes: ArrayLike,
        noise: float,
        size_variances: ArrayLike | None = None,
        origin: float = 0.0,
    ) -> None:
        sizes = parameter("sizes", sizes, None)
        size_variances = np.zeros(len(sizes)) if size_variances is None else size_variances
        size_variances = parameter("size_variances", size_variances, len(sizes))
        noise = float(parameter("noise", noise, 1)[0])
        if not len(sizes) or noise <= 0 or size_variances.min() < 0:
            raise InputError("a step model needs sizes, noise above 0 and size_variances from 0 up")
        self._assign(sizes, noise, size_variances, float(parameter("origin", origin, 1)[0]))

    @property
    def family(self) -> str:
        return "step"

    @property
    def regimes(self) -> int:
        return len(self.sizes)

    @property
    def lags(self) -> int:
        return 1

    @property
    def memory(self) -> int:
        return 1

    @property
    def means(self) -> Floats:
        """The mean move of the level in each regime: the level itself belongs to no regime."""
        return self.sizes[:, None]

    @cached_property
    def covariances(self) -> Floats:
        return frozen((self.noise + self.size_variances)[:, None, None])

    def check(self, transition: Transition) -> None:
        if not isinstance(transition, Constant):
            raise InputError(f"the step model takes constant transitions, not {transition.kind}")

    def new_carry(self) -> Floats:
        return np.zeros(3 * self.regimes)

    def log_densities(self, data: Data, carry: Floats, transition: Transition) -> Floats:
        return _track_level(
            data.values,
            data.bounds,
            self.sizes,
            self.size_variances,
            self.noise,
            transition.matrix,
            markov.ergodic(transition.matrix),
            carry.reshape(3, -1),
        )

    def draw(self, path: Ints, exog: Floats, generator: np.random.Generator) -> Floats:
        moves = generator.normal(self.sizes[path], np.sqrt(self.size_variances[path]))
        levels = self.origin + moves.cumsum()
        return generator.normal(levels[:, None], math.sqrt(self.noise), (len(path), 1))

    def predict(self, carry: Floats, moves: Sequence[Move], exog: Floats) -> Iterator[Mixture]:
        regime = moves[0].histories[:, 0]
        _, levels, variances = carry.reshape(3, -1)[:, regime]
        means = (levels if variances.any() else levels + self.origin)[:, None]
        covariances, ones = variances[:, None, None], np.ones(len(regime))
        for move in moves:
            means, covariances = move.moments(means, covariances)
            means = means + self.sizes[regime, None]
            covariances = covariances + self.size_variances[regime, None, None]
            yield Mixture(move.weights, means, covariances + self.noise, np.inf * ones, ones)

    def take(self, order: Ints) -> Self:
        return self.replace(sizes=self.sizes[order], size_variances=self.size_variances[order])

    def parameters(self) -> dict[str, float]:
        moves = named("size", self.sizes) | named("size_variance", self.size_variances)
        return moves | {"noise": self.noise}
