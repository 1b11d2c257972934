"""`python -m tests.live.make_fixture` writes the stored snapshot of the present format version."""

from pathlib import Path

import numpy as np

from streamreg import Config, Detector, Model
from streamreg.live.state.snapshot import VERSION
from streamreg.models import Continuous

FOLDER = Path(__file__).parents[1] / "fixtures"
ROWS = {"plain": 500, "vector": 500, "seasonal": 500, "guided": 500, "pinned": 500}
ROWS |= {"refitting": 200, "guided and refitting": 200}
FOUND = "found"
"""Since version 2: a stream that has found its cycle, and waits for another fit of it."""


def rows(key, low, high, level=0.0):
    """The values and times of these rows of a stream."""
    steps = np.arange(low, high)
    shape = (len(steps), 2 if key == "vector" else 1)
    values = np.random.default_rng([low, *key.encode()]).normal(level, 1, shape)
    if key in ("seasonal", FOUND):
        values[:, 0] += 10 * np.sin(2 * np.pi * steps / 12)
    return values, 60.0 * steps if key == "plain" else None


def make():
    overrides = {"seasonal": {"season": 12}, "guided*": {"model": {"family": "normal"}}}
    with Detector(Config(window=128, max_regimes=3, overrides=overrides)) as detector:
        model = Model(Continuous([0, 12], [1, 1]), [[0.99, 0.01], [0.01, 0.99]])
        detector.add_stream("pinned", model, pinned=True)
        for key, count in ROWS.items():
            detector.update_many(key, *rows(key, 0, count))
        bank, _ = detector._registry.locate("plain")
        for row in range(1000):
            detector.update_many(FOUND, *rows(FOUND, row, row + 1))
            if row > 200 and FOUND in bank.cycles.jobs:
                break
        return detector.snapshot()


if __name__ == "__main__":
    path = FOLDER / f"snapshot_v{VERSION}.bin"
    print(f"{path}: {path.write_bytes(make()):,} bytes")
