"""Hamilton's filter, Kim's smoother and Viterbi's path, on any chain of `States`.

`log_densities` is (n, H). `matrices` is (n, phases, K), where entry t leads into row t, or
(1, phases, K) when all are the same. Rows of a matrix may sum to less than one.
"""

import math

import numpy as np

from streamreg._compile import kernel
from streamreg._elementary import exp, log
from streamreg._types import Floats, Ints
from streamreg.inference.states import States

# A state less probable than this is ruled out: dividing by its probability could overflow.
RULED_OUT = 1e-290
# Below this, a likelihood scaled by the best of all states may have lost digits to underflow.
RESCALE_BELOW = 1e-100


@kernel(forceinline=True)
def predict(
    states: States, matrices: Floats, step: int, filtered: Floats, row: int, predicted: Floats
) -> None:
    """Write to `predicted` (S,) the probabilities one step after `filtered[row]`."""
    successors, phases = states.successors, states.phases
    for state in range(len(predicted)):
        predicted[state] = 0.0
    for state in range(len(predicted)):
        chance, phase = filtered[row, state], np.uint64(phases[state])
        for regime in range(successors.shape[1]):
            predicted[np.uint64(successors[state, regime])] += (
                chance * matrices[step, phase, regime]
            )


@kernel
def forward(
    states: States,
    log_densities: Floats,
    matrices: Floats,
    first: Floats,
    cap: float,
    filtered: Floats,
    log_predictive: Floats,
) -> None:
    """Write the filtered probabilities (n, S) and each row's log predictive density (n,).

    `first` (S,) is the prediction for row 0. No density counts as less than exp(-`cap`) of the
    row's best. A row that no state can explain has no evidence, and log predictive density -inf.
    """
    rows, size = filtered.shape
    columns = states.histories
    for t in range(rows):
        peak = -math.inf
        for state in range(size):
            peak = max(peak, log_densities[t, np.uint64(columns[state])])
        log_predictive[t] = peak
        for state in range(size):
            filtered[t, state] = max(log_densities[t, np.uint64(columns[state])] - peak, -cap)
    flat = filtered.reshape(-1)
    for cell in range(len(flat)):
        flat[cell] = exp(flat[cell])
    predicted, totals = first.copy(), np.empty(rows)
    for t in range(rows):
        if t > 0:
            predict(states, matrices, t if len(matrices) > 1 else 0, filtered, t - 1, predicted)
        total = 0.0
        for state in range(size):
            filtered[t, state] *= predicted[state] if predicted[state] > RULED_OUT else 0.0
            total += filtered[t, state]
        if not total > RESCALE_BELOW:
            least, peak, total = log_predictive[t] - cap, -math.inf, 0.0
            least = least if least > -math.inf else -math.inf
            for state in range(size):
                density = max(log_densities[t, columns[state]], least)
                possible = predicted[state] > RULED_OUT
                filtered[t, state] = density + log(predicted[state]) if possible else -math.inf
                peak = max(peak, filtered[t, state])
            for state in range(size):
                explained = peak > -math.inf
                filtered[t, state] = (
                    exp(filtered[t, state] - peak) if explained else predicted[state]
                )
                total += filtered[t, state]
            log_predictive[t] = peak
        totals[t], inverse = total, 1.0 / total
        for state in range(size):
            filtered[t, state] *= inverse
    for t in range(rows):
        log_predictive[t] += log(totals[t])


@kernel
def backward(states: States, matrices: Floats, probabilities: Floats, counts: Floats) -> None:
    """Turn filtered probabilities (n, S) into smoothed ones, and add the moves to `counts`.

    smoothed[t, s] = filtered[t, s] * sum_j P[s, j] * smoothed[t + 1, s'] / predicted[t + 1, s'],
    where s' follows s on entering j. `counts` has the shape of `matrices`.
    """
    rows, size = probabilities.shape
    successors, phases = states.successors, states.phases
    ratios = np.empty(size)
    for t in range(rows - 1, 0, -1):
        step = t if len(matrices) > 1 else 0
        predict(states, matrices, step, probabilities, t - 1, ratios)
        for state in range(size):
            possible = ratios[state] > RULED_OUT
            ratios[state] = probabilities[t, state] / ratios[state] if possible else 0.0
        for state in range(size):
            chance, phase, total = probabilities[t - 1, state], np.uint64(phases[state]), 0.0
            for regime in range(successors.shape[1]):
                move = chance * matrices[step, phase, regime]
                move *= ratios[np.uint64(successors[state, regime])]
                counts[step, phase, regime] += move
                total += move
            probabilities[t - 1, state] = total


@kernel
def best_path(
    states: States, log_densities: Floats, matrices: Floats, first: Floats, path: Ints
) -> float:
    """Write the regimes of the most probable path (n,), and return its joint log probability."""
    rows, size = len(path), len(first)
    if rows == 0:
        return 0.0
    origins = np.zeros((rows, size), dtype=np.int32)
    scores, arriving = np.empty(size), np.empty(size)
    log_moves = np.empty((matrices.shape[1], matrices.shape[2]))
    total = 0.0
    for t in range(rows):
        if t == 0 or len(matrices) > 1:
            for phase in range(len(log_moves)):
                for regime in range(log_moves.shape[1]):
                    log_moves[phase, regime] = log(matrices[t, phase, regime])
        for state in range(size):
            arriving[state] = log(first[state]) if t == 0 else -math.inf
        for state in range(size if t > 0 else 0):
            for regime in range(log_moves.shape[1]):
                score = scores[state] + log_moves[states.phases[state], regime]
                target = states.successors[state, regime]
                if score > arriving[target]:
                    arriving[target], origins[t, target] = score, state
        peak = -math.inf
        for state in range(size):
            scores[state] = arriving[state] + log_densities[t, states.histories[state]]
            peak = max(peak, scores[state])
        total += peak
        # Scores are kept near zero, or one huge outlier would swallow all later evidence.
        for state in range(size):
            scores[state] = scores[state] - peak if peak > -math.inf else arriving[state]
    last = 0
    for state in range(size):
        last = state if scores[state] > scores[last] else last
    for t in range(rows - 1, -1, -1):
        path[t] = states.regimes[last]
        last = origins[t, last]
    return total


@kernel
def collapse(probabilities: Floats, groups: Ints, count: int) -> Floats:
    """Sum the columns of (n, S) probabilities into `count` groups."""
    sums = np.zeros((len(probabilities), count))
    for t in range(len(probabilities)):
        for state in range(len(groups)):
            sums[t, groups[state]] += probabilities[t, state]
    return sums
