"""What every format is turned into: named columns of cells, a block of rows at a time."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from streamreg._types import Floats, Ints
from streamreg.errors import InputError

Cells = list[str] | Floats
"""Part of one column: text, or numbers where the format has them."""

Note = Callable[[str], None]
"""Tells the user of a choice that was made, or of something that was left out."""

# Rows in a block of the formats that are not read by the byte.
BLOCK_ROWS = 32_768
# Past this, floats cannot tell neighbouring integers apart.
_EXACT_INTEGERS = 2**53
_QUOTED_LENGTH = 60
_SPACES = str.maketrans("\xa0\u2007\u2009\u202f", "    ")


class CellError(Exception):
    """A cell that cannot be read. `row` counts within its block; the reader adds the place."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


class Block(NamedTuple):
    """Some rows of a table, and the number of the line that each came from."""

    columns: list[Cells]
    lines: Ints

    def first(self, count: int) -> "Block":
        return Block([column[:count] for column in self.columns], self.lines[:count])


@dataclass(frozen=True, slots=True)
class Table:
    names: list[str]
    """Empty for a column that has none."""
    blocks: Iterator[Block]
    unit: str = "line"
    """What `Block.lines` counts."""
    delimiter: str = ","
    missing: tuple[str, ...] = ()
    """Sentinels that the file itself declares."""
    is_long: bool = False
    """Whether the format has settled the columns: a time, the name of a stream and a value."""


def clean(text: str) -> str:
    """A name or key without the differences that nobody can see."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text.strip().strip("\ufeff").translate(_SPACES))


def quoted(text: str) -> str:
    """A user's text, short and safe enough for a message."""
    return repr(text if len(text) <= _QUOTED_LENGTH else text[:_QUOTED_LENGTH] + "...")


def listed(names: Sequence[str], most: int = 8) -> str:
    shown = ", ".join(map(quoted, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def as_text(cells: Cells) -> list[str]:
    if isinstance(cells, list):
        return cells
    return ["" if cell != cell else repr(cell).removesuffix(".0") for cell in cells.tolist()]


def as_cells(values: Sequence[Any]) -> Cells:
    """A column of Python values, as numbers if they all are."""
    kinds = set(map(type, values))
    if kinds <= {str} and "\0" not in "".join(values):
        return list(values)
    if kinds <= {float, int, type(None)} and (
        int not in kinds
        or all(abs(value) < _EXACT_INTEGERS for value in values if type(value) is int)
    ):
        return np.array(values, dtype=np.float64)
    # NUL is kept out of cells, so that it can stand between them.
    return ["" if value is None else str(value).replace("\0", "\ufffd") for value in values]


def filled(cells: Iterable[str]) -> list[str]:
    return [cell for cell in map(str.strip, cells) if cell]


def import_extra(module: str, extra: str) -> Any:
    """Import a library that only some formats need, or say how to get it."""
    try:
        return import_module(module)
    except ImportError:
        library = module.partition(".")[0]
        raise InputError(
            f"this format needs {library}, which comes with streamreg's '{extra}' extra: "
            f"pip install {library}"
        ) from None
