"""Prints a benchmark's figures as a Markdown table."""

from collections.abc import Iterable, Sequence
from contextlib import nullcontext

from rich.console import Console
from rich.live import Live
from rich.text import Text

from streamreg._printing import table_lines


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """A terminal shows the latest row meanwhile. A run that is cut short prints what it has."""
    measured = []
    console = Console(stderr=True)
    # No thread draws, since it would take time from what is being timed.
    live = Live("measuring", console=console, auto_refresh=False, transient=True)
    try:
        with live if console.is_interactive else nullcontext():
            for row in rows:
                measured.append(row)
                live.update(Text(f"row {len(measured)}: {'  '.join(row)}"), refresh=live.is_started)
    finally:
        print(*table_lines(headings, measured, markdown=True), "", sep="\n", flush=True)
