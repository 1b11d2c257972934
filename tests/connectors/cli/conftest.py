import json
from pathlib import Path
from typing import NamedTuple

import pytest

from streamreg_connectors import cli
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
def server():
    with FakePrometheus(LOADS) as running:
        yield running


@pytest.fixture
def detect(streamreg, server):
    """Over all that the server holds."""
    return lambda line, *more: streamreg(f"detect --prometheus {server.url} {SPAN} {line}", *more)
