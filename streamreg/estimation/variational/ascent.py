"""Coordinate ascent on the evidence lower bound, for any emission."""

from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from streamreg._types import Floats, Ints
from streamreg.estimation.bayes import chain

# Starts race for at least and at most this many steps. One drops out when it would not catch the
# leader even if its last gain went on for the rest of the race: gains nearly always shrink.
_FEWEST_TRIAL_STEPS, _MOST_TRIAL_STEPS = 3, 10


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
    def gain(self) -> float:
        """Of the last step."""
        return self.history[-1] - self.history[-2] if len(self.history) > 1 else np.inf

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
        return self.gain <= tolerance

    def run(self, iterations: int, tolerance: float) -> None:
        """Go on until a step gains at most `tolerance` nats, or there are `iterations` in all."""
        while len(self.history) < iterations and not self.settled(tolerance):
            self.step()


def race(runs: list[Ascent[Emitting]], iterations: int) -> Ascent[Emitting]:
    """The most promising run, after at most `iterations` steps of each."""
    for step in range(1, min(_MOST_TRIAL_STEPS, iterations) + 1):
        if len(runs) == 1:
            return runs[0]
        for run in runs:
            run.step()
        if step >= _FEWEST_TRIAL_STEPS:
            left, leader = _MOST_TRIAL_STEPS - step, max(runs, key=lambda run: run.bound)
            runs = [leader] + [
                run
                for run in runs
                if run is not leader and run.bound + left * run.gain > leader.bound
            ]
    return max(runs, key=lambda run: run.bound)
