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


def _iteration(iterations: int) -> Iterator[Row]:
    """A fixed number of iterations from one start. Each side's set-up is counted in."""
    values = MODEL.simulate(POINTS, seed=0).values
    options = check_options(max_iterations=iterations, tolerance=0)

    def ours() -> np.ndarray:
        result = fit_quietly(values, options, start=MODEL)
        assert result.iterations == iterations
        return result.model.means

    def theirs() -> np.ndarray:
        peer = in_hmmlearn(MODEL, n_iter=iterations, tol=-np.inf).fit(values)
        assert peer.monitor_.iter == iterations
        return peer.means_

    # Not closer, because hmmlearn also fits the first regime's probabilities.
    assert_allclose(ours(), theirs(), atol=0.01)
    seconds = [total / iterations for total in race(ours, theirs)]
    yield Row(f"One EM iteration, {POINTS:,} points", "hmmlearn", *seconds, 20)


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
    yield from _iteration(20 if quick else 200)
    yield from _whole_fit(1 if quick else 5)
