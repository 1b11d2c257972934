"""One table of times and values, as each library holds it."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

ROWS = 400
TIMES = pd.date_range("2024-03-25", periods=ROWS, freq="h", tz="Europe/Paris", name="at")
"""The clocks go forward on the 31st."""


def table(seed=0):
    """`memory` steps up at row 200, and the columns differ far more than that."""
    noise = np.random.default_rng(seed).normal(size=(ROWS, 3))
    noise[200:, 1] += 6
    return pd.DataFrame(noise + np.array([0, 100, -50]), TIMES, ["cpu", "memory", "disk"])


FORMS = {
    "pandas index": lambda frame: frame,
    "pandas column": lambda frame: frame.reset_index(),
    "pandas on arrow": lambda frame: frame.reset_index().convert_dtypes(dtype_backend="pyarrow"),
    "polars": lambda frame: pl.from_pandas(frame.reset_index()),
    "arrow": lambda frame: pa.table(frame.reset_index()),
    "arrow batch": lambda frame: pa.record_batch(frame.reset_index()),
}
every_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
