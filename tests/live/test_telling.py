"""Which changes are told: `min_change`, `direction`, `ignore` and the patterns of keys."""

import numpy as np
import pytest

from streamreg import Config, Detector, InputError
from tests.live.streams import alerts_of, finds, noisy, stepped

LEVELS = (1000, 1006, 1200, 1006, 700)
ROW = np.arange(1500)
CALM = 1000 + stepped([0], len(ROW))
CHOOSY = [
    {"min_change": "5%"},
    {"min_change": 250},
    {"direction": "down"},
    {"direction": "up", "min_change": "3%"},
]


def fed(values, keys="key", **settings):
    detector = Detector(Config(threads=0, **settings))
    return detector, detector.update_many(keys, values)


def eventful():
    """Large and small steps both ways, and then a slope that takes long to amount to much."""
    return np.concatenate([stepped(LEVELS), CALM[:700] - 300 + 0.1 * ROW[:700]])


@pytest.mark.parametrize(
    ("settings", "starts", "regimes"),
    [
        ({}, [300, 600, 900, 1200], [1, 2, 1, 3]),
        ({"min_change": 0}, [300, 600, 900, 1200], [1, 2, 1, 3]),
        ({"min_change": "5%"}, [600, 900, 1200], [2, 1, 3]),
        ({"min_change": 250}, [1200], [3]),
        ({"direction": "down"}, [900, 1200], [1, 3]),
        ({"direction": "up"}, [300, 600], [1, 2]),
        ({"direction": "up", "min_change": "5%"}, [600], [2]),
    ],
)
def test_the_settings_choose_the_changes_and_the_rest_are_counted(settings, starts, regimes):
    detector, alerts = fed(stepped(LEVELS), **settings)
    assert finds(alerts, starts, regimes)
    stats, state, overview = detector.stats(), detector.state("key"), detector.overview()
    assert stats.alerts == overview.alerts[0] == len(starts)
    assert stats.held_back == state.held_back == 4 - len(starts)
    assert state.told == overview.regime[0] == regimes[-1]
    assert state.regime == 3


def test_the_time_of_the_last_alert_is_of_one_that_was_told():
    detector = Detector(Config(threads=0, direction="up"))
    alerts = detector.update_many("key", stepped(LEVELS), 10.0 * ROW)
    assert detector.overview().last_alert_time[0] == alerts[-1].time < 9000


@pytest.mark.parametrize("factor", [1.02, 1 / 1.02])
def test_six_steps_of_2_percent_do_not_slip_under_5(factor):
    levels = 1000 * factor ** np.arange(7)
    alerts = alerts_of(stepped(levels), min_change="5%")
    assert finds(alerts, [900, 1800], [3, 6])
    assert [alert.previous for alert in alerts] == [0, 3]
    assert [alert.expected for alert in alerts] == pytest.approx(levels[[0, 3]], abs=0.5)
    assert [alert.observed for alert in alerts] == pytest.approx(levels[[3, 6]], abs=2)


def test_small_changes_to_and_fro_add_up_to_nothing():
    detector, alerts = fed(stepped((1000, 1030, 1000, 970, 1000, 1030), 200), min_change="5%")
    assert (alerts, detector.stats().held_back, detector.state("key").told) == ([], 5, 0)


def test_a_change_just_too_small_does_not_pass_by_chance_in_time():
    values = 1000 + 3 * noisy([0], 20_000) + 44 * (np.arange(20_000) >= 300)
    detector, alerts = fed(values, min_change="5%")
    assert (alerts, detector.state("key").regime) == ([], 1)


def test_a_share_is_of_the_size_of_the_level_in_any_units():
    for scale in (-1, 1e-9):
        alerts = alerts_of(scale * stepped(LEVELS), min_change="5%")
        assert finds(alerts, [600, 900, 1200], [2, 1, 3])


@pytest.mark.parametrize(("slope", "direction"), [(0.1, "up"), (-0.5, "down")])
def test_a_slope_is_told_late_once_it_has_led_far_enough(slope, direction):
    values = CALM + slope * np.maximum(ROW - 300, 0)
    detector, (alert,) = fed(values, min_change="5%")
    assert (alert.change, alert.direction, alert.previous) == ("slope", direction, 0)
    assert abs(alert.change_index - 300) < 20
    assert 50 <= abs(slope) * (alert.index - 300) < 70
    assert alert.expected == pytest.approx(1000, abs=0.5)
    assert abs(alert.observed - alert.expected) >= 50
    state = detector.state("key")
    assert (state.told, state.held_back) == (alert.regime, 0)


def test_a_trend_that_ends_is_measured_from_where_it_would_have_led():
    (alert,) = alerts_of(CALM + 0.5 * np.minimum(ROW, 400), min_change=60)
    assert (alert.change, alert.direction) == ("slope", "down")
    assert alert.observed == pytest.approx(1200, abs=1)
    assert 1260 <= alert.expected < 1285


def test_a_trend_that_goes_on_does_not_make_a_small_step_large():
    detector, alerts = fed(CALM + 0.2 * ROW + 8 * (ROW >= 400), min_change="5%")
    assert (alerts, detector.stats().held_back) == ([], 1)


@pytest.mark.parametrize(
    ("spreads", "min_change", "told"),
    [
        ((1, 8), 3, ["up"]),
        ((8, 1), 3, ["down"]),
        ((1, 8), 30, []),
        ((8, 1), "5%", []),
        ((1, 8), "5%", []),
        ((200, 1), "5%", ["down"]),
    ],
)
def test_a_spread_must_change_by_min_change_in_the_streams_units(spreads, min_change, told):
    values = 1000 + stepped([0, 0], 400) * np.repeat(spreads, 400)
    assert len(alerts_of(values)) == 1
    alerts = alerts_of(values, min_change=min_change)
    assert [(alert.change, alert.direction) for alert in alerts] == [("spread", x) for x in told]


def test_a_vector_is_told_by_the_columns_that_moved_far_enough():
    values = stepped([0, 0, 0], columns=3) + 1000 * np.array([1, 1, 0.1])
    values[300:, 0] += 20
    values[600:, 2] -= 10
    assert [alert.columns for alert in alerts_of(values)] == [(0,), (2,)]
    (alert,) = alerts_of(values, min_change="5%")
    assert (alert.change_index, alert.columns, alert.direction) == (600, (2,), "down")


def mistaken(seed):
    """Calm noise in which three high values may raise an alert that is then taken back."""
    values = 100 + noisy([0], 900, seed)
    values[300:303] += 4.0
    return values


def test_taking_an_alert_back_is_measured_from_that_alert_and_told_only_after_it():
    pairs = {seed: alerts_of(mistaken(seed)) for seed in range(100)}
    pairs = {
        seed: x for seed, x in pairs.items() if len({each.change_index for each in x}) < len(x)
    }
    assert pairs
    for seed, (wrong, back) in pairs.items():
        assert (back.regime, back.change, back.direction) == (0, "level", "down")
        assert back.expected == pytest.approx(wrong.observed)
        assert alerts_of(mistaken(seed), min_change=0.5) == [wrong, back]
        for settings in ({"direction": "down"}, {"min_change": 10}):
            detector, alerts = fed(mistaken(seed), **settings)
            assert (alerts, detector.state("key").told) == ([], 0)


@pytest.mark.parametrize("settings", CHOOSY, ids=str)
def test_the_settings_never_alter_what_the_filter_believes(settings):
    plain, choosy = Detector(Config(threads=0)), Detector(Config(threads=0, **settings))
    full, chosen = plain.trace("key", eventful()), choosy.trace("key", eventful())
    assert 0 < len(chosen.alerts) < len(full.alerts)
    for name in ("regime", "probability", "rival", "rival_probability"):
        np.testing.assert_array_equal(getattr(chosen, name), getattr(full, name))
    assert chosen.refits == full.refits
    assert choosy.state("key").regimes == plain.state("key").regimes


@pytest.mark.parametrize("settings", CHOOSY, ids=str)
def test_batch_sizes_and_restores_do_not_alter_what_is_told(settings):
    values = eventful()
    whole, told = fed(values, **settings)
    single = Detector(Config(threads=0, **settings))
    assert [alert for x in values.tolist() for alert in single.update("key", x)] == told
    restored, alerts = Detector(Config(threads=0, **settings)), []
    for piece in np.array_split(values, 23):
        alerts += restored.update_many("key", piece)
        restored = Detector.restore(restored.snapshot())
    assert alerts == told
    for other in (single.state("key"), restored.state("key")):
        state = whole.state("key")
        assert (other.told, other.held_back) == (state.told, state.held_back)


def test_the_settings_can_change_without_a_reset():
    values = stepped(LEVELS)
    detector, _ = fed(values[:450])
    restored = Detector.restore(detector.snapshot(), Config(threads=0, direction="down"))
    assert restored.resets == {}
    assert finds(restored.update_many("key", values[450:]), [900, 1200], [1, 3])


def test_overrides_choose_for_each_stream():
    overrides = {
        "disk*": {"min_change": 250},
        "sales": {"direction": "down"},
        "x": {"ignore": True},
    }
    keys = ["disk0", "sales", "x", "cpu"]
    detector, alerts = fed(np.repeat(stepped(LEVELS), 4), keys * 1500, overrides=overrides)
    assert [sum(alert.stream == key for alert in alerts) for key in keys] == [1, 2, 0, 4]
    assert (detector.stats().held_back, detector.stats().ignored) == (5, 1500)


@pytest.mark.parametrize(
    "settings",
    [{"min_change": each} for each in (-1, "-5%", "five", "%", True, float("nan"), [5])]
    + [{"direction": "sideways"}, {"ignore": [3]}],
    ids=str,
)
def test_a_bad_setting_is_refused_by_name(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        Config(**settings)


@pytest.mark.parametrize("limits", [{}, {"idle_timeout": "1h"}], ids=["kept", "evicting"])
def test_ignored_keys_get_no_stream_and_count_against_no_limit(limits):
    keys = ["go_gc", 'debug{job="api"}', "go_" + "x" * 600, "cpu"]
    values = np.repeat(stepped(), 4)
    detector, alerts = fed(values, keys * 900, ignore=["go_*", "debug"], max_streams=1, **limits)
    assert [alert.stream for alert in alerts] == ["cpu", "cpu"]
    assert detector.update("go_gc", 1.0) == detector.update("go_gc", [1.0, 2.0]) == []
    assert detector.keys() == ["cpu"]
    assert (detector.stats().observations, detector.stats().ignored) == (900, 2702)


def test_an_ignored_key_cannot_be_given_a_model():
    model = fed(stepped())[0].state("key").model
    with pytest.raises(InputError, match="ignore"):
        Detector(Config(ignore="go_*")).add_stream("go_gc", model)


def test_a_stored_stream_that_is_now_ignored_goes():
    detector, _ = fed([1.0, 2.0], ["go_gc", "cpu"])
    restored = Detector.restore(detector.snapshot(), Config(ignore="go_*"))
    assert (restored.keys(), list(restored.resets)) == (["cpu"], ["go_gc"])


@pytest.mark.parametrize(
    ("key", "pattern"),
    [
        ("requests_total", "*_total"),
        ('requests_total{job="web"}', "*_total"),
        ('requests_total{job="api"}', '*{job="api"}'),
        ('load{of="requests_total"}', None),
        ("requests_total{", None),
    ],
)
def test_a_pattern_matches_a_name_without_labels_but_the_whole_key_wins(key, pattern):
    assert Config(overrides={"*_total": {}, '*{job="api"}': {}}).pattern_for(key) == pattern


def test_a_counter_with_labels_is_watched_as_a_rate():
    counter = np.cumsum(stepped((20, 30)))
    _, alerts = fed(counter, 'hits_total{job="api"}', overrides={"*_total": {"transform": "rate"}})
    assert [(alert.change, round(alert.expected)) for alert in alerts] == [("level", 20)]


def test_a_stored_stream_is_not_reset_by_a_pattern_that_now_matches_its_name(monkeypatch):
    key, values = 'hits_total{job="api"}', stepped()
    overrides = {"*_total": {"transform": "rate"}}
    with monkeypatch.context() as patch:  # Patterns once matched only whole keys.
        patch.setattr(Config, "pattern_for", lambda *_: None)
        detector, alerts = fed(values[:450], key, overrides=overrides)
    for config in (None, Config(overrides=overrides, min_change=1), Config(overrides=overrides)):
        detector = Detector.restore(detector.snapshot(), config)
        assert detector.resets == {}
    assert finds(alerts + detector.update_many(key, values[450:]), [300, 600], [1, 0])
