"""Inputs that break other libraries."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamreg.estimation.fitting import fit
from streamreg.estimation.result import FitWarning

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore::streamreg.estimation.result.FitWarning"
)
TRUTH = np.repeat([0, 1, 0, 1], [150, 100, 200, 50])


@pytest.fixture(params=["normal", "student"])
def family(request):
    return request.param


def two_regimes(seed):
    return np.random.default_rng(seed).normal(4.0 * TRUTH)


def path(values, **options):
    return fit(values, 2, "vi", **options).model.viterbi(values)


def replaced(values, value):
    return np.where(np.arange(len(values)) == 70, value, values)


@pytest.mark.parametrize("method", ["vi", "gibbs", "spectral"])
@pytest.mark.parametrize("shape", [(200,), (200, 3)])
@pytest.mark.parametrize(("level", "ar"), [(0.0, 0), (0.1, 1), (7e9, 0)])
def test_a_constant_stream_is_one_regime(method, shape, level, ar, family):
    values = np.full(shape, level)
    options = {"draws": 100, "burn_in": 0} if method == "gibbs" else {}
    result = fit(values, 2, method, family=family, ar=ar, **options)
    assert np.isfinite(result.loglik)
    assert len(set(result.model.viterbi(values)[1:])) == 1
    assert_allclose(result.model.means, level, rtol=1e-6, atol=1e-6)


def test_zeros_inside_noise_are_one_spell(family):
    values = np.random.default_rng(0).normal(size=800)
    values[300:500] = 0
    assert_allclose(np.flatnonzero(np.diff(path(values, family=family))), [299, 499], atol=1)


@pytest.mark.parametrize("seed", range(3))
def test_five_regimes_asked_of_one_are_mostly_empty(seed, family):
    with pytest.warns(FitWarning, match="empty"):
        result = fit(np.random.default_rng(seed).normal(size=500), 5, "vi", family=family)
    assert result.details.occupancy.max() > 450


@pytest.mark.parametrize("ar", [0, 1])
def test_a_duplicated_or_constant_column_changes_nothing(ar, family):
    values = np.random.default_rng(0).normal(1.5 * TRUTH)
    wide = np.column_stack([np.full(len(values), 3.0), values, values, 2 * values + 1])
    narrow, found = (fit(table, 2, "vi", family=family, ar=ar) for table in (values, wide))
    assert_allclose(found.probabilities, narrow.probabilities, atol=1e-6)
    assert_allclose(found.model.means[:, [0, 3]], narrow.model.means * [0, 2] + [3, 1], atol=1e-6)
    if family == "normal":  # a Student t counts the copies as further dimensions
        assert_array_equal(found.model.viterbi(wide), narrow.model.viterbi(values))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "spoil",
    [
        lambda values: replaced(values, np.nan),
        lambda values: replaced(values, 1e6),
        lambda values: values + 1e9,
        lambda values: values * 1e-6,
        lambda values: values.astype(np.float32),
    ],
    ids=["missing", "outlier", "shifted", "scaled", "float32"],
)
def test_spoilt_data_give_the_regimes_of_clean_data(spoil, seed, family):
    values = two_regimes(seed)
    clean, spoilt = (fit(v, 2, "vi", family=family, seed=seed) for v in (values, spoil(values)))
    assert_array_equal(spoilt.probabilities.argmax(axis=1), clean.probabilities.argmax(axis=1))
    assert np.mean(clean.probabilities.argmax(axis=1) == TRUTH) > 0.99


@pytest.mark.parametrize("gap", [5, 1e3, 1e6])
def test_far_levels_do_not_inflate_the_spreads(gap, family):
    values = np.random.default_rng(0).normal(np.repeat([0, gap, 0], 200))
    result = fit(values, 2, "vi", family=family)
    assert_array_equal(np.flatnonzero(np.diff(result.model.viterbi(values))), [199, 399])
    assert_allclose(result.model.spreads, 1, rtol=0.15)


@pytest.mark.parametrize("ar", [0, 2])
def test_sequences_of_length_1_7_and_500(ar, family):
    values = two_regimes(0)
    result = fit([values[:1], values[145:152], values], 2, "vi", family=family, ar=ar)
    assert np.diff(result.history).min() > -1e-8
    assert_allclose(result.model.means[:, 0], [0, 4], atol=0.3)


def test_more_columns_than_rows():
    values = np.random.default_rng(0).normal(np.repeat([-1, 1, -1], 20)[:, None], 1, (60, 150))
    result = fit(values, 2, "vi", restrict="bear-bull")
    assert_array_equal(result.probabilities.argmax(axis=1), np.repeat([0, 1, 0], 20))


@pytest.mark.parametrize("method", ["vi", "gibbs"])
@pytest.mark.parametrize("values", [[1.0, 2.0], [1.0, np.nan, 5.0, np.nan, 2.0]])
def test_very_few_rows_give_a_valid_model(values, method, family):
    options = {"draws": 100, "burn_in": 0} if method == "gibbs" else {}
    assert np.isfinite(fit(values, 2, method, family=family, **options).loglik)
