"""pandas in, DataFrames and figures out."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from streamreg import fit
from tests.models.zoo import ZOO

VALUES = ZOO["vector"].sample(200)[0]
INDEXES = [
    pd.date_range("2024-01-01", periods=200, freq="h", tz="Europe/Paris"),
    pd.period_range("1951Q2", periods=200, freq="Q"),
    pd.Index([f"row {number}" for number in range(200)]),
]


@pytest.mark.parametrize("index", INDEXES, ids=["times", "periods", "text"])
def test_results_keep_the_index_and_draw_the_data(index):
    plt.switch_backend("agg")
    frame = pd.DataFrame(VALUES, index=index, columns=["$a_{$", "_b"])
    result = fit(frame)
    assert result.model == fit(VALUES).model
    for each in result, result.model.filter(frame), result.model.smooth(frame):
        table = each.to_frame()
        assert table.index.equals(index)
        assert_array_equal(table[["regime_0", "regime_1"]], each.probabilities)
    forecast = result.model.forecast(frame, 3)
    assert_array_equal(forecast.to_frame()["mean__b"], forecast.mean[:, 1])
    for figure, drawn in (result.plot(), VALUES), (forecast.plot(), forecast.mean):
        figure.canvas.draw()
        assert_array_equal(figure.axes[0].lines[1].get_ydata(), drawn[:, 1])
        plt.close(figure)


def test_nullable_and_masked_values_are_missing():
    values = VALUES[:, 0].copy()
    values[5] = np.nan
    expected = fit(values).model
    assert fit(pd.Series(values, dtype="Float64")).model == expected
    assert fit(pd.DataFrame({"x": values}).convert_dtypes()).model == expected
    assert fit(np.ma.array(np.nan_to_num(values), mask=np.isnan(values))).model == expected


def test_a_missing_extra_names_itself(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"streamreg\[plot\]"):
        fit(VALUES).plot()
