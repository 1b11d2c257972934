"""Cycles that nobody named: which are found, their quiet, and the changes on top of them."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from streamreg import Config, Detector
from tests.live.streams import announces, on_most_seeds, since

DAY = 288
"""Rows, five minutes apart."""
HOUR, ONE_DAY, WEEK = timedelta(hours=1), timedelta(days=1), timedelta(days=7)


def run(values, times=None, **settings):
    with Detector(Config(threads=0, **settings)) as detector:
        return detector.update_many("key", values, times), detector.state("key").cycle


def hours(days, rows=DAY):
    return np.arange(days * rows) * 24 / rows


def clock(hour):
    return 1.7e9 + 3600 * hour


def wave(hour, period=24):
    return np.sin(2 * np.pi * hour / period)


def shop(hour):
    return 50 + np.interp(hour % 24, [6, 8, 13, 18, 21], [0, 90, 120, 100, 0])


def job(rng, days, slack):
    """Forty minutes at three each night, up to `slack` rows early or late at either end."""
    level = np.full((days, DAY), 5.0)
    for day in level:
        day[36 + rng.integers(-slack, slack + 1) : 44 + rng.integers(-slack, slack + 1)] = 60
    return level


@pytest.mark.parametrize(
    ("period", "rows", "days"),
    [(HOUR, 1440, 1), (ONE_DAY, DAY, 4), (ONE_DAY, 24, 9), (WEEK, 1, 120)],
)
def test_a_calendar_period_is_found_from_the_times(period, rows, days):
    hour = hours(days, rows)
    values = np.random.default_rng(0).normal(10 * wave(hour, period / HOUR))
    assert run(values, clock(hour))[1].period == period
    assert run(values, clock(hour), season=None)[1] is None


@pytest.mark.parametrize("period", [7, 12, 45, 130, 37.3, 700])
def test_any_other_period_is_found_from_the_rows(period):
    rng, row = np.random.default_rng(1), np.arange(int(14 * period) + 600)
    change = len(row) - 100
    alerts, cycle = run(rng.normal(8 * wave(row, period) - 4 * (row >= change)))
    assert cycle.period == pytest.approx(period, rel=0.003)
    assert announces(since(7 * period + 100, alerts), change, delay=15)


def test_a_period_of_ninety_minutes_is_a_duration():
    hour = hours(2, 1440)
    _, cycle = run(np.random.default_rng(2).normal(6 * wave(hour, 1.5)), clock(hour))
    assert cycle.period == timedelta(minutes=90)


NO_CYCLE = {
    "noise": lambda rng, n: rng.normal(size=n),
    "a walk": lambda rng, n: rng.normal(size=n).cumsum(),
    "even stairs": lambda rng, n: rng.normal(5 * (np.arange(n) // 250)),
    "regimes": lambda rng, n: rng.normal(4 * (np.cumsum(rng.random(n) < 0.005) % 2)),
    "a lone spike each day": lambda rng, n: rng.normal(40 * (np.arange(n) % DAY == 7)),
    "rows that alternate": lambda rng, n: rng.normal(3 * (np.arange(n) % 2)),
    "rounded values": lambda rng, n: rng.choice([0.1, 0.2, 0.4], n, p=[0.6, 0.35, 0.05]),
}


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("name", NO_CYCLE)
def test_a_stream_with_no_cycle_is_left_as_it_came(name, timed):
    for seed in range(5):
        values = NO_CYCLE[name](np.random.default_rng(seed), 14 * DAY)
        with Detector(Config(threads=0)) as detector:
            trace = detector.trace("key", values, clock(hours(14)) if timed else None)
        assert (trace.values[:, 0] == values).all()


@on_most_seeds
def test_quiet_weekends_are_a_day_inside_a_week(rng):
    hour = hours(35, 96)
    values = rng.normal(np.where(hour % 168 < 120, shop(hour), 0.3 * shop(hour)), 4)
    alerts, cycle = run(values, clock(hour))
    return (cycle.period, cycle.inner) == (WEEK, ONE_DAY) and not since(15 * 96, alerts)


@on_most_seeds
def test_days_that_are_alike_are_no_week(rng):
    hour = hours(25, 96)
    alerts, cycle = run(rng.normal(shop(hour), 4), clock(hour))
    return cycle.period == ONE_DAY and not since(3 * 96, alerts)


@pytest.mark.parametrize("first", [datetime(2024, 3, 20), datetime(2024, 10, 16)], ids=str)
@pytest.mark.parametrize("keeps_local_time", [True, False])
def test_daylight_saving_raises_nothing(first, keeps_local_time):
    hour, zone = hours(18, 96), ZoneInfo("Europe/Paris")
    times = [(first.replace(tzinfo=UTC) + HOUR * each).astimezone(zone) for each in hour]
    ahead = np.array([each.utcoffset() / HOUR for each in times])
    assert np.ptp(ahead) == 1
    values = np.random.default_rng(3).normal(shop(hour + ahead * keeps_local_time), 3)
    assert since(4 * 96, run(values, times)[0]) == []


@on_most_seeds
def test_gaps_and_uneven_steps_raise_nothing(rng):
    hour = hours(12) + rng.uniform(-0.03, 0.03, 12 * DAY)
    hour = hour[(rng.random(len(hour)) > 0.15) & (abs(hour - 150) > 5) & (abs(hour - 220) > 17)]
    return not since(4 * DAY, run(rng.normal(shop(hour), 4), clock(hour))[0])


@on_most_seeds
def test_a_job_that_is_a_little_early_or_late_raises_nothing(rng):
    values = rng.normal(job(rng, 16, 1).ravel(), 1.5)
    return not since(7 * DAY, run(values, clock(hours(16)))[0])


@on_most_seeds
def test_a_job_that_fails_to_come_is_a_change(rng):
    level = job(rng, 13, 1)
    level[11] = 5
    alerts = since(7 * DAY, run(rng.normal(level.ravel(), 1.5), clock(hours(13)))[0])
    during = [11 * DAY + 35 <= each.index < 11 * DAY + 70 for each in alerts]
    assert all(each.expected > -5 for each in alerts)
    return alerts and all(during) and alerts[0].expected > 50 > 10 > alerts[0].observed


@on_most_seeds
def test_an_outage_at_noon_is_one_alert_in_and_one_out(rng):
    hour, start = hours(9), 7 * DAY + 144
    rate = 3 * shop(hour)
    due, rate[start : start + 36] = rate.copy(), 0
    alerts = since(4 * DAY, run(rng.poisson(rate), clock(hour))[0])
    if not announces(alerts, start, start + 36, delay=6):
        return False
    down, up = alerts
    assert (down.observed, up.expected, up.regime) == (0, 0, down.previous)
    assert (down.expected, up.observed) == pytest.approx(due[[start, start + 36]], rel=0.1)
    return True


@pytest.mark.parametrize("at", [3, 10, 15])
def test_a_drop_is_told_in_the_streams_own_units_at_any_hour(at):
    hour, start = hours(9), 8 * DAY + 12 * at
    due = 20 * shop(hour)
    values = np.random.default_rng(4).normal(due, 0.03 * due) * np.where(
        hour >= hour[start], 0.7, 1
    )
    for min_change, count in (("25%", 1), ("40%", 0)):
        alerts = since(4 * DAY, run(values, clock(hour), min_change=min_change)[0])
        assert len(alerts) == count
        for alert in alerts:
            assert alert.change_index == start
            assert alert.expected == pytest.approx(due[start : alert.index + 1].mean(), rel=0.05)
            assert alert.observed == pytest.approx(0.7 * alert.expected, rel=0.05)


@on_most_seeds
def test_a_cycle_that_doubles_with_the_level_is_one_change(rng):
    hour, start = hours(14), 8 * DAY + rng.integers(DAY)
    values = rng.normal(shop(hour) * np.where(hour >= hour[start], 2, 1), 4)
    return announces(since(4 * DAY, run(values, clock(hour))[0]), start, delay=6)


@on_most_seeds
def test_a_cycle_that_grows_steadily_with_the_level_raises_nothing(rng):
    hour = hours(21)
    values = rng.normal(shop(hour) * 1.015 ** (hour / 24), 4)
    return not since(6 * DAY, run(values, clock(hour))[0])


@on_most_seeds
def test_an_incident_is_not_learnt_and_is_told_when_it_comes_again(rng):
    hour, starts = hours(12), (6 * DAY + 130, 10 * DAY + 130)
    values = rng.normal(shop(hour), 4)
    for start in starts:
        values[start : start + 48] -= 60
    changes = [start + after for start in starts for after in (0, 48)]
    return announces(since(4 * DAY, run(values, clock(hour))[0]), *changes, delay=6)


def test_a_cycle_is_adopted_and_dropped_without_an_alert():
    """It fades in and out over weeks, so that no day is a change."""
    hour = hours(90, 48)
    size = np.interp(hour / 24, [10, 35, 40, 65], [0, 4, 4, 0])
    values, cycles = np.random.default_rng(5).normal(size * wave(hour)), []
    with Detector(Config(threads=0)) as detector:
        for part in np.split(np.arange(len(hour)), 90):
            was = detector.state("key").cycle if part[0] else None
            alerts = detector.update_many("key", values[part], clock(hour[part]))
            cycles.append(detector.state("key").cycle)
            assert not (alerts and cycles[-1] != was)
    assert (cycles[9], cycles[40].period, cycles[-1]) == (None, ONE_DAY, None)


def test_only_the_columns_that_have_the_cycle_lose_it():
    hour, rng = hours(6), np.random.default_rng(6)
    values = np.column_stack([rng.normal(size=len(hour)), rng.normal(shop(hour), 4)])
    with Detector(Config(threads=0)) as detector:
        left = detector.trace("key", values, clock(hour)).values
    assert (left[:, 0] == values[:, 0]).all()
    assert np.nanstd(left[-DAY:, 1]) == pytest.approx(4, rel=0.2)


def test_alerts_depend_on_neither_batches_nor_threads():
    hour = hours(16, 96)
    values = np.random.default_rng(7).normal(shop(hour) * np.where(hour % 168 < 120, 1, 0.4), 4)
    expected, found = run(values, clock(hour))[0], []
    with Detector(Config(threads=2)) as detector:
        for part in np.array_split(np.arange(len(hour)), 211):
            found += detector.update_many("key", values[part], clock(hour[part]))
    assert found == expected != []


def test_a_stream_with_a_week_takes_at_most_32_kb():
    hour, sizes = hours(20), []
    values = np.random.default_rng(8).normal(shop(hour) * np.where(hour % 168 < 120, 1, 0.4), 4)
    with Detector(Config(threads=0)) as detector:
        for key in "ab":
            detector.update_many(key, values, clock(hour))
            sizes.append(len(detector.snapshot()))
        assert detector.state("b").cycle.period == WEEK
    assert sizes[1] - sizes[0] <= 32_000
