"""The switching filter of one scalar channel in double precision, to be read against the formulas.

It shares the priors and the table of noise models with the kernels, and no arithmetic. It covers a
stay in a stream that remembers no other regime, under a fixed set of noise models and a fixed map
to normal scores.

A filter's state is x = (level, slope, swing), and its variances are in units of a learned scale:

    x' = F x + N(0, Q)        y = H x + N(0, R)

A `Filter` may hold one model or an array of them, along the first axis of every field.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.interpolate import make_interp_spline

from streamreg.live.filter import noise, priors, state
from streamreg.live.filter.priors import PRIORS

H = np.array([1.0, 0.0, 1.0])
CONJUGATE_ROWS = 4
WIDEST_STEP = 30


def student(z, freedom):
    return stats.t.pdf(z, freedom)


def system(persistence, swing_variance, level_variance, slope_variance, damping):
    """F and Q. A shock to the slope reaches the level in the same row."""
    transition = np.array([[1, damping, 0], [0, damping, 0], [0, 0, persistence]])
    loading = np.array([[1, 1, 0], [0, 1, 0], [0, 0, 1]])
    return transition, loading @ np.diag(
        [level_variance, slope_variance, swing_variance]
    ) @ loading.T


GRID = noise.GRID.astype(float)
_DYNAMICS = [
    noise.PERSISTENCE,
    noise.SWING_VARIANCE,
    noise.LEVEL_VARIANCE,
    noise.SLOPE_VARIANCE,
    noise.DAMPING,
]
F, Q = np.array([system(*column) for column in GRID[_DYNAMICS].T]).swapaxes(0, 1)
R = GRID[noise.NOISE_VARIANCE]


class Row(NamedTuple):
    """A value, and what is discrete about it."""

    value: float
    grain: float  # the width of the interval that it stands for
    is_repeat: bool
    is_atom: bool
    is_apart: bool  # it is a dominant atom, which the noise does not produce
    is_usual: bool
    score: float  # the middle of its interval's normal scores
    width: float  # of those scores

    def seen_by(self, model):
        """As a model sees it: as a value, or as a normal score."""
        scored = GRID[noise.SCORED, model] > 0
        return self._replace(
            value=np.where(scored, self.score, self.value),
            grain=np.where(scored, self.width, self.grain),
        )

    @property
    def floor(self):
        """The deviation of the difference of two values that are rounded to the grain."""
        return self.grain * np.sqrt(2 / 12)


KNOTS = np.array([-2, -0.9, -0.2, 0.3, 1.1, 3.2]), np.array([-2.5, -1.4, -0.5, 0.2, 1.0, 2.4])
to_score, to_value = make_interp_spline(*KNOTS, k=1), make_interp_spline(*KNOTS[::-1], k=1)
"""A learned distribution: straight between its knots, and on past them."""


def read(values, atom=np.nan, dominant=False):
    """A `Row` for each value, or None where it is missing.

    The grain is the least first or second difference so far.
    """
    seen, sizes = [], []
    for value in values:
        if np.isnan(value):
            yield None
            continue
        seen.append(value)
        error = priors.ROUNDING * abs(value)
        differences = np.abs([*np.diff(seen[-2:]), *np.diff(seen[-3:], 2)])
        sizes += [size for size in differences if size > error]
        grain = max(min(sizes, default=0), error, 1 / priors.LARGEST_VALUE)
        repeat, apart = seen[-2:-1] == [value], dominant and value == atom
        usual = apart if dominant else not repeat
        low, high = to_score([value - grain / 2, value + grain / 2])
        width = high - low if grain > 1e-9 else grain * to_score(value, 1)
        yield Row(value, grain, repeat, value == atom, apart, usual, (low + high) / 2, width)


@dataclass(frozen=True)
class Filter:
    """A Kalman filter that learns its scale, under a two-piece Student law, outliers and ties."""

    model: np.ndarray
    x: np.ndarray
    P: np.ndarray
    scale: np.ndarray  # squared
    rows: np.ndarray  # that the scale rests on
    unrest: np.ndarray  # a passing factor on the scale
    counts: np.ndarray  # of atoms, repeats and other rows
    believed: np.ndarray  # the chance that the latest value was no outlier

    @classmethod
    def start(cls, model, level, scale, rows, doubt=(0, 0)):
        """With the swing at rest, and the variances `doubt` on the level and the slope."""
        one = np.ones(np.shape(model))
        P = np.zeros((*one.shape, 3, 3))
        P[..., 0, 0], P[..., 1, 1] = doubt
        P[..., 2, 2] = Q[model, 2, 2] / (1 - F[model, 2, 2] ** 2)
        x = np.multiply.outer(one, [level, 0, 0])
        return cls(model, x, P, scale * one, rows * one, one, np.zeros_like(x), one)

    def predict(self):
        """Move on by a row without seeing it."""
        A = F[self.model]
        x = np.einsum("...ij,...j->...i", A, self.x)
        return replace(self, x=x, P=A @ self.P @ A.swapaxes(-1, -2) + Q[self.model])

    @property
    def mean(self):
        return self.x @ H

    @property
    def variance(self):
        """Of a value, in units of the scale."""
        return H @ self.P @ H + R[self.model]

    def deviation(self, row):
        return np.sqrt(self.variance * np.maximum(self.unrest * self.scale, row.floor**2))

    @property
    def freedom(self):
        """The law's tail is made heavier by doubt about the scale."""
        return 1 / (GRID[noise.TAIL, self.model] + 1 / self.rows)

    def update(self, row):
        """The filter after the next row, and the probability that it gave that row."""
        ahead, law, row = self.predict(), GRID[:, self.model], row.seen_by(self.model)
        error, deviation = row.value - ahead.mean, ahead.deviation(row)

        # The noise is a two-piece Student t, but for a rare Cauchy outlier.
        side = 1 + np.where(error > 0, 1, -1) * law[noise.SKEW]
        z = error / (deviation * side)
        plain = (1 - PRIORS.outlier_rate) * student(z, self.freedom) / deviation
        wild = PRIORS.outlier_rate * stats.cauchy.pdf(error, scale=PRIORS.step_width * deviation)

        # A row is the atom, a repeat or a draw of noise, with Dirichlet shares.
        atoms, repeats, others = self.counts.T
        cell = 0 if row.is_apart else row.grain
        atom = row.is_atom * (atoms + PRIORS.tie_rows)
        repeat = row.is_repeat * (self.believed * repeats + PRIORS.tie_rows)
        inlier, outlier = (others + 1) * cell * plain, (others + 1) * cell * wild
        total = atom + repeat + inlier + outlier
        likelihood = total / (atoms + repeats + others + 1 + 2 * PRIORS.tie_rows)
        atom, repeat, inlier, outlier = np.array([atom, repeat, inlier, outlier]) / total
        kept = 1 - np.maximum(law[noise.RESTLESS], noise.STEADY)
        counts = (kept * self.counts.T + [atom, repeat, inlier + outlier]).T

        # A Student t is a normal whose precision is drawn anew at each row. `trust` is its mean.
        freedom = 1 / law[noise.TAIL]
        judged = np.where(self.rows < CONJUGATE_ROWS, np.minimum(z**2, self.rows + 1), z**2)
        trust = (freedom + 1) / (freedom + judged)
        shock = trust * (error / side) ** 2 / ahead.variance
        rows = self.rows + inlier * (1 - law[noise.FORGETTING] * self.rows)
        counted = np.minimum((freedom * rows + 3 * CONJUGATE_ROWS) / (freedom + 3), rows)
        scale = self.scale + inlier * (shock - self.scale) / counted
        surprise = shock / np.maximum(self.scale, row.floor**2)
        pull = (surprise - self.unrest) + PRIORS.reversion * (1 - self.unrest)
        unrest = self.unrest + inlier * law[noise.RESTLESS] * pull

        # Kalman's step, with more noise on a distrusted row and on the law's long side. The
        # covariance shrinks by the row's Fisher information.
        def gain(information):
            S = H @ ahead.P @ H + R[self.model] / information * side / (2 - side)
            return (inlier / S)[..., None] * (ahead.P @ H)

        x = ahead.x + gain(trust) * error[..., None]
        P = (np.eye(3) - gain(trust * (freedom + 1) / (freedom + 3))[..., None] * H) @ ahead.P
        believed = inlier + atom + self.believed * repeat
        return Filter(self.model, x, P, scale, rows, unrest, counts, believed), likelihood

    def widened(self, part, shift, variance):
        """After a jump of N(shift, variance) in the level (0) or the slope (1)."""
        axis = np.eye(3)[part]
        return replace(self, x=self.x + shift * axis, P=self.P + variance * np.diag(axis))

    def stepped(self, shift, variance):
        """After a step that adds `variance` to the next row: at once, or through an AR(1)'s lag."""
        phi = F[self.model, 2, 2]
        share = PRIORS.lagged * (phi > 0 and R[self.model] == 0)
        late = np.array([1, 0, -1]) / (H @ F[self.model] @ [1, 0, -1])
        sharp = self.widened(0, shift, (1 - share) * variance)
        return replace(sharp, P=sharp.P + share * variance * np.outer(late, late))

    def loosened(self, rows):
        """With a scale and shares of ties that count for no more than `rows`."""
        return replace(
            self,
            scale=self.scale * self.unrest,
            unrest=1.0,
            rows=min(self.rows, rows),
            counts=self.counts * rows / max(self.counts.sum(), rows),
        )


@dataclass
class Path:
    """One account of the rows so far. Its weight is in odds against no change."""

    filter: Filter
    weight: float
    start: int = 0  # the position of its first changed row
    toll: float = 1.0
    starts: float = 1.0  # its weight over that of its own start alone


class Kind(NamedTuple):
    share: float  # of the hazard
    room: int  # how many starts it keeps
    turns: tuple[int, ...]  # the calm rows, of every sixteen, on which it takes two rows' hazard


KINDS = {
    "level": Kind(priors.LEVEL_SHARE, state.SPREAD - state.LEVEL, (0, 4, 8, 12)),
    "spread": Kind(priors.SPREAD_SHARE, state.ANEW - state.SPREAD, (2, 10)),
    "anew": Kind(priors.ANEW_SHARE, state.SLOPE - state.ANEW, (6,)),
    "slope": Kind(priors.SLOPE_SHARE, state.KNOWN - state.SLOPE, (14,)),
}


def propose(z):
    """A step is drawn from a normal law that suits the row, and weighted to be Cauchy.

    Returns the part of the error that this law covers, its variance, and the weight.
    """
    near = np.clip(z, -WIDEST_STEP, WIDEST_STEP)
    proposed = stats.norm.pdf(near, scale=np.sqrt(2 + near**2))
    return near, 1 + near**2, stats.cauchy.pdf(z, scale=PRIORS.step_width) / proposed


class Channel:
    """The odds on each way of having changed, against none.

        odds <- (odds + hazard) * toll * p(row | that change) / p(row | no change)

    No change is the `stays`, one for each noise model, and `back`: a change that was undone.
    """

    def __init__(self, filters, held, threshold, oldest):
        self.held, self.threshold, self.oldest = held, threshold, oldest
        self.stays = [Path(each, 1 / len(filters)) for each in filters]
        self.anchor, self.back = filters[0], Path(filters[0], 0.0)
        self.changes = {name: [] for name in KINDS}
        self.best, self.toll = self.stays[0], 1.0
        self.returns, self.lean = 0, 0.0

    @property
    def changed(self):
        return [path for paths in self.changes.values() for path in paths if path.weight > 0]

    @property
    def odds(self):
        return sum(path.weight for path in self.changed)

    @property
    def lead(self):
        return max(self.changed, key=lambda path: path.weight)

    def age(self, path):
        return self.held - path.start

    def observe(self, row):
        if row is None:
            self.anchor = self.anchor.predict()
            for path in (*self.stays, self.back, *self.changed):
                path.filter = path.filter.predict()
            return
        self.held += 1
        rate = max(PRIORS.hazard, 1 / (self.held + PRIORS.open_mind))
        self.lean += rate * ((-1 if noise.TEXTBOOK[self.best.filter.model] else 1) - self.lean)
        lingering = self.changed and self.age(self.lead) > self.oldest // 4
        if self.odds < (self.threshold if lingering else 1):
            self.settle()
        else:
            self.flow_back()
        self.bear(row)

        self.anchor = replace(self.anchor.predict(), believed=0.0)
        for path in (*self.stays, self.back, *self.changed):
            path.filter, likelihood = path.filter.update(row)
            path.weight *= likelihood
        unchanged = sum(path.weight for path in (*self.stays, self.back))
        for path in (*self.stays, self.back, *self.changed):
            path.weight /= unchanged
        for path in self.stays:
            path.weight += PRIORS.leak / noise.MODELS
        for path in self.changed:
            path.weight *= path.toll if path.weight < self.threshold else 1
            path.weight *= self.age(path) < self.oldest
        self.best = max(self.stays, key=lambda path: path.weight)

    def settle(self):
        """No change is likely, or one lingers unproven: an excursion ends, and the anchor moves."""
        if self.back.weight > 0.5:
            (self.best,) = (s for s in self.stays if s.filter.model == self.back.filter.model)
            self.best.filter = self.back.filter
            self.returns += 1
        self.best.weight += self.back.weight
        self.back.weight, self.anchor = 0.0, self.best.filter
        drifts = self.lean > 0 if noise.TEXTBOOK[self.anchor.model] else self.lean >= -0.5
        share = 1 if drifts else noise.ROAMING[self.anchor.model] / 2
        self.toll = np.exp(-PRIORS.toll * share * min(self.held / PRIORS.open_mind, 1))

    def flow_back(self):
        """A change may be undone, and the stream is then where the anchor expects it."""
        undone = sum(path.weight * PRIORS.homing / self.age(path) ** 2 for path in self.changed)
        if undone > self.back.weight:
            self.back.filter = self.anchor
        self.back.weight += undone

    def bear(self, row):
        """Let each kind of change begin at this row, from the likeliest noise model."""
        parent, ahead = self.best.filter, self.best.filter.predict()
        seen = row.seen_by(parent.model)
        mean, deviation = ahead.mean, ahead.deviation(seen)
        z = (seen.value - mean) / deviation
        near, width, importance = propose(z)
        shift = (z - near) * deviation

        # To begin anew is to forget the learned distribution too.
        if GRID[noise.SCORED, parent.model]:
            low, mean, high = to_value([mean - deviation, mean, mean + deviation])
            deviation = (high - low) / 2
        distance = (row.value - mean) / deviation
        near, doubt, fresh = propose(distance)
        white, level = noise.WHITE[parent.model], row.value - near * deviation
        anew = Filter.start(white, level, deviation**2, PRIORS.fresh_rows, (doubt, 0))

        hazard = PRIORS.hazard
        stepping = hazard + 2 * PRIORS.youth / (self.held + PRIORS.youth) ** 2
        if row.is_apart:
            shift, width, importance, fresh, stepping = 0, 1, 1, 1, hazard
        born = {
            "level": (parent.stepped(shift, width * ahead.variance), stepping * importance),
            "spread": (parent.loosened(PRIORS.fresh_rows), hazard),
            "anew": (anew, stepping * fresh),
            "slope": (parent.widened(1, shift, width * ahead.variance), hazard * importance),
        }
        calm = row.is_usual and abs(z) < PRIORS.calm and abs(distance) < PRIORS.clip
        if calm and self.held % 3:
            gentle = PRIORS.gentle_slope ** (self.held % 3)
            born["slope"] = parent.widened(1, 0, gentle**2), hazard
        for name, (child, weight) in born.items():
            share = 2 * (self.held % 16 in KINDS[name].turns) if calm else KINDS[name].share
            if share:
                self.admit(name, Path(child, share * weight, self.held - 1, self.toll))

    def admit(self, name, path):
        """Without room, the two starts nearest in the ratio of their ages collapse into one."""
        paths = self.changes[name]
        spent = [i for i, each in enumerate(paths) if each.weight == 0]
        if spent:
            paths[spent[0]] = path
            return
        if len(paths) < KINDS[name].room:
            paths.append(path)
            return

        def ratio(pair):
            younger, older = sorted(self.age(paths[i]) for i in pair)
            return Fraction(older, younger)

        def merit(i):
            return paths[i].weight / paths[i].starts * np.sqrt(self.age(paths[i]))

        pairs = [(i, j) for i in range(len(paths)) for j in range(i)]
        freed, kept = sorted(min(pairs, key=ratio), key=merit)
        paths[kept].starts *= min(1 + paths[freed].weight / paths[kept].weight, 1e6)
        paths[kept].weight += paths[freed].weight
        paths[freed] = path
