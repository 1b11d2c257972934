"""When a worker polls and commits, by how far behind it is. The clock and the clients are fakes."""

from types import SimpleNamespace

import numpy as np
import pytest

from streamreg_connectors.kafka import commits, intake
from streamreg_connectors.kafka.claim import Staged
from streamreg_connectors.processing.records import Records, Source
from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.processing.status import Status

SOURCE = Source("topic", 0)


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=100.0, monotonic=lambda: clock.now)
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(intake, "time", clock)
    monkeypatch.setattr(commits, "time", clock)
    return clock


def polled(count):
    offsets, nothing = np.arange(count), [None] * count
    return {SOURCE: Records.from_kafka(offsets, offsets, nothing, nothing)} if count else {}


@pytest.mark.parametrize(
    ("counts", "has_rested", "waits"),
    [
        ([100], False, [1]),
        ([0], True, [1]),
        ([100, 100], True, [1, 0.005]),
        ([64_000, 0], False, [1, 0]),
        ([20_000] * 3, True, [1, 0, 0]),
    ],
)
def test_how_many_polls_are_gathered(counts, has_rested, waits):
    asked = []
    consumer = SimpleNamespace(
        poll=lambda wait: asked.append(wait) or polled(counts[len(asked) - 1])
    )
    found = intake.gather(consumer, 1, has_rested)
    assert asked == waits
    assert sum(map(len, found.get(SOURCE, ()))) == sum(counts)


@pytest.mark.parametrize(
    ("count", "log_end", "most", "rest", "is_far_behind"),
    [
        (1000, 1000, 1, 0.015, False),
        (1000, 1000, 0.004, 0.004, False),
        (0, 0, 1, 0, False),
        (1, 50, 1, 0, False),  # As with max.poll.records = 1.
        (1000, 101_000, 1, 0, True),
    ],
)
def test_only_a_worker_that_keeps_up_rests(clock, count, log_end, most, rest, is_far_behind):
    consumer = SimpleNamespace(read_from=lambda *_: None, positions=dict, log_end=lambda _: log_end)
    claim = SimpleNamespace(shard=SimpleNamespace(position=0), is_behind=False)
    reading = intake.Intake(consumer, None, {SOURCE: claim})
    reading.steer()
    found = {source: [records] for source, records in polled(count).items()}
    reading.note_lag(found)
    reading.look_ahead(found, may_read=False)
    clock.sleep(0.005)
    assert reading.rest(most) == bool(rest)
    assert clock.now == pytest.approx(100.005 + rest, abs=1e-9)
    assert reading.is_far_behind == is_far_behind


class Waiting:
    """A claim that always has an alert to deliver."""

    source, shard, letters, saving = SOURCE, None, (), False
    waiting = has_work = has_progress = True

    def stage(self, *_):
        return Staged([], None, None, 0, True)

    def settle(self, staged):
        pass


@pytest.mark.parametrize(("is_far_behind", "interval"), [(False, 0.05), (True, 0.5)])
def test_the_interval_counts_from_the_start_of_a_transaction(clock, is_far_behind, interval):
    holdings, claims = SimpleNamespace(status=Status(ServiceSettings())), [Waiting()]
    committer = commits.Committer(
        holdings, None, SimpleNamespace(commit=lambda *_: clock.sleep(0.03))
    )
    assert committer.commit(claims, None)
    clock.now = 100 + interval - 0.001
    assert not committer.is_due(claims, is_far_behind)
    clock.sleep(0.002)
    assert committer.is_due(claims, is_far_behind)
