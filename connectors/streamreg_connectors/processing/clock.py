"""Each stream's newest time, and with it the rule for late and repeated messages.

A step that is far longer than the stream's usual one is a leap, and leaves a gap. Rows that go on
rising inside the latest gap cannot have been sent before: it is the leap that was wrong.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import compress

import numpy as np

from streamreg._compile import kernel
from streamreg._types import Floats, Ints
from streamreg.live.intake.batch import places_of

IN_ORDER, LATE, REPEATED, RESET = range(4)
DISORDERS = {LATE: "late", REPEATED: "repeated", RESET: "clock_reset"}

COLUMNS = 9
"""What is kept of a stream. NaN is for what is not known yet."""
_NEWEST, _STEP, _GAP_START, _GAP_END, _IN_GAP, _LAST_IN_GAP, _FIRST, _LATEST, _OFFSET = range(9)
_LEAP_STEPS = 4.0
_ROWS_IN_GAP = 3.0
_STEP_MEMORY = 8.0
_NO_EVENTS = np.empty((0, 2))


@kernel
def _judge(
    slots: Ints,
    times: Floats,
    events: Floats,
    table: Floats,
    reset: float,
    rows_in_gap: float,
    verdicts: Ints,
) -> None:
    """Compare each row's time with its stream's newest, and move that on. NaN is always in order.

    Of the messages at the newest time, the checksums of the first and the latest are kept.
    """
    for row in range(len(slots)):
        own, time, verdict = table[slots[row]], times[row], IN_ORDER
        checksum, offset = (events[row, 0], events[row, 1]) if len(events) else (np.nan, np.nan)
        step = time - own[_NEWEST]
        if step == 0:
            is_known = checksum == own[_FIRST] or checksum == own[_LATEST]
            if np.isnan(checksum) or (is_known and offset != own[_OFFSET]):
                verdict = REPEATED
            else:
                own[_LATEST], own[_OFFSET] = checksum, offset
        elif step < 0:
            if not (time < own[_GAP_END] and not time <= own[_GAP_START]):
                own[_IN_GAP] = 0
            elif not (own[_IN_GAP] > 0 and time >= own[_LAST_IN_GAP]):
                own[_IN_GAP] = 1
            elif time > own[_LAST_IN_GAP]:
                own[_IN_GAP] += 1
            own[_LAST_IN_GAP] = time
            verdict = RESET if step < -reset or own[_IN_GAP] >= rows_in_gap else LATE
            if verdict == RESET:
                own[_STEP], own[_GAP_START], own[_GAP_END] = np.nan, np.nan, time
        elif step > _LEAP_STEPS * own[_STEP]:
            own[_GAP_START], own[_GAP_END] = own[_NEWEST], time
            own[_STEP] = own[_STEP] * (1 + (_LEAP_STEPS - 1) / _STEP_MEMORY) or step
        elif own[_STEP] > 0:
            own[_STEP] += (step - own[_STEP]) / _STEP_MEMORY if step > 0 else 0.0
        elif not np.isnan(time):  # One of the first two times, either of which may be wrong.
            own[_STEP], own[_GAP_END] = step, time
        verdicts[row] = verdict
        if verdict != LATE and step != 0 and not np.isnan(time):
            own[_NEWEST], own[_IN_GAP] = time, 0
            own[_FIRST], own[_LATEST], own[_OFFSET] = checksum, checksum, offset


class Clock:
    """The keys that a source has used, in order of arrival, and what is known of their times."""

    def __init__(self, keys: list[str], table: Floats) -> None:
        """`table` has a row for each key: all the columns, or only the newest time."""
        self._fill(keys, table)
        if table.shape[1] == 1:  # That time may be wrong, until the next step shows otherwise.
            self._table[:, _GAP_END] = table[:, 0]
            self._table[:, _STEP] = np.where(np.isnan(table[:, 0]), np.nan, 0)

    def _fill(self, keys: list[str], table: Floats) -> None:
        self.slots = {key: slot for slot, key in enumerate(keys)}
        self._table = np.full((len(keys), COLUMNS), np.nan)
        self._table[:, : table.shape[1]] = table

    @property
    def table(self) -> Floats:
        return self._table[: len(self.slots)]

    @contextmanager
    def advance(
        self, keys: list[str], times: Floats, events: Floats | None, reset: float, heals: bool
    ) -> Iterator[tuple[Ints, list[str]]]:
        """Give each row's verdict, and the keys that are new. Undone if the block raises.

        Unless it `heals`, a wrong leap shorter than `reset` stands.
        """
        new_keys: list[str] = []
        try:
            slots = places_of(keys, self.slots)
        except KeyError:
            new_keys = [key for key in dict.fromkeys(keys) if key not in self.slots]
            self._add(new_keys)
            slots = places_of(keys, self.slots)
        before = self._table.take(slots, axis=0)
        verdicts = np.empty(len(keys), np.int64)
        events = _NO_EVENTS if events is None else events
        rows_in_gap = _ROWS_IN_GAP if heals else np.inf
        _judge(slots, times, events, self._table, reset, rows_in_gap, verdicts)
        try:
            yield verdicts, new_keys
        except Exception:
            self._table[slots] = before
            for key in new_keys:
                del self.slots[key]
            raise

    def keep(self, keys: set[str]) -> None:
        """Forget every other key."""
        kept = [key in keys for key in self.slots]
        self._fill(list(compress(self.slots, kept)), self.table[np.array(kept, np.bool_)])

    def _add(self, keys: list[str]) -> None:
        start, stop = len(self.slots), len(self.slots) + len(keys)
        if stop > len(self._table):
            self._table = np.resize(self._table, (2 * stop, COLUMNS))
        self._table[start:stop] = np.nan
        self.slots.update(zip(keys, range(start, stop), strict=True))
