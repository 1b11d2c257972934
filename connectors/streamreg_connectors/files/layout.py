"""Where the header and the data are, among rows laid out for people to read."""

import re
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

from streamreg_connectors.files.dates import is_date
from streamreg_connectors.files.numbers import is_missing, is_number, unit_of
from streamreg_connectors.files.table import filled

# How many rows are looked at, which is also the longest preamble.
LAYOUT_ROWS = 300
# Judging more cells than this would cost a wide file more time than reading it.
_JUDGED_COLUMNS = 64
# So many rows in a row with a date or number in the same place are data, and no preamble.
_RUN = 3
_UNIT = re.compile(
    r"|-+|[\[(].*[\])]|\S*[%°/$€£]\S*|units?|[kmµMG]?(?:[smgVAWB]|Hz|Pa|Wh|bar)|deg ?[CF]?|[hKC]"
    r"|min|sec|rpm|ppm|USD|EUR|GBP|UTC|(?i:yyyy.*)"
)
_RULE = re.compile(r"[-=:+| ]+|```.*")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]?")
_STRAY_NUMBER = re.compile(r"(?:.*[ <>~])?-?\d+(?:[.,]\d+)?\D*")

NUMBER, DATE, TEXT, NOTHING = "number", "date", "text", "nothing"


@lru_cache(maxsize=4096)
def _short_kind(cell: str) -> str:
    if is_missing(cell):
        return NOTHING
    if is_number(cell):
        return NUMBER
    return DATE if is_date(cell) else TEXT


def kind_of(cell: str) -> str:
    return _short_kind(cell) if len(cell) < 400 else TEXT


def is_measure(cell: str) -> bool:
    """Whether `cell` is text as it stands, and a number with a unit where others are like it."""
    is_bare = cell[:1].isdigit() and cell[-1].isdigit()
    return not is_bare and kind_of(cell) == TEXT and bool(unit_of(cell))


def _without_units(rows: list[list[str]]) -> list[list[str]]:
    """Put a plain number for each measure in a column of them. A lone `5m` is rather a name."""
    judged = [row[:_JUDGED_COLUMNS] for row in rows]
    counts = Counter(at for row in judged for at, cell in enumerate(row) if is_measure(cell))
    columns = {at for at, count in counts.items() if count >= min(_RUN, max(len(rows) - 1, 2))}
    return [
        ["0.5" if at in columns and is_measure(cell) else cell for at, cell in enumerate(row)]
        for row in rows
    ]


def holds_data(row: list[str]) -> bool:
    return any(kind_of(cell) in (NUMBER, DATE) for cell in row)


def is_comment(row: list[str]) -> bool:
    """A remark, or the fence around a table copied from Markdown."""
    first = row[0].strip() if row else ""
    if first.startswith("#"):
        return not (is_missing(first) or _SPREADSHEET_ERROR.fullmatch(first))
    return first.startswith("```")


def used_width(row: list[str]) -> int:
    """The length of a row without the empty cells at its end."""
    return next((len(row) - back for back, cell in enumerate(reversed(row)) if cell.strip()), 0)


class FileLayout(NamedTuple):
    """Positions among the rows that were looked at."""

    header: int | None
    start: int
    """The first row of data."""
    anchor: int | None
    """A column that has a date, or else a number, in every ordinary row of data."""


def _column_kinds(rows: list[list[str]]) -> list[str]:
    data = [row[:_JUDGED_COLUMNS] for row in rows if holds_data(row[:_JUDGED_COLUMNS])][-40:]
    kinds = []
    for column in range(max(map(len, data), default=0)):
        counts = Counter(kind_of(row[column]) for row in data if column < len(row))
        del counts[NOTHING]
        kinds.append(counts.most_common(1)[0][0] if counts else NOTHING)
    while kinds[-1:] == [NOTHING]:
        kinds.pop()
    return kinds


def _first_table(rows: list[list[str]]) -> list[list[str]]:
    """The rows up to the end of the first long run of data, where another table may follow."""
    run = 0
    for position, row in enumerate(rows):
        if holds_data(row[:_JUDGED_COLUMNS]):
            run += 1
        elif run >= 20 and filled(row):
            return rows[:position]
        elif filled(row):
            run = 0
    return rows


def _is_numbered_header(row: list[str], below: list[list[str]]) -> bool:
    """Whether `row` is the `0,1,2` that pandas writes over columns without names."""
    names = [cell.strip() for cell in row[: used_width(row)]]
    indexed = names[:1] == [""]
    if names[indexed:] != [str(number) for number in range(len(names) - indexed)]:
        return False
    cells = [cell for other in below for cell in filled(other)]
    return indexed or (len(names) > 1 and not all(map(str.isdecimal, cells)))


def find_layout(rows: list[list[str]]) -> FileLayout:
    """Find the first table in `rows`, of which at least one is not blank."""
    rows = _first_table(_without_units(rows))
    present = [position for position, row in enumerate(rows) if filled(row)]
    plain = [position for position in present if not is_comment(rows[position])] or present
    kinds = _column_kinds([rows[position] for position in plain])
    if DATE not in kinds and NUMBER not in kinds:
        return FileLayout(plain[0], plain[0] + 1, None)
    anchor = kinds.index(DATE if DATE in kinds else NUMBER)
    width = len(kinds)

    def fits(position: int, column: int) -> bool:
        row = rows[position]
        return column < len(row) and kind_of(row[column]) == kinds[column] != TEXT

    def could_be_header(position: int) -> bool:
        cells = filled(rows[position][:_JUDGED_COLUMNS])
        return len(cells) >= max(min(width, 2), width / 2) and not holds_data(cells)

    def recurs(position: int, column: int) -> bool:
        cell = rows[position][column : column + 1]
        below = (row for row in rows[position + 1 :] if row[column : column + 1] == cell)
        return bool(filled(cell)) and any(map(holds_data, below))

    def is_units(position: int) -> bool:
        """A row of dashes says "no unit", unless dashes stand for missing values further down."""
        below = (filled(row) for row in rows[position + 1 :])
        return set(filled(rows[position])) == {"-"} and not any("-" in row for row in below)

    def is_flawed_data(position: int) -> bool:
        cells = filled(rows[position])
        if width == 1:
            return any(rule.fullmatch(cells[0]) for rule in (_SPREADSHEET_ERROR, _STRAY_NUMBER))
        return any(
            fits(position, column) or (kinds[column] == TEXT and recurs(position, column))
            for column in range(width)
            if kinds[column] != NOTHING
        )

    anchored = [fits(position, anchor) for position in plain]
    runs = (at for at in range(len(plain)) if all(anchored[at : at + _RUN]))
    first = next(runs, None)
    first = anchored.index(True) if first is None else first
    for at in plain[max(first - 1, 0) : first + 1]:
        if _is_numbered_header(rows[at], rows[at + 1 :]):
            return FileLayout(at, at + 1, anchor)

    # Rows with gaps or bad cells may come before that run. They are data, to be read or refused.
    while first > 0:
        position = plain[first - 1]
        under_header = any(map(could_be_header, plain[: first - 1]))
        row = rows[position]
        is_data = (
            anchored[first - 1]
            or (kinds[anchor] == NUMBER and all(map(is_missing, row)) and not is_units(position))
            or (under_header and is_flawed_data(position))
            or (under_header and anchored[first - 2] and plain[first - 2] == position - 1)
            or (not under_header and holds_data(row) and TEXT not in map(kind_of, row))
        )
        if not is_data:
            break
        first -= 1
    start = plain[first]
    above = [position for position in present if position < start]
    return FileLayout(_pick_header(rows, above, width), start, anchor)


def _pick_header(rows: list[list[str]], above: list[int], width: int) -> int | None:
    """The row of names among those `above` the data: the last, unless it is a title or units."""
    above = [at for at in above if not _RULE.fullmatch("".join(rows[at]).strip())]
    if not above:
        return None
    last = rows[above[-1]]
    if used_width(last) == 1 < width <= len(last):
        # pandas puts the name of the index on a row of its own, under each level of names.
        levels = [at for at in above[-4:-1] if len(filled(rows[at])) >= max(width - 1, 2)]
        if above[-1] - 1 in levels:
            return max(levels, key=lambda at: len(set(rows[at])))
    units = sum(_UNIT.fullmatch(cell.strip()) is not None for cell in last)
    if above[-2:-1] == [above[-1] - 1] and units > 0.6 * len(last):
        names = filled(rows[above[-2]])
        if len(names) >= max(len(filled(last)), width - 1, min(width, 2)):
            return above[-2]
    if used_width(last) == 1 and (width > 1 or is_comment(last)):
        # One name over two columns may be R's, whose row numbers have none.
        return above[-1] if width == 2 and rows[above[-1] + 1][:1] == ["1"] else None
    return above[-1]
