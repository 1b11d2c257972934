import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logit
from scipy.stats import norm

from streamreg import analysis
from streamreg.errors import InputError
from streamreg.models import Continuous, Model

STICKY = np.array([[0.99, 0.01], [0.01, 0.99]])
MODEL = Model(Continuous([0, 1], [1, 1]), STICKY)


def matrix(p00, p11):
    return [[p00, 1 - p00], [1 - p11, p11]]


def next_odds(odds, ratio, p11, p00):
    filtered = np.array([1, odds * ratio]) @ np.array(matrix(p00, p11))
    return filtered[1] / filtered[0]


@pytest.mark.parametrize("name", analysis.Sensitivities._fields)
def test_sensitivities_match_finite_differences(name):
    at = {"odds": 0.7, "ratio": 2.5, "p11": 0.8, "p00": 0.95}
    up, down = (next_odds(**at | {name: at[name] + step}) for step in (1e-6, -1e-6))
    found = analysis.sensitivities(0.7, 2.5, matrix(0.95, 0.8))
    assert getattr(found, name) == pytest.approx((up - down) / 2e-6, rel=1e-7)


def test_sensitivities_at_extreme_odds():
    found = analysis.sensitivities([0, 1e200], 1, matrix(0.9, 0.8))
    assert_allclose(found.p00, [-1 / 0.9**2, 0], atol=1e-12)
    assert_allclose(found.p11, [0, 1 / 0.2**2], atol=1e-12)


def test_log_likelihood_ratios_are_zero_where_missing():
    values = np.array([0.3, np.nan, -2.0])
    expected = np.nan_to_num(norm.logpdf(values, 1) - norm.logpdf(values))
    assert_allclose(analysis.log_likelihood_ratios(MODEL, values), expected)


def test_linearised_logit_is_first_order_around_even_odds():
    errors = []
    for start in (0.0, 0.02, 0.01):
        found = analysis.linearised_logit([0.9], matrix(0.95, 0.8), start)[0]
        errors.append(found - np.log(next_odds(np.exp(start), np.exp(0.9), 0.8, 0.95)))
    assert errors[0] == pytest.approx(0, abs=1e-14)
    assert errors[1] / errors[2] == pytest.approx(4, rel=0.05)


def test_linearised_logit_overshoots_and_classifies_worse_than_the_filter():
    values, regimes = MODEL.simulate(50_000, seed=0)
    linear = analysis.linearised_logit(analysis.log_likelihood_ratios(MODEL, values), STICKY)
    exact = logit(MODEL.filter(values).probabilities @ STICKY[:, 1])
    assert np.abs(exact).max() <= np.log(99) < np.abs(linear).max() / 3
    assert analysis.accuracy(regimes, linear > 0) == pytest.approx(0.87, abs=0.02)
    assert analysis.accuracy(regimes, exact > 0) == pytest.approx(0.93, abs=0.02)


def test_sign_rule_divides_moves_by_the_time_in_the_regime_left():
    found = analysis.sign_rule([-1, -1, -1, -1, 2, np.nan, -1])
    assert_array_equal(found.regimes, [0, 0, 0, 0, 1, 1, 0])
    assert_allclose(found.transition_matrix, [[0.75, 0.25], [0.5, 0.5]])
    assert found.share[-1] == pytest.approx(2 / 7)


def test_sign_rule_never_looks_ahead():
    ratios = np.random.default_rng(0).normal(size=200)
    whole, part = analysis.sign_rule(ratios, 10), analysis.sign_rule(ratios[:120], 10)
    assert_array_equal(whole.score[:120], part.score)
    assert whole.score[50] == pytest.approx(ratios[41:51].mean())
    assert whole.score[3] == pytest.approx(ratios[:4].mean())


def test_change_indicator_follows_its_mean():
    values = np.array([np.nan, 1, 3, np.nan, 2, 22])
    running = analysis.change_indicator(values, threshold=2)
    assert_allclose(running.means, [np.nan, 1, 2, 2, 2, 7])
    assert_array_equal(running.changed, [0, 0, 0, 0, 0, 1])
    assert_allclose(analysis.change_indicator(values, 2, rate=0.5).means[-1], 12)


@pytest.mark.parametrize("level", [0.0, 3.0])
def test_change_probability_is_the_rate_of_flags(level):
    values = np.random.default_rng(1).normal(level, 2, 100_000)
    found = analysis.change_indicator(values, threshold=0.3, rate=0.1)
    chances = analysis.change_probability(found.means[:-1], level, 2, 0.3, 0.1)
    assert found.changed[1:].mean() == pytest.approx(chances.mean(), abs=0.004)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: analysis.sensitivities(-1, 1, STICKY), "negative"),
        (lambda: analysis.linearised_logit([0], np.eye(3)), "transition_matrix"),
        (lambda: analysis.sign_rule([0], window=0), "window"),
        (lambda: analysis.sign_rule(["a"]), "log_ratios"),
        (lambda: analysis.change_indicator([0], 1, rate=2), "rate"),
        (lambda: analysis.log_likelihood_ratios(Model(Continuous([0], [1])), [0]), "two regimes"),
    ],
)
def test_bad_input_is_named(call, named):
    with pytest.raises(InputError, match=named):
        call()
