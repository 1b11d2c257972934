"""Cells to numbers, in the spellings of spreadsheets, accountants and other countries."""

import re
import shlex
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from streamreg._types import Floats, Ints
from streamreg_connectors.files.scales import Scales
from streamreg_connectors.files.table import CellError, Cells, as_text, clean, quoted
from streamreg_connectors.files.units import CURRENCY, PLAIN_FORMS, Measure, split_unit

MISSING = frozenset(
    {"", ".", "..", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "n.a.", "#n/a", "#na", "<na>"}
    | {"nan", "nat", "nd", "null", "none", "nil", "undefined", "\\n"}
)
"""What stands for a missing value, in lower case."""

_DECORATED = re.compile(
    rf"(?P<open>\()? *(?P<sign>[-+])? *(?:{CURRENCY} *)?(?P<late_open>\()?(?P<late_sign>[-+])?"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)(?P<exponent>[eE][-+]?\d+)?"
    rf" *(?:[%‰]|{CURRENCY})? *(?P<close>[-)])?"
)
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
_NUMBER_AND_MORE = re.compile(r"\s*-?\d[\d.,]* ?[^\W\d_eE]")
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
        text = text.translate(PLAIN_FORMS)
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


def _apart(cell: str) -> Measure:
    return split_unit(cell) or Measure(cell, "")


def unit_of(cell: str) -> str:
    """The unit, if `cell` is a number only once that is taken off. A percentage is one as it is."""
    measure = split_unit(cell)
    return measure.unit if measure and is_number(measure.number) and not is_number(cell) else ""


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark, if some cell is a number under one mark only."""
    for cell in cells:
        if "." in cell or "," in cell:
            number = _apart(cell).number
            point, comma = read_number(number, "."), read_number(number, ",")
            if (point is None) != (comma is None):
                return "," if point is None else "."
    return None


def _as_missing(cell: str) -> str:
    word = cell.strip()
    flag = shlex.quote(word) if word.isprintable() and len(word) < 40 else "TEXT"
    return f"count it as missing with --missing {flag}"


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
        self.scales = Scales()
        self._likely_mark = likely_mark
        self._delimiter = delimiter
        self._missing = missing_words(missing)
        self._spellings = {"": "nan"}
        sentinels = (read_number(word, proven_mark([word]) or ".") for word in missing)
        self._sentinels = [number for number in sentinels if number is not None]

    def read(self, cells: Cells, keys: Ints | None = None) -> Floats:
        """With `keys`, the rows of each key may have a unit of their own."""
        numbers, units = self._read_text(cells) if isinstance(cells, list) else (cells, [])
        if self._sentinels:
            numbers = np.where(np.isin(numbers, self._sentinels), np.nan, numbers)
        if not (any(units) or self.scales.has_units):
            self.scales.see_plain(numbers, keys)
            return numbers
        text = as_text(cells)
        try:
            return self.scales.convert(numbers, units or [""] * len(text), text, keys)
        except CellError as error:
            # One stray cell can be done without. Several are a scale, and must not be dropped.
            if sum(map(bool, units)) == 1 < len(units) and units[error.row] and keys is None:
                cause = f"{error}; if it is a slip, {_as_missing(text[error.row])}"
                raise CellError(error.row, cause) from None
            raise

    def _read_text(self, cells: list[str]) -> tuple[Floats, list[str]]:
        """The numbers as they are written, and their units unless all are plain."""
        text = "\n".join(cells)
        if self.mark is None and ("." in text or "," in text):
            self.mark = proven_mark(cells) or self._likely_mark or self._customary_mark(cells)
        # Python's own parser takes nearly every column whole. It would also take 1_000.
        if "_" not in text and not (self.mark == "," and "." in text):
            plain = text.replace(",", ".").split("\n") if self.mark == "," else cells
            with suppress(ValueError):
                if len(plain) == len(cells):
                    spelled = map(self._spellings.get, plain, plain)
                    return np.fromiter(map(float, spelled), np.float64, len(cells)), []
        read = {cell: self._read_cell(cell, cells) for cell in dict.fromkeys(cells)}
        numbers, units = zip(*map(read.__getitem__, cells), strict=True)
        return np.array(numbers, dtype=np.float64), list(units)

    def _read_cell(self, cell: str, cells: list[str]) -> tuple[float, str]:
        if cell.strip().lower() in self._missing:
            self._spellings[cell] = "nan"
            return np.nan, ""
        digits, unit = _apart(cell)
        number = read_number(digits, self.mark or ".")
        if number is not None:
            return number, unit
        if is_number(digits):
            cause = (
                f"{quoted(cell)} is not a number with '{self.mark}' as the decimal mark; "
                "correct the cell, or name the mark with --decimal"
            )
        elif (
            _NUMBER_AND_MORE.match(cell) and sum(map(bool, map(_NUMBER_AND_MORE.match, cells))) > 1
        ):
            cause = (
                f"{quoted(cell)} is not a number in a known unit; correct the cell, "
                "or export the numbers unformatted"
            )
        else:
            cause = f"{quoted(cell)} is not a number; correct the cell, or {_as_missing(cell)}"
        raise CellError(cells.index(cell), cause)

    def _customary_mark(self, cells: list[str]) -> str | None:
        """Choose where every marked cell is like 1,234: a fraction or a thousand."""
        measures = {cell: each for cell in cells if is_number((each := _apart(cell)).number)}
        marked = next((cell for cell in measures if re.search("[.,]", measures[cell].number)), None)
        if marked is None:
            return None
        # 987 ms beside 1.234 s says nothing of the mark.
        unit = measures[marked].unit
        numbers = [cell for cell in cells if cell in measures and measures[cell].unit == unit]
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


class WordCodes:
    """Numbers the words of categorical columns from 0, in order of first appearance."""

    def __init__(self, known: Iterable[str], missing: Iterable[str]) -> None:
        self.codes = {clean(word): code for code, word in enumerate(known)}
        self._missing = missing_words(missing)

    def read(self, cells: Cells, keys: Ints | None = None) -> Floats:
        words = list(map(clean, as_text(cells)))
        for word in dict.fromkeys(words):
            if word.lower() not in self._missing:
                self.codes.setdefault(word, len(self.codes))
                if len(self.codes) > _MOST_SYMBOLS:
                    cause = f"more than {_MOST_SYMBOLS:,} different symbols; is this free text?"
                    raise CellError(words.index(word), cause)
        return np.array([self.codes.get(word, np.nan) for word in words], dtype=np.float64)
