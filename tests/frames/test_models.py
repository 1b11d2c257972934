"""Frames given to `fit`, to a model and to the analysis. Arrays give the right answers."""

import json
import pickle
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from streamreg import InputError, Model, fit
from streamreg.analysis import (
    accuracy,
    backtest,
    forecast_error,
    maximum_sharpe_weights,
    performance_fee,
    sharpe_ratio,
)
from streamreg.estimation.result import FitWarning
from streamreg.inference.online import OnlineFilter
from tests.frames.libraries import FORMS, ROWS, TIMES, every_form, table

FRAME = table()
SHUFFLED = FRAME.sample(frac=1, random_state=0)
TURNED = ["disk", "cpu", "memory"]
Y, X = FRAME["memory"] + 3 * FRAME["cpu"], FRAME[["cpu", "disk"]]
FIXTURE = Path(__file__).parents[1] / "fixtures" / "model_v2.json"


@pytest.fixture(scope="module")
def joint():
    return fit(FRAME).model


@pytest.fixture(scope="module")
def regression():
    return fit(Y, exog=X).model


@every_form
def test_every_library_gives_the_fit_of_the_numbers_with_their_names_and_times(form):
    result = fit(form(FRAME))
    assert result.model == fit(FRAME.to_numpy()).model
    assert result.to_dict()["columns"] == ["cpu", "memory", "disk"]
    assert list(result.to_frame().index) == list(TIMES)
    assert "Europe/Paris" in str(result.to_frame().index.dtype)


@pytest.mark.parametrize("first", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("second", ["pandas index", "pandas column", "polars"])
def test_inputs_are_aligned_by_their_times_in_any_zone(first, second, regression):
    inputs = FORMS[second](SHUFFLED[["disk", "cpu"]].tz_convert("Asia/Tokyo"))
    expected = regression.filter(Y.to_numpy()[50:], exog=X.to_numpy()[50:]).loglik
    assert regression.filter(first(Y.to_frame("y")[50:]), exog=inputs).loglik == expected


@pytest.mark.parametrize(
    "index",
    [
        TIMES,
        pd.RangeIndex(ROWS),
        pd.period_range("1920Q1", periods=ROWS, freq="Q"),
        pd.Index([f"row {number}" for number in range(ROWS)]),
        pd.MultiIndex.from_product([["a", "b"], TIMES[: ROWS // 2]]),
    ],
    ids=["times", "numbers", "periods", "text", "levels"],
)
@pytest.mark.parametrize("name", ["exog", "transition_exog"])
def test_fit_aligns_a_series_in_another_order(index, name):
    y, x = Y.set_axis(index), X["cpu"].set_axis(index)
    expected = fit(y.to_numpy(), **{name: x.to_numpy()}, max_iterations=200).model
    assert fit(y, **{name: x.sample(frac=1, random_state=0)}, max_iterations=200).model == expected


def test_rows_without_labels_are_paired_by_position(regression):
    expected = regression.filter(Y.to_numpy(), exog=X.to_numpy()).loglik
    late = Y.set_axis(range(1000, 1000 + ROWS))
    for y, x in (Y, X.reset_index(drop=True)), (late, X.reset_index(drop=True)), (Y, X.to_numpy()):
        assert regression.filter(y, exog=x).loglik == expected
    twice = TIMES[: ROWS // 2].repeat(2)
    assert regression.filter(Y.set_axis(twice), exog=X.set_axis(twice)).loglik == expected


def test_a_frame_with_a_time_column_shares_its_index_with_its_other_columns(regression):
    whole = X.assign(y=Y).reset_index()
    given = regression.filter(whole[["at", "y"]], exog=whole[["cpu", "disk"]][::-1])
    assert given.loglik == regression.filter(Y, exog=X).loglik


@pytest.mark.parametrize(
    ("y", "x", "message"),
    [
        (Y, X.shift(1, freq="h"), "1 of their rows, first 2024-03-25 00:00:00"),
        (Y, X.tz_localize(None), "with a zone"),
        (Y, pd.concat([X, X[5:6]]), "repeated"),
        (Y.reset_index(drop=True)[1:], X.reset_index(drop=True)[:-1], "first 399.*by position"),
        (Y, X.set_axis([f"row {number}" for number in range(ROWS)]), "400 of their rows"),
        (FORMS["polars"](Y.to_frame()), FORMS["polars"](X[:0]), "400 of their rows"),
    ],
)
def test_inputs_that_do_not_line_up_are_refused(y, x, message):
    with pytest.raises(InputError, match=message):
        fit(y, exog=x)


@every_form
def test_a_model_matches_columns_by_name(form, joint):
    plain, turned = FRAME.to_numpy(), form(FRAME[TURNED])
    assert joint.filter(turned).loglik == joint.filter(plain).loglik
    assert_array_equal(joint.smooth(turned).probabilities, joint.smooth(plain).probabilities)
    assert_array_equal(joint.viterbi(turned), joint.viterbi(plain))
    assert_array_equal(joint.log_predictive(turned), joint.log_predictive(plain))
    assert joint.forecast(turned).to_frame().equals(joint.forecast(plain).to_frame())


def test_rows_future_inputs_and_points_are_matched_by_name(joint, regression):
    row, turned = FRAME.iloc[0], X[["disk", "cpu"]]
    expected = OnlineFilter(joint).update(row.to_numpy())[1]
    assert OnlineFilter(joint).update(row[TURNED])[1] == expected
    ahead = joint.forecast(FRAME)
    assert ahead.log_density(row[TURNED]) == ahead.log_density(row.to_numpy())
    assert_array_equal(
        regression.forecast(Y, 2, exog=turned, future_exog=turned[:2]).mean,
        regression.forecast(Y, 2, exog=X.to_numpy(), future_exog=X.to_numpy()[:2]).mean,
    )
    assert_array_equal(
        regression.simulate(ROWS, 0, exog=turned).values,
        regression.simulate(ROWS, 0, exog=X.to_numpy()).values,
    )


def test_sequences_and_a_start_are_matched_by_name(joint):
    plain = FRAME.to_numpy()
    parts = [FORMS["polars"](FRAME[:250]), FORMS["arrow"](FRAME[250:][TURNED])]
    assert fit(parts).model == fit([plain[:250], plain[250:]]).model
    warm = fit(FRAME[TURNED], start=joint).model
    assert warm == fit(plain, start=joint).model
    assert warm.names == fit(plain, start=joint).model.names == joint.names


def test_other_names_are_refused_unless_all_are_new(joint):
    with pytest.raises(InputError, match="lacks the column 'disk' and has the unknown column 'io'"):
        joint.filter(FRAME.rename(columns={"disk": "io"}))
    with pytest.warns(UserWarning, match="taken by position"):
        assert joint.filter(FRAME.add_prefix("b_")).loglik == joint.filter(FRAME).loglik
    twice = FRAME.set_axis(["a", "a", "b"], axis=1)
    model = fit(twice).model
    assert model.filter(twice).loglik == joint.filter(FRAME).loglik
    with pytest.raises(InputError, match="more than one is named 'a'"):
        model.filter(twice.iloc[:, ::-1])


def test_names_last_through_copies_and_files(joint):
    copies = [Model.from_json(joint.to_json()), pickle.loads(pickle.dumps(joint))]
    for model in *copies, joint.reorder([1, 0]), joint.replace(initial=[1, 0]):
        assert model.names.values == ("cpu", "memory", "disk")
    assert joint.to_dict()["version"] == 2
    assert fit(Y).model.to_dict()["version"] == 1


def test_a_file_of_version_two_loads():
    entry = json.loads(FIXTURE.read_text())
    turned = pd.DataFrame(entry["data"]).iloc[:, ::-1]
    loglik = Model.from_dict(entry["model"]).filter(turned).loglik
    assert loglik == pytest.approx(entry["loglik"], rel=1e-12)


def test_an_index_that_arrow_kept_is_no_value(joint):
    assert fit(pa.table(FRAME.set_axis(np.arange(ROWS) ** 2))).model == joint


def test_dates_nulls_decimals_and_words():
    days = [date(2024, 1, 1) + timedelta(days=day) for day in range(ROWS)]
    values = np.round(Y.to_numpy() * 4) / 4
    values[5] = np.nan
    column = pl.Series("y", values, nan_to_null=True)
    for frame in (
        pl.DataFrame({"day": days, "y": column.cast(pl.Decimal(10, 2))}),
        pd.DataFrame({"y": pd.Series(values, dtype="Float64"), "day": days}),
    ):
        result = fit(frame)
        assert result.model == fit(values).model
        assert pd.Timestamp(result.to_frame().index[1]) == pd.Timestamp("2024-01-02")
    words = np.where(Y > 103, "busy", "idle").tolist()
    frame = pl.DataFrame({"day": days, "state": pl.Series(words, dtype=pl.Categorical)})
    assert fit(frame, family="categorical").model == fit(words, family="categorical").model


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (FORMS["polars"](FRAME.assign(end=TIMES)), "both in column 'at' and in column 'end'"),
        (FRAME.assign(end=TIMES), "both in its index and in column 'end'"),
        (FORMS["polars"](FRAME.assign(took=TIMES - TIMES[0])), "'took' holds Duration"),
        (FORMS["polars"](FRAME.assign(host="web")), "column 'host': row 0 is not a number"),
        (FORMS["polars"](FRAME)["at"], "'at' holds Datetime"),
        (FORMS["polars"](FRAME).lazy(), "collect"),
    ],
)
def test_what_is_no_number_is_named(values, message):
    with pytest.raises(InputError, match=message):
        fit(values)


def test_a_frame_that_is_newest_first_is_pointed_out():
    with pytest.warns(FitWarning, match="newest first"):
        fit(Y[::-1])
    with pytest.raises(InputError, match="newest first"):
        backtest(Y[::-1] / 1e4, 390)


def test_the_analysis_aligns_its_pairs():
    ours, theirs, other = FRAME["cpu"] / 100, FRAME["disk"] / 1e4, SHUFFLED["disk"] / 1e4
    for measure in sharpe_ratio, performance_fee, forecast_error:
        assert measure(ours, other) == measure(ours.to_numpy(), theirs.to_numpy())
    assert forecast_error(FRAME, SHUFFLED[TURNED]) == 0
    assert accuracy(FRAME["memory"] > 103, SHUFFLED["memory"] > 103) == 1
    weights = maximum_sharpe_weights(FRAME.mean().to_numpy(), FRAME.cov().to_numpy())
    assert_array_equal(maximum_sharpe_weights(FRAME.mean()[TURNED], FRAME.cov()), weights)
    returns = FORMS["polars"](ours.to_frame())
    test = backtest(returns, 395, refit_every=5, risk_free=other, method="em")
    assert_array_equal(test.risk_free, theirs[395:])
    assert list(test.to_frame().index) == list(TIMES[395:])
