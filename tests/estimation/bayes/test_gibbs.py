import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

from streamreg.errors import InputError
from streamreg.estimation.fitting import fit
from streamreg.estimation.gibbs.geweke import geweke
from streamreg.models import Categorical, Model
from tests.estimation.bayes import exact
from tests.estimation.bayes.test_variational import DYNAMIC, PLAIN, STICKY, TWO_SIDED, with_gaps

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SHORT = {"draws": 400, "burn_in": 50}


def test_regime_probabilities_equal_the_sum_over_all_paths():
    values = np.array([[-1.5, 0.2], [-0.2, -0.9], [0.9, 0.4], [2.0, 1.1], [0.3, -0.4], [1.2, 2.5]])
    prior = exact.prior_for(2)
    result = fit(values, 2, "gibbs", priors=prior, restrict="bear-bull", draws=6000, burn_in=50)
    assert_allclose(result.probabilities[:, 1], exact.bear_bull(values, prior)[1], atol=0.025)


def test_one_regime_has_the_conjugate_posterior():
    values, prior = PLAIN.simulate(12, seed=0).values, exact.prior_for(2)
    _, _, covariance, total = exact.conjugate(values, prior)
    result = fit(values, 1, "gibbs", priors=prior, draws=3000, burn_in=0)
    sums = result.details.samples["intercepts"].sum(axis=(1, 2))
    assert stats.kstest(sums, total.cdf).pvalue > 0.001
    assert_allclose(result.model.covariances[0], covariance, atol=0.04 * covariance.max())


def test_degrees_of_freedom_have_the_posterior_found_by_quadrature():
    values = stats.t.rvs(4, size=150, random_state=1)
    axes = np.linspace(-0.6, 0.6, 20), np.linspace(-1.3, 1, 20), np.linspace(np.log(2.05), 5, 60)
    mean, scale, dof = np.meshgrid(axes[0], *map(np.exp, axes[1:]), indexing="ij")
    logs = stats.t.logpdf(values[:, None, None, None], dof, mean, np.sqrt(scale)).sum(axis=0)
    logs += stats.norm.logpdf(mean, 0.3, np.sqrt(scale / 0.5)) + np.log(scale * dof)
    logs += stats.invgamma.logpdf(scale, 2, scale=1.5) + stats.gamma.logpdf(dof, 2, scale=10)
    expected = np.average(np.log(dof), weights=np.exp(logs))
    spread = np.sqrt(np.average((np.log(dof) - expected) ** 2, weights=np.exp(logs)))
    result = fit(values, 1, "gibbs", family="student", priors=exact.prior_for(1), draws=3000)
    draws = np.log(result.details.samples["degrees_of_freedom"])
    assert draws.mean() == pytest.approx(expected, abs=0.07)
    assert draws.std() == pytest.approx(spread, rel=0.15)


@pytest.mark.parametrize(
    "options",
    [
        {"family": "student"},
        {"family": "student", "dof_method": "calibration", "restrict": "bear-bull"},
        {"switching": ("mean", "variance"), "restrict": TWO_SIDED},
        {"switching": "mean"},
    ],
)
def test_the_sampler_agrees_with_vi_on_a_var_with_gaps(options):
    exog = np.random.default_rng(0).normal(size=800)
    values = with_gaps(DYNAMIC.simulate(800, seed=0, exog=exog).values, 0.05)
    quick = fit(values, 2, "vi", ar=1, exog=exog, **options)
    slow = fit(values, 2, "gibbs", ar=1, exog=exog, **options, **SHORT)
    assert np.corrcoef(quick.probabilities[:, 0], slow.probabilities[:, 0])[0, 1] > 0.99
    for name in ("intercepts", "ar", "exog", "scales"):
        draws = slow.details.samples[name]
        assert_allclose(getattr(slow.model.emission, name), draws.mean(axis=0), atol=1e-9)
        gaps = draws.mean(axis=0) - getattr(quick.model.emission, name)
        assert np.abs(gaps / draws.std(axis=0)).max() < 0.8
    if options.get("restrict") is TWO_SIDED:
        first, second = slow.details.samples["intercepts"][:, 0].T
        assert 0.5 <= first.min() < first.max() <= 0.7
        assert (first - second).min() >= 0.1


def test_stirlings_formula_makes_the_tails_too_heavy():
    values = stats.t.rvs(6, size=2000, random_state=0)
    exact_draws, approximate = (
        fit(values, 1, "gibbs", family="student", dof_method=method, draws=300, burn_in=200).model
        for method in ("gamma", "stirling")
    )
    assert 2 < approximate.emission.degrees_of_freedom < exact_draws.emission.degrees_of_freedom


def test_intervals_cover_the_truth_and_the_result_can_be_written():
    result = fit(PLAIN.simulate(1500, seed=0).values, 2, "gibbs", **SHORT)
    for name, truth in (("intercepts", PLAIN.means), ("transition_matrix", STICKY)):
        lower, upper = result.details.interval(name, 0.995)
        assert ((lower < truth) & (truth < upper) & (upper - lower < 0.4)).all()
    assert result.converged
    assert "Geweke" in result.summary()
    assert "geweke" in json.dumps(result.to_dict(), allow_nan=False)


def test_categorical_draws_cover_the_truth():
    table = np.array([[0.7, 0.2, 0.1], [0.1, 0.2, 0.7]])
    values = Model(Categorical(table), STICKY).simulate(2000, seed=0).values
    result = fit(values, 2, "gibbs", family="categorical", **SHORT)
    lower, upper = result.details.interval("probabilities", 0.995)
    assert ((lower < table) & (table < upper) & (upper - lower < 0.12)).all()


def test_the_seed_decides_the_draws():
    values = PLAIN.simulate(100, seed=0).values
    first, again, other = (
        fit(values, 2, "gibbs", seed=seed, draws=100, burn_in=0).model for seed in (1, 1, 2)
    )
    assert first == again != other


def test_geweke_is_standard_normal_on_settled_chains_and_sees_a_transient():
    shocks = np.random.default_rng(0).normal(size=(2200, 500))
    chains = signal.lfilter([1], [1, -0.8], shocks, axis=0)[200:]
    assert geweke(chains).std() == pytest.approx(1, abs=0.12)
    assert geweke(chains + 10 * np.exp(-np.arange(2000) / 100)[:, None]).min() > 3
    assert geweke(np.full(100, 0.1)) == 0


@pytest.mark.parametrize("options", [{"draws": 10}, {"burn_in": -1}, {"chains": 4}])
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        fit([1.0, 2.0, 3.0], 2, "gibbs", **options)
