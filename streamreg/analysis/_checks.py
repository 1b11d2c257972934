"""Argument checks that the analysis functions share."""

import numpy as np
from numpy.typing import ArrayLike

from streamreg._frames.reading import Frame, read_frame
from streamreg._types import Floats, Ints
from streamreg.errors import InputError


def numbers(name: str, values: ArrayLike | Frame, *dimensions: int, finite: bool = False) -> Floats:
    """`values` as a new float array with one of the given numbers of dimensions, or any."""
    cells = read_frame(name, values).cells
    try:
        array = np.array(cells, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers ({error})") from None
    if dimensions and array.ndim not in dimensions:
        wanted = " or ".join(map(str, dimensions))
        raise InputError(f"{name} must have {wanted} dimensions, not shape {array.shape}")
    if finite and not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise InputError(f"{name} is missing or infinite at {place}; drop or fill that entry")
    return array


def same_shape(**arrays: Floats | Ints) -> None:
    if len({array.shape for array in arrays.values()}) > 1:
        shapes = " and ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"the shapes of {shapes} differ; they must describe the same rows")


def positive(name: str, value: float) -> None:
    if not 0 < value < np.inf:
        raise InputError(f"{name} must be above 0, not {value!r}")


def whole(name: str, value: int, least: int) -> None:
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


def cholesky(name: str, matrix: ArrayLike) -> Floats:
    """The lower factor of a covariance matrix."""
    array = np.atleast_2d(numbers(name, matrix, 0, 2, finite=True))
    try:
        return np.asarray(np.linalg.cholesky(array))
    except np.linalg.LinAlgError:
        raise InputError(
            f"{name} must be a square, positive definite matrix; "
            "drop constant and duplicated columns"
        ) from None
