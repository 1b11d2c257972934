"""The tables of a summary: labels on the left, and figures on the right."""

from collections.abc import Sequence

from streamreg._printing import table_lines


def table(rows: Sequence[Sequence[object]]) -> str:
    """The first row is the heading."""
    headings, *cells = (
        [f"{x:.6g}" if isinstance(x, float) else str(x) for x in row] for row in rows
    )
    return "\n".join(table_lines(headings, cells, right=headings[1:]))
