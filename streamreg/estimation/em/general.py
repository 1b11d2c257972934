"""The E-step and M-step of any model, by the learners of its emission and its transition."""

import math

import numpy as np

from streamreg._types import Floats
from streamreg.errors import InputError
from streamreg.estimation.em import squarem
from streamreg.estimation.em.backend import Backend, Progress, Run
from streamreg.estimation.problem import Iterate, Problem
from streamreg.estimation.request import Request
from streamreg.estimation.starts import Guess, label_matrix
from streamreg.models.model import Model


def _em_step(problem: Problem, point: Iterate) -> Iterate:
    return problem.expect(problem.maximise(point))


def _extrapolate(
    problem: Problem, previous: Model, point: Iterate, max_step: float
) -> tuple[Iterate, float]:
    """SQUAREM's step and its length, taken in the packed parameters."""
    updated = problem.maximise(point)
    origin, middle = problem.pack(previous), problem.pack(point.estimate)
    step = middle - origin
    curvature = problem.pack(updated) - middle - step
    length = min(math.sqrt((step @ step) / (curvature @ curvature + 1e-300)), max_step)
    if length <= 1:
        return problem.expect(updated), 1.0
    try:
        model = problem.unpack(origin + length * (2 * step + length * curvature))
        return problem.expect(model), length
    except InputError:
        return point, length


class GeneralBackend(Backend):
    """An estimate is a `Model` of the standardised data."""

    effort = 2

    def __init__(self, request: Request) -> None:
        self.problem, self._regimes = Problem(request), request.regimes
        self.fewest_rows = self.problem.emission.fewest_rows
        self.exact_emission = self.problem.emission.exact
        self.exact_transition = self.problem.transition.exact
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
        return self.problem.restore(run.estimate)

    def _iterate(self, run: Run, history: Floats, tolerance: float) -> Progress:
        problem = self.problem
        point, done, converged, max_step = squarem.iterate(
            _em_step,
            _extrapolate,
            problem,
            problem.expect(run.estimate),
            history,
            tolerance,
            run.max_step,
        )
        sizes = point.posterior.weights.sum(axis=0).reshape(self._regimes, -1).sum(axis=1)
        return Progress(point.estimate, point.loglik, sizes, done, converged, max_step)

    def maximise_directly(self, run: Run, limit: int, tolerance: float) -> None:
        from streamreg.estimation.em.direct import maximise_directly

        run.converged = False
        if (allowed := limit - len(run.history)) > 0:
            run.estimate, history, run.converged = maximise_directly(
                self.problem, run.estimate, allowed, tolerance
            )
            run.history += [max(loglik, run.loglik) for loglik in history]
            run.loglik = run.history[-1]
