"""Rows of text, from a CSV file or a sheet, to one table without its titles, totals and notes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from streamreg._types import Ints
from streamreg.errors import InputError
from streamreg_connectors.files.header import HeaderRows, read_header
from streamreg_connectors.files.layout import (
    LAYOUT_ROWS,
    FileLayout,
    find_layout,
    holds_data,
    is_comment,
    is_measure,
    used_width,
)
from streamreg_connectors.files.numbers import is_missing
from streamreg_connectors.files.options import ReadOptions
from streamreg_connectors.files.table import Block, Note, Table, clean, counted, filled, quoted

_TOTAL = re.compile(
    r"(?:grand |sub)?(?:totals?|sum|summe|gesamt|average|mean|count|min|max)\b\D*", re.IGNORECASE
)
_SENTINEL = re.compile(r"(?<![\d.])-?9{2,}(?:\.9+)?(?!\d)")
_NOT_DIGITS = bytes(set(range(256)) - set(b"0123456789#\0"))
_DIGIT = re.compile(r"\d")
_ROW_NUMBERS = [["1"], ["2"], ["3"]]
# After so many notes of one kind, the rest are counted.
_NOTES_OF_A_KIND = 3


@dataclass(frozen=True, slots=True)
class NumberedRows:
    """Rows and their line numbers. Rows of one `width` may come as one flat list of `cells`."""

    lines: Ints
    ragged: list[list[str]] | None = None
    cells: list[str] | None = None
    width: int = 0

    def as_lists(self, most: int | None = None) -> list[list[str]]:
        if self.cells is None:
            return (self.ragged or [])[:most]
        starts = range(0, len(self.cells), self.width)[:most]
        return [self.cells[at : at + self.width] for at in starts]

    def as_columns(self) -> list[list[str]] | None:
        if self.cells is not None:
            return [self.cells[column :: self.width] for column in range(self.width)]
        if len(set(map(len, self.as_lists()))) != 1:
            return None
        return list(map(list, zip(*self.as_lists(), strict=True)))


def read_grid(
    chunks: Iterator[NumberedRows],
    options: ReadOptions,
    note: Note,
    unit: str,
    delimiter: str = ",",
) -> Table:
    """The table that `options` asks for, out of those that follow one another in `chunks`."""
    for number in range(1, options.table):
        passed = _Body(chunks, None, lambda _: None, unit, number)
        for _ in passed.blocks():
            pass
        if passed.rest is None:
            raise InputError(f"has {counted(number, 'table')}, so there is no --table {number + 1}")
        chunks = passed.rest
    body = _Body(chunks, options.header, note, unit, options.table)
    return Table(body.names, body.blocks(), unit, delimiter, body.declared_missing())


def _may_be_data(row: list[str], anchor: int) -> bool:
    is_measured = any(map(is_measure, row[anchor : anchor + 1]))
    return is_measured or holds_data(row) or all(map(is_missing, row))


class _Body:
    """One table: finds its header, then passes on its rows of data until it ends."""

    def __init__(
        self,
        chunks: Iterator[NumberedRows],
        header_line: int | None,
        note: Note,
        unit: str,
        number: int,
    ) -> None:
        self._note, self._unit, self._number = note, unit, number
        rows, lines = self._opening(chunks)
        layout = self._layout(rows, lines, header_line)
        self._anchor = layout.anchor
        if header_line and layout.header is not None:
            header = HeaderRows(rows[layout.header], [layout.header])
        else:
            header = read_header(rows, layout, note)
        self._header = header.cells
        self._header_rows = [list(map(clean, filled(rows[at]))) for at in header.rows]
        self._preamble = [
            (lines[at], " ".join(filled(rows[at])))
            for at in range(layout.start)
            if at not in header.rows and filled(rows[at])
        ]
        self.names = self._names(rows[layout.start : layout.start + LAYOUT_ROWS])
        data = NumberedRows(np.array(lines[layout.start :], dtype=np.int64), rows[layout.start :])
        self._chunks = chain([data], chunks)
        self._later_chunks = chunks
        self._held: list[tuple[list[str], int]] = []
        """Rows of words only. What follows shows if they are a header, a footer or bad data."""
        self._blank = 0
        """The first blank line since the last row of data, or 0."""
        self._skipped: dict[str, int] = {}
        self.rest: Iterator[NumberedRows] | None = None
        """The rows of the tables that follow, once this one has ended."""
        if self._preamble:
            line, text = self._preamble[0]
            count = counted(len(self._preamble), unit)
            note(f"skipped {count} above the data, from {unit} {line:,}: {quoted(text)}")

    @staticmethod
    def _opening(chunks: Iterator[NumberedRows]) -> tuple[list[list[str]], list[int]]:
        for chunk in chunks:
            rows = chunk.as_lists()
            first = next((at for at, row in enumerate(rows) if filled(row)), None)
            if first is not None:
                return rows[first:], chunk.lines[first:].tolist()
        raise InputError("is empty")

    def _layout(
        self, rows: list[list[str]], lines: list[int], header_line: int | None
    ) -> FileLayout:
        if header_line is None:
            return find_layout(rows[:LAYOUT_ROWS])
        if header_line and header_line not in lines:
            raise InputError(f"has no header at {self._unit} {header_line:,}; check --header")
        start = lines.index(header_line) + 1 if header_line else 0
        below = rows[start : start + LAYOUT_ROWS]
        anchor = find_layout(below).anchor if any(map(filled, below)) else None
        return FileLayout(start - 1 if header_line else None, start, anchor)

    def _names(self, data: list[list[str]]) -> list[str]:
        names = [clean(name) for name in self._header[: used_width(self._header)]]
        if names and is_comment(names) and len(names[0]) > 1:
            names[0] = names[0].lstrip("# ")
        data = [row for row in data if holds_data(row) and not is_comment(row)] or data
        widths = sorted(map(used_width, data)) or [0]
        if not self._header:
            return [""] * max(widths[len(widths) * 9 // 10], 1)
        # R leaves its row numbers out of the header.
        if widths[-1] == len(names) + 1 and [row[:1] for row in data[:3]] == _ROW_NUMBERS:
            return ["", *names]
        return names + [""] * (min(widths[-1], len(self._header)) - len(names))

    def declared_missing(self) -> tuple[str, ...]:
        """The sentinels in a remark such as "Missing data are indicated by -99.99"."""
        for line, text in self._preamble:
            if "missing" in text.lower() and (sentinels := _SENTINEL.findall(text)):
                self._note(
                    f"{' and '.join(sentinels)} read as missing, as {self._unit} {line} says"
                )
                return tuple(sentinels)
        return ()

    def blocks(self) -> Iterator[Block]:
        for chunk in self._chunks:
            columns = chunk.as_columns()
            if columns is not None and not self._held and self._all_ordinary(columns):
                self._close_gap()
                yield Block(list(columns[: len(self.names)]), chunk.lines)
            else:
                yield from self._block(self._sift(chunk))
            if self.rest is not None:
                break
        else:
            yield from self._block(self._finish())
        for what, count in self._skipped.items():
            if count > _NOTES_OF_A_KIND:
                self._note(f"{count:,} {self._unit}s in all: {what}")

    def _all_ordinary(self, columns: list[list[str]]) -> bool:
        """Whether every row is plainly data. This is the one check that most rows ever get."""
        width = len(self.names)
        if len(columns) < width or any("".join(extra).strip() for extra in columns[width:]):
            return False
        if self._anchor is None or self._anchor >= width or "#" in "".join(columns[0]):
            return False
        digits = "\0".join(columns[self._anchor]).encode().translate(None, _NOT_DIGITS)
        return b"\0\0" not in b"\0" + digits + b"\0"

    def _block(self, kept: list[tuple[list[str], int]]) -> Iterator[Block]:
        if kept:
            rows, lines = zip(*kept, strict=True)
            yield Block(list(map(list, zip(*rows, strict=True))), np.array(lines, dtype=np.int64))

    def _sift(self, chunk: NumberedRows) -> list[tuple[list[str], int]]:
        kept: list[tuple[list[str], int]] = []
        width, anchor = len(self.names), min(self._anchor or 0, len(self.names) - 1)
        numbered = list(zip(chunk.as_lists(), chunk.lines.tolist(), strict=True))
        for position, (row, line) in enumerate(numbered):
            settled = not (self._held or self._blank) and len(row) == width
            if settled and _DIGIT.search(row[anchor]) and "#" not in row[0]:
                kept.append((row, line))
            elif not filled(row):
                self._blank = self._blank or line
            elif self._is_aside(row, line):
                continue
            elif self._anchor is not None and not _may_be_data(row, anchor):
                self._held.append((row, line))
                if len(self._held) > LAYOUT_ROWS:
                    kept += self._release()
            elif self._holds_a_header():
                self._end_before(self._held + numbered[position:])
                break
            else:
                kept += [*self._release(), (self._fit(row, line), line)]
                self._close_gap()
        return kept

    def _close_gap(self) -> None:
        if self._blank:
            self._skip(self._blank, "blank, skipped (write NA for a missing value)")
        self._blank = 0

    def _is_aside(self, row: list[str], line: int) -> bool:
        """Skip a comment, a total or the header said again."""
        words = filled(row)
        anchor = row[self._anchor] if self._anchor is not None and self._anchor < len(row) else ""
        if _DIGIT.search(anchor) and self._anchor and not row[0].startswith("# "):
            return False
        if is_comment(row):
            self._skip(line, "a comment, skipped")
        elif (
            not self._held
            and words
            and list(map(clean, words)) in (filled(self.names), *self._header_rows)
        ):
            self._skip(line, "the header again, skipped")
        elif (
            self._anchor is not None
            and (_TOTAL.fullmatch(anchor.strip()) or not anchor.strip())
            and any(map(_TOTAL.fullmatch, words))
            and (holds_data(row) or any(map(is_measure, row)))
        ):
            self._skip(line, "a total, skipped")
        else:
            return False
        return True

    def _holds_a_header(self) -> bool:
        if not self._held:
            return False
        names = len(filled(self._held[-1][0]))
        titled = len(self._held) > 1 and len(filled(self._held[-2][0])) == 1 < names
        return titled or (self._blank > 0 and (names > 1 or len(self._held) > 1))

    def _end_before(self, numbered: list[tuple[list[str], int]]) -> None:
        rows, lines = map(list, zip(*numbered, strict=True))
        self._note(
            f"stopped at {self._unit} {lines[0]:,}, where another table starts: "
            f"{quoted(' '.join(filled(rows[0])))} (--table {self._number + 1} reads it)"
        )
        if len(rows) < LAYOUT_ROWS and (more := next(self._later_chunks, None)):
            rows, lines = rows + more.as_lists(), lines + more.lines.tolist()
        self.rest = chain([NumberedRows(np.array(lines, dtype=np.int64), rows)], self._later_chunks)

    def _release(self) -> list[tuple[list[str], int]]:
        """Pass the held rows on as data, for the reader to refuse by line and cell."""
        held, self._held = self._held, []
        return [(self._fit(row, line), line) for row, line in held]

    def _finish(self) -> list[tuple[list[str], int]]:
        if self._held and (self._blank or len(filled(self._held[0][0])) == 1 < len(self.names)):
            for row, line in self._held:
                self._skip(line, "text below the table, skipped", " ".join(filled(row)))
            return []
        return self._release()

    def _fit(self, row: list[str], line: int) -> list[str]:
        width = len(self.names)
        if used_width(row) > width:
            raise InputError(
                f"{self._unit} {line:,} has {used_width(row)} cells where the table has {width}; "
                "quote any cell that holds the separator, or see --delimiter and --header"
            )
        if len(row) < width:
            self._skip(line, "too few cells, the rest read as missing")
        return row[:width] + [""] * (width - len(row))

    def _skip(self, line: int, what: str, text: str = "") -> None:
        self._skipped[what] = self._skipped.get(what, 0) + 1
        if self._skipped[what] <= _NOTES_OF_A_KIND:
            self._note(f"{self._unit} {line:,}: {what}" + (f": {quoted(text)}" if text else ""))
