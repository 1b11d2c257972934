"""An equal row is not the same row, however a river learner is called."""

import pickle
from contextlib import nullcontext
from functools import cache

import numpy as np
import pytest
from river import base, compose, evaluate, metrics

from streamreg import Config, Detector
from streamreg.river import RegimeDetector, RegimeProbabilities, SurpriseScorer

# Whole numbers that often repeat, not least at the start and where the level changes.
VALUES = (np.repeat([0, 3, 0], 90) + np.random.default_rng(0).normal(size=270)).round().tolist()
VALUES[:3], VALUES[180:186] = [0.0] * 3, [1.0] * 6


@cache
def truth():
    """The features after each row, from a `Detector`. None where a refit went live."""
    detector, found = Detector(Config(threads=0)), []
    for value in VALUES:
        trace = detector.trace("river", [value])
        found.append(None if trace.refits else (f"regime_{trace.regime[0]}", trace.probability[0]))
    return found


def assert_true(features, first=0):
    pairs = zip(features, truth()[first:], strict=True)
    wrong = [i for i, (got, want) in enumerate(pairs) if want and got[want[0]] != want[1]]
    assert not wrong


def rows(kind):
    """For each value, a function that gives its dict."""
    shared, by_value = {}, {}
    for value in VALUES:
        own = shared if kind == "reused" else {}
        own = by_value.setdefault(value, own) if kind == "one for each value" else own
        own["x"] = value
        yield own.copy if kind == "copied" else lambda own=own: own


class Recorder(base.Regressor):
    def __init__(self):
        self.asked, self.taught = [], []

    def predict_one(self, x):
        self.asked.append(x)
        return 0.0

    def learn_one(self, x, y):
        self.taught.append(x)


every_dict = pytest.mark.parametrize("kind", ["own", "copied", "reused", "one for each value"])
SHAPES = {
    "plain": RegimeProbabilities,
    "union": lambda: RegimeProbabilities() + compose.Select("x"),
    "nested": lambda: (compose.Select("x") | RegimeProbabilities()) + compose.Select("x"),
}


@every_dict
@pytest.mark.parametrize("calls", ["TL", "LT", "TLT", "TTL", "LTT"])
def test_by_hand_and_across_pickling(calls, kind):
    learner, answers = RegimeProbabilities(), []
    for index, row in enumerate(rows(kind)):
        answers.append([])
        for call in calls:
            if call == "T":
                answers[-1].append(learner.transform_one(row()))
            else:
                learner.learn_one(row())
            if index in (181, 182):
                learner = pickle.loads(pickle.dumps(learner))
    for features in zip(*answers, strict=True):
        assert_true(features)


@pytest.mark.parametrize("calls", ["TL", "LT"])
def test_after_learning_alone(calls):
    learner, features = RegimeProbabilities(), []
    for index, value in enumerate(VALUES):
        row = {"x": value}
        for call in calls if index > 180 else "L":
            features += [learner.transform_one(row)] if call == "T" else []
            if call == "L":
                learner.learn_one(row)
    assert_true(features, first=181)


@pytest.mark.parametrize("kind", ["own", "reused"])
@pytest.mark.parametrize(
    ("shape", "mode"),
    [(shape, nullcontext) for shape in SHAPES]
    + [(shape, compose.learn_during_predict) for shape in ("plain", "union")],
)
def test_in_a_pipeline(shape, mode, kind):
    model = SHAPES[shape]() | (recorder := Recorder())
    with mode():
        for row in rows(kind):
            model.predict_one(row())
            model.learn_one(row(), 0.0)
    assert_true(recorder.asked)
    assert_true(recorder.taught)


@pytest.mark.parametrize("shape", ["plain", "nested"])
def test_with_delayed_labels(shape):
    model, delay = SHAPES[shape]() | (recorder := Recorder()), 3
    data = [({"x": value}, 0.0) for value in VALUES]
    evaluate.progressive_val_score(data, model, metrics.MAE(), delay=delay)
    assert_true(recorder.taught)
    lagging = RegimeProbabilities()
    for index, value in enumerate(VALUES[delay:], delay):
        lagging.learn_one({"x": VALUES[index - delay]})
        for regime, share in lagging._lane.probabilities_after(value).items():
            assert recorder.asked[index][f"regime_{regime}"] == share


def test_a_repeated_row_is_scored_as_a_new_one():
    scorer, row = SurpriseScorer(), {}
    for row["x"] in VALUES[:40]:
        scorer.learn_one(row)
    assert scorer.score_one(row) == pytest.approx(scorer.score_one({"x": row["x"] + 1e-12}))


@pytest.mark.parametrize("state", ["drift_detected", "warning_detected"])
def test_a_reset_or_a_clone_starts_afresh(state):
    def alerts(detector):
        return [detector.update({"other": value}) or detector.alert for value in VALUES]

    used = RegimeDetector()
    assert any(used.update({"x": value}) or getattr(used, state) for value in VALUES)
    clone = used.clone()
    used._reset()
    for each in (used, clone):
        assert (each.drift_detected, each.warning_detected, each.alert) == (False, False, None)
    assert alerts(used) == alerts(clone) == alerts(RegimeDetector())
