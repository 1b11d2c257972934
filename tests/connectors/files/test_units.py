"""Values as Grafana formats them, with a unit that changes down the column."""

import numpy as np
import pytest

from streamreg import InputError
from tests.connectors.files.helpers import by_stream

START = np.datetime64("2024-03-14T00:00:00")


def export(*columns, header='"Time","x"', gap=","):
    rows = enumerate(zip(*columns, strict=True))
    lines = (gap.join([str(START + 60 * at).replace("T", " "), *row]) for at, row in rows)
    return "\n".join([header, *lines, ""])


SCALES = [
    {"900 ns": 9e-7, "1.5 \xb5s": 1.5e-6, "2 \u03bcs": 2e-6, "3 us": 3e-6, "20.1 ms": 0.0201},
    {"0 s": 0, "1.1 s": 1.1, "1.5 min": 90, "2 mins": 120, "1 hour": 3600, "-2 hours": -7200},
    {"1 day": 86_400, "2.5 days": 216_000, "1 week": 604_800, "1 year": 31_536_000},
    {'"1 hour, 5 minutes"': 3900, "01m:30s:250ms": 90.25, "2 seconds ago": -2, "1h5m": 3900},
    {"512 B": 512, "1.5 KiB": 1536, "922 MiB": 922 * 2**20, "1.25 GiB": 1.25 * 2**30, "0": 0},
    {"999 B": 999, "1.2 kB": 1200, "3 MB": 3e6, "4 GB": 4e9, "1 TB": 1e12, "1\xa0PB": 1e15},
    {"512B": 512, "1.2kB": 1200, "3MiB": 3 * 2**20},
    {"8 b": 8, "2 Kib": 2048, "3 Mb": 3e6, "1 Gbit": 1e9},
    {"500 mB/s": 0.5, "12 B/s": 12, "1.5 kB/s": 1500, "2 MiB/s": 2**21, "3 MBs": 3e6},
    {"950 kb/s": 95e4, "1.1 Mb/s": 11e5, "2 Gbps": 2e9},
    {"950 req/s": 950, "1.2K req/s": 1200, "1.5M req/s": 15e5, "2B req/s": 2e9, "3 K req/s": 3e3},
    {"7 ops/s": 7, "1.01K ops/s": 1010, "2 kops/s": 2000},
    {"7 io/s": 7, "2.5K io/s": 2500},
    {"800 p/s": 800, "1.2 kp/s": 1200, "20 mp/s": 0.02},
    {"813": 813, "1.43 K": 1430, "-2 Mil": -2e6, "3 Bil": 3e9, "4 Tri": 4e12, "5 Quadr": 5e15},
    {"900.5M": 9005e5, "1.2B": 12e8, "700K": 7e5},
    {"$950": 950, "$1.2K": 1200, "-$3.4M": -34e5, "$-1B": -1e9, "($2K)": -2000},
    {"950kr": 950, "1.2Kkr": 1200},
    {"12.5%": 12.5, "-3%": -3, "100%": 100},
    {"500 mW": 0.5, "12 W": 12, "1.2 kW": 1200, "3 MW": 3e6},
    {"900 Wh": 900, "1.5 kWh": 1500},
    {"800 mm": 0.8, "5 m": 5, "1.2 km": 1200},
    {"21.5 °C": 21.5, "-3 °C": -3},
    {"12 users": 12, "1.5K users": 1500},
    {'"1,023 MiB"': 1023 * 2**20, '"1,023.5 KiB"': 1023.5 * 1024},
]


@pytest.mark.parametrize("scale", SCALES, ids=lambda scale: next(iter(scale)))
@pytest.mark.usefixtures("small_chunks")
def test_the_scale_does_not_depend_on_where_the_file_begins(read, scale):
    for first in scale:
        cells = [first] * 30 + list(scale)
        assert read(export(cells)).column == [scale[cell] for cell in cells], first


def test_the_unit_is_told_even_when_it_comes_late(read, small_chunks):
    result = read(export(["813"] * 40 + ["1.43 K"], ["20.1 ms"] * 41, header="Time,req,p99"))
    assert "'p99' read in s: '20.1 ms' is 0.0201" in result.notes
    assert "'req' read as plain numbers: '1.43 K' is 1430" in result.notes


@pytest.mark.parametrize("mark", ".,")
def test_the_excel_flavour(read, mark):
    cells = [f"{number} ms" for number in range(900, 999)] + [f"1{mark}234 s"]
    text = "sep=;\r\n" + export(cells, header='"Time";"x"', gap=";")
    assert read(text.encode("utf-16")).column[-2:] == [0.998, 1.234]


@pytest.mark.parametrize("header", ["", "p99\n", '"p99 latency"\n'])
def test_one_column_is_not_split_at_its_spaces(read, header):
    assert read(header + "900 ms\n1.5 s\n\n2 s\n800 ms\n").column == [0.9, 1.5, 2, 0.8]


def test_each_key_has_its_own_unit(read):
    rows = ["cpu,12%", "mem,1 KiB", "p99,5 ms", "up,1"]
    text = "".join(f"2024-01-0{day},{row}\n" for day in (1, 2, 3) for row in rows)
    streams = by_stream(read("Time,Metric,Value\n" + text))
    assert streams == {"cpu": [12] * 3, "mem": [1024] * 3, "p99": [0.005] * 3, "up": [1] * 3}


@pytest.mark.parametrize(
    ("first", "then"),
    [
        ("5 ms", "3 MiB"),
        ("5 ms", "7"),
        ("7", "5 ms"),
        ("$5", "€5"),
        ("5 kB", "5 kb"),
        ("5%", "2 s"),
    ],
)
@pytest.mark.parametrize("chunked", [False, True])
def test_units_of_two_kinds_are_refused(read, request, first, then, chunked):
    if chunked:
        request.getfixturevalue("small_chunks")
    with pytest.raises(InputError, match=r"line 42, column 'x'.*cannot be converted") as refusal:
        read(export([first] * 40 + [then] * 5))
    assert chunked or "--missing" not in str(refusal.value)


def test_a_custom_unit_with_prefixes_and_a_total(read):
    assert read(export(["1.5 kFoo", "900 Foo"] * 9) + "Total,21.6 kFoo\n").column == [1500, 900] * 9


def test_an_unknown_unit_gets_no_advice_to_drop_it(read):
    with pytest.raises(InputError, match="not a number in a known unit") as refusal:
        read(export(["7"] * 40 + ["1.2qq", "1.3qq"]))
    assert "--missing" not in str(refusal.value)


def test_names_and_keys_that_look_like_measures(read):
    assert read("1m,5m,15m\n1.5,2,3\n2,3,4\n1,1,1\n").names == ["1m", "5m", "15m"]
    assert read(export(["5m"] * 20, ["1.5"] * 20, header="time,interval,x")).names == ["x"]
    for tenors in (["3M", "6M"], ["1 year", "2 years"]):
        rows = (f"2024-01-{day:02},{tenor},{day}.5\n" for day in range(1, 21) for tenor in tenors)
        assert read("date,tenor,rate\n" + "".join(rows)).keys == tenors * 20


def test_a_duration_named_time_is_a_value(read):
    result = read("t,time\n" + "".join(f"{at},{at % 7 + 1} ms\n" for at in range(20)))
    assert (result.names, result.column[:2], result.times[:2]) == (["time"], [0.001, 0.002], [0, 1])
