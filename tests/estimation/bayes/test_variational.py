import json

import numpy as np
import pytest
from hmmlearn.vhmm import VariationalGaussianHMM
from numpy.testing import assert_allclose
from scipy import stats

from streamreg.errors import InputError
from streamreg.estimation.fitting import fit
from streamreg.estimation.priors import Prior
from streamreg.estimation.restrictions import Restriction
from streamreg.models import Categorical, Continuous, Model
from tests.estimation.bayes import exact

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

STICKY = [[0.97, 0.03], [0.04, 0.96]]
SCALES = [[[1.0, 0.3], [0.3, 0.5]], [[2.0, -0.5], [-0.5, 1.5]]]
PLAIN = Model(Continuous([[0.0, 0.5], [2.0, 1.5]], SCALES), STICKY)
DYNAMIC = Model(
    Continuous(
        [[-1.0, 0.0], [1.0, 1.0]],
        SCALES,
        ar=[[[[0.5, 0.2], [0.0, 0.3]]], [[[0.1, 0.0], [-0.3, 0.6]]]],
        exog=[[[1.0], [0.0]], [[-0.5], [0.5]]],
        degrees_of_freedom=[5, 9],
    ),
    STICKY,
)
TWO_SIDED = [Restriction(0, [1, 0], 0.5, 0.7), Restriction(0, [1, -1], lower=0.1)]


def never_falls(result):
    return np.diff(result.history).min(initial=0) >= -1e-8


def with_gaps(values, share, seed=0):
    return np.where(np.random.default_rng(seed).random(values.shape) < share, np.nan, values)


def test_one_regime_is_the_exact_posterior():
    values, prior = PLAIN.simulate(40, seed=0).values, exact.prior_for(2)
    evidence, mean, covariance, _ = exact.conjugate(values, prior)
    result = fit(values, 1, "vi", priors=prior)
    assert result.bound == pytest.approx(evidence, abs=1e-9)
    assert_allclose(result.model.means[0], mean)
    assert_allclose(result.model.covariances[0], covariance)


def test_two_regimes_equal_hmmlearns():
    values, prior = PLAIN.simulate(400, seed=1).values, exact.prior_for(2)
    peer = VariationalGaussianHMM(2, init_params="tmc", params="tmc", random_state=0, tol=1e-11)
    peer.startprob_prior_ = peer.startprob_posterior_ = np.full(2, 1e8)
    peer.set_params(n_iter=1000, means_prior=np.full((2, 2), 0.3), beta_prior=np.full(2, 0.5))
    peer.set_params(dof_prior=np.full(2, 5.0), scale_prior=np.array([np.eye(2) * 3] * 2))
    peer.set_params(transmat_prior=2.0).fit(values)
    ours = fit(values, 2, "vi", priors=Prior(**vars(prior) | {"stay": 2, "leave": 2}), tolerance=0)
    omitted = values.size * np.log(2 * np.pi) / 2  # hmmlearn leaves out the normal's constant
    assert ours.bound == pytest.approx(peer.monitor_.history[-1] - omitted, abs=1e-4)
    assert_allclose(ours.model.means, peer.means_[peer.means_.sum(axis=1).argsort()], atol=1e-5)


@pytest.mark.parametrize("limit", [0.0, 2.0, 50.0])
def test_one_restriction_is_near_the_exact_truncated_posterior(limit):
    values, prior = PLAIN.simulate(300, seed=2).values, exact.prior_for(2)
    evidence, _, _, total = exact.conjugate(values, prior)
    result = fit(values, 1, "vi", priors=prior, restrict=Restriction(0, upper=limit))
    assert 0 < evidence + total.logcdf(limit) - result.bound < 0.4
    grid = np.linspace(min(limit, total.mean()) - 1, min(limit, total.mean() + 2), 20_001)
    expected = np.average(grid, weights=np.exp(total.logpdf(grid) - total.logpdf(grid).max()))
    assert result.model.means.sum() == pytest.approx(expected, abs=0.02 * total.std())


def test_the_covariance_is_taken_around_the_restricted_mean():
    values = np.random.default_rng(0).normal([0, 1], 1, (5000, 2))
    model = fit(values, 1, "vi", restrict=Restriction(0, upper=0)).model
    residuals = values - model.means
    assert_allclose(model.means[0], [-0.5, 0.5], atol=0.04)
    assert_allclose(model.covariances[0], residuals.T @ residuals / 5000, atol=0.005)


def test_the_bound_is_below_the_evidence_summed_over_all_paths():
    values = np.array([[-2.1], [-1.2], [-2.6], [2.2], [1.1], [3.0], [1.9]])
    evidence, _ = exact.bear_bull(values, exact.prior_for(1))
    bound = fit(values, 2, "vi", priors=exact.prior_for(1), restrict="bear-bull").bound
    assert evidence - 1 < bound < evidence


def test_the_student_bound_is_just_below_the_evidence_by_quadrature():
    values, prior = stats.t.rvs(4, size=200, random_state=0), exact.prior_for(1)
    axes = np.linspace(-0.5, 0.5, 25), np.linspace(-1.2, 1, 25), np.linspace(0, 5, 30)
    mean, log_scale, log_dof = np.meshgrid(*axes, indexing="ij")
    scale, dof = np.exp(log_scale), np.exp(log_dof)
    logs = stats.t.logpdf(values[:, None, None, None], dof, mean, np.sqrt(scale)).sum(axis=0)
    logs += stats.norm.logpdf(mean, 0.3, np.sqrt(scale / 0.5)) + log_scale + log_dof
    logs += stats.invgamma.logpdf(scale, 2, scale=1.5) + stats.gamma.logpdf(dof, 2, scale=10)
    evidence = np.log(np.exp(logs).sum() * np.prod([axis[1] - axis[0] for axis in axes]))
    result = fit(values, 1, "vi", family="student", priors=prior, drop_outliers=False)
    assert evidence - 2.5 < result.bound < evidence


@pytest.mark.parametrize("gaps", [0, 0.15])
@pytest.mark.parametrize("restrict", [None, "bear-bull", TWO_SIDED])
@pytest.mark.parametrize("switching", [("mean", "variance", "ar"), ("mean", "variance"), "mean"])
@pytest.mark.parametrize("family", ["normal", "student"])
def test_the_bound_never_falls(family, switching, restrict, gaps):
    exog = np.random.default_rng(0).normal(size=250)
    values = with_gaps(DYNAMIC.simulate(250, seed=3, exog=exog).values + 2, gaps)
    options = {"family": family, "switching": switching, "restrict": restrict}
    result = fit(values, 2, "vi", ar=1, exog=exog, **options)
    assert result.converged
    assert never_falls(result)
    emission = result.model.emission
    assert np.allclose(*emission.ar) == ("ar" not in switching)
    assert np.allclose(*emission.scales) == ("variance" not in switching)
    if restrict == "bear-bull":
        assert emission.intercepts[0].sum() < 0 < emission.intercepts[1].sum()
    elif restrict:
        first, second = emission.intercepts[0]
        assert 0.5 < first < 0.7
        assert first - second > 0.1


@pytest.mark.parametrize("method", ["gamma", "stirling", "calibration"])
def test_each_way_to_the_degrees_of_freedom_tells_heavy_tails_from_light(method):
    model = PLAIN.replace(emission=PLAIN.emission.replace(degrees_of_freedom=[5, 200]))
    result = fit(model.simulate(4000, seed=0).values, 2, "vi", family="student", dof_method=method)
    heavy, light = result.model.emission.degrees_of_freedom
    assert never_falls(result)
    assert 3.5 < heavy < 7 < light


def test_many_student_columns_keep_scales_that_differ():
    scales = np.array([np.eye(30), 25 * np.eye(30)])
    model = Model(Continuous([[0.0] * 30, [1.0] * 30], scales, degrees_of_freedom=[5, 5]), STICKY)
    found = fit(model.simulate(800, seed=0).values, 2, "vi", family="student").model.emission
    assert_allclose(found.scales.trace(axis1=1, axis2=2) / 30, [1, 25], rtol=0.2)
    assert_allclose(found.degrees_of_freedom, 5, rtol=0.25)


def test_a_switching_var_with_inputs_is_recovered():
    exog = np.random.default_rng(1).normal(5, 2, size=6000)
    values = DYNAMIC.simulate(6000, seed=4, exog=exog - 5).values
    model = fit(values, 2, "vi", family="student", ar=1, exog=exog).model
    found = model.reorder(model.emission.exog[:, 1, 0].argsort()).emission
    truth = DYNAMIC.emission
    assert_allclose(found.ar, truth.ar, atol=0.05)
    assert_allclose(found.exog, truth.exog, atol=0.05)
    assert_allclose(found.intercepts + 5 * found.exog[:, :, 0], truth.intercepts, atol=0.12)
    assert_allclose(found.scales, truth.scales, atol=0.15)


@pytest.mark.parametrize("switching", ["ar", "variance"])
def test_regimes_that_differ_in_one_way_only_are_found(switching):
    ar, scales = ([0.8, -0.4], [1, 1]) if switching == "ar" else ([0.5, 0.5], [1, 9])
    values, regimes = Model(Continuous([1, 1], scales, ar=ar), STICKY).simulate(1500, seed=0)
    result = fit(values, 2, "vi", ar=1, switching=switching)
    assert never_falls(result)
    assert abs(np.mean(result.probabilities.argmax(axis=1) == regimes) - 0.5) > 0.42
    assert_allclose(result.model.emission.intercepts, 1, atol=0.15)


@pytest.mark.parametrize("family", ["normal", "student"])
def test_a_row_with_some_values_missing_uses_the_rest(family):
    values = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 4000)
    values[values[:, 0] > 0, 1] = np.nan  # what is left of column 1 averages -0.7
    model = fit(values, 1, "vi", family=family).model
    # The maximum-likelihood estimate regresses column 1 on column 0 where both are there.
    first, (x, y) = values[:, 0], values[values[:, 0] <= 0].T
    line = np.polynomial.Polynomial.fit(x, y, 1)
    expected = np.cov(first, line(first)) + np.diag([0, np.var(y - line(x))])
    assert_allclose(model.means[0], [first.mean(), line(first.mean())], atol=0.01)
    assert_allclose(model.covariances[0], expected, atol=0.015)


def test_the_bound_with_gaps_is_near_the_likelihood_less_the_same_penalty():
    values = PLAIN.simulate(2000, seed=0).values * [1, 1000]
    whole, gappy = (fit(table, 2, "vi") for table in (values, with_gaps(values, 0.2)))
    assert gappy.loglik - gappy.bound == pytest.approx(whole.loglik - whole.bound, abs=1.5)


def test_a_warm_start_reaches_the_same_fit_sooner():
    values = Model(Continuous([0, 1], [1, 1]), STICKY).simulate(1000, seed=5).values
    cold = fit(values, 2, "vi")
    warm = fit(values, 2, "vi", start=cold.model)
    assert warm.bound == pytest.approx(cold.bound, abs=1e-3)
    assert warm.iterations < cold.iterations


@pytest.mark.parametrize(("before", "after"), [(1, 2), (3, 2), (2, 3)])
def test_a_start_may_have_other_regimes_and_lags(before, after):
    values = np.random.default_rng(0).normal(np.repeat(np.arange(2 * after) % after * 5, 100))
    start = fit(values, before, "vi", family="student").model
    result = fit(values, after, "vi", ar=1, switching="mean", start=start)
    assert_allclose(result.model.means[:, 0], np.arange(after) * 5, atol=0.3)


@pytest.mark.parametrize("regimes", [1, 2, 3])
def test_the_bound_chooses_the_number_of_regimes(regimes):
    values = np.random.default_rng(1).normal(np.repeat(np.arange(6) % regimes * 3, 100))
    assert fit(values, "auto", "vi").model.regimes == regimes


def test_a_selection_may_find_too_few_regimes_to_restrict():
    values = np.random.default_rng(0).normal(1, 1, 400)
    assert fit(values, "auto", "vi", restrict="bear-bull").model.regimes == 1


def test_restrictions_name_the_regimes():
    values = PLAIN.simulate(600, seed=0).values
    restrict = [{"regime": 0, "weights": [1, 0], "lower": 1}]
    assert_allclose(fit(values, 2, "vi", restrict=restrict).model.means[:, 0], [2, 0], atol=0.25)


@pytest.mark.parametrize("ar", [0, 1])
def test_categorical_emissions_agree_with_em(ar):
    table = np.array([[0.7, 0.2, 0.1], [0.1, 0.2, 0.7]])
    values = Model(Categorical(table), STICKY).simulate(4000, seed=0).values
    result, other = (fit(values, 2, m, family="categorical", ar=ar) for m in ("vi", "em"))
    assert never_falls(result)
    assert_allclose(
        result.model.emission.probabilities, other.model.emission.probabilities, atol=0.02
    )


def test_converged_is_false_at_the_cap_and_the_result_can_be_written():
    result = fit(PLAIN.simulate(300, seed=0).values, 2, "vi", max_iterations=2)
    assert not result.converged
    assert result.iterations == 2
    assert "Expected rows" in result.summary()
    assert "occupancy" in json.dumps(result.to_dict())


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"ar": 1, "ar_form": "mean"}, "ar_form"),
        ({"transitions": "duration"}, "duration"),
        ({"transition_exog": np.arange(50.0)}, "transition_exog"),
        ({"dof_method": "gamma"}, "family='student'"),
        ({"family": "student", "dof_method": "guess"}, "dof_method"),
        ({"draws": 500}, "draws"),
        ({"starts": "grid"}, "starts"),
        ({"restrict": "bull-bear"}, "bull-bear"),
        ({"restrict": "bear-bull", "regimes": 1}, "2 regimes"),
        ({"restrict": "bear-bull", "switching": "variance"}, "switching"),
        ({"restrict": {"regime": 0, "weights": [1, 2, 3], "upper": 0}}, "3 weights"),
        ({"restrict": {"regime": 0, "lower": 1, "upper": 0}}, "lower"),
        ({"restrict": [Restriction(0, 1, upper=0), Restriction(0, 2, lower=1)]}, "dependent"),
        ({"priors": {"stay": -1}}, "stay"),
        ({"priors": {"mean": [1, 2, 3]}}, "mean"),
        ({"priors": {"covariance": [[1, 2], [2, 1]]}}, "positive definite"),
        ({"priors": {"sticky": 1}}, "sticky"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(options, named):
    with pytest.raises(InputError, match=named):
        fit(PLAIN.simulate(50, seed=0).values, method="vi", **options)
