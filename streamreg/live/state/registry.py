"""Which streams exist, where each one's state is, and the limits on them."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from streamreg._frames.matching import Names
from streamreg._types import Bytes, Floats, Ints
from streamreg.errors import InputError, LimitError
from streamreg.live.config import Config, StreamSettings, first_match
from streamreg.live.intake.batch import Batch, places_of, refusal, shown
from streamreg.live.refit.workers import Job
from streamreg.live.state.bank import Bank, Kind

if TYPE_CHECKING:
    from streamreg.live.refit.guide import Guide
    from streamreg.models.model import Model

ROW_BITS = 40
"""A stream's handle is its bank's number, shifted by this, plus its row."""
ROW_MASK = (1 << ROW_BITS) - 1
_UNKNOWN = -1
_REMEMBERED_KEYS = 1 << 16
"""For so many keys it is remembered whether they are ignored, and what a batch's handles were."""
_NO_BATCH: tuple[Sequence[str], Ints] = ([], np.empty(0, np.int64))


class _Handles(dict[str, int]):
    def __missing__(self, key: str) -> int:
        return _UNKNOWN


def wants_guide(settings: StreamSettings) -> bool:
    return settings.model is not None or settings.method != "em"


def _is_ignored(config: Config, settings: dict[str | None, StreamSettings], key: str) -> bool:
    return first_match(key, settings[config.pattern_for(key)].ignore) is not None


class Registry:
    """All the state that a snapshot holds."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.settings = {each: config.settings(each) for each in (None, *config.overrides)}
        self.handles = _Handles()
        self.banks: list[Bank] = []
        self.guides: dict[str, Guide] = {}
        self.jobs: dict[str, Job] = {}
        self.names: dict[str, Names] = {}
        """Of the columns of each stream that was fed a frame, or given a model that was."""
        self.clock = -np.inf
        """The present time in the data, kept only to find idle streams."""
        self.peak = -np.inf
        """The latest that it has been."""
        self.doubt = np.zeros(3)
        """What `idleness.believe` carries from row to row."""
        self._numbers: dict[Kind, int] = {}
        self._latest = _NO_BATCH
        """The keys and handles of the latest batch, since a fleet often reports in one order."""
        self._ignored = None
        if any(each.ignore for each in self.settings.values()):
            self._ignored = lru_cache(_REMEMBERED_KEYS)(partial(_is_ignored, config, self.settings))

    def ignores(self, key: str) -> bool:
        if self._ignored is None or not isinstance(key, str):
            return False
        is_short = len(key) <= self.config.max_key_length  # Long ones would fill the memory.
        return self._ignored(key) if is_short else _is_ignored(self.config, self.settings, key)

    def locate(self, key: str) -> tuple[Bank, int]:
        handle = self.handles[key]
        if handle == _UNKNOWN:
            raise KeyError(f"there is no stream {shown(key)}")
        return self.banks[handle >> ROW_BITS], handle & ROW_MASK

    def bank(self, kind: Kind) -> Bank:
        if kind not in self._numbers:
            self.banks.append(Bank(kind, self.settings[kind.pattern]))
            self._numbers[kind] = len(self.banks) - 1
        return self.banks[self._numbers[kind]]

    def add(self, keys: list[str], kind: Kind, rows: Bytes | None = None) -> tuple[Bank, int]:
        """Give new streams these `rows`, or blank ones. Returns their bank and the first row."""
        bank = self.bank(kind)
        row, self._latest = bank.add(keys, rows), _NO_BATCH
        first = (self._numbers[kind] << ROW_BITS) + row
        self.handles.update(zip(keys, range(first, first + len(keys)), strict=True))
        return bank, row

    def start(
        self, keys: list[str], kind: Kind, model: "Model | None" = None, pinned: bool = False
    ) -> None:
        bank, first = self.add(keys, kind)
        if kind.guided:
            from streamreg.live.refit.guide import Guide

            for row, key in enumerate(keys, first):
                self.guides[key] = Guide.start(bank, row, model, pinned)
        if model is not None and any(model.names):
            self.names |= dict.fromkeys(keys, model.names)

    def keep_names(self, key: str, names: Names) -> None:
        """Give a stream those of `names` that it has columns for."""
        kind = self.locate(key)[0].kind
        widths = (kind.columns, kind.exog, kind.transition_exog)
        kept = Names(*(each if width else None for each, width in zip(names, widths, strict=True)))
        if any(kept):
            self.names[key] = names if kept == names else kept

    def remove(self, key: str) -> None:
        bank, row = self.locate(key)
        handle, self._latest = self.handles.pop(key), _NO_BATCH
        self.guides.pop(key, None)
        self.jobs.pop(key, None)
        self.names.pop(key, None)
        if (moved := bank.remove(row)) is not None:
            self.handles[moved] = handle

    def touch(self, handles: Ints, now: Floats, times: Floats) -> None:
        """Note that these streams had rows with these `times`, when the present was `now`."""
        if self.clock == -np.inf:
            # Streams from before there was a clock have been idle from now.
            for bank in self.banks:
                bank.rows["clock"] = now[-1]
        self.clock, self.peak = float(now[-1]), max(self.peak, float(now.max()))
        now = np.fmax(now, times)  # A time that is in doubt may yet be believed.
        latest, places = np.unique(handles[::-1], return_index=True)
        for number in np.unique(latest[latest != _UNKNOWN] >> ROW_BITS):
            own = latest >> ROW_BITS == number
            self.banks[number].rows["clock"][latest[own] & ROW_MASK, 0] = now[::-1][places[own]]

    def disbelieve(self, now: float, timeout: float) -> None:
        """Streams whose last time is far past any that was believed have been idle from `now`."""
        for bank in self.banks:
            clocks = bank.rows["clock"]
            clocks[clocks > max(self.peak, now) + timeout] = now

    def idle(self, now: float) -> list[str]:
        """The streams that have been silent for too long at time `now`."""
        if self.config.idle_timeout is None or self.clock == -np.inf:
            return []
        oldest = now - self.config.idle_timeout.total_seconds()
        found = []
        for bank in self.banks:
            found += [bank.keys[row] for row in np.flatnonzero(bank.rows["clock"] < oldest)]
        # A stream that was given its model could not start itself again.
        return [key for key in found if not (key in self.guides and self.guides[key].given)]

    def look_up(self, keys: str | Sequence[str], rows: int) -> Ints:
        """The handle of each row's stream; negative where there is none yet. Do not write to it."""
        if isinstance(keys, str):
            return np.full(rows, self.handles[keys], np.int64)
        with suppress(ValueError):  # A key that is an array.
            if keys == self._latest[0]:
                return self._latest[1]
        try:
            handles = places_of(keys, self.handles)
        except TypeError:
            row = next(row for row, key in enumerate(keys) if not isinstance(key, str))
            raise InputError(
                f"row {row}: a stream's key must be text, not {shown(keys[row])}", row=row
            ) from None
        if rows <= _REMEMBERED_KEYS:
            self._latest = keys[:], handles
        return handles

    def check_new(self, key: Any, columns: int, streams: int, row: int | None = None) -> None:
        """Refuse a stream that would be the `streams`th, if that or it is past a limit."""
        config = self.config
        if not isinstance(key, str):
            raise InputError(f"a stream's key must be text, not {shown(key)}", row=row)
        for name, what, amount in (
            ("max_key_length", "characters in its key", len(key)),
            ("max_columns", "columns", columns),
            ("max_streams", "streams in all", streams),
        ):
            if amount > getattr(config, name):
                cause = f"{amount:,} {what} is past the limit of {getattr(config, name):,} ({name})"
                raise LimitError(f"stream {shown(key)}: {cause}", key, row)

    def kind_for(self, key: str, batch: Batch) -> Kind:
        """The kind of a new stream whose first row is in `batch`."""
        pattern = self.config.pattern_for(key) if self.config.overrides else None
        guided = wants_guide(self.settings[pattern])
        inputs = (batch.exog.shape[1], batch.transition_exog.shape[1]) if guided else (0, 0)
        return Kind(pattern, max(batch.values.shape[1], 1), guided, *inputs)

    def admit(self, batch: Batch, handles: Ints, freed: int) -> dict[Kind, list[str]]:
        """Check every row against its stream, changing nothing. Returns the streams to start.

        `freed` streams are about to be evicted.
        """
        new: dict[Kind, list[str]] = {}
        numbers = handles >> ROW_BITS
        lowest, highest = int(numbers.min()), int(numbers.max())
        rows_of: dict[Kind, list[Ints]] = {}
        for number in range(max(lowest, 0), highest + 1):
            rows = (
                np.arange(len(handles)) if lowest == highest else np.flatnonzero(numbers == number)
            )
            if len(rows):
                rows_of[self.banks[number].kind] = [rows]
        if lowest < 0:
            kinds: dict[str, Kind] = {}
            unknown: dict[Kind, list[int]] = {}
            everywhere = isinstance(batch.keys, str)
            for row in [0] if everywhere else np.flatnonzero(numbers < 0).tolist():
                key = batch.key(row)
                if key not in kinds:
                    if self.ignores(key):
                        continue
                    streams = len(self.handles) + len(kinds) + 1 - freed
                    self.check_new(key, batch.values.shape[1], streams, row)
                    kinds[key] = self.kind_for(key, batch)
                    new.setdefault(kinds[key], []).append(str(key))
                unknown.setdefault(kinds[key], []).append(row)
            for kind, listed in unknown.items():
                rows = np.arange(len(handles)) if everywhere else np.array(listed)
                rows_of.setdefault(kind, []).append(rows)
        for kind, groups in rows_of.items():
            for rows in groups:
                self._check_rows(batch, kind, rows)
        return new

    def _check_rows(self, batch: Batch, kind: Kind, rows: Ints) -> None:
        first, width = int(rows[0]), batch.values.shape[1]
        if width not in (0, kind.columns):
            cause = f"the value has {width} number(s), but the stream has {kind.columns} column(s)"
            raise refusal(batch.keys, first, cause)
        for name, inputs in (("exog", batch.exog), ("transition_exog", batch.transition_exog)):
            if inputs.shape[1] != getattr(kind, name):
                cause = f"{name} has {inputs.shape[1]} column(s), but the stream takes "
                cause += str(getattr(kind, name)) if kind.guided else "none; set `model` to use it"
                raise refusal(batch.keys, first, cause)
        if isinstance(self.settings[kind.pattern].season, timedelta):
            untimed = rows[np.isnan(batch.times[rows])] if len(batch.times) else rows
            if len(untimed):
                cause = (
                    "there is no time, but `season` is a duration; give times, or a number of rows"
                )
                raise refusal(batch.keys, int(untimed[0]), cause)
