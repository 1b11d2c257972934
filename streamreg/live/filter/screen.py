"""The screen: a few cheap tests that say when no change can be near the threshold.

It predicts each row by the likeliest noise model at fixed gains, and runs Page's CUSUM on the
errors for some sizes of each kind of change, and for each remembered regime. While all are low the
filter rests, and `resting` catches it up when one is not. The screen never raises an alert.
"""

import math

import numpy as np

from streamreg._elementary import log
from streamreg._numba.packs import Pack, bits, largest, load, store, where
from streamreg.live._native import inline, inner, whole
from streamreg.live.filter import births, drift, kalman, noise
from streamreg.live.filter.state import (
    RETURNS,
    STILL,
    TESTS,
    Screen,
    Stream,
)
from streamreg.live.filter.ties import grain

_SHIFTS = [sign * size for size in (0.35, 0.7, 1.4, 2.8) for sign in (1.0, -1.0)]
"""In deviations. Sizes that double lose at most a ninth of the evidence for one between them."""
_SPREADS = (1.25, 1.7, 3.0, 0.8, 0.55, 0.25)
_MEMORIES = (0.4, -0.4)
"""Correlations of one error with the next, as when the noise itself is of another kind."""
_TERMS = np.array(
    [
        *((-0.5 * shift**2, shift, 0.0, 0.0) for shift in _SHIFTS),
        *((-math.log(ratio), 0.0, 0.5 - 0.5 / ratio**2, 0.0) for ratio in _SPREADS),
        *((0.0, 0.0, -0.5 * memory**2, memory) for memory in _MEMORIES),
    ],
    np.float32,
).T.copy()
"""Each test's log likelihood ratio, in 1, the score, its square and its product with the last."""

LEAST_THRESHOLD = 25.0
"""Under a looser one, a warning would come too soon after the filter wakes. So it never rests."""
_WAKING = 1.7
"""The filter wakes when hazard * exp(a test) reaches this. A change then has odds of about 1."""
_NEAREST = 1.0
"""The filter stays awake beside a remembered regime that loses fewer nats a row than this, for as
long as a return is likelier than a new regime."""
_RETURN = 0.05
"""The filter wakes at these odds on a return, since it reports them at every row."""
_YOUNGEST = 64
"""Until a stay is this old, its noise models are weighed too often for a rest to be of use."""
_TELLING = 1.5
"""A test with less log evidence than this holds no row that the filter must see."""
_FURTHEST, _ALL = 1e6, TESTS + RETURNS
_SUITED = (noise.GRID[noise.RESTLESS] == 0.0) & (noise.GRID[noise.SCORED] == 0.0)
"""The noise models whose errors a fixed scale makes standard."""


@inline
def _accumulate(screen: Screen, at: int, evidence: Pack, limit: float, count: int) -> bool:
    """Page's recursion. A sum stops just past the limit, since the filter is then awake."""
    sums = min(max(load(screen.sums, at, count) + evidence, 0.0), limit + 1.0)
    store(screen.sums, at, sums)
    store(screen.runs, at, where(sums > 0.0, load(screen.runs, at, count) + 1.0, 0.0))
    return bool(bits(sums < limit) == (1 << count) - 1)


@inline
def _clip(value: float) -> float:
    return max(min(value, _FURTHEST), -_FURTHEST)


@inline
def passes(stream: Stream, value: float) -> bool:
    """Take the next value. Returns whether it leaves every test low, and is no tie."""
    screen = stream.screen
    screen.slope *= screen.damping
    screen.swing *= screen.persistence
    screen.level += screen.slope
    error = value - screen.level - screen.swing
    score = _clip(error * screen.precision)
    square = surprise = score * score
    if screen.tail:
        side = 1.0 + math.copysign(1.0, error) * screen.skew
        square /= side * side
        trust, weight = (1.0 + screen.tail) * (2.0 - side), 1.0 + screen.tail * square
        error *= trust / (trust - screen.blur * (trust - side * weight))
        # Wallace's transform makes Student's t nearly normal. Heavy tails are left a little too
        # wide, which makes up for what tests of a normal law lose on them.
        surprise = log(weight) / screen.tail
        score = math.copysign(math.sqrt(surprise * (1.0 - screen.skew**2)), score) / side
    screen.level += screen.by_level * error
    screen.slope += screen.by_slope * error
    screen.swing += screen.by_swing * error

    evidence = load(_TERMS, 0, TESTS) + screen.toll + load(_TERMS, TESTS, TESTS) * score
    evidence += load(_TERMS, 2 * TESTS, TESTS) * surprise
    evidence += load(_TERMS, 3 * TESTS, TESTS) * (score * screen.score)
    is_low = _accumulate(screen, 0, evidence, screen.limit, TESTS)
    if stream.stay.regimes > 1:
        now, before = value - screen.centre, screen.last - screen.centre
        errors = load(screen.gains, 0, RETURNS) * _clip(now * screen.precision)
        errors -= load(screen.lags, 0, RETURNS) * _clip(before * screen.precision)
        errors -= load(screen.offsets, 0, RETURNS)
        evidence = load(screen.heights, 0, RETURNS) + 0.5 * (square - errors * errors)
        is_low &= _accumulate(screen, TESTS, evidence, screen.return_limit, RETURNS)
    is_tie = value == screen.last or value == stream.ties[0].atom
    screen.score, screen.last = score, value
    return is_low and not is_tie


@inner
def reach(screen: Screen) -> int:
    """How many rows back the evidence goes that any test has gathered."""
    sums, runs = load(screen.sums, 0, _ALL), load(screen.runs, 0, _ALL)
    return int(largest(where(sums > _TELLING, runs, 0.0)))


@inner
def _remember(stream: Stream) -> bool:
    """Stand in for each remembered regime by a normal AR(1). False if one is near, or moves."""
    screen, leaving = stream.screen, births.leaving(stream)[0]
    for slot in range(RETURNS):
        screen.gains[slot] = screen.lags[slot] = screen.offsets[slot] = 0.0
        screen.heights[slot] = -math.inf
        if slot >= stream.stay.regimes or not births.may_return(stream, whole(0), slot):
            continue
        shape = stream.shapes[slot][0]
        phi = 1.0 * shape.persistence
        gain = 1.0 / (shape.deviation * math.sqrt(1.0 - phi * phi) * screen.precision)
        if shape.motion != STILL or not 0.0 < gain < _FURTHEST:
            return False
        apart = _clip((shape.level - screen.centre) * screen.precision)
        screen.gains[slot], screen.lags[slot] = gain, gain * phi
        screen.offsets[slot], screen.heights[slot] = gain * (1.0 - phi) * apart, log(gain)
        loss = 0.5 * (gain * gain + screen.offsets[slot] ** 2 - 1.0) - log(gain)
        if loss < _NEAREST and leaving > births.hazard(stream):
            return False
    screen.return_limit = max(log(_RETURN / leaving), 0.0)
    return True


@inner
def tune(stream: Stream) -> None:
    """Take the gains of the likeliest noise model, and its state unless the filter lags."""
    screen, lanes, found = stream.screen, stream.lanes[0], stream.hypotheses[0]
    best, ties, model = found.best, stream.ties[0], lanes.model[found.best]
    screen.model = -1
    if not (found.ready and _SUITED[model]) or ties.dominant:
        return
    if stream.window.held - stream.stay.start < _YOUNGEST:
        return
    if not lanes.deviation[best] > stream.priors.clip * grain(ties, ties.last):
        return
    screen.persistence = phi = noise.GRID[noise.PERSISTENCE, model]
    screen.damping = damping = noise.GRID[noise.DAMPING, model]
    tail = noise.GRID[noise.TAIL, model] + 1.0 / lanes.rows[best]
    screen.tail, screen.skew = tail * (model >= noise.KINDS), noise.GRID[noise.SKEW, model]
    variance = kalman.predict(lanes, best)[1]
    screen.precision = 1.0 / (lanes.deviation[best] * math.sqrt(variance))
    screen.blur = noise.GRID[noise.NOISE_VARIANCE, model] / variance
    sloping = damping * (lanes.ls[best] + damping * lanes.ss[best] + phi * lanes.sw[best])
    swinging = phi * (lanes.lw[best] + damping * lanes.sw[best] + phi * lanes.ww[best])
    screen.by_slope = (sloping + noise.GRID[noise.SLOPE_VARIANCE, model]) / variance
    screen.by_swing = (swinging + noise.GRID[noise.SWING_VARIANCE, model]) / variance
    screen.by_level = 1.0 - screen.blur - screen.by_swing
    if not screen.lag:
        screen.level, screen.slope = lanes.level[best], lanes.slope[best]
        screen.swing, screen.last = lanes.swing[best], ties.last
    screen.limit = max(log(_WAKING / (births.hazard(stream) + births.youth(stream))), 0.0)
    screen.toll, screen.centre = log(drift.toll(stream, whole(0), model)), screen.level
    if stream.stay.regimes == 1 or _remember(stream):
        screen.model = model


@inner
def clear(screen: Screen) -> None:
    """At the start of a stay."""
    screen.model, screen.lag, screen.score = -1, 0, 0.0
    for test in range(_ALL):
        screen.sums[test] = screen.runs[test] = 0.0
