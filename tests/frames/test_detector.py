"""Frames given to a detector. Arrays and lists of datetimes give the right answers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from streamreg import Config, Detector, InputError, fit
from streamreg.live.alert import name_columns
from tests.frames.libraries import ROWS, TIMES, every_form, table

FRAME = table()
TURNED = ["disk", "cpu", "memory"]
STAMPS = list(TIMES.to_pydatetime())


def expected(key="k"):
    alerts = Detector().update_many(key, FRAME.to_numpy(), STAMPS)
    assert [(alert.change_time, alert.columns) for alert in alerts] == [(TIMES[200], (1,))]
    return [name_columns(alert, FRAME.columns) for alert in alerts]


@every_form
def test_every_library_gives_times_zones_and_names(form):
    ours, theirs = Detector(), Detector()
    assert Detector().update_many("k", form(FRAME)) == expected()
    ours.update_many("k", form(FRAME[["memory"]]))
    theirs.update_many("k", FRAME["memory"].to_numpy(), STAMPS)
    assert ours.snapshot() == theirs.snapshot()  # This holds the offset of the local clock.


@pytest.mark.parametrize(
    ("index", "start"),
    [
        (TIMES, TIMES[200]),
        (TIMES.tz_localize(None), TIMES.tz_localize(None)[200]),
        (pd.period_range("2000-01", periods=ROWS, freq="M"), pd.Timestamp("2016-09-01")),
        (pd.Index(pd.date_range("2024-01-01", periods=ROWS).date), pd.Timestamp("2024-07-19")),
        (pd.Index([pd.Timestamp(each.isoformat()) for each in TIMES]), TIMES[200]),
        (pd.MultiIndex.from_product([["web"], TIMES]), TIMES[200]),
        (TIMES - TIMES[0], 200 * 3600.0),
        (pd.RangeIndex(ROWS), None),
    ],
    ids=["zoned", "naive", "periods", "dates", "offsets", "levels", "durations", "none"],
)
def test_the_index_of_a_series_gives_the_times(index, start):
    (alert,) = Detector().update_many("k", FRAME["memory"].set_axis(index))
    assert alert.change_time == start


def test_the_times_of_an_index_reach_the_transform_and_given_times_win():
    counter = pd.Series(np.arange(ROWS) * 7200.0, TIMES)
    assert set(Detector(Config(transform="rate")).trace("k", counter).values[1:, 0]) == {2.0}
    (alert,) = Detector().update_many("k", FRAME["memory"], np.arange(ROWS) * 10)
    assert alert.change_time == 2000


@pytest.mark.parametrize("column", [pl.Series, pa.array, pd.Series, pd.Index])
def test_a_column_of_times_keeps_its_zone(column):
    (alert,) = Detector().update_many("k", FRAME.to_numpy(), column(TIMES))
    assert name_columns(alert, FRAME.columns) == expected()[0]


def test_keys_and_times_are_aligned_by_index():
    long = pd.concat([FRAME.assign(host="a"), FRAME[::-1].set_axis(TIMES).assign(host="b")])
    long = long.reset_index()
    other = long.sample(frac=1, random_state=0)
    right = Detector().update_many(list(long["host"]), list(long["memory"]), list(long["at"]))
    assert [alert.direction for alert in right] == ["up", "down"]
    assert Detector().update_many(other["host"], long["memory"], other["at"]) == right


@every_form
@pytest.mark.parametrize("settings", [None, Config(), Config(false_alert_rate=1.1e-5)])
def test_a_later_frame_is_matched_by_name_also_after_a_restore(form, settings):
    detector = Detector()
    assert not detector.update_many("k", FRAME[:150])
    detector = Detector.restore(detector.snapshot(), settings)
    trace = detector.trace("k", form(FRAME[150:][TURNED]))
    assert trace.alerts == expected()
    assert_array_equal(trace.values, FRAME[150:][TURNED])


def test_each_stream_of_a_batch_keeps_its_own_order():
    detector = Detector()
    detector.update_many("a", FRAME[:150])
    detector.update_many("b", FRAME[:150][TURNED])
    later = FRAME[150:].loc[TIMES[150:].repeat(2)]
    before = later.copy()
    first, second = detector.update_many(["a", "b"] * (ROWS - 150), later)
    assert [first] == expected("a")
    assert [second] == Detector().update_many("b", FRAME[TURNED])
    assert later.equals(before)


def test_rows_are_matched_by_name():
    detector, alerts = Detector(), []
    for number, (time, row) in enumerate(FRAME[:220].iterrows()):
        forms = (row, row[TURNED], row.to_numpy())
        alerts += detector.update("k", forms[number % 3], time)
    assert alerts == expected()


def test_a_saved_model_and_the_inputs_are_matched_by_name():
    y, x = FRAME["memory"] + 3 * FRAME["cpu"], FRAME[["cpu", "disk"]]
    ours, theirs = Detector(), Detector()
    for detector in ours, theirs:
        detector.add_stream("joint", fit(FRAME).model, pinned=True)
        detector.add_stream("regression", fit(y, exog=x).model, pinned=True)
    alerts = ours.update_many("joint", FRAME[TURNED])
    alerts += ours.update_many("regression", y, exog=x[::-1][["disk", "cpu"]])
    right = theirs.update_many("joint", FRAME.to_numpy(), STAMPS)
    right += theirs.update_many("regression", y.to_numpy(), STAMPS, exog=x.to_numpy())
    assert alerts == right
    assert [(alert.change_index, alert.columns) for alert in alerts] == [
        (200, ("memory",)),
        (200, ()),
    ]


def test_other_columns_are_refused_and_nothing_changes():
    detector = Detector()
    detector.update_many("k", FRAME[:10])
    blob = detector.snapshot()
    with pytest.raises(InputError, match="'k', row 1: values lacks the column 'disk'") as caught:
        detector.update_many(["new", "k"], FRAME[10:12].rename(columns={"disk": "io"}))
    assert (caught.value.stream, caught.value.row) == ("k", 1)
    with pytest.raises(InputError, match="no column of values"):
        detector.update_many("k", FRAME[[]].reset_index())
    assert detector.snapshot() == blob


def test_a_stream_that_is_gone_forgets_its_names_whatever_the_batches():
    renamed = FRAME.rename(columns={"disk": "io"})
    detector = Detector()
    detector.update_many("k", FRAME[:10])
    detector.remove("k")
    assert detector.update_many("k", renamed) == expected()

    later = FRAME[TURNED].shift(100, freq="D")
    keys, runs = ["other"] * 20 + ["k"] * (ROWS - 20), []
    for size in ROWS, 7:
        detector = Detector(Config(idle_timeout="10h"))
        detector.update_many("k", FRAME[:10])
        runs.append([])
        for low in range(0, ROWS, size):
            runs[-1] += detector.update_many(keys[low : low + size], later[low : low + size])
    assert runs[0] == runs[1]
    assert [round(level) for level in runs[0][0].before.level] == [-50, 0, 100]


def test_columns_without_names_stay_places():
    (alert,) = Detector().update_many("k", FRAME.set_axis(range(3), axis=1))
    assert alert == replace(expected()[0], columns=(1,))


def test_a_series_that_is_newest_first_is_pointed_out():
    with pytest.warns(UserWarning, match="newest first") as caught:
        Detector().update_many("k", FRAME["memory"][::-1])
    assert caught[0].filename == __file__
