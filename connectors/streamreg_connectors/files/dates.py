"""Dates written as text.

A column has only a few shapes, such as `0000-00-00 00:00`. Each shape is matched once, and the
digits of all its cells are then read together.
"""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from streamreg._types import Bools, Floats, Ints
from streamreg_connectors.files.numbers import is_missing
from streamreg_connectors.files.table import CellError, quoted

NO_TIME = np.iinfo(np.int64).min
"""numpy's NaT."""
MICROSECONDS = 1_000_000
DAY = 86_400 * MICROSECONDS

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
# Hours east of UTC. Names with several meanings (IST, and CST outside America) take an offset.
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2},
    **{"eest": 3, "msk": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "est": -5, "edt": -4},
    **{"cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
# Two-digit years from here on are of the 1900s, as in POSIX.
_CENTURY_PIVOT = 69
_LONGEST_DATE = 64

_NAME = (
    r"(?P<name>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_YEAR, _ANY_YEAR = "(?P<year>0000)", "(?P<year>0000|00)"
_MONTH, _DAY = "(?P<month>00?)", "(?P<day>00?)(?:st|nd|rd|th)?"
_CLOCK = (
    r"(?:(?:t|,? +|[_:])(?P<hour>00?)(?:[:.]?(?P<minute>00)"
    r"(?:[:.]?(?P<second>00)(?:[.,](?P<fraction>0{1,6})0*)?)?)? ?(?P<half>[ap]m)?"
    rf" ?(?P<zone>{'|'.join(_ZONES)})?"
    r"(?:(?P<sign>[-+])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?"
    r"(?: [a-z]{3,4}|\[[a-z_/]+\])?)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_SHAPES = [
    rf"{_YEAR}(?P<gap>[-/.]){_MONTH}(?P=gap){_DAY}{_CLOCK}",
    rf"{_WEEKDAY}(?P<first>00?)(?P<gap>[-/]|\. ?)(?P<other>00?)(?P=gap){_ANY_YEAR}{_CLOCK}",
    rf"{_WEEKDAY}{_DAY}\.?[-/ ]?{_NAME}[-/, ]*{_ANY_YEAR}{_CLOCK}",
    rf"{_WEEKDAY}{_NAME}[-/ ]+{_DAY}[-/, ]+{_ANY_YEAR}{_CLOCK}",
    rf"{_YEAR}[-/ ]{_NAME}(?:[-/ ]{_DAY}{_CLOCK})?",
    rf"{_NAME}[-/, ]*{_YEAR}",
    rf"{_NAME}-(?P<year>00)",
    rf"{_YEAR}(?:[-/]|-?m){_MONTH}",
    rf"{_MONTH}[-/]{_YEAR}",
    rf"{_YEAR}[-:/ ]?q(?P<quarter>0)",
    rf"q(?P<quarter>0)[-/ ]?{_YEAR}",
    rf"{_YEAR}-?w(?P<week>00)",
    rf"{_YEAR}(?P<month>00)(?P<day>00)(?=[t _]){_CLOCK}",
    rf"{_YEAR}(?:(?P<month>00)(?:(?P<day>00)(?:(?P<hour>00)(?P<minute>00)(?P<second>00)?)?)?)?"
    r"(?:\.0)?",
]
_ZEROS = str.maketrans("123456789", "000000000")
# What is left for dateutil: a month's name and a whole year, so that it has nothing to guess.
_IN_WORDS = re.compile(rf"(?=.*(?<!0)0000(?!0)).*\b{_NAME}\b.*\b00?:00.*")


class Dates(NamedTuple):
    micros: Ints
    """Since 1970, in UTC where `zoned`; `NO_TIME` for a missing cell."""
    zoned: Bools
    offsets: Floats
    """Seconds that each cell's clock is ahead of UTC; 0 where it has no zone."""

    @classmethod
    def blank(cls, count: int) -> Self:
        return cls(np.full(count, NO_TIME), np.zeros(count, np.bool_), np.zeros(count))

    def put(self, row: int, moment: datetime) -> None:
        epoch = datetime(1970, 1, 1, tzinfo=moment.tzinfo and UTC)
        self.micros[row] = (moment - epoch) // timedelta(microseconds=1)
        self.zoned[row] = moment.tzinfo is not None
        self.offsets[row] = (moment.utcoffset() or timedelta()).total_seconds()


class UndecidedDateError(CellError):
    """A date that reads both day first and month first."""


@lru_cache(maxsize=1024)
def _match(shape: str) -> re.Match[str] | None:
    if len(shape) > _LONGEST_DATE:
        return None
    shape = shape.lower().replace("\u202f", " ").replace("\xa0", " ")
    matches = (re.fullmatch(rf"\s*{pattern}\s*", shape) for pattern in _SHAPES)
    return next(filter(None, matches), None)


def is_date(cell: str) -> bool:
    """Whether `cell` has the shape of a date. Bare digits pass if they are as long as one."""
    shape = cell.translate(_ZEROS)
    return "0" in shape and (_match(shape) is not None or _in_words(cell) is not None)


def _in_words(cell: str) -> datetime | None:
    if len(cell) > _LONGEST_DATE or not _IN_WORDS.fullmatch(cell.translate(_ZEROS).lower()):
        return None
    from dateutil import parser

    def zone(name: str | None, offset: int | None) -> int | None:
        return offset if offset is not None or name is None else _ZONES[name.lower()] * 3600

    try:
        return parser.parse(cell, tzinfos=zone)
    except (ValueError, OverflowError, KeyError):
        return None


def _by_shape(cells: list[str]) -> dict[str, Ints]:
    shapes = "\0".join(cells).translate(_ZEROS).split("\0")
    codes = {shape: code for code, shape in enumerate(dict.fromkeys(shapes))}
    if len(codes) == 1:
        return {shapes[0]: np.arange(len(cells))}
    coded = np.fromiter(map(codes.__getitem__, shapes), np.int64, len(cells))
    groups = np.split(np.argsort(coded, kind="stable"), np.cumsum(np.bincount(coded))[:-1])
    return dict(zip(codes, groups, strict=True))


class _Fields:
    """The numeric fields of cells that share a shape."""

    def __init__(self, match: re.Match[str], cells: list[str]) -> None:
        self._match = match
        self.words = {name: text for name, text in match.groupdict().items() if text}
        text = "".join(cells).encode("ascii", "replace")
        self._characters = np.frombuffer(text, np.uint8).reshape(len(cells), -1)

    def number(self, name: str, default: int = 0) -> Ints:
        if name not in self.words:
            return np.full(len(self._characters), default)
        number = np.zeros(len(self._characters), np.int64)
        for position in range(*self._match.span(name)):
            number = number * 10 + (self._characters[:, position] - ord("0"))
        return number


def _groups(cells: list[str]) -> list[tuple[Ints, _Fields | None]]:
    groups = []
    for shape, rows in _by_shape(cells).items():
        match = _match(shape)
        alike = cells if len(rows) == len(cells) else [cells[row] for row in rows.tolist()]
        groups.append((rows, match and _Fields(match, alike)))
    return groups


def proves_day_first(cells: list[str]) -> bool | None:
    """What the earliest date with a part above 12 shows; None if there is no such date."""
    proofs = []
    for rows, fields in _groups(cells):
        if fields and "first" in fields.words:
            day_first, month_first = fields.number("first") > 12, fields.number("other") > 12
            for position in np.flatnonzero(day_first != month_first)[:1]:
                proofs.append((rows[position], bool(day_first[position])))
    return min(proofs)[1] if proofs else None


def _days(fields: _Fields, day_first: bool | None) -> tuple[Ints, Bools]:
    """Days since 1970, and which of them are on the calendar."""
    year, month, day = fields.number("year"), fields.number("month", 1), fields.number("day", 1)
    if len(fields.words["year"]) == 2:
        year += np.where(year < _CENTURY_PIVOT, 2000, 1900)
    if "first" in fields.words:
        first, other = fields.number("first"), fields.number("other")
        day, month = (first, other) if day_first else (other, first)
    elif "name" in fields.words:
        month[:] = _MONTHS.index(fields.words["name"][:3]) + 1
    elif "quarter" in fields.words:
        month = 3 * fields.number("quarter") - 2
    months = (year - 1970) * 12 + month - 1
    start, end = (
        (months + later).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        for later in (0, 1)
    )
    valid = (year >= 1) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start)
    if "week" in fields.words:
        # ISO week 1 holds 4 January, and day 0 was a Thursday.
        week = fields.number("week")
        return start + 3 - (start + 6) % 7 + 7 * (week - 1), valid & (week >= 1) & (week <= 53)
    return start + day - 1, valid


def _clock(fields: _Fields) -> tuple[Ints, Ints, Bools]:
    """Microseconds since midnight, the zone's offset in seconds, and which are on the clock."""
    hour, minute, second = map(fields.number, ("hour", "minute", "second"))
    valid = (minute < 60) & (second <= 60) & (hour * 3600 + minute * 60 + second <= 86_400)
    if "half" in fields.words:
        valid &= hour <= 12
        hour = hour % 12 + (12 if fields.words["half"] == "pm" else 0)
    offset = fields.number("zone_hour") * 60 + fields.number("zone_minute")
    valid &= offset < 24 * 60
    offset *= -1 if fields.words.get("sign") == "-" else 1
    offset += 60 * _ZONES[fields.words.get("zone", "utc")]
    fraction = fields.number("fraction") * 10 ** (6 - len(fields.words.get("fraction", "")))
    return ((hour * 60 + minute) * 60 + second) * MICROSECONDS + fraction, 60 * offset, valid


def read_dates(cells: list[str], day_first: bool | None) -> Dates:
    """Read a column of dates. `day_first` is None while nothing has shown the order."""
    dates = Dates.blank(len(cells))
    for rows, fields in _groups(cells):
        if fields is None:
            _read_singly(cells, rows, dates)
            continue
        (days, on_calendar), (clock, offsets, on_clock) = _days(fields, day_first), _clock(fields)
        for row in rows[~(on_calendar & on_clock)][:1]:
            cause = f"{quoted(cells[row])} is not on the calendar; correct the cell"
            if "first" in fields.words and day_first is not None:
                order = "day-first" if day_first else "month-first"
                cause = f"{quoted(cells[row])} is not a {order} date; correct it, or see --dates"
            raise CellError(row, cause)
        if day_first is None:
            for row in rows[fields.number("first") != fields.number("other")][:1]:
                raise UndecidedDateError(
                    row,
                    f"{quoted(cells[row])} is ambiguous, as every date fits both day-first and "
                    "month-first; settle it with --dates day-first or --dates month-first",
                )
        dates.micros[rows] = days * DAY + clock - offsets * MICROSECONDS
        dates.offsets[rows] = offsets
        dates.zoned[rows] = "zone" in fields.words or "sign" in fields.words
    return dates


def _read_singly(cells: list[str], rows: Ints, dates: Dates) -> None:
    for row in rows.tolist():
        if is_missing(cells[row]):
            continue
        moment = _in_words(cells[row])
        if moment is None:
            raise CellError(
                row,
                f"{quoted(cells[row])} is not a time; correct the cell, "
                "describe it with --time-format, or do without times with --no-time",
            )
        dates.put(row, moment)
