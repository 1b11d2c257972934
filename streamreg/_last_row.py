"""Whether a river transformer is asked about the row that it has just learnt, or an equal one.

River's rows have no ids, and pipelines copy them while loops reuse them. But a caller asks about
each learnt row equally often: never if it transforms first, once in a pipeline, twice in a nested
one. That count shows whenever the next row has another value.
"""

from typing import Any

import numpy as np

# With delayed labels, questions about later rows of the same value inflate a count. The least of
# this many is taken.
_COUNTS = 16


def _stamp(value: Any) -> bytes | None:
    """Equal for equal rows, also with NaN. None for what is no row of numbers."""
    try:
        return np.array(value, dtype=np.float64).tobytes()
    except (TypeError, ValueError, OverflowError):
        return None


class LastRow:
    """The row just learnt: `row` as the caller gave it, and `value` as it was read."""

    def __init__(self, row: object, value: Any, before: "LastRow | None") -> None:
        self._stamp = _stamp(value)
        # Only its identity is used, and only if the caller has not given it for an earlier row.
        self._row = row
        self._is_reused: bool = before is not None and before._row is row
        self._was_asked: bool = before is not None and before._ahead == self._stamp
        self._counts: tuple[int, ...] = () if before is None else before._counts_after(self._stamp)
        self._asked, self._ends_on_own = 0, False
        self._ahead: bytes | None = None

    def __getstate__(self) -> dict[str, Any]:
        """The caller's dict is not ours to store."""
        return vars(self) | {"_row": None}

    def _counts_after(self, following: bytes | None) -> tuple[int, ...]:
        if following == self._stamp or not (self._asked or self._ahead):
            return self._counts
        # A count that ends on the row's own dict is not inflated, so it replaces the others.
        return (self._asked,) if self._ends_on_own else (*self._counts, self._asked)[-_COUNTS:]

    def is_meant_by(self, row: object, value: Any) -> bool:
        """Note a question, and say whether it is about this row."""
        stamp, is_meant = _stamp(value), False
        if stamp == self._stamp:
            self._asked += 1
            self._ends_on_own = row is self._row and not self._is_reused
            if self._ends_on_own and not self._was_asked:
                is_meant = True
            else:
                is_meant = self._asked <= min(self._counts) if self._counts else row is self._row
        if not is_meant:
            self._ahead = stamp
        return is_meant
