"""Direct maximisation of the likelihood, for what EM leaves undone."""

import math
from typing import Any

import numpy as np
from scipy.optimize import minimize

from streamreg._types import Floats
from streamreg.errors import InputError
from streamreg.estimation.em.squarem import CYCLE
from streamreg.estimation.problem import Problem
from streamreg.inference import offline
from streamreg.models.model import Model

# A numerical gradient costs a pass for each parameter. Past this many, an emission whose M-step
# is exact is left to EM, and only the transition is maximised here.
MOST_JOINT_PARAMETERS = 40


def maximise_directly(
    problem: Problem, model: Model, iterations: int, tolerance: float
) -> tuple[Model, list[float], bool]:
    """A model no worse than `model`, the log-likelihood at each step, and whether it converged."""
    joint = problem.count <= MOST_JOINT_PARAMETERS or not problem.emission.exact
    if not joint and not 0 < problem.transition.count <= 5 * MOST_JOINT_PARAMETERS:
        return model, [problem.loglik(model)], True
    logs = problem.emission.evaluate(model.emission, model.transition)[0]

    def build(vector: Floats) -> Model:
        if joint:
            return problem.unpack(vector)
        return Model(model.emission, problem.transition.unpack(vector))

    def loss(vector: Floats) -> float:
        try:
            candidate = build(vector)
        except InputError:
            return 1e100
        if joint:
            loglik = problem.loglik(candidate)
        else:
            loglik = offline.loglik(candidate, problem.data, logs.copy())
        return first - loglik if math.isfinite(loglik) else 1e100

    def record(intermediate_result: Any) -> None:
        history.append(max(first - float(intermediate_result.fun), first))
        if len(history) > CYCLE and history[-1] - history[-1 - CYCLE] < tolerance:
            raise StopIteration

    first = problem.loglik(model)
    history: list[float] = []
    origin = problem.pack(model) if joint else problem.transition.pack(model.transition)
    options = {"maxiter": iterations, "ftol": 0, "eps": 1e-7, "maxfun": np.inf, "maxcor": 30}
    found = minimize(loss, origin, method="L-BFGS-B", callback=record, options=options)
    if not history or not found.fun < 0:
        return model, [first], iterations > 1
    return build(found.x), history, len(history) < iterations
