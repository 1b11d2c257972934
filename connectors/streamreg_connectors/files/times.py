"""The time column: dates, counts since an epoch, or plain numbers."""

import re
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamreg._types import Bools, Floats
from streamreg.errors import InputError
from streamreg_connectors.files import dates
from streamreg_connectors.files.dates import DAY, MICROSECONDS, NO_TIME, Dates
from streamreg_connectors.files.numbers import NumberColumn, is_missing
from streamreg_connectors.files.options import ReadOptions
from streamreg_connectors.files.table import CellError, Cells, as_text, quoted

Times = NDArray[Any]
"""datetime64[us] with NaT, or float64 with NaN, where a row has no time."""

# Microseconds in one unit of each kind of count.
_UNITS = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3, "excel": float(DAY)}
_DESCRIPTIONS = {
    "s": "epoch seconds",
    "ms": "epoch milliseconds",
    "us": "epoch microseconds",
    "ns": "epoch nanoseconds",
    "excel": "spreadsheet day numbers",
    "number": "plain numbers",
    "date": "dates",
}
# A spreadsheet's number for 1 January 1970.
_SPREADSHEET_EPOCH = 25_569
# Epoch seconds from 1973 to 2286. The ranges of the finer units then do not overlap.
EPOCH_RANGE = (1e8, 1e10)
# Day numbers from 1927 to 2064 under a name like "date", and from 2000 to 2050 under "time".
_DAY_NUMBERS, _RECENT_DAY_NUMBERS = (10_000, 60_000), (36_526, 54_789)
_CALENDAR_NAME = re.compile(
    "date|datum|day|week|month|quarter|year|stamp|epoch|unix|period|fecha|jahr"
)
# Microseconds from 1970 to the years 1 and 10000, which bound Python's datetime.
_EARLIEST, _LATEST = -62_135_596_800e6, 253_402_300_800e6


def numeric_format(name: str, numbers: Floats) -> str:
    """What a time column of numbers counts, going by their size and the column's name."""
    low, high = numbers.min(), numbers.max()
    calendar = not name or _CALENDAR_NAME.search(name.lower()) is not None
    if (numbers == np.round(numbers)).all():
        for digits in (4, 6, 8, 12, 14) if calendar else (6, 8, 12, 14):
            scale = 10 ** (digits - 4)
            if low >= (1000 if calendar else 1800) * scale and high < 2200 * scale:
                try:
                    dates.read_dates(as_text(numbers), None)
                except CellError:
                    break
                return "date"
    # The years around 1970 are too near zero to tell by size, but whole days give them away.
    for unit in ("ms", "s") if calendar and low < high < 1000 * EPOCH_RANGE[0] else ():
        if not (numbers % (DAY / _UNITS[unit])).any():
            return unit
    for unit in ("s", "ms", "us", "ns"):
        typical = np.median(np.abs(numbers)) * _UNITS[unit] / MICROSECONDS
        if EPOCH_RANGE[0] <= typical < EPOCH_RANGE[1]:
            return unit
    first, last = _DAY_NUMBERS if calendar else _RECENT_DAY_NUMBERS
    if first <= low and high <= last and (calendar or name.lower() == "time") and name:
        return "excel"
    return "number"


def _in_range(counts: Floats, unit: str) -> Bools:
    low, high = (bound * MICROSECONDS / _UNITS[unit] for bound in EPOCH_RANGE)
    return (counts >= low) & (counts < high)


def epoch_seconds(counts: Floats) -> Floats:
    """Each count in seconds, going by its own size; NaN if it is no time since the epoch."""
    seconds = np.full(len(counts), np.nan)
    for unit in ("s", "ms", "us", "ns"):
        rows = _in_range(counts, unit)
        seconds[rows] = counts[rows] * _UNITS[unit] / MICROSECONDS
    return seconds


class TimeColumn:
    """Reads times in one `format`: a key of `_DESCRIPTIONS`, or a `strptime` pattern."""

    def __init__(self, format: str, options: ReadOptions, numbers: NumberColumn) -> None:
        if format not in _DESCRIPTIONS and "%" not in format:
            raise InputError(
                f"--time-format {format!r} is unknown; give {', '.join(_DESCRIPTIONS)}, "
                "or a pattern such as '%d %m %Y'"
            )
        self._format = format
        self._numbers = numbers
        self._may_change_unit = format in ("ms", "us") and options.time_format is None
        self._day_first = None if options.dates is None else options.dates == "day-first"
        self.zoned: bool | None = None
        """Whether the times are instants in UTC, as opposed to readings of some local clock."""

    @property
    def description(self) -> str:
        if self._format == "date" and self._day_first is not None:
            return "day-first dates" if self._day_first else "month-first dates"
        return _DESCRIPTIONS.get(self._format, self._format)

    def settle(self, cells: Cells) -> bool:
        """Look for a date that shows whether days or months come first."""
        if self._day_first is None:
            self._day_first = dates.proves_day_first(as_text(cells))
        return self._day_first is not None

    def read(self, cells: Cells) -> tuple[Times, Floats | None]:
        """The times and, if they are text, how many seconds each one's zone is ahead of UTC."""
        if self._format == "number":
            numbers = self._numbers.read(cells)
            return np.where(np.isfinite(numbers), numbers, np.nan), None
        if self._format in _UNITS:
            self.zoned = self._format != "excel"
            return self._read_counts(cells), None
        text = as_text(cells)
        read = self._read_dates if self._format == "date" else self._strptime
        micros, zoned, offsets = read(text)
        known = micros != NO_TIME
        if self.zoned is None and known.any():
            self.zoned = bool(zoned[known][0])
        for row in np.flatnonzero(known & (zoned != self.zoned))[:1]:
            raise CellError(
                row,
                f"{quoted(text[row])} has {'no' if self.zoned else 'a'} time zone, unlike the "
                "times before it; write them all one way, or do without them with --no-time",
            )
        return micros.view("datetime64[us]"), offsets

    def _read_dates(self, text: list[str]) -> Dates:
        try:
            return dates.read_dates(text, self._day_first)
        except CellError:
            if self._day_first is not None or not self.settle(text):
                raise
        return dates.read_dates(text, self._day_first)

    def _read_counts(self, cells: Cells) -> Times:
        counts = self._numbers.read(cells)
        with np.errstate(over="ignore"):
            if self._format == "excel":
                # Ten decimals of a day, as spreadsheets write them, are good to a millisecond.
                micros = np.round((counts - _SPREADSHEET_EPOCH) * DAY, -3)
            else:
                micros = np.round(counts * _UNITS[self._format])
        # Binance went from milliseconds to microseconds, and people join its monthly files.
        for unit in ("ms", "us") if self._may_change_unit else ():
            rows = _in_range(counts, unit)
            micros[rows] = np.round(counts[rows] * _UNITS[unit])
        for row in np.flatnonzero((micros < _EARLIEST) | (micros >= _LATEST))[:1]:
            raise CellError(
                row,
                f"{quoted(as_text(cells)[row])} is out of range for {self.description}; "
                "correct the cell, or name the unit with --time-format",
            )
        return np.where(np.isnan(micros), NO_TIME, micros).astype(np.int64).view("datetime64[us]")

    def _strptime(self, text: list[str]) -> Dates:
        read = Dates.blank(len(text))
        for row, cell in enumerate(text):
            if not is_missing(cell):
                try:
                    moment = datetime.strptime(cell.strip(), self._format)
                except (ValueError, re.error):
                    cause = f"{quoted(cell)} does not fit --time-format {self._format!r}"
                    raise CellError(row, cause) from None
                read.put(row, moment)
        return read


def to_seconds(times: Times) -> Floats:
    """Seconds since 1970, or the plain numbers themselves; NaN where there is no time."""
    if times.dtype.kind != "M":
        return times
    return np.where(np.isnat(times), np.nan, times.view(np.int64) / MICROSECONDS)
