"""Describing stretches of rows: what alerts report, and what regimes are remembered by."""

import math

from streamreg._types import Floats
from streamreg.live._native import inner, whole
from streamreg.live.filter import kalman, noise, priors
from streamreg.live.filter.state import ANCHOR, STILL, TRENDS, WALKS, Shape, Stream, Work
from streamreg.live.filter.window import gather, median, place, typical_size

_FEW = 16
"""Fewer rows than this may all lie close together by chance, so they judge no outlier alone."""


@inner
def _winsorise(
    stream: Stream, column: int, values: Floats, count: int, error: float, sample: Floats
) -> float:
    """Subtract the median, which is returned. Pull outliers in, and wild ones all the way."""
    for t in range(count):
        sample[t] = values[t]
    centre, clip = median(sample, count), stream.priors.clip
    size = typical_size(sample, count, centre, error)
    if count < _FEW and stream.hypotheses[column].ready:
        size = max(size, kalman.level_and_scale(stream, column, whole(ANCHOR))[1])
    for t in range(count):
        away = values[t] - centre
        wild = abs(away) > clip * clip * size
        values[t] = 0.0 if wild else max(min(away, clip * size), -clip * size)
    return centre


@inner
def _moments(values: Floats, count: int) -> tuple[float, float, float]:
    """The mean, the deviation and the first autocorrelation."""
    mean = squares = products = 0.0
    for t in range(count):
        mean += values[t]
    mean /= max(count, 1)
    for t in range(count):
        squares += (values[t] - mean) ** 2
        products += (values[t] - mean) * (values[t - 1] - mean) if t else 0.0
    return mean, math.sqrt(squares / max(count - 1, 1)), products / squares if squares else 0.0


@inner
def note_filter(stream: Stream, column: int, i: int, shape: Shape) -> None:
    """Keep the filter that explains the rows best. It says how their level moves."""
    lanes, ties = stream.lanes[column], stream.ties[column]
    model = lanes.model[i]
    total = lanes.atoms[i] + lanes.repeats[i] + lanes.others[i] + 1e-9
    shape.centre, deviation = kalman.level_and_scale(stream, column, i)
    shape.model, shape.scale = noise.UNSCORED[model], deviation**2
    shape.atom, shape.atoms = ties.atom, lanes.atoms[i] / total
    shape.repeats = lanes.repeats[i] / total
    shape.motion = TRENDS if noise.GRID[noise.SLOPED, model] else STILL
    if lanes.walk[i] > 0.5 * noise.GRID[noise.NOISE_VARIANCE, model]:
        shape.motion = WALKS
    if ties.dominant:
        shape.motion = STILL


@inner
def describe(stream: Stream, column: int, start: int, end: int, shape: Shape, work: Work) -> None:
    """Measure a stretch, given the shape's `motion`. Lone outliers count for little."""
    values, steps, sample = work.rows, work.scratch, work.sample
    count = gather(stream, column, start, end, values, steps)
    shape.rows = count
    error = priors.ROUNDING * min(abs(values[0]), abs(values[count - 1])) if count else 0.0
    moves = max(count - 1, 0)
    for t in range(moves):
        values[t] = (values[t + 1] - values[t]) / (steps[t + 1] - steps[t])
    drift = _winsorise(stream, column, values, moves, error, sample)
    mean, shape.roughness, _ = _moments(values, moves)
    drift += mean
    sloped = shape.motion != STILL and noise.GRID[noise.SLOPED, shape.model] > 0.0
    if not sloped and moves:
        shape.roughness = math.sqrt((shape.roughness**2 * (moves - 1)) / moves + drift * drift)

    gather(stream, column, start, end, values, steps)
    centre = _winsorise(stream, column, values, count, error, sample)
    mean, shape.deviation, shape.persistence = _moments(values, count)
    shape.level, shape.spread = centre + mean, shape.deviation
    shape.slope = shape.slope_error = 0.0
    if shape.motion == STILL:  # An outlier makes two steps, which in a few rows is most of them.
        squares = 0.0
        for t in range(moves):
            squares += (values[t + 1] - values[t]) ** 2
        shape.roughness = math.sqrt(squares / max(moves, 1))
    if shape.motion == WALKS:
        shape.spread, shape.slope = shape.roughness, drift * sloped
        shape.slope_error = shape.roughness / math.sqrt(max(moves, 1)) * sloped
    elif shape.motion == TRENDS and count > 1:
        gather(stream, column, start, end, values, steps)
        for t in range(count):
            values[t] -= drift * steps[t]
        _winsorise(stream, column, values, count, error, sample)
        middle, width, _ = _moments(steps, count)
        tilt, leverage = 0.0, width * width * moves
        for t in range(count):
            tilt += values[t] * (steps[t] - middle) / leverage
        for t in range(count):
            values[t] -= tilt * steps[t]
        _, shape.spread, persistence = _moments(values, count)
        shape.slope = drift + tilt
        shape.slope_error = shape.spread * math.sqrt(inflation(persistence) / leverage)


@inner
def inflation(persistence: float) -> float:
    """How many times autocorrelation multiplies the variance of a mean."""
    return (1.0 + max(persistence, 0.0)) / (1.0 - min(max(persistence, 0.0), 0.999))


@inner
def level_at_edge(
    stream: Stream, column: int, start: int, end: int, last: bool, shape: Shape, work: Work
) -> None:
    """Give a shape that moves the level that it had at the first or the `last` of its rows."""
    count = gather(stream, column, start, end, work.rows, work.scratch)
    if shape.motion == STILL or count == 0:
        return
    edge, few = (count - 1) * last, min(count, 1 if shape.motion == WALKS else 5)
    low, high = math.inf, -math.inf
    for k in range(few):
        t = edge - k if last else k
        work.sample[k] = work.rows[t] - shape.slope * (work.scratch[t] - work.scratch[edge])
        low, high = min(low, work.rows[t]), max(high, work.rows[t])
    shape.level = max(min(median(work.sample, few), high), low)


@inner
def correlate(stream: Stream, start: int, end: int, side: int, work: Work) -> None:
    """Correlate the columns of one of the `work.sides`; by their steps, where they move."""
    d, out, scores = stream.rules.columns, work.correlation[side], work.products
    for i in range(d):
        for j in range(d):
            out[i, j] = 1.0 * (i == j)  # one row of no correlation keeps the matrix regular
    for position in range(start + 1, end if d > 1 else 0):
        at, before = place(stream, position), place(stream, position - 1)
        for i in range(d):
            shape, value = work.sides[side][i], stream.values[i, at]
            score = (value - shape.level) / shape.deviation
            if shape.motion != STILL:
                score = (value - stream.values[i, before] - shape.slope) / shape.roughness
            clip = stream.priors.clip
            scores[i] = max(min(score, clip), -clip) if math.isfinite(score) else 0.0
            for j in range(i + 1):
                out[i, j] += scores[i] * scores[j]
    for i in range(d):
        for j in range(i):
            out[i, j] = out[j, i] = out[i, j] / math.sqrt(out[i, i] * out[j, j])
    for i in range(d):
        out[i, i] = 1.0


@inner
def assign(target: Shape, source: Shape) -> None:
    target.rows = 0.0
    blend(target, source, whole(0))


@inner
def blend(target: Shape, source: Shape, most: int) -> float:
    """Add a visit to a regime's shape, whose past counts for at `most` so many rows.

    Returns the visit's share.
    """
    past = min(target.rows, most)
    share = source.rows / (past + source.rows) if past else 1.0
    kept, apart = 1.0 - share, source.level - target.level if past else 0.0
    if share >= 0.5 or target.model < 0:
        target.model, target.motion, target.atom = source.model, source.motion, source.atom
        target.centre, target.scale = source.centre, source.scale
        target.atoms, target.repeats = source.atoms, source.repeats
    elif source.model == target.model:
        target.centre += share * (source.centre - target.centre)
        target.scale += share * (source.scale - target.scale)
    target.rows = past + source.rows
    target.level = source.level - kept * apart
    between = kept * share * apart * apart
    target.deviation = math.sqrt(kept * target.deviation**2 + share * source.deviation**2 + between)
    target.spread = math.sqrt(kept * target.spread**2 + share * source.spread**2)
    target.roughness = math.sqrt(kept * target.roughness**2 + share * source.roughness**2)
    target.slope = kept * target.slope + share * source.slope
    target.slope_error = math.hypot(kept * target.slope_error, share * source.slope_error)
    target.persistence = kept * target.persistence + share * source.persistence
    return share
