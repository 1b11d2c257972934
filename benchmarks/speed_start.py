"""How long a start takes: for help, on the first run, and once compiled. Each has one core."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.harness import Limit, race

_LIBRARY = """
import numpy as np
from streamreg import Detector

values = np.random.default_rng(0).normal(size=2000) + np.repeat([0, 3], 1000)
with Detector() as detector:
    assert detector.update_many("stream", values) and detector.stats().refits["swapped"]
"""


@contextmanager
def _one_core() -> Iterator[None]:
    """For this thread and the processes that it starts, where the system can pin them."""
    with ExitStack() as undo:
        if hasattr(os, "sched_setaffinity"):
            cores = os.sched_getaffinity(0)
            undo.callback(os.sched_setaffinity, 0, cores)
            os.sched_setaffinity(0, {max(cores)})
        yield


@_one_core()
def _python(cache: Path, *arguments: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | {"NUMBA_CACHE_DIR": str(cache)},
        capture_output=True,
        text=True,
        check=True,
    )


def _streamreg(cache: Path, *arguments: str) -> subprocess.CompletedProcess[str]:
    return _python(cache, "-m", "streamreg_connectors", *arguments)


def _write_small_file(path: Path) -> None:
    """2,000 minutes with one step: long enough for an alert and for refits."""
    values = np.random.default_rng(0).normal(size=2000) + np.repeat([0, 3], 1000)
    times = np.datetime64("2024-01-01T00:00") + np.arange(len(values))
    lines = (f"{moment},{value:.4f}\n" for moment, value in zip(times, values, strict=True))
    path.write_text("time,value\n" + "".join(lines))


def rows(quick: bool = False) -> Iterator[Limit]:
    repeats = 1 if quick else 5
    with TemporaryDirectory() as folder:
        cache, data = Path(folder, "cache"), Path(folder, "small.csv")
        _write_small_file(data)
        (seconds,) = race(lambda: _streamreg(cache, "--help"), repeats=repeats)
        yield Limit("streamreg --help", seconds, "s", 0.3)

        for command, first_bar, bar in (("detect", 15.0, 1.5), ("fit", 30.0, None)):
            # An empty cache of its own, as on a machine that has just installed streamreg.
            arguments = (cache / command, command, str(data))
            start = time.perf_counter()
            first = _streamreg(*arguments)
            seconds = time.perf_counter() - start
            later = _streamreg(*arguments)
            if "compiling" not in first.stderr or "compiling" in later.stderr:
                raise AssertionError(f"only the first {command} should compile, and say so")
            if not first.stdout or later.stdout != first.stdout:
                raise AssertionError(f"{command} answers differently once compiled")
            yield Limit(f"streamreg {command}, first run", seconds, "s", first_bar)
            (seconds,) = race(lambda known=arguments: _streamreg(*known), repeats=repeats)
            yield Limit(f"streamreg {command}, 2,000 rows, once compiled", seconds, "s", bar)

        (seconds,) = race(lambda: _python(cache / "library", "-c", _LIBRARY), repeats=1)
        yield Limit("Detector.update_many, 2,000 rows, first use", seconds, "s", 15.0)


if __name__ == "__main__":
    for row in rows():
        print(f"{row.work}: {row.value:.2f} {row.unit} (bar: {row.bar or 'none'})")
