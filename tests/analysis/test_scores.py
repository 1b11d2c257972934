import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import multivariate_normal, norm
from sklearn import metrics

from streamreg import analysis
from streamreg.errors import InputError
from streamreg.models import Continuous, Model


def test_classification_scores_equal_scikit_learns():
    rng = np.random.default_rng(0)
    truth, chances = rng.integers(3, size=300), rng.dirichlet([1, 2, 3], 300)
    said = chances.argmax(axis=1)
    precision, recall, *_ = metrics.precision_recall_fscore_support(truth, said)
    assert analysis.accuracy(truth, chances) == pytest.approx(metrics.accuracy_score(truth, said))
    for regime in range(3):
        assert analysis.precision(truth, said, regime) == pytest.approx(precision[regime])
        assert analysis.recall(truth, said, regime) == pytest.approx(recall[regime])
    assert np.isnan(analysis.precision(truth, said, regime=7))


def test_match_labels_is_one_to_one():
    matched = analysis.match_labels([0, 0, 0, 1, 1, 1], [5, 5, 2, 9, 9, 9])
    assert_array_equal(matched[[0, 1, 3, 4, 5]], [0, 0, 1, 1, 1])
    assert matched[2] not in (0, 1)


def test_detection_delay_gives_each_change_one_alert():
    found = analysis.detection_delay([100, 200, 300], [40, 110, 120, 300])
    assert_array_equal(found.delays, [10, np.nan, 0])
    assert found[1:] == (2, 5.0, 0.5, pytest.approx(2 / 3))
    assert analysis.detection_delay([100], [150], within=20)[1:4:2] == (1, 0.0)
    assert analysis.detection_delay([], [5]).false_alerts == 1
    assert analysis.detection_delay([5], []).recall == 0


def test_log_predictive_score_leaves_out_rows_without_evidence():
    model = Model(Continuous([0], [4], ar=[0.5]))
    values = np.array([1.0, 2.0, np.nan, 0.5, -1.0, 3.0])
    logs = norm.logpdf([2, -1, 3], [0.5, 0.25, -0.5], 2)
    assert analysis.log_predictive_score(model, values) == pytest.approx(logs.mean())
    assert analysis.log_predictive_score(model, values, start=5) == pytest.approx(logs[-1])


def test_forecast_error_sums_the_columns():
    assert analysis.forecast_error([[1, 2], [3, np.nan]], np.zeros((2, 2))) == 5 + 4
    assert analysis.forecast_error([1, 3], [[0], [0]]) == 5


def test_kl_divergence_matches_simulation():
    first = multivariate_normal([0, 1], [[2, 0.8], [0.8, 1]])
    second = multivariate_normal([1, 0.5], [[1, -0.3], [-0.3, 3]])
    points = first.rvs(200_000, random_state=0)
    found = analysis.kl_divergence(first.mean, first.cov, second.mean, second.cov)
    assert found == pytest.approx((first.logpdf(points) - second.logpdf(points)).mean(), rel=0.02)
    assert analysis.kl_divergence(0, 1, 2, 1) == pytest.approx(2)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: analysis.accuracy([0, 1], [0]), "shapes"),
        (lambda: analysis.accuracy([0, 1], [0.2, 0.9]), "whole numbers"),
        (lambda: analysis.kl_divergence(0, -1, 0, 1), "positive definite"),
        (lambda: analysis.forecast_error([1], [np.nan]), "forecasts"),
    ],
)
def test_bad_input_is_named(call, named):
    with pytest.raises(InputError, match=named):
        call()
