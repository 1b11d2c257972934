"""Cycles: an unchanged one is quiet, and a shift on top of it is found."""

import numpy as np
import pytest

from streamreg import Config, Detector
from tests.live.cycles import CYCLES, DAY, office, sine
from tests.live.streams import alerts_of, finds, stepped

SEASONAL = {name: cycle for name, cycle in CYCLES.items() if not cycle.known}


def adjusted(values, season, times=None):
    with Detector(Config(season=season)) as detector:
        return detector.trace("key", values, times).values[:, 0]


def test_unchanged_cycles_meet_the_quiet_bar():
    rates = {name: cycle.false_alerts(200_000) for name, cycle in SEASONAL.items()}
    assert np.mean(list(rates.values())) <= 5, rates
    # One kind has only ten alerts to spend, and they come in pairs.
    assert max(rates.values()) <= 15, rates


@pytest.mark.parametrize("name", SEASONAL)
def test_a_shift_of_two_deviations_on_top_is_found_and_mostly_just_once(name):
    # Persistent noise, or a night with nothing to shift, hides a shift for longer.
    slow = "AR(1)" in name or "night" in name
    found, once, _ = SEASONAL[name].shifts(10, within=600 if slow else 100)
    assert found >= (7 if slow else 10)
    assert once >= found / 2


def test_what_is_left_has_the_level_and_an_even_spread_from_the_third_turn_on():
    share = np.arange(8 * 2016) / 2016
    spread = np.exp(sine(share) / 15)
    left = adjusted(50 + sine(share) + spread * stepped([0], len(share)), 2016)
    assert np.isnan(left[: 2 * 2016]).all()
    bands = left[2 * 2016 :].reshape(-1, 336)
    assert np.abs(np.nanmean(bands, axis=1) - 50).max() < 0.3
    assert (
        np.nanstd(bands, axis=1).max() / np.nanstd(bands, axis=1).min()
        < 1.5
        < 3
        < spread.max() / spread.min()
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_sharp_edge_inside_a_phase_does_not_damp_the_noise_around_it(seed):
    rows = 8640
    steps = np.arange(10 * rows) + np.random.default_rng(seed).integers(rows)
    noise = stepped([0], len(steps), seed)
    left = adjusted(office(steps / rows) + noise, "1d", 1.7e9 + steps * DAY / rows)
    spreads, true = (np.nanstd(x[-3 * rows :].reshape(3, -1, 96), (0, 2)) for x in (left, noise))
    assert (spreads / true).min() > 0.9


def test_steady_growth_stays_a_straight_line():
    steps = np.arange(12 * 96)
    left = adjusted(sine(steps / 96) + 0.2 * steps + stepped([0], len(steps)), 96) - 0.2 * steps
    assert np.nanstd(left[4 * 96 :]) < 1.3


@pytest.mark.parametrize("size", [4, 1000])
def test_a_shift_is_never_learnt_away_and_the_old_level_gets_its_id_back(size):
    values = stepped((0, size, 0), 2510)
    alerts = alerts_of(values + sine(np.arange(len(values)) / 96), season=96)
    assert finds(alerts, [2510, 5020], [1, 0])
    assert alerts[1].before.level == pytest.approx(size, abs=0.3)


def test_a_new_shape_is_announced_and_then_learnt():
    steps = np.arange(40 * 96)
    values = np.where(steps < 20 * 96, sine(steps / 96), sine(steps / 48)) + stepped(
        [0], len(steps)
    )
    turns = [alert.index // 96 for alert in alerts_of(values, season=96)]
    assert min(turns) == 20
    assert max(turns) < 25


def test_times_out_of_order_repeated_or_far_off_do_no_harm():
    steps = np.arange(20.0 * 288)
    for row in range(287, len(steps) - 1, 288):
        steps[[row - 1, row + 1]] = steps[[row + 1, row - 1]]
    steps[[3, 700, 2000]] = steps[[2, 699, 1999]]
    values, times = sine(steps / 288) + stepped((0, 0, 0, 4), 5 * 288), 1.7e9 + 300 * steps
    times[[5, 1000, 3000]] = 0, 4e9, 1e300
    assert finds(alerts_of(values, times, season="1d"), [15 * 288], [1])


def test_weekdays_only():
    days = np.flatnonzero(np.arange(1400) % 7 < 5)
    values = 8.0 * (days % 7) + stepped((0, 4), 500)
    assert finds(alerts_of(values, np.datetime64("2020-01-06") + days, season="1w"), [500], [1])


def test_each_column_has_its_own_cycle_after_the_transform():
    share = np.arange(2000) / 50
    logs = stepped((0, 4), 1000, columns=2) + np.column_stack([sine(share), -sine(2 * share)])
    assert finds(alerts_of(np.exp(logs / 10), season=50, transform="log"), [1000], [1])
