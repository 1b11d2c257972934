"""Weighted least squares over regimes that share some coefficients.

Each function returns the *change* of the coefficients that best explains the present residuals.
A slight ridge on that change copes with collinear inputs and empty regimes, and does not move
the point where EM ends.
"""

import numpy as np

from streamreg._types import Bools, Floats, Ints

RIDGE = 1e-11
# Conjugate gradients end at once for one column or one covariance, and otherwise need few steps;
# each one raises the likelihood, so stopping early is safe.
MAX_CONJUGATE_STEPS = 12


def _damped(gram: Floats) -> Floats:
    size = gram.shape[-1]
    ridge = RIDGE * (gram.diagonal(axis1=-2, axis2=-1) + 1.0)
    damped: Floats = gram + ridge[..., None] * np.eye(size)
    return damped


def _solve(gram: Floats, cross: Floats) -> Floats:
    return np.asarray(np.linalg.solve(_damped(gram), cross), dtype=np.float64)


def _shared_change(gram: Floats, cross: Floats, scales: Floats) -> Floats:
    """Solve sum_k gram[k] X precision[k] = sum_k cross[k] precision[k] for X (r, d)."""
    precisions = np.linalg.inv(scales)
    if precisions.shape[1] == 1:
        weighted = (gram * precisions).sum(axis=0) / precisions.max()
        return _solve(weighted, (cross * precisions).sum(axis=0) / precisions.max())
    shares = gram.trace(axis1=1, axis2=2) + RIDGE
    left = np.linalg.inv(_damped(gram.sum(axis=0)))
    right = np.linalg.inv(np.tensordot(shares / shares.sum(), precisions, axes=1))
    gram, rest = _damped(gram), (cross @ precisions).sum(axis=0)
    change, direction, previous = np.zeros_like(rest), np.zeros_like(rest), np.inf
    for _ in range(MAX_CONJUGATE_STEPS):
        scaled = left @ rest @ right
        size = float((rest * scaled).sum())
        if size < 1e-14:
            break
        direction, previous = scaled + size / previous * direction, size
        image = (gram @ direction @ precisions).sum(axis=0)
        length = size / float((direction * image).sum())
        change, rest = change + length * direction, rest - length * image
    return np.asarray(change, dtype=np.float64)


def coefficient_change(
    design: Floats, errors: Floats, weights: Floats, scales: Floats, own: Bools
) -> Floats:
    """The change (K, r, d) that regresses `errors` (K, n, d) on `design` (K or 1, n, r).

    `weights` is (K, n). `own` (r,) marks the regressors whose coefficients differ by regime.
    """
    weighted = design.transpose(0, 2, 1) * weights[:, None]
    gram, cross = weighted @ design, weighted @ errors
    if own.all():
        return _solve(gram, cross)
    shared, change = ~own, np.empty(cross.shape)
    mixed = gram[:, own][:, :, shared]
    solved = _solve(gram[:, own][:, :, own], np.dstack([mixed, cross[:, own]]))
    through, alone = np.split(solved, [mixed.shape[2]], axis=2)
    back = mixed.transpose(0, 2, 1)
    common = _shared_change(
        gram[:, shared][:, :, shared] - back @ through, cross[:, shared] - back @ alone, scales
    )
    change[:, shared], change[:, own] = common, alone - through @ common
    return change


class MeanEquations:
    """The normal equations for the means and exog coefficients of Hamilton's form.

    A residual is sum_l C[l] (y[t - l] - M[regime at t - l] z[t - l]), with C[0] = I, C[l] = -A[l]
    and z = (1, exog). So a regime's mean enters through every lag at which it held.
    """

    def __init__(self, inputs: Floats, histories: Ints, own: Bools) -> None:
        """`inputs` (n, p + 1, 1 + m) is z at each lag; `own` (1 + m,) marks what switches."""
        regimes, (_, depth, width) = int(histories.max()) + 1, inputs.shape
        self._inputs = inputs.reshape(len(inputs), -1)
        self._products = (self._inputs[:, :, None] * self._inputs[:, None]).reshape(len(inputs), -1)
        keys = np.arange(width) + width * own * np.arange(regimes)[:, None]
        self._slots = np.unique(keys, return_inverse=True)[1].reshape(regimes, width)
        slots = np.eye(self._slots.max() + 1)[self._slots][histories]
        self._selectors = np.einsum("hlag,lm->hlamg", slots, np.eye(depth)).reshape(
            regimes, len(histories) // regimes, depth * width, -1
        )

    def change(self, errors: Floats, weights: Floats, ar: Floats, scales: Floats) -> Floats:
        """The change (K, 1 + m, d), from `errors` (K, run, n, d) and `weights` (K, run, n)."""
        regimes, order, columns, _ = ar.shape
        selectors, size = self._selectors, self._inputs.shape[1]
        count = selectors.shape[3] // (order + 1)
        back = selectors.swapaxes(2, 3)
        moments = (weights @ self._products).reshape(regimes, -1, size, size)
        gram = (back @ moments @ selectors).sum(axis=1)
        cross = (back @ (self._inputs.T @ (errors * weights[..., None]))).sum(axis=1)
        filters = np.concatenate([np.tile(np.eye(columns), (regimes, 1, 1, 1)), -ar], axis=1)
        precisions = np.linalg.inv(scales)
        whitened = precisions[:, None] @ filters / np.abs(precisions).max()
        pairs = filters.swapaxes(2, 3)[:, :, None] @ whitened[:, None]
        gram = gram.reshape(regimes, order + 1, count, order + 1, count)
        matrix = np.tensordot(gram, pairs, axes=([0, 1, 3], [0, 1, 2])).transpose(0, 2, 1, 3)
        target = (cross.reshape(regimes, order + 1, count, columns) @ whitened).sum(axis=(0, 1))
        solution = _solve(matrix.reshape(target.size, -1), target.ravel())
        return solution.reshape(count, columns)[self._slots]
