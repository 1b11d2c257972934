"""Which columns are the time, the key and the values."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from streamreg.errors import InputError
from streamreg_connectors.files.candles import clock_of, is_second_time
from streamreg_connectors.files.column import Column, distinct_rows, find_columns
from streamreg_connectors.files.layout import DATE, NOTHING, NUMBER, TEXT
from streamreg_connectors.files.options import ReadOptions
from streamreg_connectors.files.table import Block, Cells, as_text, quoted
from streamreg_connectors.files.times import numeric_format

# Whole names only: `response_time` is a value, and `day` is too if its numbers go up and down.
_TIME_NAME = re.compile(
    r"(?:(?:unix|epoch|event|utc|local|sample|observation|trade|start|open)[ _]?)?"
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
KEY_NAME = re.compile(
    rf"(?:.*[ _.])?(?:{_STREAM_WORDS}|id|name|tag|group|country|region|city|item|product|sku)"
)
_INDEX_NAME = re.compile(r"|unnamed: \d+|index|idx|row|id|n|no\.?|nr\.?|#|i|obs|x|\.\.\.1")
# Numbers that go round, up to these, are no axis to sort by.
_CYCLES = {"month": 12, "week": 53, "day": 366, "seconds": 60}
_CLOCK = re.compile(r"\s*\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)?\s*", re.IGNORECASE)
_FILLERS = ("ignore", "ignored", "unused", "can be ignored")
# The most columns that are tried together as a key.
_KEY_PARTS = 3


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


def _counts_rows(column: Column) -> bool:
    if column.kind != NUMBER or column.measures or column.named_like(_TIME_NAME):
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
    numeric = [column for column in numeric if not column.measures]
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
            and column.named_like(KEY_NAME)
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
    candidates.sort(key=lambda column: not column.named_like(KEY_NAME))
    if times is not None and repeats:
        # Tenors or sizes, such as `2 years`, are a key if each comes once at a time.
        at_a_time = max(Counter(times).values()) if spare_numbers > 0 else 0
        candidates += [c for c in free if c.measures and len(set(c.text)) <= at_a_time]
        for size in range(1, _KEY_PARTS + 1):
            for parts in combinations(candidates[:6], size):
                keys = distinct_rows(parts)
                unique = len(set(zip(times, *(part.text for part in parts), strict=True)))
                named = all(part.named_like(KEY_NAME) for part in parts)
                if unique >= 0.98 * rows and (named or keys <= rows / 2):
                    return sorted(parts, key=lambda column: column.position)
    key: list[Column] = []
    for column in candidates:
        before, after = (distinct_rows(parts) for parts in (key, [*key, column]))
        if column.named_like(KEY_NAME) and (not key or before < after <= rows / 2):
            key.append(column)
    return key


def _no_measurements(free: list[Column], time: list[Column], first: Block) -> dict[int, str]:
    """The reason for each column of numbers that only keeps the file's books."""
    numeric = [column for column in free if column.kind == NUMBER]
    clock = clock_of(time_cells(time, first)) if time and numeric[1:] else []
    reasons = {
        c.position: "a second time" for c in numeric if is_second_time(c.name, c.cells, clock)
    }
    is_flux = any(column.name in ("_time", "_start", "_value") for column in (*free, *time))
    for column in free:
        if column.name.lower() in _FILLERS and (reasons or set(column.sample) <= {"0", "0.0"}):
            reasons[column.position] = "a filler"
        elif column.name == "table" and is_flux:
            reasons[column.position] = "InfluxDB's numbering"
    return reasons if any(column.position not in reasons for column in numeric) else {}


def choose_roles(columns: list[Column], first: Block, options: ReadOptions) -> Roles:
    """Give each column the role that `options` names, or else the one that its cells suggest."""
    time = find_columns(columns, options.time, "--time")
    key = find_columns(columns, options.key, "--key")
    values = find_columns(columns, options.value, "--value")
    exog = find_columns(columns, options.exog, "--exog")
    transition_exog = find_columns(columns, options.transition_exog, "--transition-exog")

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
        others = _no_measurements(free(), time, first)
        for column in free():
            unnamed_index = has_names and column.position == 0 and not column.name
            if column.position in others:
                reason = others[column.position]
            elif column.kind == NUMBER and numbers > 1 and (unnamed_index or _counts_rows(column)):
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
