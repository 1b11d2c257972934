"""The command as a process: pipes, terminals, signals, and what it loads."""

import json
import os
import pty
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import get_args

import pytest
import typer.main

import streamreg as streamreg_engine
import streamreg_connectors
from streamreg.live import config
from streamreg_connectors import service
from streamreg_connectors.cli import flags
from streamreg_connectors.cli.commands import app
from tests.connectors.cli.helpers import csv_text, spawn, stepped

LINES = csv_text(x=stepped()).splitlines(keepends=True)


@pytest.fixture
def data(streamreg):
    """A file on which the kernels have been compiled."""
    assert streamreg("detect data.csv", data="".join(LINES)).code == 0
    return "data.csv"


def imports(*arguments):
    with spawn(*arguments, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}) as process:
        _, err = process.communicate()
    assert process.returncode == 0
    return set(re.findall(r"\| +([\w.]+)$", err, re.MULTILINE)), err


def test_help_loads_nothing_heavy():
    loaded, _ = imports("--help")
    assert "typer" in loaded
    assert not loaded & {"numpy", "numba", "pydantic", "rich"}


def test_a_second_run_compiles_nothing_and_loads_little(data):
    loaded, err = imports("detect", data)
    assert "numba" in loaded
    assert not loaded & {"river", "pandas", "scipy.stats", "scipy.optimize", "kafka", "rich"}
    assert "compiling for" not in err


def test_a_read_only_install_compiles_once_and_says_so(tmp_path):
    site = tmp_path / "site"
    for package in (streamreg_engine, streamreg_connectors):
        (folder,) = package.__path__
        shutil.copytree(folder, site / package.__name__, ignore=lambda *_: ["__pycache__"])
    # Permissions do not bind root, but nobody can make a directory where a file stands.
    for module in list(site.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    (tmp_path / "data.csv").write_text("".join(LINES))
    home = {"PYTHONPATH": str(site), "HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    environment = {name: os.environ[name] for name in os.environ.keys() - {"NUMBA_CACHE_DIR"}}

    def fit():
        # All kernels are cached alike, and this command has the fewest to compile.
        arguments = ("fit", "data.csv", "--regimes", 1)
        with spawn(*arguments, cwd=tmp_path, env=environment | home) as process:
            return process.communicate()

    (result, first_notes), (again, later_notes) = fit(), fit()
    assert (json.loads(result)["observations"], again) == (900, result)
    assert (first_notes.count("compiling"), later_notes.count("compiling")) == (1, 0)


def test_an_alert_comes_while_the_pipe_is_open_and_ctrl_c_is_quiet(data):
    with spawn("detect", "-", "--quiet") as process:
        process.stdin.writelines(LINES[:400])
        process.stdin.flush()
        assert json.loads(process.stdout.readline())["change_index"] == 300
        process.stdin.writelines(LINES[400:700])
        process.stdin.flush()
        assert json.loads(process.stdout.readline())["change_index"] == 600
        process.send_signal(signal.SIGINT)
        assert (process.wait(), process.stderr.read()) == (130, "")


def test_changes_that_come_together_are_listed_while_the_pipe_is_open(data):
    rows = csv_text(small=stepped(0, (100, 120)), large=stepped(0, (100, 190)))
    with spawn("detect", "-", "--format", "table", "--quiet", "--ignore", "no") as process:
        process.stdin.write(rows)
        process.stdin.flush()
        lines = [process.stdout.readline().split()[:2] for _ in range(3)]
        assert lines == [["05:00:", "2"], ["large", "up"], ["small", "up"]]
        assert "'no' has matched no stream" in process.stderr.readline()


def test_a_reader_that_goes_away_is_no_error(data):
    with spawn("detect", data, "--quiet") as process:
        process.stdout.close()
        assert (process.wait(), process.stderr.read()) == (0, "")


def test_a_terminal_gets_lines_in_words(data):
    screen, device = pty.openpty()
    with spawn("detect", data, stdout=device) as process:
        process.communicate()
    os.close(device)
    shown = b""
    with suppress(OSError):
        while more := os.read(screen, 4096):
            shown += more
    os.close(screen)
    assert re.fullmatch(rb"x up from .*, since 05:00\r\nx down .*, since 10:00\r\n", shown)


@pytest.mark.parametrize("on_a_terminal", [True, False])
def test_progress_shows_only_on_a_terminal(streamreg, data, statuses, monkeypatch, on_a_terminal):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: on_a_terminal)
    assert "\x1b" not in streamreg("detect", data).err
    assert statuses[-1:] == [("900 rows", 1)] * on_a_terminal


def test_names_survive_an_ascii_locale(data):
    Path(data).write_text("".join(LINES).replace("x", "débit"), "utf-8")
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-m", "streamreg_connectors", "detect", data, "--format", "csv"]
    done = subprocess.run(command, env=os.environ | ascii_only, capture_output=True, check=True)
    assert '"débit"' in done.stdout.decode()


def test_serve_passes_its_flags_on(streamreg, monkeypatch):
    calls = []
    monkeypatch.setattr(service, "serve", lambda *args, **named: calls.append((args, named)) or 2)
    assert streamreg("serve --config s.toml --topic a --topic b --port 9 --check").code == 2
    ((arguments, named),) = calls
    assert arguments == (Path("s.toml"),)
    assert (named["topics"], named["port"], named["check"]) == (["a", "b"], 9, True)


def test_the_flag_offers_every_transform():
    assert get_args(flags.Transform) == get_args(config.Transform)


def test_the_manual_has_every_flag():
    docs = Path(__file__).parents[3] / "docs"
    manual = (docs / "cli.md").read_text("utf-8") + (docs / "files.md").read_text("utf-8")
    for command in typer.main.get_command(app).commands.values():
        for flag in (name for parameter in command.params for name in parameter.opts):
            assert not flag.startswith("--") or re.search(rf"`{flag}[ `]", manual), flag
