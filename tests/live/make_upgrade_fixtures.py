"""Writes the detector and the river learners that `test_upgrade.py` opens.

Run it with the release at commit 347510f, whose state they stand for, and with no other:

    git worktree add ../release 347510f
    PYTHONPATH=../release .venv/bin/python tests/live/make_upgrade_fixtures.py
"""

import json
import lzma
import pickle
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamreg import Config, Detector, Model
from streamreg.models import Continuous
from streamreg.river import RegimeDetector, RegimeForecaster, RegimeProbabilities, SurpriseScorer
from tests.live.streams import stepped

FOLDER = Path(__file__).parents[1] / "fixtures/upgrade-v1"
STAY = 250
PERIOD = 24
GIVEN = Model(Continuous([0, 10, -10], [1, 1, 1]), 0.985 * np.eye(3) + 0.005)
OVERRIDES = {
    "rate": {"transform": "rate"},
    "season": {"season": PERIOD},
    "daily": {"season": "1d"},
    "chosen": {"model": {"family": "normal"}},
    "forgetful": {"max_regimes": 2},
}


class History(NamedTuple):
    """A stream's levels before the snapshot, and two that it may go to afterwards."""

    levels: tuple = (0, 10, -10, 0, 10)
    remembered: float | None = 0
    unseen: float | None = 25
    stay: int = STAY


HISTORIES = {
    "timed": History(),
    "vector": History(),
    "missing": History(),
    "rate": History(),
    "season": History(),
    "daily": History(),
    "chosen": History(),
    "saved": History(),
    "pinned": History(unseen=None),
    "forgetful": History((0, 10, -10, 40), remembered=-10),
    "two rows": History((0,), remembered=None, stay=2),
    "refitting": History((0, 10), stay=100),
    "walk": History((0,), remembered=None, unseen=40, stay=1000),
    "binary": History((0.03, 0.97, 0.03, 0.97), remembered=0.03, unseen=None),
    "constant": History((5,), remembered=None, stay=400),
}


def rows(key, levels):
    """The values and times of a stream with these levels, one for each row.

    More levels give the same rows and then more.
    """
    levels = np.asarray(levels, float)
    count, seed = len(levels), list(key.encode())
    steps = np.arange(count)
    noise = stepped([0], 4000, seed, columns=3)[:count]
    uniform = np.random.default_rng(seed).random(count)
    values, times = levels + noise[:, 0], None
    if key == "timed":
        times = 1.7e9 + 60.0 * steps
    elif key == "vector":
        values = levels[:, None] * [1, -1, 0] + noise
    elif key == "missing":
        values[uniform < 0.1] = np.nan
    elif key == "rate":
        values, times = np.cumsum(15 * (values + 50)), 15.0 * steps
    elif key in ("season", "daily"):
        values += 10 * np.sin(2 * np.pi * steps / PERIOD)
        times = 3600.0 * steps if key == "daily" else None
    elif key == "walk":
        values = levels + np.cumsum(np.random.default_rng(seed).normal(size=count))
    elif key == "binary":
        values = (uniform < levels).astype(float)
    elif key == "constant":
        values = levels
    return values, times


def past(key):
    return np.repeat(HISTORIES[key].levels, HISTORIES[key].stay)


def write_detector():
    facts = {}
    with Detector(Config(overrides=OVERRIDES)) as detector:
        detector.add_stream("saved", GIVEN)
        detector.add_stream("pinned", GIVEN, pinned=True)
        for key in HISTORIES:
            alerts = detector.update_many(key, *rows(key, past(key)))
            state = detector.state(key)
            facts[key] = {
                "observations": state.observations,
                "regime": state.regime,
                "model_version": state.model_version,
                "levels": {each.id: each.summary.level for each in state.regimes if each.id >= 0},
                "alerts": [[alert.change_index, alert.regime] for alert in alerts],
            }
        blob = detector.snapshot()
    if blob[8:12] != (1).to_bytes(4, "little"):
        sys.exit("This is a later release: see the top of this file.")
    header = json.loads(blob[20 : 20 + int.from_bytes(blob[12:20], "little")])
    assert "refitting" in header["refits"]
    (FOLDER / "detector.xz").write_bytes(lzma.compress(blob))
    return facts


LEARNT = np.repeat([0, 10, 0, 10], STAY)


def teach(learner, value):
    if isinstance(learner, RegimeDetector):
        learner.update({"a": value, "b": -value % 1} if learner.features else value)
    else:
        learner.learn_one(value if isinstance(learner, RegimeForecaster) else {"load": value})


def write_learners():
    learners = {
        "detector": RegimeDetector(1e-6, min_duration=4),
        "joint detector": RegimeDetector(features=["a", "b"]),
        "probabilities": RegimeProbabilities(),
        "scorer": SurpriseScorer(),
        "forecaster": RegimeForecaster(),
        "chosen forecaster": RegimeForecaster(model={"family": "normal"}),
    }
    values = rows("river", LEARNT)[0].tolist()
    for learner in learners.values():
        for value in values:
            teach(learner, value)
    learners["unused"] = RegimeDetector()
    learners["alerting"] = alerting = RegimeDetector()
    for index, value in enumerate(values):
        teach(alerting, value)
        if alerting.drift_detected and index >= 3 * STAY:
            break
    pickles = {name: pickle.dumps(learner) for name, learner in learners.items()}
    (FOLDER / "learners.xz").write_bytes(lzma.compress(pickle.dumps(pickles)))
    return alerting.alert.to_dict()


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    facts = {"streams": write_detector(), "alert": write_learners()}
    (FOLDER / "facts.json").write_text(json.dumps(facts) + "\n")
