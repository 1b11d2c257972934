"""The distribution of a coming observation, and the steps of the hidden chain that lead to it."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from streamreg._types import Floats, Ints


class Move(NamedTuple):
    """One step of a hidden chain with S states, from the last observation into the future.

    State s goes to `successors[s, j]` on entering regime j, and `shares[s, j]` is the part of that
    successor's probability that came from s. `weights` (S,) are the probabilities after the step,
    and `histories` (S, memory + 1) each state's regimes, the current one first.
    """

    successors: Ints
    shares: Floats
    weights: Floats
    histories: Ints

    def average(self, before: Floats) -> Floats:
        """The expectation, given each new state, of a quantity known for each old state."""
        after = np.zeros_like(before)
        for targets, shares in zip(self.successors.T, self.shares.T, strict=True):
            np.add.at(after, targets, (before.T * shares).T)
        return after

    def moments(self, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
        """Like `average`, for a random vector's means (S, d) and covariances (S, d, d)."""
        centre = means[self.shares.sum(axis=1).argmax()]
        before = means - centre
        after = self.average(before)
        second = self.average(covariances + outer(before))
        return after + centre, second - outer(after)


def outer(vectors: Floats) -> Floats:
    return vectors[:, :, None] * vectors[:, None, :]


class Predictive(Protocol):
    def moments(self) -> tuple[Floats, Floats]:
        """The mean (d,) and the covariance (d, d)."""

    def log_density(self, points: Floats) -> Floats:
        """The log density at each of `points` (n, d); 0 at a point that is wholly missing."""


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


class Table(NamedTuple):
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
