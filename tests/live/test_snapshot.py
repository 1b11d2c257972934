"""Snapshots: stored ones, damaged ones, and restoring under other settings."""

import json
import struct
import zlib

import numpy as np
import pytest

from streamreg import Config, Detector, Model, SnapshotError
from streamreg.live.state.snapshot import VERSION
from streamreg.models import Continuous
from tests.live import make_fixture
from tests.live.streams import finds, stepped

GUIDED = {"model": {"family": "normal"}}
VALUES = stepped((0, 6, 0, 6, 0, 6), 400)
CUT = 1000


def snapshot_at(cut=CUT, **settings):
    with Detector(Config(**settings)) as detector:
        detector.update_many("key", VALUES[:cut], np.arange(float(cut)))
        return detector.snapshot()


def go_on(detector, cut=CUT):
    return detector.update_many("key", VALUES[cut:], np.arange(float(cut), len(VALUES)))


def header_of(blob):
    (length,) = struct.unpack_from("<Q", blob, 12)
    return json.loads(blob[20 : 20 + length]), blob[20 + length : -4]


def sealed(header, body, version=VERSION):
    text = json.dumps(header).encode()
    blob = b"STREAMRG" + struct.pack("<IQ", version, len(text)) + text + body
    return blob + struct.pack("<I", zlib.crc32(blob))


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_the_stored_snapshot_of_each_version_opens_whole_and_goes_on(version):
    blob = (make_fixture.FOLDER / f"snapshot_v{version}.bin").read_bytes()
    assert {"refitting", "guided and refitting"} <= set(header_of(blob)[0]["refits"])
    with Detector.restore(blob) as detector:
        assert detector.resets == {}
        counts = {key: detector.state(key).observations for key in detector}
        found = {make_fixture.FOUND: counts[make_fixture.FOUND]} if version > 1 else {}
        assert counts == make_fixture.ROWS | found
        for key, count in counts.items():
            assert np.abs(detector.state(key).regimes[0].summary.level).max() < 0.5
            assert detector.update_many(key, *make_fixture.rows(key, count, 600)) == []
            alerts = detector.update_many(key, *make_fixture.rows(key, 600, 700, level=12))
            assert finds(alerts, [600], [1])
        assert detector.stats().refits["failed"] == 0


def test_any_damaged_byte_and_any_cut_is_refused():
    blob = snapshot_at()
    for at in [*range(24), *np.random.default_rng(0).integers(len(blob), size=200), len(blob) - 1]:
        damaged = bytearray(blob)
        damaged[at] ^= 1 << at % 8
        for bad in (damaged, blob[:at], blob + blob[: at + 1]):
            with pytest.raises(SnapshotError, match="damaged"):
                Detector.restore(bad)
    with pytest.raises(SnapshotError, match="bytes, not str"):
        Detector.restore("state.bin")


def test_a_newer_snapshot_is_refused():
    header, body = header_of(snapshot_at())
    assert Detector.restore(memoryview(sealed(header, body))).keys() == ["key"]
    with pytest.raises(SnapshotError, match=f"version {VERSION + 1}.*upgrade"):
        Detector.restore(sealed(header, body, VERSION + 1))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda header, body: ({}, body),
        lambda header, body: (header, body[:100]),
        lambda header, body: (header, b"\x7f" * len(body)),
        lambda header, body: (header | {"guides": {}}, body),
        lambda header, body: (header | {"refits": {}}, body),
        lambda header, body: (header | {"banks": header["banks"] * 2}, body),
        lambda header, body: (header | {"config": header["config"] | {"window": 200}}, body),
    ],
)
def test_contents_that_do_not_fit_together_are_refused_despite_their_checksum(spoil):
    with pytest.raises(SnapshotError, match="damaged"):
        Detector.restore(sealed(*spoil(*header_of(snapshot_at(200, **GUIDED)))))


@pytest.mark.parametrize(
    ("part", "name", "value"),
    [
        ("window", "cursor", 576),
        ("window", "held", -1),
        ("stay", "regimes", 9),
        ("stay", "current", 2),
        ("stay", "start", CUT + 1),
        ("stay", "mode", 4),
        ("slots", "member", 2),
        ("slots", "since", CUT + 1),
        ("shapes", "model", 10_000),
        ("lanes", "model", -1),
        ("hypotheses", "lead", 0),
        ("hypotheses", "best", 100),
        ("hypotheses", "start", 0),
        ("screen", "model", 10_000),
        ("screen", "lag", -1),
        ("screen", "lag", CUT + 1),
        ("screen", "runs", np.nan),
    ],
)
def test_a_row_that_would_send_a_kernel_out_of_bounds_is_refused(part, name, value):
    detector = Detector.restore(snapshot_at(**GUIDED))
    bank, row = detector._registry.locate("key")
    bank.record(row)[part][name] = value
    with pytest.raises(SnapshotError, match="damaged: a stream"):
        Detector.restore(detector.snapshot())


def test_a_built_in_refit_of_the_wrong_size_is_refused():
    header, body = header_of(snapshot_at(200))
    header["refits"]["key"]["ranking"][-1] -= 1
    with pytest.raises(SnapshotError, match="damaged: a refit's result"):
        Detector.restore(sealed(header, body))


@pytest.mark.parametrize("settings", [{}, GUIDED], ids=["own", "guided"])
@pytest.mark.parametrize(
    ("regime", "next_id", "expected"),
    [(None, 0, [1, 0, 2]), (None, 50, [1, 0, 50]), (7, 0, [1, 7, 8]), (1, 0, [2, 1, 3])],
)
def test_reconciled_ids_hold_across_a_snapshot(settings, regime, next_id, expected):
    """The stream is in regime 0 and remembers 1. It goes there, back, and somewhere new."""
    detector = Detector.restore(snapshot_at(**settings))
    detector._reconcile("key", regime, next_id)
    detector = Detector.restore(detector.snapshot())
    assert detector.state("key").regime == (regime or 0)
    alerts = detector.update_many("key", stepped((0, 6, 0, -20), 200, seed=1))
    assert finds(alerts, [1200, 1400, 1600], expected)
    assert alerts[0].previous == (regime or 0)


def test_an_empty_detector_keeps_its_settings():
    config = Config(season="1d", overrides={"a": {"window": 200}})
    assert Detector.restore(Detector(config).snapshot()).config == config


@pytest.mark.parametrize("base", [{}, GUIDED], ids=["own", "guided"])
@pytest.mark.parametrize(
    "change",
    [{}, {"threads": 1}, {"max_streams": 5}, {"idle_timeout": "1h"}, {"variance_window": 5},
     {"overrides": {"other": {"transform": "log"}}}],
    ids=str,
)  # fmt: skip
@pytest.mark.parametrize("cut", [200, CUT])
def test_settings_that_do_not_touch_a_stream_change_nothing(base, change, cut):
    blob = snapshot_at(cut, **base)
    with Detector.restore(blob, Config(**base, **change)) as detector:
        assert (detector.resets, detector.config) == ({}, Config(**base, **change))
        assert go_on(detector, cut) == go_on(Detector.restore(blob), cut)


@pytest.mark.parametrize("cut", [200, CUT, 1190])
@pytest.mark.parametrize(
    ("old", "new", "lost"),
    [
        ({}, {"false_alert_rate": 1e-7}, None),
        ({}, {"min_duration": 10}, None),
        ({}, {"window": 128}, None),
        ({"window": 128}, {"window": 3000}, None),
        ({}, {"max_regimes": 3}, None),
        ({}, {"max_regimes": 20}, None),
        (GUIDED, GUIDED | {"window": 200}, None),
        (GUIDED, GUIDED | {"window": 3000, "max_regimes": 4}, None),
        ({}, GUIDED, "model"),
        (GUIDED, {}, "model"),
        (GUIDED, {"model": {"ar": 1}}, "model"),
        ({}, {"overrides": {"k*": {"method": "vi"}}}, "method"),
    ],
    ids=str,
)
def test_a_stream_keeps_its_regimes_under_other_rules_sizes_and_models(old, new, lost, cut):
    with Detector.restore(snapshot_at(cut, **old), Config(**new)) as detector:
        assert detector.resets == (
            {"key": f"its fitted model, because {lost} changed"} if lost else {}
        )
        alerts = go_on(Detector.restore(detector.snapshot()), cut)
        assert go_on(detector, cut) == alerts
        assert detector.stats().refits["failed"] == 0 < detector.stats().refits["swapped"]
    starts = [start for start in range(400, 2400, 400) if start > cut]
    assert finds(alerts, starts, [start // 400 % 2 for start in starts])
    assert all(alert.change_time == alert.change_index for alert in alerts)


@pytest.mark.parametrize("change", [{"transform": "log"}, {"season": 24}, {"max_regimes": 2}])
def test_a_stream_whose_past_no_longer_applies_starts_again_but_reuses_no_id(change):
    with Detector() as detector:
        assert len(detector.update_many("key", stepped((50, 60, 40)))) == 2
        blob = detector.snapshot()
    with Detector.restore(blob, Config(**change)) as detector:
        assert f"regimes and model, because {next(iter(change))} changed" in detector.resets["key"]
        assert finds(detector.update_many("key", stepped((40, 50), seed=1)), [1200], [3])


@pytest.mark.parametrize("change", [{"window": 200}, {"method": "vi"}, {"min_duration": 5}])
def test_a_pinned_stream_stays_pinned(change):
    model = Model(Continuous([0, 6], [1, 1]), [[0.99, 0.01], [0.01, 0.99]])
    with Detector() as detector:
        detector.add_stream("key", model, pinned=True)
        detector.update_many("key", VALUES[:CUT])
    with Detector.restore(detector.snapshot(), Config(**change)) as detector:
        assert finds(go_on(detector), [1200, 1600, 2000], [1, 0, 1])
        assert (detector.resets, detector.state("key").model) == ({}, model)


@pytest.mark.parametrize("settings", [{"window": 128}, {"window": 3000}, GUIDED], ids=str)
def test_a_change_that_is_building_is_dated_truly_under_other_settings(settings):
    values = np.insert(stepped((0, 8), 700), [650, 701, 701], np.nan)
    with Detector() as detector:
        assert detector.update_many("key", values[:704], 10.0 * np.arange(704)) == []
    with Detector.restore(detector.snapshot(), Config(**settings)) as detector:
        (alert,) = detector.update_many("key", values[704:], 10.0 * np.arange(704, len(values)))
    assert (alert.change_index, alert.change_time) == (701, 7010.0)


def test_a_stream_with_inputs_can_change_its_window_and_model():
    exog = np.random.default_rng(5).normal(size=len(VALUES))
    with Detector(Config(**GUIDED, window=256)) as detector:
        detector.update_many("key", (VALUES + exog)[:CUT], exog=exog[:CUT])
    for settings, outcome in (
        # So short a window holds one regime, and the gate keeps the model that knows both.
        (GUIDED | {"window": 128}, "rejected"),
        (GUIDED | {"window": 900}, "swapped"),
        ({"model": {"ar": 1}}, "swapped"),
    ):
        with Detector.restore(detector.snapshot(), Config(**settings)) as other:
            alerts = other.update_many("key", (VALUES + exog)[CUT:], exog=exog[CUT:])
            assert finds(alerts, [1200, 1600, 2000], [1, 0, 1])
            assert other.stats().refits["failed"] == 0 < other.stats().refits[outcome]
            assert other.state("key").model.means.ravel() == pytest.approx([0, 6], abs=0.3)
