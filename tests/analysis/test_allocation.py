import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamreg import analysis
from streamreg.errors import InputError
from streamreg.models import Continuous, Model

COVARIANCE = np.array([[4.0, 1.0, 0.5], [1.0, 2.0, -0.3], [0.5, -0.3, 1.0]])
MARKET = Model(
    Continuous([[-0.03] * 3, [0.02] * 3], [COVARIANCE * 9e-4, COVARIANCE * 1e-4]),
    [[0.95, 0.05], [0.03, 0.97]],
)
RETURNS = MARKET.simulate(500, seed=0).values


@pytest.fixture(scope="module")
def result():
    return analysis.backtest(RETURNS, 300, refit_every=50, risk_free=0.001)


def spreads(weights):
    return np.sqrt(np.einsum("...i,ij,...j", weights, COVARIANCE, weights))


def test_no_portfolio_has_less_variance():
    best = analysis.minimum_variance_weights(COVARIANCE)
    moves = np.random.default_rng(0).normal(scale=0.01, size=(1000, 3))
    assert best.sum() == pytest.approx(1)
    assert spreads(best + moves - moves.mean(axis=1, keepdims=True)).min() >= spreads(best)


@pytest.mark.parametrize(("mean", "net"), [([1.0, 0.5, 0.4], 1), ([-1.0, 0.2, -0.4], -1)])
def test_no_portfolio_has_a_higher_sharpe_ratio_even_in_a_bear_market(mean, net):
    best = analysis.maximum_sharpe_weights(mean, COVARIANCE, risk_free=0.1)
    others, excess = np.random.default_rng(0).normal(size=(5000, 3)), np.subtract(mean, 0.1)
    assert best.sum() == pytest.approx(net)
    assert (others @ excess / spreads(others)).max() <= best @ excess / spreads(best)


def test_the_fee_equates_the_utilities():
    ours, theirs = RETURNS[:, 2], RETURNS[:, 0]
    fee = analysis.performance_fee(ours, theirs, risk_aversion=5)

    def utility(returns):
        return np.sum(1 + returns - 5 / 12 * (1 + returns) ** 2)

    assert utility(ours - fee) == pytest.approx(utility(theirs), rel=1e-12)
    assert analysis.performance_fee(theirs + 0.01, theirs) == pytest.approx(0.01)
    with pytest.raises(InputError, match="percentages"):
        analysis.performance_fee(ours + 1, theirs)


def test_the_timing_strategies_follow_the_bull_probability(result):
    index, bull = RETURNS[300:].mean(axis=1), result.bull_probabilities
    assert_allclose(result.returns["buy_and_hold"], index)
    assert_allclose(result.returns["threshold"], np.where(bull > 0.5, index, 0.001))
    assert_allclose(result.returns["proportional"], bull * index + (1 - bull) * 0.001)


def test_timing_pays_where_regimes_are_real(result):
    for strategy in ("threshold", "proportional"):
        assert result.sharpe_ratio(strategy) > result.sharpe_ratio("buy_and_hold")
        assert result.performance_fee(strategy) > 0
    assert result.returns["minimum_variance"].std() < result.returns["buy_and_hold"].std()
    true_score = analysis.log_predictive_score(MARKET, RETURNS, start=300)
    assert result.log_predictive_score == pytest.approx(true_score, abs=0.15)
    assert "maximum_sharpe" in result.summary()


def test_weights_do_not_depend_on_their_own_period_or_later_ones(result):
    changed = RETURNS.copy()
    changed[400:] *= -3
    other = analysis.backtest(changed, 300, refit_every=50, risk_free=0.001)
    for name, weights in result.weights.items():
        assert_array_equal(other.weights[name][:101], weights[:101])
    assert other.bull_probabilities[101] != result.bull_probabilities[101]


def test_a_frame_keeps_its_index_with_another_estimator_and_a_window():
    frame = pd.DataFrame(RETURNS, index=pd.period_range("1980-01", periods=500, freq="M"))
    found = analysis.backtest(frame, 490, refit_every=5, window=200, method="em").to_frame()
    assert found.index.equals(frame.index[490:])
    assert_allclose(found["buy_and_hold"], RETURNS[490:].mean(axis=1))


@pytest.mark.parametrize(
    "options", [{"train": 500}, {"refit_every": 0}, {"risk_free": [0, 0]}, {"exog": RETURNS}]
)
def test_bad_arguments_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        analysis.backtest(RETURNS, **{"train": 300} | options)
