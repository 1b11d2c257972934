"""The filter, the smoother and Viterbi against a sum over every path of regimes.

The paths' probabilities are written out here from the formulas, with scipy's densities.
"""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from streamreg.inference import hidden_markov
from streamreg.inference.steps import hamilton_step, odds_step
from streamreg.models import Categorical, Constant, Logit, Model, Step
from tests.models.zoo import TWO, ZOO


def long_run(matrix):
    return np.linalg.matrix_power(matrix, 4096)[0]


def next_regime(transition, regime, age, covariates):
    if isinstance(transition, Constant):
        return transition.matrix[regime]
    if isinstance(transition, Logit):
        return special.softmax(transition.coefficients[regime] @ np.r_[1, covariates])
    age = min(age, transition.horizon)
    stay = special.expit(transition.intercepts[regime] + transition.slopes[regime] * age)
    return stay * np.eye(transition.regimes)[regime] + (1 - stay) * transition.destinations[regime]


def beginnings(transition, covariates):
    """The long-run probability of each regime and age."""
    states = list(product(range(transition.regimes), range(1, transition.horizon + 1)))
    matrix = np.zeros((len(states), len(states)))
    for row, (regime, age) in enumerate(states):
        for target, chance in enumerate(next_regime(transition, regime, age, covariates)):
            older = min(age + 1, transition.horizon) if target == regime else 1
            matrix[row, states.index((target, older))] = chance
    return dict(zip(states, long_run(matrix), strict=True))


def density(emission, values, exog, path, t):
    if t < emission.lags or np.isnan(values[t - emission.lags : t + 1]).any():
        return 1.0
    regime = path[t]
    if isinstance(emission, Categorical):
        codes = [
            list(emission.symbols).index(value) for value in values[t - emission.lags : t + 1, 0]
        ]
        return emission.probabilities[(regime, *codes)]

    def centre(row):
        return emission.intercepts[path[row]] + emission.exog[path[row]] @ exog[row]

    error = values[t] - centre(t)
    for lag, matrix in enumerate(emission.ar[regime], 1):
        error = error - matrix @ (values[t - lag] - (centre(t - lag) if emission.memory else 0))
    scale = emission.scales[regime]
    if emission.degrees_of_freedom is None:
        return stats.multivariate_normal.pdf(error, cov=scale)
    return stats.multivariate_t.pdf(error, shape=scale, df=emission.degrees_of_freedom[regime])


def enumerate_paths(model, values, exog, covariates):
    """Every path, the joint density of it and the data up to each row, and the best one."""
    paths = np.array(list(product(range(model.regimes), repeat=len(values))))
    first, known = beginnings(model.transition, covariates[0]), {}
    joint, best = np.zeros(paths.shape), np.zeros(len(paths))
    for number, path in enumerate(paths):
        densities = []
        for t in range(len(values)):
            key = (t, *path[max(t - model.lags, 0) : t + 1])
            if key not in known:
                known[key] = density(model.emission, values, exog, path, t)
            densities.append(known[key])
        for age in range(1, model.transition.horizon + 1):
            prior = first[path[0], age]
            for t in range(1, len(values)):
                prior *= next_regime(model.transition, path[t - 1], age, covariates[t])[path[t]]
                age = age + 1 if path[t] == path[t - 1] else 1
            joint[number] += prior * np.cumprod(densities)
            best[number] = max(best[number], prior * np.prod(densities))
    return paths, joint, paths[best.argmax()]


def marginals(paths, weights, regimes):
    sums = np.array([((paths == regime) * weights).sum(axis=0) for regime in range(regimes)]).T
    return sums / sums.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("gap", [False, True])
@pytest.mark.parametrize("name", [name for name in ZOO if "steps" not in name])
def test_inference_equals_enumeration(name, gap):
    model, rows = ZOO[name].model, 5 if name == "three regimes" else 7
    # Rows from all over a long series, so that the regime is in doubt and changes.
    values, inputs = ZOO[name].sample(40 * rows, 3)[0][::40], ZOO[name].inputs(rows)
    if gap:
        values[3] = np.nan
    nothing = np.empty((rows, 0))
    paths, joint, best = enumerate_paths(
        model, values, inputs.get("exog", nothing), inputs.get("transition_exog", nothing)
    )
    filtered = model.filter(values, **inputs)
    assert filtered.loglik == pytest.approx(np.log(joint[:, -1].sum()), abs=1e-10)
    assert_allclose(filtered.probabilities, marginals(paths, joint, model.regimes), atol=1e-11)
    assert_allclose(
        model.smooth(values, **inputs).probabilities,
        marginals(paths, joint[:, -1:], model.regimes),
        atol=1e-11,
    )
    assert model.viterbi(values, **inputs).tolist() == best.tolist()


def test_the_step_filter_stays_close_to_the_exact_one():
    """Merging the level's distributions is an approximation; the exact one is a sum of normals."""
    emission, values = Step([0, 1], 0.5, [0, 9]), np.array([0.3, -0.2, 0.4, 4.1, 3.6, 4.4, 2.0])
    paths = np.array(list(product(range(2), repeat=len(values))))
    joint = np.empty((len(paths), 1))
    for number, path in enumerate(paths):
        moves = np.tri(len(values) - 1)
        covariance = moves * emission.size_variances[path[1:]] @ moves.T
        covariance += emission.noise * (1 + np.eye(len(moves)))
        mean = values[0] + moves @ emission.sizes[path[1:]]
        prior = long_run(TWO.matrix)[path[0]] * TWO.matrix[path[:-1], path[1:]].prod()
        joint[number] = prior * stats.multivariate_normal.pdf(values[1:], mean, covariance)
    result = Model(emission, TWO).filter(values)
    assert result.loglik == pytest.approx(np.log(joint.sum()), abs=0.1)
    assert_allclose(result.probabilities[-1], marginals(paths, joint, 2)[-1], atol=0.03)


@pytest.mark.parametrize("regimes", [1, 2, 3])
@pytest.mark.parametrize("spread", [1, 400])
@pytest.mark.parametrize("structure", ["full", "one way"])
def test_kernels_take_rows_that_sum_to_less_than_one(regimes, spread, structure):
    generator = np.random.default_rng(regimes)
    logs = generator.normal(0, spread, (6, regimes))
    matrix = 0.8 * generator.dirichlet(np.ones(regimes), regimes)
    initial = 0.7 * generator.dirichlet(np.ones(regimes))
    if structure == "one way":
        matrix, initial, logs = np.triu(matrix), np.eye(regimes)[0], logs / 4
    paths = np.array(list(product(range(regimes), repeat=6)))
    with np.errstate(divide="ignore"):
        scores = np.log(initial[paths[:, 0]] * matrix[paths[:, :-1], paths[:, 1:]].prod(axis=1))
    scores += logs[np.arange(6), paths].sum(axis=1)
    weights, expected = special.softmax(scores)[:, None], np.zeros((regimes, regimes))
    np.add.at(expected, (paths[:, :-1], paths[:, 1:]), weights)

    smoothed, counts, path = np.empty_like(logs), np.zeros_like(matrix), np.empty(6, dtype=np.int64)
    loglik = hidden_markov.forward_backward(logs, matrix, initial, smoothed, counts)
    assert loglik == pytest.approx(special.logsumexp(scores))
    assert_allclose(smoothed, marginals(paths, weights, regimes), atol=1e-11)
    assert_allclose(counts, expected, atol=1e-11)
    assert hidden_markov.viterbi(logs, matrix, initial, path) == pytest.approx(scores.max())
    assert path.tolist() == paths[scores.argmax()].tolist()


def test_single_steps_equal_the_filter():
    logs = np.random.default_rng(0).normal(0, 3, (30, 2))
    matrix, probabilities = TWO.matrix.copy(), long_run(TWO.matrix)
    odds, expected = probabilities[1] / probabilities[0], np.empty_like(logs)
    hidden_markov.forward(logs, matrix, probabilities, expected)
    for likelihoods, row in zip(np.exp(logs), expected, strict=True):
        hamilton_step(probabilities, matrix, likelihoods, np.empty(2))
        assert_allclose(probabilities, row)
        ratio = likelihoods[1] / likelihoods[0]
        assert odds * ratio == pytest.approx(row[1] / row[0])
        odds = odds_step(odds, ratio, *matrix.flat)
    assert odds_step(1.0, np.inf, *matrix.flat) == pytest.approx(0.9 / 0.1)
    assert odds_step(1.0, 0.0, *matrix.flat) == pytest.approx(0.05 / 0.95)
