"""Writes the streams with named cycles, in format version 1, that `test_stored_cycles.py` opens.

Run it with the release at commit 347510f, whose state they stand for, and with no other:

    git worktree add ../release 347510f
    PYTHONPATH=../release .venv/bin/python tests/live/make_cycle_fixture.py
"""

import lzma
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamreg import Config, Detector

PATH = Path(__file__).parents[1] / "fixtures/upgrade-v1/cycles.xz"
DAY, START, LEVEL = 86_400.0, 1.7e9, 100.0


class Named(NamedTuple):
    """Noise of about 1 on a cycle of `turn` rows. The stream is stored after `age` rows."""

    turn: int
    age: int
    days: int = 0
    """That a turn lasts, if the rows have times."""
    settings: dict | None = None
    columns: int = 1
    growth: float = 0.0
    """In a row."""
    late: int = 0
    """How many of the first rows the last column is missing from."""
    noise: float = 1.0
    waves: int = 1
    """In a turn."""

    @property
    def override(self):
        return {"season": f"{self.days}d" if self.days else self.turn} | (self.settings or {})

    def rows(self, low, high, shift=0.0):
        """The values and times of these rows. Without a `shift` of them, any stretches join up."""
        steps = np.arange(high)
        share = (steps[:, None] / self.turn + 0.3 * np.arange(self.columns)) % 1.0
        values = (
            LEVEL + 10 * np.sin(2 * np.pi * share * self.waves) + 15.0 * (abs(share - 0.6) < 0.101)
        )
        noise = np.random.default_rng(self.turn).normal(0, self.noise, share.shape)
        values += (1.0 + 0.4 * np.cos(2 * np.pi * share)) * noise + self.growth * steps[:, None]
        values[: self.late, -1] = np.nan
        values[low:] += shift
        if self.override.get("transform") == "diff":
            values = values.cumsum(axis=0)
        times = START + steps[low:] * (self.days * DAY / self.turn) if self.days else None
        return values[low:], times


LEARNT = {
    "counted": Named(24, 500),
    "hourly": Named(24, 500, days=1),
    "vector": Named(24, 500, columns=2),
    "guided": Named(24, 500, settings={"model": {"family": "normal"}}),
    "differenced": Named(24, 500, settings={"transform": "diff"}),
    "growing": Named(48, 700, growth=0.02),
    "noiseless": Named(24, 500, noise=0.0),
    "weekly": Named(168, 900, days=7, waves=7),
    "weekly with no day": Named(168, 900, days=7),
    "fine": Named(720, 3100, days=1),
    "long": Named(2100, 8500),
}
YOUNG = {
    "no step yet": Named(48, 5, days=1),
    "first turn": Named(48, 30),
    "second turn": Named(48, 80, days=1),
    "late column": Named(48, 400, columns=2, late=380),
}
STREAMS = LEARNT | YOUNG
RESTARTED = Named(24, 500)
"""It had seven rows under another season first, so its phase is not its index."""


def write(path, streams):
    overrides = {key: each.override for key, each in streams.items()}
    with Detector(Config(window=128, max_regimes=3, season=5, overrides=overrides)) as detector:
        detector.update_many("restarted", np.zeros(7))
    config = Config(window=128, max_regimes=3, season=RESTARTED.turn, overrides=overrides)
    with Detector.restore(detector.snapshot(), config) as detector:
        for key, each in (streams | {"restarted": RESTARTED}).items():
            detector.update_many(key, *each.rows(0, each.age))
        blob = detector.snapshot()
    if blob[8:12] != (1).to_bytes(4, "little"):
        sys.exit("This is a later release: see the top of this file.")
    path.write_bytes(lzma.compress(blob))


if __name__ == "__main__":
    write(PATH, STREAMS)
