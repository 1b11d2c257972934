"""What an alert says: `change`, `direction`, `expected`, `observed` and `columns`."""

import json

import numpy as np
import pytest

from benchmarks.labels import CASES, first_alerts
from tests.live.streams import alerts_of, stepped

ROW = np.arange(600)
AFTER, RAMP = ROW >= 300, np.maximum(ROW - 299, 0)
NOISE = stepped([0], len(ROW))
BOTH_WAYS = pytest.mark.parametrize(("sign", "direction"), [(1, "up"), (-1, "down")])


def first(values):
    alert = alerts_of(values)[0]
    assert abs(alert.change_index - 300) < 15
    return alert


def since(alert, values):
    return values[alert.change_index : alert.index + 1].mean(axis=0)


@BOTH_WAYS
def test_a_step(sign, direction):
    values = 212 + NOISE + 81 * sign * AFTER
    alert = first(values)
    assert (alert.change, alert.direction, alert.columns) == ("level", direction, ())
    assert alert.expected == pytest.approx(212, abs=0.1)
    assert alert.observed == pytest.approx(since(alert, values))


@BOTH_WAYS
def test_a_step_in_a_trend_leaves_the_slope_in(sign, direction):
    course = 100 + 0.5 * ROW
    alert = first(course + NOISE + 20 * sign * AFTER)
    assert (alert.change, alert.direction) == ("level", direction)
    assert alert.expected == pytest.approx(since(alert, course), abs=1.5)
    assert alert.observed == pytest.approx(since(alert, course) + 20 * sign, abs=1.5)


@BOTH_WAYS
def test_a_spread(sign, direction):
    alert = first(100 + np.abs(NOISE) * (-1) ** ROW * 6.0 ** (sign * AFTER))
    assert (alert.change, alert.direction) == ("spread", direction)
    assert alert.expected == pytest.approx(100, abs=0.2)
    assert abs(alert.observed - 100) < alert.after.spread


@BOTH_WAYS
@pytest.mark.parametrize("old_slope", [0, -5], ids=["begins", "ends"])
def test_a_slope(sign, direction, old_slope):
    course = 100 + sign * old_slope * ROW
    values = course + NOISE + 5 * sign * RAMP
    alert = first(values)
    assert (alert.change, alert.direction) == ("slope", direction)
    assert alert.expected == pytest.approx(since(alert, course), abs=2)
    assert alert.observed == pytest.approx(since(alert, values), abs=2)


@pytest.mark.parametrize(("values", "change"), [(AFTER, "level"), (RAMP, "slope")])
@pytest.mark.parametrize("scale", [1e-30, 0.1, 1e30])
def test_streams_without_noise_in_any_units(values, change, scale):
    assert first(scale * (5.0 + values)).change == change


def test_missing_rows_do_not_bend_a_trend():
    values = 0.5 * ROW + NOISE + 8 * AFTER
    values[::3] = values[250:270] = np.nan
    assert first(values).change == "level"


def test_a_busy_stream_that_falls_idle_has_changed_level():
    for seed in range(10):
        draws = np.random.default_rng(seed).exponential(np.where(AFTER, 5, 6000))
        alert = alerts_of(draws)[0]
        assert (alert.change, alert.direction) == ("level", "down")


@pytest.mark.parametrize("rates", [(0.05, 0.5), (0.5, 0.05), (0.95, 0.5)])
def test_the_rate_of_an_event_is_a_level(rates):
    alert = alerts_of(np.random.default_rng(0).random(800) < np.repeat(rates, 400))[0]
    assert (alert.change, alert.direction) == ("level", "up" if rates[1] > rates[0] else "down")


@BOTH_WAYS
def test_a_vector_names_the_columns_that_moved_most_first(sign, direction):
    scales = np.array([1, 1000, 0.01, 1])
    values = scales * (50 + stepped([0, 0], columns=4) + sign * np.outer(AFTER, [-14, 0, 20, 1]))
    alert = first(values)
    assert (alert.change, alert.direction, alert.columns) == ("level", direction, (2, 0))
    assert alert.expected == pytest.approx(50 * scales, rel=0.01)
    assert alert.observed == pytest.approx(since(alert, values))
    fields = json.loads(alert.to_json())
    assert (fields["change"], fields["direction"], fields["columns"]) == (
        "level",
        direction,
        [2, 0],
    )
    assert (fields["expected"], fields["observed"]) == ([*alert.expected], [*alert.observed])


def test_a_correlation_names_its_pair():
    found = first_alerts("a correlation of 0.8 changes sign", 10)
    named = [alert.columns for alert, _ in found if alert.change == "correlation"]
    assert named.count((0, 2)) >= 8


@pytest.mark.parametrize(
    ("case", "least"),
    [
        ("a step of 1", 0.9),
        ("a step of 3", 0.85),
        ("a step of 6", 0.95),
        ("a step of 6 in a trend", 0.95),
        ("the spread times or over 3", 0.85),
        ("a slope of 0.5 begins", 0.3),
        ("a slope of 2 begins", 0.55),
        ("a slope of 0.5 ends", 0.55),
        ("a walk starts to drift by 1.5", 0.9),
        ("a correlation of 0.8 changes sign", 0.8),
    ],
)
def test_the_share_of_right_labels(case, least):
    """Each floor is two or three standard errors under the share in docs/alerts.md."""
    found = first_alerts(case, 80)
    right = sum((alert.change, alert.direction) == (CASES[case][0], way) for alert, way in found)
    assert len(found) >= 72
    assert right >= least * len(found)
