"""CSV, TSV and their relatives: finds the separator and splits lines into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, pairwise, repeat

import numpy as np

from streamreg.errors import InputError
from streamreg_connectors.files.grid import NumberedRows, read_grid
from streamreg_connectors.files.influx import is_influx, read_influx
from streamreg_connectors.files.layout import DATE, LAYOUT_ROWS, NUMBER, kind_of
from streamreg_connectors.files.numbers import is_number, unit_of
from streamreg_connectors.files.options import ReadOptions
from streamreg_connectors.files.table import Note, Table, quoted
from streamreg_connectors.files.text import MAX_LINE_LENGTH, Lines, opening
from streamreg_connectors.files.units import is_known

# In order of preference, the least likely to occur inside a cell first.
_DELIMITERS = "\t;|,"
_SPELLED_OUT = {"tab": "\t", "\\t": "\t", "space": " "}
# Decoding has refused NUL, so it separates nothing, and makes each line one cell.
_ONE_COLUMN = "\0"
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_QUOTED_CELL = re.compile(r'(?<![^,;|\s])"(?:[^"]|""){0,200}"(?![^,;|\s])')
_INFLUX_ERROR = re.compile(r"^,?error,reference$", re.MULTILINE)
_SNIFFED_LINES, _SNIFFED_LENGTH = 30, 500


def read_delimited(chunks: Iterator[Lines], options: ReadOptions, note: Note) -> Table:
    start = opening(chunks)
    delimiter = _SPELLED_OUT.get(options.delimiter or "", options.delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError(f"--delimiter {delimiter!r} must be one character, 'tab' or 'space'")
    if start.text and (declared := _DECLARATION.fullmatch(start.text[0])):
        delimiter = delimiter or declared[1]
        start = Lines(start.text[1:], 2)
    delimiter = delimiter or _sniff(start, options.decimal)
    csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_LINE_LENGTH))
    rows = _split(chain([start], chunks), delimiter)
    first = next(rows)
    if is_influx(first, options):
        return read_influx(chain([first], rows), options, note, delimiter)
    return read_grid(chain([first], rows), options, note, "line", delimiter)


def _is_figure(cell: str) -> bool:
    return is_number(cell) or is_known(unit_of(cell))


def _cells(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])


def _legibility(lines: list[str], delimiter: str) -> tuple[bool, int]:
    """Whether `delimiter` splits most lines, and how much of them is then numbers and dates."""
    rows = [_cells(line, delimiter) for line in lines]
    splits = 2 * sum(len(row) > 1 for row in rows) > len(rows)
    cells = Counter(cell.strip() for row in rows for cell in row) if splits else {}
    return splits, sum(
        len(cell) * n
        for cell, n in cells.items()
        if kind_of(cell) in (NUMBER, DATE) or _is_figure(cell)
    )


def _sniff(start: Lines, decimal: str | None) -> str:
    text = "\n".join(line[:_SNIFFED_LENGTH] for line in start.text[:LAYOUT_ROWS])
    if _INFLUX_ERROR.search(text):
        return ","
    text = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", " "), text)
    present = [line for line in text.split("\n") if line.strip(" ,;\t")]
    with_digits = [line for line in present if re.search(r"\d", line)]
    lines = (with_digits or present)[-_SNIFFED_LINES:]
    best = max(_DELIMITERS, key=lambda delimiter: _legibility(lines, delimiter))
    splits, legible = _legibility(lines, best)
    if 10 * sum(_is_figure(line.strip('"')) for line in lines) >= 8 * len(lines):
        if splits and best == "," and _commas_separate(start, decimal):
            return best
        return best if splits and best != "," else _ONE_COLUMN
    if _legibility(lines, " ") > (splits, legible) and not (splits and legible):
        return " "
    return best if splits else _ONE_COLUMN


def _commas_separate(start: Lines, decimal: str | None) -> bool:
    """Decide whether lines such as `12,5` are two numbers or one."""
    lines = [line for line in start.text[:LAYOUT_ROWS] if line.strip()]
    first = next(at for at, line in enumerate(lines) if _is_figure(line.strip('"')))
    if decimal is not None:
        return decimal == "." and (first == 0 or "," in lines[first - 1])
    if first > 0:
        return len(_cells(lines[first - 1], ",")) > 1
    if not all("," in line for line in lines):
        return False
    leads = [line.partition(",")[0].strip() for line in lines]
    if all(map(str.isdecimal, leads)):
        steps = [int(after) - int(before) for before, after in pairwise(leads)]
        if len(steps) > 1 and (min(steps) > 0 or max(steps) < 0):
            return True
    raise InputError(
        f"line {start.first + start.text.index(lines[0])}: {quoted(lines[0])} may be two numbers "
        "or one; settle it with --delimiter , or --decimal ,"
    )


def _split(chunks: Iterator[Lines], delimiter: str) -> Iterator[NumberedRows]:
    unclosed = Lines([], 0)
    for chunk in chunks:
        lines, first = unclosed.text + chunk.text, chunk.first - len(unclosed.text)
        if delimiter == " ":
            lines = [line.strip() for line in lines]
        text = delimiter.join(lines)
        if '"' not in text and delimiter != " " and all(lines):
            counts = set(map(str.count, lines, repeat(delimiter)))
            if len(counts) == 1:
                numbers = np.arange(first, first + len(lines))
                yield NumberedRows(numbers, cells=text.split(delimiter), width=counts.pop() + 1)
                continue
        rows, unclosed = _split_quoted(Lines(lines, first), delimiter)
        yield rows
        if sum(map(len, unclosed.text)) > MAX_LINE_LENGTH:
            break
    if unclosed.text:
        raise InputError(f"line {unclosed.first:,} opens a quote that is never closed; close it")


def _split_quoted(chunk: Lines, delimiter: str) -> tuple[NumberedRows, Lines]:
    """The whole rows in `chunk`, and the lines of a last row whose quote is still open."""
    # The blank line at the end is a row of its own, unless an open quote swallows it.
    lines = [line + "\n" if line.strip() else "\n" for line in chain(chunk.text, [""])]
    rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    starts = list(range(len(lines)))
    if len(rows) < len(lines):
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        starts = [0, *(reader.line_num for _ in reader)][:-1]
        for start, end in pairwise(starts):
            if end - start > 1:
                _check_quotes(lines[start:end], chunk.first + start, delimiter)
    if [""] in rows:
        # A lone pair of quotes is how one column says "missing", as opposed to a blank line.
        rows = [["NA"] if row == [""] else row for row in rows]
    numbers = chunk.first + np.array(starts[:-1], dtype=np.int64)
    return NumberedRows(numbers, rows[:-1]), Lines(
        chunk.text[starts[-1] :], chunk.first + starts[-1]
    )


def _check_quotes(lines: list[str], first: int, delimiter: str) -> None:
    """A stray quote would swallow every row up to the next quote, as if they were one cell."""
    try:
        list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise InputError(f"line {first:,} opens a quote that is not closed; close it") from None
