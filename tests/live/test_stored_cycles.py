"""Cycles and their waiting fits: in snapshots, under other settings, and from format version 1."""

import copy
import lzma
import pickle
from datetime import UTC, datetime, timedelta, timezone
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from streamreg import Config, Detector, SnapshotError
from streamreg.live.cycles import state as cycles
from streamreg.river import RegimeDetector, RegimeProbabilities, SurpriseScorer
from tests.live import make_fixture
from tests.live.make_cycle_fixture import LEARNT, PATH, RESTARTED, STREAMS, YOUNG
from tests.live.streams import finds, stepped
from tests.live.test_snapshot import GUIDED, header_of, sealed

TURN, STEP = 24, 700
NAMED = {"season": TURN}
SETTINGS = {"found": {}, "named": NAMED, "guided": NAMED | GUIDED}
every_source = pytest.mark.parametrize("source", SETTINGS)


def wave(count, turn=TURN):
    return 10 * np.sin(2 * np.pi * np.arange(count) / turn)


VALUES = 100 + stepped((0, 6), STEP)[:1000] + wave(1000)


def parts_of(detector, key="key"):
    """A stream's record, its cycle, and the job of its waiting fit."""
    bank, row = detector._registry.locate(key)
    return bank.record(row), bank.cycles.of(bank.record(row)), bank.cycles.jobs.get(key)


def fed(rows, **settings):
    detector = Detector(Config(**{"threads": 0} | settings))
    detector.update_many("key", VALUES[:rows])
    return detector


@cache
def fitting_rows(source, timed=False):
    """After these counts of rows, a fit has just been asked for."""
    detector, waiting = fed(0, **SETTINGS[source]), [False]
    for row, value in enumerate(VALUES[:STEP]):
        detector.update("key", value, float(row) if timed else None)
        waiting.append(parts_of(detector)[2] is not None)
    return [rows for rows, pair in enumerate(pairwise(waiting), 1) if pair == (False, True)]


def mid_fit(source, timed=False):
    """A count of rows at which the stream has a cycle and a waiting fit, and a full ring."""
    return next(rows for rows in fitting_rows(source, timed) if rows > 300)


@every_source
def test_a_restore_during_any_fit_changes_no_byte(source):
    with Detector(Config(**SETTINGS[source], threads=2)) as whole:
        expected = whole.trace("key", VALUES)
    assert finds(expected.alerts, [STEP], [1])
    detector, traces = Detector(whole.config), []
    for low, high in pairwise([0, *fitting_rows(source), len(VALUES)]):
        traces.append(detector.trace("key", VALUES[low:high]))
        blob = detector.snapshot()
        assert high == len(VALUES) or header_of(blob)[0]["banks"][0]["fits"]
        detector = pickle.loads(pickle.dumps(detector)) if low % 2 else copy.deepcopy(detector)
        assert detector.snapshot() == blob
    assert [alert for each in traces for alert in each.alerts] == expected.alerts
    np.testing.assert_array_equal(np.vstack([each.values for each in traces]), expected.values)
    assert detector.snapshot() == whole.snapshot()


def test_a_guided_stream_meets_each_fit_at_its_own_row_whatever_the_batch():
    """Each fit tells the filter how far to trust the profile."""
    config = Config(**SETTINGS["guided"], threads=0)
    whole, single = Detector(config), Detector(config)
    expected, found, doubts = whole.trace("key", VALUES), [], set()
    for part in np.split(VALUES, 200):
        found.append(single.trace("key", part))
        doubts.add(parts_of(single)[0]["drift"]["doubt"][0])
    assert len(doubts) > 2
    np.testing.assert_array_equal(
        np.concatenate([each.probability for each in found]), expected.probability
    )
    assert single.snapshot() == whole.snapshot()


def test_the_order_in_which_streams_gained_cycles_leaves_no_trace():
    series = {key: 100 + stepped([0], 300, seed=turn) + wave(300, turn) for key, turn in
              zip("abc", (12, 20, 30), strict=True)}  # fmt: skip
    blobs = []
    for order in ("abc", "cab"):
        detector = Detector(Config(threads=0))
        for key, values in series.items():
            detector.update(key, values[0])
        for key in order:
            detector.update_many(key, series[key][1:])
        blobs.append(detector.snapshot())
        for each in (detector, Detector.restore(blobs[-1])):
            assert [each.state(key).cycle.period for key in series] == [12, 20, 30]
    assert blobs[0] == blobs[1]


@pytest.mark.parametrize("way", ["removed", "evicted"])
def test_streams_that_go_take_their_cycles_and_fits_along(way):
    cut, times = mid_fit("found", timed=True), np.arange(float(len(VALUES)))
    config = Config(threads=2, idle_timeout=100 if way == "evicted" else None)
    keys = [*"abcd", "key", *"ef"]
    with Detector(config) as detector, Detector(config) as alone:
        values = np.outer(VALUES[:cut], [2, 3, 4, 5, 1, 6, 7]).ravel()
        detector.update_many(keys * cut, values, times[:cut].repeat(len(keys)))
        stored = detector._registry.banks[0].cycles
        assert set(stored.jobs) == set(keys)
        detector.close()
        for key in "abcdef" if way == "removed" else ():
            detector.remove(key)
        alerts = detector.update_many("key", VALUES[cut:], times[cut:])
        assert alerts == alone.update_many("key", VALUES, times) != []
        assert detector.snapshot() == alone.snapshot()
        assert len(stored.pool) <= 2


def test_the_stored_snapshot_has_a_found_cycle_and_a_waiting_fit():
    detector = Detector.restore((make_fixture.FOLDER / "snapshot_v2.bin").read_bytes())
    assert detector.state(make_fixture.FOUND).cycle.period == 12
    assert parts_of(detector, make_fixture.FOUND)[2].result["beat"]["period"] == 12


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("slot", -1),
        ("slot", 3),
        ("slot", 2),
        ("noted", cycles.FIRST_STEPS + 1),
        ("noted", -1),
        ("cell", cycles.SKETCH),
        ("cell", -1),
        ("column", 1),
        ("width", 0.0),
        ("step", np.nan),
        ("refusals", -1),
        ("swap_at", 0),
        ("swap_at", 1),
    ],
)
def test_a_search_that_is_out_of_bounds_is_refused(name, value):
    detector = fed(mid_fit("found"))
    detector.update_many("other", VALUES[:200])
    blob, search = detector.snapshot(), parts_of(detector)[0]["search"]
    header, body = header_of(blob)
    good = search.tobytes()
    search[name] = value
    assert body.count(good) == 1
    Detector.restore(blob)
    with pytest.raises(SnapshotError, match="damaged: a stream"):
        Detector.restore(sealed(header, body.replace(good, search.tobytes())))


@pytest.mark.parametrize("waiting", [False, True], ids=["live", "waiting"])
@pytest.mark.parametrize(
    ("part", "values"),
    [
        ("beat", {"phases": cycles.PHASES + 1}),
        ("beat", {"phases": -1}),
        ("beat", {"details": cycles.DETAIL + 1}),
        ("beat", {"reach": 2**40}),
        ("beat", {"days": 0}),
        ("beat", {"cell": 2**62}),
        ("beat", {"period": 0.0}),
        ("beat", {"width": np.nan}),
        ("beat", {"turn_rows": np.inf}),
        ("trackers", {"now": 2}),
        ("tallies", {"centre": np.nan, "total": 3.0}),
        ("tallies", {"centre": np.nan, "total": 0.5}),
        ("tallies", {"centre": np.nan, "total": -1.0}),
        ("tallies", {"centre": np.nan, "total": np.nan}),
    ],
    ids=str,
)
def test_a_cycle_that_is_out_of_bounds_is_refused(part, values, waiting):
    detector = fed(mid_fit("found"))
    _, cycle, job = parts_of(detector)
    for name, value in values.items():
        (job.finish()[0] if waiting else cycle)[part][name] = value
    with pytest.raises(SnapshotError, match=r"damaged: a stream's .* is out of range"):
        Detector.restore(detector.snapshot())


@pytest.mark.parametrize(
    "spoil",
    [
        lambda bank: {"fits": {}},
        lambda bank: {"fits": bank["fits"] | {"other": None}},
        lambda bank: {"fits": {"key": [bank["fits"]["key"][0], 8]}},
        lambda bank: {"cycles": [bank["cycles"][0], 0, bank["cycles"][2]]},
        lambda bank: {"cycles": [bank["cycles"][0], 2, bank["cycles"][2]]},
        lambda bank: {"cycles": [bank["cycles"][0], 1, 8]},
    ],
)
def test_cycles_and_fits_that_do_not_match_their_streams_are_refused(spoil):
    header, body = header_of(fed(mid_fit("found")).snapshot())
    header["banks"][0] |= spoil(header["banks"][0])
    with pytest.raises(SnapshotError, match=r"damaged: .*cycle"):
        Detector.restore(sealed(header, body))


@pytest.mark.parametrize("step", [1e-310, 1e300])
def test_a_named_duration_takes_any_step_of_time(step):
    detector = Detector(Config(season="1d"))
    detector.update_many("key", VALUES[:40], step * np.arange(40))
    assert Detector.restore(detector.snapshot()).state("key").observations == 40


@pytest.mark.parametrize(
    ("source", "old", "new"),
    [
        ("found", {}, {"overrides": {"k*": {"min_duration": 4}}}),
        ("found", {}, {"window": 128}),
        ("found", {}, {"max_regimes": 3}),
        ("named", {"window": 130}, {"window": 3000}),
        ("named", {}, GUIDED),
        ("guided", {}, {"model": None}),
        ("guided", {"window": 130}, {"window": 900}),
    ],
    ids=str,
)
def test_a_cycle_and_its_fit_move_with_their_stream(source, old, new):
    cut = mid_fit(source)
    before = fed(cut, **SETTINGS[source] | old)
    moved = Detector.restore(before.snapshot(), Config(**SETTINGS[source] | new))
    assert not any("cycle" in loss or "window" in loss for loss in moved.resets.values())
    moved = Detector.restore(moved.snapshot())
    record, cycle, job = parts_of(moved)
    assert job.result.tobytes() == parts_of(before)[2].result.tobytes()
    latest = (record["window"]["held"] + np.arange(-20, 0)) % cycles.KEPT
    assert cycle["kept"][0, latest].tolist() == VALUES[cut - 20 : cut].tolist()
    trace = moved.trace("key", VALUES[cut:])
    np.testing.assert_array_equal(trace.values, before.trace("key", VALUES[cut:]).values)
    assert finds(trace.alerts, [STEP], [1])


@pytest.mark.parametrize(
    ("new", "cause"),
    [({"season": None}, "season"), ({"season": None, "window": 3000}, "season"), (GUIDED, "model")],
    ids=str,
)
def test_a_found_cycle_is_given_up_without_an_alert(new, cause):
    """The cycle is short, so that it is only noise to a stream that does not take it out."""
    values = 100 + stepped((0, 60, 0), STEP) + np.tile([-9, -6, 9, 6], 3 * STEP // 4)
    cut = STEP + 500
    with Detector() as before:
        assert finds(before.update_many("key", values[:cut]), [STEP], [1])
    assert before.state("key").cycle.period == 4
    moved = Detector.restore(before.snapshot(), Config(**new))
    assert moved.resets == {"key": f"its cycle and its earlier regimes, because {cause} changed"}
    moved = Detector.restore(moved.snapshot())
    state = moved.state("key")
    assert (state.cycle, state.regime, state.observations) == (None, 1, cut)
    assert state.regimes[0].summary.spread > 5
    bank, row = moved._registry.locate("key")
    window = bank.window(row, None if cause == "model" else 30)[:, 0]
    assert window.tolist() == values[cut - len(window) : cut].tolist()
    assert finds(moved.update_many("key", values[cut:]), [2 * STEP], [2])


def test_a_fit_that_would_bring_a_cycle_is_forgotten_when_cycles_are_turned_off():
    cut = fitting_rows("found")[0]
    moved = Detector.restore(fed(cut).snapshot(), Config(season=None))
    assert moved.resets == {}
    trace = Detector.restore(moved.snapshot()).trace("key", VALUES[cut:200])
    assert trace.values[:, 0].tolist() == VALUES[cut:200].tolist()


@pytest.mark.parametrize("old", [{"season": None}, GUIDED], ids=str)
def test_a_stream_that_did_not_look_for_a_cycle_can_begin_to(old):
    moved = Detector.restore(fed(100, **old).snapshot(), Config())
    moved.update_many("key", VALUES[100:500])
    assert moved.state("key").cycle.period == TURN
    (alert,) = moved.update_many("key", VALUES[500:])
    assert alert.change_index == STEP


@pytest.mark.parametrize("source", ["found", "named"])
def test_a_stream_that_starts_again_leaves_its_cycle_and_fit_behind(source):
    cut = mid_fit(source)
    moved = Detector.restore(fed(cut, **SETTINGS[source]).snapshot(), Config(season=2 * TURN))
    assert parts_of(moved)[1:] == (None, None)
    assert finds(Detector.restore(moved.snapshot()).update_many("key", VALUES[cut:]), [STEP], [1])


@pytest.mark.parametrize("settings", [*SETTINGS.values(), {"transform": "diff"}], ids=str)
def test_a_river_learner_follows_a_detector_through_fits_pickles_and_questions(settings):
    values = (VALUES.cumsum() if "transform" in settings else VALUES)[: STEP + 50].tolist()
    detector, learner = Detector(Config(**settings, threads=0)), RegimeDetector(**settings)
    alerts, pickled = [], 0
    for index, value in enumerate(values):
        if index % 7 == 3 or (index and parts_of(detector, "river")[2]):
            learner._lane.probabilities_after(value + 30)
            learner._lane.surprise(value + 30)
        learner.update(value)
        alerts += (expected := detector.update("river", value))
        assert [learner.alert] == (expected or [None])
        # Not before, so that the learner itself has to follow its pool as that grows.
        if index > 200 and parts_of(detector, "river")[2]:
            learner, pickled = pickle.loads(pickle.dumps(learner)), pickled + 1
    assert pickled
    assert finds(alerts, [STEP], [1])
    assert learner._lane._detector.snapshot() == detector.snapshot()


@every_source
def test_questions_to_a_river_learner_allow_for_the_cycle(source):
    scorer, shares = SurpriseScorer(**SETTINGS[source]), RegimeProbabilities(**SETTINGS[source])
    scores = []
    for index, value in enumerate(VALUES[: STEP + 30].tolist()):
        row, is_swap = {"load": value}, index and parts_of(shares._lane._detector, "river")[2]
        scores.append(scorer.score_one(row))
        if index == 600 + TURN // 4:  # The mean of the stream is far from its peak.
            assert scorer.score_one({"load": 100.0}) > 10
        asked = shares.transform_one(row)
        scorer.learn_one(row)
        shares.learn_one(row)
        assert index < STEP - 5 or is_swap or asked == shares.transform_one(row)
    assert max(scores[20:STEP]) < 10
    assert np.median(scores[300:STEP]) < 1.6


@cache
def upgraded_blob():
    with Detector.restore(lzma.decompress(PATH.read_bytes())) as detector:
        assert detector.resets == {}
        return detector.snapshot()


def upgraded():
    return Detector.restore(upgraded_blob())


@pytest.mark.parametrize("key", [*LEARNT, "restarted"])
def test_a_cycle_of_version_1_goes_on_with_no_break(key):
    """Through its first fits, which have only the history that has come since."""
    named, detector = LEARNT.get(key, RESTARTED), upgraded()
    assert detector.state(key).observations == named.age + 7 * (key == "restarted")
    bank, row = detector._registry.locate(key)
    before, table = bank.window(row)[:, 0], parts_of(detector, key)[1]["tables"].copy()
    trace = detector.trace(key, *named.rows(named.age, named.age + max(5 * named.turn, 1200)))
    assert trace.alerts == []
    assert (parts_of(detector, key)[1]["tables"] != table).any()
    values = np.concatenate([before, trace.values[:, 0]])
    values -= named.growth * np.arange(len(values))
    values -= values[: len(before)].mean()
    for part in np.array_split(values, 12):
        assert np.isnan(part).mean() < 0.05
        assert np.sqrt(np.nanmean(part**2)) < 1.4 * named.noise + 1e-3


@pytest.mark.parametrize("key", [*LEARNT, "late column"])
def test_a_step_just_after_the_upgrade_is_found(key):
    named, detector = STREAMS[key], upgraded()
    (alert,) = detector.update_many(key, *named.rows(named.age, named.age + 30, shift=6.0))
    assert named.age <= alert.index < named.age + 15
    assert alert.change_index == pytest.approx(named.age, abs=1)


@pytest.mark.parametrize("key", YOUNG)
def test_a_young_cycle_of_version_1_keeps_the_turns_that_it_had(key):
    named, detector = YOUNG[key], upgraded()
    trace = detector.trace(key, *named.rows(named.age, named.age + 500))
    assert trace.alerts == []
    first = named.age + np.isfinite(trace.values[:, -1]).argmax()
    if named.late:
        assert first < named.late + 4 * named.turn
    else:
        # With times, version 1 kept no values until it knew their step.
        lost = cycles.FIRST_STEPS * (named.days > 0 and named.age > cycles.FIRST_STEPS)
        assert first == pytest.approx(2 * named.turn + lost, abs=1)
    assert np.nanstd(trace.values[:, -1]) < 1.5


def test_zones_that_version_1_ignored_do_not_move_the_phase():
    named, zone = LEARNT["hourly"], timezone(timedelta(hours=5))
    values, seconds = named.rows(named.age, named.age + 100)
    times = [datetime.fromtimestamp(each, UTC).astimezone(zone) for each in seconds]
    found, expected = (upgraded().trace("hourly", values, each) for each in (times, seconds))
    np.testing.assert_array_equal(found.values, expected.values)


def test_the_latest_rows_of_version_1_get_their_cycle_back():
    named = LEARNT["hourly"]
    record, cycle, _ = parts_of(upgraded(), "hourly")
    kept = np.roll(cycle["kept"][0], -record["window"]["held"])
    assert kept == pytest.approx(named.rows(named.age - len(kept), named.age)[0][:, 0], abs=1.5)


def test_a_stream_that_version_1_stored_with_no_season_gains_one():
    detector = Detector.restore((make_fixture.FOLDER / "snapshot_v1.bin").read_bytes())
    low = make_fixture.ROWS["plain"]
    values, times = make_fixture.rows("plain", low, low + 600)
    detector.update_many("plain", values[:, 0] + wave(600, 60), times)
    state = detector.state("plain")
    assert (state.cycle.period, state.observations) == (timedelta(hours=1), low + 600)
