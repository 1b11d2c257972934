"""Headers of several rows, as pandas itself writes them for yfinance and others."""

import io

import numpy as np
import pandas as pd
import pytest

from tests.connectors.files.helpers import by_stream


def prices(tickers=("AAPL", "V"), index=None):
    columns = pd.MultiIndex.from_product([["Close", "Volume"], tickers], names=["Price", "Ticker"])
    index = pd.date_range("2022-01-03", periods=12, name="Date") if index is None else index
    values = np.random.default_rng(0).integers(8, 800, (12, len(columns))) / 8
    return pd.DataFrame(values, index, columns)


def expected(frame):
    return {f"{ticker}/{field}": frame[field, ticker].tolist() for field, ticker in frame}


def xlsx(frame):
    saved = io.BytesIO()
    frame.to_excel(saved)
    return saved.getvalue()


SAVES = {
    "csv": lambda frame: frame.to_csv(),
    "semicolons": lambda frame: frame.to_csv(sep=";", decimal=","),
    "under a title": lambda frame: "Prices\n" + frame.to_csv(),
    "double-spaced": lambda frame: frame.to_csv().replace("\n", "\n\n"),
    "trimmed": lambda frame: frame.to_csv().replace("Date,,,,", "Date"),
    "joined": lambda frame: frame[:6].to_csv() + frame[6:].to_csv(),
    "levels without names": lambda frame: frame.rename_axis(columns=[None, None]).to_csv(),
    "index without a name": lambda frame: frame.rename_axis(None).to_csv(),
    "index as a column": lambda frame: frame.reset_index().to_csv(index=False),
    "index as a column, numbered": lambda frame: frame.reset_index().to_csv(),
    "tuples": lambda frame: frame.set_axis(frame.columns.to_flat_index(), axis=1).to_csv(),
    "xlsx": xlsx,
    "xlsx, index without a name": lambda frame: xlsx(frame.rename_axis(None)),
    "parquet": lambda frame: frame.to_parquet(),
    "parquet, index as a column": lambda frame: frame.reset_index().to_parquet(),
}


@pytest.mark.parametrize("save", SAVES)
@pytest.mark.parametrize("ticker_first", [False, True])
def test_ticker_and_field_in_either_order(read, save, ticker_first):
    frame = prices()
    result = read(
        SAVES[save](frame.swaplevel(axis=1).sort_index(axis=1) if ticker_first else frame)
    )
    assert by_stream(result) == expected(frame)
    assert result.times[0] == "2022-01-03"


def test_one_ticker_is_named_in_a_note(read):
    for frame in (prices(["AAPL"]), prices(["AAPL"]).swaplevel(axis=1)):
        result = read(frame.to_csv())
        assert result.names == ["Close", "Volume"]
        assert "every column is of 'AAPL'" in result.notes
    assert read(prices()[["Close"]].to_csv()).names == ["AAPL", "V"]


def test_zones_and_gaps(read):
    hours = pd.date_range("2024-03-09 20:00", periods=12, freq="h", tz="America/New_York")
    frame = prices(index=hours.rename("Datetime"))
    frame.iloc[0] = frame.iloc[:5, 1::2] = np.nan
    result = read(frame.to_csv())
    np.testing.assert_equal(by_stream(result), expected(frame))
    assert (result.times[0], result.offsets[-1]) == ("2024-03-10T01:00", -4 * 3600)


@pytest.mark.parametrize(
    ("value", "names"),
    [
        ("close", ["AAPL/Close", "V/Close"]),
        ("V", ["V/Close", "V/Volume"]),
        ("Close/V", ["V/Close"]),
    ],
)
def test_a_flag_may_name_one_level(read, value, names):
    assert read(prices().to_csv(), value=(value,)).names == names


@pytest.mark.parametrize("save", ["csv", "xlsx"])
def test_three_levels_over_an_index_of_two(read, save):
    days = pd.date_range("2022-01-03", periods=6)
    index = pd.MultiIndex.from_product([days, ["a", "b"]], names=["day", "host"])
    columns = pd.MultiIndex.from_product([["rx", "tx"], [2023, 2024], ["min", "max"]])
    result = read(SAVES[save](pd.DataFrame(np.arange(96).reshape(12, 8) / 2, index, columns)))
    assert result.names == ["/".join(map(str, column)) for column in columns]
    assert (result.keys[:2], result.column[:2]) == (["a", "b"], [0, 4])
