"""What is recalled of a stream's window is what was fed."""

import numpy as np
import pytest

from streamreg import Config, Detector
from streamreg.live.intake.batch import Local
from streamreg.live.recall.copies import copy_stream
from streamreg.live.recall.window import recall

START, DAY, WINDOW = 1_750_000_000.0, 86_400, 576


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def stepped(*levels, rows=100):
    return np.repeat(levels, rows) + noise(rows * len(levels))


def grid(count, step=15.0):
    return START + step * np.arange(count)


def daily(days, step):
    """Times, and values whose noise is 3% of their level."""
    times = grid(round(days * DAY / step), step)
    turns = 2 * np.pi * times / DAY
    usual = 200 + 120 * np.sin(turns) + 40 * np.sin(2 * turns + 1)
    return times, usual * (1 + 0.03 * noise(len(times)))


def recalled(values, times=None, *, column=0, with_alerts=True, most=5000, **settings):
    detector = Detector(Config(threads=0, **settings))
    alerts = detector.update_many("s", values, times)
    return recall(copy_stream(detector, "s"), column, alerts * with_alerts, most)


def stays(window):
    return [(max(stay.start, window.indices[0]), stay.regime) for stay in window.stays]


@pytest.mark.parametrize("count", [1, 2, 5, 40, WINDOW, 1500])
@pytest.mark.parametrize("settings", [{}, {"season": None}], ids=str)
def test_values_and_even_times_are_exact(count, settings):
    values, times = 1e9 + noise(count), grid(count)
    window = recalled(values, times, **settings)
    assert window.indices.tolist() == list(range(count))[-WINDOW:]
    assert window.values.tolist() == values[-WINDOW:].tolist()
    assert window.times.tolist() == times[-WINDOW:].tolist()
    assert (window.exact_from, window.timed_from) == (0, max(count - 32, 0))


def test_missing_rows_keep_their_places_and_break_the_line():
    values, times = noise(5000), grid(5000)
    values[300:4700] = values[4800] = values[-3:] = np.nan
    window = recalled(values, times)
    assert np.array_equal(window.values, values[window.indices], equal_nan=True)
    assert window.indices[~window.is_sample].tolist() == [300, 4800, 4997, 4999]
    assert window.is_sample.sum() == WINDOW
    assert window.times.tolist() == times[window.indices].tolist()


def test_a_stream_with_no_values_has_nothing_to_draw():
    window = recalled(np.full(50, np.nan), grid(50))
    assert not len(window.indices)


@pytest.mark.parametrize("times", [None, np.full(100, START)], ids=["none", "all alike"])
def test_times_that_make_no_axis_give_none(times):
    assert recalled(noise(100), times).times is None


def test_uneven_times_are_right_at_the_latest_rows_and_at_changes_and_near_elsewhere():
    times = START + np.cumsum(np.random.default_rng(1).exponential(10, 500))
    window = recalled(stepped(0, 0, 8, 8, 8), times)
    assert window.times[window.timed_from :].tolist() == times[-32:].tolist()
    assert window.times[200] == times[200]
    assert (np.diff(window.times) > 0).all()
    assert np.abs(window.times - times).max() < 0.1 * np.ptp(times)


def test_a_recent_pause_does_not_stretch_the_earlier_times():
    times = grid(400) + 3600 * (np.arange(400) >= 390)
    assert recalled(noise(400), times).times.tolist() == times.tolist()


def test_a_chosen_model_has_every_time():
    times = START + np.cumsum(np.random.default_rng(1).exponential(10, 60))
    window = recalled(noise(60), times, model={"regimes": 2})
    assert (window.times.tolist(), window.timed_from) == (times.tolist(), 0)


def test_a_column_of_a_vector_has_its_own_gaps():
    values = noise(600).reshape(200, 3)
    values[50:60, 1] = np.nan
    for column in range(3):
        window = recalled(values, column=column)
        assert np.array_equal(window.values, values[:, column], equal_nan=True)


def test_only_the_latest_rows_are_given_of_a_long_window():
    window = recalled(stepped(0, 8, 0, 8), most=150)
    assert window.values.tolist() == stepped(0, 8, 0, 8)[-150:].tolist()
    assert stays(window) == [(250, 0), (300, 1)]


@pytest.mark.parametrize(
    ("regimes", "known"),
    [("01", 2), ("010", 3), ("0123", 4), ("0101", 3), ("01010", 2), ("0120210", 2)],
)
def test_stays_go_back_as_far_as_the_state_knows_them_or_the_alerts(regimes, known):
    truth = [(80 * at, int(regime)) for at, regime in enumerate(regimes)]
    values = stepped(*(10 * regime for _, regime in truth), rows=80)
    assert stays(recalled(values)) == truth
    assert stays(recalled(values, with_alerts=False)) == truth[-known:]


def test_a_change_that_was_held_back_begins_a_stay():
    assert stays(recalled(stepped(0, -10, 10), direction="up")) == [(0, 0), (100, 1), (200, 2)]


def test_alerts_of_an_earlier_life_are_not_its_own():
    detector = Detector(Config(threads=0))
    old = detector.update_many("s", stepped(0, 10))
    detector.remove("s")
    new = detector.update_many("s", stepped(0, 0, 0, 10))
    assert len(old) == len(new) == 1
    assert copy_stream(detector, "s").own(old + new) == new


@pytest.mark.parametrize(
    "settings",
    [{}, {"season": "1d"}, {"season": 288}, {"season": "1d", "model": {"regimes": 2}}],
    ids=str,
)
def test_a_cycle_is_put_back_to_a_thousandth_where_a_cell_is_a_row(settings):
    times, values = daily(3.2 if "model" in settings else 6, 300)
    values[-100:] *= 0.6
    window = recalled(values, times, **settings)
    assert window.curve is not None
    assert window.indices.tolist()[-WINDOW:] == list(range(len(values)))[-WINDOW:]
    errors = np.abs(window.values - values[window.indices])
    assert errors.max() < 1e-3 * np.ptp(values)
    assert not errors[window.indices >= window.exact_from].any()
    assert window.exact_from == len(values) - 63


def test_a_cycle_on_local_time_is_put_back():
    times, values = daily(6, 300)
    window = recalled(values, Local(times, np.full(len(times), 7200.0)))
    assert np.abs(window.values - values[window.indices]).max() < 1e-3 * np.ptp(values)


@pytest.mark.parametrize("step", [15, 60])
@pytest.mark.parametrize("factor", [1.0, 0.6, 0.0])
def test_where_a_cell_has_many_rows_the_error_is_small_beside_the_noise(step, factor):
    times, values = daily(5, step)
    deviations = 0.03 * values[-WINDOW:]
    values[-303:-151] *= factor
    window = recalled(values, times)
    assert window.curve is not None
    errors = np.abs(window.values - values[-WINDOW:]) / deviations
    assert np.median(errors) < 0.1
    assert np.quantile(errors, 0.99) < 1
    assert factor or not window.values[-300:-151].any()


def test_the_nights_that_the_filter_is_spared_are_put_back():
    times = grid(288 * 8, 300) - START % DAY
    values = ((times % DAY > 8 * 3600) & (times % DAY < 18 * 3600)) * (100 + 5 * noise(len(times)))
    window = recalled(values, times)
    assert 0.3 < window.is_sample.mean() < 0.6
    assert (np.diff(window.indices) == 1).all()
    assert np.abs(window.values - values[window.indices]).max() < 0.1
    assert window.values.min() == 0


@pytest.mark.parametrize(("days", "settings"), [(1.5, {"season": "1d"}), (3.6, {})], ids=str)
def test_a_cycle_that_is_new_or_still_being_learnt_shows_the_values(days, settings):
    times, values = daily(days, 300)
    window = recalled(values, times, **settings)
    assert window.exact_from > window.indices[0]
    assert np.ptp(window.indices) > 400
    assert np.abs(window.values / values[window.indices] - 1).max() < 0.12


@pytest.mark.parametrize("rows", [100, 200, 300])
def test_steps_of_a_constant_that_was_given_a_cycle_are_not_made_up(rows):
    values = np.repeat([130.0, 195.0, 150.0, 0.0, 100.0], rows)
    for count in range(2 * rows + 70, 5 * rows, 90):
        window = recalled(values[:count], season=48)
        assert np.nanmax(np.abs(window.values - values[window.indices])) < 0.5, count
        assert window.is_sample.sum() >= max(63, min(count % rows - 5, WINDOW))


@pytest.mark.parametrize("turns", [4, 8])
def test_rows_that_lack_a_cycle_which_an_outage_has_ended_are_left_out(turns):
    values = 100 + 40 * np.sin(2 * np.pi * np.arange(1600) / 48) + 3 * noise(1600)
    values[960 : 960 + 48 * turns] = 0
    for count in (1350, 1420):
        window = recalled(values[:count])
        assert window.curve is None
        assert len(window.indices) > 100
        assert np.abs(window.values - values[window.indices]).max() < 0.2, count


def test_cells_that_had_too_few_digits_are_left_out():
    values = np.r_[100 + 20 * noise(300), np.repeat([130, 0, 40], 281), 100 + 20 * noise(500)]
    for count in range(len(values) - 490, len(values), 60):
        assert np.nanmax(np.abs(recalled(values[:count], season=12).values)) < 1e4


def test_a_pause_in_a_cycle_leaves_each_value_at_its_time():
    times, values = daily(6, 300)
    came = np.r_[: len(times) - 300, len(times) - 250 : len(times)]
    window = recalled(values[came], times[came])
    shown = ~np.isnan(window.values)
    rows = np.rint((window.times[shown] - START) / 300).astype(int)
    assert np.isin(rows, came).all()
    assert len(rows) > 500
    assert np.abs(window.values[shown] - values[rows]).max() < 1e-3 * np.ptp(values)


def test_a_column_without_the_cycle_is_exact():
    times, values = daily(5, 300)
    both = np.column_stack([values, noise(len(values), 1)])
    assert recalled(both, times, column=0).curve is not None
    assert recalled(both, times, column=1).values.tolist() == both[-WINDOW:, 1].tolist()


def test_reading_changes_nothing_and_the_copy_outlasts_the_stream():
    times, values = daily(4, 300)
    detector = Detector(Config(threads=0))
    detector.update_many("s", values, times)
    before, copy = detector.snapshot(), copy_stream(detector, "s")
    first = recall(copy, 0, [], 5000)
    assert detector.snapshot() == before
    detector.update_many("s", values, times + 4 * DAY)
    detector.remove("s")
    assert np.array_equal(recall(copy, 0, [], 5000).values, first.values, equal_nan=True)
