"""The names of a table's columns, where they take more than one of the rows above its data."""

from typing import NamedTuple

from streamreg_connectors.files.layout import DATE, FileLayout, is_comment, kind_of, used_width
from streamreg_connectors.files.levels import join_rows, labels_or_ids, tells_apart
from streamreg_connectors.files.table import Note, clean, filled

_MOST_LEVELS = 4


class HeaderRows(NamedTuple):
    cells: list[str]
    rows: list[int]
    """The positions of the rows that it was made from."""


def read_header(rows: list[list[str]], layout: FileLayout, note: Note) -> HeaderRows:
    above = [at for at in range(layout.start) if filled(rows[at])]
    if header := _of_cloudwatch(rows, above) or _over_an_index(rows, above, note):
        return header
    if layout.header is None:
        return HeaderRows([], [])
    above = [at for at in above if at <= layout.header]
    plain = HeaderRows(rows[layout.header], [layout.header])
    return _of_groups(rows, above, rows[layout.start : layout.start + 1], note) or plain


def _of_cloudwatch(rows: list[list[str]], above: list[int]) -> HeaderRows | None:
    """The console gives each property of its metrics a row."""
    titles = {rows[at][0].strip().lower(): at for at in above}
    if not {"id", "statuscode", "label"} <= titles.keys():
        return None
    labels, ids = (list(map(clean, rows[titles[title]][1:])) for title in ("label", "id"))
    names = labels_or_ids(list(zip(labels + [""] * len(ids), ids, strict=False)))
    return HeaderRows(["time", *names], list(range(titles["id"], titles["label"] + 1)))


def _last_levels(rows: list[list[str]], above: list[int], start: int) -> list[int]:
    """The last of the rows `above` that name columns from `start` on, and are evenly spaced."""
    levels: list[int] = []
    for at in reversed(above[-_MOST_LEVELS:]):
        row = rows[at]
        if not filled(row[start:]) or is_comment(row) or len(row) < used_width(rows[above[-1]]):
            break
        if levels[1:] and levels[0] - at > levels[1] - levels[0]:
            break
        levels.insert(0, at)
    return levels


def _over_an_index(rows: list[list[str]], above: list[int], note: Note) -> HeaderRows | None:
    """pandas puts the names of the index on a row of their own, under the levels."""
    index = filled(rows[above[-1]]) if above else []
    if not index or len(index) != used_width(rows[above[-1]]):
        return None
    levels = _last_levels(rows, above[:-1], len(index))
    if len(levels) < 2 or any(len(filled(rows[at][: len(index)])) > 1 for at in levels):
        return None
    return HeaderRows(join_rows([rows[at] for at in levels], index, note), [*levels, above[-1]])


def _of_groups(
    rows: list[list[str]], above: list[int], data: list[list[str]], note: Note
) -> HeaderRows | None:
    """Names that repeat, and the rows above them that tell them apart."""
    if tells_apart([rows[above[-1]]]):
        return None
    levels = _last_levels(rows, above, 1)
    for count in range(2, len(levels) + 1):
        if tells_apart(chosen := [rows[at] for at in levels[-count:]]):
            # Over a first column of dates stand the names of the levels, or else its own.
            is_index = any(kind_of(cell) == DATE for row in data for cell in row[:1])
            index = filled(row[0] for row in chosen)[-1:] if is_index else []
            return HeaderRows(join_rows(chosen, index, note), levels[-count:])
    return None
