"""The filter's slice of a stream's state. Each type names the module that writes to it.

A *position* counts the rows that had a value; an *index* counts missing rows too. The window
holds the latest rows by position, so a gap of any length does not empty it.
"""

from collections.abc import Sequence
from typing import Any, Protocol

from streamreg._types import Floats, Ints
from streamreg.live._views import Record, field
from streamreg.live.filter import noise
from streamreg.live.filter.priors import Priors

# A channel runs this many Kalman filters side by side, each in a lane with a fixed role.
STAYS = 8  # lanes 0 to 7: no change, each under one noise model
BACK = 8  # left, and came back
ANCHOR = 9  # what the stay predicted before any doubt; it has no weight and learns nothing
LEVEL, SPREAD, ANEW, SLOPE, KNOWN = 10, 17, 22, 26, 32  # where each kind of change begins
LANES = 40
CHANGES, RETURNS = LANES - LEVEL, LANES - KNOWN

BLOCKS = noise.MODELS // LANES
BURSTS = 8
KNOTS = 13
REPLAY = 32
"""After an alert, this many rows are filtered again for a further change."""
TESTS = 16
"""The screen's, for a change to a new regime."""
STRIDE, MARKS = 8, 32
"""While the filter rests, the time of one row in `STRIDE` is kept, `MARKS` times over."""
JOINT_CHANNELS = 3
"""What a vector stream watches besides its columns: their sum, scatter and length."""
NEVER = 2**62

AUTOMATIC, GUIDED, TRUSTED, PINNED = range(4)
"""All but the first have a model of the user's choice. The last two believe its filter."""

BEFORE, AFTER = 0, 1
"""The sides of a change."""

STILL, TRENDS, WALKS = range(3)
"""How a level moves within a regime."""


class Window(Record):
    """Written by `window`."""

    seen: int  # rows so far, missing ones included
    held: int  # rows with a value: the next position
    cursor: int  # where the next row goes in the ring
    skipped: int  # missing rows since the latest value
    # Of the latest row with a value. The ring has the last two as well, but is seldom in the cache.
    time: float
    value: float  # in its last column
    gap: int


class Lanes(Record):
    """Kalman filters with unknown scales, an array entry each. Written by `kalman`."""

    weight: Floats = field("f8", LANES)
    level: Floats = field("f8", LANES)
    slope: Floats = field("f8", LANES)
    swing: Floats = field("f8", LANES)
    deviation: Floats = field("f8", LANES)  # the scale
    # The covariances of level, slope and swing, in units of the squared scale.
    ll: Floats = field("f4", LANES)
    ls: Floats = field("f4", LANES)
    lw: Floats = field("f4", LANES)
    ss: Floats = field("f4", LANES)
    sw: Floats = field("f4", LANES)
    ww: Floats = field("f4", LANES)
    rows: Floats = field("f4", LANES)  # that the scale rests on
    unrest: Floats = field("f4", LANES)  # the factor on the scale that the latest rows call for
    believed: Floats = field("f4", LANES)  # the chance that the latest value was no outlier
    # How many rows were the atom, a repeat of the row before, and neither.
    atoms: Floats = field("f4", LANES)
    repeats: Floats = field("f4", LANES)
    others: Floats = field("f4", LANES)
    walk: Floats = field("f4", LANES)  # the model's variance of the level, and any cycle's sway
    model: Ints = field("i2", LANES)


class Parameters(Record):
    """The noise models of some lanes, side by side. It is working space, written by `kalman`."""

    table: Floats = field("f4", noise.PARAMETERS, LANES)
    known: Floats = field("f4", LANES)  # one more than each lane's model; 0 at first


class Ties(Record):
    """What makes a channel discrete. Written by `ties`."""

    last: float
    step: float  # the latest difference
    resolution: float  # the smallest first or second difference so far; 0 before there is one
    atom: float  # the stay's commonest value, or NaN
    dominant: int  # the atom is half of the rows or more, and so is no part of the noise


class Scores(Record):
    """The knots of the map from a channel's values to normal scores. Written by `scores`."""

    knots: int  # 0 if there is no map, and a value is its own score
    value: Floats = field("f8", KNOTS)
    score: Floats = field("f8", KNOTS)


class Hypotheses(Record):
    """When each lane's change began, and their sum. Written by `births` and `hypotheses`."""

    odds: float  # on any change, against none
    lead: int  # the likeliest change's lane
    best: int  # the likeliest noise model's lane
    ready: int
    next_toll: float  # of the changes that are born now
    evidence: float  # the log likelihood of no change, summed over the rows
    doubted: int  # the earliest start that has led since the odds were last under 1
    undoubted: float  # that sum before it
    born: Floats = field("f8", CHANGES)  # that sum before each change began
    start: Ints = field("i8", CHANGES)
    index: Ints = field("i8", CHANGES)
    time: Floats = field("f8", CHANGES)
    toll: Floats = field("f4", CHANGES)  # the factor on its odds at each row
    starts: Floats = field("f4", CHANGES)  # its weight over that of its own start alone


class Screen(Record):
    """What watches a scalar stream while its filter rests. Written by `screen` and `resting`."""

    model: int  # the noise model that it predicts by; -1 while it is off
    lag: int  # how many of the latest rows the filter has not seen
    level: float
    slope: float
    swing: float
    last: float  # the latest value
    centre: float  # that the remembered regimes are measured from
    precision: float  # one over the deviation of an error
    score: float = field("f4")  # the latest error's
    # That model's parameters, and its gains.
    persistence: float = field("f4")
    damping: float = field("f4")
    tail: float = field("f4")  # 0 if it counts as normal
    skew: float = field("f4")
    blur: float = field("f4")  # the noise's share of an error's variance
    by_level: float = field("f4")
    by_slope: float = field("f4")
    by_swing: float = field("f4")
    # These three are in nats.
    toll: float = field("f4")
    limit: float = field("f4")
    return_limit: float = field("f4")
    sums: Floats = field("f4", TESTS + RETURNS)
    runs: Floats = field("f4", TESTS + RETURNS)  # rows since each sum was zero
    # A remembered regime's error is gain * value - lag * last value - offset.
    gains: Floats = field("f4", RETURNS)
    lags: Floats = field("f4", RETURNS)
    offsets: Floats = field("f4", RETURNS)
    heights: Floats = field("f4", RETURNS)  # of its log density, over the stay's
    times: Floats = field("f8", MARKS)


class Drift(Record):
    """Written by `drift`."""

    lean: float  # from -1, if textbook noise has always been the likeliest, to 1, if it never has
    roam: float  # the same, for a level that keeps to one place
    steps: float  # the log evidence, in hindsight, that what passed for wander was steps
    level: float  # of the stay before
    deviation: float  # of that stay; 0 once it has been compared with this one
    until: int  # the position up to which a plain or a slight step is remembered
    doubt: float  # the least share of the toll, for the error of a cycle's profile
    sway: float  # beside a cycle: the variance that its level moves by in a row, over the noise's


class Beliefs(Record):
    """What is known of a channel's noise before the rows of this stay. Written by `weighing`."""

    scale: float
    rows: float  # that the scale counts for
    model: int  # the likeliest before it, or -1
    share: float  # of the prior that this model has
    repeats: float  # the share of rows that repeat the one before
    sloping: float  # the part of that share that goes to the same model with a slope


class Bursts(Record):
    """A channel's latest short excursions. Written by `bursts`."""

    count: int
    open_start: int  # of the one under way
    open_length: int
    open_size: float
    open_direction: float
    entry_size: float  # of the change that began the present stay
    entry_direction: float
    size: Floats = field("f8", BURSTS)  # root mean square
    start: Ints = field("i8", BURSTS)
    direction: Floats = field("f4", BURSTS)  # mean / size
    length: Floats = field("f4", BURSTS)


class Shape(Record):
    """What the rows of one column look like in one regime. Written by `shapes`."""

    rows: float
    level: float
    deviation: float  # of the values
    spread: float  # about the trend; of the steps, if it walks
    roughness: float  # the deviation of the steps
    slope: float
    slope_error: float
    # The likeliest noise model's filter, from which a return is recognised.
    centre: float
    scale: float
    atom: float
    persistence: float = field("f4")
    atoms: float = field("f4")  # shares
    repeats: float = field("f4")
    model: int = field("i2")
    motion: int = field("i2")


class Slot(Record):
    """A remembered regime. Written by `regimes`."""

    probability: float
    leaving: float  # the chance of leaving it in a step, by a chosen model
    id: int  # -1 until it is first announced
    observations: int  # in the stays that have ended
    left_at: int
    since: int  # where a chosen model's present belief in it began
    visits: int = field("i4")  # that have ended
    member: int = field("i2")  # its number in a chosen model, or -1
    given: int = field("i2")  # it came with the user's model, so entering it is no news


class Stay(Record):
    """The announced regime, and the alert that began it. Written by `regimes`."""

    regimes: int  # slots in use
    current: int  # the announced regime's slot
    next_id: int
    mode: int
    start: int  # the stay's first position
    index: int
    time: float
    previous: int  # the id that the latest alert left
    origin: int  # the id of the stay before this one
    jumped: int  # it began with a step
    is_new: int
    probability: float
    alerts: int
    alerted: int  # the rows held at the latest alert


class Verdict(Record):
    """Where the decision stands. Written by `decision` and `restarts`."""

    warning: int
    next_weighing: int  # a position
    verified: int  # the position until which the noise models need no second look
    waited: int  # rows for which an alert has waited for its name
    settled: int  # the position from which a saved model's first regime is known


class Reported(Record):
    """The rows that an alert is about, in one column. Written by `sides`."""

    typical: float
    first: float  # the index of the first
    middle: float  # their mean index
    start: int
    end: int


class Rules(Protocol):
    """What the streams of a table have in common."""

    threshold: float
    false_alert_rate: float
    min_duration: int
    oldest: int  # the age at which an unproven change is dropped
    bounded: int  # the transform gives a level that cannot walk away
    screened: int  # the filter may rest
    columns: int
    channels: int
    window: int
    capacity: int  # slots: one more than the most regimes, for the current one's earlier visits
    dated: int  # the window if every row's index and time are kept, or else 0
    cycles: int  # where a period comes from, if the path of a row is to take the cycle out
    timed: int  # it is named as a duration


class Stream(Protocol):
    """A handle on one stream. Lanes to bursts have an entry for each channel."""

    rules: Rules
    priors: Priors
    window: Window
    stay: Stay
    verdict: Verdict
    screen: Screen
    schedule: Any  # the refit's
    told: Any  # the telling's
    search: Any  # the cycle's, as are the next two
    tallies: Any
    sketch: Floats
    lanes: Sequence[Lanes]
    ties: Sequence[Ties]
    scores: Sequence[Scores]
    hypotheses: Sequence[Hypotheses]
    drift: Sequence[Drift]
    beliefs: Sequence[Beliefs]
    bursts: Sequence[Bursts]
    slots: Sequence[Slot]
    shapes: Sequence[Sequence[Shape]]  # by slot and column
    correlation: Floats  # by slot and pair of columns
    copies: Ints  # whether each column is another one in other units
    precision: Floats  # of the columns' innovations, then a row that holds their count
    values: Floats  # a ring for each channel
    recent: Floats  # the times of the latest rows, by position
    gaps: Ints  # the missing rows before each row
    indices: Ints
    times: Floats


class Work(Protocol):
    """A handle on working space. The first three outlive a call, until the next."""

    sides: Sequence[Sequence[Shape]]  # before and after a change, by column
    correlation: Floats  # of the two sides
    reported: Sequence[Reported]
    grid: Sequence[Lanes]
    grid_models: Sequence[Parameters]
    models: Sequence[Parameters]  # by channel
    ties: Sequence[Ties]
    scores: Sequence[Scores]
    posterior: Floats
    rows: Floats
    scratch: Floats
    sample: Floats
    innovations: Floats
    products: Floats
    names: Floats
    jumps: Ints  # whether each column took a step
    cells: Floats  # these four are for the search for a cycle
    standard: Floats
    distances: Floats
    dips: Floats
    one_row: Ints  # these five are the batch that `single` makes of one value
    one_value: Floats
    one_time: Floats
    no_times: Floats
    no_rows: Floats
