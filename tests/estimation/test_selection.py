import numpy as np
import pytest

from streamreg import InputError, fit
from streamreg.estimation.selection import likelihood_ratio_test
from tests.models.zoo import ZOO


@pytest.mark.parametrize(
    "name", ["one regime", "normal", "three regimes", "student", "categorical", "sharp steps"]
)
def test_bic_finds_the_number_of_regimes(name):
    truth, options = ZOO[name]
    result = fit(ZOO[name].sample(800)[0], "auto", max_regimes=truth.regimes + 1, **options)
    assert result.model.regimes == truth.regimes
    assert min(each.score for each in result.candidates) == pytest.approx(result.bic)
    assert "score" in result.summary(standard_errors=False)


@pytest.mark.parametrize("name", ["normal", "intercept AR", "mean AR", "conditional categorical"])
@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_the_ar_order_is_found_in_any_unit(name, unit):
    """A longer order explains fewer rows, so the unit would decide if they were not made equal."""
    truth, options = ZOO[name]
    values = ZOO[name].sample(1500)[0] * unit
    result = fit(values, **options | {"ar": "auto", "max_ar": 3})
    assert result.model.lags == truth.lags
    assert result.observations == 1500 - truth.lags


def test_gaps_do_not_favour_a_long_order():
    values = ZOO["normal"].sample(1000)[0] * 1e4
    values[::15] = np.nan
    assert fit(values, ar="auto", max_ar=2).model.lags == 0


def test_the_criteria_follow_their_formulas():
    values = ZOO["normal"].sample(500)[0]
    result = fit(values)
    penalties = {"aic": 12, "bic": 6 * np.log(500), "hq": 12 * np.log(np.log(500))}
    for criterion, penalty in penalties.items():
        assert getattr(result, criterion) == pytest.approx(penalty - 2 * result.loglik)
        candidates = fit(values, "auto", criterion=criterion, max_regimes=2).candidates
        assert candidates[1].score == pytest.approx(penalty - 2 * result.loglik)


def test_the_bootstrap_rejects_one_regime_of_two():
    test = likelihood_ratio_test(ZOO["normal"].sample(300)[0], replications=39)
    assert test.p_value == 1 / 40
    assert test.statistic == pytest.approx(2 * (test.alternative.loglik - test.null.loglik))


def test_bootstrap_p_values_are_even_under_the_null():
    noise = np.random.default_rng(0).normal(size=(30, 100))
    p_values = [
        likelihood_ratio_test(values, replications=9, switching="mean", seed=seed).p_value
        for seed, values in enumerate(noise)
    ]
    assert np.mean(p_values) == pytest.approx(0.55, abs=0.13)


def test_the_bootstrap_keeps_inputs_and_refuses_a_smaller_alternative():
    values, _, inputs = ZOO["logit"].sample(200)
    test = likelihood_ratio_test(values, replications=2, starts="quantiles", **inputs)
    assert test.statistic > 2 * test.simulated.max()
    with pytest.raises(InputError, match="alternative"):
        likelihood_ratio_test(values, 2, 2)
