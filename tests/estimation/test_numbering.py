from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamreg import Model, fit
from streamreg.estimation.restrictions import Restriction
from streamreg.models import Categorical, Continuous, Step

pytestmark = pytest.mark.filterwarnings("ignore::streamreg.estimation.result.FitWarning")
METHODS = {"em": {}, "vi": {}, "gibbs": {"draws": 100, "burn_in": 10}, "spectral": {}}


def sticky(emission):
    return Model(emission, 0.97 * np.eye(emission.regimes) + 0.03 / emission.regimes)


def at(*means):
    return sticky(Continuous(means, np.ones(len(means))))


def visits(*means):
    return np.repeat(means * 2, 80) + np.random.default_rng(0).normal(size=160 * len(means))


@pytest.mark.parametrize("method", METHODS)
def test_calm_and_volatile_keep_their_places_from_window_to_window(method):
    model, by_mean = sticky(Continuous([0, 0], [25, 1])), set()
    is_calm = np.repeat([True, False] * 2, 150)
    for seed in range(4):
        values = np.random.default_rng(seed).normal(size=600) * np.where(is_calm, 1, 5)
        result = fit(values * (-1) ** seed, method=method, start=model, **METHODS[method])
        model = result.model
        assert model.spreads[0] > 2 * model.spreads[1]
        assert (result.probabilities.argmax(axis=1) == is_calm).mean() > 0.9
        by_mean.add(model.means.argmin())
    assert by_mean == {0, 1}


@pytest.mark.parametrize("method", METHODS)
def test_all_that_a_fit_gives_has_the_starts_numbers(method):
    values = at(0, 4, 9).simulate(900, seed=1).values
    order, options = [2, 0, 1], {"method": method, "start": at(9, 0, 4), **METHODS[method]}
    kept, usual = fit(values, 3, **options), fit(values, 3, numbering="mean", **options)
    assert_allclose(usual.model.means[:, 0], [0, 4, 9], atol=0.5)
    assert kept.model == usual.model.reorder(order)
    assert_allclose(kept.probabilities, usual.probabilities[:, order], atol=1e-9)
    if method == "em":
        ours, theirs = kept.standard_errors(), usual.standard_errors()
        for new, old in enumerate(order):
            assert ours[f"mean[{new}]"] == pytest.approx(theirs[f"mean[{old}]"], rel=1e-3)
    elif method == "vi":
        assert_allclose(kept.details.occupancy, usual.details.occupancy[order])
    elif method == "gibbs":
        assert_allclose(kept.details.samples["intercepts"].mean(axis=0), kept.model.means)
    else:
        assert_allclose(kept.details.probabilities, usual.details.probabilities[order])


@pytest.mark.parametrize("method", ["em", "vi"])
@pytest.mark.parametrize(
    ("before", "regimes", "after"),
    [
        ((10, 5), 3, (10, 5, 0)),
        ((10,), 3, (10, 0, 5)),
        ((10, 5), "auto", (10, 5, 0)),
        ((10, 5, 0), 2, (10, 5)),
        ((0, 10, 5), 2, (5, 10)),
        ((5, 0), 2, (25, 20)),
    ],
    ids=["one more", "two more", "auto", "last gone", "first gone", "all moved"],
)
def test_survivors_keep_their_numbers(method, before, regimes, after):
    others = {"starts": ("kmeans", "grid")} if method == "em" else {}
    if method == "vi" and min(after) > max(before):
        before = (after[0] - 2, after[1] - 2)  # VI has no other start to get so far by.
    result = fit(visits(*after), regimes, method, start=at(*before), max_regimes=4, **others)
    assert_allclose(result.model.means[:, 0], after, atol=0.3)


def test_a_new_regime_takes_the_number_of_one_that_is_gone():
    result = fit(visits(5, 10, 15), 3, start=at(0, 5, 10), starts="kmeans")
    assert_allclose(result.model.means[:, 0], [15, 5, 10], atol=0.3)


@pytest.mark.parametrize("start", [None, at(5, 0)])
def test_a_selection_is_numbered_by_the_users_start_and_not_by_its_own(start):
    result = fit(visits(0, 5, 10), "auto", ar="auto", max_regimes=3, max_ar=1, start=start)
    assert_allclose(result.model.means[:, 0], [5, 0, 10] if start else [0, 5, 10], atol=0.3)


@pytest.mark.parametrize(
    ("restrict", "expected"),
    [
        (Restriction(0, upper=-2), [-5, 10, 5]),
        (Restriction(1, lower=2), [-5, 10, 5]),
        (Restriction(1, upper=-2), [10, -5, 5]),
    ],
    ids=["others", "either would do", "overruled"],
)
def test_restrictions_come_first(restrict, expected):
    result = fit(visits(-5, 5, 10), 3, "vi", restrict=restrict, start=at(-5, 10, 5))
    assert_allclose(result.model.means[:, 0], expected, atol=0.3)


@pytest.mark.parametrize(
    ("emission", "options"),
    [
        (Continuous([0, 0], [1, 1], ar=[0.8, -0.6]), {"ar": 1}),
        (Continuous([0, 4], [1, 1], ar=[0.5, 0.2], ar_form="mean"), {"ar": 1, "ar_form": "mean"}),
        (Continuous(np.zeros((2, 2)), [[[1, r], [r, 1]] for r in (0.8, -0.8)]), {}),
        (Categorical([[0.1, 0.8, 0.1], [0.5, 0, 0.5]]), {"family": "categorical"}),
        (Categorical([[0.1, 0.8, 0.1], [0.5, 0, 0.5]]), {"family": "categorical", "method": "vi"}),
    ],
    ids=["dynamics", "mean form", "correlation", "symbols", "symbols by VI"],
)
def test_regimes_are_known_by_more_than_their_moments(emission, options):
    values, path = sticky(emission).simulate(600, seed=0)
    for order in permutations(range(2)):
        result = fit(values, start=sticky(emission).reorder(order), **options)
        assert (np.take(order, result.probabilities.argmax(axis=1)) == path).mean() > 0.85


def test_steps_up_and_down_keep_their_numbers():
    start = Model(Step([0, 8, -8], 1), [[0.96, 0.02, 0.02], [0.98, 0.01, 0.01], [0.98, 0.01, 0.01]])
    result = fit(visits(0, 8), 3, family="step", magnitude="sharp", start=start)
    assert_allclose(result.model.means[:, 0], [0, 8, -8], atol=0.5)
