"""Variational inference against hmmlearn's, and at Vu's largest size.

The bar for a whole fit is for the 40 industries: set STREAMREG_INDUSTRIES to a CSV file of their
returns. Simulated returns of the same shape, an easier problem, are always timed.
"""

import os
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from hmmlearn.vhmm import VariationalGaussianHMM

from benchmarks import designs
from benchmarks.harness import Limit, Row, race
from streamreg.estimation.bayes.conjugate import set_up
from streamreg.estimation.bayes.design import lay_out
from streamreg.estimation.fitting import fit
from streamreg.estimation.priors import Prior
from streamreg.estimation.variational.ascent import Ascent, Start
from streamreg.estimation.variational.fitted import MAX_ITERATIONS
from streamreg.estimation.variational.regression import RegressionFactors

PEER = "hmmlearn VariationalGaussianHMM"
# Both stop when an iteration gains less than this many nats, which is hmmlearn's default.
GAIN = 1e-6


def _prior(values: np.ndarray) -> Prior:
    """One that both libraries can state."""
    covariance, columns = np.diag(values.var(axis=0)), values.shape[1]
    return Prior(values.mean(axis=0), 1.0, None, covariance, columns, stay=9.0, leave=1.0)


def _peer(values: np.ndarray, prior: Prior) -> VariationalGaussianHMM:
    """With the same prior, even first regimes and stopping rule."""
    columns = values.shape[1]
    peer = VariationalGaussianHMM(
        2,
        transmat_prior=prior.transition_counts(2),
        means_prior=np.array([prior.mean] * 2),
        beta_prior=np.full(2, prior.mean_strength),
        dof_prior=np.full(2, columns + 1.0 + prior.covariance_strength),
        scale_prior=np.array([prior.covariance * prior.covariance_strength] * 2),
        n_iter=MAX_ITERATIONS,
        tol=GAIN,
        params="tmc",
        init_params="tmc",
        random_state=0,
    )
    peer.startprob_prior_ = peer.startprob_posterior_ = np.full(2, 1e8)
    peer.startprob_ = np.full(2, 0.5)
    return peer


def _with_constant(bound: float, values: np.ndarray) -> float:
    """hmmlearn's bound leaves out the constant of the normal density."""
    return bound - values.size * np.log(2 * np.pi) / 2


def one_iteration(columns: int, rows: int) -> Row:
    """Both go on from the same converged posterior, and must stay at the same bound."""
    values = designs.many_assets(0, assets=columns, rows=rows)
    prior = _prior(values)
    peer = _peer(values, prior).fit(values)
    weights = peer.predict_proba(values)
    design = lay_out(values, np.empty((rows, 0)), np.array([True]), np.zeros(columns), False)
    factors = RegressionFactors(set_up(design, prior, 2, {}, False), None, "gamma")
    start = Start(weights, peer.transmat_posterior_ - peer.transmat_prior_)
    run = Ascent(factors, prior.transition_counts(2), np.array([0, rows]), start)

    def peer_step() -> float:
        """The body of the loop in its `fit`."""
        statistics, loglik = peer._do_estep(values, None)
        bound = peer._compute_lower_bound(loglik)
        peer._do_mstep(statistics)
        return bound

    run.run(MAX_ITERATIONS, GAIN)
    ours, theirs = run.bound + design.log_jacobian(), _with_constant(peer_step(), values)
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=0.01)
    seconds = race(run.step, peer_step, repeats=10)
    return Row(f"One VI iteration, {columns} columns, {rows} rows", PEER, *seconds, bar=20)


def whole_fit(values: np.ndarray, name: str, bar: float | None = None) -> Row:
    """Each from its own starting values. The bound has many close maxima, so ours must be as
    high as theirs to within 0.01 nats a row."""
    prior = _prior(values)

    def ours() -> float:
        return fit(values, 2, "vi", priors=prior, tolerance=GAIN / len(values)).bound

    def theirs() -> float:
        return _with_constant(_peer(values, prior).fit(values).monitor_.history[-1], values)

    np.testing.assert_array_less(theirs() - 0.01 * len(values), ours())
    return Row(f"A whole VI fit of {name}", PEER, *race(ours, theirs, repeats=3), bar)


def restricted_fit(columns: int, rows: int) -> Limit:
    values = designs.many_assets(0, assets=columns, rows=rows)
    fit(values[:, :2], 2, "vi", restrict="bear-bull")
    began = time.perf_counter()
    result = fit(values, 2, "vi", restrict="bear-bull")
    seconds = time.perf_counter() - began
    bear, bull = result.model.means.sum(axis=1)
    if not (result.converged and bear < 0 < bull):
        raise AssertionError(f"the restricted fit of {columns} columns did not converge")
    return Limit(f"Restricted VI, {columns:,} columns, {rows:,} rows", seconds, "s")


def rows(quick: bool = False) -> Iterator[Row | Limit]:
    yield one_iteration(*((10, 200) if quick else (103, 855)))
    if path := os.environ.get("STREAMREG_INDUSTRIES"):
        yield whole_fit(designs.read_returns(Path(path)), "the 40 industries", bar=15)
    columns, count = (5, 300) if quick else (40, 1156)
    values = designs.many_assets(0, student=True, assets=columns, rows=count)
    yield whole_fit(values, f"simulated returns, {columns} columns, {count:,} rows")
    yield restricted_fit(*((50, 100) if quick else (1000, 100)))
    if not quick:
        yield restricted_fit(1000, 3000)
