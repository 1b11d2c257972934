"""InfluxDB's CSV, from Flux and from InfluxQL."""

import pytest

from streamreg import InputError
from tests.connectors.files.helpers import by_stream

A, B = [at + 0.5 for at in range(15)], list(range(40, 25, -1))
TIMES = [f"2024-03-14T00:{at:02}:00Z" for at in range(15)]
SPAN = "2024-03-14T00:00:00Z,2024-03-15T00:00:00Z"


def block(columns, types, groups, rows, result="_result", annotated=True):
    """`rows` has the cells that follow `_time`, for each table."""
    annotations = [
        f"#group,false,false,true,true,false,{groups}",
        f"#datatype,string,long{',dateTime:RFC3339' * 3},{types}",
        f"#default,{result},,,,{',' * len(columns.split(','))}",
    ]
    lines = [
        f",{'' if annotated else result},{table},{SPAN},{time},{row}"
        for table, cells in enumerate(rows)
        for time, row in zip(TIMES, cells, strict=True)
    ]
    header = f",result,table,_start,_stop,_time,{columns}"
    return "\r\n".join([*annotations * annotated, header, *lines, "", ""])


def field(name, type, values, tags, **more):
    columns = ",".join(["_value,_field,_measurement", *tags])
    rows = [
        [",".join([str(value), name, "cpu", *each]) for value in values]
        for each in zip(*tags.values(), strict=True)
    ]
    count = 2 + len(tags)
    return block(columns, type + ",string" * count, "false" + ",true" * count, rows, **more)


@pytest.mark.parametrize("annotated", [True, False])
@pytest.mark.parametrize("chunked", [False, True])
def test_blocks_with_different_columns(read, request, annotated, chunked):
    if chunked:
        request.getfixturevalue("small_chunks")
    result = read(
        field("state", "string", ["ok"] * 15, {"host": "a"}, annotated=annotated)
        + field("usage", "double", A, {"host": "ab"}, annotated=annotated)
        + field("up", "boolean", ["true"] * 15, {"host": "a"}, annotated=annotated)
        + field("procs", "long", B, {"core": "0", "host": "a"}, annotated=annotated)
        + field("usage", "double", B, {"host": "a"}, annotated=annotated, result="max")
    )
    assert by_stream(result) == {
        'cpu.usage{host="a"}': A,
        'cpu.usage{host="b"}': A,
        'cpu.procs{core="0",host="a"}': B,
        'cpu.usage{host="a",result="max"}': B,
    }
    assert """skipped 'cpu.state{host="a"}', 'cpu.up{host="a"}': not numbers""" in result.notes
    assert result.times[:2] == ["2024-03-14", "2024-03-14T00:01"]


def pivoted(annotated=True):
    rows = [[f"cpu,{host},{a},{b},said {a}" for a, b in zip(A, B, strict=True)] for host in "ab"]
    types, groups = "string,string,double,long,string", "true,true,false,false,false"
    return block("_measurement,host,usage,procs,note", types, groups, rows, annotated=annotated)


@pytest.mark.parametrize("annotated", [True, False])
def test_pivoted(read, annotated):
    assert by_stream(read(pivoted(annotated))) == {
        f'cpu.{name}{{host="{host}"}}': values
        for host in "ab"
        for name, values in (("usage", A), ("procs", B))
    }


def test_flags_name_its_columns_and_fields(read):
    text = field("usage", "double", A, {"host": "ab"}) + field("procs", "long", B, {"host": "a"})
    assert by_stream(read(text, value=("procs",))) == {'cpu.procs{host="a"}': B}
    named = read(text, value=("_value",), key=("host", "_field"), time=("_time",))
    assert by_stream(named) == {"a/usage": A, "b/usage": A, "a/procs": B}
    assert read(pivoted(), joint=True).names == ["usage", "procs"]
    assert read(pivoted(False).replace(",result,", ",,", 1)).names == ["usage", "procs"]
    with pytest.raises(InputError, match="no field 'idle' for --value; it has 'usage', 'procs'"):
        read(text, value=("idle",))


def test_ungrouped_series_stay_apart(read):
    rows = "".join(f",,0,{time},{at},{rack}\n" for at, time in enumerate(TIMES) for rack in "xy")
    head = "#group,false,false,false,false,false\n,result,table,_time,_value,rack\n"
    assert list(by_stream(read(head + rows))) == ['value{rack="x"}', 'value{rack="y"}']


@pytest.mark.parametrize("before", ["", field("usage", "double", A, {"host": "a"})])
@pytest.mark.parametrize("annotations", ["", "#datatype,string,string\n#group,true,true\n"])
def test_an_error_table(read, before, annotations):
    with pytest.raises(InputError, match="error from InfluxDB: 'the query ran out of memory'"):
        read(f"{before}{annotations},error,reference\n,the query ran out of memory,\n")


def test_a_cut_line_makes_no_new_stream(read):
    with pytest.raises(InputError, match="line 19 has 9 cells where its block has 10"):
        read(field("usage", "double", A, {"host": "a"}).rstrip()[:-2])


def influxql(header, row, values):
    rows = (row.format((1_710_374_400 + at) * 10**9, value) for at, value in enumerate(values))
    return "\n".join([header, *rows, ""])


def test_influxql(read):
    result = read(
        influxql("name,tags,time,mean", 'cpu,"dc=eu\\ 1,host=a",{},{}', A)
        + influxql("name,tags,time,mean", 'cpu,"dc=,host=b",{},{}', B)
        + influxql("\nname,tags,time,host,free", "mem,,{},a,{}", B)
    )
    assert by_stream(result) == {
        'cpu.mean{dc="eu 1",host="a"}': A,
        'cpu.mean{host="b"}': B,
        'mem.free{host="a"}': B,
    }
    assert result.times[0] == "2024-03-14"
    untagged = influxql("name,time,x", "cpu,{},{}", A) + influxql("name,time,y", "mem,{},{}", B)
    assert by_stream(read(untagged)) == {"cpu.x": A, "mem.y": B}
