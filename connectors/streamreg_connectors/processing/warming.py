"""Have the kernels ready before a worker joins its group."""

from functools import cache

import numpy as np

from streamreg._numba import load_deferred
from streamreg.live.config import Config
from streamreg.live.cycles.keeper import compiled_take
from streamreg.live.detector import Detector
from streamreg_connectors.feeds.settings import MessageSettings
from streamreg_connectors.processing.pipeline import Pipeline
from streamreg_connectors.processing.records import Records


@cache
def warm_up() -> None:
    """Compile or load the kernels by a shift, a refit and a restore, before others wait for it."""
    values = np.random.default_rng(0).normal(size=600) + np.repeat([0, 8], 300)
    messages: list[bytes | None] = [b"%f" % value for value in values]
    steps = np.arange(len(values))
    records = Records.from_kafka(steps, steps, [b"warm-up"] * len(values), messages)
    pipeline = Pipeline("", MessageSettings(), Config.model_validate({"threads": 0}))
    pipeline.process(records)
    # Restoring under another window runs the kernel that an upgrade needs too.
    restored = Detector.restore(pipeline.detector.snapshot(), Config(threads=0, window=128))
    for key in restored:
        restored._reconcile(key, None, 0)
    compiled_take()  # for the first stream that gains a cycle
    load_deferred()
