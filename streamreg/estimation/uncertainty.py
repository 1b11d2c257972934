"""Standard errors, from the observed information and the delta method."""

from collections.abc import Callable

import numpy as np

from streamreg._types import Floats
from streamreg.errors import InputError, LimitError
from streamreg.estimation.problem import Problem
from streamreg.estimation.request import Request
from streamreg.models.model import Model

# The curvature takes a pass over the data for each pair of parameters.
MAX_PARAMETERS = 300
# Each parameter is moved until the log-likelihood's second difference is about this: a tenth of a
# standard error, which is far above rounding and still within the quadratic region.
TARGET_DIFFERENCE = 0.01
LONGEST_STEP = 0.1
# A direction with less curvature than this, in the packed parameters, is not determined.
FLAT = 1e-2


def _information(loglik: Callable[[Floats], float], peak: Floats) -> Floats:
    """Minus the Hessian, by central differences. A parameter at a bound gets a row of zeros."""
    size, top = len(peak), loglik(peak)
    steps, bounded = np.zeros((size, size)), np.zeros(size, dtype=bool)
    differences = np.zeros(size)
    for i, axis in enumerate(np.eye(size)):
        length = 1e-3
        for _ in range(3):
            steps[i] = length * axis
            above, below = top - loglik(peak + steps[i]), top - loglik(peak - steps[i])
            differences[i] = above + below
            length = min(
                length * np.sqrt(TARGET_DIFFERENCE / max(differences[i], 1e-8)), LONGEST_STEP
            )
        # Past a bound the model stops changing, so one side is level.
        bounded[i] = min(abs(above), abs(below)) < 1e-6 * max(abs(above), abs(below))
    information = np.diag(differences)
    for i in range(size):
        for j in range(i):
            both = 2 * top - loglik(peak + steps[i] + steps[j]) - loglik(peak - steps[i] - steps[j])
            mixed = (both - differences[i] - differences[j]) / 2
            information[i, j] = information[j, i] = mixed
    lengths = np.where(bounded, np.inf, steps.diagonal())
    scaled: Floats = information / np.outer(lengths, lengths)
    return scaled


def standard_errors(request: Request, model: Model) -> dict[str, float]:
    """The standard error of each of `model.parameters()`; `model` maximises the likelihood."""
    problem = Problem(request)
    if problem.count > MAX_PARAMETERS:
        raise LimitError(
            f"standard errors are limited to {MAX_PARAMETERS} parameters and this model has "
            f"{problem.count:,}; method='gibbs' gives credible intervals"
        )
    adopted = problem.adopt(model)
    if adopted is None:
        raise InputError("the model is not the one that was fitted to these data")
    peak = problem.pack(adopted)

    def natural(vector: Floats) -> Floats:
        return np.array(list(problem.restore(problem.unpack(vector)).parameters().values()))

    information = _information(lambda vector: problem.loglik(problem.unpack(vector)), peak)
    curvatures, directions = np.linalg.eigh(information)
    nudges = 1e-4 * directions.T
    slopes = np.array([natural(peak + each) - natural(peak - each) for each in nudges]).T / 2e-4
    firm = curvatures > FLAT
    variances = slopes[:, firm] ** 2 @ (1 / curvatures[firm])
    loose = (slopes[:, ~firm] ** 2).sum(axis=1) > 0.1 * variances
    errors = np.where(loose, np.nan, np.sqrt(variances))
    return dict(zip(model.parameters(), errors.tolist(), strict=True))
