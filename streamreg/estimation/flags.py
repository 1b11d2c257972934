"""Regimes whose figures should not be read as they stand."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from streamreg._types import Floats
from streamreg.estimation.request import Request
from streamreg.models.continuous import UNIT_ROOT, Continuous
from streamreg.models.model import Model

# A regime is empty with under two rows, and with under five if they are under 5% of all.
_FEWEST_ROWS, _FEW_ROWS, _SMALL_SHARE = 2.0, 5.0, 0.05
# In 19 random walks of 20, the fitted root is within this many over the rows of 1 (Dickey and
# Fuller's coefficient test, with a constant). A short regime's root must also be high in itself.
_DICKEY_FULLER, _HIGH_ROOT = 14.1, 0.97


class Flag(NamedTuple):
    """What is amiss with one regime."""

    regime: int
    kind: Literal["explosive", "unit_root", "empty"]
    message: str


def _fewest_rows(request: Request) -> float:
    from streamreg.estimation.problem import Problem

    if request.options.family == "step":
        return 0.5  # One step is one row.
    fewest = max(_FEWEST_ROWS, min(_FEW_ROWS, _SMALL_SHARE * request.observations))
    # Without a prior, a regime also needs a row for each of its coefficients.
    is_em = request.options.method == "em"
    return max(fewest, Problem(request).emission.fewest_rows) if is_em else fewest


def _largest_roots(model: Model) -> list[float]:
    emission = model.emission
    if not isinstance(emission, Continuous) or not emission.lags:
        return [0.0] * model.regimes
    roots: list[float] = np.abs(np.linalg.eigvals(emission._companions)).max(axis=1).tolist()
    return roots


def find_flags(model: Model, request: Request, occupancy: Floats) -> Iterator[Flag]:
    """`occupancy` holds the expected rows of each regime."""
    fewest = _fewest_rows(request) if model.regimes > 1 else 0.0
    for regime, (rows, root) in enumerate(zip(occupancy, _largest_roots(model), strict=True)):
        if rows < fewest:
            cause = f"it holds {rows:.1f} of {request.observations:,} rows, too few to estimate it"
            yield Flag(regime, "empty", f"regime {regime} is empty: {cause}")
        if root > 2 - UNIT_ROOT:
            cause = f"its largest AR root has modulus {root:.7g}, so it has no mean"
            yield Flag(regime, "explosive", f"regime {regime} is explosive: {cause}")
        elif root >= UNIT_ROOT:
            yield Flag(regime, "unit_root", f"regime {regime} has a unit root, so it has no mean")
        elif root > _HIGH_ROOT and rows * (1 - root) < _DICKEY_FULLER:
            cause = f"{rows:,.0f} rows cannot tell a modulus of {root:.6g} from 1"
            message = f"regime {regime} may have a unit root, and then no mean: {cause}"
            yield Flag(regime, "unit_root", message)
