"""A file as batches of numbers, in time order and in bounded memory."""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import TypeVar

import numpy as np

from streamreg._types import Floats, Ints
from streamreg.errors import InputError
from streamreg_connectors.files.candles import with_kline_names
from streamreg_connectors.files.column import Column
from streamreg_connectors.files.columns import choose_roles, time_cells, time_format
from streamreg_connectors.files.dates import UndecidedDateError
from streamreg_connectors.files.formats import open_table
from streamreg_connectors.files.layout import NOTHING, NUMBER, TEXT
from streamreg_connectors.files.levels import join_tuples
from streamreg_connectors.files.naming import distinct_names, for_streams
from streamreg_connectors.files.numbers import NumberColumn, WordCodes, missing_words, proven_mark
from streamreg_connectors.files.options import ReadOptions
from streamreg_connectors.files.order import KeyCodes, ParsedRows, in_time_order
from streamreg_connectors.files.source import OpenFile
from streamreg_connectors.files.table import (
    Block,
    CellError,
    Cells,
    Note,
    as_text,
    clean,
    counted,
    listed,
    quoted,
)
from streamreg_connectors.files.times import TimeColumn, Times, to_seconds

Parsed = TypeVar("Parsed")
Progress = Callable[[str, float | None], None]
"""Takes how far the work has come: in words, and as a fraction if the size is known."""

# How many cells wait for a date that shows whether days come first: 12 days of rows a second.
_MOST_HELD_CELLS = 2_500_000
# Numbers that often stand for a missing value.
_USUAL_SENTINELS = (-99.99, -99.9, -999.0, -999.9, -999.99, -9999.0, -99999.0)


class Reader:
    """Chooses the columns when it is made, and then gives the rows once, as `batches`."""

    def __init__(
        self, source: OpenFile, options: ReadOptions, note: Note, progress: Progress | None = None
    ) -> None:
        self._source, self._options, self._note = source, options, note
        self._progress = progress or (lambda *_: None)
        self._table = table = open_table(source, options, note)
        first = next(table.blocks, None)
        if first is None:
            raise InputError(f"has the header {listed(table.names)} and no rows of data")
        self._missing = options.missing + table.missing
        absent = missing_words(self._missing)
        titles = with_kline_names(join_tuples(table.names, note), first)
        columns = [
            Column(position, name, cells, absent, options.symbols is not None)
            for position, (name, cells) in enumerate(zip(titles, first.columns, strict=True))
        ]
        if table.is_long:
            options = replace(
                options, time=("1",), key=() if options.no_key else ("2",), value=("3",)
            )
        roles, names = for_streams(choose_roles(columns, first, options), options)
        self._roles = roles
        numeric = [*roles.values, *roles.exog, *roles.transition_exog]
        self._likely_mark = proven_mark(
            cell for column in columns if column.kind == NUMBER for cell in column.sample
        )
        self._symbols = WordCodes(options.symbols or (), self._missing)
        self._parsers = {column.position: self._parser(column) for column in numeric}
        self._time = None
        if roles.time:
            format = options.time_format or time_format(roles.time)
            self._time = TimeColumn(format, options, self._number_parser())
        self._key_codes = KeyCodes()
        # Columns that start empty are values on trial, until their first cell shows what they are.
        self._on_trial = {
            c.position for c in roles.values if c.kind == NOTHING and not options.value
        }
        self._dropped: set[int] = set()
        self._told_units: set[tuple[int, str]] = set()
        self._counts: Counter[str] = Counter()
        self._takes_logarithms = options.transform.startswith("log")
        self._waiting = deque([first])

        self.unit, self.ignores = table.unit, options.ignores
        self.names = names
        """Of the value columns."""
        self.input_names = [
            tuple(distinct_names(each)) for each in (roles.exog, roles.transition_exog)
        ]
        self.key_names = [column.label for column in roles.key]
        self.keys = self._key_codes.keys
        """What `Batch.keys` refers to. It grows as rows are read."""
        self._rows_parsed = self._rows_given = 0
        parsed = self._parse_all()
        start = next(parsed)
        self._describe(start)
        ordered = in_time_order(chain([start], parsed), options.order, table.unit, note)
        self.batches = self._give(ordered)

    @property
    def zoned(self) -> bool:
        """Whether the times are in UTC, as opposed to some local clock."""
        return self._time is not None and bool(self._time.zoned)

    @property
    def symbols(self) -> list[str]:
        """The words that values 0, 1, ... stand for, if the values are words."""
        return list(self._symbols.codes)

    def _number_parser(self) -> NumberColumn:
        mark, delimiter = self._options.decimal, self._table.delimiter
        return NumberColumn(self._missing, mark, self._likely_mark, delimiter)

    def _parser(self, column: Column) -> NumberColumn | WordCodes:
        is_value = any(column is value for value in self._roles.values)
        if self._options.symbols is not None and is_value and column.kind == TEXT:
            return self._symbols
        return self._number_parser()

    def _give(self, batches: Iterator[ParsedRows]) -> Iterator[ParsedRows]:
        for batch in batches:
            self._tell_units()
            yield batch
            self._rows_given += len(batch.lines)
            # A file that had to be sorted was all read before its first row was given.
            read, share = self._source.fraction_read, self._rows_given / self._rows_parsed
            self._progress(counted(self._rows_given, "row"), read and read * share)

    def _parse_all(self) -> Iterator[ParsedRows]:
        while block := self._waiting.popleft() if self._waiting else next(self._table.blocks, None):
            try:
                batch = self._parse(block)
            except InputError as error:
                # What was said up to a bad row must not depend on where its block began.
                if self._rows_parsed and error.row:
                    yield self._parse(block.first(error.row))
                raise
            self._rows_parsed += len(batch.lines)
            if not self._rows_given:
                self._progress(f"reading row {self._rows_parsed:,}", self._source.fraction_read)
            self._counts["value"] += int((~np.isfinite(batch.values)).sum())
            self._watch_logarithms(batch)
            if batch.times is not None:
                self._counts["time"] += int(np.isnan(to_seconds(batch.times)).sum())
            yield batch
        for what, count in self._counts.items():
            if count:
                self._note(f"{counted(count, what)} missing")

    def _tell_units(self) -> None:
        names: dict[str, list[str]] = {}
        examples: dict[str, tuple[str, float]] = {}
        for column in (*self._roles.values, *self._roles.exog, *self._roles.transition_exog):
            parser = self._parsers[column.position]
            found = parser.scales.examples if isinstance(parser, NumberColumn) else {}
            for base, example in found.items():
                if (column.position, base) not in self._told_units:
                    self._told_units.add((column.position, base))
                    names.setdefault(base, []).append(column.label)
                    examples.setdefault(base, example)
        for base, (cell, number) in examples.items():
            unit = f"in {base}" if base else "as plain numbers"
            self._note(f"{listed(names[base])} read {unit}: {quoted(cell)} is {number:.15g}")

    def _watch_logarithms(self, batch: ParsedRows) -> None:
        if self._takes_logarithms and (batch.values <= 0).any():
            row, column = np.argwhere(batch.values <= 0)[0]
            self._note(
                f"{self.unit} {batch.lines[row]:,}, column {quoted(self.names[column])}: "
                f"{batch.values[row, column]:g} has no logarithm; values of 0 or less count as "
                "missing (--transform diff takes any value)"
            )
            self._takes_logarithms = False

    def _parse(self, block: Block) -> ParsedRows:
        roles = self._roles
        times = offsets = None
        if roles.time:
            cells = time_cells(roles.time, block)
            times, offsets = self._placed(self._read_times, cells, roles.time[0], block)
        keys = self._read_keys(block) if roles.key else None
        return ParsedRows(
            block.lines,
            self._matrix(roles.values, block, keys),
            times,
            keys,
            self._matrix(roles.exog, block, keys) if roles.exog else None,
            self._matrix(roles.transition_exog, block, keys) if roles.transition_exog else None,
            offsets,
        )

    def _placed(
        self, read: Callable[[Cells], Parsed], cells: Cells, column: Column, block: Block
    ) -> Parsed:
        """Call `read`, and add the line and the column to its complaint."""
        try:
            return read(cells)
        except CellError as error:
            place = f"{self._table.unit} {block.lines[error.row]:,}, column {quoted(column.label)}"
            raise InputError(f"{place}: {error}", row=int(error.row)) from None

    def _read_times(self, cells: Cells) -> tuple[Times, Floats | None]:
        assert self._time is not None
        try:
            return self._time.read(cells)
        except UndecidedDateError:
            held = 0
            for block in self._table.blocks:
                if len(self._waiting) == 3:
                    self._note("waiting for a date that shows if days come first (see --dates)")
                self._waiting.append(block)
                if self._time.settle(time_cells(self._roles.time, block)):
                    return self._time.read(cells)
                held += len(block.lines) * len(block.columns)
                if held > _MOST_HELD_CELLS:
                    break
            raise

    def _read_keys(self, block: Block) -> Ints:
        parts = [as_text(block.columns[column.position]) for column in self._roles.key]
        spellings = KeyCodes()
        spelled = spellings.encode(
            parts[0] if len(parts) == 1 else list(map("\0".join, zip(*parts, strict=True)))
        )
        keys = ["/".join(map(clean, key.split("\0"))) for key in spellings.keys]
        if "" in keys:
            row = int(np.argmax(spelled == keys.index("")))
            raise InputError(
                f"{self._table.unit} {block.lines[row]:,}, column "
                f"{quoted(self._roles.key[0].label)}: the key is empty; fill it in, or read the "
                "rows as one stream with --no-key",
                row=row,
            )
        return self._key_codes.encode(keys)[spelled]

    def _matrix(self, columns: list[Column], block: Block, keys: Ints | None) -> Floats:
        matrix = np.full((len(block.lines), len(columns)), np.nan)
        for place, column in enumerate(columns):
            position = column.position
            if position in self._dropped:
                continue
            read, cells = partial(self._parsers[position].read, keys=keys), block.columns[position]
            if position in self._on_trial:
                kind = Column(position, column.name, cells, column.missing).kind
                if kind != NOTHING:
                    self._on_trial.remove(position)
                if kind not in (NOTHING, NUMBER):
                    self._dropped.add(position)
                    self._note(f"skipped {quoted(column.label)}: not numbers")
                    continue
            matrix[:, place] = self._placed(read, cells, column, block)
        return matrix

    def _describe(self, start: ParsedRows) -> None:
        roles = self._roles

        def labels(columns: list[Column]) -> str:
            return listed([column.label for column in columns])

        choices = [f"time: {labels(roles.time)} ({self._time.description})"] if self._time else []
        choices = choices or ["no time column"]
        choices += [f"key: {labels(roles.key)}"] if roles.key else []
        self._note("; ".join([*choices, f"values: {listed(self.names)}"]))
        for reason, names in roles.skipped.items():
            hint = " (--key names streams)" if reason == "not numbers" and not roles.key else ""
            self._note(f"skipped {listed(names)}: {reason}{hint}")
        if self.symbols:
            self._note(f"symbols, numbered from 0: {listed(self.symbols)}")
        assumed = None
        for column in roles.values:
            parser = self._parsers[column.position]
            if isinstance(parser, NumberColumn) and parser.assumed is not None:
                assumed = f"{quoted(parser.assumed)} read with '{parser.mark}' as the decimal mark"
        if assumed:
            self._note(f"{assumed} (--decimal changes this)")
        for sentinel in _USUAL_SENTINELS:
            found = start.values == sentinel
            if found.any() and not ((start.values < sentinel / 2) & ~found).any():
                self._note(
                    f"{self.unit} {start.lines[found.any(axis=1).argmax()]:,}: {sentinel:g} is "
                    f"read as a number; if it means missing, give --missing {sentinel:g}"
                )
