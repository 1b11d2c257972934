"""Wrong times evict nothing, and do not end eviction."""

import numpy as np
import pytest

from streamreg import Config, Detector

TIMEOUT, FLEET = 100, ["a", "b", "c"]


def ticks(times, keys=FLEET):
    return [(key, time) for time in times for key in keys]


def survivors(rows):
    """Each stream's observations: the same in one batch, and singly with restores between."""
    results = []
    for batches in ([rows], [[row] for row in rows]):
        detector = Detector(Config(idle_timeout=TIMEOUT, threads=0))
        for batch in batches:
            keys, times = zip(*batch, strict=True)
            detector.update_many(list(keys), np.ones(len(keys)), np.array(times, float))
            detector = Detector.restore(detector.snapshot())
        results.append({key: detector.state(key).observations for key in detector})
    assert results[0] == results[1]
    return results[0]


@pytest.mark.parametrize(
    "wrong",
    [
        [("x", 4e9)],
        [("x", 200)],
        [("x", 4e9), ("x", 5e9)],
        ticks([4e9], "xyz"),
        ticks(4e9 + np.arange(10), "x"),
        ticks(range(-900, -600, 30), "x"),
    ],
    ids=["far", "just too far", "two", "one record", "one flush", "a backlog"],
)
def test_wrong_times_evict_nothing_and_their_own_streams_go_when_idle(wrong):
    rows = ticks(range(0, 50, 10)) + wrong + ticks(range(50, 300, 10))
    assert survivors(rows) == dict.fromkeys(FLEET, 30)


def test_a_host_whose_clock_stays_ahead_lives_beside_the_others():
    rows = [row for time in range(0, 300, 10) for row in [*ticks([time]), ("x", time + 1e6)]]
    assert survivors(rows) == dict.fromkeys([*FLEET, "x"], 30)


def test_after_a_real_gap_only_the_streams_that_come_back_stay():
    assert survivors(ticks([0, 10]) + ticks(range(9000, 9050, 10), "ab")) == {"a": 7, "b": 7}


def test_eviction_works_although_the_very_first_time_was_wrong():
    rows = [("a", 4e9), *ticks(range(0, 60, 10)), *ticks(range(60, 300, 10), "ab")]
    assert survivors(rows) == {"a": 31, "b": 30}
