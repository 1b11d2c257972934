"""Rows as CSV for spreadsheets."""

import csv
import io
from collections.abc import Iterable, Sequence

# A spreadsheet runs a cell that starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def csv_lines(rows: Iterable[Sequence[object]]) -> str:
    """Text is quoted, and gets a leading apostrophe where it could be taken for a formula."""

    def defused(cell: object) -> object:
        risky = isinstance(cell, str) and (cell[:1] + cell.lstrip()[:1]).strip(" ")
        return f"'{cell}" if risky and risky.startswith(_FORMULA_STARTS) else cell

    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows(map(defused, row) for row in rows)
    return text.getvalue()
