"""Records and pipelines for tests that need no server."""

import json
import os
import subprocess

import numpy as np

from streamreg import Config
from streamreg_connectors.feeds.settings import MessageSettings
from streamreg_connectors.processing.pipeline import Pipeline
from streamreg_connectors.processing.records import Records
from tests.servers.service import COMMAND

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


def serve(directory, *arguments, lines=(), **environment):
    """Run the command to its end, with these lines as its standard input."""
    return subprocess.run(
        [*COMMAND, "--port", "0", *arguments],
        input=b"\n".join(lines).decode(),
        cwd=directory,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=False,
    )


def append(path, lines):
    with path.open("ab") as file:
        file.writelines(lines)
