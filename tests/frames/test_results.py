"""Results as data frames and figures."""

import subprocess
import sys
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import dates
from numpy.testing import assert_array_equal

from streamreg import Config, Detector, InputError, alerts_to_frame, fit
from streamreg.analysis import backtest
from tests.frames.libraries import FORMS, ROWS, TIMES, every_form, table
from tests.models.zoo import ZOO

VALUES = ZOO["vector"].sample(200)[0]
FRAME = table()
INDEXES = [
    pd.date_range("2024-01-01", periods=200, freq="h", tz="Europe/Paris"),
    pd.period_range("1951Q2", periods=200, freq="Q"),
    pd.Index([f"row {number}" for number in range(200)]),
]


@pytest.fixture(autouse=True)
def figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("index", INDEXES, ids=["times", "periods", "text"])
def test_results_keep_the_index_and_draw_the_data(index):
    frame = pd.DataFrame(VALUES, index=index, columns=["$a_{$", "_b"])
    result = fit(frame)
    assert result.model == fit(VALUES).model
    for each in result, result.model.filter(frame), result.model.smooth(frame):
        found = each.to_frame()
        assert found.index.equals(index)
        assert_array_equal(found[["regime_0", "regime_1"]], each.probabilities)
    forecast = result.model.forecast(frame, 3)
    assert_array_equal(forecast.to_frame()["mean__b"], forecast.mean[:, 1])
    for figure, drawn in (result.plot(), VALUES), (forecast.plot(), forecast.mean):
        figure.canvas.draw()
        assert_array_equal(figure.axes[0].lines[1].get_ydata(), drawn[:, 1])


def test_nullable_and_masked_values_are_missing():
    values = VALUES[:, 0].copy()
    values[5] = np.nan
    expected = fit(values).model
    assert fit(pd.Series(values, dtype="Float64")).model == expected
    assert fit(pd.DataFrame({"x": values}).convert_dtypes()).model == expected
    assert fit(np.ma.array(np.nan_to_num(values), mask=np.isnan(values))).model == expected


def test_a_missing_extra_names_itself(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"pip install matplotlib$"):
        fit(VALUES).plot()


def results():
    fitted = fit(FRAME)
    returns = FRAME["cpu"] / 100
    return [
        fitted,
        fitted.model.filter(FRAME),
        fitted.model.forecast(FRAME, 3),
        Detector().trace("k", FRAME),
        backtest(returns, 395, refit_every=5, method="em"),
    ]


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_frames_of_other_libraries_hold_the_same(library):
    for result in results():
        frame = result.to_frame(library)
        assert type(frame).__module__.startswith(library)
        pd.testing.assert_frame_equal(frame.to_pandas(), result.to_frame().reset_index())
    with pytest.raises(InputError, match="pandas, polars, pyarrow"):
        result.to_frame("spark")


def test_times_at_a_bare_offset_keep_their_instants():
    frame = fit(FRAME.tz_convert("+05:30")).to_frame("polars")
    assert frame["at"].to_list() == list(TIMES.tz_convert("UTC"))


def test_polars_serves_without_pandas_or_arrow():
    program = """
import sys
sys.modules["pandas"] = sys.modules["pyarrow"] = None
from datetime import datetime
import polars as pl
from streamreg import Detector, alerts_to_frame
ends = datetime(2024, 1, 1), datetime(2024, 1, 9)
at = pl.datetime_range(*ends, "1h", time_zone="Asia/Tokyo", eager=True)
frame = pl.DataFrame({"at": at, "x": [row % 3 + 20 * (row >= 100) for row in range(193)]})
trace = Detector().trace("k", frame)
assert trace.to_frame()["at"].equals(frame["at"], check_dtypes=True)
assert alerts_to_frame(trace.alerts)["change_time"].to_list() == [at[100]]
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_every_plot_takes_one_axes_or_a_pair():
    for result in results():
        figure, axes = plt.subplots(3)
        assert result.plot(ax=axes[0]) is figure
        assert [each.has_data() for each in axes] == [True, False, False]
        assert result.plot(axes[1:]) is figure
        assert all(each.has_data() for each in axes)
        assert plt.get_fignums() == [figure.number]
        plt.close(figure)
    with pytest.raises(InputError, match="ax must be"):
        result.plot(figure)


@pytest.mark.parametrize("step", ["100ms", "s", "min", "7min", "h", "D", "W", "MS"])
def test_dates_do_not_overlap(step):
    series = pd.Series(VALUES[:, 0], pd.date_range("2021-02-03", periods=200, freq=step))
    result = fit(series)
    for width in None, 2.5, 5:
        figure = result.plot(width and plt.subplots(figsize=(width, 2))[1])
        figure.draw_without_rendering()
        panel = figure.axes[-1]
        low, high = panel.get_xlim()
        labels = [each for each in panel.get_xticklabels() if low <= each.get_position()[0] <= high]
        boxes = [each.get_window_extent() for each in labels]
        assert len(boxes) >= (1 if width == 2.5 else 2)
        assert all(left.x1 < right.x0 for left, right in pairwise(boxes))


@every_form
def test_a_plot_reads_the_local_clock(form):
    figure = Detector().trace("k", form(FRAME[:10])).plot()
    written = figure.axes[1].xaxis.get_major_formatter().format_data_short
    assert written(figure.axes[1].get_xlim()[0]) == "2024-03-25 00:00:00"


def test_a_trace_as_a_frame():
    trace = Detector(Config(transform="log")).trace("k", FRAME["memory"])
    frame = trace.to_frame()
    assert frame.index.equals(TIMES)
    assert_array_equal(frame["value"], FRAME["memory"])
    np.testing.assert_allclose(frame["watched"], np.log(FRAME["memory"]))
    assert frame["regime"].iloc[[100, 300]].tolist() == [0, 1]
    assert_array_equal(frame["probability"], trace.probability)
    assert list(frame.index[frame["alert"]]) == [alert.time for alert in trace.alerts] != []
    vector = Detector().trace("k", FORMS["polars"](FRAME)).to_frame()
    assert_array_equal(vector["value_disk"], FRAME["disk"])
    assert Detector().trace("k", []).to_frame().empty


@pytest.mark.parametrize("times", [list(TIMES), np.arange(ROWS) * 2.5, TIMES.to_numpy("M8[us]")])
def test_a_trace_of_arrays_is_on_its_times(times):
    values = FRAME["memory"].to_numpy().copy()
    trace = Detector().trace("k", values, times)
    values[:] = 0
    assert list(trace.to_frame().index) == list(times)
    assert_array_equal(trace.to_frame()["value"], FRAME["memory"])


def test_a_trace_draws_one_stream_with_the_start_of_each_change():
    long = FRAME[["cpu", "memory"]].stack()
    trace = Detector().trace(long.index.get_level_values(1), long)
    assert trace.to_frame()["stream"].tolist() == ["cpu", "memory"] * ROWS
    with pytest.raises(InputError, match="such as 'cpu', 'memory'"):
        trace.plot()
    assert len(trace.plot(stream="cpu").axes[0].lines) == 1
    top, bottom = trace.plot(stream="memory").axes
    series, mark = top.lines
    assert_array_equal(series.get_ydata(), FRAME["memory"])
    assert dates.date2num(mark.get_xdata()[0]) == dates.date2num(TIMES[200])
    assert [each.get_text() for each in bottom.get_legend().texts] == ["regime 0", "regime 1"]


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_alerts_as_a_frame(library):
    def rows(alerts):
        frame = alerts_to_frame(alerts, library)
        return frame.to_dict("records") if library == "pandas" else pl.DataFrame(frame).to_dicts()

    scalar = Detector().update_many('load{host="a"}', FRAME["memory"])
    (row,), (alert,) = rows(scalar), scalar
    assert (row["stream"], row["label_host"], row["id"]) == (alert.stream, "a", alert.id)
    assert (row["change_time"], row["change_index"], row["regime"]) == (TIMES[200], 200, 1)
    assert (row["before_level"], row["after_spread"]) == (alert.before.level, alert.after.spread)
    vector = Detector().update_many("k", FRAME)
    first, second = rows(scalar + vector)
    assert (first["observed"], second["observed"]) == ([alert.observed], list(vector[0].observed))
    assert second["columns"] == ["memory"]
    assert rows([]) == []
    assert alerts_to_frame([], library).shape == (0, len(row) - 1)
