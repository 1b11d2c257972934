"""A large batch's streams run on several threads, and nothing but the pace shows it."""

import threading
from functools import cache

import numpy as np
import pytest

from streamreg import Config, Detector, InputError
from streamreg.live.reactions import Reactions
from streamreg.live.refit.workers import Workers
from tests.live.streams import stepped, stream

STREAMS = 24
KEYS = [f"host-{number}" for number in range(STREAMS)]


@cache
def fleet(kind):
    """Settings, and the rows of streams that report in turn."""
    parts = [stream("seasonal" if kind == "found" else kind, seed) for seed in range(STREAMS)]
    rows = {name: np.stack([part.rows()[name] for part in parts], 1) for name in parts[0].rows()}
    rows = {name: each.reshape(-1, *each.shape[2:]) for name, each in rows.items()}
    return {} if kind == "found" else parts[0].settings, rows


@cache
def outcome(kind, threads, batches):
    settings, rows = fleet(kind)
    with Detector(Config(**settings, threads=threads)) as detector:
        alerts = []
        for part in np.split(np.arange(len(rows["values"])), batches):
            keys = KEYS * (len(part) // STREAMS)
            alerts += detector.update_many(keys, **{name: x[part] for name, x in rows.items()})
        states = [detector.state(key) for key in KEYS]
        standing = [(each.regimes, each.probabilities.tolist(), each.model) for each in states]
        return alerts, standing, detector.stats().refits


@pytest.mark.parametrize("kind", ["plain", "vector", "missing", "transformed", "timed", "found"])
@pytest.mark.parametrize(("threads", "batches"), [(2, 1), (5, 3)])
def test_threads_change_nothing(kind, threads, batches):
    expected = outcome(kind, 0, 1)
    assert len(expected[0]) > 2 * STREAMS
    assert outcome(kind, threads, batches) == expected


@pytest.fixture
def meeting(monkeypatch):
    """Each thread's first reaction waits for another thread's. Holds the threads that came."""
    barrier, met, react = threading.Barrier(2, timeout=60), set(), Reactions.react

    def meet(*arguments):
        if threading.current_thread() not in met and len(met) < 2:
            met.add(threading.current_thread())
            barrier.wait()
        react(*arguments)

    monkeypatch.setattr(Reactions, "react", meet)
    return met


def test_two_threads_feed_one_batch_at_once(meeting):
    values = fleet("plain")[1]["values"]
    with Detector(Config(threads=2)) as detector:
        detector.update_many(KEYS * (len(values) // STREAMS), values)
    assert len(meeting) == 2
    assert [each for each in meeting if each.is_alive()] == [threading.current_thread()]


def test_what_another_thread_raises_reaches_the_caller_once_all_have_ended():
    workers, began, ended = Workers(3), threading.Event(), []

    def fail():
        began.set()
        raise MemoryError

    with pytest.raises(MemoryError):
        workers.share([began.wait, fail, lambda: ended.append(True)])
    workers.close()
    assert ended


def test_keys_that_come_again_are_looked_up_again_when_they_or_the_streams_have_changed():
    detector, keys, values = Detector(Config(threads=0)), ["a", "b", "c"], stepped((0,), 3)

    def seen():
        detector.update_many(keys, values)
        return {key: detector.state(key).observations for key in detector}

    assert [seen(), seen(), seen()][-1] == {"a": 3, "b": 3, "c": 3}
    keys[0] = "b"
    assert seen() == {"a": 3, "b": 5, "c": 4}
    detector.remove("a")
    assert seen() == {"b": 7, "c": 5}
    detector.remove("b")
    assert seen() == {"b": 2, "c": 6}
    keys[1] = np.arange(2)
    with pytest.raises(InputError, match="row 1: a stream's key must be text"):
        seen()
