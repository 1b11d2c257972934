import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from streamreg import InputError, LimitError, Model, fit
from streamreg.estimation.em import scalar
from streamreg.estimation.em.general import GeneralBackend
from streamreg.estimation.em.scalar import ScalarBackend
from streamreg.estimation.fitting import check_options, fit_quietly
from streamreg.estimation.methods import make_request
from streamreg.estimation.options import STARTS
from streamreg.estimation.problem import Problem
from streamreg.estimation.result import FitWarning
from streamreg.estimation.starts import Guess
from streamreg.models import Categorical, Continuous
from tests.models.zoo import THREE, TWO, ZOO

VALUES = ZOO["normal"].sample(600)[0]


def request_for(values, inputs=(), **options):
    inputs = dict(inputs)
    checked = check_options(**options)
    return make_request(values, checked, inputs.get("exog"), inputs.get("transition_exog"), None)[0]


@pytest.mark.parametrize("name", [name for name in ZOO if "steps" not in name])
def test_no_plain_em_step_lowers_the_likelihood(name):
    """Without the EM loop, whose guard would hide a faulty step; with gaps and short sequences."""
    kind = ZOO[name]
    samples = [kind.sample(rows, seed) for seed, rows in enumerate([1, 7, 4, 4, 200])]
    sequences = [sample[0] for sample in samples]
    sequences[-1][::9, -1] = np.nan
    inputs = {key: [sample[2][key] for sample in samples] for key in samples[0][2]}
    request = request_for(sequences, inputs, regimes=kind.model.regimes, **kind.options)
    labels = np.arange(216) // 15 % kind.model.regimes
    model, problem = GeneralBackend(request).from_guess(Guess(labels)).estimate, Problem(request)
    logliks = []
    for _ in range(25):
        point = problem.expect(model)
        logliks.append(point.loglik)
        model = problem.maximise(point)
    assert np.diff(logliks).min() > -1e-9


@pytest.mark.parametrize("switching", [("mean", "variance"), ("mean",), ("variance",)])
@pytest.mark.parametrize("regimes", [2, 3])
def test_the_compiled_backend_takes_the_steps_of_the_general_one(switching, regimes):
    values = np.where(np.arange(600) % 50 == 7, np.nan, VALUES[:, 0])
    request = request_for([values[:5], values[5:]], regimes=regimes, switching=switching)
    guess, models = Guess(np.arange(600) // 40 % regimes), []
    for backend in ScalarBackend(request), GeneralBackend(request):
        run = backend.from_guess(guess)
        backend.iterate(run, 2, 0.0)
        models.append([*run.history, *backend.model(run).parameters().values()])
    assert_allclose(*models, rtol=1e-8)


@pytest.mark.parametrize("switching", [("mean", "variance"), ("mean",), ("variance",)])
@pytest.mark.parametrize("transition", [TWO, THREE], ids=["two", "three"])
def test_both_backends_give_the_same_fit(transition, switching, monkeypatch):
    ranks = np.arange(transition.regimes)
    means, variances = (
        3.0 * ranks * ("mean" in switching),
        9.0 ** (ranks * ("variance" in switching)),
    )
    truth = Model(Continuous(means, variances), transition)
    values = truth.simulate(1000, seed=0).values
    values[7::50] = np.nan
    options = check_options(regimes=truth.regimes, switching=switching, tolerance=1e-13)
    compiled = fit_quietly([values[:5], values[5:]], options, start=truth)
    assert scalar.suits(compiled.request)
    monkeypatch.setattr(scalar, "suits", lambda request: False)
    general = fit_quietly([values[:5], values[5:]], options, start=truth)
    assert compiled.converged
    assert general.converged
    assert compiled.loglik == pytest.approx(general.loglik, abs=1e-6)
    assert compiled.model.parameters() == pytest.approx(general.model.parameters(), abs=1e-4)


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("name", ["three regimes", "vector", "categorical"])
def test_each_kind_of_start_finds_the_maximum(start, name):
    truth, options = ZOO[name]
    values = ZOO[name].sample(1500)[0]
    best = fit(values, truth.regimes, start=truth, **options).loglik
    result = fit(values, truth.regimes, starts=start, **options)
    assert result.loglik == pytest.approx(best, abs=0.01)


def test_one_regime_is_least_squares_and_scipys_student_fit():
    values = ZOO["one regime"].sample(500)[0][:, 0]
    slope, intercept = np.polyfit(values[:-1], values[1:], 1)
    emission = fit(values, 1, ar=1).model.emission
    assert_allclose([emission.ar.item(), emission.intercepts.item()], [slope, intercept])
    heavy = stats.t.rvs(4, 1, 2, 2000, random_state=0)
    expected = stats.t.logpdf(heavy, *stats.t.fit(heavy)).sum()
    assert fit(heavy, 1, family="student").loglik == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("switching", "count", "shared"),
    [
        (("mean",), 8, ["ar", "scales"]),
        (("intercept", "variance"), 8, ["ar", "exog"]),
        (("exog",), 7, ["intercepts", "ar", "scales"]),
        (("ar", "variance"), 8, ["intercepts", "exog"]),
    ],
)
@pytest.mark.parametrize("ar_form", ["intercept", "mean"])
def test_only_what_is_named_switches(switching, count, shared, ar_form):
    values, _, inputs = ZOO["mean AR with exog"].sample(400)
    result = fit(values + 5, ar=1, ar_form=ar_form, switching=switching, **inputs)
    assert result.parameter_count == count
    for name in ("intercepts", "exog", "ar", "scales"):
        assert np.allclose(*getattr(result.model.emission, name), rtol=1e-9) == (name in shared)


def test_a_hundred_columns_with_gaps():
    generator = np.random.default_rng(0)
    scales = [0.5 * np.eye(110) + 0.5, 2 * np.eye(110) + 1]
    truth = Model(Continuous([np.zeros(110), np.ones(110)], scales), TWO)
    values, regimes = truth.simulate(900, generator)
    values[generator.random(values.shape) < 0.001] = np.nan
    assert (fit(values).probabilities.argmax(axis=1) == regimes).mean() > 0.99


def test_a_panel_of_short_sequences():
    truth = ZOO["normal"].model
    panel = np.array([truth.simulate(4, seed).values for seed in range(1500)])
    assert_allclose(fit(panel).model.transition_matrix, truth.transition_matrix, atol=0.02)


def test_text_symbols_are_fitted_and_kept():
    values = ZOO["categorical"].sample(500)[0][:, 0]
    words = [{1: "down", 2: "flat", 5: "up"}[value] for value in values]
    result = fit(words, family="categorical")
    assert result.model.emission.labels == ("down", "flat", "up")
    assert result.model.filter(words).loglik == pytest.approx(result.loglik)
    assert result.loglik == pytest.approx(fit(values, family="categorical").loglik, abs=1e-3)


def test_a_start_of_another_structure_or_with_fewer_symbols_is_used():
    plain = fit(VALUES).model
    for options in {"ar": 2}, {"family": "student"}, {"transitions": "duration", "horizon": 4}:
        cold = fit(VALUES, **options).loglik
        assert fit(VALUES, start=plain, **options).loglik == pytest.approx(cold, abs=0.01)
    values = ZOO["categorical"].sample(500)[0]
    values[::50] = 3
    result = fit(values, family="categorical", start=ZOO["categorical"].model)
    assert result.model.emission.symbols.tolist() == [1, 2, 3, 5]


def test_a_start_that_rules_out_what_now_happens_still_reaches_the_maximum():
    values = ZOO["categorical"].sample(1000)[0]
    start = Model(Categorical([[0.9, 0.1, 0], [0, 0.1, 0.9]], [1, 2, 5]), TWO)
    warm, cold = (fit(values, family="categorical", start=each) for each in (start, None))
    assert warm.loglik == pytest.approx(cold.loglik, abs=0.01)


def test_converged_is_false_at_the_cap():
    with pytest.warns(FitWarning, match="max_iterations"):
        result = fit(VALUES, max_iterations=2)
    assert (result.converged, result.iterations, len(result.history)) == (False, 2, 2)


def test_fits_are_repeatable_across_threads_and_leave_their_input_alone():
    values, filters = VALUES.copy(), list(warnings.filters)
    values[9] = 1e9
    before, options = values.copy(), [check_options(), check_options(ar=1, family="student")] * 3
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda each: fit_quietly(values, each), options))
    assert len({result.model for result in results}) == 2
    assert (values == before).all()
    assert warnings.filters == filters
    assert pickle.loads(pickle.dumps(results[1])).summary() == results[1].summary()


def test_standard_errors_match_the_spread_of_estimates():
    results = [fit(ZOO["normal"].sample(1000, seed)[0]) for seed in range(150)]
    spread = np.std([list(result.model.parameters().values()) for result in results], axis=0)
    errors = np.mean([list(result.standard_errors().values()) for result in results[:10]], axis=0)
    assert_allclose(errors, spread, rtol=0.2)


def test_a_parameter_on_its_bound_has_no_standard_error():
    uniform = np.random.default_rng(0).random(500)
    errors = fit(uniform, 1, family="student").standard_errors()
    assert np.isnan(errors["degrees_of_freedom[0]"])
    assert errors["mean[0]"] == pytest.approx(uniform.std() / 500**0.5, rel=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regimes": 0}, "regimes"),
        ({"regimes": 2.5}, "regimes"),
        ({"method": "mle"}, "method must be one of"),
        ({"family": "poisson"}, "family must be one of"),
        ({"ar": -1}, "ar"),
        ({"seed": -1}, "seed"),
        ({"regime": 2}, "no option 'regime'"),
        ({"switching": ("level",)}, "switching takes any of"),
        ({"switching": ()}, "nothing differs"),
        ({"switching": ("ar",)}, "nothing differs"),
        ({"starts": "best"}, "starts takes any of"),
        ({"restrict": "bear-bull"}, "restrict does not go with method='em'"),
        ({"priors": {}}, "priors does not go with method='em'"),
        ({"criterion": "bound"}, "needs method='vi'"),
        ({"magnitude": "sharp"}, "magnitude belongs to family='step'"),
        ({"family": "categorical", "ar": 2}, "categorical.*ar=0, or ar=1"),
        ({"family": "categorical", "ar": 1, "ar_form": "mean"}, "ar_form='mean'.*categorical"),
        ({"family": "categorical", "switching": "variance"}, "switching.*categorical"),
        ({"family": "step", "ar": 1}, "ar does not go with family='step'"),
        ({"family": "step", "transitions": "duration"}, "constant transitions"),
        ({"family": "step", "method": "vi"}, "method='em'"),
        ({"regimes": 1, "transitions": "duration"}, "two regimes"),
        ({"ar": 20, "ar_form": "mean"}, "joint states"),
    ],
)
def test_options_that_make_no_sense_are_refused_without_data(options, message):
    with pytest.raises(InputError, match=message):
        check_options(**options)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([], {}, "empty"),
        ([np.nan] * 9, {}, "no finite value"),
        ([1.0], {}, "1 usable row"),
        ([1, 2, 3], {"ar": 3}, "0 usable row"),
        ([1, "two", 3], {}, "row 1 is not a number"),
        (None, {}, "values must"),
        ([np.ones(5), np.ones((5, 2))], {}, "sequence 1 has 2 column"),
        (VALUES, {"exog": [1, 2]}, "exog has 2 rows"),
        (VALUES, {"family": "categorical", "exog": VALUES}, "exog does not go with"),
        (VALUES, {"transitions": "logit"}, "needs transition_exog"),
        (VALUES, {"transitions": "duration", "transition_exog": VALUES}, "choose one"),
        (VALUES, {"regimes": 1, "transition_exog": VALUES}, "two regimes"),
        (VALUES, {"start": ZOO["vector"].model}, "start takes 2 column"),
        (VALUES, {"start": ZOO["categorical"].model}, "start is a categorical model"),
        (np.ones((9, 2)), {"family": "step"}, "one column"),
    ],
)
def test_data_that_do_not_suit_are_refused(values, options, message):
    with pytest.raises(InputError, match=message):
        fit(values, **options)


def test_limits_are_stated():
    with pytest.raises(LimitError, match="1,024"):
        fit(np.arange(2000), family="categorical")
    with pytest.raises(LimitError, match="rescale"):
        fit(VALUES * 1e200)
