"""The background refit of the built-in model: EM on a copy of a stream, and the gate.

It starts from the live regimes, which also serve as priors: one that has left the window stays as
it is. It then tries one regime fewer and one more.
"""

import math

import numpy as np

from streamreg._compile import kernel
from streamreg._types import Floats
from streamreg.inference.hidden_markov import forward_backward
from streamreg.live import tuning
from streamreg.live._native import allocating, inner, whole
from streamreg.live.layout import Bytes, Stream, Work, open_stream, open_work, unroll
from streamreg.live.memory import clear_history, count_transitions, forget
from streamreg.live.regimes import (
    active_columns,
    copy_regime,
    divergence,
    log_density,
    pack_regime,
    packed_size,
    reestimate,
)

REJECTED, REESTIMATED, RESHAPED = range(3)


@inner
def _fill_densities(stream: Stream, logs: Floats, work: Work) -> float:
    """Fill `logs` (n, K) for rows 1 to n, capped as in the live filter. Returns column 0's sum."""
    total = 0.0
    for t in range(len(logs)):
        best = -math.inf
        for slot in range(logs.shape[1]):
            logs[t, slot] = log_density(stream, slot, work.values, t + 1, work.row)
            best = max(best, logs[t, slot])
        for slot in range(logs.shape[1]):
            logs[t, slot] = max(logs[t, slot], best - tuning.RATIO_CAP)
        total += logs[t, 0]
    return total


@inner
def _maximise(stream: Stream, smoothed: Floats, moves: Floats, work: Work) -> None:
    regimes = smoothed.shape[1]
    for slot in range(regimes):
        share = 0.0
        for t in range(len(smoothed)):
            work.weights[t + 1] = smoothed[t, slot]
            share += smoothed[t, slot]
        memory = min(float(stream.slots[slot].observations), tuning.LONGEST_MEMORY)
        if share > tuning.SHORTEST_STAY:
            reestimate(stream, slot, whole(1), len(smoothed) + 1, memory, work)
        prior, total = memory + 50.0, 0.0
        for other in range(regimes):
            moves[slot, other] += prior * stream.transition[slot, other]
            total += moves[slot, other]
        for other in range(regimes):
            stream.transition[slot, other] = moves[slot, other] / total


@allocating
def _run_em(stream: Stream, rows: int, iterations: int, work: Work) -> tuple[float, float]:
    """EM on `rows` rows. Returns the log-likelihood at the start and at the end."""
    regimes = stream.head.regimes
    logs, smoothed = np.empty((rows - 1, regimes)), np.empty((rows - 1, regimes))
    matrix, moves = np.empty((regimes, regimes)), np.empty((regimes, regimes))
    initial = np.empty(regimes)
    first = last = -math.inf
    for iteration in range(iterations + 1):
        for slot in range(regimes):
            initial[slot] = 1.0 / regimes
            for other in range(regimes):
                matrix[slot, other], moves[slot, other] = stream.transition[slot, other], 0.0
        loglik = _fill_densities(stream, logs, work)
        if regimes > 1:
            loglik = forward_backward(logs, matrix, initial, smoothed, moves)
        else:
            for t in range(rows - 1):
                smoothed[t, 0] = 1.0
        gain, last = loglik - last, loglik
        first = loglik if iteration == 0 else first
        if gain < tuning.CONVERGED or iteration == iterations:
            break
        _maximise(stream, smoothed, moves, work)
    return first, last


@inner
def _closest_pair(stream: Stream) -> tuple[int, int]:
    """Two slots that may be one regime, the older first; or (-1, -1)."""
    closest, pair = 1.0, (-1, -1)
    for a in range(stream.head.regimes):
        for b in range(stream.head.regimes):
            one, other = stream.slots[a], stream.slots[b]
            if 0 <= one.home_id < other.home_id:
                stay = stream.head.held - stream.head.start
                rows = min(
                    one.observations + stay * (a == stream.head.current),
                    other.observations + stay * (b == stream.head.current),
                )
                allowed = tuning.SAME_REGIME + 3.0 * active_columns(stream) / (rows + 20.0)
                ratio = divergence(stream, a, b) / allowed
                if ratio < closest:
                    closest, pair = ratio, (a, b)
    return pair


@inner
def merge(stream: Stream, older: int, younger: int) -> None:
    """Make one regime of two. An id that has been announced holds until its stay ends."""
    kept, dropped = (younger, older) if younger == stream.head.current else (older, younger)
    if stream.slots[dropped].observations > stream.slots[kept].observations + 200:
        copy_regime(stream, dropped, kept)
    stream.slots[kept].home_id = stream.slots[older].home_id
    stream.slots[kept].observations += stream.slots[dropped].observations
    stream.slots[kept].visits += stream.slots[dropped].visits
    forget(stream, dropped)


@inner
def _split(stream: Stream, rows: int, work: Work) -> bool:
    """Start a further regime on the stretches of the current stay that stand out, if any do."""
    head, span = stream.head, tuning.SPLIT_SPAN
    low = max(rows - (head.held - head.start), 0) + 1
    if rows - low < 6 * span or head.regimes + 1 >= stream.rules.capacity:
        return False
    most, sums = tuning.SPLIT_WANDER, work.sums
    for series in range(2 * stream.rules.columns):
        shape, values = stream.shapes[head.current, series // 2], work.values[series // 2]
        squares = sums[low] = 0.0
        for t in range(low, rows):
            noise = values[t] - shape.level - shape.persistence * (values[t - 1] - shape.level)
            noise = 0.0 if math.isnan(noise) else max(min(noise / shape.scale, 3.0), -3.0)
            noise = abs(noise) if series % 2 else noise
            sums[t + 1], squares = sums[t] + noise, squares + noise * noise
        mean = sums[rows] / (rows - low)
        wander = 0.0
        for t in range(low, rows - span):
            wander += (sums[t + span] - sums[t] - span * mean) ** 2
        wander /= span * (squares - mean * sums[rows]) + 1e-6
        if wander > most:
            # The stay began in the announced regime, so the other side is the new one.
            most, opening = wander, sums[low + 2 * span] - 2 * span * mean
            for t in range(low, rows):
                first = max(min(t - span // 2, rows - span), low)
                block = sums[first + span] - sums[first] - span * mean
                work.residuals[t] = 1.0 if block * opening < 0.0 else 0.0
    if most == tuning.SPLIT_WANDER:
        return False
    new = head.regimes
    head.regimes += 1
    clear_history(stream, new)
    copy_regime(stream, head.current, new)
    for side in range(2):
        for t in range(low, rows):
            work.weights[t] = work.residuals[t] if side else 1.0 - work.residuals[t]
        slot = new if side else head.current
        memory = min(float(stream.slots[slot].observations), tuning.LONGEST_MEMORY)
        for _ in range(2):
            reestimate(stream, slot, low, rows, memory, work)
    count_transitions(stream)
    return True


@inner
def _is_sound(stream: Stream) -> bool:
    """Whether every regime has a density, and lasts long enough to be called one."""
    for slot in range(stream.head.regimes):
        leaving = 1.0 - stream.transition[slot, slot]
        if not (math.isfinite(stream.slots[slot].log_constant) and leaving < tuning.MOST_LEAVING):
            return False
    return True


@inner
def drop_unannounced(stream: Stream) -> None:
    """A regime that an earlier refit added, and the stream never entered, must be found anew."""
    for slot in range(stream.head.regimes - 1, -1, -1):
        if stream.slots[slot].id < 0:
            forget(stream, slot)


@inner
def _copy_row(source: Bytes, target: Bytes) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@allocating
def _refit(row: Bytes, rules: Bytes, space: Bytes) -> tuple[int, int, int]:
    stream, spare = open_stream(row, rules), np.empty(len(row), np.uint8)
    work = open_work(space, rules)
    rows = max(stream.head.held - stream.head.remembered, tuning.SHORTEST_STAY)
    rows = min(rows, stream.rules.window)
    unroll(stream, rows, work.values)
    drop_unannounced(stream)
    iterations = tuning.EM_ITERATIONS if stream.head.regimes > 1 else 1
    live, fitted = _run_em(stream, rows, iterations, work)
    if not (_is_sound(stream) and fitted >= live - tuning.CONVERGED):
        return REJECTED, -1, -1
    active = active_columns(stream)
    price = 0.5 * (active * (active + 5) // 2 + 2) * math.log(rows)

    older, younger = _closest_pair(stream)
    _copy_row(row, spare)
    trial = open_stream(spare, rules)
    ids = stream.slots[older].home_id, stream.slots[younger].home_id
    if older >= 0:
        merge(trial, older, younger)
    elif not _split(trial, rows, work):
        return REESTIMATED, -1, -1
    other = _run_em(trial, rows, 3 * max(iterations, tuning.EM_ITERATIONS), work)[1]
    if _is_sound(trial) and other > fitted + (-price if older >= 0 else price):
        _copy_row(spare, row)
        return (RESHAPED, ids[0], ids[1]) if older >= 0 else (RESHAPED, -1, -1)
    return REESTIMATED, -1, -1


@kernel(no_cfunc_wrapper=True)
def refit(row: Bytes, rules: Bytes, space: Bytes) -> tuple[tuple[int, int, int], Floats]:
    """Refit the stream in `row`, in place. Returns the verdict with two ids if they merged, and
    a row for each regime: its packed parameters, its transition probabilities, and its id.
    """
    verdict, stream = _refit(row, rules, space), open_stream(row, rules)
    regimes, size = stream.head.regimes, packed_size(stream)
    table = np.empty((regimes, size + regimes + 1))
    for slot in range(regimes):
        pack_regime(stream, slot, table[slot])
        for other in range(regimes):
            table[slot, size + other] = stream.transition[slot, other]
        table[slot, -1] = stream.slots[slot].home_id
    return verdict, table
