"""Draws the line of progress: a spinner, a bar with its share if that is known, and some words."""

import os
from typing import TextIO

from rich.console import Console, RenderableType
from rich.control import Control
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.segment import ControlType
from rich.spinner import Spinner
from rich.table import Column, Table
from rich.text import Text

from streamreg._printing import printable

_BAR_WIDTH = 20
# Some terminals, such as serial lines, give their size as zero.
_USUAL_COLUMNS = 80


class ProgressLine:
    """Always one line that is narrower than the terminal, since more could not be taken back."""

    def __init__(self, terminal: TextIO) -> None:
        self._descriptor = terminal.fileno()
        self._console = Console(file=terminal, force_terminal=True, force_interactive=True)
        self._spinner = Spinner("line" if self._console.options.ascii_only else "dots")
        self._live = Live(
            console=self._console,
            auto_refresh=False,
            transient=True,
            vertical_overflow="crop",
            redirect_stdout=False,
            redirect_stderr=False,
        )

    def draw(self, text: str, fraction: float | None) -> None:
        console = self._console
        # rich would rather believe standard input, or a stale COLUMNS.
        columns = os.get_terminal_size(self._descriptor).columns or _USUAL_COLUMNS
        console.size = max(columns - 1, 1), 1
        # Spelled out now, so that it is measured as it will be written.
        text = printable(text).encode(console.encoding, "backslashreplace").decode(console.encoding)
        line = Table.grid(Column(width=1, no_wrap=True, overflow="crop"), padding=(0, 1))
        parts: list[RenderableType] = [self._spinner]
        if fraction is not None:
            line.add_column(width=min(_BAR_WIDTH, columns // 4), no_wrap=True, overflow="crop")
            parts.append(ProgressBar(total=1, completed=fraction))
            text = f"{fraction:4.0%}  {text}"
        line.add_row(*parts, Text(text, no_wrap=True, overflow="crop"))
        self._live.update(line)
        if not self._live.is_started:
            self._live.start()
            # A process that is stopped or killed could not give the cursor back.
            console.show_cursor()
        self._live.refresh()

    def erase(self) -> None:
        self._live.stop()

    def abandon(self) -> None:
        """Erase it for good, with no lock or buffer, which a signal may have found in use."""
        self._console.quiet = True
        codes = Control(ControlType.CARRIAGE_RETURN, (ControlType.ERASE_IN_LINE, 2))
        os.write(self._descriptor, f"{codes}{Control.show_cursor(True)}".encode())
