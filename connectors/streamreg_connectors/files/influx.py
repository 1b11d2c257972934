"""InfluxDB's CSV, from Flux or InfluxQL, whose blocks each have their own columns."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from streamreg.errors import InputError
from streamreg.live.labels import join_labels
from streamreg_connectors.files.grid import NumberedRows
from streamreg_connectors.files.influx_columns import BlockColumns, read_schema
from streamreg_connectors.files.layout import holds_data, is_comment, used_width
from streamreg_connectors.files.numbers import is_number, missing_words
from streamreg_connectors.files.options import ReadOptions
from streamreg_connectors.files.table import Block, Note, Table, clean, filled, listed, quoted

_ANNOTATIONS = ("#group", "#datatype", "#default")
_TAG = re.compile(r"((?:[^\\,=]|\\.)+)=((?:[^\\,]|\\.)*)")
_ESCAPE = re.compile(r"\\([ ,=])")
# How far down the first header is looked for, and how many rows show what a block's columns hold.
_OPENING_ROWS, _JUDGED_ROWS = 30, 10

_Numbered = list[tuple[list[str], int]]


def _start(row: list[str]) -> list[str]:
    return [cell.lower() for cell in map(clean, row[:4]) if cell]


def _is_error(row: list[str]) -> bool:
    return _start(row) == ["error", "reference"]


def _is_flux_header(row: list[str]) -> bool:
    return _start(row)[:2] == ["result", "table"] or _is_error(row)


def _is_influxql_header(row: list[str]) -> bool:
    return _start(row)[:3] == ["name", "tags", "time"] or _start(row)[:2] == ["name", "time"]


def is_influx(opening: NumberedRows, options: ReadOptions) -> bool:
    """Flags that speak of columns side by side, or of one table, get the plain reading."""
    if options.joint or options.exog or options.transition_exog or options.symbols is not None:
        return False
    if options.header is not None or options.table != 1:
        return False
    rows = opening.as_lists(_OPENING_ROWS)
    for at, row in enumerate(rows):
        if _is_flux_header(row):
            return _is_error(row) or not {"_time", "_value", "_stop"}.isdisjoint(map(clean, row))
        if _start(row)[:3] == ["name", "tags", "time"]:
            tags = filled(cell for below in rows[at + 1 :] for cell in below[1:2])
            return all("=" in cell or cell == "tags" for cell in tags)
        if _is_influxql_header(row):
            # One such header is any long file's. Several that differ are measurements.
            headers = (each for each in opening.as_lists() if each[:2] == row[:2])
            return len(set(map(tuple, headers))) > 1
    return False


def read_influx(
    chunks: Iterator[NumberedRows], options: ReadOptions, note: Note, delimiter: str
) -> Table:
    blocks = _LongTable(options, note).blocks(chunks)
    return Table(["_time", "series", "_value"], blocks, delimiter=delimiter, is_long=True)


class _LongTable:
    """Turns the blocks into one long table, with a row for each field of each row."""

    def __init__(self, options: ReadOptions, note: Note) -> None:
        self._options, self._note = options, note
        self._missing = missing_words(options.missing)
        self._wanted = {clean(name).casefold(): name for name in options.value}
        self._unmatched = dict(self._wanted)
        self._annotations: dict[str, list[str]] = {}
        self._header: list[str] = []
        self._header_annotations: dict[str, list[str]] = {}
        self._schema: BlockColumns | None = None
        self._rows: _Numbered = []
        self._names: dict[tuple[str, ...], list[str | None]] = {}
        """For each set of tags in this block, the stream of each value column, if it is read."""
        self._is_numeric: dict[str, bool] = {}
        self._fields: dict[str, None] = {}
        self._skipped: dict[str, None] = {}
        self._points: list[tuple[str, str, str, int]] = []
        self._has_points = False

    def blocks(self, chunks: Iterator[NumberedRows]) -> Iterator[Block]:
        for chunk in chunks:
            try:
                for row, line in zip(chunk.as_lists(), chunk.lines.tolist(), strict=True):
                    self._take(row, line)
            except InputError:
                self._melt()
                yield from self._block()
                raise
            if self._schema is not None or len(self._rows) >= _JUDGED_ROWS:
                self._melt()
            yield from self._block()
        self._melt()
        if self._unmatched:
            name, fields = next(iter(self._unmatched.values())), listed(list(self._fields))
            raise InputError(f"has no field {quoted(name)} for --value; it has {fields}")
        yield from self._block()
        if self._skipped:
            self._note(f"skipped {listed(list(self._skipped))}: not numbers")
        if not self._has_points:
            raise InputError(
                "is an answer from InfluxDB with no numbers; check the query and range"
            )

    def _block(self) -> Iterator[Block]:
        points, self._points = self._points, []
        if points:
            self._has_points = True
            *columns, lines = map(list, zip(*points, strict=True))
            yield Block(list(columns), np.array(lines, dtype=np.int64))

    def _take(self, row: list[str], line: int) -> None:
        header = self._header
        start = "".join(row[:3]).lower()
        is_plain = "#" not in start and not any(map(start.__contains__, ("table", "time", "error")))
        if is_plain and len(row) == len(header) > 3 and start.strip() and any(row[3:]):
            self._rows.append((row, line))
        elif not filled(row):
            return
        elif clean(row[0]) in _ANNOTATIONS:
            self._annotations[clean(row[0])] = ["", *map(str.strip, row[1:])]
        elif _is_flux_header(row) or _is_influxql_header(row):
            self._melt()
            self._header, self._schema = list(map(clean, row)), None
            self._header_annotations, self._annotations = self._annotations, {}
            self._names.clear()
        elif _is_error(header):
            raise InputError(f"line {line:,} is an error from InfluxDB: {filled(row)[0][:300]!r}")
        elif not header or is_comment(row) or not holds_data(row):
            self._note(f"line {line:,}: no data, skipped: {quoted(' '.join(filled(row)))}")
        elif used_width(row) > len(header) or len(row) < used_width(header):
            raise InputError(
                f"line {line:,} has {len(row)} cells where its block has {used_width(header)}; "
                "correct the line, or export the file again"
            )
        else:
            self._rows.append(((row + [""] * len(header))[: len(header)], line))

    def _melt(self) -> None:
        numbered, self._rows = self._rows, []
        if not numbered:
            return
        for column, default in enumerate(self._header_annotations.get("#default", ())):
            for row, _ in numbered if default and column < len(self._header) else ():
                row[column] = row[column] or default
        if self._schema is None:
            rows = [row for row, _ in numbered]
            self._schema = read_schema(self._header, self._header_annotations, rows, self._options)
            self._skipped |= dict.fromkeys(self._schema.skipped)
        schema = self._schema
        for row, line in numbered:
            tags = tuple(map(row.__getitem__, schema.tags))
            if tags not in self._names:
                self._names[tags] = [self._name(schema, tags, each) for each in schema.values]
            time = "" if schema.time is None else row[schema.time]
            for name, column in zip(self._names[tags], schema.values, strict=True):
                if name and (self._is_numeric.get(name) or self._may_be_number(name, row[column])):
                    self._points.append((time, name, row[column], line))

    def _may_be_number(self, name: str, cell: str) -> bool:
        """A stream's first value shows whether it is of numbers."""
        if name not in self._is_numeric and cell.strip().lower() not in self._missing:
            self._is_numeric[name] = is_number(cell)
            if not self._is_numeric[name]:
                self._skipped[name] = None
        return self._is_numeric.get(name, True)

    def _name(self, schema: BlockColumns, cells: Sequence[str], column: int) -> str | None:
        """As in PromQL, `cpu.usage{host="a"}`; or by the columns that --key names."""
        tags = {self._header[at]: clean(cell) for at, cell in zip(schema.tags, cells, strict=True)}
        title = self._header[column]
        field = tags.get("_field", "") if title == "_value" else title
        if self._options.key:
            keys = [clean(cells[schema.tags.index(at)]) for at in schema.keys]
            name = "/".join(keys + [title] * (len(schema.values) > 1 and len(self._wanted) != 1))
        else:
            name = _series_name(tags, title, _is_influxql_header(self._header))
        self._fields[field or title] = None
        spellings = {each.casefold() for each in (name, field, title, str(column + 1))}
        if self._wanted and spellings.isdisjoint(self._wanted):
            return None
        for spelling in spellings:
            self._unmatched.pop(spelling, None)
        if column in schema.words:
            self._skipped[name] = None
            return None
        return name


def _series_name(tags: dict[str, str], title: str, is_influxql: bool) -> str:
    measurement = tags.pop("name" if is_influxql else "_measurement", "")
    parts = [measurement, tags.pop("_field", ""), "" if title == "_value" else title]
    if is_influxql:
        for pair in _TAG.findall(tags.pop("tags", "")):
            tag, value = (_ESCAPE.sub(r"\1", part) for part in pair)
            tags[tag] = value
    elif tags.get("result") == "_result":
        del tags["result"]
    labels = {tag: value for tag, value in tags.items() if value}
    return join_labels(".".join(filter(None, parts)) or "value", labels)
