import copy
import lzma
import math
import pickle
import threading
from dataclasses import replace

import numpy as np
import pytest
from river import anomaly, checks, datasets, drift, forest, linear_model, tree
from scipy import stats

from streamreg import Config, Detector, InputError
from streamreg.live import inspection
from streamreg.river import RegimeDetector, RegimeForecaster, RegimeProbabilities, SurpriseScorer
from tests.live.make_upgrade_fixtures import FOLDER


def stepped(levels=(0, 5, 0, 5), stay=400, columns=None, seed=0):
    level = np.repeat(levels, stay)
    noise = np.random.default_rng(seed).normal(size=(len(level), columns or 1))
    return noise + level[:, None] if columns else noise[:, 0] + level


def alerts_of(detector, values):
    found = []
    for value in values:
        detector.update(value)
        assert detector.drift_detected == (detector.alert is not None)
        assert not (detector.drift_detected and detector.warning_detected)
        found += [detector.alert] if detector.drift_detected else []
    return found


def expected(values, **settings):
    with Detector(Config(**settings)) as detector:
        alerts = detector.update_many("river", values)
    assert alerts
    return alerts


@pytest.mark.filterwarnings("ignore:.*watches the features of its first row")
@pytest.mark.parametrize(
    "learner", [RegimeDetector, RegimeProbabilities, SurpriseScorer, RegimeForecaster]
)
def test_passes_rivers_checks(learner, monkeypatch):
    class Spikes:
        """In place of the data that river would download."""

        def take(self, _):
            for index, row in enumerate(stepped([0], 200, columns=5)):
                is_spike = index % 40 == 39
                yield dict(zip("abcde", (row + 8 * is_spike).tolist(), strict=True)), is_spike

    monkeypatch.setattr(datasets, "CreditCard", Spikes)
    checks.check_estimator(learner())


@pytest.mark.parametrize(
    ("values", "settings"),
    [
        (stepped().tolist(), {}),
        (list(stepped().astype(np.float32)), {"false_alert_rate": 1e-3, "min_duration": 9}),
        ([int(value) for value in 3 * stepped()], {"window": 200}),
        ((stepped((-1, 1), 600) > 0).tolist(), {}),
        (list(stepped((-1, 1), 600) > 0), {}),
        (np.cumsum(stepped()).tolist(), {"transform": "diff"}),
        ((stepped() + np.tile([0, 9, 3, 7], 400)).tolist(), {"season": 4}),
        ([(v, None, v, math.inf, v, math.nan, v)[i % 7] for i, v in enumerate(stepped())], {}),
        (stepped((0, 5)).tolist(), {"model": {"family": "normal"}}),
    ],
    ids=["float", "float32", "int", "bool", "numpy bool", "diff", "season", "missing", "model"],
)
def test_same_alerts_as_a_detector(values, settings):
    assert alerts_of(RegimeDetector(**settings), values) == expected(values, **settings)


def test_warnings_are_the_detectors():
    ours, theirs, warned = RegimeDetector(), Detector(Config(threads=0)), 0
    for value in stepped((0, 1), 250).tolist():
        ours.update(value)
        alerts = theirs.update("river", value)
        assert ours.warning_detected == (theirs.state("river").warning and not alerts)
        warned += ours.warning_detected
    assert warned


def test_dicts_are_one_vector_stream_in_any_order_of_keys():
    values = stepped(columns=2)
    values[5::7, 0] = np.nan
    rows = [{"b": b} if math.isnan(a) else {"b": b, "a": a} for a, b in values.tolist()]
    named = [replace(x, columns=tuple("ab"[at] for at in x.columns)) for x in expected(values)]
    assert alerts_of(RegimeDetector(), [{}, *rows]) == named


def test_a_vector_alert_names_the_features_that_moved_where_they_have_names():
    values = stepped([0, 0], columns=3)
    values[400:, 1] += 8
    rows = [{"load": a, 7: b, "wait": c} for a, b, c in values.tolist()]
    for detector, inputs, columns in (
        (RegimeDetector(), rows, ("7",)),
        (RegimeDetector(features=["x", "y", "z"]), values.tolist(), ("y",)),
        (RegimeDetector(), values.tolist(), (1,)),
    ):
        assert alerts_of(detector, inputs)[0].columns == columns


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("features", [None, ["host", "load", 'id{of="x"}']])
def test_ignore_leaves_features_out(features):
    rows = [{"host": "a", "load": value, 'id{of="x"}': 1.0} for value in stepped()]
    rows[9]["hour"] = 3.0
    detector = RegimeDetector(features=features, ignore=["ho*", "id", "river"])
    early = [] if features else [{"host": "a"}]
    assert alerts_of(detector.clone(), early + rows) == expected(stepped())


@pytest.mark.parametrize("settings", [{"min_change": "5%"}, {"direction": "down"}])
def test_only_the_chosen_changes_are_drifts(settings):
    values = stepped((1000, 1006, 1200, 1006, 700)).tolist()
    alerts = alerts_of(RegimeDetector(**settings).clone(), values)
    assert alerts == expected(values, **settings)
    assert len(alerts) < len(expected(values))


def test_cycles_are_looked_for_except_by_the_forecaster():
    assert RegimeDetector().season == SurpriseScorer()._lane._config.season == "auto"
    assert RegimeDetector(season=None)._lane._config.season is None
    assert RegimeForecaster()._lane._config.season is None


def test_learners_pickled_by_an_earlier_release_keep_their_settings_and_clone_and_print():
    pickles = pickle.loads(lzma.decompress((FOLDER / "learners.xz").read_bytes()))
    for learner in map(pickle.loads, pickles.values()):
        clone, lane = learner.clone(), learner._lane
        assert repr(clone) == repr(learner)
        assert (lane._detector.config if lane.columns else lane._config) == clone._lane._config
        assert clone._lane._config.season is None


def test_features_choose_the_columns():
    rows = [{"host": "a", "load": value} for value in stepped()]
    assert alerts_of(RegimeDetector(features=["load"]), rows) == expected(stepped())


def test_a_late_feature_is_ignored_aloud():
    detector = RegimeDetector()
    detector.update({"a": 1.0})
    with pytest.warns(UserWarning, match="ignores 'b'"):
        detector.update({"a": 1.0, "b": 2.0})


@pytest.mark.parametrize("bad", ["1.5", 10**400, [1.0, 2.0], {"a": "x"}, {"a": [1, 2]}, 1j])
@pytest.mark.parametrize("at", [0, 300])
def test_bad_input_changes_nothing(bad, at):
    detector, values = RegimeDetector(features=["a"]), stepped().tolist()
    alerts = alerts_of(detector, values[:at])
    with pytest.raises(InputError):
        detector.update(bad)
    assert alerts + alerts_of(detector, values[at:]) == expected(values)


@pytest.mark.parametrize(
    "settings",
    [
        {"false_alert_rate": 2},
        {"transform": "sqrt"},
        {"season": "1d"},
        {"features": "load"},
        {"min_change": "much"},
        {"direction": "left"},
        {"ignore": 3},
        {"ignore": "*", "features": ["load"]},
    ],
)
def test_a_bad_setting_is_refused_at_once(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        RegimeDetector(**settings)


@pytest.mark.parametrize("duplicate", [lambda x: pickle.loads(pickle.dumps(x)), copy.deepcopy])
def test_a_copy_goes_on_alike_and_apart(duplicate):
    values = stepped().tolist()
    alerts = expected(values)
    for cut in (0, 200, alerts[0].index + 1):
        original = RegimeDetector()
        early = alerts_of(original, values[:cut])
        twin = duplicate(original)
        assert twin.alert == original.alert
        assert early + alerts_of(original, values[cut:]) == alerts
        assert early + alerts_of(twin, values[cut:]) == alerts


def test_a_clone_builds_no_detector_and_starts_afresh(monkeypatch):
    used = RegimeDetector(1e-4, min_duration=5)
    alerts = alerts_of(used, stepped())
    with monkeypatch.context() as patch:
        patch.setattr(Detector, "__init__", lambda *_: pytest.fail("a Detector was built"))
        clone = used.clone()
    assert alerts_of(clone, stepped()) == alerts


def test_no_thread_is_started(monkeypatch):
    monkeypatch.setattr(threading.Thread, "start", lambda _: pytest.fail("a thread was started"))
    detector, values = RegimeDetector(), stepped().tolist()
    alerts_of(detector, values[:100])
    assert alerts_of(pickle.loads(pickle.dumps(detector)), values[100:])[-1].model_version > 0


def test_river_counts_only_the_detectors_own_memory():
    detector = RegimeDetector()
    alerts_of(detector, stepped())
    assert detector._raw_memory_usage < 500_000


@pytest.mark.parametrize(
    "build",
    [
        lambda detector: forest.ARFClassifier(
            n_models=3, drift_detector=detector, warning_detector=detector.clone(), seed=0
        ),
        lambda detector: tree.HoeffdingAdaptiveTreeClassifier(
            drift_detector=detector, grace_period=50, drift_window_threshold=50, seed=0
        ),
        lambda detector: drift.DriftRetrainingClassifier(
            tree.HoeffdingTreeClassifier(grace_period=50), detector
        ),
    ],
    ids=["forest", "adaptive tree", "retraining"],
)
def test_classifiers_recover_from_a_flipped_concept(build):
    class Deaf(RegimeDetector):
        def update(self, x):
            pass

    def accuracy(model):
        hits = []
        for index, (a, b) in enumerate(stepped([0], 2000, columns=2).tolist()):
            x, y = {"a": a, "b": b}, (a > 0) == (index < 1500)
            hits.append(model.predict_one(x) == y)
            model.learn_one(x, y)
        return np.mean(hits[-200:])

    assert accuracy(build(RegimeDetector())) > max(0.85, accuracy(build(Deaf())))


@pytest.mark.parametrize(
    "stream",
    [
        lambda sign: stepped((0, sign), 300),
        lambda sign: (
            np.random.default_rng(0).random(600) < np.repeat([0.3, 0.3 + 0.27 * sign], 300)
        ),
        lambda sign: stepped((0, 0), 300) * np.repeat([1, 2.0**sign], 300),
        lambda sign: stepped((0, 1.5 * sign, 3 * sign), 300) + np.arange(900),
    ],
    ids=["level", "errors", "spread", "trend"],
)
@pytest.mark.parametrize(("sign", "own", "other"), [(1, "up", "down"), (-1, "down", "up")])
def test_warnings_keep_to_the_direction(stream, sign, own, other):
    def warned(direction):
        detector, rows = RegimeDetector(direction=direction), set()
        for index, value in enumerate(stream(sign).tolist()):
            detector.update(value)
            rows |= {index} if detector.warning_detected and index >= 300 else set()
        return rows

    assert warned(own) == warned("both") != set()
    assert not warned(other)


@pytest.mark.parametrize("in_background", [True, False])
def test_with_direction_up_a_model_is_not_thrown_away_for_getting_better(in_background):
    def replacements(direction):
        """The labels are noisy, then clean from row 1,000, and flipped from row 2,000."""
        detector, generator = RegimeDetector(direction=direction), np.random.default_rng(0)
        model = drift.DriftRetrainingClassifier(
            linear_model.LogisticRegression(), detector, in_background
        )
        rows = []
        for index in range(2300):
            value, is_wrong = generator.normal(), generator.random() < 0.3 * (index < 1000)
            if index == 2000 and in_background and direction == "up":
                assert not model.bkg_model.weights, "it has learnt the concept that is about to go"
            old = model.model
            model.learn_one({"x": value}, bool((value > 0) ^ is_wrong ^ (index >= 2000)))
            rows += [index] if model.model is not old else []
        return rows

    assert 1000 < replacements("both")[0] < 2000
    assert 2000 < replacements("up")[0] < 2050


@pytest.mark.parametrize("settings", [{}, {"transform": "diff"}, {"model": {"family": "normal"}}])
def test_probabilities_are_the_detectors_before_and_after_learning(settings):
    values = stepped((0, 4, 0), 200)
    values = np.cumsum(values) if "transform" in settings else values
    ours, theirs = RegimeProbabilities(**settings), Detector(Config(threads=0, **settings))
    for value in values.tolist():
        before = ours.transform_one({"x": value})
        ours.transform_one({"x": 1e3})
        ours.learn_one({"x": value})
        after = ours.transform_one({"x": value})
        trace = theirs.trace("river", [value])
        assert after[f"regime_{trace.regime[0]}"] == trace.probability[0] or trace.refits
        assert before == after or trace.refits
        assert sum(after.values()) == pytest.approx(1)
    assert after["regime_0"] > 0.9 > after["regime_1"]


def test_a_pipeline_learns_from_the_probabilities():
    model = RegimeProbabilities() | linear_model.LogisticRegression()
    levels, hits = np.repeat([0, 2] * 4, 300), []
    for value, level in zip(stepped((0, 2) * 4, 300), levels, strict=True):
        hits.append(model.predict_one({"x": value}) == (level > 0))
        model.learn_one({"x": value}, level > 0)
    # No threshold on the value alone is right more than 84 times in 100.
    assert np.mean(hits[-1200:]) > 0.93


def scores_of(scorer, values):
    scores = []
    for value in values:
        scores.append(scorer.score_one({"x": value}))
        scorer.learn_one({"x": value})
    return np.array(scores)


def test_surprise_is_minus_the_log_predictive_density():
    values, scorer, detector = stepped((0, 5, 0), 200), SurpriseScorer(), Detector()
    for value in values:
        scorer.learn_one({"x": value})
    detector.update_many("river", values)
    state = detector.state("river")
    emission, points = state.model.emission, np.array([0.0, 2.0, 5.0, 40.0])
    scales = np.sqrt(emission.scales.ravel())
    centres = emission.intercepts.ravel() + emission.ar.ravel() * values[-1]
    densities = stats.t.pdf(points[:, None], emission.degrees_of_freedom, centres, scales)
    mixture = densities @ (state.probabilities @ state.model.transition_matrix)
    scores = [scorer.score_one({"x": point}) for point in points]
    assert state.regime == 0
    assert scores == pytest.approx(-np.log(mixture * scales[0]))


def test_surprise_has_no_units_and_follows_the_regime():
    values = stepped((0, 30), 200)
    values[[100, 350]] += 8
    scores = scores_of(SurpriseScorer(), values)
    assert scores_of(SurpriseScorer(), 1e-6 * values + 3) == pytest.approx(scores, abs=1e-4)
    assert (50 + scores[50:200].argmax(), 250 + scores[250:].argmax()) == (100, 350)


def test_surprise_under_a_model_of_the_users():
    values = 1e3 * stepped([0], 500)
    scorer = SurpriseScorer(model={"family": "normal", "regimes": 1})
    for value in values:
        scorer.learn_one({"x": value})
    usual, odd = scorer.score_one({"x": 0.0}), scorer.score_one({"x": 1e4})
    assert usual == pytest.approx(-stats.norm.logpdf(0), abs=0.3)
    assert odd == pytest.approx(-stats.norm.logpdf(10), rel=0.25)


def test_surprise_is_a_number_on_awkward_streams():
    values = [1.0] * 50 + [None, math.inf, 2.0, 1e300, 1.0]
    scores = scores_of(SurpriseScorer(), values)
    assert np.isfinite(scores).all()
    assert scores[50] == scores[51] == 0
    assert scores[52] > scores[49] + 10


def test_the_scorer_works_in_a_filter():
    guard = anomaly.ThresholdFilter(SurpriseScorer(transform="diff"), threshold=10)
    walk = np.cumsum(stepped([0], 300))
    for value in walk:
        guard.learn_one({"x": value})
    assert not guard.classify(guard.score_one({"x": walk[-1] + 1}))
    assert guard.classify(guard.score_one({"x": walk[-1] + 12}))


def test_the_model_is_seldom_rebuilt(monkeypatch):
    built, as_model = [], inspection.as_model
    monkeypatch.setattr(inspection, "as_model", lambda *parts: built.append(1) or as_model(*parts))
    scores_of(SurpriseScorer(), stepped((0, 5), 500))
    assert 0 < len(built) < 100


def test_forecasts_start_from_the_last_value():
    forecaster = RegimeForecaster()
    assert forecaster.forecast(2) == [0, 0]
    forecaster.learn_one(7)
    forecaster.learn_one(None)
    assert forecaster.forecast(2) == [7, 7]


def test_forecasts_follow_the_regimes():
    forecaster, values, errors = RegimeForecaster(), stepped((10, 20, 10), 200), []
    for index, value in enumerate(values[:-3]):
        forecaster.learn_one(value)
        errors.append(forecaster.forecast(3) - values[index + 1 : index + 4])
    # Noise alone costs 0.8, and one mean for all would cost over 4.
    assert np.abs(errors).mean(axis=0).max() < 1.3


def test_forecasts_use_exog():
    forecaster = RegimeForecaster(model={"family": "normal", "regimes": 1}, exog=["price"])
    for price, noise in stepped([0], 600, columns=2):
        forecaster.learn_one(3 * price + 0.1 * noise, {"price": price, "shop": "a"})
    assert forecaster.forecast(2, [{"price": 1}, {"price": -2}]) == pytest.approx([3, -6], abs=0.1)
    with pytest.raises(InputError, match="xs must hold"):
        forecaster.forecast(2)
