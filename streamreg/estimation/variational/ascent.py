"""Coordinate ascent on the evidence lower bound, for any emission."""

from copy import copy
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from streamreg._types import Floats, Ints
from streamreg.estimation.bayes import chain

# Starts race for at least and at most this many steps. One drops out when it would not catch the
# leader even if its last gain went on for the rest of the race: gains nearly always shrink.
_FEWEST_TRIAL_STEPS, _MOST_TRIAL_STEPS = 3, 10
# The rate of convergence is read from plain steps, and a leap is at most this many steps long.
_STEPS_BETWEEN_LEAPS, _LONGEST_LEAP = 3, 20.0


class Factors(Protocol):
    """The variational posterior of an emission. An update must leave a shallow copy as it was."""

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
        plain = 0
        while len(self.history) < iterations and not self.settled(tolerance):
            earlier, earlier_gain = Start(self.weights, self.moves), self.gain
            self.step()
            plain += 1
            shrinking = tolerance < self.gain < earlier_gain < np.inf
            if plain >= _STEPS_BETWEEN_LEAPS and shrinking and len(self.history) < iterations:
                self._leap(earlier, np.sqrt(self.gain / earlier_gain), tolerance)
                plain = 0

    def _leap(self, earlier: Start, rate: float, tolerance: float) -> None:
        """Step from where moves that shrink at `rate` would end (Aitken), if that is a gain."""
        kept = copy(self.factors), self.weights, self.moves
        reach = min(rate / (1.0 - rate), _LONGEST_LEAP)
        weights = np.maximum(self.weights + reach * (self.weights - earlier.weights), 0.0)
        self.weights = weights / (weights @ np.ones(weights.shape[1]))[:, None]
        self.moves = np.maximum(self.moves + reach * (self.moves - earlier.moves), 0.0)
        self.step()
        if not self.gain > tolerance:
            self.factors, self.weights, self.moves = kept
            self.history.pop()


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
