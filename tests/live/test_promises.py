"""No look-ahead, replayable, no units, stable names and bounded. Quiet has tests of its own."""

import gc
import pickle
import tracemalloc
from functools import cache

import numpy as np
import pytest

from streamreg import Config, Detector
from tests.live.streams import KINDS, alerts_of, anonymous, changes, finds, stepped, stream

every_kind = pytest.mark.parametrize("kind", KINDS)
seeds = pytest.mark.parametrize("seed", range(3))


def standing(detector, key="key"):
    state = detector.state(key)
    return state.regime, state.regimes, state.probabilities.tolist(), state.model, state.warning


@cache
def reference(kind, seed):
    """The alerts and the final state when all rows come at once and refits run inline."""
    with stream(kind, seed).detector(threads=0) as detector:
        alerts = detector.update_many("key", **stream(kind, seed).rows())
    assert len(alerts) >= 3
    assert detector.stats().refits["swapped"] > 0
    return alerts, standing(detector)


@every_kind
def test_no_look_ahead(kind):
    whole = stream(kind)
    with whole.detector() as detector:
        expected = detector.trace("key", **whole.rows())
    for cut in (200, expected.alerts[0].index, expected.alerts[2].index + 1):
        other = whole._replace(values=whole.values.copy())
        other.values[cut:] = other.values[cut:][::-1] * 3 + 50
        with whole.detector() as detector:
            trace = detector.trace("key", **other.rows())
        assert [a for a in trace.alerts if a.index < cut] == [
            a for a in expected.alerts if a.index < cut
        ]
        for name in ("values", "regime", "probability", "rival", "rival_probability"):
            np.testing.assert_array_equal(getattr(trace, name)[:cut], getattr(expected, name)[:cut])


@every_kind
@seeds
def test_batch_sizes_do_not_matter(kind, seed):
    generator, data = np.random.default_rng(seed), stream(kind, seed)
    cuts = generator.integers(len(data.values), size=generator.choice([3, 40, 300]))
    with data.detector() as detector:
        alerts = [a for rows in data.pieces(cuts) for a in detector.update_many("key", **rows)]
        assert (alerts, standing(detector)) == reference(kind, seed)


@every_kind
def test_single_updates_equal_a_batch(kind):
    data, alerts = stream(kind), []
    with data.detector() as detector:
        for row in map(data.rows, range(len(data.values))):
            alerts += detector.update("key", row["values"], row.get("times"), exog=row.get("exog"))
        assert (alerts, standing(detector)) == reference(kind, 0)


@every_kind
@seeds
def test_restore_points_do_not_matter(kind, seed):
    data, (expected, _) = stream(kind, seed), reference(kind, seed)
    cuts = [0, 1, 5, *np.random.default_rng(seed).integers(len(data.values), size=25)]
    cuts += [alert.index + after for alert in expected for after in (0, 1)]
    detector, alerts = data.detector(), []
    for rows in data.pieces(cuts):
        alerts += detector.update_many("key", **rows)
        blob = detector.snapshot()
        detector = Detector.restore(blob)
        assert detector.snapshot() == blob
    assert (alerts, standing(detector)) == reference(kind, seed)


@every_kind
@pytest.mark.parametrize(("seed", "threads"), [(0, 1), (1, 2), (2, 7)])
def test_names_other_streams_and_threads_do_not_matter(kind, seed, threads):
    generator = np.random.default_rng(seed)
    names = ["", "naïve \N{SNOWMAN}\n", "x" * 500][seed], "other", "third"
    parts = [stream(kind, seed + each).rows() for each in range(3)]
    owners = generator.permutation(np.repeat(range(3), len(parts[0]["values"])))
    back = np.argsort(np.argsort(owners, kind="stable"))
    mixed = {name: np.concatenate([part[name] for part in parts])[back] for name in parts[0]}
    keys, alerts = [names[owner] for owner in owners], []
    with stream(kind).detector(threads=threads) as detector:
        detector.update(
            "first to go", mixed["values"][0], 0.0, exog=stream(kind).rows(0).get("exog")
        )
        for rows in (slice(2000), slice(2000, 3000), slice(3000, None)):
            alerts += detector.update_many(keys[rows], **{k: v[rows] for k, v in mixed.items()})
            detector.remove("first to go" if rows.start is None else "other")
        own = [alert for alert in alerts if alert.stream == names[0]]
        assert anonymous(own) == anonymous(reference(kind, seed)[0])
        assert standing(detector, names[0]) == reference(kind, seed)[1]
    assert len({alert.id for alert in own}) == len(own)


def test_streams_with_different_settings_share_a_batch_and_alerts_keep_row_order():
    kinds = ("plain", "seasonal", "vi")
    config = Config(overrides={kind: stream(kind).settings for kind in kinds})
    values = np.column_stack([stream(kind).values for kind in kinds])
    with Detector(config) as detector:
        alerts = detector.update_many(kinds * len(values), values.ravel())
    order = [(alert.index, kinds.index(alert.stream)) for alert in alerts]
    assert order == sorted(order)
    for kind in kinds:
        own = [alert for alert in alerts if alert.stream == kind]
        assert anonymous(own) == anonymous(reference(kind, 0)[0])


def test_a_detector_pickles():
    detector, values = Detector(), stream("plain").values
    alerts = detector.update_many("key", values[:700])
    alerts += pickle.loads(pickle.dumps(detector)).update_many("key", values[700:])
    assert alerts == reference("plain", 0)[0]


@every_kind
@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
def test_no_units(kind, scale, offset):
    data, (expected, _) = stream(kind), reference(kind, 0)
    with data.detector() as detector:
        moved = data._replace(values=scale * data.values + offset)
        alerts = detector.update_many("key", **moved.rows())
    assert changes(alerts) == changes(expected)
    for alert, plain in zip(alerts, expected, strict=True):
        np.testing.assert_allclose(np.divide(alert.after.spread, scale), plain.after.spread, 1e-3)


@seeds
@pytest.mark.parametrize("settings", [{}, {"model": {"family": "normal"}}], ids=["own", "guided"])
def test_a_regime_keeps_its_id_across_refits_and_after_it_has_left_the_window(settings, seed):
    values = np.concatenate([stepped((0, 5), 300, seed), stepped((-5, 5, 0, -5), 2500, seed + 9)])
    with Detector(Config(**settings)) as detector:
        alerts = detector.update_many("key", values)
        assert detector.stats().refits["swapped"] > 1
    assert finds(alerts, [300, 600, 3100, 5600, 8100], [1, 2, 1, 0, 2])
    assert [alert.kind for alert in alerts] == ["new_regime"] * 2 + ["switch"] * 3
    assert [alert.previous for alert in alerts] == [0, 1, 2, 1, 0]


def test_a_forgotten_id_is_never_used_again():
    alerts = alerts_of(stepped((0, 10, 30, 20, 50, 0)), max_regimes=2)
    assert finds(alerts, range(300, 1800, 300), [1, 2, 3, 4, 5])


@pytest.mark.parametrize(
    ("settings", "batch"),
    [
        ({}, 100_000),
        ({"season": 24, "transform": "diff"}, 5000),
        ({"model": {"family": "normal"}}, 300),
    ],
    ids=["ten million points", "seasonal", "guided"],
)
def test_memory_and_work_do_not_grow_with_age(settings, batch):
    generator, sizes, traced, refits = np.random.default_rng(0), [], [], []
    level = 0.0
    with Detector(Config(**settings, threads=0)) as detector:
        for part in range(10):
            if part == 2:
                tracemalloc.start()
            for each in range(10):
                values = generator.normal(5 * (each % 2), 1, batch)
                if "transform" in settings:
                    values = level + values.cumsum()
                level = values[-1]
                detector.update_many("key", values)
            sizes.append(len(detector.snapshot()))
            refits.append(sum(detector.stats().refits.values()))
            gc.collect()
            traced.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
        assert detector.state("key").observations == 100 * batch
    # A refit that waits for its swap point is in some of the snapshots.
    assert max(sizes) - min(sizes) < 6000
    assert traced[-1] - traced[3] < 50_000
    assert refits[-1] - refits[4] <= 1.2 * refits[4]
