"""The state of a stream: one row of bytes, with named records and arrays laid out inside it.

A *position* counts the rows that had a value; an *index* counts missing rows too. The window
holds the latest rows by position, so a gap of any length does not empty it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamreg._compile import kernel
from streamreg._types import Floats
from streamreg.live._native import inline, view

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
    next_lesson="i8",  # when the current regime is next re-estimated
    next_proposal="i8",  # the filter is not heard before this position
    vetoes="i8",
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

RULES = _record(
    threshold="f8",  # the evidence that an alert takes
    alarm="f8",  # the screen's value that asks for a review
    false_alert_rate="f8",
    min_duration="i8",
    columns="i8",
    channels="i8",
    window="i8",
    capacity="i8",  # slots: one more than the most regimes, for a candidate
    timed="i8",
    carry="i8",  # numbers per column that the transform and the season keep
    **{
        f"{part}_at": "i8"
        for part in (
            "columns", "channels", "slots", "shapes", "transition", "correlation", "whitening",
            "values", "stamps", "carry", "times",
        )
    },
    k=("f8", (40,)),
)  # fmt: skip


def parts(columns: int, regimes: int, window: int, carry: int, timed: bool) -> dict[str, Any]:
    """The fields of a row, in order."""
    return {
        "head": (HEAD, ()),
        "columns": (COLUMN, (columns,)),
        "channels": (CHANNEL, (channel_count(columns),)),
        "slots": (SLOT, (regimes,)),
        "shapes": (SHAPE, (regimes, columns)),
        "transition": ("f8", (regimes, regimes)),
        "correlation": ("f8", (regimes, columns, columns)),
        "whitening": ("f8", (regimes + 1, columns, columns)),
        "values": ("f8", (columns, window)),
        "stamps": ("u4", (window,)),
        "carry": ("f8", (columns, carry)),
        "times": ("f8", (window if timed else 0,)),
    }


def channel_count(columns: int) -> int:
    return columns + (JOINT_CHANNELS if columns > 1 else 0)


class Stream(NamedTuple):
    """Views into one row, for d columns, M slots and a window of W."""

    head: Record
    rules: Record
    columns: Records  # (d,)
    channels: Records  # the columns, then the joint channels
    slots: Records  # (M,)
    shapes: Records  # (M, d)
    transition: Floats  # (M, M)
    correlation: Floats  # (M, d, d)
    whitening: Floats  # (M + 1, d, d): inverse Cholesky factors; the last is the joint channels'
    values: Floats  # (d, W), a ring
    stamps: NDArray[np.uint32]  # (W,): the low 32 bits of each row's index
    times: Floats  # (W,), if rules.timed


@kernel(cache=False, inline="always")  # numba cannot return records inside a tuple.
def open_stream(row: Bytes, packed_rules: Bytes) -> Stream:
    rules = view(packed_rules, 0, (1,), RULES)[0]
    d, regimes, window = rules.columns, rules.capacity, rules.window
    return Stream(
        view(row, 0, (1,), HEAD)[0],
        rules,
        view(row, rules.columns_at, (d,), COLUMN),
        view(row, rules.channels_at, (rules.channels,), CHANNEL),
        view(row, rules.slots_at, (regimes,), SLOT),
        view(row, rules.shapes_at, (regimes, d), SHAPE),
        view(row, rules.transition_at, (regimes, regimes), np.float64),
        view(row, rules.correlation_at, (regimes, d, d), np.float64),
        view(row, rules.whitening_at, (regimes + 1, d, d), np.float64),
        view(row, rules.values_at, (d, window), np.float64),
        view(row, rules.stamps_at, (window,), np.uint32),
        view(row, rules.times_at, (window * rules.timed,), np.float64),
    )


class Work(NamedTuple):
    """Working space for a review. Nothing in it outlives the call."""

    values: Floats  # (d, W): part of the window, oldest first
    scores: Floats  # (d, W)
    clean: Floats  # (W,) each, down to bins
    residuals: Floats
    steps: Floats
    weights: Floats
    sums: Floats  # (W + 1,)
    bins: NDArray[np.int64]
    counts: Floats  # (BINS,) each
    recent: Floats
    feature: Floats
    sample: Floats  # (64,)
    gram: Floats  # (4, 8, 8)
    row: Floats  # (d,)
    moments: Floats  # (d, 6)
    square: Floats  # (2, d, d)


def work_size(columns: int, window: int) -> int:
    """Bytes of working space that `open_work` divides."""
    return 8 * ((2 * columns + 6) * (window + 1) + 3 * BINS + 320 + 7 * columns + 2 * columns**2)


@inline
def open_work(space: Bytes, rules: Record) -> Work:
    d, window = rules.columns, rules.window
    line = 8 * (window + 1)
    lines = 2 * d * line
    small = lines + 6 * line
    rest = small + 8 * (3 * BINS + 320)
    return Work(
        view(space, 0, (d, window), np.float64),
        view(space, d * line, (d, window), np.float64),
        view(space, lines, (window,), np.float64),
        view(space, lines + line, (window,), np.float64),
        view(space, lines + 2 * line, (window,), np.float64),
        view(space, lines + 3 * line, (window,), np.float64),
        view(space, lines + 4 * line, (window + 1,), np.float64),
        view(space, lines + 5 * line, (window,), np.int64),
        view(space, small, (BINS,), np.float64),
        view(space, small + 8 * BINS, (BINS,), np.float64),
        view(space, small + 16 * BINS, (BINS,), np.float64),
        view(space, small + 24 * BINS, (64,), np.float64),
        view(space, small + 24 * BINS + 512, (4, 8, 8), np.float64),
        view(space, rest, (d,), np.float64),
        view(space, rest + 8 * d, (d, 6), np.float64),
        view(space, rest + 56 * d, (2, d, d), np.float64),
    )


@inline
def unroll(stream: Stream, count: int, out: Floats) -> None:
    """Copy the latest `count` rows of the window to `out[:, :count]`, oldest first."""
    window, cursor = stream.rules.window, stream.head.cursor
    wrapped = max(count - cursor, 0)
    for column in range(stream.rules.columns):
        _copy(stream.values[column, window - wrapped :], out[column, :wrapped])
        _copy(stream.values[column, cursor - count + wrapped :], out[column, wrapped:count])


@inline
def _copy(source: Floats, target: Floats) -> None:
    for t in range(len(target)):
        target[t] = source[t]
