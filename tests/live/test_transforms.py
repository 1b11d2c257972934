"""The transforms, against numpy."""

import numpy as np
import pytest

from streamreg import Config, Detector
from streamreg.live.intake.transforms import transform_series
from tests.live.streams import alerts_of, finds, stepped

NAN = np.nan


def seen(transform, values, times=None, **settings):
    with Detector(Config(transform=transform, **settings)) as detector:
        return detector.trace("key", values, times).values


def realized(values):
    squares = np.diff(np.log(values), axis=0) ** 2
    return np.log(np.lib.stride_tricks.sliding_window_view(squares, 5, axis=0).sum(axis=2))


TIMES = np.cumsum(np.random.default_rng(1).uniform(1, 9, 200))
EXPECTED = {
    "none": lambda values: values,
    "diff": lambda values: np.diff(values, axis=0),
    "log": np.log,
    "log_return": lambda values: np.diff(np.log(values), axis=0),
    "rate": lambda values: np.diff(values, axis=0) / np.diff(TIMES)[:, None],
    "log_realized_variance": realized,
}


@pytest.mark.parametrize("name", EXPECTED)
def test_each_equals_numpy(name):
    values = np.cumsum(np.random.default_rng(0).exponential(size=(200, 3)), axis=0)
    expected, found = EXPECTED[name](values), seen(name, values, TIMES, variance_window=5)
    np.testing.assert_allclose(found[-len(expected) :], expected, rtol=1e-9)
    assert np.isnan(found[: -len(expected)]).all()
    np.testing.assert_array_equal(transform_series(name, values, TIMES, 5), found)


@pytest.mark.parametrize(
    ("name", "values", "times", "expected"),
    [
        ("diff", [1, NAN, 4, 6], None, [NAN, NAN, 3, 2]),
        ("log", [1, 0, -1], None, [0, NAN, NAN]),
        ("log_return", [1, 0, np.e], None, [NAN, NAN, 1]),
        ("rate", [10, 14, 2, 7], None, [NAN, 4, NAN, 5]),
        ("rate", [0, 10, 10, 5, 40], [0, 5, 5, 2, 15], [NAN, 2, NAN, NAN, 3]),
        ("rate", [0, 10, 20, 30], [0, 1000, 10, 15], [NAN, 0.01, NAN, 2]),
        ("rate", [0, NAN, 30], [0, 5, 10], [NAN, NAN, 3]),
    ],
)
def test_gaps_resets_and_values_without_a_result(name, values, times, expected):
    np.testing.assert_allclose(seen(name, values, times)[:, 0], expected)


def test_a_counter_that_resets_is_quiet_and_a_change_of_its_rate_is_found():
    counter = np.cumsum(stepped((20, 26), 1000))
    for reset in (300, 700, 1500):
        counter[reset:] -= counter[reset]
    assert finds(alerts_of(counter, transform="rate"), [1000], [1])


@pytest.mark.parametrize("name", ["diff", "rate"])
def test_the_rounding_of_a_steady_count_is_no_change(name):
    assert alerts_of(0.1 * np.arange(50_000), transform=name) == []
