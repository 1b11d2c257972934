"""Compiled steps for the commonest fit: one column of normal noise, with no lags or inputs.

They are the E-step and M-step of `general`, without the cost of Python and of building a `Model`
in each iteration. An estimate is one flat array, in the order: K means, K variances, then the
K x K transition matrix.
"""

import math
from typing import NamedTuple

import numpy as np

from streamreg._compile import kernel
from streamreg._elementary import exp, log
from streamreg._types import Floats, Ints
from streamreg.estimation import starts
from streamreg.estimation.em import squarem
from streamreg.estimation.em.backend import Backend, Progress, Run
from streamreg.estimation.em.general import GeneralBackend
from streamreg.estimation.learners import base
from streamreg.estimation.learners.ergodic_step import improve_matrix
from streamreg.estimation.request import Request
from streamreg.estimation.scaling import Scaling
from streamreg.inference.hidden_markov import forward_backward
from streamreg.models.continuous import Continuous
from streamreg.models.densities import scalar_normal
from streamreg.models.markov import ergodic_into
from streamreg.models.model import Model


class Series(NamedTuple):
    """The standardised data, what switches, and room (n, K) for densities and probabilities."""

    values: Floats
    bounds: Ints
    floor: float
    own_means: bool
    own_variances: bool
    logs: Floats
    weights: Floats


class ScalarIterate(NamedTuple):
    """An estimate after its E-step. The M-step is `updated` at once, as `Series` is reused."""

    estimate: Floats
    loglik: float
    sizes: Floats
    updated: Floats


@kernel(forceinline=True)
def _parts(parameters: Floats, regimes: int) -> tuple[Floats, Floats, Floats]:
    matrix = parameters[2 * regimes :].reshape(regimes, regimes)
    return parameters[:regimes], parameters[regimes : 2 * regimes], matrix


@kernel
def _update_noise(series: Series, old: Floats, new: Floats, sizes: Floats) -> None:
    """Write the means and variances that `series.weights` imply, and each regime's weight."""
    values, weights, regimes = series.values, series.weights, len(sizes)
    means, variances, _ = _parts(old, regimes)
    shifts, squares, _ = _parts(new, regimes)
    # Two regimes a pass keep six independent sums in flight, which hides the latency of each.
    for low in range(0, regimes, 2):
        a, b = np.uint64(low), np.uint64(min(low + 1, regimes - 1))
        mean_a, mean_b = means[a], means[b]
        size_a = shift_a = square_a = size_b = shift_b = square_b = 0.0
        for t in range(len(values)):
            if not math.isnan(values[t]):
                gap_a, gap_b = values[t] - mean_a, values[t] - mean_b
                pull_a, pull_b = weights[t, a] * gap_a, weights[t, b] * gap_b
                size_a, size_b = size_a + weights[t, a], size_b + weights[t, b]
                shift_a, shift_b = shift_a + pull_a, shift_b + pull_b
                square_a, square_b = square_a + pull_a * gap_a, square_b + pull_b * gap_b
        sizes[a], shifts[a], squares[a] = size_a, shift_a, square_a
        sizes[b], shifts[b], squares[b] = size_b, shift_b, square_b
    pull = precision = total_square = total_size = 0.0
    for k in range(regimes):
        pull, precision = pull + shifts[k] / variances[k], precision + sizes[k] / variances[k]
    for k in range(regimes):
        size = sizes[k] + 1e-100
        move = shifts[k] / size if series.own_means else pull / precision
        square = squares[k] - move * (2.0 * shifts[k] - move * sizes[k])
        total_square, total_size = total_square + square, total_size + sizes[k]
        shifts[k] = means[k] + move
        squares[k] = max((square + 1e-100 * variances[k]) / size, series.floor)
    for k in range(0 if series.own_variances else regimes):
        squares[k] = max(total_square / total_size, series.floor)


@kernel
def _evaluate(series: Series, estimate: Floats) -> ScalarIterate:
    """The E-step at `estimate`, and the M-step that follows from it."""
    regimes, bounds = series.logs.shape[1], series.bounds
    means, variances, matrix = _parts(estimate, regimes)
    initial, first, counts = np.empty(regimes), np.zeros(regimes), np.empty((regimes, regimes))
    ergodic_into(matrix, initial, counts)
    counts.fill(0.0)
    scalar_normal(series.values, means, variances, series.logs)
    loglik = 0.0
    for sequence in range(len(bounds) - 1):
        start, stop = bounds[sequence], bounds[sequence + 1]
        weights = series.weights[start:stop]
        loglik += forward_backward(series.logs[start:stop], matrix, initial, weights, counts)
        for k in range(regimes):
            first[k] += weights[0, k]
    updated, sizes = np.empty(len(estimate)), np.empty(regimes)
    _update_noise(series, estimate, updated, sizes)
    improve_matrix(matrix, counts, first, _parts(updated, regimes)[2])
    return ScalarIterate(estimate, loglik, sizes, updated)


@kernel(forceinline=True)
def _em_step(series: Series, point: ScalarIterate) -> ScalarIterate:
    return _evaluate(series, point.updated)


@kernel
def _extrapolate(
    series: Series, first: Floats, point: ScalarIterate, max_step: float
) -> tuple[ScalarIterate, float]:
    """SQUAREM's step and its length, taken in the logs of what is positive."""
    regimes, second, third = series.logs.shape[1], point.estimate, point.updated
    out = np.empty(len(first))
    steps, curvatures = np.empty(len(out)), np.empty(len(out))
    step_size = curvature_size = 1e-300
    for i in range(len(out)):
        if i < regimes:
            step, following = second[i] - first[i], third[i] - second[i]
        else:
            step, following = log(second[i] / first[i]), log(third[i] / second[i])
        steps[i], curvatures[i] = step, following - step
        step_size, curvature_size = step_size + step**2, curvature_size + curvatures[i] ** 2
    length = min(max(math.sqrt(step_size / curvature_size), 1.0), max_step)
    for i in range(len(out)):
        move = length * (2.0 * steps[i] + length * curvatures[i])
        out[i] = first[i] + move if i < regimes else first[i] * exp(min(move, 50.0))
    _, variances, matrix = _parts(out, regimes)
    for i in range(regimes):
        variances[i], total = max(variances[i], series.floor), 1e-300
        for j in range(regimes):
            total += matrix[i, j]
        for j in range(regimes):
            matrix[i, j] = max(matrix[i, j] / total, base.LEAST_PROBABILITY)
        total = 0.0
        for j in range(regimes):
            total += matrix[i, j]
        for j in range(regimes):
            matrix[i, j] /= total
    return _evaluate(series, out), length


# Inlined, because numba cannot cache a kernel that takes other kernels as arguments.
_squarem = kernel(cache=False, inline="always")(squarem.iterate)


@kernel
def _iterate(
    series: Series, estimate: Floats, history: Floats, tolerance: float, max_step: float
) -> Progress:
    point, done, converged, max_step = _squarem(
        _em_step, _extrapolate, series, _evaluate(series, estimate), history, tolerance, max_step
    )
    return Progress(point.estimate, point.loglik, point.sizes, done, converged, max_step)


@kernel
def _from_labels(series: Series, labels: Ints, stay: float) -> Floats:
    rows, regimes = series.weights.shape
    series.weights.fill(starts.BACKGROUND_ROWS / rows)
    for t in range(rows):
        if labels[t] != starts.UNLABELLED:
            series.weights[t, labels[t]] += 1.0
    blank, parameters = np.zeros(regimes * (regimes + 2)), np.empty(regimes * (regimes + 2))
    _parts(blank, regimes)[1].fill(1.0)
    _update_noise(series, blank, parameters, np.empty(regimes))
    matrix = starts.label_matrix(labels, stay, regimes).ravel()
    for i in range(len(matrix)):
        parameters[2 * regimes + i] = matrix[i]
    return parameters


def suits(request: Request) -> bool:
    options = request.options
    plain = options.family == "normal" and options.transitions == "constant"
    return plain and request.columns == 1 and not request.ar and not request.data.exog.size


class ScalarBackend(Backend):
    effort = 1

    def __init__(self, request: Request) -> None:
        values, self._regimes, self._request = request.data.values, request.regimes, request
        scaling = Scaling.of(values)
        self._centre, self._unit, floor = (float(each[0]) for each in scaling)
        scaled, room = scaling.apply(values), np.empty((2, len(values), self._regimes))
        own = request.options.switches("intercept"), request.options.switches("variance")
        self._series = Series(
            scaled.reshape(-1), request.data.bounds, floor / self._unit**2, *own, *room
        )
        self.fewest_rows = own[0] + 1.5 * own[1]
        self.points = np.where(np.isnan(scaled), 0.0, scaled)

    def signals(self) -> list[Floats]:
        return [self.points[:, 0], np.abs(self.points[:, 0])]

    def from_guess(self, guess: starts.Guess) -> Run:
        return Run(_from_labels(self._series, guess.labels, guess.stay))

    def from_model(self, model: Model) -> Run | None:
        alike = model.regimes == self._regimes and not model.lags and not model.exog_columns
        return Run(self._parameters(model)) if alike else None

    def _parameters(self, model: Model) -> Floats:
        series = self._series
        means = (model.means[:, 0] - self._centre) / self._unit
        variances = np.maximum(model.covariances[:, 0, 0] / self._unit**2, series.floor)
        for part, own in ((means, series.own_means), (variances, series.own_variances)):
            if not own:
                part[:] = part.mean()
        matrix = base.normalise(model.transition_matrix)
        return np.concatenate([means, variances, matrix], axis=None)

    def _iterate(self, run: Run, history: Floats, tolerance: float) -> Progress:
        return _iterate(self._series, run.estimate, history, tolerance, run.max_step)

    def maximise_directly(self, run: Run, limit: int, tolerance: float) -> None:
        general = GeneralBackend(self._request)
        run.estimate = general.problem.adopt(self.model(run))
        general.maximise_directly(run, limit, tolerance)
        run.estimate = self._parameters(general.model(run))

    def model(self, run: Run) -> Model:
        table = run.estimate.reshape(-1, self._regimes)
        means, variances = self._centre + table[0] * self._unit, table[1] * self._unit**2
        return Model(Continuous(means, variances), table[2:])
