"""One sheet of an xlsx workbook, through openpyxl."""

import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import IO, Any
from zipfile import BadZipFile

import numpy as np

from streamreg.errors import InputError
from streamreg_connectors.files.grid import NumberedRows, read_grid
from streamreg_connectors.files.options import ReadOptions
from streamreg_connectors.files.table import (
    BLOCK_ROWS,
    Note,
    Table,
    clean,
    filled,
    import_extra,
    listed,
    quoted,
)


@contextmanager
def _reading() -> Iterator[None]:
    # openpyxl warns of styles and extensions that it drops, none of which hold values.
    with warnings.catch_warnings(action="ignore"):
        try:
            yield
        except (BadZipFile, zlib.error, KeyError, SyntaxError, TypeError, ValueError) as error:
            raise InputError(f"is not a sound xlsx workbook ({error}); save it again") from None


def _rows(sheet: Any) -> Iterator[NumberedRows]:
    # Some programs record a sheet's size wrongly, and rows beyond it would be lost.
    sheet.reset_dimensions()
    values, first = sheet.iter_rows(values_only=True), 1
    while True:
        with _reading():
            rows = [
                ["" if cell is None else str(cell) for cell in row]
                for row in islice(values, BLOCK_ROWS)
            ]
        if not rows:
            return
        # A sheet does not store the empty cells at the end of a row.
        width = max(map(len, rows))
        rows = [row + [""] * (width - len(row)) for row in rows]
        yield NumberedRows(np.arange(first, first + len(rows)), rows)
        first += len(rows)


def read_excel(file: IO[bytes], options: ReadOptions, note: Note) -> Table:
    openpyxl = import_extra("openpyxl", "excel")
    with _reading():
        sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
    titles = [sheet.title for sheet in sheets]
    if options.sheet is not None:
        wanted = clean(options.sheet).casefold()
        named = [sheet for sheet in sheets if clean(sheet.title).casefold() == wanted]
        sheets = named or [sheet for at, sheet in enumerate(sheets, 1) if str(at) == wanted]
        if not sheets:
            raise InputError(f"has no sheet {quoted(options.sheet)}; it has {listed(titles)}")
    # A cover or a page of notes often comes first, so take the first sheet with rows of figures.
    best: tuple[int, str, Iterator[NumberedRows]] = (-1, "", iter([]))
    for sheet in sorted(sheets, key=lambda sheet: sheet.sheet_state != "visible"):
        chunks = _rows(sheet)
        start = list(islice(chunks, 1))
        rows = start[0].as_lists() if start else []
        figures = sum(any(cell[-1].isdecimal() for cell in filled(row)) for row in rows[:100])
        if figures > best[0]:
            best = (figures, sheet.title, chain(start, chunks))
        if figures >= 10:
            break
    if len(titles) > 1 and options.sheet is None:
        note(f"sheet {quoted(best[1])} of {listed(titles)} (--sheet picks another)")
    return read_grid(best[2], options, note, "row")
