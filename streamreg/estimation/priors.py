"""The priors of variational inference and of the Gibbs sampler."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamreg._types import Floats
from streamreg.errors import InputError


@dataclass(frozen=True)
class Prior:
    """Normal-inverse-Wishart, Dirichlet and Gamma priors, in the units of the values.

    A strength counts imagined observations. What is left out is taken from the data in a way that
    does not depend on their units.

    Parameters
    ----------
    mean
        The prior mean: a number, one for each column, or (regimes, columns).
        By default the mean of the values.
    mean_strength
        Given a regime's covariance S, its mean has covariance S / mean_strength. By default the
        noise's share of the variance, so that the prior is as wide as the values.
    coefficient_strength
        The same for the coefficients of lags and exogenous inputs, each scaled to unit variance.
        Their prior mean is zero. The default is that of `mean_strength`.
    covariance
        The prior mean of each regime's covariance (the scale matrix, for Student t): a number, a
        diagonal or a matrix. By default half the covariance of the steps between neighbouring
        values, which a change of level does not inflate.
    covariance_strength
        The inverse Wishart has columns + 1 + covariance_strength degrees of freedom. By default
        the number of columns: with less, a regime's matrix is as good as unregularised.
    stay, leave
        Each row of the transition matrix is Dirichlet, with `stay` on the diagonal and `leave`
        shared among the other entries.
    transitions
        The Dirichlet parameters as a (regimes, regimes) matrix, in place of `stay` and `leave`.
    dof_shape, dof_rate
        The Gamma prior of each regime's degrees of freedom. The default has mean 20 and mode 10.
    symbol_strength
        The Dirichlet parameter of each symbol of a categorical emission.
    """

    mean: ArrayLike | None = None
    mean_strength: float | None = None
    coefficient_strength: float | None = None
    covariance: ArrayLike | None = None
    covariance_strength: float | None = None
    stay: float = 9.0
    leave: float = 1.0
    transitions: ArrayLike | None = None
    dof_shape: float = 2.0
    dof_rate: float = 0.1
    symbol_strength: float = 1.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is None and field.default is None:
                continue
            try:
                array = np.asarray(value, dtype=np.float64)
            except (TypeError, ValueError):
                array = np.array(np.nan)
            if not np.isfinite(array).all():
                raise InputError(f"priors: {field.name} must be finite numbers, not {value!r}")
            if field.name not in ("mean", "covariance", "transitions") and array.ndim:
                raise InputError(f"priors: {field.name} must be one number, not {value!r}")
            if field.name not in ("mean", "covariance") and (array <= 0).any():
                raise InputError(f"priors: {field.name} must be above 0, not {value!r}")

    def _shaped(self, name: str, *shapes: tuple[int, ...]) -> Floats:
        array = np.asarray(getattr(self, name), dtype=np.float64)
        if array.shape not in shapes:
            wanted = " or ".join(str(shape) if shape else "one number" for shape in shapes)
            raise InputError(f"priors: {name} has shape {array.shape}, but this fit needs {wanted}")
        return array

    def transition_counts(self, regimes: int) -> Floats:
        """The Dirichlet parameters of the transition matrix."""
        if self.transitions is not None:
            return self._shaped("transitions", (regimes, regimes))
        return np.where(np.eye(regimes), float(self.stay), self.leave / max(regimes - 1, 1))

    def regime_means(self, regimes: int, columns: int) -> Floats | None:
        """`mean` as (regimes, columns), if it was set."""
        if self.mean is None:
            return None
        means = self._shaped("mean", (), (columns,), (regimes, columns))
        return np.broadcast_to(means, (regimes, columns))

    def covariance_matrix(self, columns: int) -> Floats | None:
        """`covariance` as a matrix, if it was set."""
        if self.covariance is None:
            return None
        given = self._shaped("covariance", (), (columns,), (columns, columns))
        matrix = given if given.ndim == 2 else np.eye(columns) * given
        try:
            np.linalg.cholesky(matrix)
            valid = np.allclose(matrix, matrix.T, atol=0.0)
        except np.linalg.LinAlgError:
            valid = False
        if not valid:
            raise InputError("priors: covariance must be symmetric and positive definite")
        return matrix


def read_prior(prior: Prior | Mapping[str, Any] | None) -> Prior:
    """`fit`'s `priors` argument as a `Prior`. A mapping is what a settings file can hold."""
    if prior is None or isinstance(prior, Prior):
        return prior or Prior()
    known = [field.name for field in fields(Prior)]
    if not isinstance(prior, Mapping) or not set(prior) <= set(known):
        raise InputError(
            f"priors must be a Prior or a mapping with keys among {', '.join(known)}, not {prior!r}"
        )
    return Prior(**prior)
