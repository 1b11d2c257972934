"""Nothing poisons a stream: the inputs that break other libraries."""

import json

import numpy as np
import pytest

from streamreg import Config, Detector
from tests.live.streams import alerts_of, announces, changes, finds, noisy, stepped

seeds = pytest.mark.parametrize("seed", range(8))
either_path = pytest.mark.parametrize(
    "settings", [{}, {"model": {"family": "normal"}}], ids=["own", "guided"]
)


def is_sound(detector):
    state = detector.state("key")
    numbers = [state.probabilities, state.model.means, state.model.transition_matrix]
    numbers += [(each.summary.level, each.summary.spread) for each in state.regimes]
    return all(np.isfinite(each).all() for each in numbers)


@pytest.mark.parametrize("settings", [{}, {"model": {}}, {"method": "vi"}, {"season": 24}], ids=str)
@pytest.mark.parametrize("value", [0.0, 0.1, -3e9, (1.0, 2.0)])
def test_a_constant_stream_is_quiet(value, settings):
    with Detector(Config(**settings)) as detector:
        trace = detector.trace("key", [value] * 2000)
        assert trace.alerts == []
        assert (trace.probability > 0.5).all()
        assert is_sound(detector)


@pytest.mark.parametrize("at", [50, 777, 3000])
def test_a_constant_stream_that_steps_is_one_alert(at):
    assert finds(alerts_of(np.repeat([41.3, 43.3], [at, 1000])), [at], [1])


@either_path
@seeds
def test_zeros_inside_noise_are_one_alert_in_and_one_out(seed, settings):
    values = stepped([0], 1500, seed)
    values[600:800] = 0
    with Detector(Config(**settings)) as detector:
        alerts = detector.update_many("key", values)
        assert is_sound(detector)
    assert finds(alerts, [600, 800], [1, 0], within=8)


@pytest.mark.parametrize("seed", range(3))
def test_five_regimes_asked_of_noise_give_a_valid_model_and_no_alert(seed):
    with Detector(Config(model={"family": "normal", "regimes": 5})) as detector:
        assert detector.update_many("key", noisy([0], 2000, seed)) == []
        assert detector.state("key").model.regimes == 5
        assert is_sound(detector)


@seeds
@pytest.mark.parametrize("extra", [lambda x: x, lambda x: 3 - 2 * x, lambda x: 0 * x + 7])
def test_a_duplicated_or_constant_column_changes_nothing(extra, seed):
    values = noisy((0, 4, 0), seed=seed)
    plain, alerts = alerts_of(values), alerts_of(np.column_stack([values, extra(values)]))
    assert len(plain) >= 2
    assert finds(alerts, [each.change_index for each in plain], [each.regime for each in plain])


def with_one(value):
    return lambda values, at: np.where(np.arange(len(values)) == at, value, values)


SPOILT = {
    "NaN": with_one(np.nan),
    "1e6": with_one(1e6),
    "-1e308": with_one(-1e308),
    "shifted": lambda values, at: values + 1e9,
    "scaled": lambda values, at: values * 1e-6,
    "float32": lambda values, at: values.astype(np.float32),
}


@either_path
@pytest.mark.parametrize("how", SPOILT)
def test_spoilt_data_has_the_regimes_of_the_clean(how, settings):
    wrong = {}
    for seed in range(3 if settings else 40):
        values, at = noisy((0, 4, 0), seed=seed), int(np.random.default_rng(seed).integers(900))
        clean, alerts = (alerts_of(each, **settings) for each in (values, SPOILT[how](values, at)))
        assert len(clean) >= 2
        if not finds(alerts, [a.change_index for a in clean], [a.regime for a in clean], within=5):
            wrong[seed, at] = changes(clean), changes(alerts)
        json.dumps([alert.to_dict() for alert in alerts], allow_nan=False)
    assert wrong == {}


@seeds
def test_levels_0_5_0_are_two_alerts_and_the_second_is_back_to_regime_0(seed):
    there, back = alerts_of(noisy((0, 5, 0), seed=seed))
    assert finds([there, back], [300, 600], [1, 0])
    assert (there.kind, back.kind, back.previous) == ("new_regime", "switch", 1)
    assert there.before.level == pytest.approx(0, abs=0.3)
    assert there.after.level == pytest.approx(5, abs=2)
    assert back.before.spread == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("missing", [None, np.nan, np.inf, -np.inf])
def test_missing_values_count_in_the_index_and_are_no_evidence(missing):
    values = stepped((0, 5)).tolist()
    (plain,) = alerts_of(values)
    (late,) = alerts_of([missing] * 3 + values[:150] + [missing] * 5000 + values[150:])
    assert (late.index, late.change_index) == (plain.index + 5003, plain.change_index + 5003)
    assert late.after == plain.after


@either_path
def test_a_column_that_is_always_missing_leaves_the_others_watched(settings):
    values = stepped(columns=3)
    values[:, 1] = np.nan
    alerts = alerts_of(values, **settings)
    assert finds(alerts, [300, 600], [1, 0])
    assert all(json.loads(alert.to_json()) for alert in alerts)


@pytest.mark.parametrize("settings", [{}, {"model": {}}, {"season": 24}], ids=str)
@pytest.mark.parametrize("at", [0, 3, 30, 190, 400])
def test_a_lone_outlier_is_no_regime_and_hides_none(at, settings):
    values = stepped((0, 3), 600)
    values[at] = 1e12
    assert finds(alerts_of(values, **settings), [600], [1], within=5)


def test_a_symbol_or_an_input_that_the_model_cannot_use_is_no_evidence():
    generator = np.random.default_rng(0)
    symbols = (generator.random(1500) < np.repeat([0.1, 0.9, 0.1], 500)).astype(float)
    symbols[[250, 700]] = 17.5
    assert finds(alerts_of(symbols, model={"family": "categorical"}), [500, 1000], [1, 0], 10)
    exog = generator.normal(size=900)
    values = stepped() + exog
    exog[[5, 250, 400, 700]] = np.nan, np.inf, np.nan, -np.inf
    with Detector(Config(model={"family": "normal"})) as detector:
        assert finds(detector.update_many("key", values, exog=exog), [300, 600], [1, 0])
        assert detector.stats().refits["failed"] == 0


def test_a_column_that_is_missing_for_longer_than_the_window_can_be_stored():
    values = np.random.default_rng(0).normal(size=(2000, 2))
    values[300:, 0] = np.nan
    with Detector() as detector:
        detector.update_many("key", values)
        with Detector.restore(detector.snapshot()) as restored:
            assert restored.state("key").observations == 2000


@pytest.mark.parametrize("size", [1e-20, 1e-80, 1e-310])
def test_values_that_were_vanishingly_small_do_not_upset_the_later_ones(size):
    values = np.random.default_rng(2).normal(size=3000)
    values = np.concatenate([size * values[:300], values[300:].round()])
    assert announces(alerts_of(values), 300)


def test_subnormal_values_are_zero():
    assert alerts_of(1e-310 * np.random.default_rng(0).normal(size=1000)) == []
