"""Which columns become the time, the key and the values, and in which order the rows come."""

import json
import tracemalloc

import numpy as np
import pytest

from streamreg_connectors.files import source
from streamreg_connectors.files.options import ReadOptions
from streamreg_connectors.files.reader import Reader
from streamreg_connectors.files.streams import Streams

NOISE = np.random.default_rng(1).normal(5, 1, 400).round(4).tolist()


def lines(header, row, count=60):
    return header + "\n" + "".join(f"{row(at)}\n" for at in range(count))


def day(number):
    return np.datetime64("2024-01-01") + number


@pytest.mark.parametrize("name", ["host", "where"])
def test_a_long_file_is_keyed_by_what_tells_equal_times_apart(read, name):
    header = f"date,status,{name},x"
    result = read(lines(header, lambda at: f"{day(at // 2)},ok,{'ab'[at % 2]},{NOISE[at]}"))
    assert result.keys == ["a", "b"] * 30


def test_a_long_file_sorted_by_key_stays_as_it_is(read):
    result = read(lines("t,sensor_id,x", lambda at: f"{at % 30},{7 + at // 30},{NOISE[at]}"))
    assert (result.names, result.keys, result.column) == (
        ["x"],
        ["7"] * 30 + ["8"] * 30,
        NOISE[:60],
    )
    assert "order" not in result.notes


@pytest.mark.parametrize("rows_a_day", [4, 1])
def test_a_key_of_two_columns(read, rows_a_day):
    def row(at):
        return f"{day(at // rows_a_day)},{'aabb'[at % 4]},{'xy'[at % 2]},{NOISE[at]}"

    assert read(lines("date,host,metric,value", row)).keys[:4] == ["a/x", "a/y", "b/x", "b/y"]


def test_labels_and_identifiers_are_no_key(read):
    result = read(lines("date,state,id,x", lambda at: f"{day(at)},s{at // 30},r{at},{NOISE[at]}"))
    assert result.keys is None
    assert "skipped 'state', 'id': not numbers (--key names streams)" in result.notes


def test_keys_keep_their_spelling(read):
    result = read("k,x\n007,1\nNA,2\n é ,3\ne\u0301,4\n", key=("K",))
    assert result.keys == ["007", "NA", "é", "é"]


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("time", lambda at: NOISE[at + 99]),
        ("response_time", lambda at: at * at),
        ("month", lambda at: at % 12 + 1),
        ("bytes", lambda at: 1_700_000_000 + at * at),
    ],
)
def test_numbers_that_are_no_time(read, name, cell):
    result = read(lines(f"{name},x", lambda at: f"{cell(at)},{NOISE[at]}"))
    assert (result.names, result.times) == ([name, "x"], None)


@pytest.mark.parametrize("header", ["", "when,x"])
def test_epoch_seconds_need_no_name(read, header):
    result = read(lines(header, lambda at: f"{1_700_000_040 + 60 * at},{NOISE[at]}"))
    assert (result.times[0], result.column) == ("2023-11-14T22:14", NOISE[:60])


def test_columns_by_name_in_any_case_or_by_number(read):
    text = " Date , CPU ,mem\n2024-01-01,1,2\n2024-01-02,3,4\n"
    result = read(text, value=("3", "cpu"), time=("DATE",))
    assert (result.names, result.values.tolist()) == (["mem", "CPU"], [[2, 1], [4, 3]])
    assert read(text, no_time=True).times is None


def test_names_that_are_numbers(read):
    assert read("date,2019,2020\n2024-01-01,1,2\n2024-01-02,3,4\n").names == ["2019", "2020"]
    assert read(",0,1\n0,1.5,2\n1,3.5,4\n2,1,1\n").names == ["0", "1"]
    assert read("0,1\n1.5,2\n3.5,4\n").names == ["0", "1"]
    assert read("10,20\n1.5,2\n3.5,4\n", header=1).names == ["10", "20"]
    assert read("0,1\n1.5,2\n3.5,4\n", header=0).column == [0, 1.5, 3.5]


def test_several_levels_of_names(read):
    result = read("Price,Close,High\nTicker,ABC,ABC\nDate,,\n2024-01-01,1,2\n2024-01-02,3,4\n")
    assert (result.names, result.column) == (["Close", "High"], [1, 3])


def test_an_evenly_spaced_first_column_is_the_time(read):
    result = read(lines("elapsed,x", lambda at: f"{at / 4},{NOISE[at]}"))
    assert (result.names, result.times[:2]) == (["x"], [0, 0.25])


@pytest.mark.parametrize("unit", [1, 1000])
def test_epoch_days_around_1970(read, unit):
    result = read(lines("timestamp,x", lambda at: f"{(at - 31) * 86_400 * unit},{NOISE[at]}"))
    assert result.times[0] == "1969-12-01"


def test_columns_of_one_name_stay_apart(read):
    assert read("x,x\n1.5,2\n3,4\n").names == ["x (1)", "x (2)"]


@pytest.mark.usefixtures("small_chunks")
def test_columns_that_start_empty(read):
    def row(at):
        return f"{day(at)},{NOISE[at]}," + ("," if at < 50 else "7,checked")

    result = read(lines("date,x,late,remark", row))
    assert result.values[-1, :2].tolist() == [NOISE[59], 7]
    assert "skipped 'remark': not numbers" in result.notes


def test_each_of_several_tables(read):
    def titled(title, first):
        return f"\n  {title}\n" + lines(",a,b", lambda at: f"{1927 + at},{first + at}.5,2", 25)

    text = "About these tables.\n" + titled("One", 0) + titled("Two", 100) + titled("Three", 200)
    for number in (1, 2, 3):
        result = read(text + "\nCopyright 2021\n", table=number)
        assert (result.names, result.times[0]) == (["a", "b"], "1927-01-01")
        assert result.column == [100 * (number - 1) + at + 0.5 for at in range(25)]


def test_the_hour_that_comes_twice_is_not_sorted(read):
    clock = ["01:00", "01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    rows = [f"2024-10-27 {time},{at}.5\n" for at, time in enumerate(clock)]
    for ordered in (rows, rows[::-1]):
        assert read("time,x\n" + "".join(ordered)).column == [at + 0.5 for at in range(7)]


def test_newest_first_keeps_the_order_of_equal_times(read):
    text = "date,x\n2024-01-03,4\n2024-01-02,3\n2024-01-02,2\n2024-01-01,1\n"
    assert read(text).column == [1, 2, 3, 4]
    assert "a time is repeated on 1 row, from line 3" in read(text).notes
    assert read(text, order="file").column == [4, 3, 2, 1]


@pytest.mark.usefixtures("small_chunks")
def test_a_late_row_after_streaming_began(read):
    text = lines("date,x", lambda at: f"{day(at)},{at}.5") + "2023-12-31,-1\n"
    assert read(text).column[-1] == -1
    assert "line 62 goes back in time" in read(text).notes
    assert read(text, order="time").column[0] == -1


def test_prometheus_range_query(read):
    result = [
        {"metric": {"job": "a", "__name__": "up"}, "values": [[1.7e9, "1"], [1.7e9 + 15, "NaN"]]},
        {"metric": {}, "values": [[1.7e9 + 0.5, "2.5"]]},
    ]
    answer = {"status": "success", "data": {"resultType": "matrix", "result": result}}
    for indent in (None, 2):
        rows = read(json.dumps(answer, indent=indent), "answer")
        assert rows.keys == ['up{job="a"}', "value", 'up{job="a"}']
        assert (rows.column, rows.zoned) == ([1, 2.5, None], True)
        assert rows.times[0] == "2023-11-14T22:13:20"


def test_json_lines_with_nested_fields_and_gaps(read):
    result = read(
        '{"tags": {"host": "a"}, "value": [1, 2]}\n'
        '{"tags": {"host": "a"}, "value": [NaN, "4"]}\n'
        '{"tags": {"host": "b"}}\n'
    )
    assert (result.names, result.keys) == (["value.0", "value.1"], ["a", "a", "b"])
    np.testing.assert_array_equal(result.values, [[1, 2], [np.nan, 4], [np.nan, np.nan]])


def test_json_series_of_unequal_length(read):
    result = read('{"a": {"values": [1, null]}, "b": [3]}', "series.json")
    assert (result.keys, result.column) == (["a", "a", "b"], [1, None, 3])


@pytest.mark.parametrize(
    ("joint", "names", "keys", "values"),
    [
        (False, ["a/x", "a/y", "b/x", "b/y"], [0, 1, 2, 3], [[1.5], [2], [3], [4]]),
        (True, ["a", "b"], [0, 1], [[1.5, 2], [3, 4]]),
    ],
)
def test_streams_come_by_row_and_then_by_column(tmp_path, joint, names, keys, values):
    (tmp_path / "f").write_text("host,x,y\na,1.5,2\nb,3,4\n")
    with source.OpenFile(str(tmp_path / "f")) as opened:
        streams = Streams(Reader(opened, ReadOptions(), lambda _: None), joint)
        (batch,) = streams
    assert (streams.names, batch.keys.tolist(), batch.values.tolist()) == (names, keys, values)


def test_a_longer_file_in_time_order_takes_no_more_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", 20_000)

    def peak(count):
        path = tmp_path / "long.csv"
        path.write_text(lines("date,x", lambda at: f"{day(at)},{NOISE[at % 400]}", count))
        tracemalloc.start()
        with source.OpenFile(str(path)) as opened:
            batches = Reader(opened, ReadOptions(), lambda _: None).batches
            assert sum(len(batch.lines) for batch in batches) == count
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(100)
    assert peak(80_000) < 1.15 * peak(8_000)
