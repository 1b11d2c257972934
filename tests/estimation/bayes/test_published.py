"""Quick versions of the published results of Vu, and of An, Hu and Shum."""

import numpy as np
import pytest

from benchmarks import designs, published_bayes
from streamreg.estimation.fitting import fit
from streamreg.models import Continuous, Model

pytestmark = pytest.mark.filterwarnings("ignore::streamreg.estimation.result.FitWarning")


def is_table_3(figure):
    return figure.bar.startswith(published_bayes.TABLE_3_BAR)


def assert_all_hold(figures):
    figures = list(figures)
    assert figures
    assert [figure for figure in figures if not figure.holds] == []


@pytest.mark.parametrize("figures", published_bayes.SIMULATED)
def test_published_simulations(figures):
    assert_all_hold(figure for figure in figures(quick=True) if not is_table_3(figure))


def test_table_3_is_below_what_an_unbiased_estimator_can_reach():
    """Which is why the row that asks for its accuracy is missed, and is not asserted above."""
    least = designs.least_errors(designs.AN_HU_SHUM, 8000, 100_000)
    assert np.linalg.norm(published_bayes.TABLE_3) < 0.7 * np.linalg.norm(least)


def test_the_bear_is_not_a_volatile_regime_whose_mean_is_clearly_the_higher():
    for seed in range(10):
        bear = fit(designs.two_assets(seed), 2, "vi", restrict="bear-bull").model.means[0]
        assert bear == pytest.approx([-0.5, 0.5], abs=0.12)


def test_a_market_whose_volatile_regime_has_a_slightly_higher_mean(tmp_path):
    """As in the industry portfolios, where no regime has a negative mean by itself."""
    covariance = 12 * np.eye(10) + 18
    market = Model(
        Continuous([[1.0] * 10] * 2, [4 * covariance, covariance]), [[0.9, 0.1], [0.03, 0.97]]
    )
    values, regimes = market.simulate(1000, seed=0)
    for regime, mean in enumerate([1.25, 1.0]):
        values[regimes == regime] += mean - values[regimes == regime].mean()
    path = tmp_path / "returns.csv"
    np.savetxt(path, np.column_stack([np.arange(1000), values]), delimiter=",", header="month")
    assert_all_hold(published_bayes.industries_figures(path, quick=True))
