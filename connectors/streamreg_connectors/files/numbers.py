"""Cells to numbers, in the spellings of spreadsheets, accountants and other countries."""

import re
import shlex
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from streamreg._types import Floats
from streamreg_connectors.files.table import CellError, Cells, as_text, clean, quoted

MISSING = frozenset(
    {"", ".", "..", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "n.a.", "#n/a", "#na", "<na>"}
    | {"nan", "nat", "nd", "null", "none", "nil", "\\n"}
)
"""What stands for a missing value, in lower case."""

_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[¢£¤¥\u20a0-\u20bf]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|INR|SEK|NOK|DKK|PLN"
    r"|kr\.?|zł|Kč|Fr\.)"
)
_DECORATED = re.compile(
    rf"(?P<open>\()? *(?P<sign>[-+])? *(?:{_CURRENCY} *)?(?P<late_open>\()?(?P<late_sign>[-+])?"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)(?P<exponent>[eE][-+]?\d+)?"
    rf" *(?:[%‰]|{_CURRENCY})? *(?P<close>[-)])?"
)
# Typographic signs, no-break spaces and full-width forms. NFKC would also make 102 of ten squared.
_PLAIN_FORMS = str.maketrans("\u2212\u2013\u2019\xa0\u2009\u202f\uffe5", "--'   ¥") | {
    letter + 0xFEE0: letter for letter in range(ord("!"), ord("~"))
}
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?P<group>[{other}' ])(?:\d{{2,3}}(?P=group))*\d{{3}})"
        rf"(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
_NO_GROUPS = {
    ".": str.maketrans("", "", ",' "),
    ",": str.maketrans(",", ".", ".' "),
}
_INFINITY = re.compile(r"[-+]?(?:inf|infinity|∞)", re.IGNORECASE)
# No honest number is longer, and the patterns above need not be tried on a page of text.
_LONGEST_NUMBER = 400
# Of so many numbers with up to three decimals, nearly always some would have fewer.
_CONVINCING_CELLS = 30
# As many as a categorical model can have.
_MOST_SYMBOLS = 1024


def missing_words(extra: Iterable[str]) -> frozenset[str]:
    return MISSING | {word.strip().lower() for word in extra}


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def read_number(cell: str, mark: str) -> float | None:
    """The number in `cell`, given the decimal mark; None if it holds none."""
    text = cell.strip()
    if len(text) > _LONGEST_NUMBER:
        return None
    if not text.isascii():
        text = text.translate(_PLAIN_FORMS)
    match = _DECORATED.fullmatch(text)
    if match is None:
        return float(text.replace("∞", "inf")) if _INFINITY.fullmatch(text) else None
    opened, sign, late_opened, late_sign, digits, exponent, close = match.groups("")
    signs = opened + sign + late_opened + late_sign + close
    if signs not in ("", "+", "-", "()") or not _DIGITS[mark].fullmatch(digits):
        return None
    number = float(digits.translate(_NO_GROUPS[mark]) + exponent)
    return number if signs in ("", "+") else -number


def is_number(cell: str) -> bool:
    return read_number(cell, ".") is not None or read_number(cell, ",") is not None


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark, if some cell is a number under one mark only."""
    for cell in cells:
        if "." in cell or "," in cell:
            point, comma = read_number(cell, "."), read_number(cell, ",")
            if (point is None) != (comma is None):
                return "," if point is None else "."
    return None


class NumberColumn:
    """Reads one column of numbers, and keeps to one decimal mark throughout.

    `mark` is the user's choice, and `likely_mark` what the other columns have shown.
    """

    def __init__(
        self, missing: Iterable[str], mark: str | None, likely_mark: str | None, delimiter: str
    ) -> None:
        self.mark = mark
        self.assumed: str | None = None
        """A cell whose mark was read by custom, since nothing in the file proves it."""
        self._likely_mark = likely_mark
        self._delimiter = delimiter
        self._missing = missing_words(missing)
        self._spellings = {"": "nan"}
        sentinels = (read_number(word, proven_mark([word]) or ".") for word in missing)
        self._sentinels = [number for number in sentinels if number is not None]

    def read(self, cells: Cells) -> Floats:
        numbers = self._read_text(cells) if isinstance(cells, list) else cells
        if self._sentinels:
            return np.where(np.isin(numbers, self._sentinels), np.nan, numbers)
        return numbers

    def _read_text(self, cells: list[str]) -> Floats:
        text = "\n".join(cells)
        if self.mark is None and ("." in text or "," in text):
            self.mark = proven_mark(cells) or self._likely_mark or self._customary_mark(cells)
        # Python's own parser takes nearly every column whole. It would also take 1_000.
        if "_" not in text and not (self.mark == "," and "." in text):
            plain = text.replace(",", ".").split("\n") if self.mark == "," else cells
            with suppress(ValueError):
                if len(plain) == len(cells):
                    spelled = map(self._spellings.get, plain, plain)
                    return np.fromiter(map(float, spelled), np.float64, len(cells))
        numbers = {cell: self._read_cell(cell, cells) for cell in dict.fromkeys(cells)}
        return np.fromiter(map(numbers.__getitem__, cells), np.float64, len(cells))

    def _read_cell(self, cell: str, cells: list[str]) -> float:
        if cell.strip().lower() in self._missing:
            self._spellings[cell] = "nan"
            return np.nan
        number = read_number(cell, self.mark or ".")
        if number is not None:
            return number
        if is_number(cell):
            cause = (
                f"{quoted(cell)} is not a number with '{self.mark}' as the decimal mark; "
                "correct the cell, or name the mark with --decimal"
            )
        else:
            word = cell.strip()
            flag = shlex.quote(word) if word.isprintable() and len(word) < 40 else "TEXT"
            cause = (
                f"{quoted(cell)} is not a number; correct the cell, "
                f"or count it as missing with --missing {flag}"
            )
        raise CellError(cells.index(cell), cause)

    def _customary_mark(self, cells: list[str]) -> str | None:
        """Choose where every marked cell is like 1,234: a fraction or a thousand."""
        numbers = list(filter(is_number, cells))
        marked = next((cell for cell in numbers if "." in cell or "," in cell), None)
        if marked is None:
            return None
        if self._delimiter == ",":
            self.assumed = marked if "," in marked else None
            return "."
        self.assumed = marked
        wholes = [cell for cell in numbers if re.fullmatch(r"\D*\d{2,3}\D*", cell)]
        if not wholes:
            # A wrong choice would change only the unit, and so no alert.
            return "," if "," in marked and self._delimiter != "\t" else "."
        # Many hundreds and never one or two decimals: these are counts that pass a thousand.
        hundreds = sum(re.search(r"\d{3}", cell) is not None for cell in numbers)
        if hundreds >= _CONVINCING_CELLS:
            return "." if "," in marked else ","
        raise CellError(
            cells.index(marked),
            f"{quoted(marked)} may have decimals or thousands; "
            "settle it with --decimal . or --decimal ,",
        )


class Symbols:
    """Numbers the words of categorical columns from 0, in order of first appearance."""

    def __init__(self, known: Iterable[str], missing: Iterable[str]) -> None:
        self.codes = {word: code for code, word in enumerate(known)}
        self._missing = missing_words(missing)

    def read(self, cells: Cells) -> Floats:
        words = list(map(clean, as_text(cells)))
        for word in dict.fromkeys(words):
            if word.lower() not in self._missing:
                self.codes.setdefault(word, len(self.codes))
                if len(self.codes) > _MOST_SYMBOLS:
                    cause = f"more than {_MOST_SYMBOLS:,} different symbols; is this free text?"
                    raise CellError(words.index(word), cause)
        return np.array([self.codes.get(word, np.nan) for word in words], dtype=np.float64)
