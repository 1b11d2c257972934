"""What the parts of a model share: they are immutable, and equal when their parameters are."""

from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from streamreg._frames.matching import Names
from streamreg._types import Floats
from streamreg.errors import InputError

# Lets probabilities that were printed to six places pass as summing to one.
SUM_TOLERANCE = 1e-5


class Component:
    """An immutable value. `fields` names the constructor's arguments, kept under those names."""

    kind: ClassVar[str]
    fields: ClassVar[tuple[str, ...]]

    def _assign(self, *values: object) -> None:
        vars(self).update(zip(self.fields, values, strict=True))

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.fields}

    def replace(self, **changes: Any) -> Self:
        """A copy with some of the constructor's arguments changed."""
        return type(self)(**self._arguments() | changes)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} is immutable; use replace({name}=...)")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"a {type(self).__name__} is immutable")

    def _identity(self) -> tuple[object, ...]:
        # Adding zero turns -0.0 into 0.0, which is equal to it but has other bytes.
        return tuple(
            (value.shape, (value + 0.0).tobytes()) if isinstance(value, np.ndarray) else value
            for value in self._arguments().values()
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._arguments()), ()

    def __repr__(self) -> str:
        shown = (
            f"{name}={_brief(value)}"
            for name, value in self._arguments().items()
            if not _is_unused(value)
        )
        return f"{type(self).__name__}({', '.join(shown)})"


def _is_unused(value: object) -> bool:
    if isinstance(value, Names):
        return not any(value)
    return value is None or (isinstance(value, np.ndarray) and value.size == 0)


def _brief(value: object) -> str:
    if isinstance(value, np.ndarray):
        return repr(value.tolist()) if value.size <= 16 else f"<array {value.shape}>"
    return repr(value)


def frozen(array: Floats) -> Floats:
    array.setflags(write=False)
    return array


def parameter(name: str, value: ArrayLike, *shape: int | None) -> Floats:
    """A finite, read-only copy of `value`, of `shape` if one is given (None is any length).

    Trailing axes of length one may be left out, so a scalar model needs no nested lists.
    """
    try:
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a rectangular array of numbers") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite")
    if shape:
        padded = array.shape + (1,) * (len(shape) - array.ndim)
        if len(padded) != len(shape) or any(
            wanted not in (None, length) for wanted, length in zip(shape, padded, strict=True)
        ):
            expected = ", ".join("any" if length is None else str(length) for length in shape)
            raise InputError(f"{name} has shape {array.shape}, but must have shape ({expected})")
        array = array.reshape(padded)
    return frozen(array)


def distributions(name: str, value: ArrayLike, *shape: int | None) -> Floats:
    """Like `parameter`, for probabilities that sum to one along the last axis."""
    array = parameter(name, value, *shape)
    if array.size == 0 or array.ndim == 0:
        raise InputError(f"{name} must hold at least one row of probabilities")
    totals = array.sum(axis=-1, keepdims=True)
    error = np.abs(totals - 1).max()
    if array.min() < 0 or error > SUM_TOLERANCE:
        raise InputError(f"each row of {name} must be non-negative and sum to 1")
    # Rows that are right up to rounding keep their bits, so that saving and loading is exact.
    return array if error < 1e-12 else frozen(array / totals)
