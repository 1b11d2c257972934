"""Progress and tables, as they look on a terminal and in a pipe."""

import re
import signal
import sys
from contextlib import ExitStack, closing

import numba
import pytest

from streamreg._printing import table_lines
from streamreg_connectors.cli import status, terminal
from streamreg_connectors.compiling import compile_notice
from tests.connectors.cli.helpers import csv_text, spawn, stepped
from tests.connectors.cli.screen import Screen

ODD = "[red]a[/] :smile: 12 \x1b[2J\n"
ODD_SHOWN = r"[red]a[/] :smile: 12 \x1b[2J\n"


@pytest.fixture
def attach(monkeypatch):
    """Puts this process's output on a new terminal."""
    monkeypatch.setenv("TERM", "xterm-256color")
    monkeypatch.setenv("COLUMNS", "500")
    monkeypatch.delenv("NO_COLOR", raising=False)
    monkeypatch.setattr(status, "_FRAME_SECONDS", 0.05)
    monkeypatch.setattr(terminal, "_QUIET_SECONDS", -1)
    monkeypatch.setattr(terminal, "_keeper", status.StatusKeeper())
    with ExitStack() as cleanup:

        def attached(columns=80, encoding="utf-8"):
            screen = cleanup.enter_context(closing(Screen(columns, encoding)))
            patch = cleanup.enter_context(monkeypatch.context())
            for name in ("stdout", "stderr"):
                file = open(screen.device, "w", encoding=encoding, closefd=False)  # noqa: SIM115
                patch.setattr(sys, name, cleanup.enter_context(file))
            cleanup.callback(terminal._keeper.close)
            terminal.prepare()
            return screen

        yield attached


@pytest.mark.parametrize(
    ("columns", "encoding"), [(80, "utf-8"), (30, "ascii"), (30, "latin-1"), (12, "utf-8")]
)
def test_progress_takes_one_line_and_leaves_nothing(attach, columns, encoding):
    screen, commentary = attach(columns, encoding), terminal.Commentary(quiet=False)
    for done in (1, 2):
        commentary.status("débit Ж " * 30, done / 4)
        line = screen.wait_for(f" {25 * done}%")
        assert len(line) < columns
        assert (len(screen.lines), screen.has_cursor) == (done, True)
        terminal.write(f"alert {done}\n")
    commentary.status("word " * 50)
    screen.wait_for("^. word")
    terminal._keeper.close()
    assert screen.lines == ["alert 1", "alert 2"]


def test_the_bar_is_as_long_as_the_share_and_has_no_colour_if_asked(attach, monkeypatch):
    monkeypatch.setenv("NO_COLOR", "1")
    screen = attach(100)
    terminal.Commentary(quiet=False).status(ODD, 0.25)
    assert screen.wait_for("%")[1:] == f" {'━' * 5:20}  25%  {ODD_SHOWN}"
    assert not re.search(r"\x1b\[[\d;]*m", screen.raw)


def test_the_spinner_turns_and_outlasts_notes_until_compiling_ends(attach):
    screen, commentary = attach(), terminal.Commentary(quiet=False)
    commentary.compiling(True)
    first = screen.wait_for("compiling")
    commentary.note("a note")
    screen.wait_for(f"^[^{first[0]}] compiling")
    commentary.compiling(False)
    screen.wait_for("a note")
    assert screen.lines == ["streamreg: a note"]


def test_compiling_lasts_until_the_outermost_kernel_is_done():
    inner, states = numba.njit(lambda: 1), []
    with compile_notice(lambda _: None, states.append):
        numba.njit(lambda: inner())()
    assert states == [True, True, True, False]


@pytest.mark.parametrize(("term", "quiet"), [("dumb", False), ("xterm", True)])
def test_no_progress_is_drawn_on_a_dumb_terminal_or_in_quiet(attach, monkeypatch, term, quiet):
    monkeypatch.setenv("TERM", term)
    screen, commentary = attach(), terminal.Commentary(quiet)
    commentary.status("work", 0.5, at_once=True)
    commentary.compiling(True)
    terminal.write("alert\n")
    assert (screen.lines, screen.raw, terminal._keeper._thread) == (["alert"], "alert\r\n", None)


def test_a_live_pipe_on_a_terminal_ends_with_its_alerts_alone(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    heading, *rows = csv_text(x=stepped(length=300)).splitlines(keepends=True)
    with (
        closing(Screen()) as screen,
        spawn("detect", "-", stdout=screen.device, stderr=screen.device) as process,
    ):
        process.stdin.writelines([heading, *rows[:400]])
        process.stdin.flush()
        # Progress starts with the first rows that come after a second.
        sent = 400
        while not any(line.endswith(" rows") for line in screen.lines):
            assert process.poll() is None
            if any(line.startswith("x up") for line in screen.lines) and sent < 600:
                process.stdin.write(rows[sent])
                process.stdin.flush()
                sent += 1
        process.stdin.writelines(rows[sent:])
        process.stdin.flush()
        screen.wait_for("^. 900 rows$")
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
        shown = [line[:6] for line in screen.lines if not line.startswith("streamreg: ")]
        assert (shown, screen.has_cursor) == (["x up f", "x down"], True)


def test_a_table_keeps_its_text_whatever_the_environment(monkeypatch):
    for name, value in {"FORCE_COLOR": "1", "COLUMNS": "10", "TERM": "dumb"}.items():
        monkeypatch.setenv(name, value)
    rows = [("日本", 5, ODD), ("e\u0301", 1000, "long " * 2000 + "end")]
    assert table_lines(("[b]", "n", "text"), rows, right=["n"]) == [
        "[b]      n  text",
        f"日本     5  {ODD_SHOWN}",
        f"e\u0301     1000  {'long ' * 2000}end",
    ]


def test_the_last_column_wraps_only_where_it_has_room():
    rows = [("1", "same level, and half as variable")]
    assert table_lines(("regime", "in words"), rows, width=28) == [
        "regime  in words",
        "1       same level, and half",
        "        as variable",
    ]
    assert table_lines(("regime", "in words"), rows, width=12)[1:] == [f"1       {rows[0][1]}"]


def test_a_markdown_table():
    assert table_lines(("work", "x"), [("`a`", "")], markdown=True) == [
        "| work | x |",
        "|------|---|",
        "| `a`  |   |",
    ]


def test_the_wide_table_lines_up_names_of_any_script(streamreg):
    values = stepped(levels=(0, 6))
    data = csv_text(**{"日本語の名前": values, "q\u0301": values, "[b]:smile:": values})
    heading, *lines = streamreg("detect data.csv --format wide", data=data).out.splitlines()
    at = heading.index("stream")
    assert [line[at : line.index("0 -> 1")] for line in lines] == [
        "日本語の名前  ",
        "q\u0301" + " " * 13,
        "[b]:smile:    ",
    ]
