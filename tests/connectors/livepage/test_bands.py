"""The band holds the share of values that it says, also of those that it has not seen."""

import time

import numpy as np
import pytest

from tests.connectors.livepage.helpers import START, Service, noise, stepped

DAY = 86_400


def remembering(count, seed):
    values = noise(count, seed)
    for at in range(1, count):
        values[at] += 0.7 * values[at - 1]
    return values


STEADY = {
    "normal": lambda count, seed: 50 + noise(count, seed),
    "skewed": lambda count, seed: np.exp(0.7 * noise(count, seed)),
    "heavy tails": lambda count, seed: np.random.default_rng(seed).standard_t(3, count),
    "memory": remembering,
    "trend": lambda count, seed: 0.5 * np.arange(count) + noise(count, seed),
    "walk": lambda count, seed: np.cumsum(noise(count, seed)),
    "huge": lambda count, seed: 1e90 * (1e6 + noise(count, seed)),
    "tiny": lambda count, seed: 1e-90 * noise(count, seed),
}


def inside(values, band):
    return (band[0] <= values) & (values <= band[2])


def usual(times):
    return 200 + 120 * np.sin(2 * np.pi * times / DAY)


@pytest.mark.parametrize("kind", STEADY)
def test_a_steady_stream_keeps_the_stated_share_in_a_narrow_band(kind):
    service, values = Service(), STEADY[kind](900, 1)
    service.feed("s", values)
    chart = service.chart("s")
    assert chart["share"] == 0.95
    assert 0.93 < inside(values[chart["indices"]], chart["band"]).mean() < 0.97
    if kind in ("trend", "walk"):
        assert np.nanmax(chart["band"][2] - chart["band"][0]) < 4.6


@pytest.mark.parametrize(
    ("kind", "rows"),
    [
        *((kind, 400) for kind in ("normal", "skewed", "trend", "walk")),
        ("normal", 5),
        ("normal", 30),
    ],
)
def test_values_that_come_later_fall_in_the_band_as_often(kind, rows):
    """Missing rows have a band too, and what was kept from them is compared with it."""
    service, hits = Service(), []
    for seed in range(120):
        values = STEADY[kind](rows + 1, seed)
        service.feed(f"s{seed}", [*values[:-1], np.nan])
        hits.append(inside(values[-1], service.chart(f"s{seed}")["band"][:, -1]))
    assert 0.89 < np.mean(hits) < 0.995


def test_the_old_band_goes_on_after_a_step_and_after_a_return():
    service = Service()
    service.feed("s", stepped(10, 20, 10))
    chart = service.chart("s")
    own, former = chart["band"], chart["former"]
    assert np.isnan(former[:, :150]).all()
    assert np.abs(own[:, [0, 200, 400]] - np.add.outer([-2, 0, 2], [10, 20, 10])).max() < 0.5
    assert (former[:, 200] == own[:, 0]).all()
    assert (former[:, 400] == own[:, 200]).all()


def test_the_old_band_outlasts_its_rows_while_the_page_is_open():
    service = Service()
    service.feed("s", stepped(10, 20, rows=600))
    assert np.abs(service.chart("s")["former"] - [[8], [10], [12]]).max() < 0.3
    service.shard().pipeline.sweep(time.time(), 0.0)
    assert np.isnan(service.chart("s")["former"]).all()


def test_the_band_knows_the_weekend():
    times = START + 300.0 * np.arange(288 * 38)
    is_weekend = (times // DAY + 3) % 7 >= 5
    due = np.where(is_weekend, 0.5, 1.0) * (usual(times) - 80) + 80
    service = Service(detector={"window": 1500})
    service.feed("s", due + 3 * noise(len(times)), times)
    chart = service.chart("s")
    assert "weekly" in chart["cycle"]
    assert np.ptp(is_weekend[chart["indices"]].astype(int))
    assert np.quantile(np.abs(chart["band"][1] - due[chart["indices"]]), 0.98) < 3


def test_the_old_band_keeps_its_slope():
    service, line = Service(), 0.5 * np.arange(500)
    service.feed("s", line + noise(500) - 40 * (np.arange(500) >= 400))
    assert service.chart("s")["former"][1, 400:] == pytest.approx(line[400:], abs=0.5)


@pytest.mark.parametrize("step", [300, 30])
@pytest.mark.parametrize("factor", [0.6, 0.0])
def test_the_band_follows_the_cycle_and_the_old_one_shows_what_was_due(step, factor):
    times = START + step * np.arange(6 * DAY // step)
    service, due = Service(), usual(times) * (1 + 0.03 * noise(len(times)))
    values = np.concatenate([due[:-140], factor * due[-140:]])
    service.feed("s", values, times)
    chart = service.chart("s")
    assert chart["cycle"] == "daily"
    own, former = chart["band"], chart["former"][:, -140:]
    assert 0.92 < inside(values[-576:], own).mean() < 0.98
    assert np.abs(former[1] / usual(times[-140:]) - 1).max() < 0.05
    # Carried on for hours, it also has the error of a profile that rests on five days.
    assert inside(due[-140:], former).mean() > 0.85
    # The noise is 3% of the level, so its 95% span 12%.
    assert np.median((former[2] - former[0]) / former[1]) == pytest.approx(0.12, abs=0.03)
    assert own[1, -130:] == pytest.approx(factor * usual(times[-130:]), rel=0.05)


def test_a_change_in_doubt_does_not_widen_the_band():
    service, values = Service(detector={"min_duration": 40}), stepped(0, 0, 0, 9, rows=100)[:330]
    assert not service.feed("s", values)
    assert service.chart("s")["band"][2, -1] < 2.5


def test_just_after_a_return_the_band_is_that_of_the_whole_regime():
    service = Service()
    service.feed("s", stepped(0, 10, 0, rows=200)[:404])
    assert service.chart("s")["band"][:, -1] == pytest.approx([-2, 0, 2], abs=0.3)


def test_a_constant_stream_expects_its_value():
    service = Service()
    service.feed("s", [0.1] * 200)
    assert (service.chart("s")["band"] == 0.1).all()


@pytest.mark.parametrize("rows", [1, 2])
def test_a_very_young_stream_has_values_and_no_band(rows):
    service = Service()
    service.feed("s", noise(rows))
    chart = service.chart("s")
    assert len(chart["values"]) == rows
    assert np.isnan(chart["band"]).all()
