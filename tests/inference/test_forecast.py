from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamreg import Model
from streamreg.models import Continuous
from tests.models.zoo import TWO, ZOO


@pytest.mark.parametrize("name", ["mean AR with exog", "student VAR", "mean VAR"])
def test_moments_equal_a_sum_over_the_coming_paths(name):
    model, (values, _, inputs) = ZOO[name].model, ZOO[name].sample(12, 5)
    emission, steps = model.emission, 3
    exog = np.vstack([inputs.get("exog", np.empty((12, 0)))] * 2)
    now = model.filter(values, **inputs).probabilities[-1]
    freedom = emission.degrees_of_freedom
    noise = emission.scales * (1 if freedom is None else (freedom / (freedom - 2))[:, None, None])
    first = second = 0
    for path in product(range(2), repeat=steps + 1):
        centres = [
            emission.intercepts[k] + emission.exog[k] @ exog[11 + h] for h, k in enumerate(path)
        ]
        mean, covariance = values[-1], np.zeros_like(noise[0])
        for h, regime in enumerate(path[1:], 1):
            matrix = emission.ar[regime, 0]
            mean = centres[h] + matrix @ (mean - (centres[h - 1] if emission.memory else 0))
            covariance = matrix @ covariance @ matrix.T + noise[regime]
        chance = now[path[0]] * TWO.matrix[path[:-1], path[1:]].prod()
        first, second = first + chance * mean, second + chance * (covariance + np.outer(mean, mean))
    future = {"future_exog": exog[12:15]} if inputs else {}
    forecast = model.forecast(values, steps, **inputs, **future)
    assert_allclose(forecast.mean[-1], first)
    assert_allclose(forecast.covariance[-1], second - np.outer(first, first))
    assert_allclose(forecast.probabilities[-1], now @ np.linalg.matrix_power(TWO.matrix, steps))


@pytest.mark.parametrize("name", ["duration", "mean AR", "intercept AR", "conditional categorical"])
def test_the_far_future_is_the_long_run(name):
    model = ZOO[name].model
    values = model.simulate(200_000, 1).values
    forecast = model.forecast(values[:50], 150)
    assert_allclose(forecast.probabilities[-1], model.ergodic_probabilities, atol=1e-6)
    assert forecast.mean[-1, 0] == pytest.approx(values.mean(), abs=0.03 * values.std())
    assert forecast.spread[-1, 0] == pytest.approx(values.std(), rel=0.02)


@pytest.mark.parametrize("name", ["normal", "mean AR", "gradual steps", "random steps"])
def test_the_density_has_mass_one_and_the_stated_moments(name):
    forecast = ZOO[name].model.forecast(ZOO[name].sample(30)[0], 4)
    grid, width = np.linspace(-150, 150, 6001, retstep=True)
    masses = forecast.density(grid, step=4) * width
    assert masses.sum() == pytest.approx(1)
    assert masses @ grid == pytest.approx(forecast.mean[3, 0])
    assert masses @ (grid - masses @ grid) ** 2 == pytest.approx(forecast.covariance[3, 0, 0])


def test_a_step_forecast_drifts_by_the_expected_changes():
    forecast = ZOO["gradual steps"].model.forecast(ZOO["gradual steps"].sample(80)[0], 6)
    assert_allclose(np.diff(forecast.mean[:, 0]), 1.5 * forecast.probabilities[1:, 1])


def test_a_far_origin_costs_no_accuracy():
    def forecast(origin):
        model = Model(Continuous(0.5 * origin + np.array([0, 2]), [1, 2], ar=[0.5, 0.5]), TWO)
        return model.forecast(origin + np.array([0.0, 1, 3, 4]), 5)

    assert_allclose(forecast(1e9).covariance, forecast(0).covariance, rtol=1e-5)


def test_a_forecast_needs_no_history():
    model = ZOO["normal"].model
    assert_allclose(model.forecast([], 2).probabilities, [model.ergodic_probabilities] * 2)
    assert np.isfinite(ZOO["mean AR"].model.forecast([1.0, np.nan], 2).mean).all()
