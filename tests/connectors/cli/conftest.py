import json
from pathlib import Path
from typing import NamedTuple

import pytest

from streamreg_connectors import cli
from streamreg_connectors.cli import terminal
from tests.connectors.cli.helpers import LOADS, SPAN
from tests.servers.fake_prometheus import FakePrometheus


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def records(self):
        assert self.code == 0, self.err
        return list(map(json.loads, self.out.splitlines()))


@pytest.fixture
def streamreg(capsys, tmp_path, monkeypatch):
    """Run a command line in this process, in an empty directory. `data` is saved as data.csv."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more, data=None):
        if data is not None:
            Path("data.csv").write_text(data, "utf-8")
        code = cli.run([*line.split(), *map(str, more)])
        return Outcome(code, *capsys.readouterr())

    return run


@pytest.fixture
def statuses(monkeypatch):
    """Each text and share that is sent to the line of progress, from the run's start."""
    sent = []
    monkeypatch.setattr(terminal, "_QUIET_SECONDS", -1)
    monkeypatch.setattr(terminal._keeper, "show", lambda status: sent.append(status[:2]))
    monkeypatch.setattr(terminal._keeper, "show_compiling", lambda _: None)
    return sent


@pytest.fixture
def server():
    with FakePrometheus(LOADS) as running:
        yield running


@pytest.fixture
def detect(streamreg, server):
    """Over all that the server holds."""
    return lambda line, *more: streamreg(f"detect --prometheus {server.url} {SPAN} {line}", *more)
