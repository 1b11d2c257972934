"""Which columns are the time, the key and the values."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from streamreg._types import Floats
from streamreg.errors import InputError
from streamreg_connectors.files.layout import DATE, NOTHING, NUMBER, TEXT, kind_of
from streamreg_connectors.files.numbers import proven_mark, read_number
from streamreg_connectors.files.options import ReadOptions
from streamreg_connectors.files.table import Block, Cells, as_text, clean, listed, quoted
from streamreg_connectors.files.times import numeric_format

# Whole names only: `response_time` is a value, and `day` is too if its numbers go up and down.
_TIME_NAME = re.compile(
    r"(?:(?:unix|epoch|event|utc|local|sample|observation|trade|start)[ _]?)?"
    r"(?:@?time[ _]?stamp|date[ _]?time|_?time|date|ts|t|ds|dt|epoch|day|week|month|quarter|year"
    r"|period|datum|zeit|fecha|jahr|step|seconds|yyyymm(?:dd)?|\w+_at|unix)"
    r"(?:[ _]?[\[(]?(?:s|sec|seconds|ms|millis|us|ns|utc|unix|epoch)[\])]?)?"
)
_STREAM_WORDS = (
    "key|stream|series|host(?:name)?|server|instance|node|pod|service|metric|measurement|variable"
    "|symbol|ticker|asset|pair|currency|sensor|device|machine|channel|station|site|store|location"
)
_STREAM_NAME = re.compile(rf"(?:.*[ _.])?(?:{_STREAM_WORDS})(?:[ _]?(?:id|name))?")
# These name a stream only if they repeat: an `id` may as well be new on every row.
_KEY_NAME = re.compile(
    rf"(?:.*[ _.])?(?:{_STREAM_WORDS}|id|name|tag|group|country|region|city|item|product|sku)"
)
_INDEX_NAME = re.compile(r"|unnamed: \d+|index|idx|row|id|n|no\.?|nr\.?|#|i|obs|x|\.\.\.1")
# Numbers that go round, up to these, are no axis to sort by.
_CYCLES = {"month": 12, "week": 53, "day": 366, "seconds": 60}
_CLOCK = re.compile(r"\s*\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)?\s*", re.IGNORECASE)
# How many cells of a column, spread over the first block, decide what it holds.
_JUDGED_CELLS = 48
# The most columns that are tried together as a key.
_KEY_PARTS = 3


@dataclass(frozen=True)
class Column:
    """A column, as far as the first block of rows shows it."""

    position: int
    name: str
    cells: Cells
    missing: frozenset[str]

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
    def kind(self) -> str:
        counts = Counter(map(kind_of, self.sample))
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


@dataclass(frozen=True, slots=True)
class Roles:
    time: list[Column]
    """Several when a date and a time of day, or a year, a month and a day, stand apart."""
    key: list[Column]
    values: list[Column]
    exog: list[Column]
    transition_exog: list[Column]
    skipped: dict[str, list[str]]
    """The names of the other columns, by the reason that they have no role."""


def time_cells(parts: Sequence[Column], block: Block) -> Cells:
    """The time of each row of `block`, with its parts joined."""
    if len(parts) == 1:
        return block.columns[parts[0].position]
    texts = [map(str.strip, as_text(block.columns[part.position])) for part in parts]
    if parts[-1].kind == NUMBER:
        return [
            "-".join(row[:3]) + (" " + ":".join(part.zfill(2) for part in row[3:])).rstrip()
            for row in zip(*texts, strict=True)
        ]
    return list(map(" ".join, zip(*texts, strict=True)))


def time_format(parts: Sequence[Column]) -> str:
    if len(parts) == 1 and parts[0].kind == NUMBER and len(parts[0].numbers):
        return numeric_format(parts[0].name, parts[0].numbers)
    return "date"


def _find(columns: list[Column], names: Sequence[str], flag: str) -> list[Column]:
    """The columns that a flag names: exactly, in another case, or by number from 1."""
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
        if not matches:
            labels = listed([column.label for column in columns], most=60)
            raise InputError(f"has no column {quoted(name)} for {flag}; it has {labels}")
        found.append(matches[0])
    return list({column.position: column for column in found}.values())


def _counts_rows(column: Column) -> bool:
    if column.kind != NUMBER or column.named_like(_TIME_NAME):
        return False
    if column.position > 0 and not column.named_like(_INDEX_NAME):
        return False
    steps = set(np.diff(column.numbers).tolist())
    return steps in ({1}, {-1}) and time_format([column]) == "number"


def _is_numeric_time(column: Column) -> bool:
    """Numbers are times if they run one way, and have the name or else the look of times."""
    steps = np.diff(column.numbers)
    moves = steps[steps != 0]
    forward = max((moves > 0).sum(), (moves < 0).sum())
    # Not quite all the way, since the times start again with each key of a long file.
    one_way = bool(forward >= 0.9 * len(moves))
    dated = len(column.numbers) > 0 and time_format([column]) != "number"
    if column.name.lower() in _CYCLES and forward < len(moves):
        return dated or bool(one_way and column.numbers.max() > _CYCLES[column.name.lower()])
    if column.named_like(_TIME_NAME):
        return one_way or dated
    if column.position > 0 or len(moves) < 2 or not one_way:
        return False
    regular = np.isclose(moves, np.median(moves), rtol=1e-6, atol=0).mean()
    return bool(
        (dated and (regular > 0.5 or not column.name)) or (regular == 1 and len(moves) >= 8)
    )


def _choose_time(free: list[Column], values_chosen: bool) -> list[Column]:
    by_name = {column.name.lower(): column for column in free if column.kind == NUMBER}
    dated = [column for column in free if column.kind == DATE]
    if not dated and {"year", "month"} <= by_name.keys():
        parts = []
        for name in ("year", "month", "day", "hour", "minute", "second"):
            if name not in by_name:
                break
            parts.append(by_name[name])
        return parts
    numeric = [column for column in free if column.kind == NUMBER]
    if not values_chosen and len(numeric) == 1:
        # The only numbers are the values, unless both name and size say otherwise.
        numeric = [c for c in numeric if c.named_like(_TIME_NAME) and time_format([c]) != "number"]
    dated = dated or [c for c in numeric if not _counts_rows(c) and _is_numeric_time(c)]
    if not dated:
        return []
    # The finest clock wins: a timestamp over the date of the export, or over a column of years.
    best = max(
        dated,
        key=lambda column: (
            column.kind == DATE or time_format([column]) != "number",
            len(set(column.text)),
            column.named_like(_TIME_NAME),
        ),
    )
    clocks = [c for c in free if c.sample and all(map(_CLOCK.fullmatch, c.sample))]
    return [best, *clocks[:1]] if ":" not in "".join(best.sample) else [best]


def _choose_key(free: list[Column], times: list[str] | None, spare_numbers: int) -> list[Column]:
    """The columns that tell apart rows of the same time, or else one with the name of a key."""
    candidates = [
        column
        for column in free
        if column.kind == TEXT
        or (
            column.kind == NUMBER
            and spare_numbers > 0
            and column.named_like(_KEY_NAME)
            and all(cell.strip().isdecimal() for cell in column.sample)
        )
    ]
    # A column with a new word on every row is a remark or an identifier.
    rows = len(free[0].cells) if free else 0
    repeats = times is not None and len(set(times)) < 0.9 * rows
    candidates = [
        column
        for column in candidates
        if len(set(column.text)) < rows
        or (column.kind == TEXT and (repeats or column.named_like(_STREAM_NAME)))
    ]
    candidates.sort(key=lambda column: not column.named_like(_KEY_NAME))
    if times is not None and repeats:
        for size in range(1, _KEY_PARTS + 1):
            for parts in combinations(candidates[:6], size):
                keys = _distinct_rows(parts)
                unique = len(set(zip(times, *(part.text for part in parts), strict=True)))
                named = all(part.named_like(_KEY_NAME) for part in parts)
                if unique >= 0.98 * rows and (named or keys <= rows / 2):
                    return sorted(parts, key=lambda column: column.position)
    key: list[Column] = []
    for column in candidates:
        before, after = (_distinct_rows(parts) for parts in (key, [*key, column]))
        if column.named_like(_KEY_NAME) and (not key or before < after <= rows / 2):
            key.append(column)
    return key


def _distinct_rows(columns: Sequence[Column]) -> int:
    return len(set(zip(*(column.text for column in columns), strict=True)))


def choose_roles(columns: list[Column], first: Block, options: ReadOptions) -> Roles:
    """Give each column the role that `options` names, or else the one that its cells suggest."""
    time = _find(columns, options.time, "--time")
    key = _find(columns, options.key, "--key")
    values = _find(columns, options.value, "--value")
    exog = _find(columns, options.exog, "--exog")
    transition_exog = _find(columns, options.transition_exog, "--transition-exog")

    def free() -> list[Column]:
        taken = {column.position for column in (*time, *key, *values, *exog, *transition_exog)}
        return [column for column in columns if column.position not in taken]

    takes_words = options.symbols is not None
    if not time:
        time = _choose_time(free(), bool(values) or takes_words)
    times = as_text(time_cells(time, first)) if time else None
    if not key and not options.no_key:
        spare_numbers = len(values) + sum(column.kind == NUMBER for column in free()) - 1
        if values or spare_numbers >= 0:
            key = _choose_key(free(), times, spare_numbers + bool(values))

    skipped: dict[str, list[str]] = {}
    if not values:
        has_names = any(column.name for column in columns)
        numbers = sum(column.kind == NUMBER for column in free())
        for column in free():
            unnamed_index = has_names and column.position == 0 and not column.name
            if column.kind == NUMBER and numbers > 1 and (unnamed_index or _counts_rows(column)):
                reason = "row numbers"
            elif column.kind == NOTHING and (key or options.joint or not column.name):
                reason = "empty"
            elif column.kind == DATE or (column.kind == TEXT and (numbers or not takes_words)):
                reason = "not numbers"
            else:
                values.append(column)
                continue
            if column.name or reason != "empty":
                skipped.setdefault(reason, []).append(column.label)
        if all(column.kind == NOTHING for column in values):
            raise InputError(_no_values(free(), first))
    return Roles([] if options.no_time else time, key, values, exog, transition_exog, skipped)


def _no_values(others: list[Column], first: Block) -> str:
    message = "has no column of numbers"
    for column in others:
        if column.kind == TEXT:
            line = first.lines[column.text.index(column.sample[0])]
            message += f": {quoted(column.label)} has {quoted(column.sample[0])} on line {line:,}"
            break
    return f"{message}; name one with --value, or see --delimiter and --header"
