"""Tables as plain text, the same in any terminal."""

import io
from collections.abc import Sequence

# Wider than any table, so that no cell is wrapped or cut.
_WIDTH = 1_000_000_000


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.6g}"
    text = str(cell)
    return text if text.isprintable() else repr(text)[1:-1]


def table(rows: Sequence[Sequence[object]]) -> str:
    """The first row is the heading. The first column is set to the left, the others right."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table.grid(padding=(0, 2))
    for position in range(len(rows[0])):
        grid.add_column(justify="right" if position else "left", no_wrap=True)
    for row in rows:
        grid.add_row(*(Text(_text(cell)) for cell in row))
    # With both a width and a height, rich asks neither the terminal nor the environment for them.
    console = Console(
        file=io.StringIO(), width=_WIDTH, height=1, force_jupyter=False, legacy_windows=False
    )
    drawn = "".join(segment.text for segment in console.render(grid))
    return "\n".join(line.rstrip() for line in drawn.splitlines())
