"""The distribution of a coming observation."""

import math
from typing import NamedTuple

import numpy as np

from streamreg._types import Floats
from streamreg.inference.interface import outer


class Mixture(NamedTuple):
    """Normal or Student-t components; the degrees of freedom of a normal one are inf.

    A component's covariance is its scale matrix times its `inflation`.
    """

    weights: Floats
    means: Floats
    scales: Floats
    degrees_of_freedom: Floats
    inflation: Floats

    def moments(self) -> tuple[Floats, Floats]:
        mean = self.weights @ self.means
        within = self.scales * self.inflation[:, None, None]
        return mean, np.tensordot(self.weights, within + outer(self.means - mean), axes=1)

    def log_density(self, points: Floats) -> Floats:
        from streamreg.models import densities

        live = self.weights > 0
        residuals = points[:, None, :] - self.means[live]
        logs = densities.elliptical(
            residuals,
            densities.factorise(self.scales[live]),
            self.scales[live],
            self.degrees_of_freedom[live],
        )[0]
        total: Floats = np.logaddexp.reduce(logs + np.log(self.weights[live]), axis=1)
        return total


class SymbolTable(NamedTuple):
    """A probability for each symbol."""

    symbols: Floats
    probabilities: Floats

    def moments(self) -> tuple[Floats, Floats]:
        mean = self.probabilities @ self.symbols
        return np.array([mean]), np.array([[self.probabilities @ (self.symbols - mean) ** 2]])

    def log_density(self, points: Floats) -> Floats:
        chances = (points == self.symbols) @ self.probabilities
        logs = np.log(chances, out=np.full(len(points), -math.inf), where=chances > 0)
        return np.where(np.isfinite(points[:, 0]), logs, 0.0)
