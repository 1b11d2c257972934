"""Users' text, as it may be shown on a terminal, alone or in a table."""

import io
from collections.abc import Collection, Iterable, Sequence

_GAP = 2
# With less room than this, a wrapped column is harder to read than a long line.
_LEAST_ROOM = 12
# rich cuts a table to its console's width, and has no width that means none.
_UNLIMITED = 1 << 30


def printable(text: str) -> str:
    """Users' text with the characters that would steer a terminal spelled out."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def table_lines(
    headings: Sequence[str],
    rows: Iterable[Sequence[object]],
    *,
    right: Collection[str] = (),
    width: int | None = None,
    markdown: bool = False,
) -> list[str]:
    """Aligned plain text, with nothing cut. The columns headed `right` align to the right.

    Given a `width`, the last column wraps to keep within it, if the others leave it room.
    """
    # Most who import this module draw no table, and should not wait for rich.
    from rich import box
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = [[printable(str(cell)) for cell in row] for row in (headings, *rows)]
    table = Table(box=box.MARKDOWN) if markdown else Table(box=None, pad_edge=False)
    for heading in cells[0]:
        table.add_column(Text(heading), justify="right" if heading in right else "left")
    for row in cells[1:]:
        table.add_row(*map(Text, row))
    if width is not None:
        *others, _ = zip(*cells, strict=True)
        room = width - sum(max(map(cell_len, column)) + _GAP for column in others)
        if room >= _LEAST_ROOM:
            table.columns[-1].max_width, table.columns[-1].overflow = room, "fold"
    text = io.StringIO()
    # With both a width and a height, rich asks neither the terminal nor the environment for them.
    console = Console(
        file=text,
        width=_UNLIMITED,
        height=1,
        force_terminal=False,
        force_jupyter=False,
        legacy_windows=False,
    )
    console.print(table)
    return [line.rstrip() for line in text.getvalue().splitlines() if line.strip()]
