import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.published import HAMILTON, likelihood_rows, series
from streamreg import fit


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_default_starts_reach_the_published_maxima(seed):
    figures = list(likelihood_rows(seed))
    assert len(figures) == 7
    assert [figure for figure in figures if not figure.holds] == []


def test_a_lag_given_as_exog_is_the_same_model():
    rate = series("fedfunds")
    result = fit(rate[1:], exog=rate[:-1], switching=("mean",))
    assert result.loglik == pytest.approx(-264.711, abs=1e-3)
    with_ones = fit(rate[1:], exog=np.c_[np.ones(len(rate) - 1), rate[:-1]], switching=("mean",))
    assert with_ones.bic == pytest.approx(result.bic, abs=1e-3)


def test_standard_errors_are_the_published_ones():
    """EViews' for Hamilton's model and Stata's for the federal funds rate, via statsmodels."""
    errors = fit(series("rgnp"), **HAMILTON).standard_errors()
    names = "transition[0,0]", "transition[1,0]", "mean[0]", "mean[1]"
    assert_allclose([errors[name] for name in names], [0.0965, 0.0377, 0.2645, 0.0745], rtol=0.01)
    errors = fit(series("fedfunds"), ar=1, switching=("mean", "ar")).standard_errors()
    found = sorted(
        errors[f"{name}[{k}{end}]"] for name, end in [("intercept", ""), ("ar", ",0")] for k in "01"
    )
    assert_allclose(found, [0.01850, 0.03372, 0.11838, 0.28867], rtol=0.01)
