import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.designs import AN_HU_SHUM, SWITCHING_SYMBOLS, matching, stationary_tables
from streamreg.errors import InputError, LimitError
from streamreg.estimation.fitting import fit
from streamreg.estimation.result import FitWarning
from streamreg.estimation.spectral.constrained import implied_frequencies, solve
from streamreg.estimation.spectral.windows import find_windows
from streamreg.models import Categorical, Continuous, Model

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

STICKY = [[0.95, 0.05], [0.1, 0.9]]
WIDE = Model(Categorical([[0.5, 0.3, 0.1, 0.05, 0.05], [0.05, 0.1, 0.15, 0.3, 0.4]]), STICKY)


def spectral(values, regimes=2, **options):
    return fit(values, regimes, "spectral", **{"family": "categorical"} | options)


@pytest.mark.parametrize("model", [AN_HU_SHUM, SWITCHING_SYMBOLS])
def test_implied_frequencies_are_the_likelihoods_of_the_windows(model):
    table = implied_frequencies(stationary_tables(model))
    if model.lags:
        values = model.simulate(300_000, seed=0).values[:, 0]
        counted = find_windows(values, np.array([0, len(values)]), 3, 4).frequencies()
        assert_allclose(table, counted, atol=0.003)
    else:
        for window, share in np.ndenumerate(table):
            assert np.log(share) == pytest.approx(model.filter(list(window)).loglik)


@pytest.mark.parametrize("lags", [0, 1])
@pytest.mark.parametrize(("regimes", "symbols"), [(1, 2), (2, 2), (2, 5), (3, 3), (3, 6), (4, 4)])
def test_the_decomposition_is_exact_on_exact_frequencies(regimes, symbols, lags):
    rng = np.random.default_rng(0)
    emission = rng.dirichlet(np.ones(symbols), (regimes,) + (symbols,) * lags)
    matrix = 0.6 * np.eye(regimes) + 0.4 * rng.dirichlet(np.ones(regimes), regimes)
    truth = stationary_tables(Model(Categorical(emission), matrix))
    raw = solve(implied_frequencies(truth), regimes).raw
    for found, true in zip(raw.take(matching(raw.emission, emission)), truth, strict=True):
        assert_allclose(found, true, atol=1e-8)


def test_windows_cross_neither_a_gap_nor_the_end_of_a_sequence():
    windows = find_windows(
        np.array([0, 1, 1, 0, np.nan, 1, 0, 0, 0, 1]), np.array([0, 7, 10]), 2, 3
    )
    assert windows.cells.tolist() == [0b011, 0b110, 0b001]


@pytest.mark.filterwarnings("ignore::streamreg.estimation.result.FitWarning")
def test_the_constrained_step_repairs_and_improves_raw_estimates():
    truth, raw_errors, errors, invalid = AN_HU_SHUM.emission.probabilities, [], [], 0
    for seed in range(10):
        details = spectral(AN_HU_SHUM.simulate(2000, seed).values, 3).details
        invalid += not details.raw_is_valid
        for kept, table in (
            (raw_errors, details.raw_probabilities),
            (errors, details.probabilities),
        ):
            kept.append(np.abs(table[matching(table, truth)] - truth).mean())
        assert details.probabilities.min() >= 0
    assert invalid >= 3
    assert np.mean(errors) < np.mean(raw_errors)


def test_more_symbols_than_regimes_and_text_labels():
    codes = WIDE.simulate(30_000, seed=0).values[:, 0].astype(int)
    result = spectral(np.array(list("abcde"))[codes])
    assert result.model.emission.labels == tuple("abcde")
    assert_allclose(result.model.emission.probabilities, WIDE.emission.probabilities, atol=0.02)
    assert_allclose(result.model.transition_matrix, STICKY, atol=0.02)
    assert "condition number" in result.summary()
    assert "rank" in json.dumps(result.to_dict(), allow_nan=False)


def test_a_panel_of_three_periods_that_does_not_start_in_the_long_run_state():
    rng = np.random.default_rng(0)
    regimes = [(rng.random(20_000) < 0.6).astype(int)]
    for _ in range(2):
        regimes.append((rng.random(20_000) < np.array([0.05, 0.9])[regimes[-1]]).astype(int))
    panel = rng.random((3, 20_000)) < np.array([0.1, 0.85])[regimes]
    model = spectral(panel.T[:, :, None].astype(float)).model
    assert_allclose(model.emission.probabilities[:, 1], [0.1, 0.85], atol=0.02)
    assert_allclose(model.transition_matrix, STICKY, atol=0.025)


def test_bootstrap_errors_match_the_spread_over_samples():
    results = [spectral(WIDE.simulate(4000, seed).values) for seed in range(25)]
    errors = results[0].details.standard_errors(bootstrap=40)
    for found, estimates in (
        (errors.transition_matrix, [result.model.transition_matrix for result in results]),
        (errors.probabilities, [result.model.emission.probabilities for result in results]),
    ):
        assert found.mean() == pytest.approx(np.std(estimates, axis=0).mean(), rel=0.3)


def test_the_rank_test_keeps_its_level_and_finds_the_rank():
    ranks = [
        spectral(WIDE.simulate(3000, seed).values, 1).details.rank_test(99, level=0.1).rank
        for seed in range(60)
    ]
    assert min(ranks) == 2
    assert np.mean(np.array(ranks) > 2) <= 0.2
    test = spectral(AN_HU_SHUM.simulate(50_000, seed=0).values, 3).details.rank_test()
    pairs = implied_frequencies(stationary_tables(AN_HU_SHUM)).sum(axis=2)
    assert test.rank == 3
    assert test.condition == pytest.approx(np.linalg.cond(pairs), abs=3 * test.condition_error)


@pytest.mark.parametrize("ar", [0, 1])
def test_noise_gives_a_valid_model_and_a_warning(ar):
    with pytest.warns(FitWarning, match="rank test finds 1"):
        result = spectral(np.random.default_rng(0).integers(4, size=2000), 3, ar=ar)
    assert np.isfinite(result.loglik)


@pytest.mark.parametrize(
    "emission",
    [
        Continuous([0, 3], [1, 1]),
        Continuous([0, 0.5], [1, 16]),
        Continuous([0, 4], [1, 1], degrees_of_freedom=[5, 5]),
        Continuous([[0, 0], [1, 3]], [np.eye(2), 2 * np.eye(2)]),
    ],
)
def test_continuous_values_are_binned(emission):
    values = Model(emission, STICKY).simulate(20_000, seed=0).values
    model = spectral(values, family=emission.family).model
    assert_allclose(model.means, emission.means, atol=0.15)
    assert_allclose(model.spreads, Model(emission, STICKY).spreads, rtol=0.1)
    assert_allclose(model.transition_matrix, STICKY, atol=0.025)


@pytest.mark.parametrize("options", [{}, {"ar": 1}, {"ar": 1, "ar_form": "mean"}])
def test_em_from_the_spectral_start_alone_reaches_the_maximum(options):
    values = Model(Continuous([0, 2], [1, 2]), STICKY).simulate(1500, seed=0).values
    found = fit(values, 2, starts="spectral", **options).loglik
    assert found == pytest.approx(fit(values, 2, **options).loglik, abs=1e-3)


@pytest.mark.parametrize(
    ("values", "options", "error", "named"),
    [
        ([0, 1] * 20, {"regimes": 3}, InputError, "distinct values"),
        ([0, 1, np.nan] * 20, {}, InputError, "3 observed values in a row"),
        (np.arange(200), {}, LimitError, "at most 101 symbols"),
        ([0, 1] * 20, {"bins": 4}, InputError, "bins"),
        ([0, 1] * 20, {"family": "normal", "bins": 1}, InputError, "bins"),
        ([0, 1] * 20, {"family": "normal", "restrict": "bear-bull"}, InputError, "restrict"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(values, options, error, named):
    with pytest.raises(error, match=named):
        spectral(values, **options)
