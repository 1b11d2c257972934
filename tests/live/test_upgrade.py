"""A snapshot of format version 1, and river learners pickled beside it, open whole and go on.

`make_upgrade_fixtures.py` wrote them. Every step is plain, so any sound rule must find it.
"""

import json
import lzma
import pickle

import numpy as np
import pytest

from streamreg import Config, Detector
from tests.live.make_upgrade_fixtures import (
    FOLDER,
    GIVEN,
    HISTORIES,
    LEARNT,
    OVERRIDES,
    PERIOD,
    STAY,
    past,
    rows,
    teach,
)

BLOB = lzma.decompress((FOLDER / "detector.xz").read_bytes())
FACTS = json.loads((FOLDER / "facts.json").read_text())
STREAMS = FACTS["streams"]
RETURNING = [key for key, history in HISTORIES.items() if history.remembered is not None]
MOVING = [key for key, history in HISTORIES.items() if history.unseen is not None]
DELAY = 30
"""Rows within which a plain step is announced."""


@pytest.fixture
def detector():
    with Detector.restore(BLOB) as restored:
        yield restored


def future(key, *stays):
    """The values and times after the snapshot, for these pairs of a level and a length."""
    levels = np.concatenate([past(key), *(np.full(length, level) for level, length in stays)])
    return [None if part is None else part[len(past(key)) :] for part in rows(key, levels)]


def present_level(key):
    return HISTORIES[key].levels[-1]


def id_of(key, level):
    """The id that the stream's latest stay at this level was announced with."""
    announced = [0, *(regime for _, regime in STREAMS[key]["alerts"])]
    return dict(zip(HISTORIES[key].levels, announced, strict=True))[level]


def check_change(alert, key, start):
    assert (alert.stream, alert.previous) == (key, STREAMS[key]["regime"])
    assert abs(alert.change_index - start) <= 3
    assert start <= alert.index < start + DELAY


def test_keys_and_settings_are_kept_and_nothing_is_reset(detector):
    assert sorted(detector) == sorted(HISTORIES)
    assert (detector.config, detector.resets) == (Config(overrides=OVERRIDES), {})
    assert {key: detector.columns(key) for key in detector} == dict.fromkeys(HISTORIES, 1) | {
        "vector": 3
    }
    overview = detector.overview()
    assert overview.alerts.tolist() == [len(STREAMS[key]["alerts"]) for key in overview.keys]
    with Detector.restore(BLOB, Config(overrides=OVERRIDES, threads=1)) as other:
        assert other.resets == {}


@pytest.mark.parametrize("key", HISTORIES)
def test_indices_and_regimes_are_kept(detector, key):
    state, facts = detector.state(key), STREAMS[key]
    assert (state.observations, state.regime) == (facts["observations"], facts["regime"])
    assert state.model_version == facts["model_version"]
    levels = {str(each.id): each.summary.level for each in state.regimes if each.id >= 0}
    assert levels.keys() == facts["levels"].keys()
    if key not in ("two rows", "walk"):  # These have no level to speak of.
        for regime, level in levels.items():
            tolerance = 0.05 if key == "binary" else 0.3
            assert level == pytest.approx(facts["levels"][regime], abs=tolerance)


def test_given_and_chosen_models_are_kept(detector):
    assert detector.state("pinned").model == GIVEN
    for key in ("saved", "chosen"):
        model = detector.state(key).model
        assert model.family == "normal"
        assert sorted(model.means.ravel()) == pytest.approx([-10, 0, 10], abs=0.3)
    detector.update_many("pinned", *future("pinned", (10, 1500)))
    assert detector.state("pinned").model == GIVEN


@pytest.mark.parametrize("key", HISTORIES)
def test_a_stream_that_goes_on_as_before_raises_no_alert(detector, key):
    assert detector.update_many(key, *future(key, (present_level(key), 1000))) == []
    state = detector.state(key)
    assert (state.regime, state.observations) == (STREAMS[key]["regime"], len(past(key)) + 1000)
    assert detector.stats().refits["failed"] == 0


@pytest.mark.parametrize("key", ["season", "daily"])
def test_a_cycle_need_not_be_learnt_again(detector, key):
    """The step is half the cycle's swing, and comes before one period has passed."""
    (alert,) = detector.update_many(key, *future(key, (10, PERIOD // 4), (0, PERIOD // 2)))
    check_change(alert, key, len(past(key)) + PERIOD // 4)


@pytest.mark.parametrize("wait", [0, 100])
@pytest.mark.parametrize("key", RETURNING)
def test_a_return_to_a_remembered_regime_gets_its_old_id(detector, key, wait):
    level = HISTORIES[key].remembered
    (alert,) = detector.update_many(key, *future(key, (present_level(key), wait), (level, 100)))
    check_change(alert, key, len(past(key)) + wait)
    assert (alert.kind, alert.regime) == ("switch", id_of(key, level))


@pytest.mark.parametrize("key", MOVING)
def test_a_new_regime_gets_an_id_never_used(detector, key):
    values, times = future(key, (present_level(key), 100), (HISTORIES[key].unseen, 100))
    (alert,) = detector.update_many(key, values, times)
    check_change(alert, key, len(past(key)) + 100)
    highest = max((regime for _, regime in STREAMS[key]["alerts"]), default=0)
    assert (alert.kind, alert.regime) == ("new_regime", highest + 1)
    if times is not None:
        assert alert.change_time == times[alert.change_index - len(past(key))]


@pytest.mark.parametrize("cut", [0, 1, 101, 250])
@pytest.mark.parametrize("key", HISTORIES)
def test_a_snapshot_after_the_upgrade_restores_to_the_same_alerts(detector, key, cut):
    history = HISTORIES[key]
    other = history.remembered if history.unseen is None else history.unseen
    parts = future(key, (present_level(key), 100), (other, 200), (present_level(key), 200))
    before, after = (
        [None if part is None else part[which] for part in parts]
        for which in (slice(cut), slice(cut, None))
    )
    with Detector.restore(BLOB) as uninterrupted:
        expected = uninterrupted.update_many(key, *parts)
    alerts = detector.update_many(key, *before)
    with Detector.restore(detector.snapshot()) as restored:
        assert alerts + restored.update_many(key, *after) == expected != []


def test_a_change_of_correlation_just_after_the_upgrade_is_found(detector):
    """Each column keeps its level and its spread, so only the joint channels can see it."""
    values, _ = future("vector", (10, DELAY))
    levels = np.array([10, -10, 0])
    noise = values - levels
    noise[:, 1:] = 0.98 * noise[:, :1] + 0.2 * noise[:, 1:]
    assert len(detector.update_many("vector", levels + noise)) == 1


def learner(name):
    pickles = pickle.loads(lzma.decompress((FOLDER / "learners.xz").read_bytes()))
    return pickle.loads(pickles[name])


def later_values(*levels):
    """A hundred rows at each of these levels, after those that the learners have seen."""
    values, _ = rows("river", np.concatenate([LEARNT, np.repeat(levels, 100)]))
    return values[len(LEARNT) :].tolist()


def alerts_of(drift, values):
    alerts = []
    for value in values:
        teach(drift, value)
        if drift.drift_detected:
            alerts.append(drift.alert)
    return alerts


@pytest.mark.parametrize("name", ["detector", "joint detector"])
def test_a_pickled_drift_detector_goes_on(name):
    drift = learner(name)
    assert (drift.drift_detected, drift.alert) == (False, None)
    twin = pickle.loads(pickle.dumps(drift))
    alerts = alerts_of(drift, later_values(10, 0, 25))
    assert [(each.previous, each.regime, each.kind) for each in alerts] == [
        (1, 0, "switch"),
        (0, 2, "new_regime"),
    ]
    assert [each.change_index - len(LEARNT) for each in alerts] == pytest.approx([100, 200], abs=3)
    assert alerts_of(twin, later_values(10, 0, 25)) == alerts


def test_a_pickled_learner_keeps_its_arguments():
    clone = learner("detector").clone()
    assert (clone.false_alert_rate, clone.min_duration) == (1e-6, 4)
    assert learner("joint detector").clone().features == ["a", "b"]


def test_a_learner_pickled_before_its_first_row_starts():
    assert [each.regime for each in alerts_of(learner("unused"), later_values(0, 10))] == [1]


def test_a_pickled_learner_keeps_its_alert_and_does_not_raise_it_again():
    drift, written = learner("alerting"), FACTS["alert"]
    assert drift.drift_detected
    fields = json.loads(drift.alert.to_json())
    for side in ("before", "after"):
        fields[side] = {name: fields[side][name] for name in written[side]}
    assert {name: fields[name] for name in written} == written
    assert pickle.loads(pickle.dumps(drift)).alert == drift.alert

    values, _ = rows("river", np.concatenate([LEARNT, np.zeros(100)]))
    (alert,) = alerts_of(drift, values[written["index"] + 1 :].tolist())
    assert (alert.previous, alert.regime) == (1, 0)
    assert alert.change_index == pytest.approx(4 * STAY, abs=3)


def test_a_pickled_alert_has_no_slope():
    alert = learner("alerting").alert
    assert (alert.before.slope, alert.after.slope) == (0.0, 0.0)


def test_pickled_probabilities_keep_their_names():
    probabilities = learner("probabilities")
    for level, name in ((10, "regime_1"), (0, "regime_0")):
        for value in later_values(level):
            teach(probabilities, value)
        assert probabilities.transform_one({"load": level})[name] > 0.9


def test_a_pickled_scorer_knows_what_is_usual():
    scorer = learner("scorer")
    assert scorer.score_one({"load": 10.5}) < 2 < 8 < scorer.score_one({"load": 40})


@pytest.mark.parametrize("name", ["forecaster", "chosen forecaster"])
def test_a_pickled_forecaster_goes_on(name):
    forecaster = learner(name)
    assert forecaster.forecast(2) == pytest.approx([10, 10], abs=0.5)
    for value in later_values(0):
        teach(forecaster, value)
    assert forecaster.forecast(2) == pytest.approx([0, 0], abs=0.5)
