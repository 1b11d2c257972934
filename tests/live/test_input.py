"""What the detector takes and refuses; its limits; eviction."""

import json
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from streamreg import Config, Detector, InputError, LimitError, Model
from streamreg.models import Continuous
from tests.live.streams import alerts_of, changes, finds, stepped

TWO = Model(Continuous([0, 6], [1, 1]), [[0.99, 0.01], [0.01, 0.99]])
NOON = datetime(2024, 3, 1, 12)


@pytest.fixture(params=[None, "1h"], ids=["kept", "evicting"])
def detector(request):
    overrides = {"daily": {"season": "1d"}, "inputs": {"model": {}}, "cpu": {"transform": "diff"}}
    limits = {"max_streams": 6, "max_columns": 4, "max_key_length": 20}
    with Detector(Config(overrides=overrides, idle_timeout=request.param, **limits)) as detector:
        detector.update_many("cpu", stepped([0], 200))
        detector.update("pair", [1, 2])
        detector.update("inputs", 1.0, exog=[1, 2])
        yield detector


def batch(*arguments, **inputs):
    return lambda detector: detector.update_many(*arguments, **inputs)


def one(*arguments, **inputs):
    return lambda detector: detector.update(*arguments, **inputs)


REFUSED = {
    "text": (one("cpu", "1.5"), "cpu", "'1.5' is not a number"),
    "bytes": (one("cpu", b"1"), "cpu", "not a number"),
    "complex": (one("cpu", 1j), "cpu", "not a number"),
    "dict": (one("cpu", {"a": 1}), "cpu", "not a number"),
    "huge": (one("cpu", 10**400), "cpu", "too large"),
    "a time as value": (one("cpu", np.datetime64("2024")), "cpu", "is a time"),
    "empty vector": (one("new", []), "new", "0 numbers"),
    "matrix": (one("new", [[1, 2], [3, 4]]), "new", "not a number"),
    "too wide": (one("cpu", [1, 2]), "cpu", "2 number.*1 column"),
    "too narrow": (one("pair", 1.0), "pair", "1 number.*2 column"),
    "late text": (batch(["new", "cpu", "cpu"], [1, 2, "x"]), "cpu", "row 2.*not a number"),
    "late width": (batch(["new", "cpu", "pair"], [1, 2, 3]), "pair", "row 2.*2 column"),
    "ragged": (batch("pair", [[1, 2], [3]]), "pair", "row 1.*1 numbers"),
    "no rows": (batch("cpu", 1.0), "cpu", "one entry per row"),
    "fewer values": (batch(["cpu", "new"], [1]), "new", "1 rows of values, but 2 of keys"),
    "fewer times": (batch("cpu", [1, 2], [1]), "cpu", "1 of times"),
    "bad time": (one("cpu", 1.0, "soon"), "cpu", "'soon' is neither"),
    "mixed times": (batch("cpu", [1, 2], [NOON, 5]), "cpu", "row 1.*not of the kind"),
    "no time": (batch(["cpu", "daily"], [1, 2]), "daily", "`season` is a duration"),
    "unwanted exog": (one("cpu", 1.0, exog=1), "cpu", "set `model`"),
    "no exog": (one("inputs", 1.0), "inputs", "exog has 0 column.*takes 2"),
    "bad exog": (one("inputs", 1.0, exog=[1, "x"]), "inputs", "exog 'x' is not a number"),
    "number as key": (one(7, 1.0), None, "must be text, not 7"),
    "late key": (batch(["new", None], [1, 2]), None, "must be text, not None"),
    "list as key": (batch(["cpu", ["a"]], [1, 2]), None, "must be text"),
    "long key": (batch(["cpu", "k" * 21], [1, 2]), "k" * 21, "max_key_length"),
    "many columns": (one("new", [1] * 5), "new", "max_columns"),
    "many streams": (batch(["cpu", *"abcd"], range(5)), "d", "7 streams.*max_streams"),
    "no model": (lambda d: d.add_stream("new", "model.json"), "new", "must be a Model"),
    "exists": (lambda d: d.add_stream("cpu", TWO), "cpu", "exists already"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_bad_input_names_the_stream_and_the_cause_and_changes_nothing(detector, name):
    call, key, cause = REFUSED[name]
    before, stats = detector.snapshot(), detector.stats()
    with pytest.raises(LimitError if "max_" in cause else InputError, match=cause) as caught:
        call(detector)
    assert caught.value.stream == key
    assert key is None or repr(key) in str(caught.value)
    assert (detector.snapshot(), detector.stats()) == (before, stats)


def test_a_message_escapes_and_shortens_what_the_caller_gave():
    with pytest.raises(LimitError) as caught:
        Detector().update("\x1b[2J\n" * 100_000, 1.0)
    assert str(caught.value).isprintable()
    assert len(str(caught.value)) < 200


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"windw": 200}, "windw"),
        ({"false_alert_rate": 0}, "false_alert_rate"),
        ({"false_alert_rate": float("nan")}, "false_alert_rate"),
        ({"transform": "sqrt"}, "transform"),
        ({"season": 1}, "season"),
        ({"season": "daily"}, "season"),
        ({"idle_timeout": "99999999999999w"}, "idle_timeout"),
        ({"window": 128, "min_duration": 64}, "four times min_duration"),
        ({"overrides": {"cpu*": {"threads": 1}}}, r"(?s)cpu\*.*threads"),
        ({"model": {"regimes": 9}}, "max_regimes is 8"),
        ({"model": {"options": {"ar": 2}}}, "a setting of its own"),
        ({"model": {"options": {"seed": None}}}, "replayed"),
        ({"model": {"family": "step"}, "method": "vi"}, "step"),
    ],
)
def test_a_bad_setting_is_refused_by_name(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        Config(**settings)


def test_settings_survive_json():
    model = {"ar": 1, "options": {"switching": ("mean",)}}
    overrides = {"a*": {"season": timedelta(days=1)}, "b*": {"season": 24, "model": model}}
    config = Config(season="1w", idle_timeout="90m", overrides=overrides)
    assert Config.model_validate_json(config.model_dump_json()) == config
    assert config.settings(config.pattern_for("ab")).season == timedelta(days=1)


@pytest.mark.parametrize(
    "convert",
    [
        list,
        iter,
        pd.Series,
        pd.DataFrame,
        lambda values: pd.Series(values, dtype="Int64"),
        lambda values: np.ma.masked_array(values, False),
        lambda values: values.astype(">i2"),
        lambda values: np.repeat(values, 2).astype(float)[::2],
        lambda values: np.broadcast_to(values.astype(float), values.shape),
        lambda values: [Decimal(int(value)) for value in values],
        lambda values: [(Fraction(int(value)),) for value in values],
    ],
)
def test_values_come_in_many_forms(convert):
    values = np.rint(100 * stepped((0, 6), 100)).astype(int)
    assert alerts_of(convert(values)) == alerts_of(values.astype(float)) != []


@pytest.mark.parametrize("settings", [{}, {"transform": "diff"}, {"season": 7}, {"model": {}}])
def test_the_callers_arrays_are_left_alone(settings):
    values, times = stepped(), np.arange(900.0)
    values[400] = np.inf
    copy = values.copy()
    alerts_of(values, times, **settings)
    assert np.array_equal(values, copy)
    assert np.array_equal(times, np.arange(900.0))


@pytest.mark.parametrize(
    ("given", "returned"),
    [
        (float, float),
        (int, float),
        (lambda n: NOON + timedelta(microseconds=1001 * n),) * 2,
        (lambda n: np.datetime64(NOON, "ns") + n * 10**9, lambda n: NOON + timedelta(seconds=n)),
        (lambda n: NOON.date() + timedelta(n), lambda n: NOON.replace(hour=0) + timedelta(n)),
        (
            lambda n: (NOON + timedelta(n)).replace(tzinfo=timezone(timedelta(hours=2))),
            lambda n: (NOON + timedelta(n)).replace(hour=10, tzinfo=UTC),
        ),
    ],
)
def test_alerts_give_times_back_as_they_came(given, returned):
    (alert,) = alerts_of(stepped((0, 6), 100), [given(row) for row in range(200)])
    assert (alert.time, alert.change_time) == (returned(alert.index), returned(alert.change_index))
    stored = json.loads(alert.to_json())
    assert stored["time"] == (alert.time if returned is float else alert.time.isoformat())
    assert list(stored) == [*alert.__slots__, "labels"]


def test_a_stream_may_change_its_kind_of_time():
    values, detector = stepped((0, 6), 100), Detector()
    assert detector.update_many("key", values[:101], np.full(101, 1e18)) == []
    (alert,) = detector.update_many("key", values[101:], [NOON] * 99)
    assert (alert.time, alert.change_time) == (NOON, None)


def test_the_views_agree():
    with Detector() as detector:
        trace = detector.trace("key", stepped((0, 6)), np.arange(600.0))
        detector.update("young", [1, 2])
        state, overview, (alert,) = detector.state("key"), detector.overview(), trace.alerts
    assert np.array_equal(trace.regime, np.arange(600) >= alert.index)
    assert [regime.observations for regime in state.regimes] == [300, 300]
    assert state.model.means[:, 0] == pytest.approx([0, 6], abs=0.3)
    assert state.probabilities[1] == trace.probability[-1] == overview.probability[0] > 0.9
    assert (overview.keys, detector.keys(), len(detector)) == (["key", "young"],) * 2 + (2,)
    assert (overview.last_alert_time[0], *overview.alerts) == (alert.time, 1, 0)
    assert (detector.stats().observations, detector.stats().alerts) == (601, 1)
    assert (detector.columns("young"), detector.columns("none")) == (2, None)
    assert detector.state("young").model is None
    with pytest.raises(KeyError, match="'none'"):
        detector.state("none")


def test_a_saved_model_names_its_regimes_by_first_appearance_and_only_a_pinned_one_adds_none():
    values = stepped((6, 0, 6, 20), 100)
    with Detector() as detector:
        detector.add_stream("saved", TWO)
        detector.add_stream("pinned", TWO, pinned=True)
        saved, pinned = (detector.update_many(key, values) for key in ("saved", "pinned"))
        assert [each.model_regime for each in detector.state("pinned").regimes] == [1, 0]
    assert finds(saved, [100, 200, 300], [1, 0, 2])
    assert finds(pinned, [100, 200], [1, 0])
    assert [alert.kind for alert in saved] == ["switch", "switch", "new_regime"]


def test_an_idle_stream_is_evicted_and_makes_room_but_one_given_a_model_stays():
    with Detector(Config(idle_timeout=100, max_streams=3)) as detector:
        detector.add_stream("given", TWO)
        detector.update_many(["idle", "busy", "busy"], [1, 1, 1], [0, 0, 99])
        with pytest.raises(LimitError):
            detector.update("new", 1.0, 100.0)
        detector.update("new", 1.0, 126.0)
        assert detector.keys() == ["given", "busy", "new"]
        assert detector.stats().evicted == 1


def test_without_times_eviction_goes_by_the_wall_clock(monkeypatch):
    with Detector(Config(idle_timeout="1h")) as detector:
        for key, now in (("idle", 0.0), ("busy", 3000.0), ("new", 5000.0)):
            monkeypatch.setattr("streamreg.live.detector.wall_clock", lambda now=now: now)
            detector.update(key, 1.0)
        assert detector.keys() == ["busy", "new"]


@pytest.mark.parametrize("seed", range(3))
def test_eviction_does_not_depend_on_batches_or_restores(seed):
    generator, steps = np.random.default_rng(seed), np.arange(4000)
    keys = [f"{(row // 500 + generator.integers(2)) % 4}" for row in steps]
    values, times = stepped((0, 8) * 8, 250, seed), steps + generator.normal(0, 3, 4000)

    def run(cuts):
        detector, alerts = Detector(Config(idle_timeout=200)), []
        for rows in np.split(steps, np.sort(cuts)):
            alerts += detector.update_many([keys[row] for row in rows], values[rows], times[rows])
            detector = Detector.restore(detector.snapshot())
        return alerts, {key: detector.state(key).observations for key in detector}

    alerts, counts = run(np.empty(0, int))
    assert run(generator.integers(4000, size=60)) == (alerts, counts)
    assert len(counts) == 2
    assert len({alert.id for alert in alerts}) == len(alerts) > 10


def test_a_removed_stream_starts_afresh():
    with Detector() as detector:
        first = detector.update_many("key", stepped())
        detector.remove("key")
        assert "key" not in detector
        assert changes(detector.update_many("key", stepped())) == changes(first)
