import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from streamreg import InputError, LimitError, Model
from streamreg.models import Categorical, Constant, Continuous, Duration, Logit, Step
from tests.models.zoo import AGEING, LEVELS, SCALES, TWO, VAR, ZOO

FIXTURE = Path(__file__).parents[1] / "fixtures" / "models_v1.json"


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Continuous([0, 1], [1, 0]), "positive"),
        (lambda: Continuous([0, 1], [1, 1, 1]), r"scales has shape \(3,\)"),
        (lambda: Continuous([0, np.nan], [1, 1]), "intercepts must be finite"),
        (lambda: Continuous([[0, 0]], [[[1, 2], [2, 1]]]), "positive definite"),
        (lambda: Continuous([[0, 0]], [[[1, 0.5], [0, 1]]]), "symmetric"),
        (lambda: Continuous([0], [1], degrees_of_freedom=[0]), "degrees_of_freedom"),
        (lambda: Constant([[0.5, 0.6], [0.5, 0.5]]), "sum to 1"),
        (lambda: Constant([[0.5, 0.5]]), "square"),
        (lambda: Logit(np.zeros((2, 2, 1))), "covariates"),
        (lambda: Duration([1], [0]), "two regimes"),
        (lambda: Categorical([[0.5, 0.5]], symbols=[2, 1]), "increasing"),
        (lambda: Model(LEVELS), "needs a transition"),
        (lambda: Model(LEVELS, np.eye(3)), "has 2 regimes"),
        (lambda: Model(Step([0, 1], 1), AGEING), "constant transitions"),
        (lambda: Model(LEVELS, TWO).reorder([0, 0]), "once"),
        (lambda: Model(LEVELS, TWO).filter([1, "x"]), "row 1 is not a number"),
        (lambda: Model(LEVELS, TWO).filter([[1], [2, 3]]), "row 1 is not as long"),
        (lambda: Model(LEVELS, TWO).filter(np.ones((3, 2))), "2 column"),
        (lambda: Model(LEVELS, TWO).filter([1], exog=[1]), "exog has 1 column"),
        (lambda: Model(LEVELS, TWO).forecast([1], 0), "steps"),
        (lambda: ZOO["logit"].model.filter([1]), "needs transition_exog"),
        (lambda: ZOO["logit"].model.forecast([1], transition_exog=[1]), "future_transition_exog"),
    ],
)
def test_bad_arguments_are_refused_by_name(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_a_chain_too_large_to_filter_is_refused():
    with pytest.raises(LimitError, match="joint states"):
        Model(Continuous([0, 1], [1, 1], ar=np.zeros((2, 30)), ar_form="mean"), TWO)


def test_a_model_is_immutable_and_owns_its_arrays():
    means = np.array([0.0, 1.0])
    model = Model(Continuous(means, [1, 1]), TWO)
    means[0] = 9
    assert model.means[0, 0] == 0
    with pytest.raises(AttributeError, match="immutable"):
        model.transition = TWO


def test_building_a_model_compiles_nothing_and_loads_no_heavy_library():
    program = """
import sys
from streamreg.models import Continuous, Model, densities, markov
model = Model(Continuous([[0, 1]], [[[1, 0], [0, 1]]], [[[[0.5, 0], [0, 0.5]]]]))
Model.from_json(model.to_json()).means, model.spreads
assert not {"scipy.linalg", "scipy.special", "pandas"} & set(sys.modules)
kernels = [*vars(densities).values(), *vars(markov).values()]
assert not any(getattr(kernel, "signatures", None) for kernel in kernels)
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_files_of_version_one_still_load():
    for entry in json.loads(FIXTURE.read_text()):
        model = Model.from_dict(entry["model"])
        assert model.filter(**entry["data"]).loglik == pytest.approx(entry["loglik"], rel=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "version 3.*upgrade"),
        ({"names": {"values": ["a", "b"]}}, "names of values must be a list of 1"),
        ({"names": ["a"]}, "names must be a dict"),
        ({"format": "other"}, "not a saved model"),
        ({"emission": {"kind": "poisson"}}, "poisson"),
        ({"emission": {"kind": "continuous", "intercepts": [0, 1]}}, "scales"),
        ({"transition": {"kind": "constant", "matrix": [[2, 0], [0, 1]]}}, "sum to 1"),
        ({"transition": None}, "no transition"),
        ({"colour": 1}, "colour"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        Model.from_json(json.dumps(Model(LEVELS, TWO).to_dict() | change))


@pytest.mark.parametrize("text", ["", "{", "[1]", "[" * 100_000, b"\xff"], ids=range(5))
def test_other_text_is_refused(text):
    with pytest.raises(InputError, match="not a saved model"):
        Model.from_json(text)


@pytest.mark.parametrize("freedom", [None, [5.0]])
def test_rows_with_gaps_get_scipys_marginal_density(freedom):
    generator = np.random.default_rng(0)
    root, mean = generator.normal(size=(6, 9)), generator.normal(size=6)
    scale = root @ root.T
    model = Model(Continuous([mean], [scale], degrees_of_freedom=freedom))
    values = model.simulate(60, 0).values
    values[:, 1:][generator.random((60, 5)) < 0.25] = np.nan
    for row, found in zip(values, model.log_predictive(values), strict=True):
        kept = ~np.isnan(row)
        marginal = mean[kept], scale[kept][:, kept]
        law = (
            stats.multivariate_t(*marginal, 5) if freedom else stats.multivariate_normal(*marginal)
        )
        assert found == pytest.approx(law.logpdf(row[kept]))


def test_means_and_covariances_are_those_of_a_long_stay():
    model = Model(Continuous([[3, 1]], SCALES[1:], VAR[:1], degrees_of_freedom=[12]))
    values = model.simulate(200_000, 0).values
    assert_allclose(values.mean(axis=0), model.means[0], atol=0.03)
    assert_allclose(np.cov(values.T), model.covariances[0], atol=0.05)


def test_a_unit_root_and_a_cauchy_still_have_a_level_and_a_spread():
    model = Model(Continuous([0.1], [4], ar=[1.0], degrees_of_freedom=[1], levels=[7]))
    assert model.means[0, 0] == 7
    assert 2 <= model.spreads[0, 0] < 10


@pytest.mark.parametrize("transition", [TWO, AGEING])
def test_shares_and_durations_are_those_of_a_long_path(transition):
    model = Model(LEVELS, transition)
    regimes = model.simulate(300_000, 0).regimes
    assert_allclose(np.bincount(regimes) / len(regimes), model.ergodic_probabilities, atol=0.01)
    spells = np.count_nonzero(np.diff(regimes)) / 2
    assert_allclose(np.bincount(regimes) / spells, model.expected_durations, rtol=0.03)


def test_a_regime_that_is_never_left_takes_all_the_time():
    model = Model(LEVELS, [[0.99, 0.01], [0, 1]], initial=[1, 0])
    assert_allclose(model.ergodic_probabilities, [0, 1], atol=1e-12)
    assert_allclose(model.expected_durations, [100, np.inf])
    assert model.viterbi([0, 0, 4, 4, 4, 0]).tolist() == [0, 0, 1, 1, 1, 1]


def test_text_symbols_are_read_and_unseen_ones_give_no_evidence():
    model = Model(Categorical([[0.9, 0.1], [0.2, 0.8]], labels=["ok", "error"]), TWO)
    expected = model.filter([0, 1, np.nan, np.nan, 1]).probabilities
    assert_allclose(model.filter(["ok", "error", "other", None, "error"]).probabilities, expected)
    assert_allclose(model.filter([0, 1, 7, 0.5, 1]).probabilities, expected)
