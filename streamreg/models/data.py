"""Observations that are text, as the symbols of a categorical model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamreg._data import Axes, Data
from streamreg._types import Floats

# Pickled results name `Axes` and `Data` by this module.
__all__ = ["Axes", "Data", "encode", "text_labels"]


def text_labels(values: Any) -> set[str]:
    """The distinct strings among `values`; empty when they are numbers."""
    if isinstance(values, np.ndarray) and values.dtype.kind not in "OUT":
        return set()
    return {str(cell) for cell in np.array(values, dtype=object).flat if isinstance(cell, str)}


def encode(values: Any, labels: Sequence[str], symbols: Floats) -> Any:
    """Replace each label by its symbol, and any other string by NaN."""
    if not text_labels(values):
        return values
    codes = dict(zip(labels, symbols, strict=True))
    cells = np.array(values, dtype=object)
    return np.array([codes.get(cell, np.nan) for cell in cells.flat]).reshape(cells.shape)
