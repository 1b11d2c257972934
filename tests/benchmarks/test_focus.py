"""The set-up around FOCuS is fair. A plain limit on each value stands in for the peer itself."""

import numpy as np
import pytest

from benchmarks.focus.alarms import WARM_UP, alarms, calibrated


def limit(values, threshold):
    over = np.flatnonzero(np.abs(values) > threshold)
    return {"stat": np.abs(values), "detection_time": over[0] + 1.0 if len(over) else None}


@pytest.mark.parametrize(("level", "unit"), [(0, 1), (5000, 100), (1, 1e-3)])
def test_each_step_is_one_alarm_at_its_first_row_in_any_unit(level, unit):
    values = np.random.default_rng(0).normal(np.repeat([0, 30, 0], 500))
    assert alarms(limit, level + unit * values, 6) == [500, 1000]


def test_an_alarm_in_a_warm_up_is_dated_at_its_end():
    values = np.random.default_rng(0).normal(size=3 * WARM_UP)
    values[10] = 100
    assert alarms(limit, values, 6) == [WARM_UP - 1]


def test_a_flat_warm_up_does_not_hide_a_step():
    assert alarms(limit, np.repeat([0.0, 10.0], WARM_UP + 1), 6) == [WARM_UP + 1]


def test_the_calibrated_threshold_gives_the_rate_on_other_noise():
    seen, unseen = np.random.default_rng(0).normal(size=(2, 1000, 5000))
    threshold = calibrated(limit, seen, 5e-5)
    raised = sum(len(alarms(limit, values, threshold)) for values in unseen)
    assert raised / unseen.size == pytest.approx(5e-5, rel=0.3)
