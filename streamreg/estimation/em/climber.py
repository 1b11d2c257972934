"""Accelerated EM from one start, for any model."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamreg._types import Floats
from streamreg.errors import InputError
from streamreg.estimation.problem import Point, Problem
from streamreg.estimation.request import Request
from streamreg.estimation.starts import Guess, label_matrix
from streamreg.models.model import Model

# SQUAREM's longest step starts here, and grows or shrinks by this factor as it succeeds or fails.
STEP_FACTOR = 4.0
# A typical fit takes 20 to 50 iterations. One that outlasts this many is on a nearly level ridge.
CRAWL = 210


@dataclass(eq=False)
class Run:
    """One start on its way up. `position` is in whatever form its climber likes."""

    position: Any
    loglik: float = -math.inf
    history: list[float] = field(default_factory=list)
    converged: bool = False
    longest_step: float = STEP_FACTOR
    sizes: Floats = field(default_factory=lambda: np.zeros(1))
    """The expected number of rows in each regime."""


class Climber(ABC):
    """What the search over starts needs. Log-likelihoods are those of the standardised data."""

    fewest_rows: float
    points: Floats
    """The standardised values, with 0 for what is missing."""

    exact = True
    """Whether EM alone ends at a maximum."""

    effort: int
    """How many times the usual number of random starts the likelihood calls for."""

    @abstractmethod
    def signals(self) -> list[Floats]:
        """Series whose level may tell regimes apart."""

    def own_starts(self) -> list[Run]:
        return []

    @abstractmethod
    def from_guess(self, guess: Guess) -> Run: ...

    @abstractmethod
    def from_model(self, model: Model) -> Run | None:
        """A run from a model in the user's units; None if it has another structure."""

    @abstractmethod
    def climb(self, run: Run, limit: int, tolerance: float) -> None:
        """Iterate until the history is `limit` long, or three iterations gain under `tolerance`."""

    @abstractmethod
    def polish(self, run: Run, limit: int, tolerance: float) -> None:
        """Like `climb`, but by direct maximisation."""

    def finish(self, run: Run, limit: int, tolerance: float) -> None:
        """Go all the way to the maximum: by EM, and directly where EM stalls or crawls."""
        run.converged = False
        while len(run.history) < limit:
            self.climb(run, min(len(run.history) + CRAWL, limit), tolerance)
            if run.converged and self.exact:
                return
            before, settled = run.loglik, run.converged
            self.polish(run, limit, tolerance)
            if run.converged and settled and run.loglik - before < 10 * tolerance:
                return
            run.converged = False

    @abstractmethod
    def model(self, run: Run) -> Model:
        """Where the run stands, in the user's units."""


class GeneralClimber(Climber):
    """Each cycle takes two EM steps, then extrapolates along them (SQUAREM) if that is a gain."""

    effort = 2

    def __init__(self, request: Request) -> None:
        self.problem, self._regimes = Problem(request), request.regimes
        self.fewest_rows = self.problem.emission.fewest_rows
        self.exact = self.problem.transition.exact
        self.points = np.nan_to_num(self.problem.data.values)

    def signals(self) -> list[Floats]:
        return self.problem.emission.signals()

    def own_starts(self) -> list[Run]:
        transition = self.problem.transition
        return [
            Run(Model(model.emission, transition.from_matrix(model.transition_matrix)))
            for model in self.problem.emission.own_starts()
        ]

    def from_guess(self, guess: Guess) -> Run:
        emission = self.problem.emission.from_weights(guess.weights(self._regimes))
        matrix = label_matrix(guess.labels, guess.stay, self._regimes)
        return Run(Model(emission, self.problem.transition.from_matrix(matrix)))

    def from_model(self, model: Model) -> Run | None:
        adopted = self.problem.adopt(model)
        return None if adopted is None else Run(adopted)

    def model(self, run: Run) -> Model:
        return self.problem.restore(run.position)

    def _extrapolate(self, run: Run, first: Model, point: Point) -> Point:
        """From `first`, the `point` after it and the model after that, try a longer step."""
        problem = self.problem
        third = problem.maximise(point)
        origin, middle = problem.pack(first), problem.pack(point.model)
        step = middle - origin
        bend = problem.pack(third) - middle - step
        length = min(math.sqrt((step @ step) / (bend @ bend + 1e-300)), run.longest_step)
        if length <= 1:
            return problem.expect(third)
        try:
            candidate = problem.expect(problem.unpack(origin + length * (2 * step + length * bend)))
        except InputError:
            candidate = point
        if not candidate.loglik > point.loglik:
            run.longest_step = max(length / STEP_FACTOR, STEP_FACTOR)
        elif length == run.longest_step:
            run.longest_step *= STEP_FACTOR
        return candidate

    def climb(self, run: Run, limit: int, tolerance: float) -> None:
        problem = self.problem
        point = problem.expect(run.position)
        first, before, done = point.model, point.loglik, 0
        run.converged = False
        while len(run.history) < limit and not run.converged:
            if done % 3 == 2:
                candidate = self._extrapolate(run, first, point)
            else:
                first, candidate = point.model, problem.expect(problem.maximise(point))
            # An overshoot is dropped, and so is a loss from rounding or an approximate step.
            point = candidate if candidate.loglik >= point.loglik else point
            run.history.append(point.loglik)
            done += 1
            if done % 3 == 0:
                run.converged, before = point.loglik - before < tolerance, point.loglik
        run.position, run.loglik = point.model, point.loglik
        run.sizes = point.posterior.weights.sum(axis=0).reshape(self._regimes, -1).sum(axis=1)
        if not problem.emission.exact:
            self.polish(run, limit, tolerance)

    def polish(self, run: Run, limit: int, tolerance: float) -> None:
        from streamreg.estimation.em.direct import maximise_directly

        run.converged = False
        if (allowed := limit - len(run.history)) > 0:
            run.position, history, run.converged = maximise_directly(
                self.problem, run.position, allowed, tolerance
            )
            run.history += [max(loglik, run.loglik) for loglik in history]
            run.loglik = run.history[-1]
