"""The state of a stream: one row of bytes, with named records and arrays laid out inside it.

A *position* counts the rows that had a value; an *index* counts missing rows too. The window
holds the latest rows by position, so a gap of any length does not empty it.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamreg._types import Floats
from streamreg.live._native import inner, summing
from streamreg.live._views import Parts, opener

Record = Any
"""One element of a structured array, read and written by field name inside kernels."""
Records = NDArray[Any]
Bytes = NDArray[np.uint8]

LAGS = 4
"""The highest order of a channel's autoregression."""
BINS = 48
"""Bins of the grid on which residuals are ranked. Bin 0 holds the missing ones."""
ALTERNATIVES = 8
FEATURES = 2
LEVEL, SPREAD = 0, 1
SPANS = 3
"""How many block lengths a channel measures its wander at."""
JOINT_CHANNELS = 3
"""What a vector stream watches besides its columns: their sum, scatter and energy."""
NEVER = 2**62

AUTOMATIC, GUIDED, TRUSTED, PINNED = range(4)
"""Where a stream's regime probabilities come from. All but the first follow a `Guide`; the
last two believe it without a second opinion."""


def _record(**fields: Any) -> np.dtype[Any]:
    listed = [
        (name, *(kind if isinstance(kind, tuple) else (kind,))) for name, kind in fields.items()
    ]
    return np.dtype(listed, align=True)


HEAD = _record(
    seen="i8",  # rows so far, missing ones included
    held="i8",  # rows with a value: the next position
    cursor="i8",  # where the next row goes in the window
    next_review="i8",  # the position of the next review that nothing has asked for
    next_event="i8",  # the earlier of refit_at and swap_at
    warning="i8",
    regimes="i8",  # slots in use
    current="i8",  # the slot of the announced regime
    mode="i8",
    start="i8",  # the first position of the current stay
    previous_start="i8",
    previous_id="i8",
    next_id="i8",
    remembered="i8",  # earlier positions may belong to a forgotten regime
    next_lesson="i8",  # when the current regime is next re-estimated
    next_proposal="i8",  # the filter is not heard before this position
    vetoes="i8",
    untested="i8",  # the position of the latest alert that rested on the filter alone
    undecided="i8",  # reviews that saw a change but could not name the regime
    patience="i8",  # the shortest stay that counts, raised by bursts
    patient_until="i8",
    refit_at="i8",
    swap_at="i8",
    refit_gap="i8",
    version="i8",
    swapped_at="i8",
    alerts="i8",
    alert_time="f8",
    change="i8",  # this and the next two describe the latest alert
    confidence="f8",
    is_new="i8",
    alerted="i8",  # the position after the latest alert
    clock="f8",  # the detector's clock at the latest row, for eviction
)

CHANNEL = _record(
    evidence=("f4", (ALTERNATIVES,)),  # the screen's log odds for each alternative
    drift=("f4", (ALTERNATIVES,)),  # what makes each likelihood ratio average to one
    origin="f8",  # the predictor works on (value - origin) * gain
    gain="f8",
    centre="f8",  # the grid works on (residual - centre) * zoom
    zoom="f8",
    reach="f8",  # a residual further out than this may be a leap
    slope="f8",
    slope_origin="f8",
    order="i4",
    ready="i2",
    idle="i2",  # a column that is constant, or repeats another
    coefficients=("f8", (LAGS,)),
    lags=("f8", (LAGS,)),
    score=("f4", (BINS,)),  # the normal score of each bin
    sign="f8",  # which way this column moves with the others
    wander=("f4", (FEATURES, SPANS)),  # summed squares of standardised block sums
    blocks=("f4", (SPANS,)),
    precedent=("f4", (FEATURES,)),  # the strongest episode that came to nothing
    largest_leap="f8",
    persistence="f8",  # the sum of the coefficients
    usual_persistence="f8",  # over the stays that were long enough to tell
    unrest="f8",  # its recent alerts that led nowhere known, fading
    unrest_at="i8",
    claim="f8",  # its evidence at the latest review
    change="f8",  # the size of that case, in the stream's units
    largest_change="f8",  # that was announced, fading
    start="i8",  # the first position of its reference; a change in other columns leaves it
    taught="i8",  # the wander is measured up to this position
)

SLOT = _record(
    probability="f8",
    likelihood="f8",
    log_constant="f8",  # of the regime's density
    leaving="f8",  # the chance of leaving it in a step, by the guide's model
    since="i8",  # where the filter's present belief in this regime began
    id="i8",  # -1 until it is first announced
    home_id="i8",  # its id from the end of this stay: an older one, if a refit merged the two
    observations="i8",  # in the stays that have ended
    left_at="i8",
    visits="i4",
    member="i2",  # its number in the guide's model, or -1
    given="i2",  # it came with the user's model, so entering it is no news
)

SHAPE = _record(
    level="f8",  # Student-t AR(1): level + persistence * (last - level) + scale * noise
    persistence="f8",
    scale="f8",
    mean="f8",  # plain moments, for people
    deviation="f8",
)

COLUMN = _record(
    last="f8",
    resolution="f8",  # the smallest step between values, which floors every scale
    mean_before="f8",
    deviation_before="f8",
    mean_after="f8",
    deviation_after="f8",
)

STREAM: Parts = {
    "head": (HEAD, ()),
    "columns": (COLUMN, ("columns",)),
    "channels": (CHANNEL, ("channels",)),  # the columns, the joint channels, then the filter's
    "slots": (SLOT, ("capacity",)),
    "shapes": (SHAPE, ("capacity", "columns")),
    "transition": ("f8", ("capacity", "capacity")),
    "correlation": ("f8", ("capacity", "columns", "columns")),  # below the diagonal
    "whitening": ("f8", ("capacity", "columns", "columns")),  # its inverse Cholesky factor
    "joint_whitening": ("f8", ("columns", "columns")),
    "values": ("f8", ("columns", "window")),  # a ring
    "stamps": ("u4", ("window",)),  # the low 32 bits of each row's index
    "carry": ("f8", ("columns", "carry")),  # of the transform, then of the season
    "times": ("f8", ("timed",)),
}

WORK: Parts = {
    "values": ("f8", ("columns", "window")),  # part of the window, oldest first
    "scores": ("f8", ("columns", "window")),
    **dict.fromkeys(("clean", "residuals", "steps", "weights"), ("f8", ("window",))),
    "sums": ("f8", ("edges",)),
    "bins": ("i8", ("window",)),
    **dict.fromkeys(("counts", "recent", "feature"), ("f8", (BINS,))),
    "sample": ("f8", (64,)),
    "gram": ("f8", (5, 8, 8)),
    "row": ("f8", ("columns",)),
    "moments": ("f8", ("columns", 6)),
    "square": ("f8", ("columns", "columns")),
}

RULES = _record(
    threshold="f8",  # the evidence that an alert takes
    alarm="f8",  # the screen's value that asks for a review
    false_alert_rate="f8",
    min_duration="i8",
    columns="i8",
    channels="i8",
    window="i8",
    edges="i8",  # one more than the window
    capacity="i8",  # slots: one more than the most regimes, for a candidate
    timed="i8",  # the window, or 0 while no stream has times
    carry="i8",
    **{f"stream_{part}": "i8" for part in STREAM},
    **{f"work_{part}": "i8" for part in WORK},
)

Stream = Any
"""A handle on the parts of `STREAM`, with the `RULES` as `rules`."""
Work = Any
"""A handle on the parts of `WORK`: space for a review. Nothing in it outlives the call."""

open_stream = opener("stream", STREAM, RULES)
open_work = opener("work", WORK, RULES)


@lru_cache(maxsize=256)
def row_types(**sizes: int) -> tuple[np.dtype[Any], np.dtype[Any]]:
    """`STREAM` and `WORK` as numpy types, for these values of the sizes in `RULES`."""

    def as_type(parts: Parts) -> np.dtype[Any]:
        fields = [
            (name, kind, tuple(sizes[each] if isinstance(each, str) else each for each in shape))
            for name, (kind, shape) in parts.items()
        ]
        return np.dtype(fields, align=True)

    return as_type(STREAM), as_type(WORK)


@inner
def unroll(stream: Stream, count: int, out: Floats) -> None:
    """Copy the latest `count` rows of the window to `out[:, :count]`, oldest first."""
    window, cursor = stream.rules.window, stream.head.cursor
    wrapped = max(count - cursor, 0)
    for column in range(stream.rules.columns):
        _copy(stream.values[column, window - wrapped :], out[column, :wrapped])
        _copy(stream.values[column, cursor - count + wrapped :], out[column, wrapped:count])


@summing
def _copy(source: Floats, target: Floats) -> None:
    for t in range(len(target)):
        target[t] = source[t]
