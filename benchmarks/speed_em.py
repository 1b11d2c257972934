"""EM: one iteration, and a whole default fit."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.testing import assert_allclose

from benchmarks.harness import Row, race
from benchmarks.peers import MODEL, in_hmmlearn, in_statsmodels
from streamreg import fit
from streamreg.estimation.fitting import check_options, fit_quietly

POINTS = 1000


def _iteration(repeats: int, iterations: int = 200) -> Iterator[Row]:
    """From one start: the time of a long fit less that of a short one, so set-up cancels."""
    values = MODEL.simulate(POINTS, seed=0).values

    def ours(count: int) -> np.ndarray:
        result = fit_quietly(values, check_options(max_iterations=count, tolerance=0), start=MODEL)
        assert result.iterations == count
        return result.model.means

    def theirs(count: int) -> np.ndarray:
        peer = in_hmmlearn(MODEL, n_iter=count, tol=-np.inf).fit(values)
        assert peer.monitor_.iter == count
        return peer.means_

    # Not closer, because hmmlearn also fits the first regime's probabilities.
    assert_allclose(ours(iterations), theirs(iterations), atol=0.01)
    fits = [partial(side, count) for side in (ours, theirs) for count in (1, 1, 1 + iterations)]
    # Each side's first fit only refills the caches that the other side has emptied.
    _, short, long = np.reshape(race(*fits, repeats=repeats), (2, 3)).T
    yield Row(f"One EM iteration, {POINTS:,} points", "hmmlearn", *(long - short) / iterations, 20)


def _whole_fit(samples: int) -> Iterator[Row]:
    """Both on their defaults. The mean over several series, since iterations vary."""
    totals = np.zeros(2)
    for seed in range(samples):
        values = MODEL.simulate(POINTS, seed).values
        ours, theirs = partial(fit, values), in_statsmodels(MODEL, values)[0].fit
        assert ours().loglik >= theirs().llf - 1e-4
        totals += race(ours, theirs, repeats=3)
    yield Row(f"fit, two regimes, {POINTS:,} points", "statsmodels", *(totals / samples), 50)


def rows(quick: bool = False) -> Iterator[Row]:
    yield from _iteration(2 if quick else 15)
    yield from _whole_fit(1 if quick else 5)
