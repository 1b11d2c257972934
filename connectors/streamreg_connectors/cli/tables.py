"""Rows as aligned text for people, and as CSV for spreadsheets."""

import csv
import io
import unicodedata
from collections.abc import Iterable, Sequence

from streamreg_connectors.printing import printable

# A spreadsheet runs a cell that starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def width_of(text: str) -> int:
    """How many of a terminal's columns `text` takes."""
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in printable(text))


def aligned(cells: Sequence[str], widths: Sequence[int]) -> str:
    padded = (
        printable(cell) + " " * (width - width_of(cell))
        for cell, width in zip(cells, widths, strict=True)
    )
    return "  ".join(padded).rstrip() + "\n"


def text_table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(width_of, column)) for column in zip(*rows, strict=True)]
    return "".join(aligned(row, widths) for row in rows)


def csv_lines(rows: Iterable[Sequence[object]]) -> str:
    """Text is quoted, and gets a leading apostrophe where it could be taken for a formula."""

    def defused(cell: object) -> object:
        risky = isinstance(cell, str) and (cell[:1] + cell.lstrip()[:1]).strip(" ")
        return f"'{cell}" if risky and risky.startswith(_FORMULA_STARTS) else cell

    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows(map(defused, row) for row in rows)
    return text.getvalue()
