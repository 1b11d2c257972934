"""A filter that rests behind its screen decides as one that sees every row."""

from functools import cache

import numpy as np
import pytest

from benchmarks.noises import STEADY, gaussian, heavy, persistent
from streamreg import Config, Detector
from streamreg.live.state import layout
from tests.live.streams import stepped

BEFORE, AFTER, STREAMS = 1500, 500, 60
NOISES = {"normal": gaussian, "persistent": persistent(0.6), "heavy": heavy}
CHANGES = {
    "small step": lambda noise: noise + 1,
    "large step": lambda noise: noise - 6,
    "wider": lambda noise: 2 * noise,
    "narrower": lambda noise: 0.4 * noise,
    "trend": lambda noise: noise + 0.02 * np.arange(len(noise)),
}


@pytest.fixture
def awake(monkeypatch):
    """Call a function with filters that never rest."""

    def call(function, *arguments):
        with monkeypatch.context() as patch:
            patch.setattr(layout, "SCREENED", False)
            return function(*arguments)

    return call


def record(detector, key="key"):
    bank, row = detector._registry.locate(key)
    return bank.record(row)


def share_at_rest(values, **settings):
    detector, resting = Detector(Config(threads=0, **settings)), []
    for part in np.split(values, len(values) // 10):
        detector.update_many("key", part)
        resting.append(record(detector)["screen"]["lag"] > 0)
    return np.mean(resting)


@pytest.mark.parametrize("noise", ["normal", "AR(1) 0.8", "Student t(3)", "random walk"])
def test_a_steady_stream_mostly_rests(noise, awake):
    values = STEADY[noise](np.random.default_rng(0), 10_000)
    assert share_at_rest(values) > 0.7
    assert awake(share_at_rest, values) == 0


def test_it_never_rests_where_the_screen_is_no_guide():
    generator = np.random.default_rng(1)
    values = generator.normal(size=3000)
    assert share_at_rest(values, false_alert_rate=1e-2) == 0
    assert share_at_rest(values + 5 * np.sin(np.arange(3000) * np.pi / 12), season=24) < 0.05
    assert share_at_rest(1.0 * (generator.random(3000) < 0.05)) == 0


def first_alerts(table):
    """Each stream's first alert after the change: its delay, and the error of its start."""
    keys = [str(each) for each in range(len(table))]
    with Detector() as detector:
        alerts = detector.update_many(np.repeat(keys, table.shape[1]).tolist(), table.ravel())
    found = np.full((len(table), 2), float(AFTER))
    for alert in reversed([alert for alert in alerts if alert.index >= BEFORE]):
        found[int(alert.stream)] = alert.index - BEFORE, abs(alert.change_index - BEFORE)
    return found.T


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("change", CHANGES)
def test_a_change_is_found_as_soon_and_dated_as_well(noise, change, awake):
    generator = np.random.default_rng(list(f"{noise} {change}".encode()))
    table = np.array([NOISES[noise](generator, BEFORE + AFTER) for _ in range(STREAMS)])
    table[:, BEFORE:] = [CHANGES[change](each) for each in table[:, BEFORE:]]
    (delays, errors), (exact_delays, exact_errors) = first_alerts(table), awake(first_alerts, table)
    assert np.median(exact_delays) < AFTER / 2
    assert np.median(abs(delays - exact_delays)) <= 1
    assert delays.mean() <= 1.1 * exact_delays.mean() + 0.2
    assert np.median(errors) <= 1.1 * np.median(exact_errors) + 1


def caught_up(values):
    """The likeliest noise model's lane, once a missing row has woken the filter."""
    detector = Detector(Config(threads=0))
    assert not detector.update_many("key", np.append(values, [np.nan, values[-1] + 1e-3]))
    own = record(detector)
    assert own["screen"]["lag"] == 0
    lanes, best = own["lanes"][0], own["hypotheses"][0]["best"]
    return {name: lanes[name][best] for name in ("model", "level", "swing", "deviation", "rows")}


@pytest.mark.parametrize("noise", ["normal", "AR(1) 0.8", "Student t(3)", "random walk"])
def test_coasting_ends_where_filtering_does(noise, awake):
    values = 100 + 3 * STEADY[noise](np.random.default_rng(2), 3000)
    ours, exact = caught_up(values), awake(caught_up, values)
    assert ours["model"] == exact["model"]
    assert ours["level"] + ours["swing"] == pytest.approx(exact["level"] + exact["swing"], abs=0.1)
    assert ours["deviation"] == pytest.approx(exact["deviation"], rel=0.02)
    assert ours["rows"] == pytest.approx(exact["rows"], rel=0.02)


@cache
def long_stays():
    """Small steps, whose evidence gathers while the filter rests, at uneven times."""
    values = stepped((0, 0.8, 0, 5, 0), stay=1500, seed=3)
    return values, 1.7e9 + np.random.default_rng(3).uniform(1, 60, len(values)).cumsum()


def test_a_change_that_began_in_a_rest_has_the_time_of_its_row():
    values, times = long_stays()
    with Detector() as detector:
        alerts = detector.update_many("key", values, times)
    assert [round(alert.change_index / 1500) for alert in alerts] == [1, 2, 3, 4]
    assert [alert.change_time for alert in alerts] == [times[a.change_index] for a in alerts]


def test_a_rest_survives_any_cut_and_restore():
    (values, times), alerts, lags = long_stays(), [], []
    with Detector(Config(threads=0)) as whole:
        expected = whole.update_many("key", values, times)
    detector = Detector(Config(threads=0))
    cuts = np.sort(np.random.default_rng(4).choice(np.arange(1, len(values)), 60, replace=False))
    for part in zip(np.split(values, cuts), np.split(times, cuts), strict=True):
        alerts += detector.update_many("key", *part)
        detector = Detector.restore(detector.snapshot())
        lags.append(record(detector)["screen"]["lag"])
    assert max(lags) > 100
    assert alerts == expected
    assert record(detector)["lanes"].tobytes() == record(whole)["lanes"].tobytes()


@pytest.mark.parametrize("settings", [{"false_alert_rate": 1e-2}, {"window": 128}])
def test_a_rest_ends_under_new_settings(settings):
    values, times = long_stays()
    detector = Detector(Config(threads=0))
    detector.update_many("key", values[:1400], times[:1400])
    assert record(detector)["screen"]["lag"] > 0
    detector = Detector.restore(detector.snapshot(), Config(threads=0, **settings))
    detector = Detector.restore(detector.snapshot())
    alerts = detector.update_many("key", values[1400:1500] + 5 * (np.arange(100) >= 10))
    assert [alert.change_index for alert in alerts] == [1410]
