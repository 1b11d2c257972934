"""What every model must do. A new one joins by an entry in the zoo."""

import json
import pickle
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamreg import Config, Detector, Model, fit
from streamreg.estimation.problem import Problem
from streamreg.inference.online import OnlineFilter
from tests.models.zoo import ZOO

ROWS = 800
pytestmark = pytest.mark.parametrize("name", ZOO)


def part(inputs, rows):
    return {key: table[rows] for key, table in inputs.items()}


def with_gaps(values):
    values = values.copy()
    values[[0, 10, 11, 40]] = np.nan
    values[[20, 50], -1] = np.inf
    return values


@cache
def fitted(name):
    kind = ZOO[name]
    values, _, inputs = kind.sample(ROWS)
    return fit(values, kind.model.regimes, **kind.options, **inputs)


def test_it_survives_json_and_pickle(name):
    for model in ZOO[name].model, fitted(name).model:
        for copy in Model.from_json(model.to_json()), pickle.loads(pickle.dumps(model)):
            assert copy == model
            assert hash(copy) == hash(model)
    assert fitted(name).model != ZOO[name].model


def test_it_describes_its_regimes(name):
    model = ZOO[name].model
    regimes, columns = model.regimes, model.columns
    assert model.means.shape == model.spreads.shape == (regimes, columns)
    assert model.covariances.shape == (regimes, columns, columns)
    assert np.isfinite(model.means).all()
    assert (model.spreads > 0).all()
    assert_allclose(model.transition_matrix.sum(axis=1), 1)
    assert_allclose(
        model.ergodic_probabilities @ model.transition_matrix, model.ergodic_probabilities
    )
    for array in model.means, model.spreads, model.transition_matrix:
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_simulation_is_repeatable(name):
    kind = ZOO[name]
    assert_array_equal(kind.sample(50, 1)[0], kind.sample(50, 1)[0])
    assert not np.array_equal(kind.sample(50, 1)[0], kind.sample(50, 2)[0])


def test_inference_recovers_the_simulated_regimes(name):
    model, (values, regimes, inputs) = ZOO[name].model, ZOO[name].sample(ROWS)
    filtered, smoothed = model.filter(values, **inputs), model.smooth(values, **inputs)
    assert smoothed.probabilities.shape == (ROWS, model.regimes)
    assert_allclose(smoothed.probabilities.sum(axis=1), 1)
    assert_allclose(smoothed.probabilities[-1], filtered.probabilities[-1])
    assert smoothed.loglik == filtered.loglik
    for path in smoothed.regimes, model.viterbi(values, **inputs):
        for regime in range(model.regimes):
            assert (path[regimes == regime] == regime).mean() > 0.6


def test_online_filter_equals_the_offline_one_however_rows_are_batched(name):
    model, (values, _, inputs) = ZOO[name].model, ZOO[name].sample(120)
    values = with_gaps(values)
    whole = OnlineFilter(model)
    probabilities, terms = whole.update_many(values, **inputs)
    offline = model.filter(values, **inputs)
    assert_allclose(probabilities, offline.probabilities, atol=1e-12)
    assert_allclose(terms.sum(), offline.loglik)
    assert_allclose(terms[[10, 11, 40]], 0, atol=1e-12)

    single = OnlineFilter(model)
    for row, value in enumerate(values):
        step = single.update(value, **part(inputs, row))
        assert_array_equal(step[0], probabilities[row])
        assert step[1] == terms[row]
    state = None
    for start, stop in pairwise([0, 0, 1, 11, 12, 47, 120]):
        restored = OnlineFilter(model, state)
        chunk = restored.update_many(values[start:stop], **part(inputs, slice(start, stop)))
        assert_array_equal(chunk[0], probabilities[start:stop])
        state = restored.state
    assert_array_equal(state, whole.state)
    assert not np.isnan(state).any()


def test_no_value_poisons_the_filter(name):
    model, (values, _, inputs) = ZOO[name].model, ZOO[name].sample(60)
    values[[5, 15, 16, 30]] = np.array([1e6, 1e200, -1.7e308, 1e100])[:, None]
    for probabilities in (
        model.smooth(values, **inputs).probabilities,
        OnlineFilter(model, cap=3).update_many(values, **inputs)[0],
    ):
        assert_allclose(probabilities.sum(axis=1), 1)


def test_the_forecast_one_step_ahead_is_the_filters_prediction(name):
    model, (values, _, inputs) = ZOO[name].model, ZOO[name].sample(41)
    future = {f"future_{key}": table[40:] for key, table in inputs.items()}
    forecast = model.forecast(values[:40], 1, **part(inputs, slice(40)), **future)
    assert_allclose(forecast.log_density(values[40:]), model.log_predictive(values, **inputs)[40])
    values[40] = np.nan
    assert_allclose(forecast.probabilities[0], model.filter(values, **inputs).probabilities[40])


def test_reordering_only_renames(name):
    model, (values, _, inputs) = ZOO[name].model, ZOO[name].sample(60)
    order = np.roll(np.arange(model.regimes), 1)
    expected = model.smooth(values, **inputs).probabilities[:, order]
    assert_allclose(
        model.reorder(order).smooth(values, **inputs).probabilities, expected, atol=1e-9
    )


def test_fit_ends_above_the_truth_and_finds_its_regimes(name):
    truth, result = ZOO[name].model, fitted(name)
    values, _, inputs = ZOO[name].sample(ROWS)
    expected = truth.smooth(values, **inputs)
    assert result.converged
    assert result.warnings == ()
    assert np.diff(result.history).min() >= 0
    assert result.loglik == pytest.approx(result.model.filter(values, **inputs).loglik)
    assert 0 < result.loglik - expected.loglik < 5 + result.parameter_count
    assert np.abs(result.probabilities - expected.probabilities).mean() < 0.05
    assert "log-likelihood" in result.summary(standard_errors=False)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["loglik"] == result.loglik


def test_fit_ends_where_the_likelihood_is_level(name):
    """With gaps too. The slope is numerical, so it shares nothing with the M-steps."""
    values, _, inputs = ZOO[name].sample(ROWS)
    start, options = fitted(name).model, ZOO[name].options
    result = fit(
        with_gaps(values), start.regimes, start=start, tolerance=1e-12, **options, **inputs
    )
    problem = Problem(result.request)
    peak = problem.pack(problem.adopt(result.model))
    assert len(peak) == result.parameter_count
    for nudge in 1e-5 * np.eye(len(peak)):
        above, below = (problem.loglik(problem.unpack(peak + each)) for each in (nudge, -nudge))
        assert abs(above - below) / 2e-5 < 0.05


@pytest.mark.filterwarnings("ignore::streamreg.estimation.result.FitWarning")
def test_a_start_may_have_a_regime_more_or_fewer(name):
    values, _, inputs = ZOO[name].sample(ROWS)
    result, options = fitted(name), ZOO[name].options | inputs
    regimes = result.model.regimes
    more = fit(values, regimes + 1, start=result.model, max_iterations=20, **options)
    assert more.model.regimes == regimes + 1
    assert more.loglik > result.loglik - 3
    assert fit(values, regimes, start=more.model, **options).loglik == pytest.approx(
        result.loglik, abs=0.01
    )


def test_the_detector_refits_it_and_swaps_it_in_replayably(name):
    kind = ZOO[name]
    values, _, inputs = kind.sample(450)
    options = dict(kind.options)
    settings = {key: options.pop(key) for key in ("ar",) if key in options}
    settings |= {"family": options.pop("family", "normal"), "regimes": kind.model.regimes}
    config = Config(model=settings | {"options": options}, window=256, threads=0)
    with Detector(config) as detector:
        detector.add_stream("key", kind.model)
        detector.update_many("key", values[:100], **part(inputs, slice(100)))
        blob, rest = detector.snapshot(), part(inputs, slice(100, None))
        alerts = detector.update_many("key", values[100:], **rest)
        live = detector.state("key").model
    assert live != kind.model
    assert (live.family, live.lags) == (kind.model.family, kind.model.lags)
    with Detector.restore(blob) as restored:
        assert restored.update_many("key", values[100:], **rest) == alerts
        assert restored.state("key").model == live
