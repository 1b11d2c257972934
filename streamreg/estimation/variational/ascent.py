"""Coordinate ascent on the evidence lower bound, for any emission."""

from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from streamreg._types import Floats, Ints
from streamreg.estimation.bayes import chain


class Factors(Protocol):
    """The variational posterior of an emission."""

    def update(self, weights: Floats) -> tuple[Floats, float]:
        """From regime probabilities (n, K): the expected log densities, and the KL to the prior."""


class Start(NamedTuple):
    """The regime probabilities (n, K) and expected moves (K, K) that a run begins with."""

    weights: Floats
    moves: Floats

    def take(self, order: Ints) -> "Start":
        return Start(self.weights.take(order, axis=1), self.moves[np.ix_(order, order)])


Emitting = TypeVar("Emitting", bound=Factors)


class Ascent(Generic[Emitting]):
    """One run. It can be stopped and resumed."""

    def __init__(
        self, factors: Emitting, transition_prior: Floats, bounds: Ints, start: Start
    ) -> None:
        self.factors = factors
        self.weights, self.moves = start
        self.history: list[float] = []
        self._transition_prior = transition_prior
        self._bounds = bounds

    @property
    def bound(self) -> float:
        return self.history[-1]

    @property
    def transition_posterior(self) -> Floats:
        """The Dirichlet parameters of the transition matrix."""
        return self._transition_prior + self.moves

    def step(self) -> None:
        """Update the parameters' factors, and then the regimes'.

        Right after the forward pass the bound is its log normaliser less the parameters' KL.
        exp E[log P] goes in as it is: rescaling its rows to sum to one would change the optimum.
        """
        log_densities, divergence = self.factors.update(self.weights)
        log_matrix, chain_divergence = chain.dirichlet_terms(self._transition_prior, self.moves)
        matrix = np.exp(log_matrix)
        self.weights, self.moves, normaliser = chain.smooth(log_densities, matrix, self._bounds)
        self.history.append(normaliser - divergence - chain_divergence)

    def settled(self, tolerance: float) -> bool:
        return len(self.history) > 1 and self.history[-1] - self.history[-2] <= tolerance

    def run(self, iterations: int, tolerance: float) -> None:
        """Go on until a step gains at most `tolerance` nats, or there are `iterations` in all."""
        while len(self.history) < iterations and not self.settled(tolerance):
            self.step()
