"""Background refits and the hot swap."""

import threading

import numpy as np
import pytest

from streamreg import Config, Detector, Model
from streamreg.live.refit import builtin, guide
from streamreg.models import Continuous
from tests.live.streams import alerts_of, changes, finds, stepped

PATIENCE = 60
GUIDED = {"model": {"family": "normal"}}
either_path = pytest.mark.parametrize("settings", [{}, GUIDED], ids=["own", "guided"])


def wrap_refits(monkeypatch, wrapper):
    """Make every refit `wrapper(refit, *arguments)`."""
    for module, name in ((builtin, "run_refit"), (guide, "refit_model")):
        refit = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, refit=refit: wrapper(refit, *given))


class Brake:
    """Holds refits up until it is released."""

    def __init__(self, monkeypatch):
        self.started, self.released, self.ended = (threading.Event() for _ in range(3))
        wrap_refits(monkeypatch, self)

    def __call__(self, refit, *arguments):
        self.started.set()
        self.released.wait(PATIENCE)
        try:
            return refit(*arguments)
        finally:
            self.ended.set()


def refit_rows(values, settings):
    """The `Refit`s of a run, and its alerts."""
    trace = Detector(Config(**settings, threads=0)).trace("key", values)
    return trace.refits, trace.alerts


@either_path
def test_a_refit_changes_the_live_parameters_without_an_alert(settings):
    values = stepped((0, 5, 0, *[5] * 7), 200)
    refits, _ = refit_rows(values, settings)
    swap = next(each for each in refits if each.outcome == "swapped" and each.index > 620)
    with Detector(Config(**settings)) as detector:
        detector.update_many("key", values[: swap.index])
        before = detector.state("key")
        assert detector.update("key", values[swap.index]) == []
        after = detector.state("key")
        assert detector.update_many("key", values[swap.index + 1 :]) == []
    assert after.model_version == before.model_version + 1 == swap.model_version
    assert not np.array_equal(after.model.means, before.model.means)
    assert after.regime == before.regime == 1


@either_path
def test_updates_go_on_while_a_slow_refit_runs(settings, monkeypatch):
    values = stepped((0, 0, 6))
    (first, *_), expected = refit_rows(values, settings)
    brake = Brake(monkeypatch)
    with Detector(Config(**settings, threads=1)) as detector:
        detector.update_many("key", values[: first.index - 20])
        assert brake.started.wait(PATIENCE)
        for value in values[first.index - 20 : first.index]:
            detector.update("key", value)
        assert finds(detector.update_many("other", stepped((0, 9), 80)), [80], [1])
        assert not brake.ended.is_set()
        assert detector.stats().swap_waits == 0
        # Only the row at the swap point has to wait.
        threading.Timer(0.3, brake.released.set).start()
        detector.update("key", values[first.index])
        assert brake.ended.is_set()
        assert detector.stats().swap_waits == 1
        assert detector.update_many("key", values[first.index + 1 :]) == expected


@either_path
def test_a_snapshot_taken_while_a_refit_runs_goes_on_the_same(settings, monkeypatch):
    values = stepped((0, 0, 6, 0))
    (first, *_), expected = refit_rows(values, settings)
    brake = Brake(monkeypatch)
    with Detector(Config(**settings, threads=1)) as detector:
        detector.update_many("key", values[: first.index - 5])
        assert brake.started.wait(PATIENCE)
        assert not brake.ended.is_set()
        threading.Timer(0.1, brake.released.set).start()
        for each in (Detector.restore(detector.snapshot()), detector):
            trace = each.trace("key", values[first.index - 5 :])
            assert (trace.refits[0], trace.alerts) == (first, expected)


@either_path
@pytest.mark.parametrize("threads", [0, 2])
def test_a_failing_refit_leaves_the_old_model_live_and_is_counted(settings, threads, monkeypatch):
    values = stepped((0, 6, 0, 6, 0, 6, 0, 6), 400)
    # So many even steps are a cycle.
    with Detector(Config(**settings, season=None, threads=threads)) as detector:
        detector.update_many("key", values[:1100])
        wrap_refits(monkeypatch, lambda *_: 1 / 0)
        detector.update_many("key", values[1100:1500])
        before = detector.state("key")
        trace = detector.trace("key", np.tile(values, 2)[1500:])
        after = detector.state("key")
        assert {refit.outcome for refit in trace.refits} == {"failed"}
        assert detector.stats().refits["failed"] >= len(trace.refits)
    assert after.model_version == before.model_version > 0
    assert after.model is before.model or not settings
    assert finds(trace.alerts, range(1600, 6400, 400), [0, 1] * 6)


def test_a_model_that_cannot_be_installed_counts_as_failed(monkeypatch):
    unusable = Model(Continuous([[0, 0]], [np.eye(2)]))
    wrap_refits(monkeypatch, lambda refit, *given: refit(*given)._replace(model=unusable))
    with Detector(Config(**GUIDED)) as detector:
        assert finds(detector.update_many("key", stepped()), [300, 600], [1, 0])
        assert detector.stats().refits["failed"] > 0
        assert detector.state("key").model_version == 0


@pytest.mark.parametrize("seed", range(3))
def test_a_refit_that_returns_the_regimes_in_another_order_changes_no_id(seed, monkeypatch):
    values = stepped((0, 5, -5) * 6, 150, seed)
    expected, sizes = alerts_of(values, **GUIDED), []

    def shuffled(refit, *arguments):
        found = refit(*arguments)
        if found.model is None:
            return found
        sizes.append(found.model.regimes)
        order = np.roll(np.arange(found.model.regimes), 1 + len(sizes) % 2)
        return found._replace(model=found.model.reorder(order))

    wrap_refits(monkeypatch, shuffled)
    alerts = alerts_of(values, **GUIDED, threads=0)
    assert sizes.count(3) >= 2
    assert changes(alerts) == changes(expected)
    assert finds(alerts, range(150, 2700, 150), ([1, 2, 0] * 6)[:-1])


def test_refits_back_off_and_those_of_a_chosen_model_more_gently():
    values = stepped([0], 30_000)
    own, guided = (np.diff([r.index for r in refit_rows(values, s)[0]]) for s in ({}, GUIDED))
    assert own[-1] > 4 * own[0]
    assert guided[-1] > 4 * guided[0]
    assert len(guided) > len(own)


def test_no_thread_outlives_a_detector_and_none_starts_with_threads_0(monkeypatch):
    runners = set()
    wrap_refits(monkeypatch, lambda f, *given: runners.add(threading.current_thread()) or f(*given))
    alerts_of(stepped(), threads=0)
    assert runners == {threading.current_thread()}
    with Detector(Config(threads=3)) as detector:
        detector.update_many([f"{each % 40}" for each in range(8000)], stepped([0], 8000))
    assert not any(each.is_alive() for each in runners - {threading.current_thread()})
    assert detector.update_many("0", stepped([9]))
