"""What one column holds, and the columns that a flag names."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamreg._types import Floats
from streamreg.errors import InputError
from streamreg_connectors.files.layout import DATE, NOTHING, NUMBER, TEXT, is_measure, kind_of
from streamreg_connectors.files.numbers import proven_mark, read_number, unit_of
from streamreg_connectors.files.table import Cells, as_text, clean, listed, quoted
from streamreg_connectors.files.units import is_known, meanings

# How many cells of a column, spread over the first block, decide what it holds.
_JUDGED_CELLS = 48
# An interval, a tenor or a seat: 5m, 3M, 12A.
_CODE = re.compile(r"\s*\d\d?[A-Za-z]\s*")


def _agree(units: list[str]) -> bool:
    return bool(set.intersection(*(set(meanings(unit)) for unit in units)))


@dataclass(frozen=True)
class Column:
    """A column, as far as the first block of rows shows it."""

    position: int
    name: str
    cells: Cells
    missing: frozenset[str]
    takes_words: bool = False
    """Whether the model is categorical, so that `1 day` is a word like any other."""

    @property
    def label(self) -> str:
        return self.name or f"column {self.position + 1}"

    @cached_property
    def text(self) -> list[str]:
        return as_text(self.cells)

    @cached_property
    def sample(self) -> list[str]:
        """Some of the cells that are not missing, in their order."""
        if isinstance(self.cells, list):
            absent = {cell for cell in set(self.cells) if cell.strip().lower() in self.missing}
            present: Cells = [cell for cell in self.cells if cell not in absent]
        else:
            present = self.cells[~np.isnan(self.cells)]
        return as_text(present[:: max(1, len(present) // _JUDGED_CELLS)])

    @cached_property
    def measures(self) -> int:
        """How many cells of the sample are numbers with a unit."""
        units = [unit_of(cell) for cell in self.sample if is_measure(cell)]
        if self.takes_words or not units:
            return 0
        if all(map(_CODE.fullmatch, self.sample)):
            repeats = len(set(self.sample)) <= len(self.sample) / 4
            return 0 if repeats or not _agree(units) else len(units)
        unknown = [unit for unit in units if not is_known(unit)]
        return len(units) if unknown and _agree(unknown) else len(units) - len(unknown)

    @cached_property
    def kind(self) -> str:
        counts = Counter(map(kind_of, self.sample))
        counts.update({NUMBER: self.measures, TEXT: -self.measures})
        # A tie goes to numbers, whose reader then names the bad cell.
        kind = max((NUMBER, DATE, TEXT), key=counts.__getitem__)
        return kind if counts[kind] else NOTHING

    @cached_property
    def numbers(self) -> Floats:
        """The finite numbers among the first cells."""
        cells = as_text(self.cells[:500])
        mark = proven_mark(cells) or "."
        numbers = np.array([read_number(cell, mark) for cell in cells], dtype=np.float64)
        return numbers[np.isfinite(numbers)]

    def named_like(self, pattern: re.Pattern[str]) -> bool:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.name)
        return any(pattern.fullmatch(name.lower()) for name in (self.name, spaced))


def find_columns(columns: list[Column], names: Sequence[str], flag: str) -> list[Column]:
    """The columns that a flag names: exactly, in another case, or by number from 1.

    A part of a name such as `AAPL/Close` stands for every column that has it.
    """
    found = []
    for name in map(clean, names):
        matches = (
            [column for column in columns if column.label == name]
            or [column for column in columns if column.label.casefold() == name.casefold()]
            or [column for column in columns if str(column.position + 1) == name]
        )
        if len(matches) > 1:
            numbers = " or ".join(str(column.position + 1) for column in matches)
            raise InputError(f"has several columns {quoted(name)}; give {flag} {numbers}")
        parts = set(name.casefold().split("/"))
        matches = matches or [c for c in columns if parts <= set(c.name.casefold().split("/"))]
        if not (matches and name):
            labels = listed([column.label for column in columns], most=60)
            raise InputError(f"has no column {quoted(name)} for {flag}; it has {labels}")
        found += matches
    return list({column.position: column for column in found}.values())


def distinct_rows(columns: Sequence[Column]) -> int:
    return len(set(zip(*(column.text for column in columns), strict=True)))
