"""Quiet, quick and well-named, on default settings."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.noises import RESTLESS, STEADY, gaussian
from benchmarks.quality import BEFORE, CHANGES, RECURRING, delay, false_alerts, share_named
from tests.live.streams import alerts_of, finds, stepped

LONGEST_DELAYS = {
    "mean +1 sd": 26,
    "mean -4 sd": 5,
    "spread doubled": 28,
    "spread halved": 50,
    "t(3), mean +2": 20,
    "lognormal, doubled": 28,
    "counts from 3 to 6": 20,
    "errors from 10% to 40%": 50,
    "AR(1) 0.8, mean +5": 25,
    "AR(1) 0.8, spread doubled": 40,
    "correlation from 0.8 to 0": 25,
}


@pytest.mark.parametrize("name", STEADY)
def test_a_stream_that_does_not_change_is_quiet(name):
    streams = 10 if "columns" in name else 40
    assert false_alerts(STEADY[name], streams, 20_000) <= (2 if name == "normal" else 5)


@pytest.mark.parametrize("name", ["normal", "Student t(3)", "AR(1) 0.8", "random walk"])
def test_a_young_stream_is_quiet(name):
    assert false_alerts(STEADY[name], 600, 500) <= 10


@pytest.mark.parametrize("name", RESTLESS)
def test_a_restless_stream_does_not_flap(name):
    assert false_alerts(RESTLESS[name], 20, 20_000) <= 50


@pytest.mark.parametrize("name", LONGEST_DELAYS)
def test_a_change_is_found_soon(name):
    assert delay(*CHANGES[name], 400) <= LONGEST_DELAYS[name]


@pytest.mark.parametrize("name", LONGEST_DELAYS)
def test_a_change_is_one_alert_that_says_where_it_began(name):
    generator, (old, new) = np.random.default_rng(1), CHANGES[name]
    runs = [
        alerts_of(np.concatenate([old(generator, BEFORE), new(generator, 1000)]), threads=0)
        for _ in range(100)
    ]
    once = [alerts[0] for alerts in runs if len(alerts) == 1]
    assert len(once) >= 85
    assert np.median([abs(alert.change_index - BEFORE) for alert in once]) <= 6


@pytest.mark.parametrize(("name", "share"), list(zip(RECURRING, (0.92, 0.90, 0.92), strict=True)))
def test_a_regime_that_returns_gets_its_id(name, share):
    assert share_named(RECURRING[name], 15) >= share


@pytest.mark.parametrize(("idle", "added"), [(0.3, 2.0), (0.5, 1.25), (2.0, 4.0)])
def test_a_step_that_comes_through_a_load_average_is_found(idle, added):
    """Linux counts the runnable tasks every 5 s, and keeps their mean over about a minute."""
    kept, delays = np.exp(-5 / 60), []
    for seed in range(20):
        tasks = np.random.default_rng(seed).poisson(idle, 6600) + added * (np.arange(6600) >= 6300)
        scraped = lfilter([1 - kept], [1, -kept], tasks)[300::3].round(2)
        late = [each.index - 2000 for each in alerts_of(scraped)]
        delays.append(min((rows for rows in late if rows >= 0), default=np.inf))
    assert np.isfinite(delays).sum() >= 19
    assert np.median(delays) <= 8


def test_the_false_alert_rate_holds_and_a_looser_one_is_quicker():
    delays = []
    for rate, streams in ((1e-3, 4), (1e-4, 10), (1e-5, 100), (1e-6, 300)):
        assert false_alerts(gaussian, streams, 100_000, false_alert_rate=rate) <= 100_000 * rate
        delays.append(delay(*CHANGES["mean +1 sd"], 1000, false_alert_rate=rate))
    assert (np.diff(delays) > 1).all(), delays


def test_a_change_that_is_slight_beside_a_recent_one_needs_more_proof():
    def rows_to_find(first_step):
        values = stepped((0, first_step, 0, 1), 500)
        *earlier, last = alerts_of(values)
        assert finds([*earlier, last], [500, 1000, 1500], [1, 0, 2], within=10)
        return last.index - 1500

    assert rows_to_find(-3) < rows_to_find(-100) < 100
