"""What is recalled of a stream."""

from typing import NamedTuple

from streamreg._types import Bools, Floats, Ints
from streamreg.live.filter.state import STILL


class RecalledStay(NamedTuple):
    """From the index `start` to that of the next. The figures rest on `rows` rows."""

    start: int
    regime: int
    motion: int = STILL
    is_sloped: bool = False
    level: float = 0.0
    spread: float = 0.0
    rows: float = 0.0


class Curve(NamedTuple):
    """A cycle at each row. A course expects its first number plus its second times the height."""

    heights: Floats
    scales: Floats
    """Of the noise; NaN at a phase that is not known."""
    courses: list[tuple[float, float]]
    amplitude: float


class RecalledWindow(NamedTuple):
    """One column, oldest first. A run of missing rows may be given by its first alone."""

    indices: Ints
    times: Floats | None
    values: Floats
    is_sample: Bools
    """The filter had this row. Others are missing, or the mean of a few rows around."""
    curve: Curve | None
    stays: list[RecalledStay]
    """The first may begin before the window, or within it if no more is known."""
    timed_from: int
    """Rows before this index have estimated times."""
    exact_from: int
    """Rows before this index have had their cycle put back, which is not exact."""
    doubted: float
    """The index at which a change that is still in doubt began, or infinity."""
