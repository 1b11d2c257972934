"""Each stream's newest time, and with it the rule for late and repeated messages."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import compress

import numpy as np

from streamreg._compile import kernel
from streamreg._types import Floats, Ints

IN_ORDER, LATE, REPEATED, RESET = range(4)
DISORDERS = {LATE: "late", REPEATED: "repeated", RESET: "clock_reset"}


@kernel
def _judge(slots: Ints, times: Floats, newest: Floats, reset: float, verdicts: Ints) -> None:
    """Compare each row's time with `newest[slot]`, and move that on. NaN is always in order."""
    for row in range(len(slots)):
        behind = newest[slots[row]] - times[row]
        if behind == 0:
            verdicts[row] = REPEATED
        elif 0 < behind <= reset:
            verdicts[row] = LATE
        else:
            verdicts[row] = RESET if behind > reset else IN_ORDER
            if not np.isnan(times[row]):
                newest[slots[row]] = times[row]


class Clock:
    """The keys that a source has used, in order of arrival, and the newest time of each."""

    def __init__(self, keys: list[str], newest: Floats) -> None:
        self._fill(keys, newest)

    def _fill(self, keys: list[str], newest: Floats) -> None:
        self.slots = {key: slot for slot, key in enumerate(keys)}
        self._newest = np.array(newest, np.float64)

    @property
    def newest(self) -> Floats:
        return self._newest[: len(self.slots)]

    @contextmanager
    def advance(
        self, keys: list[str], times: Floats, reset: float
    ) -> Iterator[tuple[Ints, list[str]]]:
        """Give each row's verdict, and the keys that are new. Undone if the block raises."""
        new_keys: list[str] = []
        try:
            slots = self._look_up(keys)
        except KeyError:
            new_keys = [key for key in dict.fromkeys(keys) if key not in self.slots]
            self._add(new_keys)
            slots = self._look_up(keys)
        before = self._newest[slots]
        verdicts = np.empty(len(keys), np.int64)
        _judge(slots, times, self._newest, reset, verdicts)
        try:
            yield verdicts, new_keys
        except Exception:
            self._newest[slots] = before
            for key in new_keys:
                del self.slots[key]
            raise

    def keep(self, keys: set[str]) -> None:
        """Forget every other key."""
        kept = [key in keys for key in self.slots]
        self._fill(list(compress(self.slots, kept)), self.newest[np.array(kept, np.bool_)])

    def _look_up(self, keys: list[str]) -> Ints:
        return np.fromiter(map(self.slots.__getitem__, keys), np.int64, len(keys))

    def _add(self, keys: list[str]) -> None:
        start, stop = len(self.slots), len(self.slots) + len(keys)
        if stop > len(self._newest):
            self._newest = np.resize(self._newest, 2 * stop)
        self._newest[start:stop] = np.nan
        self.slots.update(zip(keys, range(start, stop), strict=True))
