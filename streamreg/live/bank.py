"""A table of streams that have the same width and settings, one row of bytes each."""

import math
from collections.abc import Callable
from datetime import timedelta
from functools import cache
from typing import NamedTuple

import numpy as np
from numba import int64

from streamreg._types import Floats, Ints
from streamreg.live import engine, layout, season, transforms, tuning
from streamreg.live._native import BYTES, INDICES, MATRIX, TABLE, VECTOR, entry
from streamreg.live._views import offset_of
from streamreg.live.config import StreamSettings
from streamreg.live.layout import NEVER, Bytes, Record, Records

NO_TIMES = np.empty(0)
NO_ROWS = np.empty((0, 0))
_GROWTH = 32
"""A full table grows by one part in this many. Reallocation moves pages, so that is cheap."""


class Kind(NamedTuple):
    """What the streams of one bank have in common."""

    pattern: str | None  # of Config.overrides
    columns: int
    guided: bool
    exog: int = 0  # how many columns of each input come with a row
    transition_exog: int = 0


@cache
def compiled_advance() -> Callable[..., int]:
    return entry(
        engine.advance, TABLE, BYTES, BYTES, INDICES, MATRIX, VECTOR, MATRIX, MATRIX, int64
    )


class Bank:
    """Rows are dense: removing one moves the last into its place."""

    def __init__(self, kind: Kind, settings: StreamSettings, timed: bool = False) -> None:
        self.kind, self.settings = kind, settings
        self.keys: list[str] = []
        self._transform_carry = transforms.carry_size(settings.transform, settings.variance_window)
        self._season_carry = season.carry_size(settings.season)
        self.is_plain = settings.transform == "none" and settings.season is None
        self._lay_out(timed)
        self.table: Bytes = np.zeros((0, self.row_type.itemsize), np.uint8)

    def _lay_out(self, timed: bool) -> None:
        settings, columns = self.settings, self.kind.columns
        sizes = {
            "columns": columns,
            "channels": columns + (layout.JOINT_CHANNELS if columns > 1 else 0) + 1,
            "window": settings.window,
            "edges": settings.window + 1,
            "capacity": settings.max_regimes + 1,
            "timed": settings.window * timed,
            "carry": self._transform_carry + self._season_carry,
        }
        self.timed = timed
        self.row_type, work_type = layout.row_types(**sizes)
        self.space: Bytes = np.empty(work_type.itemsize, np.uint8)
        threshold = tuning.THRESHOLD + math.log(tuning.THRESHOLD_RATE / settings.false_alert_rate)
        rules = np.zeros(1, layout.RULES)
        rules["threshold"], rules["false_alert_rate"] = threshold, settings.false_alert_rate
        alarm = max(threshold - tuning.SCREEN_MARGIN, 2.0)
        rules["alarm"] = alarm + 0.5 * math.log(sizes["channels"] - 1)
        rules["min_duration"] = settings.min_duration
        for name, size in sizes.items():
            rules[name] = size
        for prefix, row_type in (("stream", self.row_type), ("work", work_type)):
            for name, (_, offset, *_) in (row_type.fields or {}).items():
                rules[f"{prefix}_{name}"] = offset
        self.rules: Bytes = rules.view(np.uint8)
        self._blank = self._blank_row()

    def _blank_row(self) -> Bytes:
        row = np.zeros(1, self.row_type)
        head, slots = row["head"], row["slots"]
        head["regimes"] = head["next_id"] = 1
        head["previous_id"] = slots["member"] = -1
        head["next_review"] = head["next_lesson"] = tuning.SHORTEST_STAY
        head["refit_at"] = head["next_event"] = tuning.FIRST_REFIT
        head["swap_at"], head["refit_gap"] = NEVER, tuning.FIRST_GAP
        head["alert_time"] = row["times"] = math.nan
        slots["probability"][0, 0] = row["transition"][0, 0, 0] = 1.0
        row["shapes"]["scale"] = 1.0 / tuning.LARGEST_VALUE
        return row.view(np.uint8)

    def offset(self, part: str) -> int:
        """Where a part begins in a row, in bytes."""
        return offset_of(self.row_type, part)

    @property
    def rows(self) -> Records:
        """The streams as records. The view is good until a stream is added."""
        return self.table[: len(self.keys)].view(self.row_type)[:, 0]

    def record(self, row: int) -> Record:
        return self.table[row].view(self.row_type)[0]

    def add(self, keys: list[str], rows: Bytes | None = None) -> int:
        """Add streams, blank unless their `rows` are given, and return the row of the first."""
        first, count = len(self.keys), len(self.keys) + len(keys)
        if count > len(self.table):
            self._resize(count + count // _GROWTH)
        self.table[first:count] = self._blank if rows is None else rows
        self.keys += keys
        return first

    def remove(self, row: int) -> str | None:
        """Drop a stream. Returns the key of the one that now has its row, if any."""
        last = self.keys.pop()
        if row < len(self.keys):
            self.table[row], self.keys[row] = self.table[len(self.keys)], last
        if len(self.keys) < len(self.table) // 2:
            self._resize(len(self.keys))
        return last if row < len(self.keys) else None

    def _resize(self, rows: int) -> None:
        try:
            self.table.resize((rows, self.row_type.itemsize))
        except ValueError:  # Something still holds a view of it.
            table = np.zeros((rows, self.row_type.itemsize), np.uint8)
            table[: len(self.keys)] = self.table[: len(self.keys)]
            self.table = table

    def keep_times(self) -> None:
        """Give every row room for times, which streams without them do not pay for."""
        narrow = self.table[: len(self.keys), : self.offset("times")]
        self._lay_out(timed=True)
        self.table = np.tile(self._blank, (len(narrow), 1))
        self.table[:, : narrow.shape[1]] = narrow

    def preprocess(self, rows: Ints, values: Floats, times: Floats) -> Floats:
        """`values` after the transform and without the cycle. Moves on what those carry."""
        if self.is_plain:
            return values
        settings, values = self.settings, values.copy()
        offset, stride = self.offset("carry"), self._transform_carry + self._season_carry
        if settings.transform != "none":
            kind = transforms.NAMES.index(settings.transform)
            transforms.transform_rows(
                self.table, offset, stride, self._transform_carry, kind, rows, values, times
            )
        if settings.season is not None:
            if isinstance(settings.season, timedelta):
                period = settings.season.total_seconds()
            else:
                period, times = float(settings.season), NO_TIMES
            offset += 8 * self._transform_carry
            season.adjust_rows(
                self.table, offset, stride, self._season_carry, period, rows, values, times
            )
        return values

    def window(self, row: int) -> Floats:
        """A copy of a stream's window, oldest first: (rows, d)."""
        record = self.record(row)
        held = int(record["head"]["held"])
        places = np.arange(-min(held, self.settings.window), 0) + record["head"]["cursor"]
        return np.ascontiguousarray(record["values"][:, places].T)
