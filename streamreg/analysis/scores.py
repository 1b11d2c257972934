"""Scores for regime labels, for alerts and for forecasts."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.optimize import linear_sum_assignment

from streamreg._frames.matching import Names, by_index, paired
from streamreg._frames.reading import read_frame
from streamreg._types import Floats, Ints
from streamreg.analysis._checks import cholesky, numbers, same_shape, whole
from streamreg.errors import InputError
from streamreg.models import Model


class Detection(NamedTuple):
    """How a list of alerts compares with the true changes. A share of nothing is NaN."""

    delays: Floats  # for each change, the observations until its alert; NaN if it was missed
    false_alerts: int
    mean_delay: float  # of the changes that were found
    precision: float  # the share of alerts that found a change
    recall: float  # the share of changes that were found


def _share(part: float, total: float) -> float:
    return float(part / total) if total else float("nan")


def _whole_numbers(name: str, values: ArrayLike) -> Ints:
    array = numbers(name, values, 1, finite=True)
    if (array != np.round(array)).any():
        raise InputError(f"{name} must hold whole numbers; turn probabilities into labels first")
    return array.astype(np.int64)


def _labels(truth: ArrayLike, predicted: ArrayLike) -> tuple[Ints, Ints]:
    """Both as labels. Probabilities (n, K) stand for their most likely regime."""
    given = numbers("predicted", by_index("predicted", predicted, truth), 1, 2, finite=True)
    labels = given.argmax(axis=1) if given.ndim == 2 else _whole_numbers("predicted", given)
    true = _whole_numbers("truth", truth)
    same_shape(truth=true, predicted=labels)
    return true, labels


def match_labels(truth: ArrayLike, predicted: ArrayLike) -> Ints:
    """`predicted`, renamed one to one so that it agrees with `truth` as often as it can.

    A model's regime numbers are arbitrary, so do this before scoring unless they have a meaning.
    Regimes with no partner get numbers that `truth` does not use.
    """
    true, labels = _labels(truth, predicted)
    true_names, true = np.unique(true, return_inverse=True)
    names, labels = np.unique(labels, return_inverse=True)
    overlap = np.zeros((len(names), len(true_names)))
    np.add.at(overlap, (labels, true), 1)
    rows, columns = linear_sum_assignment(overlap, maximize=True)
    renamed = true_names.max(initial=0) + 1 + np.arange(len(names))
    renamed[rows] = true_names[columns]
    return np.asarray(renamed[labels])


def accuracy(truth: ArrayLike, predicted: ArrayLike) -> float:
    """The share of observations whose regime is right."""
    true, labels = _labels(truth, predicted)
    return _share((true == labels).sum(), len(true))


def precision(truth: ArrayLike, predicted: ArrayLike, regime: int = 1) -> float:
    """Of the observations said to be in `regime`, the share that are."""
    true, labels = _labels(truth, predicted)
    return _share((true[labels == regime] == regime).sum(), (labels == regime).sum())


def recall(truth: ArrayLike, predicted: ArrayLike, regime: int = 1) -> float:
    """Of the observations in `regime`, the share said to be."""
    true, labels = _labels(truth, predicted)
    return precision(labels, true, regime)


def detection_delay(changes: ArrayLike, alerts: ArrayLike, within: int | None = None) -> Detection:
    """Match each change with the first alert at or after it, and before the next change.

    Both are indices of observations. An alert more than `within` observations late finds nothing,
    and every alert that finds nothing is false.
    """
    if within is not None:
        whole("within", within, 0)
    starts = np.unique(_whole_numbers("changes", changes))
    raised = np.sort(_whole_numbers("alerts", alerts))
    first = np.append(raised, np.inf)[np.searchsorted(raised, starts)]
    found = first < np.append(starts[1:], np.inf)
    if within is not None:
        found &= first - starts <= within
    delays = np.where(found, first - starts, np.nan)
    hits = int(found.sum())
    return Detection(
        delays,
        false_alerts=len(raised) - hits,
        mean_delay=_share(delays[found].sum(), hits),
        precision=_share(hits, len(raised)),
        recall=_share(hits, len(starts)),
    )


def log_predictive_score(model: Model, values: Any, start: int = 0, **inputs: Any) -> float:
    """The mean log density of the rows from `start` on, each given all the rows before it.

    Set `start` to the number of rows that the model was fitted on. Rows that give no evidence are
    left out. `inputs` are the model's `exog` and `transition_exog`.
    """
    whole("start", start, 0)
    logs = model.log_predictive(values, **inputs)
    data = model.read(values, **inputs)
    densities = model.emission.log_densities(data, model.emission.new_carry(), model.transition)
    scored = logs[start:][densities[start:].any(axis=1)]
    return _share(scored.sum(), len(scored))


def forecast_error(values: ArrayLike, forecasts: ArrayLike) -> float:
    """The mean squared forecast error, summed over the columns. Missing values are left out."""
    frame = read_frame("values", values)
    matched = paired("forecasts", forecasts, frame, Names.of(frame.names).values)
    seen, said = numbers("values", frame, 1, 2), numbers("forecasts", matched, 1, 2, finite=True)
    seen, said = (array[:, None] if array.ndim == 1 else array for array in (seen, said))
    same_shape(values=seen, forecasts=said)
    squares = [column[np.isfinite(column)] for column in ((seen - said) ** 2).T]
    return sum(_share(column.sum(), len(column)) for column in squares)


def kl_divergence(
    mean: ArrayLike, covariance: ArrayLike, other_mean: ArrayLike, other_covariance: ArrayLike
) -> float:
    """KL(N(mean, covariance) || N(other_mean, other_covariance)), in nats.

    The first is the truth when an estimate is scored. Numbers serve for one column.
    """
    factor = cholesky("covariance", covariance)
    other = cholesky("other_covariance", other_covariance)
    first = np.atleast_1d(numbers("mean", mean, 0, 1, finite=True))
    second = np.atleast_1d(numbers("other_mean", other_mean, 0, 1, finite=True))
    same_shape(mean=first, other_mean=second, covariance=factor[0], other_covariance=other[0])
    whitened = solve_triangular(other, np.column_stack([factor, first - second]), lower=True)
    log_ratio = np.log(np.diag(other) / np.diag(factor)).sum()
    return float(0.5 * ((whitened**2).sum() - len(first)) + log_ratio)
