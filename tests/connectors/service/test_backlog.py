"""What enters a backlog, the size of its slices, and the trail that dates a replay's alerts."""

from contextlib import closing
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest

from streamreg_connectors.kafka.intake import Intake
from streamreg_connectors.processing import backlog
from streamreg_connectors.processing.records import Output, Records, Source
from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.processing.shard import Shard
from streamreg_connectors.processing.status import Status
from streamreg_connectors.processing.trail import MARKS, Trail
from tests.connectors.service.helpers import records


@pytest.fixture
def slices(monkeypatch):
    """Feeds messages whose `costs` pass on a clock of its own. Gives each slice's offsets."""
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(backlog, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def slices(messages, costs, **detector):
        status, fed = Status(ServiceSettings(detector=detector)), []

        def process(part, steer=None):
            fed.append(part.offsets)
            clock.now += 0.0003 + costs[part.offsets].sum()
            return Output()

        with closing(Shard(Source("topic", 0), status, None, 0, 0)) as shard:
            shard.pipeline.process = process
            waiting = backlog.Backlog(shard, status)
            waiting.parts += records(messages).slices(5000)
            while waiting.parts:
                waiting.feed()
        assert np.array_equal(np.concatenate(fed), np.arange(len(messages)))
        return fed

    return slices


def test_cheap_records_soon_go_whole(slices):
    fed = slices([b"x" * 65] * 100_000, np.full(100_000, 2e-6))
    assert len(fed) <= 20 + 10


def test_large_records_after_small_ones_are_cut_by_their_bytes(slices):
    messages = [None, *[b"1"] * 50_000, *[b"x" * (1 << 20)] * 40]
    costs = np.array([len(each or b"") * 1e-7 for each in messages])
    assert max(costs[each].sum() for each in slices(messages, costs)) < 0.25


def test_bursts_of_refits_are_met_with_small_slices(slices):
    # 200 streams, each refitted in half a second at every 64th row, and cheap in between.
    costs = np.where(np.arange(40_000) // 200 % 64 == 63, 0.5, 2e-6)
    fed = slices([b"x" * 65] * len(costs), costs, model={})
    assert max(costs[each].sum() for each in fed) < 10


def test_a_poll_that_goes_back_to_the_logs_start_repeats_nothing():
    source, status, calls = Source("topic", 0), Status(ServiceSettings()), []
    consumer = SimpleNamespace(
        pause=lambda source: None, read_from=lambda _, at: calls.append(at), positions=dict
    )
    with closing(Shard(source, status, None, 15, 15)) as shard:
        waiting = backlog.Backlog(shard, status)
        claim = SimpleNamespace(shard=shard, backlog=waiting, is_behind=False)
        intake = Intake(consumer, None, {source: claim})
        intake.steer()
        offsets = [*range(30), *range(15, 40), *range(10)]
        polled = Records.from_kafka(offsets, offsets, [b"key"] * 65, [b"1"] * 65)
        intake.take({source: [polled]}, {})
        assert [at for part in waiting.parts for at in part.offsets] == [*range(15, 40)]
        while waiting.parts:
            waiting.feed()
        intake.steer()
    assert calls == [15, 40]


def test_a_trail_stays_short_and_is_never_early_nor_much_late():
    times = 1e9 + np.cumsum(np.random.default_rng(0).exponential(0.1, 3000))
    trail = Trail((), 10**12)
    for offset, now in enumerate(times.tolist(), 10**12 + 1):
        trail.add(offset, now)
    marks = trail.up_to(10**13)
    assert len(marks) == MARKS
    assert len(msgspec.json.encode(marks)) < 1100
    late = [trail.find(10**12 + row)[1] for row in range(len(times))] - times
    assert late.min() > -0.001
    assert late.max() < 30
    assert trail.find(10**12 - 1)[1] == 0
