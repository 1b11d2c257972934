"""Records and pipelines for tests that need no server."""

import json

import numpy as np

from streamreg import Config
from streamreg_connectors.feeds.settings import MessageSettings
from streamreg_connectors.processing.pipeline import Pipeline
from streamreg_connectors.processing.records import Records

STAMP = 1_600_000_000


def records(messages, start=0, key=b"record-key"):
    """Bytes and None go in as they are, and anything else as JSON."""
    values = [m if m is None or isinstance(m, bytes) else json.dumps(m).encode() for m in messages]
    count = len(values)
    offsets, stamps = start + np.arange(count), np.full(count, float(STAMP))
    return Records(offsets, stamps, [key] * count, values, start + count)


def pipeline(detector=None, **messages):
    return Pipeline("topic", MessageSettings(**messages), Config(**detector or {}))


def as_messages(rows):
    return [{"key": key, "value": value, "time": time} for key, value, time in rows]
