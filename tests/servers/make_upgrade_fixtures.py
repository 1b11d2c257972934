"""Writes what the service left in Kafka and in a state directory, once stopped and once killed.

Run it with the release at commit 347510f, whose state they stand for, and with no other:

    git worktree add ../release 347510f
    PYTHONPATH=../release:../release/connectors .venv/bin/python \
        tests/servers/make_upgrade_fixtures.py
"""

import json
import lzma
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

from streamreg import Detector
from tests.live.streams import stepped
from tests.servers.broker import Broker
from tests.servers.deployment import EPOCH, Deployment, encode
from tests.servers.service import Service

FOLDER = Path(__file__).parents[1] / "fixtures/upgrade-v1"
STOP, KILL, END = 400, 700, 1000
"""The ticks at which the release was stopped, at which it was killed, and at which input ends."""
LEVELS = {
    "calm": {0: 0},
    "steady": {0: 0, 200: 10, 800: 0, 900: 30},
    "roaming": {0: 0, 200: 10, 470: 25, 540: -15, 620: 0, 780: 25, 860: 45, 930: -15},
    "announced last": {0: 0, KILL - 4: 10, 800: 0, 880: 30, 940: 10},
    "returned last": {0: 0, 200: 10, KILL - 3: 0, 850: 10},
    "not yet announced": {0: 0, 500: 10, KILL - 2: 30, 850: 10},
    "young": {450: 0, 600: 10, 800: -15, 900: 10},
}
"""For each stream, the level that begins at each tick."""
SELDOM = {"snapshot_interval": "1h"}


def levels(key):
    """The stream's level at each of its indices."""
    return np.repeat(list(LEVELS[key].values()), np.diff([*LEVELS[key], END]))


def rows(low, high):
    """Each (key, value, time) of these ticks."""
    values = {key: stepped(levels(key), 1, list(key.encode())).round(4).tolist() for key in LEVELS}
    return [
        (key, values[key][tick - min(LEVELS[key])], EPOCH + tick)
        for tick in range(low, high)
        for key in LEVELS
        if tick >= min(LEVELS[key])
    ]


def send(deployment, low, high):
    for row in rows(low, high):
        deployment.send(row[0].encode(), encode(*row), partition=0)
    deployment.flush()


def append(path, low, high):
    with path.open("ab") as file:
        file.writelines(encode(*row) + b"\n" for row in rows(low, high))


def left_in_kafka(deployment):
    (commit,) = deployment.committed().values()
    state = {record.key: record.value for record in deployment.read(deployment.state_topic)}
    return {
        "group": deployment.group,
        "offset": commit.offset,
        "metadata": commit.metadata,
        "state": {key.decode(): value.hex() for key, value in state.items() if value},
        "alerts": deployment.alerts(),
    }


def run_on_kafka(home):
    with Broker(home) as broker, closing(Deployment(broker, home, partitions=1)) as deployment:
        for ending, low, high in (("stop", 0, STOP), ("kill", STOP, KILL)):
            send(deployment, low, high)
            worker = deployment.start(state=SELDOM)
            deployment.drain(worker)
            getattr(worker, ending)()
            yield ending, left_in_kafka(deployment)


def run_on_a_file(home):
    path, state, printed = home / "input.jsonl", home / "streamreg-state", []
    for ending, low, high in (("stop", 0, STOP), ("kill", STOP, KILL)):
        append(path, low, high)
        service = Service(home, {"input": path, "state": SELDOM})
        try:
            service.until_metric("records_total", len(rows(low, high)))
            getattr(service, ending)()
        finally:
            service.kill()
        printed = printed + service.printed
        files = {name: (state / name).read_bytes().hex() for name in ("snapshot", "position.json")}
        yield ending, {"files": files, "alerts": printed}


if __name__ == "__main__":
    if Detector().snapshot()[8:12] != (1).to_bytes(4, "little"):
        sys.exit("This is a later release: see the top of this file.")
    with tempfile.TemporaryDirectory() as folder:
        left = {
            "kafka": dict(run_on_kafka(Path(folder))),
            "directory": dict(run_on_a_file(Path(folder))),
        }
    for place in left.values():
        last = {each["stream"] for each in place["kill"]["alerts"] if each["index"] == KILL - 1}
        assert last == {"announced last", "returned last"}, place["kill"]["alerts"]
    (FOLDER / "service.xz").write_bytes(lzma.compress(json.dumps(left).encode()))
