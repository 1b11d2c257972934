import signal
import subprocess

import pytest
from numba.core import event

from streamreg.live import engine
from streamreg.live.refit import builtin
from streamreg_connectors.cli import precompiling


@pytest.fixture
def helpers(monkeypatch):
    started, popen = [], subprocess.Popen

    def record(*arguments, **options):
        started.append(popen(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", record)
    monkeypatch.setattr(precompiling, "cores", lambda: 2)
    return started


def announce_compiling(kernel):
    with event.trigger_event("numba:compile", data={"dispatcher": kernel}):
        pass


def test_the_helper_succeeds_whatever_the_working_directory_holds(helpers, tmp_path, monkeypatch):
    (tmp_path / "numpy.py").write_text("raise SystemExit(1)")
    monkeypatch.chdir(tmp_path)
    with precompiling.refits_compiled_aside(needed=True):
        announce_compiling(engine.advance)
        assert [helper.wait() for helper in helpers] == [0]


def test_the_helper_does_not_outlive_the_command(helpers):
    with precompiling.refits_compiled_aside(needed=True):
        announce_compiling(engine.advance)
    assert [helper.returncode for helper in helpers] == [-signal.SIGKILL]


@pytest.mark.parametrize(("needed", "kernel"), [(False, engine.advance), (True, builtin._swap)])
def test_no_helper_starts_without_cause(helpers, needed, kernel):
    with precompiling.refits_compiled_aside(needed):
        announce_compiling(kernel)
    assert not helpers
