"""Each parameter with its name and its uncertainty."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import NamedTuple

from streamreg.errors import InputError
from streamreg.estimation.names import ParameterNames
from streamreg.models.model import Model


class ParameterRow(NamedTuple):
    """One row of the table of parameters. What the method does not give is NaN."""

    parameter: str
    key: str
    estimate: float
    standard_error: float = math.nan
    z: float = math.nan
    p: float = math.nan
    lower: float = math.nan
    upper: float = math.nan


def check_level(level: float) -> None:
    if not (isinstance(level, int | float) and 0 < level < 1):
        raise InputError(f"level must be between 0 and 1, not {level!r}")


def estimates(model: Model, names: ParameterNames) -> list[ParameterRow]:
    labelled = ((names.label(key), key, value) for key, value in model.parameters().items())
    return [ParameterRow(label, key, value) for label, key, value in labelled if label is not None]


def with_tests(
    rows: list[ParameterRow], errors: Mapping[str, float], level: float
) -> list[ParameterRow]:
    """Wald's test against zero, and his interval. A parameter that is fixed has neither."""
    reach, tested = NormalDist().inv_cdf((1 + level) / 2), []
    for row in rows:
        value, error = row.estimate, errors[row.key]
        row = row._replace(standard_error=error)
        if error > 0:
            z, margin = value / error, reach * error
            p = math.erfc(abs(z) / math.sqrt(2))
            row = row._replace(z=z, p=p, lower=value - margin, upper=value + margin)
        tested.append(row)
    return tested
