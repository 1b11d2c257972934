"""Small inputs of the kinds that people report, at default settings. And promise 8: never blind."""

import numpy as np
import pytest

from streamreg import Detector
from tests.live.streams import alerts_of, announces, on_most_seeds, since


def held(*stays):
    """Each (value, rows) in turn."""
    return np.concatenate([np.full(rows, float(value)) for value, rows in stays])


@on_most_seeds
def test_an_outage_does_not_hide_the_small_steps_after_it(rng):
    level = held((55, 250), (0, 15), (55, 335), (57, 280), (55, 280), (52.5, 280))
    return announces(since(350, alerts_of(rng.normal(level, 0.15))), 600, 880, 1160)


@on_most_seeds
def test_stairs_on_a_trend_are_one_alert_each(rng):
    level = held((0, 300), (-18, 220), (-35, 260), (-55, 220)) + 0.08 * np.arange(1000)
    return announces(alerts_of(rng.normal(level, 2)), 300, 520, 780)


@on_most_seeds
def test_a_jump_in_a_steep_decline_is_announced(rng):
    level = 9000 - 4.0 * np.arange(1100) + held((0, 800), (60, 300))
    return announces(alerts_of(rng.normal(level, 3)), 800)


@on_most_seeds
def test_two_steps_close_together_are_two_alerts(rng):
    level = held((30, 200), (27, 22), (24, 150))
    return announces(alerts_of(rng.normal(level, 0.5)), 200, 222, delay=10)


@on_most_seeds
def test_a_huge_step_in_the_first_twenty_rows_is_announced(rng):
    return announces(alerts_of(rng.normal(held((900, 14), (100, 400)), 10)), 14, delay=10)


@on_most_seeds
def test_a_history_of_24_rows_is_enough(rng):
    return announces(alerts_of(rng.normal(held((35, 13), (260, 11)), 3)), 13, delay=10)


@on_most_seeds
def test_successes_that_fall_from_99_to_90_percent_are_announced(rng):
    succeeded = rng.binomial(1, held((0.99, 2400), (0.9, 800)))
    return announces(alerts_of(succeeded), 2400, delay=400, off=150)


@on_most_seeds
def test_a_sensor_that_sticks_is_announced_though_readings_are_lost(rng):
    readings = rng.normal(-4, 0.3, 500)
    readings[320:] = readings[319]
    readings[[323, 340]] = np.nan
    return announces(alerts_of(readings), 320, delay=20)


@on_most_seeds
def test_a_clock_is_quiet(rng):
    return not alerts_of(1.6e9 + 15.0 * np.arange(2500) + rng.gamma(2, 0.004, 2500))


@on_most_seeds
def test_a_counter_that_slows_and_recovers_returns_to_its_regime(rng):
    alerts = alerts_of(np.cumsum(rng.poisson(held((400, 900), (300, 400), (400, 700)))))
    return announces(alerts, 900, 1300) and (alerts[0].regime, alerts[1].regime) == (1, 0)


@on_most_seeds
def test_a_price_that_turns_volatile_is_one_alert(rng):
    returns = held((0.002, 600), (0.012, 400)) * rng.normal(size=1000)
    alerts = alerts_of(40 * np.cumprod(1 + returns))
    return announces(alerts, 600, off=10) and alerts[0].after.spread > 2 * alerts[0].before.spread


@on_most_seeds
def test_on_a_raw_price_the_announced_regime_is_the_one_believed_in(rng):
    volatility = 0.004 * np.repeat(rng.choice([1, 2, 5], 10), 400)
    prices = np.round(1.2 * np.exp(np.cumsum(volatility * rng.standard_t(6, 4000))), 4)
    with Detector() as detector:
        trace = detector.trace("key", prices)
    return len(trace.alerts) > 0 and np.mean(trace.probability < 0.5) < 0.05


@on_most_seeds
def test_a_disk_that_fills_steadily_is_quiet(rng):
    blocks = np.cumsum(rng.poisson(250, 3000)) + rng.integers(0, 40, 3000)
    return not alerts_of(5e11 - 4096.0 * blocks)


@on_most_seeds
def test_a_leak_that_begins_is_one_alert(rng):
    leaked = np.cumsum(held((0, 700), (0.4, 800)))
    return announces(alerts_of(rng.normal(512 + leaked, 2)), 700, delay=60, off=30)


@on_most_seeds
def test_a_gentle_ramp_is_one_alert_and_no_staircase(rng):
    ramp = np.cumsum(held((0, 1000), (0.005, 2000)))
    return announces(alerts_of(rng.normal(ramp)), 1000, delay=250, off=150)


@on_most_seeds
def test_a_stream_that_was_taken_for_wander_hears_its_steps_again(rng):
    level = np.concatenate([np.arange(600) // 40 % 2, np.arange(9000) // 300 % 2])
    return len(since(6600, alerts_of(rng.normal(level)))) >= 8


@on_most_seeds
def test_a_realised_variance_that_ramps_to_another_level_is_heard(rng):
    prices = np.exp(np.cumsum(rng.normal(0, held((0.004, 500), (0.02, 500)))))
    alerts = alerts_of(prices, transform="log_realized_variance")
    return bool(alerts) and 500 <= alerts[0].index < 580


@on_most_seeds
def test_a_counter_that_is_reset_starts_no_cascade(rng):
    counter = np.cumsum(rng.poisson(60, 2500))
    counter[1000:] -= counter[1000]
    alerts = alerts_of(counter)
    return not alerts or announces(alerts, 1000)


@on_most_seeds
def test_a_sensor_that_often_repeats_itself_is_heard_when_it_steps(rng):
    truth = rng.normal(held((21, 600), (22.2, 400)), 0.2)
    latest = np.maximum.accumulate(np.arange(1000) * (rng.random(1000) < 0.3))
    return announces(since(600, alerts_of(truth[latest])), 600, delay=40, off=15)


def disturb(rng, values, how):
    """Do one thing to unit noise, in place, somewhere in its first 450 rows."""
    at, length = rng.integers(30, 300), rng.integers(5, 150)
    size = rng.choice([-1, 1]) * 10 ** rng.uniform(1, 6)
    match how:
        case "outage":
            values[at : at + length] = size
        case "bursts":
            for start in rng.integers(20, 440, 8):
                values[start : start + rng.integers(2, 9)] += rng.choice([-1, 1]) * 9
        case "spikes":
            values[rng.integers(0, 450, 12)] += size * rng.lognormal(size=12)
        case "huge step":
            values[:at] += size
        case "constant":
            values[: at + length] = 0
        case "gaps":
            values[at : at + length] = values[rng.integers(0, 450, 60)] = np.nan
        case "wild spell":
            values[at : at + length] *= abs(size)


HISTORIES = ("outage", "bursts", "spikes", "huge step", "constant", "gaps", "wild spell")


def hears_a_plain_step(rng, history):
    """Whether a step of 6 to 40 deviations is announced, 100 to 400 rows after the history."""
    at = rng.integers(550, 850)
    values = rng.normal(size=at + 100)
    for how in history:
        disturb(rng, values, how)
    values[at:] += rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(6), np.log(40)))
    return any(abs(alert.change_index - at) <= 5 for alert in since(at, alerts_of(values)))


@pytest.mark.parametrize("how", HISTORIES)
def test_a_plain_step_is_announced_whatever_came_before(how):
    generators = (np.random.default_rng([seed, *how.encode()]) for seed in range(40))
    assert [i for i, rng in enumerate(generators) if not hears_a_plain_step(rng, [how])] == []


def test_a_plain_step_is_announced_after_any_three_troubles():
    generators = enumerate(np.random.default_rng([seed, 3]) for seed in range(150))
    missed = [i for i, rng in generators if not hears_a_plain_step(rng, rng.choice(HISTORIES, 3))]
    assert missed == []
