"""A file that cannot be read for certain gets a message with the place, cause and remedy."""

import gzip
import sys

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from streamreg import InputError, LimitError
from streamreg_connectors.files import source
from streamreg_connectors.files.options import ReadOptions
from streamreg_connectors.files.reader import Reader
from streamreg_connectors.files.text import MAX_LINE_LENGTH

GOOD = "".join(f"2024-01-{day:02},{day}.5\n" for day in range(1, 29))
AMBIGUOUS = "date,x\n01/02/2024,1\n01/03/2024,2\n01/04/2024,3\n"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (AMBIGUOUS, {}, r"line 2, column 'date': '01/02/2024' is ambiguous.*--dates day-first"),
        ("d,x\n13/01/2024,1\n01/14/2024,2\n", {}, r"line 3.*not a day-first date.*--dates"),
        ("d,x\n2024-02-28,1\n2024-02-30,2\n", {}, r"line 3.*not on the calendar"),
        (f"d,x\n{GOOD}soon,3\n{GOOD}", {}, r"line 30, column 'd': 'soon' is not a time"),
        (f"d,x\nsoon,3\n{GOOD}", {}, r"line 2, column 'd': 'soon' is not a time"),
        ("d,x\n2024-01-01T10:00Z,1\n2024-01-01T11:00,2\n", {}, r"line 3.*no time zone"),
        (f"d,x\n{GOOD}2024-02-01,12 kg\n", {}, r"line 30, column 'x'.*--missing '12 kg'"),
        (f"d,x\n2023-12-31,#DIV/0!\n{GOOD}", {}, r"line 2, column 'x': '#DIV/0!' is not a num"),
        (f"d,x\n{GOOD}2024-02-01,1_000\n", {}, r"line 30.*'1_000' is not a number"),
        ("x\nabout 3\n1\n2\n3\n", {}, r"line 2, column 'x': 'about 3' is not a number"),
        ("x\noops\n1\n2\n3\n", {"header": 1}, r"line 2, column 'x': 'oops' is not a number"),
        ("x\n1\noops\n2\n3\n4\n", {}, r"line 3, column 'x': 'oops' is not a number"),
        ("x\n1\n2\n3\noops\n", {}, r"line 5, column 'x': 'oops' is not a number"),
        ("x\n1\n2\n3\n#REF!\n4\n", {}, r"line 5, column 'x': '#REF!' is not a number"),
        ("host,x\na,oops\na,1\na,2\na,3\n", {}, r"line 2, column 'x': 'oops' is not a number"),
        ("host,x\na,1\na,2\na,oops\na,3\n", {}, r"line 4, column 'x': 'oops' is not a number"),
        ("a;b\n1,5;1\n2.5;2\n", {}, r"line 3.*'2.5' is not a number with ','.*--decimal"),
        ("a;b\n987;1\n1.234;5\n", {}, r"line 3.*decimals or thousands.*--decimal"),
        ("12,5\n7,25\n9,1\n", {}, r"line 1.*two numbers or one.*--decimal ,"),
        (f"d,x\n{GOOD}2024-02-01,1,5\n", {}, r"line 30 has 3 cells where the table has 2"),
        ("d,x\n" + GOOD.replace(".", ","), {}, r"line 2 has 3 cells where the table has 2"),
        (f'd,x\n{GOOD}2024-02-01,"1\n{GOOD}', {}, r"line 30 opens a quote"),
        ('x,n\n1,"a\n2,b\n3,"c"\n', {}, r"line 2 opens a quote"),
        ("host,x\na,1\n,2\na,3\n", {}, r"line 3, column 'host': the key is empty"),
        (f"d,x\n{GOOD}", {"value": ("y",)}, r"no column 'y' for --value; it has 'd', 'x'"),
        (f"d,x\n{GOOD}", {"table": 2}, r"has 1 table, so there is no --table 2"),
        (f"d,x\n{GOOD}", {"encoding": "rot13"}, r"--encoding 'rot13' is unknown"),
        ("name,colour\nann,red\n", {}, r"no column of numbers: 'name' has 'ann' on line 2"),
        ("d,x\n", {}, r"no rows of data"),
        ("", {}, r"is empty"),
        (" \n\n", {}, r"is empty"),
        ("é\n1\n".encode() + b"\xe9\n", {}, r"line 3 is not valid utf-8.*--encoding"),
        (b"\xe9\n1\n" + "é\n".encode() * 3, {}, r"line 1 is not valid utf-8"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, r"binary data"),
        (gzip.compress(GOOD.encode())[:-20], {}, r"damaged or cut short"),
        (b"PAR1 and no more", {}, r"not a sound Parquet file"),
        (b"PK\x03\x04 and no more", {}, r"archive that cannot be opened"),
        (b"\xd0\xcf\x11\xe0", {}, r"save it as xlsx or CSV"),
        ("<!DOCTYPE html><p>Sign in", {}, r"web page"),
        ('{"x": 1}\n{"x": 2,}\n', {}, r"line 2, character \d+: not valid JSON"),
        ('{"x": 1}\n{"x": 2}\n{"x": true}\n', {}, r"line 3, column 'x': 'True' is not a number"),
        ("[" * 5000, {}, r"nested too deeply"),
        ('{"status":"error","errorType":"bad_data","error":"no"}', {}, r"from Prometheus: 'no'"),
        ('{"data":{"resultType":"vector","result":[]}}', {}, r"query_range"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_message(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_the_flag_settles_ambiguous_dates(read):
    assert read(AMBIGUOUS, dates="day-first").times[0] == "2024-02-01"
    assert read(AMBIGUOUS, dates="month-first").times[0] == "2024-01-02"


@pytest.mark.usefixtures("small_chunks")
def test_a_date_far_down_settles_those_above(read):
    rows = [f"{day:02}/02/2024 {hour}:00,1\n" for day in range(1, 14) for hour in range(24)]
    assert read("date,x\n" + "".join(rows)).times[:2] == ["2024-02-01", "2024-02-01T01:00"]


@pytest.mark.usefixtures("small_chunks")
def test_the_rows_before_a_bad_one_are_not_lost(tmp_path):
    (tmp_path / "f").write_text(f"d,x\n{GOOD}2024-02-01,oops\n")
    lines = []
    with source.OpenFile(str(tmp_path / "f")) as opened:
        batches = Reader(opened, ReadOptions(), lambda _: None).batches
        with pytest.raises(InputError, match="line 30"):
            lines.extend(line for batch in batches for line in batch.lines)
    assert lines == list(range(2, 30))


@pytest.mark.parametrize("start", ["x\n1\n", '{"x": 1}\n{"x": 1}\n'])
def test_a_long_line_is_refused_without_being_read(tmp_path, start):
    (tmp_path / "f").write_text(start + "7" * 20 * MAX_LINE_LENGTH)
    with source.OpenFile(str(tmp_path / "f")) as opened:
        with pytest.raises(LimitError, match="line 3 is longer than the limit of 1,048,576"):
            Reader(opened, ReadOptions(), lambda _: None)
        assert opened.fraction_read < 0.2


def test_a_missing_extra_names_itself(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"'parquet' extra: pip install pyarrow"):
        read(b"PAR1")


PIECES = [
    *',,,;\t"#[]{}: ',
    *["\n"] * 6,
    *("1", "2.5", "1,234", "NA", "time", "host", "year", "month", "Total", "1e999", "é"),
    *("2024-01-13", "1/2/24", "10:30", "1700000000", '{"x":1}', '"x"'),
]


@settings(
    max_examples=400,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.lists(st.sampled_from(PIECES), max_size=40))
def test_any_text_is_read_or_refused(read, pieces):
    try:
        result = read("".join(pieces))
    except InputError:
        return
    assert result.values.shape == (len(result.lines), len(result.names))
