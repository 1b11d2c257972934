"""Totals become rates and means, across resets, restarts and batches."""

import math
import random

import numpy as np
import pytest

from streamreg import Detector
from streamreg_connectors.processing.pipeline import Pipeline
from streamreg_connectors.processing.saved import Saved
from tests.connectors.feeds import otlp_messages as otlp
from tests.connectors.service.helpers import pipeline, records

T = otlp.TIME


@pytest.fixture
def watched(monkeypatch):
    """Gives the values that the detector gets, by key, from these OTLP metrics."""
    given, update_many = {}, Detector.update_many

    def spy(detector, keys, values, times):
        for key, (value,) in zip(keys, values.tolist(), strict=True):
            given.setdefault(key, []).append(None if math.isnan(value) else value)
        return update_many(detector, keys, values, times)

    def run(metrics, **detector):
        monkeypatch.setattr(Detector, "update_many", spy)
        pipeline(detector).process(records([otlp.as_protobuf(otlp.request(m)) for m in metrics]))
        return given

    return run


def totals(*readings, **shape):
    """Each is (seconds, value), or with the seconds at which it started too."""
    return [
        otlp.total("m", otlp.point(value, None, T + time, *(T + s for s in start)), **shape)
        for time, value, *start in readings
    ]


@pytest.mark.parametrize(
    ("readings", "rates"),
    [
        ([(0, 100), (10, 150), (30, 350)], [None, 5, 10]),
        ([(0, 100), (10, 150), (20, 7), (30, 57)], [None, 5, None, 5]),
        ([(0, 100, -9), (10, 150, -9), (20, 20, 16), (30, 70, 16)], [None, 5, 5, 5]),
        ([(0, 1, -1), (10, 45, 1)], [None, 5]),
        ([(0, 100, -9), (10, 150, -8), (20, 200, 20)], [None, 5, 5]),
        ([(0, 100), (10, None), (20, 200)], [None, None, 5]),
        ([(0, 100), (10, 150), (10, 150), (5, 125), (20, 200)], [None, 5, 5]),
    ],
    ids=["plain", "reset", "dated reset", "reset upwards", "loose start", "missing", "resent"],
)
def test_a_counter_is_a_rate(watched, readings, rates):
    assert watched(totals(*readings)) == {"m": rates}


def test_a_delta_is_a_rate_over_its_own_span(watched):
    readings = totals((10, 50, 0), (30, 40, 20), (50, 60), temporality=otlp.DELTA)
    assert watched(readings) == {"m": [5, 4, 3]}


def test_a_histogram_gives_its_rate_and_the_mean_of_what_is_new(watched):
    readings = [(0, 10, 5.0), (10, 30, 45.0), (20, 30, 45.0), (30, 4, 12.0), (40, 14, 22.0)]
    points = [otlp.point(None, None, T + t, count=count, sum=sum) for t, count, sum in readings]
    assert watched([otlp.histogram("h", each) for each in points]) == {
        "h_count": [None, 2, 0, None, 1],
        "h_mean": [None, 2, None, 3, 1],
    }


@pytest.mark.parametrize("transform", ["rate", "diff", "none"])
def test_a_counter_that_the_settings_take_in_hand_is_not_made_a_rate_twice(watched, transform):
    overrides = {"m": {"transform": transform}}
    assert watched(totals((0, 100), (10, 150)), overrides=overrides) == {"m": [100, 150]}


def test_rounding_does_not_move_a_steady_rate(watched):
    found = watched(totals(*((0.7 * n, 1e6 + 0.1 * n) for n in range(200))))
    assert len(set(found["m"][1:])) == 1
    assert found["m"][1] == pytest.approx(1 / 7, rel=1e-5)


def test_only_the_change_of_rate_alerts_however_the_feed_is_cut_and_restored():
    steps = np.random.default_rng(0).poisson(np.repeat([500, 800], 300))
    counts = np.concatenate([np.cumsum(part) for part in np.split(steps, [100, 200, 450])])
    messages = [
        b"prometheus,job=a\\ b requests_total=%d %d" % (count, T + 10 * tick)
        for tick, count in enumerate(counts)
    ]
    (alert,) = pipeline().process(records(messages)).alerts
    assert (alert.stream, alert.change_index) == ('requests_total{job="a b"}', 300)
    assert alert.to_dict()["labels"] == {"job": "a b"}
    assert (alert.expected, alert.observed) == pytest.approx((50, 80), rel=0.05)

    running, alerts, start, chance = pipeline(), [], 0, random.Random(0)
    while start < len(messages):
        batch = records(messages[start : start + chance.randrange(1, 40)], start)
        alerts, start = alerts + running.process(batch).alerts, batch.end
        running = Pipeline.restore("topic", Saved.from_bytes(running.save(start, "").to_bytes()))
    assert alerts == [alert]
