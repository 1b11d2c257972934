"""The built-in model of a regime, a Student-t AR(1): its density and its estimation.

Column j of regime k follows

    x[t] = level + persistence * (x[t - 1] - level) + scale * noise[t]

and the noise of a row is multivariate Student t with the regime's correlation matrix.
"""

import math

from streamreg._types import Floats
from streamreg.live import tuning
from streamreg.live._native import inline, inner
from streamreg.live.layout import Record, Stream, Work
from streamreg.live.numerics import median_and_bulk, typical_size, whiten, whitened_square

_FAR = 1e6
"""Distances in scales are cut off here, so that their squares stay finite."""


@inline
def _in_scales(shape: Record, value: float) -> float:
    return max(min((value - shape.level) / shape.scale, _FAR), -_FAR)


@inline
def _noise(shape: Record, value: float, last: float) -> float:
    """The noise that `value` implies. After a hole or a spike, the whole regime judges it."""
    now, before = _in_scales(shape, value), _in_scales(shape, last)
    if math.isnan(last) or abs(before) > 10.0 * abs(now) + 30.0:
        return now * math.sqrt(1.0 - shape.persistence**2)
    return float(now - shape.persistence * before)


@inner
def _vector_distance(
    stream: Stream, slot: int, values: Floats, t: int, row: Floats
) -> tuple[float, float, float]:
    present = plain = log_constant = 0.0
    complete = True
    for j in range(len(row)):
        row[j] = 0.0
        if not stream.channels[j].idle:
            if math.isnan(values[j, t]):
                complete = False
            else:
                row[j] = _noise(stream.shapes[slot, j], values[j, t], values[j, t - 1])
                present, plain = present + 1.0, plain + row[j] ** 2
    if complete:
        squared = whitened_square(stream.whitening[slot], row)
        return squared, present, stream.slots[slot].log_constant
    # A row with holes is judged column by column.
    for j in range(len(row)):
        if not (stream.channels[j].idle or math.isnan(values[j, t])):
            log_constant -= math.log(stream.shapes[slot, j].scale)
    return plain, present, log_constant


@inline
def _distance(
    stream: Stream, slot: int, values: Floats, t: int, row: Floats
) -> tuple[float, float, float]:
    """Row t's squared distance, how many columns count, and the density's log constant.

    Leaves the noise in `row`. Row t - 1 gives the lags; in the ring, that wraps round.
    """
    if len(row) > 1:
        return _vector_distance(stream, slot, values, t, row)
    row[0] = _noise(stream.shapes[slot, 0], values[0, t], values[0, t - 1])
    return row[0] ** 2, 1.0, stream.slots[slot].log_constant


@inline
def log_density(stream: Stream, slot: int, values: Floats, t: int, row: Floats) -> float:
    """Of `values[:, t]`, without the terms that all regimes share."""
    squared, present, log_constant = _distance(stream, slot, values, t, row)
    return log_constant - 0.5 * (tuning.FREEDOM + present) * math.log(
        1.0 + squared / tuning.FREEDOM
    )


@inner
def prepare(stream: Stream, slot: int) -> None:
    """Derive what the density needs from the slot's parameters."""
    d = stream.rules.columns
    correlation = stream.correlation[slot]
    log_constant = 0.0
    for j in range(d):
        correlation[j, j] = 1.0
        if not stream.channels[j].idle:
            log_constant -= math.log(stream.shapes[slot, j].scale)
        for i in range(j):
            if stream.channels[j].idle or stream.channels[i].idle:
                correlation[j, i] = 0.0
    stream.slots[slot].log_constant = log_constant + whiten(correlation, stream.whitening[slot])


@inline
def floored(stream: Stream, column: int, level: float, scale: float) -> float:
    """Tied values would pull a scale to zero, and the likelihood to infinity."""
    floor = tuning.RESOLUTION_FLOOR * stream.columns[column].resolution
    return float(max(scale, floor, tuning.ROUNDING * abs(level), 1.0 / tuning.LARGEST_VALUE))


@inner
def reestimate(stream: Stream, slot: int, low: int, high: int, memory: float, work: Work) -> None:
    """One M-step on rows `low` to `high` of `work.values`, weighted by `work.weights`.

    The present parameters count as `memory` further rows. `low` is at least 1, for the lags.
    """
    d = stream.rules.columns
    values, moments, products, noise = work.values, work.moments, work.square, work.row
    for j in range(d):
        for i in range(d):
            products[j, i] = 0.0
        for i in range(6):
            moments[j, i] = 0.0
    rows = 0.0
    for t in range(low, high):
        if work.weights[t] < 1e-3:
            continue
        squared, present, _ = _distance(stream, slot, values, t, noise)
        weight = work.weights[t] * (tuning.FREEDOM + present) / (tuning.FREEDOM + squared)
        rows += work.weights[t]
        for j in range(d):
            if not math.isnan(values[j, t]):
                shape = stream.shapes[slot, j]
                now = _in_scales(shape, values[j, t])
                last = values[j, t - 1]
                last = shape.persistence * now if math.isnan(last) else _in_scales(shape, last)
                moments[j, 0] += weight
                moments[j, 1] += weight * now
                moments[j, 2] += weight * last
                moments[j, 3] += weight * now * now
                moments[j, 4] += weight * now * last
                moments[j, 5] += weight * last * last
            if d > 1:
                for i in range(j + 1):
                    products[j, i] += weight * noise[j] * noise[i]
    for j in range(d):
        shape = stream.shapes[slot, j]
        weight, now, last = moments[j, 0], moments[j, 1], moments[j, 2]
        shift = now / (weight + memory + 1e-9)
        squares = moments[j, 3] - shift * (2.0 * now - shift * weight)
        cross = moments[j, 4] - shift * (now + last - shift * weight)
        lagged = moments[j, 5] - shift * (2.0 * last - shift * weight)
        old = shape.persistence
        anchor = (memory + tuning.SHORTEST_STAY) / (1.0 - old * old)
        new = max(min((cross + anchor * old) / (lagged + anchor), 0.999), -0.95)
        unexplained = max(squares - 2.0 * new * cross + new * new * lagged, 0.0)
        unexplained += memory * (shift * (1.0 - new)) ** 2
        variance = (unexplained + memory + 1.0) / (weight + memory + 1.0)
        shape.level += shift * shape.scale
        shape.persistence = new
        shape.scale = floored(stream, j, shape.level, shape.scale * math.sqrt(variance))
    anchor = memory + correlation_prior(stream)
    for j in range(d):
        for i in range(j):
            both = (products[j, j] + anchor) * (products[i, i] + anchor)
            shared = products[j, i] + anchor * stream.correlation[slot, j, i]
            stream.correlation[slot, j, i] = (1.0 - 1e-4) * shared / math.sqrt(both)
    prepare(stream, slot)


@inner
def active_columns(stream: Stream) -> int:
    active = 0
    for j in range(stream.rules.columns):
        active += not stream.channels[j].idle
    return active


@inline
def correlation_prior(stream: Stream) -> float:
    """How many rows the correlations so far count for: enough to keep the matrix regular."""
    return 2.0 * active_columns(stream) + 2.0


@inner
def copy_regime(stream: Stream, slot: int, place: int) -> None:
    """Copy a regime's parameters to slot `place`, but not its id or its history."""
    for j in range(stream.rules.columns):
        stream.shapes[place, j] = stream.shapes[slot, j]
        for i in range(j):
            stream.correlation[place, j, i] = stream.correlation[slot, j, i]
    prepare(stream, place)


@inline
def packed_size(stream: Stream) -> int:
    d: int = stream.rules.columns
    return 3 * d + d * (d - 1) // 2


@inner
def pack_regime(stream: Stream, slot: int, out: Floats) -> None:
    """For each column: its level, persistence and scale, and its correlations with those before."""
    at = 0
    for j in range(stream.rules.columns):
        shape = stream.shapes[slot, j]
        out[at], out[at + 1], out[at + 2] = shape.level, shape.persistence, shape.scale
        for i in range(j):
            out[at + 3 + i] = stream.correlation[slot, j, i]
        at += 3 + j


@inner
def unpack_regime(stream: Stream, slot: int, packed: Floats) -> None:
    at = 0
    for j in range(stream.rules.columns):
        shape = stream.shapes[slot, j]
        shape.level, shape.persistence, shape.scale = packed[at], packed[at + 1], packed[at + 2]
        if stream.slots[slot].id < 0:
            shape.mean = shape.level
            shape.deviation = shape.scale / math.sqrt(1.0 - shape.persistence**2)
        for i in range(j):
            stream.correlation[slot, j, i] = packed[at + 3 + i]
        at += 3 + j
    prepare(stream, slot)


@inner
def start_regime(stream: Stream, slot: int, low: int, high: int, work: Work) -> None:
    """Estimate a regime from scratch. With few rows, it stays close to what the slot held."""
    rows = high - low
    for j in range(stream.rules.columns):
        shape = stream.shapes[slot, j]
        if moments_of(work.values[j, low:high], stream.columns[j].resolution, shape, work):
            innovation = shape.deviation * math.sqrt(1.0 - shape.persistence**2)
            scale = math.hypot(math.sqrt(rows - 1.0) * innovation, shape.scale) / math.sqrt(rows)
            shape.level = shape.mean
            shape.scale = scale
        shape.scale = floored(stream, j, shape.level, shape.scale)
    prepare(stream, slot)
    for t in range(low, high):
        work.weights[t] = 1.0
    # The first row's lag belongs to another regime.
    for _ in range(1 if rows < 2 * tuning.SHORTEST_STAY else 3):
        reestimate(stream, slot, low + 1, high, 0.0, work)


@inner
def moments_of(values: Floats, resolution: float, shape: Record, work: Work) -> bool:
    """Set the shape's mean and deviation from `values`, without wild ones. False if all are NaN."""
    median, _ = median_and_bulk(values, work.sample[:15])
    count = 0
    for t in range(len(values)):
        if not math.isnan(values[t]):
            work.steps[count] = abs(values[t] - median)
            count += 1
    if count == 0:
        return False
    unit = max(typical_size(work.steps[:count]), resolution, 1.0 / tuning.LARGEST_VALUE)
    kept = mean = squares = 0.0
    for t in range(len(values)):
        offset = (values[t] - median) / unit
        if abs(offset) < 12.0:
            kept, mean, squares = kept + 1.0, mean + offset, squares + offset * offset
    shape.mean = median + unit * mean / kept
    shape.deviation = unit * math.sqrt(max(squares - mean * mean / kept, 0.0) / max(kept - 1, 1.0))
    return True


@inner
def divergence(stream: Stream, a: int, b: int) -> float:
    """Roughly the Kullback-Leibler divergence between two regimes, per row."""
    total = 0.0
    for j in range(stream.rules.columns):
        if not stream.channels[j].idle:
            one, other = stream.shapes[a, j], stream.shapes[b, j]
            memory = 0.5 * (one.persistence + other.persistence)
            shift = (one.level - other.level) / max(one.scale, other.scale)
            total += 0.4 * min(abs(shift) * (1.0 - memory), _FAR) ** 2
            total += math.log(one.scale / other.scale) ** 2
            total += 0.5 * (one.persistence - other.persistence) ** 2 / (1.0 - memory * memory)
            for i in range(j):
                total += 0.5 * (stream.correlation[a, j, i] - stream.correlation[b, j, i]) ** 2
    return total
