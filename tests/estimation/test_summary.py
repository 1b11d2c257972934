import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

from streamreg import InputError, Model, fit
from streamreg.estimation.result import conclude
from streamreg.estimation.tables import table
from streamreg.models import Continuous

pytestmark = pytest.mark.filterwarnings("ignore::streamreg.estimation.result.FitWarning")
METHODS = {"em": {}, "vi": {}, "gibbs": {"draws": 100, "burn_in": 10}, "spectral": {}}
NOISE = np.random.default_rng(0).normal(size=(5, 300))
INPUTS = pd.DataFrame({"price": NOISE[0], "rain": NOISE[1]})
SALES = pd.Series(np.repeat([0, 4] * 5, 30) + NOISE[0] + NOISE[2], name="sales")
BOTH = pd.DataFrame({"sales": SALES, "stock": NOISE[3] - 2 * NOISE[1]})


def assert_same_table(result, peer, names):
    """`names` has ours for each of statsmodels' parameters, in its order."""
    ours = result.parameter_frame().loc[names]
    theirs = peer.smooth(ours["estimate"].to_numpy(), cov_type="approx")
    assert theirs.llf == pytest.approx(result.loglik)
    assert_allclose(ours["standard_error"], theirs.bse, rtol=0.01)
    assert_allclose(ours["z"], theirs.tvalues, rtol=0.01)
    assert_allclose(ours["p"], theirs.pvalues, atol=0.002)
    assert_allclose(ours[["lower", "upper"]], theirs.conf_int(), atol=0.002)
    narrow = result.parameter_frame(0.5).loc[names, ["lower", "upper"]]
    assert_allclose(narrow, theirs.conf_int(0.5), atol=0.002)
    printed = {line.split()[0]: line.split()[1:] for line in result.summary().splitlines() if line}
    figures = np.array([printed[name] for name in names], dtype=float)
    assert_allclose(figures, ours.drop(columns="key"), rtol=1e-5, atol=5e-4)


def in_both(*terms):
    return [term.format(regime) for term in terms for regime in (0, 1)]


def test_the_table_is_statsmodels_for_a_regression():
    peer = MarkovRegression(SALES.to_numpy(), 2, exog=INPUTS.to_numpy(), switching_variance=True)
    terms = "intercept[{},sales]", "exog[{},price]", "exog[{},rain]", "variance[{},sales]"
    assert_same_table(fit(SALES, exog=INPUTS), peer, in_both("transition[{},0]", *terms))


def test_the_table_is_statsmodels_for_an_autoregression():
    result = fit(SALES, ar=1, ar_form="mean", switching=("mean", "ar"))
    names = [*in_both("transition[{},0]", "mean[{},sales]"), "variance[0,sales]"]
    peer = MarkovAutoregression(SALES.to_numpy(), 2, 1)
    assert_same_table(result, peer, names + in_both("ar[{},sales.L1]"))


@pytest.mark.parametrize("method", METHODS)
def test_a_vector_fit_names_each_equation_and_term(method):
    result = fit(BOTH, method=method, ar=2, exog=INPUTS, **METHODS[method])
    emission, text = result.model.emission, result.summary(standard_errors=False)
    frame = result.parameter_frame()
    for name, value in {
        "intercept[1,stock]": emission.intercepts[1, 1],
        "ar[0,stock~sales.L2]": emission.ar[0, 1, 1, 0],
        "exog[1,sales~rain]": emission.exog[1, 0, 1],
        "covariance[1,sales,stock]": emission.scales[1, 0, 1],
        "variance[0,stock]": emission.scales[0, 1, 1],
    }.items():
        assert frame.at[name, "estimate"] == value == result.model.parameters()[frame.key[name]]
        assert name in text
    assert frame.at["exog[0,stock~rain]", "estimate"] == pytest.approx(-2, abs=0.3)
    assert frame.index.is_unique


@pytest.mark.parametrize("values", [SALES, BOTH], ids=["scalar", "vector"])
def test_gibbs_names_its_draws_and_gives_their_intervals(values):
    result = fit(values, method="gibbs", family="student", ar=2, exog=INPUTS, **METHODS["gibbs"])
    frame, details = result.parameter_frame(0.9), result.details
    term = "exog[1,rain]" if values is SALES else "exog[1,sales~rain]"
    assert term in details.summary()
    ends = [end[1, 0, 1] for end in details.interval("exog", 0.9)]
    assert frame.loc[term, ["lower", "upper"]].tolist() == pytest.approx(ends)
    assert ((frame.lower < frame.estimate) & (frame.estimate < frame.upper)).all()
    assert frame.p.isna().all()


def test_covariates_symbols_and_unnamed_inputs():
    logit = fit(SALES, transition_exog=INPUTS)
    frame = logit.parameter_frame()
    assert frame.estimate["logit[1,0,rain]"] == logit.model.transition.coefficients[1, 0, 2]
    assert logit.to_dict()["transition_exog"] == ["price", "rain"]
    words = fit(np.where(SALES > 2, "busy", "idle"), family="categorical", ar=1)
    chance = words.model.emission.probabilities[1, 0, 1]
    assert words.parameter_frame().estimate["probability[1,busy->idle]"] == chance
    assert "share of busy" in words.summary()
    plain = fit(SALES.to_numpy(), ar=1, exog=INPUTS.to_numpy()).parameter_frame()
    assert {"intercept[0]", "ar[1,L1]", "exog[0,x1]", "variance[1]"} < set(plain.index)
    with pytest.raises(InputError, match="level must be between 0 and 1"):
        logit.parameter_frame(95)


def flags_of(result):
    flags = json.loads(json.dumps(result.to_dict(), allow_nan=False))["flags"]
    text = result.summary(standard_errors=False)
    assert [line[6:] for line in text.splitlines() if line.startswith("flag: ")] == [
        flag["message"] for flag in flags
    ]
    return [(flag["regime"], flag["kind"]) for flag in flags]


@pytest.mark.parametrize(
    ("ar", "kind"),
    [
        ([[[0.6]], [[0.6]]], "explosive"),
        ([[[1.2]], [[-0.5]]], None),
        ([[[-1.1]]], "explosive"),
        ([[[0.5]], [[0.5]]], "unit_root"),
        ([[[0.6, 0.7], [0.7, 0.6]]], "explosive"),
        ([[[0.5, 3.0], [0.0, 0.5]]], None),
    ],
)
def test_roots_are_those_of_the_companion_matrix(ar, kind):
    lags, columns = np.shape(ar)[:2]
    request = fit(NOISE[:columns].T, 1, ar=lags).request
    model = Model(Continuous(np.zeros((1, columns)), [np.eye(columns)], ar=[ar]))
    result = conclude(request, model, converged=True, history=())
    assert flags_of(result) == ([(0, kind)] if kind else [])
    mean = next(line for line in result.summary(False).splitlines() if line.startswith("mean"))
    assert mean.endswith("none") == bool(kind)


@pytest.mark.parametrize("method", METHODS)
def test_a_bubble_and_a_random_walk_are_flagged_and_a_sound_fit_is_not(method):
    options = {"method": method, "ar": 1, **METHODS[method]}
    assert flags_of(fit(1.02 ** np.arange(300) + NOISE[0] / 10, 1, **options)) == [(0, "explosive")]
    assert flags_of(fit(NOISE[4].cumsum(), 1, **options)) == [(0, "unit_root")]
    assert flags_of(fit(SALES, **options)) == []


@pytest.mark.parametrize("method", ["em", "vi", "gibbs"])
def test_a_regime_of_a_few_rows_is_empty_however_many_are_missing(method):
    values = np.concatenate([NOISE[0], [15, 16, 15.5], np.full(300, np.nan)])
    result = fit(values, method=method, **METHODS[method])
    assert flags_of(result) == [(1, "empty")]


def test_empty_regimes_of_symbols_and_steps():
    symbols = fit(np.repeat([0, 1], [298, 2]), family="categorical")
    assert flags_of(symbols) == [(1, "empty")]
    one_step = fit(np.repeat([0, 20], 150) + NOISE[0], family="step")
    assert flags_of(one_step) == []
    calm = fit(NOISE[0], family="step", max_iterations=1).request
    unused = conclude(calm, one_step.model, converged=True, history=())
    assert flags_of(unused) == [(1, "empty")]


@pytest.mark.parametrize(
    "environment", [{}, {"COLUMNS": "20", "FORCE_COLOR": "1", "TERM": "dumb", "LINES": "1"}]
)
def test_tables_are_plain_whole_and_aligned(environment, monkeypatch):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    long = "a b " * 75 + "c"
    rows = [("name", "x"), ("価格", 1.5), ("[/b] :smile:", 10), ("\x1b[2J\n", 0), (long, 2)]
    assert table(rows).splitlines() == [
        "name".ljust(301) + "    x",
        "価格".ljust(299) + "  1.5",
        "[/b] :smile:".ljust(301) + "   10",
        r"\x1b[2J\n".ljust(301) + "    0",
        long + "    2",
    ]
