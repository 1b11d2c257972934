"""When a page opens, and why it ends."""

from contextlib import closing

import msgspec
import numpy as np
import pytest
from scipy.signal import lfilter

from streamreg.live.alert import Summary
from streamreg_connectors.processing.changes import (
    RECENT,
    WAITED_ROWS,
    WAITED_SECONDS,
    Changes,
    Kept,
)
from streamreg_connectors.processing.returns import Present
from tests.connectors.paging.helpers import alert
from tests.connectors.service.helpers import pipeline

HOUR = 3600.0
UP = alert()


def note(changes, alert, raised=1000.0):
    events = changes.note(alert, raised, HOUR)
    return [(each.told.alert.index, each.ending, each.by and each.by.index) for each in events]


def sweep(changes, regime, now=1001.0, summary=None, latest=0, rows=()):
    present = Present(regime, latest, lambda: summary, lambda index: np.array(rows, float))
    events = changes.sweep(now, HOUR, lambda key: None if regime is None else present)
    return [each.ending for each in events]


@pytest.fixture
def changes():
    changes = Changes(Kept())
    assert note(changes, UP) == [(100, None, None)]
    return changes


def test_a_return_ends_the_page_and_opens_none(changes):
    assert note(changes, alert("cpu", 200, 1, 0, (200, 1), (100, 1))) == [(100, "returned", 200)]
    assert changes.last["cpu"].is_return
    assert not changes.open()
    assert note(changes, alert("cpu", 300)) == [(300, None, None)]


def test_home_is_where_the_run_of_pages_began(changes):
    further, halfway = alert("cpu", 200, 1, 2, after=(300, 1)), alert("cpu", 300, 2, 1, (300, 1))
    assert note(changes, further) == [(100, "replaced", 200), (200, None, None)]
    assert note(changes, halfway) == []
    home = note(changes, alert("cpu", 400, 1, 7, after=(101, 1)))
    assert home == [(200, "replaced", 300), (300, None, None), (300, "returned", 400)]


@pytest.mark.parametrize(
    ("then", "endings"),
    [
        ({"latest": 200 + WAITED_ROWS}, ["replaced", None]),
        ({"now": 1000 + WAITED_SECONDS}, ["replaced", None]),
        ({"rows": [200] * 5 + [150] + [101] * 8}, ["returned"]),
    ],
)
def test_an_alert_that_heads_for_home_pages_only_if_it_does_not_get_there(changes, then, endings):
    assert note(changes, alert("cpu", 200, 1, 2, (200, 1), (150, 1))) == []
    changes = Changes(msgspec.json.decode(msgspec.json.encode(changes.kept()), type=Kept))
    assert sweep(changes, 2, latest=199 + WAITED_ROWS, rows=[200] * 5 + [150] + [101] * 7) == []
    assert [each.told.alert.index for each in changes.open()] == [100]
    assert sweep(changes, 2, **then) == endings


def test_an_alert_that_goes_past_home_pages_at_once(changes):
    assert note(changes, alert("cpu", 200, 1, 2, (200, 1), (0, 1)))[1] == (200, None, None)


@pytest.mark.parametrize("smoothing", ["load average", "rate"])
def test_a_gradual_return_resolves_its_page_and_a_lasting_step_does_not(smoothing):
    kept, keys = np.exp(-1 / 4), [f"s{n}" for n in range(40)]
    poles = ([1 - kept], [1, -kept]) if smoothing == "load average" else (np.ones(20) / 20, 1)
    steps = np.random.default_rng(0).normal(np.repeat([0, 4, 0], [900, 100, 100]), 1, (40, 1100))
    steps[20:, 1000:] += 4
    values, ends = 10 + lfilter(*poles, steps), {key: [] for key in keys}
    with closing(pipeline()) as line:
        line.detector.update_many(keys * 800, values[:, 100:900].T.ravel())
        for tick, row in enumerate(values.T[900:], 1):
            alerts = line.detector.update_many(keys, row)
            events = [event for each in alerts for event in line.mark_change(each, tick, HOUR)]
            for event in events + line.sweep(tick, HOUR):
                ends[event.told.alert.stream].append(event.ending)
    assert sum(ends[key] == [None, "returned"] for key in keys[:20]) >= 15, ends
    assert sum(ends[key][-1:] == [None] for key in keys[20:]) >= 18, ends
    assert not any("returned" in ends[key] for key in keys[20:])


@pytest.mark.parametrize(
    ("change", "home", "away", "here", "is_home"),
    [
        ("level", (100, 1), (200, 1), (102, 1), True),
        ("level", (100, 0), (200, 0), (101, 0), True),
        ("level", (0, 1), (-50, 1), (2, 1), True),
        ("level", (100, 1), (104, 1), (102, 1), False),
        ("level", (100, 1), (1000, 1), (300, 1), False),
        ("level", (100, 1), (200, 1), (100, 30), False),
        ("spread", (100, 1), (100, 10), (100, 1.5), True),
        ("spread", (100, 1), (100, 10), (100, 5), False),
        ("spread", (100, 1), (100, 100), (100, 20), False),
        ("spread", (100, 1), (100, 100), (150, 1), False),
        ("slope", (100, 1), (200, 1), (100, 1), False),
        (
            "level",
            ((9.0, 0.0), (1.0, 1.0)),
            ((9.0, 40.0), (1.0, 1.0)),
            ((8.0, 1.0), (1.0, 1.0)),
            True,
        ),
        (
            "level",
            ((9.0, 0.0), (1.0, 1.0)),
            ((9.0, 40.0), (1.0, 1.0)),
            ((0.0, 1.0), (1.0, 1.0)),
            False,
        ),
    ],
)
def test_a_regime_with_another_id_is_home_only_if_it_is_like_home(
    change, home, away, here, is_home
):
    changes = Changes(Kept())
    note(changes, alert(before=home, after=away, change=change, expected=0.0, observed=1.0))
    events = note(changes, alert("cpu", 200, 1, 2, away, here))
    ending, *_ = [each for _, each, _ in events] or sweep(changes, 2, latest=200 + WAITED_ROWS)
    assert ending == ("returned" if is_home else "replaced")


def test_an_untold_return_between_two_sweeps_is_a_return(changes):
    assert note(changes, alert("cpu", 300)) == [(100, "returned", None), (300, None, None)]


def test_a_return_that_is_told_late_pages_nobody(changes):
    assert sweep(changes, 0) == ["returned"]
    assert note(changes, alert("cpu", 200, 1, 0, (200, 1), (100, 1))) == []
    assert changes.last["cpu"].is_return


def test_a_sweep_ends_a_page_once(changes):
    assert sweep(changes, 1, now=1000 + HOUR - 1) == []
    assert sweep(changes, 2, summary=Summary(150.0, 1.0)) == []
    assert sweep(changes, 2, summary=Summary(101.0, 1.0)) == ["returned"]
    assert sweep(changes, 0) == []


@pytest.mark.parametrize("is_swept", [False, True])
def test_after_its_time_the_new_level_is_home(changes, is_swept):
    back, later = alert("cpu", 200, 1, 0, (200, 1), (100, 1)), 1000 + HOUR
    if is_swept:
        assert sweep(changes, 1, later) == ["expired"]
    assert note(changes, back, later) == [(100, "expired", None), (200, None, None)][is_swept:]
    assert changes.opened["cpu"].home == 1


def test_a_stream_that_starts_afresh_has_not_returned(changes):
    changes.keep(set())
    restored = Changes(msgspec.json.decode(msgspec.json.encode(changes.kept()), type=Kept))
    assert sweep(restored, 0) == ["gone"]
    assert not restored.last
    assert note(changes, alert("cpu", 500)) == [(100, "gone", None), (500, None, None)]
    assert note(changes, alert("cpu", 50)) == [(500, "gone", None), (50, None, None)]
    assert sweep(changes, None) == ["gone"]


def test_an_alert_that_pages_nobody_can_still_end_a_page(changes):
    assert note(changes, alert("other"), raised=0.0) == []
    assert note(changes, alert("cpu", 200, 1, 0), raised=0.0) == [(100, "returned", 200)]
    assert not changes.opened


def test_what_is_kept_is_bounded():
    changes = Changes(Kept())
    for number in range(RECENT + 50):
        note(changes, alert(f"s{number}"), raised=float(number == 0))
    changes.keep({"s7"})
    assert (len(changes.recent), list(changes.last)) == (RECENT, ["s0", "s7"])


def test_untold_returns_of_a_real_detector_end_their_pages():
    """They come back two spreads off, which some take for a new regime."""
    keys, ends = [f"s{n}" for n in range(60)], []
    values = np.random.default_rng(0).normal(
        np.repeat([100, 80, 102], [340, 60, 120]), 1, (60, 520)
    )
    with closing(pipeline({"direction": "down"})) as line:
        for tick, row in enumerate(values.T, 1):
            for each in line.detector.update_many(keys, row):
                line.mark_change(each, tick, HOUR)
            events = line.sweep(tick, HOUR)
            ends += [(tick > 400, each.ending) for each in events]
    assert ends == [(True, "returned")] * len(keys)
