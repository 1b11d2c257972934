"""The default detector beside FOCuS and ADWIN: how fast, how quiet and how quick each is.

All three get the same streams, one whole stream at a time. The first run builds FOCuS: see
focus/requirements.txt.
"""

import io
import json
import subprocess
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from river import drift

from benchmarks.environments import python_for
from benchmarks.focus.alarms import standardised
from benchmarks.harness import Row, Scores
from benchmarks.noises import STEADY
from benchmarks.quality import AFTER, CHANGES, draw_change, rows_to_alert
from benchmarks.workloads import warm_up
from streamreg import Config, Detector

FOCUS = Path(__file__).with_name("focus")
OURS, ROWS = "streamreg", 20_000
NOISES = ("normal", "Student t(3)", "Poisson counts", "AR(1) 0.8", "random walk")
SHIFTS = ("mean +1 sd", "mean -4 sd", "spread doubled", "spread halved", "counts from 3 to 6")


class Watched(NamedTuple):
    """The rows at which each stream of a table raised an alert, and the CPU time of them all."""

    alerts: list[list[int]]
    seconds: float


Contenders = dict[str, Callable[[np.ndarray], Watched]]


def _streamreg(values: np.ndarray) -> list[int]:
    with Detector() as detector:
        return [alert.index for alert in detector.update_many("stream", values)]


def _adwin(values: np.ndarray) -> list[int]:
    detector, found = drift.ADWIN(), []
    for index, value in enumerate(standardised(values).tolist()):
        detector.update(value)
        if detector.drift_detected:
            found.append(index)
    return found


def _watch(detect: Callable[[np.ndarray], list[int]], table: np.ndarray) -> Watched:
    started = time.process_time()
    alerts = [detect(values) for values in table]
    return Watched(alerts, time.process_time() - started)


def _ask_focus(job: str, number: float, table: np.ndarray) -> Any:
    np.save(file := io.BytesIO(), table)
    command = [python_for(FOCUS), FOCUS / "alarms.py", job, str(number)]
    return json.loads(subprocess.check_output(command, input=file.getvalue()))


def _contenders(streams: int) -> Contenders:
    """FOCuS is calibrated to our default false-alert rate, on noise that is not scored."""
    noise = np.random.default_rng(0).normal(size=(streams, ROWS))
    threshold = _ask_focus("calibrate", Config().false_alert_rate, noise)
    return {
        OURS: partial(_watch, _streamreg),
        "FOCuS": lambda table: Watched(*_ask_focus("watch", threshold, table)),
        "ADWIN": partial(_watch, _adwin),
    }


def _speed(contenders: Contenders, streams: int, repeats: int) -> Iterator[Row]:
    """They take turns, as in `race`, but each times itself, which leaves out FOCuS's start."""
    table = np.random.default_rng(1).normal(size=(streams, ROWS))
    turns = [[watch(table).seconds for watch in contenders.values()] for _ in range(repeats)]
    best = dict(zip(contenders, np.min(turns, axis=0) / table.size, strict=True))
    ours = best.pop(OURS)
    for peer, seconds in best.items():
        work = f"Whole streams of {ROWS:,} points of normal noise, CPU time a point"
        yield Row(work, peer, ours, seconds, None)


def _scores(
    work: str, contenders: Contenders, table: np.ndarray, score: Callable[[list[int]], float]
) -> Scores:
    """The mean `score` of a stream's alerts."""
    means = {
        name: float(np.mean([score(alerts) for alerts in watch(table).alerts]))
        for name, watch in contenders.items()
    }
    return Scores(work, means.pop(OURS), means)


def false_alerts(contenders: Contenders, noise: str, streams: int) -> Scores:
    generator = np.random.default_rng(2)
    table = np.array([STEADY[noise](generator, ROWS) for _ in range(streams)])
    work = f"False alerts in 100,000 rows, of {table.size:,}: {noise}"
    return _scores(work, contenders, table, lambda alerts: len(alerts) * 100_000 / ROWS)


def delay(contenders: Contenders, change: str, runs: int) -> Scores:
    generator = np.random.default_rng(3)
    table = np.array([draw_change(*CHANGES[change], generator) for _ in range(runs)])
    work = f"Mean delay in rows, a miss counting {AFTER}: {change}"
    return _scores(work, contenders, table, rows_to_alert)


def rows(quick: bool = False) -> Iterator[Row | Scores]:
    warm_up()
    contenders = _contenders(5 if quick else 100)
    yield from _speed(contenders, *((1, 1) if quick else (5, 3)))
    for noise in NOISES:
        yield false_alerts(contenders, noise, 1 if quick else 20)
    for change in SHIFTS:
        yield delay(contenders, change, 5 if quick else 100)
