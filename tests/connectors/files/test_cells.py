"""Numbers and times, in each of their spellings."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamreg_connectors.files.dates import read_dates
from streamreg_connectors.files.numbers import read_number


@pytest.mark.parametrize(
    ("cell", "with_point", "with_comma"),
    [
        ("1,234.5", 1234.5, None),
        ("1.234,5", None, 1234.5),
        ("1,234", 1234, 1.234),
        ("0,234", None, 0.234),
        ("12,34,567.5", 1234567.5, None),
        ("1\xa0234", 1234, 1234),
        ("-$1.50", -1.5, None),
        ("$(1.50)", -1.5, None),
        ("R$ 2,5", None, 2.5),
        ("2.25-", -2.25, None),
        ("12.5 %", 12.5, None),
        ("\uff11\uff12.\uff15", 12.5, None),
        (".5", 0.5, None),
        ("1,5E+03", None, 1500),
        ("1.2.3", None, None),
        ("12,34", None, 12.34),
        ("--1", None, None),
        ("(1", None, None),
        ("1 2", None, None),
        ("5k", None, None),
        ("10\u00b2", None, None),
        ("<0.1", None, None),
    ],
)
def test_numbers(cell, with_point, with_comma):
    assert (read_number(cell, "."), read_number(cell, ",")) == (with_point, with_comma)


@pytest.mark.parametrize("word", ["", "N/A", "NA", "null", ".", " nan ", "#N/A", "None", '""'])
@pytest.mark.parametrize("row", [0, 1, 3])
def test_missing_cells_keep_their_place(read, word, row):
    cells = ["1.5", "2", "3", "4"]
    expected = [None if at == row else float(cell) for at, cell in enumerate(cells)]
    cells[row] = word
    result = read("date,x\n" + "".join(f"2024-01-0{at + 1},{c}\n" for at, c in enumerate(cells)))
    assert result.column == expected
    assert "1 value missing" in result.notes
    if word:
        assert read("x\n" + "\n".join(cells) + "\n").column == expected


def test_sentinels(read):
    text = "x\n1\n-99.990\n2\nbroken\n3\n"
    assert read(text, missing=("-99.99", "Broken")).column == [1, None, 2, None, 3]
    assert "give --missing -99.99" in read(text, missing=("broken",)).notes
    declared = read("Missing data are indicated by -99.99 or -999.\n\nx\n1\n-99.99\n-999\n")
    assert declared.column == [1, None, None]
    assert "-99.99 and -999 read as missing, as line 1 says" in declared.notes


def test_one_column_proves_the_decimal_mark_for_another(read):
    assert read("a;b\n1.234;0,5\n987;1,5\n").column == [1234, 987]
    assert read("a;b\n1.234;0.5\n987;1.5\n").column == [1.234, 987]


@pytest.mark.parametrize(("delimiter", "group"), [(";", "."), (";", ","), ("\t", ",")])
def test_counts_that_pass_a_thousand(read, delimiter, group):
    counts = list(range(700, 1400, 7))
    rows = (f"7{delimiter}{count:,}\n".replace(",", group) for count in counts)
    assert read(f"a{delimiter}b\n" + "".join(rows), value=("b",)).column == counts


def test_a_mark_read_by_custom_is_told(read):
    result = read('a,b\n"1,234",7\n987,5\n')
    assert result.column == [1234, 987]
    assert "'1,234' read with '.' as the decimal mark" in result.notes


@pytest.mark.usefixtures("small_chunks")
def test_the_first_decimal_may_come_late(read):
    assert read("a;b\n" + "7;1\n3;2\n" * 90 + "2,5;3\n").column[-1] == 2.5


@pytest.mark.parametrize(
    ("cell", "expected", "zoned"),
    [
        ("2024-03-14T15:09:26.5358979", "2024-03-14T15:09:26.535897", False),
        ("2024-03-14 15:09:26,5", "2024-03-14T15:09:26.500", False),
        ("2024-03-14T15:09Z", "2024-03-14T15:09", True),
        ("2024-03-14T15:09:26+05:30", "2024-03-14T09:39:26", True),
        ("2024-03-14 15:09:26 -0400", "2024-03-14T19:09:26", True),
        ("2024-03-14 15:09:26+01", "2024-03-14T14:09:26", True),
        ("2024-03-14 15:09:26 +0100 CET", "2024-03-14T14:09:26", True),
        ("2024-03-14 15:09 EDT", "2024-03-14T19:09", True),
        ("20240314T150926Z", "2024-03-14T15:09:26", True),
        ("3/14/2024 12:05 AM", "2024-03-14T00:05", False),
        ("3/14/24 3:09:26\u202fPM", "2024-03-14T15:09:26", False),
        ("14-Mar-99", "1999-03-14", False),
        ("14MAR2024", "2024-03-14", False),
        ("Thu, 14 Mar 2024 15:09:26 GMT", "2024-03-14T15:09:26", True),
        ("14/Mar/2024:15:09:26 +0000", "2024-03-14T15:09:26", True),
        ("Thu Mar 14 15:09:26 UTC 2024", "2024-03-14T15:09:26", True),
        ("March 14th, 2024", "2024-03-14", False),
        ("1977-Jan", "1977-01-01", False),
        ("Jul 1926", "1926-07-01", False),
        ("1926-07", "1926-07-01", False),
        ("1926M07", "1926-07-01", False),
        ("192607", "1926-07-01", False),
        ("192607.0", "1926-07-01", False),
        ("1951Q2", "1951-04-01", False),
        ("Q4 1951", "1951-10-01", False),
        ("2021-W01", "2021-01-04", False),
        ("1913", "1913-01-01", False),
        ("202403141509", "2024-03-14T15:09", False),
        ("1710428966", "2024-03-14T15:09:26", True),
        ("1710428966.25", "2024-03-14T15:09:26.250", True),
        ("1710428966250", "2024-03-14T15:09:26.250", True),
        ("1710428966250000", "2024-03-14T15:09:26.250", True),
        ("1710428966250000000", "2024-03-14T15:09:26.250", True),
        ("45365.6315509259", "2024-03-14T15:09:26", False),
        ("12.5", 12.5, False),
    ],
)
def test_times(read, cell, expected, zoned):
    result = read(f"date\tx\n{cell}\t1\n")
    assert (result.times, result.zoned) == ([expected], zoned)


def test_a_named_time_format(read):
    assert read("t,x\n2024 074,1\n", time=("t",), time_format="%Y %j").times == ["2024-03-14"]
    assert read("t,x\n90,1\n", time_format="s").times == ["1970-01-01T00:01:30"]
    assert read("t,x\n1710428966,1\n", time_format="number").times == [1710428966]


@settings(max_examples=50, derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(st.datetimes(datetime(1700, 1, 1), datetime(2300, 1, 1)), st.integers(-720, 840)),
        min_size=1,
    )
)
def test_mixed_shapes_agree_with_the_standard_library(pairs):
    moments = [moment.replace(tzinfo=timezone(timedelta(minutes=east))) for moment, east in pairs]
    dates = read_dates([moment.isoformat() for moment in moments], None)
    expected = [moment.astimezone(UTC).replace(tzinfo=None) for moment in moments]
    assert dates.micros.view("datetime64[us]").tolist() == expected
    assert np.all(dates.zoned)
    assert dates.offsets.tolist() == [60 * east for _, east in pairs]


@pytest.mark.parametrize(
    ("winter", "summer", "format"),
    [
        ("2024-03-30T12:00+01:00", "2024-03-31T12:00+02:00", None),
        ("30 Mar 2024 12:00 CET", "31 Mar 2024 12:00 CEST", None),
        ("Sat Mar 30 12:00:00 CET 2024", "Sun Mar 31 12:00:00 CEST 2024", None),
        ("2024_090_12+0100", "2024_091_12+0200", "%Y_%j_%H%z"),
    ],
)
def test_offsets_stay_with_their_rows_when_those_are_sorted(read, winter, summer, format):
    rows = read(f"time,x\n{summer},2.5\n{winter},1.5\n", time=("time",), time_format=format)
    assert (rows.column, rows.offsets) == ([1.5, 2.5], [3600, 7200])
    assert rows.times == ["2024-03-30T11:00", "2024-03-31T10:00"]
