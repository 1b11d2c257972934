"""A table of streams that have the same width and settings, one row of bytes each."""

import math
from collections.abc import Callable
from copy import copy
from functools import cache
from typing import NamedTuple

import numpy as np

from streamreg._numba import entry
from streamreg._types import Bytes, Floats, Ints
from streamreg.live import engine
from streamreg.live._views import Item, Items, offset_of
from streamreg.live.config import StreamSettings
from streamreg.live.cycles.pool import Cycles
from streamreg.live.filter import restarts
from streamreg.live.filter.priors import LARGEST_VALUE
from streamreg.live.filter.state import LEVEL
from streamreg.live.intake import transforms
from streamreg.live.refit import schedule
from streamreg.live.state import layout
from streamreg.live.state.tables import GROWTH, resize

NO_TIMES = np.empty(0)
NO_ROWS = np.empty((0, 0))


class Kind(NamedTuple):
    """What the streams of one bank have in common."""

    pattern: str | None  # of Config.overrides
    columns: int
    guided: bool
    exog: int = 0  # how many columns of each input come with a row
    transition_exog: int = 0


@cache
def compiled_advance() -> Callable[..., int]:
    return entry(engine.advance, *engine.SIGNATURE.args)


class Bank:
    """Rows are dense: removing one moves the last into its place."""

    def __init__(self, kind: Kind, settings: StreamSettings) -> None:
        self.kind, self.settings = kind, settings
        self.keys: list[str] = []
        self._carry = transforms.carry_size(settings.transform, settings.variance_window)
        self.is_plain = settings.transform == "none"
        self.names_cycle = settings.season not in (None, "auto")
        self.seeks_cycle = settings.season == "auto" and not kind.guided
        self.row_type, self._work_type, cycle_type, self.rules = layout.lay_out(
            settings, kind.columns, kind.guided, self._carry
        )
        self.cycles = Cycles(cycle_type)
        self.channels: int = self.row_type["lanes"].shape[0]
        self.table: Bytes = np.zeros((0, self.row_type.itemsize), np.uint8)
        self._clear_space()
        self._blank = self._blank_row()
        self.blank: Item = self._blank.view(self.row_type)[0]

    def _clear_space(self) -> None:
        self.space: Bytes = np.zeros(self._work_type.itemsize, np.uint8)
        self.work: Item = self.space.view(self._work_type)[0]
        """What the kernel has just reported is in here."""

    def twin(self) -> "Bank":
        """The same streams with a working space of its own, for another thread to feed some.

        It is good until a stream or a cycle comes or goes.
        """
        twin = copy(self)
        twin._clear_space()
        return twin

    def _blank_row(self) -> Bytes:
        row = np.zeros(1, self.row_type)
        record = row[0]
        stay, slots, ties = record["stay"], record["slots"], record["ties"]
        stay["regimes"] = stay["next_id"] = slots["probability"][0] = 1
        stay["previous"] = stay["origin"] = slots["member"] = record["shapes"]["model"] = -1
        stay["time"] = record["told"]["time"] = ties["last"] = ties["step"] = ties["atom"] = (
            math.nan
        )
        record["search"]["offset"] = math.nan
        record["hypotheses"]["lead"] = LEVEL
        record["beliefs"]["model"] = record["screen"]["model"] = -1
        record["precision"][:-1] = np.eye(self.kind.columns)
        record["verdict"]["next_weighing"] = restarts.FIRST_WEIGHING
        schedule.begin(record["schedule"], 0)
        return row.view(np.uint8)

    @property
    def arrays(self) -> tuple[Bytes, Bytes, Bytes, Bytes]:
        """The first arguments of the kernels, good until a stream or a cycle comes or goes."""
        return self.table, self.rules, self.space, self.cycles.pool

    def offset(self, part: str) -> int:
        """Where a part begins in a row, in bytes."""
        return offset_of(self.row_type, part)

    @property
    def rows(self) -> Items:
        """The streams as records. The view is good until a stream is added."""
        return self.table[: len(self.keys)].view(self.row_type)[:, 0]

    def record(self, row: int) -> Item:
        return np.frombuffer(self.table[row], self.row_type)[0]

    def add(self, keys: list[str], rows: Bytes | None = None) -> int:
        """Add streams, blank unless their `rows` are given, and return the row of the first."""
        first, count = len(self.keys), len(self.keys) + len(keys)
        if count > len(self.table):
            resize(self, "table", count + count // GROWTH)
        self.table[first:count] = self._blank if rows is None else rows
        self.keys += keys
        return first

    def remove(self, row: int) -> str | None:
        """Drop a stream. Returns the key of the one that now has its row, if any."""
        self.cycles.release(self.record(row))
        self.cycles.jobs.pop(self.keys[row], None)
        last = self.keys.pop()
        if row < len(self.keys):
            self.table[row], self.keys[row] = self.table[len(self.keys)], last
        if len(self.keys) < len(self.table) // 2:
            resize(self, "table", len(self.keys))
        self.cycles.shrink(self.rows)
        return last if row < len(self.keys) else None

    def transform(self, rows: Ints, values: Floats, times: Floats) -> Floats:
        """`values` after the transform, which moves on what that carries. They may be a copy."""
        if self.is_plain:
            return values
        values, kind = values.copy(), transforms.NAMES.index(self.settings.transform)
        transforms.transform_rows(
            self.table, self.offset("carry"), kind, self._carry, rows, values, times
        )
        return values

    def window(self, row: int, most: int | None = None) -> Floats:
        """A copy of a stream's window, or of its `most` latest rows, oldest first: (rows, d)."""
        record = self.record(row)
        places = ring_places(record["window"], min(most or math.inf, self.settings.window))
        return np.ascontiguousarray(record["values"][: self.kind.columns, places].T)


def bounded(values: Floats) -> Floats:
    """As a window holds them."""
    return np.where(np.isinf(values), np.nan, values.clip(-LARGEST_VALUE, LARGEST_VALUE))


def ring_places(window: Item, most: float) -> Ints:
    """Where the latest rows are in a ring, oldest first. Negative places count from its end."""
    places: Ints = np.arange(-int(min(window["held"], most)), 0) + window["cursor"]
    return places
