"""Inputs that break other libraries, through `fit`."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamreg import Model, fit
from streamreg.estimation.result import FitWarning
from tests.models.zoo import ZOO

pytestmark = pytest.mark.filterwarnings("error")
VARIANTS = [{}, {"family": "student"}, {"ar": 1}, {"ar": 1, "ar_form": "mean"}]


def quiet_fit(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        return fit(*arguments, **options)


def two_levels(seed):
    regimes = np.arange(600) // 100 % 2
    return 4 * regimes + np.random.default_rng(seed).normal(size=600), regimes


def assert_valid(result):
    model = result.model
    assert Model.from_json(model.to_json()) == model
    assert np.isfinite([result.loglik, *model.means.flat, *model.spreads.flat]).all()
    assert_allclose(result.probabilities.sum(axis=1), 1)
    assert "nan" not in result.summary(standard_errors=False)


@pytest.mark.parametrize("level", [0, 5, -1e9])
@pytest.mark.parametrize(
    "options",
    [*VARIANTS, {"family": "categorical"}, {"family": "step"}, {"transitions": "duration"}],
    ids=str,
)
def test_a_constant_stream_gives_a_valid_model_and_no_change(level, options):
    values = np.full(200, level)
    result = quiet_fit(values, **options)
    assert_valid(result)
    assert result.warnings
    if "transitions" not in options:
        assert len(set(result.model.viterbi(values))) == 1
        assert fit(values, "auto", max_regimes=2, **options).model.regimes == 1


@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_zeros_inside_noise_are_one_regime_in_and_one_out(options):
    values = np.random.default_rng(0).normal(size=1000)
    values[400:600] = 0
    result = fit(values, **options)
    assert_valid(result)
    assert_allclose(np.flatnonzero(np.diff(result.model.viterbi(values))), [399, 599], atol=1)


@pytest.mark.parametrize("seed", range(5))
def test_five_regimes_asked_of_one_give_a_valid_model_and_a_warning(seed):
    with pytest.warns(FitWarning) as caught:
        result = fit(np.random.default_rng(seed).normal(size=500), 5, seed=seed)
    assert_valid(result)
    assert result.model.regimes == 5
    assert "empty" in result.warnings[0]
    assert [str(each.message) for each in caught] == list(result.warnings)


@pytest.mark.parametrize("options", VARIANTS, ids=str)
@pytest.mark.parametrize("extra", [np.copy, np.ones_like, np.zeros_like, lambda x: 7 + 1e3 * x])
def test_a_duplicated_or_constant_column_changes_nothing(options, extra):
    values, _ = two_levels(0)
    wider = np.column_stack([values, extra(values)])
    result = fit(wider, **options)
    assert_valid(result)
    assert_array_equal(result.model.viterbi(wider), fit(values, **options).model.viterbi(values))
    if not options:
        assert fit(wider, "auto", max_regimes=3).model.regimes == 2


def spoil(values, value):
    return np.where(np.arange(len(values)) == 250, value, values)


DAMAGE = {
    "one NaN": lambda values: spoil(values, np.nan),
    "one 1e6": lambda values: spoil(values, 1e6),
    "shifted by 1e9": lambda values: values + 1e9,
    "scaled by 1e-6": lambda values: values * 1e-6,
    "scaled by 1e100": lambda values: values * 1e100,
    "float32": lambda values: values.astype(np.float32),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_damaged_data_have_the_regimes_of_the_clean(damage, options):
    for seed in range(1 if options else 20):
        values, regimes = two_levels(seed)
        clean, spoilt = fit(values, seed=seed, **options), DAMAGE[damage](values)
        assert (clean.model.viterbi(values) == regimes).mean() > 0.99
        result = quiet_fit(spoilt, seed=seed, **options)
        assert_array_equal(result.probabilities.argmax(axis=1), clean.probabilities.argmax(axis=1))
        differing = np.flatnonzero(result.model.viterbi(spoilt) != clean.model.viterbi(values))
        assert set(differing) <= {249, 250, 251}
        assert len(result.warnings) == (damage == "one 1e6")


def test_an_outlier_can_be_kept_and_a_short_far_regime_is_no_outlier():
    values, _ = two_levels(0)
    assert quiet_fit(spoil(values, 1e6), drop_outliers=False).observations == 600
    values[250:254] += 1e4
    assert fit(values, 3).model.means[2, 0] == pytest.approx(1e4, abs=3)


def test_levels_far_apart_keep_their_own_small_spread():
    values, regimes = two_levels(0)
    assert_allclose(fit(values + 1e7 * regimes).model.spreads, 1, atol=0.1)


@pytest.mark.parametrize("name", ZOO)
def test_the_likelihood_never_falls_on_sequences_of_1_7_and_500(name):
    kind = ZOO[name]
    samples = [kind.sample(rows, seed) for seed, rows in enumerate([1, 7, 500])]
    inputs = {key: [sample[2][key] for sample in samples] for key in samples[0][2]}
    result = fit([sample[0] for sample in samples], kind.model.regimes, **kind.options, **inputs)
    separate = [result.model.smooth(values, **given) for values, _, given in samples]
    assert np.diff(result.history).min() >= 0
    assert result.history[-1] == pytest.approx(sum(each.loglik for each in separate))
    assert_allclose(result.probabilities, np.vstack([each.probabilities for each in separate]))


@pytest.mark.parametrize("rows", [2, 3, 5, 9])
@pytest.mark.parametrize("options", [{}, {"family": "student"}, {"family": "categorical"}], ids=str)
def test_a_handful_of_rows_gives_a_valid_model(rows, options):
    values = np.random.default_rng(rows).normal(size=rows)
    assert_valid(quiet_fit(values, **options))
    assert_valid(quiet_fit(values, "auto", ar="auto", **options))


def test_more_columns_than_rows_in_a_regime_give_a_valid_model():
    assert_valid(quiet_fit(np.random.default_rng(0).normal(size=(30, 40))))
