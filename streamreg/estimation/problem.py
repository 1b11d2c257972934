"""A request as a problem of maximum likelihood: a pair of learners on standardised data."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from streamreg._types import Floats
from streamreg.estimation.learners.base import EmissionLearner, TransitionLearner
from streamreg.estimation.learners.categorical import CategoricalLearner
from streamreg.estimation.learners.continuous import ContinuousLearner
from streamreg.estimation.learners.step import StepLearner
from streamreg.estimation.learners.transitions import ConstantLearner, DurationLearner, LogitLearner
from streamreg.estimation.request import Request
from streamreg.inference import offline
from streamreg.models.model import Model

EMISSIONS: dict[str, Callable[[Request], EmissionLearner[Any]]] = {
    "normal": ContinuousLearner,
    "student": ContinuousLearner,
    "categorical": CategoricalLearner,
    "step": StepLearner,
}
TRANSITIONS: dict[str, Callable[[Request], TransitionLearner[Any]]] = {
    "constant": ConstantLearner,
    "logit": LogitLearner,
    "duration": DurationLearner,
}


class Iterate(NamedTuple):
    """A model after its E-step."""

    estimate: Model
    posterior: offline.Posterior
    work: Any

    @property
    def loglik(self) -> float:
        return self.posterior.loglik


class Problem:
    """Models are in standardised units, except where `restore` gives or `adopt` takes one."""

    def __init__(self, request: Request) -> None:
        self.emission = EMISSIONS[request.options.family](request)
        # One regime has no transitions to learn, whatever the kind.
        kind = request.options.transitions if request.regimes > 1 else "constant"
        self.transition = TRANSITIONS[kind](request)
        self.data = self.emission.data._replace(transition_exog=self.transition.covariates)
        self.count = self.emission.count + self.transition.count

    def pack(self, model: Model) -> Floats:
        parts = self.emission.pack(model.emission), self.transition.pack(model.transition)
        return np.concatenate(parts)

    def unpack(self, vector: Floats) -> Model:
        split = self.emission.count
        return Model(self.emission.unpack(vector[:split]), self.transition.unpack(vector[split:]))

    def restore(self, model: Model) -> Model:
        emission = self.emission.restore(model.emission)
        return Model(emission, self.transition.restore(model.transition))

    def adopt(self, model: Model) -> Model | None:
        """A model in the user's units as a point of this problem, if its emission is one."""
        emission = self.emission.adopt(model.emission)
        if emission is None:
            return None
        transition = self.transition.adopt(model.transition)
        return Model(emission, transition or self.transition.from_matrix(model.transition_matrix))

    def loglik(self, model: Model) -> float:
        logs = self.emission.evaluate(model.emission, model.transition)[0]
        return offline.loglik(model, self.data, logs)

    def expect(self, model: Model) -> Iterate:
        """The E-step."""
        logs, work = self.emission.evaluate(model.emission, model.transition)
        return Iterate(model, offline.posterior(model, self.data, logs), work)

    def maximise(self, point: Iterate) -> Model:
        """The M-step."""
        model, posterior, work = point
        return Model(
            self.emission.update(model.emission, posterior.weights, work),
            self.transition.update(model.transition, posterior),
        )


def count_parameters(request: Request) -> int:
    return Problem(request).count
