"""Linear restrictions on the regimes' means, which also give the regimes their names."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from streamreg._types import Floats
from streamreg.errors import InputError

BEAR_BULL = "bear-bull"


@dataclass(frozen=True)
class Restriction:
    """`lower <= weights @ mean <= upper`, for the mean of one regime.

    `weights` has one entry for each column, or is one number for all of them. With lags or
    exogenous inputs it is the regime's intercept that is restricted.

    >>> Restriction(regime=0, weights=[1, -1], upper=0.0).weights  # column 0 below column 1
    (1.0, -1.0)
    """

    regime: int
    weights: float | Sequence[float] = 1.0
    lower: float = -math.inf
    upper: float = math.inf

    def __post_init__(self) -> None:
        if not isinstance(self.regime, int | np.integer) or self.regime < 0:
            raise InputError(f"restrict: regime must be 0 or more, not {self.regime!r}")
        try:
            weights = np.asarray(self.weights, dtype=np.float64)
            lower, upper = float(self.lower), float(self.upper)
        except (TypeError, ValueError) as error:
            raise InputError(f"restrict: weights and bounds must be numbers ({error})") from None
        if weights.ndim > 1 or not np.isfinite(weights).all() or not weights.any():
            raise InputError("restrict: weights must be one row of finite numbers, not all zero")
        if not lower < upper or (math.isinf(lower) and math.isinf(upper)):
            raise InputError(
                f"restrict: lower={lower} and upper={upper} bound nothing or allow nothing; "
                "give at least one of them, with lower below upper"
            )
        kept = tuple(weights.tolist()) if weights.ndim else float(weights)
        for name, value in (("weights", kept), ("lower", lower), ("upper", upper)):
            object.__setattr__(self, name, value)


Restrict = str | Restriction | Mapping[str, Any] | Sequence[Restriction | Mapping[str, Any]]


class Box(NamedTuple):
    """All the restrictions on one regime: `lower <= weights @ mean <= upper`, row by row."""

    weights: Floats  # (restrictions, columns)
    lower: Floats
    upper: Floats


def read_restrictions(restrict: Restrict | None, regimes: int) -> list[Restriction]:
    """`fit`'s `restrict` argument as a list. Mappings are what a settings file can hold."""
    if restrict is None:
        return []
    if isinstance(restrict, str):
        if restrict != BEAR_BULL:
            raise InputError(
                f"restrict={restrict!r} is not known; use {BEAR_BULL!r} or a list of Restriction"
            )
        return [Restriction(0, upper=0.0), Restriction(max(regimes - 1, 1), lower=0.0)]
    items: Sequence[Any] = restrict if isinstance(restrict, Sequence) else [restrict]
    try:
        return [item if isinstance(item, Restriction) else Restriction(**item) for item in items]
    except TypeError as error:
        raise InputError(
            f"restrict: each entry needs regime, weights, and lower or upper ({error})"
        ) from None


def fewest_regimes(restrict: Restrict | None) -> int:
    """The smallest model that has every regime that the restrictions name."""
    return 1 + max((item.regime for item in read_restrictions(restrict, 1)), default=0)


def boxes(restrict: Restrict | None, regimes: int, columns: int) -> dict[int, Box]:
    """The restrictions of each restricted regime, checked against the model's size."""
    grouped: dict[int, list[Restriction]] = {}
    for item in read_restrictions(restrict, regimes):
        if item.regime >= regimes:
            raise InputError(
                f"restrict names regime {item.regime}, but regimes={regimes}; "
                f"ask for at least {item.regime + 1}"
            )
        if np.ndim(item.weights) and np.size(item.weights) != columns:
            raise InputError(
                f"restrict: regime {item.regime} has {np.size(item.weights)} weights, "
                f"but the values have {columns} columns"
            )
        grouped.setdefault(int(item.regime), []).append(item)
    return {
        regime: Box(
            np.array([np.broadcast_to(item.weights, columns) for item in items]),
            np.array([item.lower for item in items]),
            np.array([item.upper for item in items]),
        )
        for regime, items in grouped.items()
    }
