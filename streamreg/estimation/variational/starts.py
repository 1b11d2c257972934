"""The regime probabilities that coordinate ascent starts from."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from streamreg._types import Ints
from streamreg.estimation.bayes.degrees import FIRST_DOF, LEAST_DOF, MOST_DOF, Dof
from streamreg.estimation.bayes.design import Design
from streamreg.estimation.bayes.partitions import Features
from streamreg.estimation.request import Request
from streamreg.estimation.starts import merge, split
from streamreg.estimation.variational.ascent import Start
from streamreg.inference import offline
from streamreg.models import Continuous, Model

# Splits or merges of a start that are tried: all those of its largest regime.
_MOST_RESIZED = 3


def continued(model: Model, request: Request) -> Start:
    """From a model, which need not take the request's inputs."""
    data = request.data._replace(exog=request.data.exog[:, : model.exog_columns])
    weights = offline.smoothed(model, data)[0]
    return Start(weights, weights.sum(axis=0)[:, None] * model.transition_matrix)


def _labelled(design: Design, rows: Ints, labels: Ints, regimes: int) -> Start:
    """The lowest regime comes first, which is what a prior that differs by regime expects."""
    weights = np.full((len(design.rows), regimes), 1.0 / regimes)
    weights[rows] = np.eye(regimes)[labels]
    levels = design.rows[:, design.regressors :] @ design.scale[design.regressors :]
    order = np.argsort(levels @ weights / (weights.sum(axis=0) + 1e-300))
    return Start(weights, weights[:-1].T @ weights[1:]).take(order)


def first_guesses(request: Request, design: Design) -> Iterator[Start]:
    """One start from a model with the right number of regimes; otherwise several."""
    regimes, model = request.regimes, request.start
    if regimes == 1:
        moves = len(design.rows) - (len(request.data.bounds) - 1)
        yield Start(np.ones((len(design.rows), 1)), np.full((1, 1), float(moves)))
        return
    if model is not None and model.regimes == regimes:
        yield continued(model, request)
        return
    features = Features(design)
    guesses = list(features.partitions(regimes, np.random.default_rng(request.options.seed)))
    if model is not None:
        known = continued(model, request).weights[features.rows].argmax(axis=1)
        resize = split if model.regimes < regimes else merge
        resized = resize(known, model.regimes, regimes, features.signals())
        guesses += [guess.labels for guess in islice(resized, _MOST_RESIZED)]
    for labels in guesses:
        yield _labelled(design, features.rows, labels, regimes)


def first_dofs(request: Request) -> list[Dof] | None:
    if request.options.family != "student":
        return None
    emission = None if request.start is None else request.start.emission
    if isinstance(emission, Continuous) and emission.regimes == request.regimes:
        given = emission.degrees_of_freedom
        if given is not None:
            return [Dof(dof) for dof in np.clip(given, LEAST_DOF, MOST_DOF).tolist()]
    return [Dof(FIRST_DOF)] * request.regimes
