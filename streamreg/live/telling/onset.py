"""How a change began, by its rows: with a step, or with a kink.

The filter needs only to know that something has changed, and its likeliest hypothesis is often a
step where a slope has begun. Here each account is weighed over the rows at which it may have
begun, on the prediction errors of the old regime.
"""

import math
from typing import Literal

import numpy as np

from streamreg._types import Floats
from streamreg.live._views import Item
from streamreg.live.filter.state import BEFORE, WALKS
from streamreg.live.state.bank import ring_places

Onset = Literal["level", "slope"]

_FEWEST_ROWS, _MOST_ROWS = 16, 256
"""Of the old regime. Fewer do not say what it predicts, and more would hardly sharpen that."""
_STARTS = 24
"""How many first rows are tried, at most."""
_FREEDOM = 8.0
"""Of the errors' Student t, so that one wild value decides nothing."""
_FINEST = 1e-3
"""The least noise, as a share of the largest error: some streams have none."""
_WIDTHS = np.array([[3.0], [0.3]])
"""Of the Cauchy priors on a step and on a slope, in deviations of the errors."""
_SLOPE_ODDS = 1.0 / 6.0
"""Steps are by far the commoner change, and the first rows of one often look like a slope."""
_END_ODDS = 1.0 / 4.0
"""On a trend ending, against its taking any other slope. No other one slope is as likely."""


def _errors(values: Floats, steps: Floats, old: int, shape: Item) -> tuple[Floats, float]:
    """From the second row on, the errors of a walk, or of an AR(1) about a line, that is fitted to
    the first `old` rows; and its persistence."""
    sloped = bool(shape["slope"])
    if shape["motion"] == WALKS:
        drift = (values[old - 1] - values[0]) / (steps[old - 1] - steps[0]) * sloped
        return np.diff(values - drift * steps) / np.sqrt(np.diff(steps)), 1.0
    away, steps = values - values[:old].mean(), steps - steps[:old].mean()
    if sloped:
        away -= steps * (steps[:old] @ away[:old]) / (steps[:old] @ steps[:old])
    squares = away[:old] @ away[:old]
    persistence = float(away[1:old] @ away[: old - 1] / squares) if squares else 0.0
    return away[1:] - persistence * away[:-1], persistence


def _log_likelihoods(errors: Floats) -> Floats:
    logs: Floats = np.log1p(errors * errors / _FREEDOM).sum(axis=-1)
    return -0.5 * (_FREEDOM + 1.0) * logs


def _evidence_of_shifts(errors: Floats, traces: Floats, slope: float) -> tuple[float, float]:
    """For a step and for a kink in the old `slope`, which leave `traces` (2, starts, rows).

    The integral over the size is by Laplace's approximation, here and below.
    """
    squares = (traces * traces).sum(axis=2)
    sizes, widths = traces @ errors / squares, _WIDTHS + 1.0 / np.sqrt(squares)
    prior = np.sqrt(2.0 / math.pi / squares) * widths / (widths**2 + sizes**2)
    fits = _log_likelihoods(errors - sizes[..., None] * traces) + np.log(prior)
    step, kink = np.logaddexp.reduce(fits, axis=1)
    if slope:
        ends = _log_likelihoods(errors + slope * traces[1]) + math.log(_END_ODDS)
        kink = np.logaddexp.reduce(ends, initial=kink)
    return step, kink + math.log(_SLOPE_ODDS)


def _evidence_of_spread(errors: Floats, changed: Floats) -> float:
    """For another spread in the `changed` rows (starts, rows). Its log has a Cauchy prior."""
    rows = changed.sum(axis=1)
    widening = 0.5 * np.log(changed @ errors**2 / rows + _FINEST**2)
    fits = _log_likelihoods(errors * np.exp(-widening[:, None] * changed)) - rows * widening
    return float(np.logaddexp.reduce(fits - np.log(np.sqrt(math.pi * rows) * (1.0 + widening**2))))


def _weigh(values: Floats, steps: Floats, start: int, shape: Item) -> Onset | None:
    """Of a change near `values[start]` from a regime of this `shape`. `steps` count the rows."""
    since = len(values) - start
    old = max(start - max(since, 8), start // 2)  # A slope begins well before it shows.
    if old < _FEWEST_ROWS or since < 2:
        return None
    errors, persistence = _errors(values, steps, old, shape)
    sizes = np.abs(errors)
    deviation = max(math.sqrt(math.pi / 2.0) * sizes[: old - 1].mean(), _FINEST * sizes.max())
    if not deviation:
        return None
    errors, steps = errors[old - 1 :] / deviation, steps[old - 1 :]
    last = start - old + since // 2
    stride = last // _STARTS + 1
    firsts = np.arange((start - old) % stride, last + 1, stride)
    ramps = np.maximum(steps - steps[firsts, None], 0.0)
    courses = np.stack([ramps > 0.0, ramps])
    traces = courses[..., 1:] - persistence * courses[..., :-1]
    step, kink = _evidence_of_shifts(errors, traces, shape["slope"] / deviation)
    if _evidence_of_spread(errors, courses[0, :, 1:]) > max(step, kink):
        return None
    # Noise often grows with the level, and a slope must stand out of that too.
    if kink > step and (wider := np.diff(errors[-since:]).std() / math.sqrt(2.0)) > 1.0:
        step, kink = _evidence_of_shifts(errors / wider, traces, shape["slope"] / deviation / wider)
    return "slope" if kink > step else "level"


def onset(record: Item, work: Item, column: int) -> Onset | None:
    """What began in a column with the change that the kernel has reported.

    None if there are too few rows to tell, or if another spread explains them better.
    """
    shape, reported = work["sides"][BEFORE, column], work["reported"][column]
    start, end, held = int(reported["start"]), int(reported["end"]), int(record["window"]["held"])
    first = max(start - min(int(shape["rows"]), _MOST_ROWS), held - len(record["gaps"]))
    places = ring_places(record["window"], held - first)[: end - first]
    values, steps = record["values"][column, places], np.cumsum(record["gaps"][places] + 1.0)
    present = ~np.isnan(values)
    before = int(np.count_nonzero(present[: max(start - first, 0)]))
    return _weigh(values[present], steps[present], before, shape)
