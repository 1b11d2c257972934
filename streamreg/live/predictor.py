"""What a column's own past explains: a short autoregression and a steady trend.

Whatever they explain is no evidence of a change. They are fitted to the whole stay, as if nothing
had changed, but may not stray far from the fit to its earlier part: a large step would otherwise
pass for strong autocorrelation and hide itself.
"""

import math

from streamreg._types import Floats
from streamreg.live import tuning
from streamreg.live._native import inline, inner, whole
from streamreg.live.layout import LAGS, Record, Work
from streamreg.live.numerics import cholesky, dot, sort, total, typical_size

_TIME = LAGS + 1
"""Variables of the Gram matrix: 0 is the value, 1 to LAGS its lags, then the time."""


@inner
def measure_steps(values: Floats, clean: Floats, steps: Floats) -> tuple[float, float]:
    """The typical and the smallest step between values. Fills `clean` with them, gaps bridged."""
    last = 0.0
    for t in range(len(values)):
        if not math.isnan(values[t]):
            last = values[t]
            break
    smallest = math.inf
    count = 0
    for t in range(len(values)):
        if not math.isnan(values[t]):
            step = abs(values[t] - last)
            smallest = min(smallest, step if step > 0.0 else math.inf)
            steps[count] = step
            count += 1
            last = values[t]
        clean[t] = last
    if smallest == math.inf:
        return 0.0, 0.0
    return max(typical_size(steps[1:count]), smallest), smallest


@inner
def remove_spikes(clean: Floats, step: float, sample: Floats) -> None:
    """Replace each spike of one or two values with the median of five around it."""
    count = len(clean)
    limit = tuning.SPIKE_STEPS * step
    for t in range(count if count >= 5 else 0):
        if abs(clean[t] - clean[t - 1 if t else 2]) > limit:
            first = min(max(t - 2, 0), count - 5)
            for i in range(5):
                sample[i] = clean[first + i]
            sort(sample[:5])
            if abs(clean[t] - sample[2]) > limit:
                clean[t] = sample[2]


@inner
def _likeliest_step(clean: Floats, longest: int) -> int:
    """Where a change of level would explain most of the centred values."""
    count = len(clean)
    best, best_square, best_weight, running = count, 0.0, 1.0, 0.0
    for t in range(count - 1, max(tuning.SHORTEST_REFERENCE, count - longest) - 1, -1):
        running += clean[t]
        weight = float(t * (count - t))
        if running * running * best_weight > best_square * weight:
            best, best_square, best_weight = t, running * running, weight
    return best


@inner
def _add_gram(clean: Floats, times: Floats, lags: int, low: int, high: int, gram: Floats) -> None:
    """Add the products of rows `low` to `high`. Row 7 of `gram` holds the sums and the count."""
    for i in range(_TIME + 1 if high > low else 0):
        if i <= lags or i == _TIME:
            left = times[low:high] if i == _TIME else clean[low - i : high - i]
            gram[7, i] += total(left)
            for j in range(min(i, lags) + 1):
                gram[i, j] += dot(left, clean[low - j : high - j])
    gram[_TIME, _TIME] += dot(times[low:high], times[low:high])
    gram[7, 7] += max(high - low, 0)


@inner
def _remove_step(early: Floats, every: Floats, share: float, within: Floats) -> None:
    """The products of `every`, less this `share` of what the step after `early` explains."""
    before, rows = early[7, 7], every[7, 7]
    weight = share * rows / (before * (rows - before)) if 0.0 < before < rows else 0.0
    for i in range(8):
        for j in range(8):
            within[i, j] = every[i, j]
            if i < 7 and j < 7:
                left = early[7, i] - every[7, i] * before / rows
                right = early[7, j] - every[7, j] * before / rows
                within[i, j] -= weight * left * right


@inline
def _variable(place: int, order: int, trend: int) -> int:
    """Regressions list the time, if they use it, then the lags, then the value."""
    return _TIME if place < trend else (place - trend + 1 if place < trend + order else 0)


@inner
def _factor(gram: Floats, order: int, trend: int, picked: Floats, factor: Floats) -> None:
    size = trend + order + 1
    for a in range(size):
        for b in range(a + 1):
            i, j = _variable(a, order, trend), _variable(b, order, trend)
            picked[a, b] = gram[max(i, j), min(i, j)] - gram[7, i] * gram[7, j] / gram[7, 7]
    cholesky(picked, size, factor)


@inner
def _solve(factor: Floats, size: int, out: Floats) -> None:
    for a in range(size - 1, -1, -1):
        rest = factor[size, a]
        for b in range(a + 1, size):
            rest -= factor[b, a] * out[b]
        out[a] = rest / factor[a, a] if factor[a, a] > 0.0 else 0.0


@inner
def _best_order(
    gram: Floats, lags: int, trend: int, picked: Floats, factor: Floats
) -> tuple[float, int]:
    """The lowest penalised cost of any order up to `lags`, and that order."""
    rows, value = gram[7, 7], trend + lags
    _factor(gram, lags, trend, picked, factor)
    unexplained = factor[value, value] ** 2 + 1e-9 * picked[value, value] + 1e-200
    best, best_order = math.inf, 0
    for order in range(lags, -1, -1):
        cost = 0.5 * rows * math.log(unexplained)
        if order > 0:
            cost += (
                min(tuning.FIRST_LAG_PRICE, tuning.FIRST_LAG_PRICE_PER_ROW * rows)
                + (order - 1) * tuning.LAG_PRICE
            )
            unexplained += factor[value, trend + order - 1] ** 2
        if cost < best:
            best, best_order = cost, order
    return best, best_order


@inner
def fit_predictor(channel: Record, count: int, first: int, work: Work) -> None:
    """Fit `channel`'s predictor to `work.clean[:count]`, and leave that centred and scaled.

    `first` is the position of its first row.
    """
    clean, times = work.clean[:count], work.steps[:count]
    channel.origin = clean[0] + (total(clean) / count - clean[0])
    size = 0.0
    for t in range(count):
        clean[t] -= channel.origin
        times[t] = abs(clean[t])
    size = total(times) / count
    varies = size > tuning.ROUNDING * abs(channel.origin) + 1e-300
    channel.gain = 1.0 / size if varies else 1.0
    for t in range(count):
        clean[t] *= channel.gain
        times[t] = t - 0.5 * count
    channel.slope_origin = first + 0.5 * count
    channel.slope = 0.0
    channel.order = 0
    for lag in range(LAGS):
        channel.coefficients[lag] = 0.0
        channel.lags[lag] = clean[max(count - 1 - lag, 0)]
    if not varies:
        return

    early, every, picked, factor = work.gram[0], work.gram[1], work.gram[2], work.gram[3]
    lags = min(1 + count // tuning.ROWS_PER_LAG, LAGS)
    split = max(_likeliest_step(clean, tuning.LONGEST_CHANGE), lags + 1)
    for i in range(8):
        for j in range(8):
            early[i, j] = 0.0
    _add_gram(clean, times, lags, lags, split, early)
    if (
        early[7, 7] >= tuning.FLAT_ROWS
        and early[0, 0] * early[7, 7] < (1.0 + 1e-12) * early[7, 0] ** 2
    ):
        return  # A flat line and then a step: that is no random walk.
    for i in range(8):
        for j in range(8):
            every[i, j] = early[i, j]
    _add_gram(clean, times, lags, split, count, every)
    within = work.gram[4]
    _remove_step(early, every, min(split / tuning.STEP_REFERENCE, 1.0), within)
    # Three stories compete: nothing but autocorrelation, a steady trend, and a step.
    plain, order = _best_order(every, lags, whole(0), picked, factor)
    sloping, sloping_order = _best_order(every, lags, whole(1), picked, factor)
    stepped, stepped_order = _best_order(within, lags, whole(0), picked, factor)
    trend = whole(sloping + tuning.TREND_PRICE < min(plain, stepped + tuning.STEP_PRICE_TO_TREND))
    if trend:
        order = sloping_order
    elif stepped + tuning.STEP_PRICE_TO_LAGS < plain:
        order = stepped_order
    terms = order + trend
    if terms == 0:
        return

    pooled, before = work.sample[:8], work.sample[8:16]
    _factor(every, order, trend, picked, factor)
    _solve(factor, terms, pooled)
    leverage = 1.0
    for a in range(terms):
        leverage *= factor[a, a]
    _factor(early, order, trend, picked, factor)
    _solve(factor, terms, before)
    distance = 0.0
    for a in range(terms):
        leverage /= max(factor[a, a], 1e-9) * math.sqrt(every[7, 7] / early[7, 7])
        along = 0.0
        for b in range(a, terms):
            along += factor[b, a] * (pooled[b] - before[b])
        distance += along * along
    freedom = early[7, 7] - terms - 1.0
    share = 1.0
    if freedom > 2.0 and distance > 0.0:
        allowed = tuning.STRAY * (1.0 + tuning.STRAY_WIDENING / freedom) * factor[terms, terms]
        # This share charges the later rows once for the error of the earlier fit, not twice.
        share = min(
            1.0 - 1.0 / (1.0 + max(leverage, 1.0)),
            allowed / math.sqrt(distance * freedom),
        )
        share += (1.0 - share) * max(1.0 - freedom / tuning.FREE_FIT, 0.0)
    for a in range(terms):
        coefficient = before[a] + share * (pooled[a] - before[a])
        if a < trend:
            channel.slope = coefficient
        else:
            channel.coefficients[a - trend] = coefficient
    channel.order = order
    # Least squares sees a pull to the mean in every random walk, so a weak one is not believed.
    pull = 1.0 - total(channel.coefficients)
    if order > 0 and 0.0 < pull < 1.0:
        strength = math.sqrt((count + tuning.PULL_HEAD_START) * pull / (2.0 - pull))
        belief = min(max((strength - tuning.PULL_DOUBTED) / tuning.PULL_RAMP, 0.0), 1.0)
        channel.coefficients[0] += (1.0 - belief) * pull
        channel.slope *= belief


@inner
def find_residuals(channel: Record, values: Floats, work: Work) -> None:
    """Fill `work.residuals`. A row with too few lags before it gets NaN."""
    count = len(values)
    residuals, clean = work.residuals[:count], work.clean[:count]
    origin, gain, slope = channel.origin, channel.gain, channel.slope
    for t in range(count):
        residuals[t] = (values[t] - origin) * gain - slope * (t - 0.5 * count)
    for lag in range(channel.order):
        coefficient, later = channel.coefficients[lag], residuals[lag + 1 :]
        for t in range(len(later)):
            later[t] -= coefficient * clean[t]
        residuals[lag] = math.nan


@inline
def next_residual(channel: Record, value: float, position: int) -> float:
    """The residual of a new value, which then becomes the first lag."""
    value = (value - channel.origin) * channel.gain
    residual: float = value - channel.slope * (position - channel.slope_origin)
    if channel.order > 0:
        for lag in range(LAGS):
            residual -= channel.coefficients[lag] * channel.lags[lag]
        for lag in range(LAGS - 1, 0, -1):
            channel.lags[lag] = channel.lags[lag - 1]
        channel.lags[0] = value
    return residual
