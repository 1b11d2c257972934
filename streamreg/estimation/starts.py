"""Starting values. Each is a guess at the regime of every row, which an M-step makes a model."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from streamreg._compile import kernel
from streamreg._types import Floats, Ints

UNLABELLED = -1
# How much a row counts towards the regimes it is not labelled with, over all rows. It keeps a
# regime with few rows, or none, close to the data as a whole.
BACKGROUND_ROWS = 0.5
# The chance of staying in a guess whose labels say nothing about persistence.
STAY = 0.9
# The share of rows in a rare regime, such as recessions.
RARE = 0.15
# Random guesses for two regimes, and the further ones for each regime more.
RANDOM_GUESSES, RANDOM_PER_REGIME = 2, 2
# How many of a start's largest regimes are tried for a split, and how many pairs for a merge.
MOST_SPLITS, MOST_MERGES = 4, 6
_LLOYD_STEPS = 10


class Guess(NamedTuple):
    """A regime for each row, and the chance of staying; NaN takes it from the labels."""

    labels: Ints
    stay: float = math.nan

    def weights(self, regimes: int) -> Floats:
        table = np.eye(regimes + 1, regimes) + BACKGROUND_ROWS / len(self.labels)
        return table[self.labels]


@kernel
def label_matrix(labels: Ints, stay: float, regimes: int) -> Floats:
    """The transition matrix of a `Guess`."""
    matrix = np.empty((regimes, regimes))
    for i in range(regimes):
        for j in range(regimes):
            if math.isnan(stay):
                matrix[i, j] = 1.0
            else:
                matrix[i, j] = stay if i == j else (1.0 - stay) / (regimes - 1)
    for t in range(1, len(labels) if math.isnan(stay) else 0):
        if labels[t - 1] != UNLABELLED and labels[t] != UNLABELLED:
            matrix[labels[t - 1], labels[t]] += 1.0
    for i in range(regimes):
        total = 0.0
        for j in range(regimes):
            total += matrix[i, j]
        for j in range(regimes):
            matrix[i, j] /= total
    return matrix


@kernel
def smooth(signal: Floats, reach: int) -> Floats:
    """The mean of each value and of up to `reach` on either side."""
    rows = len(signal)
    sums, means = np.zeros(rows + 1), np.empty(rows)
    for t in range(rows):
        sums[t + 1] = sums[t] + signal[t]
    for t in range(rows):
        low, high = max(t - reach, 0), min(t + reach + 1, rows)
        means[t] = (sums[high] - sums[low]) / (high - low)
    return means


@kernel
def _between(signal: Floats, cuts: Floats) -> Ints:
    labels = np.zeros(len(signal), dtype=np.int64)
    for cut in cuts:
        for t in range(len(signal)):
            labels[t] += signal[t] > cut
    return labels


def _by_share(signal: Floats, shares: list[float]) -> Ints:
    """Labels that rise with `signal`, changing at the given cumulative shares of the rows."""
    ordered = np.sort(signal)
    cuts = ordered[[int(share * (len(ordered) - 1)) for share in shares]]
    # A cut at the very top would leave the regime above it empty.
    if len(cuts) and cuts[-1] == ordered[-1]:
        cuts[-1] = ordered[max(ordered.searchsorted(cuts[-1]) - 1, 0)]
    return _between(signal, cuts)


def _even(regimes: int) -> list[float]:
    return [count / regimes for count in range(1, regimes)]


def _reaches(rows: int) -> tuple[int, int]:
    """How far to smooth for short spells and for long ones."""
    return 2, max(int(math.sqrt(rows)) // 2, 4)


@kernel
def _lloyd(points: Floats, uniforms: Floats) -> Ints:
    """k-means labels of `points` (n, d), from centres spread out as in k-means++."""
    (rows, columns), regimes = points.shape, len(uniforms)
    centres, sizes = np.zeros((regimes, columns)), np.zeros(regimes)
    labels, nearest = np.zeros(rows, dtype=np.int64), np.ones(rows)
    for step in range(regimes + _LLOYD_STEPS):
        seeding = step < regimes
        if seeding:
            left, chosen = 0.0, 0
            for t in range(rows):
                left += nearest[t]
            left *= uniforms[step]
            while chosen < rows - 1 and left >= nearest[chosen]:
                left -= nearest[chosen]
                chosen += 1
            for i in range(columns):
                centres[step, i] = points[chosen, i]
        else:
            moved = False
            sums = np.zeros((regimes, columns))
            sizes.fill(0.0)
            for t in range(rows):
                sizes[labels[t]] += 1.0
                for i in range(columns):
                    sums[labels[t], i] += points[t, i]
            for regime in range(regimes):
                for i in range(columns if sizes[regime] > 0 else 0):
                    mean = sums[regime, i] / sizes[regime]
                    moved = moved or abs(mean - centres[regime, i]) > 0.02
                    centres[regime, i] = mean
            if not moved:
                break
        for regime in range(step if seeding else 0, step + 1 if seeding else regimes):
            for t in range(rows):
                distance = 0.0
                for i in range(columns):
                    distance += (points[t, i] - centres[regime, i]) ** 2
                closer = regime == 0 or distance < nearest[t]
                labels[t] = regime if closer else labels[t]
                nearest[t] = distance if closer else nearest[t]
    return labels


def kmeans(points: Floats, regimes: int, generator: np.random.Generator) -> Iterator[Guess]:
    """Clusters of the rows themselves."""
    yield Guess(_lloyd(points, generator.random(regimes)))


def quantiles(signals: list[Floats], regimes: int) -> Iterator[Guess]:
    """Equal shares of the rows, by level."""
    yield Guess(_by_share(signals[0], _even(regimes)), STAY)


def grid(signals: list[Floats], regimes: int) -> Iterator[Guess]:
    """Cuts of each signal at two degrees of smoothing, and a rare regime at either end."""
    short, long = _reaches(len(signals[0]))
    for signal in signals:
        yield Guess(_by_share(smooth(signal, long), _even(regimes)))
    rest = [(1 - RARE) * share for share in _even(regimes - 1)]
    for position, signal in enumerate(signals[:2]):
        smoothed = smooth(signal, short)
        yield Guess(_by_share(smoothed, [*rest, 1 - RARE]))
        if position == 0:
            yield Guess(_by_share(smoothed, [RARE, *(RARE + share for share in rest)]))


def random(rows: int, regimes: int, generator: np.random.Generator, effort: int) -> Iterator[Guess]:
    """Each regime is one short stretch, drawn at random."""
    count = effort * (RANDOM_GUESSES + RANDOM_PER_REGIME * min(regimes - 2, 6))
    for draws in generator.random((count, regimes + 1)).tolist():
        labels = np.full(rows, UNLABELLED)
        length = max(int(rows / regimes * 0.5 * 0.05 ** draws[0]), min(4, rows // regimes))
        for regime, draw in enumerate(draws[1:]):
            first = int(draw * (rows - length))
            labels[first : first + length] = regime
        yield Guess(labels, STAY)


def _split_one(labels: Ints, regime: int, signal: Floats, new: int) -> Ints:
    rows, labels = labels == regime, labels.copy()
    if rows.any():
        values = signal[rows]
        labels[rows] = np.where(values > values.mean(), new, regime)
    return labels


def split(labels: Ints, have: int, want: int, signals: list[Floats]) -> Iterator[Guess]:
    """Labels of `have` regimes made into `want`, by dividing regimes along a signal."""
    short, long = _reaches(len(labels))
    ways = [smooth(signals[0], short), *(smooth(signal, long) for signal in signals[:2])]
    for new in range(have, want - 1):
        labels = _split_one(labels, int(np.bincount(labels).argmax()), ways[0], new)
    largest = np.argsort(-np.bincount(labels, minlength=want - 1), kind="stable")
    for regime in largest[:MOST_SPLITS]:
        for way in ways:
            yield Guess(_split_one(labels, regime, way, want - 1))


def _merge_pair(labels: Ints, kept: int, dropped: int) -> Ints:
    merged = np.where(labels == dropped, kept, labels)
    renumbered: Ints = merged - (merged > dropped)
    return renumbered


def _cheapest_pairs(labels: Ints, count: int, signals: list[Floats]) -> list[tuple[int, int]]:
    """Pairs of regimes, by how little their merger adds to the signals' variance (Ward's rule)."""
    sizes = np.bincount(labels, minlength=count) + 1e-9
    centres = np.array(
        [np.bincount(labels, signal, count) / sizes / (signal.std() or 1) for signal in signals]
    ).T

    def cost(pair: tuple[int, int]) -> float:
        i, j = pair
        return float(((centres[i] - centres[j]) ** 2).sum() / (1 / sizes[i] + 1 / sizes[j]))

    return sorted(combinations(range(count), 2), key=cost)


def merge(labels: Ints, have: int, want: int, signals: list[Floats]) -> Iterator[Guess]:
    """Labels of `have` regimes made into `want`, by joining the most alike."""
    for count in range(have, want + 1, -1):
        labels = _merge_pair(labels, *_cheapest_pairs(labels, count, signals)[0])
    for pair in _cheapest_pairs(labels, want + 1, signals)[:MOST_MERGES]:
        yield Guess(_merge_pair(labels, *pair))
