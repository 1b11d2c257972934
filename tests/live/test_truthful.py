"""Promise 9: an alert's figures describe the rows around it, and a mistaken one is taken back."""

import numpy as np
import pytest

from streamreg import Detector
from streamreg.live.filter import priors
from streamreg.live.filter.priors import PRIORS
from tests.live.streams import alerts_of, stepped

seeds = pytest.mark.parametrize("seed", range(10))


def alert_at(start, alerts, off=5):
    """The first alert that is dated to `start`."""
    found = [
        each for each in alerts if each.index >= start and abs(each.change_index - start) <= off
    ]
    assert found, f"no alert is dated to row {start}"
    return found[0]


def rows_after(alert, values):
    return values[alert.change_index : alert.index + 1]


NOISES = {
    "normal": lambda rng, rows: rng.normal(size=rows),
    "heavy": lambda rng, rows: rng.standard_t(3, rows),
    "skewed": lambda rng, rows: rng.exponential(size=rows),
    "rounded": lambda rng, rows: np.round(rng.normal(size=rows)),
    "trending": lambda rng, rows: rng.normal(0.03 * np.arange(rows)),
    "walking": lambda rng, rows: np.cumsum(rng.normal(0, 0.5, rows)),
    "gapped": lambda rng, rows: np.where(rng.random(rows) < 0.1, np.nan, rng.normal(size=rows)),
}


@pytest.mark.parametrize("noise", NOISES)
def test_the_level_after_is_among_the_new_values_and_on_the_side_of_the_step(noise):
    steps = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        level = np.repeat([0, 14, 0, -12, 15, -11, 1], 250)
        values = level + NOISES[noise](rng, len(level))
        for alert in alerts_of(values):
            new, at = rows_after(alert, values), alert.change_index
            assert np.nanmin(new) <= alert.after.level <= np.nanmax(new)
            assert np.nanmin(values[:at]) <= alert.before.level <= np.nanmax(values[:at])
            if step := level[at] - level[at - 1]:
                steps += 1
                assert alert.after.level - alert.before.level == pytest.approx(step, rel=0.4)
    assert steps >= 45


@seeds
def test_before_is_the_stay_that_ended(seed):
    values = np.random.default_rng(seed).normal(*np.repeat([[50, 90, 20], [1, 3, 2]], 400, axis=1))
    alerts = alerts_of(values)
    for start in (400, 800):
        before, old = alert_at(start, alerts).before, values[start - 400 : start]
        assert before.level == pytest.approx(old.mean(), abs=0.1 * old.std())
        assert before.spread == pytest.approx(old.std(), rel=0.05)
        assert before.slope == 0


@seeds
def test_a_return_reports_its_own_rows_and_not_the_regimes_memory(seed):
    values = stepped((0, 12, 0.3), seed=seed)
    alert = alert_at(600, alerts_of(values))
    assert (alert.kind, alert.regime) == ("switch", 0)
    new = rows_after(alert, values)
    assert alert.after.level == pytest.approx(new.mean(), abs=0.5 * new.std())
    assert alert.before.level == pytest.approx(values[300 : alert.change_index].mean(), abs=0.05)


@seeds
def test_the_spread_of_a_walk_is_that_of_its_steps(seed):
    steps = np.random.default_rng(seed).normal(0, np.repeat([0.5, 10], [500, 200]))
    values = 1000 + np.cumsum(steps)
    alert = alert_at(500, alerts_of(values))
    assert alert.before.spread == pytest.approx(0.5, rel=0.15)
    assert alert.before.level == pytest.approx(values[alert.change_index - 1], abs=1.5)
    own = np.sqrt(np.mean(rows_after(alert, steps) ** 2))
    assert own / 2 < alert.after.spread < 2 * own


@seeds
@pytest.mark.parametrize("slope", [0.2, -3])
def test_a_trend_has_its_slope_on_both_sides_of_a_step(slope, seed):
    line = slope * np.arange(700)
    values = line + stepped((0, 0, 0, 0, 0, 40, 40), 100, seed)
    alert = alert_at(500, alerts_of(values))
    assert alert.before.slope == pytest.approx(slope, rel=0.02)
    assert alert.before.spread == pytest.approx(1, rel=0.15)
    edge = np.clip(line[499], values[:500].min(), values[:500].max())
    assert alert.before.level == pytest.approx(edge, abs=2)
    assert alert.after.level == pytest.approx(line[500] + 40, abs=3)
    rows = alert.index + 1 - alert.change_index
    assert alert.after.slope == pytest.approx(slope, abs=4 * np.sqrt(12 / (rows**3 - rows)))


@seeds
def test_the_slope_of_a_counter_is_its_rate(seed):
    counts = np.random.default_rng(seed).poisson(np.repeat([200, 320, 200], 500))
    alerts = alerts_of(np.cumsum(counts))
    for start, old, new in ((500, 200, 320), (1000, 320, 200)):
        alert = alert_at(start, alerts)
        assert alert.before.slope == pytest.approx(old, rel=0.02)
        assert alert.before.spread == pytest.approx(np.sqrt(old), rel=0.15)
        assert alert.after.slope == pytest.approx(new, rel=0.15)


def drawn_from_the_prior(rng, rows):
    """Normal noise that changes at the prior's rate, in its ways and by its sizes; and where."""
    shares = priors.LEVEL_SHARE, priors.SPREAD_SHARE, priors.ANEW_SHARE, priors.SLOPE_SHARE
    youth = 2 * PRIORS.youth / (np.arange(rows) + PRIORS.youth) ** 2
    chances = shares * (PRIORS.hazard + np.outer(youth, [1, 0, 1, 0]))
    moves = rng.random(rows) < chances.sum(axis=1)
    steps, spread, slope = np.zeros(rows), np.ones(rows), np.zeros(rows)
    for at in np.flatnonzero(moves):
        kind = rng.choice(["level", "spread", "anew", "slope"], p=chances[at] / chances[at].sum())
        size = spread[at] * PRIORS.step_width * rng.standard_cauchy()
        if kind == "slope":
            gentleness = rng.integers(3)
            gentle = spread[at] * rng.normal(0, PRIORS.gentle_slope**gentleness)
            slope[at:] += gentle if gentleness else size
        if kind in ("level", "anew"):
            steps[at] = size
        if kind in ("spread", "anew"):
            spread[at:] *= np.sqrt(PRIORS.fresh_rows / rng.chisquare(PRIORS.fresh_rows))
        if kind == "anew":
            slope[at:] = 0
    return rng.normal(np.cumsum(steps + slope), spread), moves


def stated_and_real(rate):
    """Each alert's probability, and whether the stream has changed since the alert before."""
    stated, real = [], []
    for seed in range(120):
        values, moves = drawn_from_the_prior(np.random.default_rng([seed, 9]), 4000)
        known, start, wrongly_left = 0, -1, None
        for alert in alerts_of(values, false_alert_rate=rate):
            if alert.change_index == start:
                continue  # It renames the stay, and states no new change.
            moved = moves[known : alert.index + 1].any()
            if alert.regime != wrongly_left:  # Otherwise it takes a false alert back, as it must.
                stated.append(alert.probability)
                real.append(moved)
            known, start = alert.index + 1, alert.change_index
            wrongly_left = None if moved else alert.previous
    return np.array(stated), np.array(real)


@pytest.mark.parametrize("rate", [1e-3, 1e-4, 1e-5])
def test_of_the_alerts_that_state_about_p_about_p_are_real(rate):
    stated, real = stated_and_real(rate)
    bands = np.digitize(stated, [0.6, 0.8, 0.9, 0.99])
    filled = [band for band in range(5) if np.sum(bands == band) >= 30]
    assert len(filled) >= 2
    for band in filled:
        p, count = stated[bands == band].mean(), np.sum(bands == band)
        leeway = 0.05 + 2 * np.sqrt(p * (1 - p) / count)
        assert real[bands == band].mean() == pytest.approx(p, abs=leeway)


@seeds
@pytest.mark.parametrize(("rows", "size"), [(8, 3.5), (16, -2.0)])
def test_a_mistaken_alert_is_taken_back(rows, size, seed):
    values = stepped((0, 0, 0), 400, seed)
    values[600 : 600 + rows] += size
    with Detector() as detector:
        trace = detector.trace("key", values)
    assert [alert.regime for alert in trace.alerts] == [1, 0]
    assert np.median(trace.probability[trace.alerts[1].index :]) > 0.9


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("columns", [2, 4])
def test_a_vector_is_sure_of_its_regime_when_one_column_has_stepped(columns, seed):
    values = np.random.default_rng(seed).normal(size=(410, columns))
    values[200:400, -1] += 6
    trace = Detector().trace("key", values)
    assert [alert.regime for alert in trace.alerts] == [1, 0]
    assert np.median(trace.rival_probability[230:400]) < 1e-3
    assert trace.rival_probability[trace.alerts[1].index - 1] > 0.5
