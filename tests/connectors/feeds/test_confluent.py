"""Records in Confluent's framing, as its serializers write them and as no serializer would."""

import inspect
import json
import math
import random
import sys
from base64 import b64encode
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from importlib.util import find_spec
from types import SimpleNamespace
from uuid import UUID

import pytest
from confluent_kafka.schema_registry import header_schema_id_serializer
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.message_factory import GetMessageClass

from streamreg_connectors.feeds import proto_files, protobuf
from streamreg_connectors.feeds import registry as registry_module
from streamreg_connectors.feeds.confluent import JsonPayload, unframe
from streamreg_connectors.feeds.points import RefusedError
from streamreg_connectors.feeds.registry import RegistryClient
from streamreg_connectors.processing.errors import SetupError
from tests.connectors.feeds.framed_messages import (
    WRITERS,
    avro_writer,
    frame,
    json_writer,
    message_class,
    protobuf_writer,
    record,
)
from tests.servers.registry import SchemaRegistry

READING = {"key": "cpu", "time": 1.7e9, "value": 0.0}
NOON = datetime(2024, 2, 29, 12, 0, 0, 250_000, UTC)
DAY = datetime(2024, 2, 29, tzinfo=UTC)
ID = UUID(int=0xABC)


def logical(kind, name, /, **more):
    return {"type": kind, "logicalType": name, **more}


def connect(kind, name, **parameters):
    return {"type": kind, "connect.name": name, "connect.parameters": parameters}


AVRO_FIELDS = {
    # The type, what is written, and what is read.
    "absent": (["null", "double"], None, None),
    "either": (["null", "long", "string"], "x", "x"),
    "flag": ("boolean", True, True),
    "raw": ("bytes", b"\xff", b"\xff"),
    "level": ({"type": "enum", "name": "Level", "symbols": ["LOW", "HIGH"]}, "HIGH", "HIGH"),
    "levels": ({"type": "map", "values": "plant.Level"}, {"é": "LOW"}, {"é": "LOW"}),
    "sites": ({"type": "array", "items": record("geo.Site", n="int")}, [{"n": 1}], [{"n": 1}]),
    "site": (["null", "geo.Site"], {"n": 2}, {"n": 2}),
    "nulls": ({"type": "array", "items": "null"}, [None] * 3, [None] * 3),
    "price": (["null", logical("bytes", "decimal", precision=9, scale=2)], Decimal("-1.15"), -1.15),
    "cost": (logical("fixed", "decimal", name="Cost", size=8, precision=9), Decimal(12), 12.0),
    "big": (logical("bytes", "big-decimal"), b"\x02\x7b\x04", 1.23),
    "ms": (logical("long", "timestamp-millis"), NOON, NOON),
    "us": (["null", logical("long", "timestamp-micros")], NOON, NOON),
    "ns": (logical("long", "timestamp-nanos"), 1_709_208_000_250_000_999, NOON),
    "local": (logical("long", "local-timestamp-millis"), NOON.replace(tzinfo=None), NOON),
    "never": (logical("long", "timestamp-micros"), 2**63 - 1, math.inf),
    "day": (logical("int", "date"), date(2024, 2, 29), DAY),
    "clock": (logical("int", "time-millis"), 1500, 1500),
    "id": (logical("string", "uuid"), ID, str(ID)),
    "packed": (logical("fixed", "uuid", name="Id", size=16), ID.bytes, str(ID)),
    "odd": (logical("long", "streamreg-too-deep"), 3, 3),
    "amount": (
        connect("bytes", "org.apache.kafka.connect.data.Decimal", scale="3"),
        b"\1\0",
        0.256,
    ),
    "numeric": (
        record("io.debezium.data.VariableScaleDecimal", scale="int", value="bytes"),
        {"scale": 1, "value": b"\xf1"},
        -1.5,
    ),
    "changed": (connect("long", "io.debezium.time.MicroTimestamp"), 1_709_208_000_250_000, NOON),
    "born": (connect("int", "io.debezium.time.Date"), 19_782, DAY),
}
AVRO_SCHEMA = record("plant.All", **{name: each[0] for name, each in AVRO_FIELDS.items()})
AVRO_WRITTEN = {name: each[1] for name, each in AVRO_FIELDS.items()}

PROTO = {
    "geo/site.proto": 'syntax = "proto3"; package geo; import "google/protobuf/timestamp.proto";'
    " message Site { string name = 1; google.protobuf.Timestamp since = 2; }",
    "plant.proto": """
        syntax = "proto3";
        package plant;
        import "confluent/meta.proto";
        import "confluent/type/decimal.proto";
        import "geo/site.proto";
        import "google/protobuf/duration.proto";
        import "google/protobuf/struct.proto";
        import "google/protobuf/wrappers.proto";
        import "google/type/date.proto";
        message All {
          enum Level { LOW = 0; HIGH = 1; }
          double plain_value = 1;
          optional double maybe = 2;
          oneof choice { sint64 from = 3; string ListFields = 4; }
          Level level = 5;
          repeated Level levels = 6;
          map<string, double> readings = 7;
          map<int32, geo.Site> sites = 8;
          geo.Site site = 9;
          repeated geo.Site route = 10;
          google.protobuf.DoubleValue wrapped = 11;
          confluent.type.Decimal price = 12 [(confluent.field_meta) = {
            params: [{key: "scale", value: "2"}], tags: ["PRICE"]
          }];
          google.protobuf.Duration took = 13;
          google.protobuf.Struct extra = 14;
          google.type.Date day = 15;
          bytes raw = 16;
          bool flag = 17;
        }
        message Node {
          Node next = 1;
          repeated Node children = 2;
          map<string, bool> marks = 3;
          message Outer { message First {} message Second { uint64 count = 1; } }
        }
        message Link { Link next = 1; }
    """,
}
PROTO_EMPTY = {
    "plain_value": 0.0,
    "maybe": None,
    "from": None,
    "ListFields": None,
    "level": "LOW",
    "levels": [],
    "readings": {},
    "sites": {},
    "site": None,
    "route": [],
    "wrapped": None,
    "price": None,
    "took": None,
    "extra": None,
    "day": None,
    "raw": b"",
    "flag": False,
}
EXTRA = {"a": [1.5, None, {}, []], "b": {"c": "d"}}
PROTO_FIELDS = {
    # What is written, and what is read.
    "plain_value": (2.5, 2.5),
    "maybe": (0.0, 0.0),
    "from": (-3, -3),
    "level": ("HIGH", "HIGH"),
    "levels": ([1, 9], ["HIGH", "9"]),
    "readings": (dict.fromkeys("dbeac", 0.0), dict.fromkeys("abcde", 0.0)),
    "sites": ({7: {"name": "x"}}, {"7": {"name": "x", "since": None}}),
    "site": ({"since": NOON}, {"name": "", "since": NOON}),
    "route": ([{"name": n} for n in "ab"], [{"name": n, "since": None} for n in "ab"]),
    "wrapped": ({"value": 0.0}, 0.0),
    "price": ({"value": b"\x8d", "scale": 2}, -1.15),
    "took": (timedelta(seconds=-1.5), -1.5),
    "extra": (EXTRA, EXTRA),
    "day": ({"year": 2024, "month": 2, "day": 29}, DAY),
}
PROTO_WRITTEN = {name: each[0] for name, each in PROTO_FIELDS.items()}


@pytest.fixture
def server():
    with SchemaRegistry() as server:
        yield server


@pytest.fixture
def read(server, monkeypatch):
    monkeypatch.setattr(registry_module, "LAG_SECONDS", 0.001)
    monkeypatch.setattr(registry_module, "WAIT_SECONDS", 60)
    with closing(RegistryClient(server.settings())) as registry:
        yield lambda data: unframe(data, registry)


def reason(read, data):
    with pytest.raises(RefusedError) as error:
        read(data)
    return error.value.refusal.reason


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def typed(value):
    """So that 0 differs from 0.0 and False, and a Decimal from a float."""
    if isinstance(value, dict):
        return {key: typed(each) for key, each in value.items()}
    return list(map(typed, value)) if isinstance(value, list) else (type(value), value)


def test_avro_becomes_a_plain_document(server, read):
    document = read(avro_writer(server, AVRO_SCHEMA)(AVRO_WRITTEN))
    assert typed(document) == typed({name: each[2] for name, each in AVRO_FIELDS.items()})


def test_avro_keys_versions_and_references(server, read):
    assert read(avro_writer(server, {"type": "string"}, key=True)("cpu")) == "cpu"
    old = avro_writer(server)(READING)
    server.register("site", record("Site", name="string") | {"namespace": "geo"})
    schema = record("Reading", value="float", site="geo.Site")
    newer = {"value": 0.5, "site": {"name": "x"}}
    assert read(avro_writer(server, schema, [("geo.Site", "site", 1)])(newer)) == newer
    assert read(old) == READING


def test_a_wrong_default_does_not_spoil_an_avro_schema(server, read):
    schema = record("Row", value="long")
    schema["fields"][0]["default"] = "none"
    assert read(frame(server.register("row", schema), b"\2")) == {"value": 1}


@pytest.mark.parametrize("serialized", ["always", "by id", "never", "refused"])
def test_protobuf_becomes_a_plain_document(server, read, serialized, monkeypatch):
    server.serialized = serialized
    if serialized == "always":
        monkeypatch.delattr(proto_files, "_compile")
    write = protobuf_writer(server, PROTO, "plant.All")
    document = read(write(PROTO_WRITTEN))
    expected = PROTO_EMPTY | {name: each[1] for name, each in PROTO_FIELDS.items()}
    assert typed(document) == typed(expected)
    assert list(document["readings"]) == list("abcde")
    read(write({}))["levels"].append("shared")
    assert typed(read(write({}))) == typed(PROTO_EMPTY)


def test_message_indexes(server, read):
    data = protobuf_writer(server, PROTO, "plant.Node.Outer.Second")({"count": 2**64 - 1})
    assert data[5:9] == bytes([6, 2, 2, 2])
    assert read(data) == {"count": 2**64 - 1}
    # A producer that counts from the text sees no entry for the map before `Outer`.
    assert read(data[:5] + bytes([6, 2, 0, 2]) + data[9:]) == {"count": 2**64 - 1}
    assert read(data[:5] + bytes([2, 0])) == read(data[:5] + b"\0") == PROTO_EMPTY
    for indexes in (b"", b"\2", b"\2\x7e", b"\2\1", b"\1\0", varint(2**60), b"\x80" * 20):
        assert reason(read, data[:5] + indexes) == "malformed"


def test_proto2_and_maps_as_a_registry_prints_them(server, read):
    text = """message Old {
      required int32 id = 1; optional int32 size = 2 [default = 5];
      repeated group Part = 3 { optional bool on = 4; }
      repeated TagsEntry tags = 5;
      message TagsEntry {
        option map_entry = true; optional string key = 1; optional int32 value = 2;
      }
      extensions 100 to 199;
    }
    extend Old { optional int32 more = 100; }"""
    payload = b"\0" + b"\x08\1" + b"\x1b\x20\1\x1c" + b"\x2a\5\x0a\1k\x10\2" + b"\xa0\6\1"
    document = read(frame(server.register("old", text, "PROTOBUF"), payload))
    assert document == {"id": 1, "size": None, "part": [{"on": True}], "tags": {"k": 2}}


def test_imports_reach_no_file_of_the_host(server, read, tmp_path, monkeypatch):
    (tmp_path / "local.proto").write_text("message Local {}")
    monkeypatch.chdir(tmp_path)
    names = ["local.proto", f"{tmp_path}/local.proto", f"../../..{tmp_path}/local.proto"]
    text = "".join(f'import "{name}";' for name in names) + "message A { optional Local a = 1; }"
    with pytest.raises(RefusedError, match=r'"Local" is not defined|File not found'):
        read(frame(server.register("a", text, "PROTOBUF"), b"\0"))
    server.register("b", "message B {}", "PROTOBUF")
    for name in (f"{tmp_path}/made.proto", f"../../..{tmp_path}/made.proto"):
        references = [{"name": name, "subject": "b", "version": 1}]
        schema_id = server.register("a", f'import "{name}"; message A {{}}', "PROTOBUF", references)
        with pytest.raises(RefusedError, match="relative path"):
            read(frame(schema_id, b"\0"))
    assert not (tmp_path / "made.proto").exists()


@pytest.mark.parametrize(("package", "form"), [("grpc_tools", "never"), ("google.type", "always")])
def test_a_missing_extra_is_named(server, read, package, form, monkeypatch):
    monkeypatch.setattr(proto_files, "find_spec", lambda name: name != package and find_spec(name))
    server.serialized = form
    with pytest.raises(SetupError, match="`protobuf` extra: pip install grpcio-tools google"):
        read(protobuf_writer(server, PROTO, "plant.All")({}))


def test_json_is_left_unparsed_and_needs_no_registry(server, read):
    data = json_writer(server)(READING)
    assert read(data) == unframe(data, None) == JsonPayload(data[5:])
    assert json.loads(read(data).data) == READING
    assert read(json_writer(server, {"title": "Key", "type": "string"})("a")).data == b'"a"'
    for other in (avro_writer(server)(READING), frame(1, b"{\1}"), frame(1, b'{"a'), frame(1)):
        with pytest.raises(RefusedError, match=r"set registry\.url"):
            unframe(other, None)


@pytest.mark.parametrize("name", WRITERS)
def test_an_id_in_the_headers_is_refused_clearly(server, read, name):
    write, headers = (
        WRITERS[name](server, conf={"schema.id.serializer": header_schema_id_serializer}),
        [],
    )
    for key in ("cpu", ""):
        with pytest.raises(RefusedError, match="header"):
            read(write(READING | {"key": key, "time": 0.1}, headers))
    assert headers


def serialized(**file):
    return b64encode(FileDescriptorProto(**file).SerializeToString()).decode()


@pytest.mark.parametrize(
    ("kind", "schema", "complaint"),
    [
        ("AVRO", "{", "JSONDecodeError"),
        ("AVRO", "[" * 100_000, "RecursionError"),
        ("AVRO", record("A", b="B"), "define the type 'B'"),
        ("AVRO", {"type": "fixed", "name": "A", "size": -1}, "size"),
        ("AVRO", record("A", **{f"f{n}": ["null", "A"] for n in range(600)}), "100,000 types"),
        ("PROTOBUF", "message {", "protoc says"),
        ("PROTOBUF", "AAAA", "DecodeError"),
        ("PROTOBUF", serialized(dependency=["b.proto"]), "not among its references"),
        ("XML", "<a/>", "'XML'"),
    ],
    ids=range(9),
)
def test_a_schema_that_cannot_be_used_is_refused_once(server, read, kind, schema, complaint):
    data = frame(server.register("bad", schema, kind), b"\0")
    for _ in range(2):
        server.requests.clear()
        with pytest.raises(RefusedError, match=f"schema 1 cannot be used: .*{complaint}"):
            read(data)
    assert not server.requests


def doubling(levels):
    below = doubling(levels - 1) if levels > 1 else record("Twice0")
    return record(f"Twice{levels}", a=below, b=below["name"])


WIDE = record("Wide", on="boolean", **{f"f{n}": "null" for n in range(1000)})


@pytest.mark.parametrize(
    ("schema", "payload", "expected"),
    [
        ({"type": "array", "items": "null"}, varint(2**61), "too_large"),
        ({"type": "array", "items": record("Empty")}, varint(2**61), "too_large"),
        (
            {"type": "array", "items": {"type": "fixed", "name": "Nil", "size": 0}},
            varint(2**61 - 1) + b"\0",
            "too_large",
        ),
        ({"type": "array", "items": WIDE}, varint(2**61) + bytes(5000), "too_large"),
        (doubling(60), b"", "too_large"),
        ({"type": "array", "items": "long"}, varint(2**61) + b"\2", "malformed"),
        ('"string"', varint(2**61) + b"a", "malformed"),
        ('"bytes"', b"\1a", "malformed"),
        ('"string"', b"\2\xff", "malformed"),
        ('"long"', b"\2\2", "malformed"),
        ('"double"', b"\2", "malformed"),
        (["null", "long"], b"\4", "malformed"),
        (logical("bytes", "decimal", precision=9), varint(20_000) + bytes(10_000), "malformed"),
        (record("Endless", next="Endless"), b"", "too_deep"),
        (record("Link", next=["null", "Link"]), b"\2" * 1_000_000, "too_deep"),
    ],
    ids=range(15),
)
def test_avro_is_bounded(server, read, schema, payload, expected):
    assert reason(read, frame(server.register("hard", schema), payload)) == expected


def test_protobuf_is_bounded(server, read, monkeypatch):
    def watched(kind):
        def parse(payload):
            if len(payload) == 1_000_000:
                pytest.fail("parsed, this payload would take 16 GB")
            return GetMessageClass(kind).FromString(payload)

        return SimpleNamespace(FromString=parse)

    monkeypatch.setattr(protobuf, "GetMessageClass", watched)
    fields = [{"name": f"f{n}", "number": n, "type": "TYPE_DOUBLE"} for n in range(2, 4000)]
    more = {"name": "more", "number": 1, "label": "LABEL_REPEATED", "type_name": "Wide"}
    schema = serialized(message_type=[{"name": "Wide", "field": [more, *fields]}], syntax="proto3")
    head = frame(server.register("wide", schema, "PROTOBUF"), b"\0")
    for count in (100, 500_000):
        assert reason(read, head + b"\x0a\0" * count) == "too_large"
    padding = varint(5000 << 3 | 2) + varint(9000) + b"\x0a\0" * 4500
    assert len(read(head + b"\x0a\0" * 20 + padding)["more"]) == 20
    assert reason(read, head + b"\x0a" + varint(2**60)) == "malformed"
    assert reason(read, head + (varint(5000 << 3 | 3)) * 100_000) == "too_deep"


def near_the_stack_limit(function):
    def descend(levels):
        return descend(levels - 1) if levels else function()

    return descend(sys.getrecursionlimit() - len(inspect.stack(0)) - 50)


@pytest.mark.parametrize("name", ["avro", "protobuf"])
def test_depth_is_decided_whatever_the_callers_stack(server, read, name):
    def chain(depth):
        if name == "avro":
            schema_id = server.register("link", record("Link", next=["null", "Link"]))
            return frame(schema_id, b"\2" * (depth - 1) + b"\0")
        message = last = message_class(PROTO, "plant.Link")()
        for _ in range(depth - 1):
            last = last.next
            last.SetInParent()
        return protobuf_writer(server, PROTO, "plant.Link")(message)

    deepest, *deeper = map(chain, (64, 65, 150))
    assert json.dumps(near_the_stack_limit(lambda: read(deepest))).count("{") == 64
    assert near_the_stack_limit(lambda: [reason(read, each) for each in deeper]) == ["too_deep"] * 2


def is_plain(value):
    if type(value) is dict:
        return all(type(key) is str and is_plain(each) for key, each in value.items())
    if type(value) is list:
        return all(map(is_plain, value))
    if type(value) is datetime:
        return value.tzinfo is not None
    return value is None or type(value) in (str, bool, int, float, bytes)


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(5, len(data) + 1)
        new = rng.choice([b"", rng.randbytes(1), varint(rng.getrandbits(64)), data[at:][:30] * 9])
        data[at : at + rng.choice([0, 1, 1, 1, 8])] = new
    return bytes(data)


def test_any_bytes_give_a_plain_document_or_a_refusal(server, read):
    rng = random.Random(0)
    tree = {"children": [{"marks": {"a": True}, "next": {"children": [{}, {}]}}] * 3}
    for data in (
        avro_writer(server, AVRO_SCHEMA)(AVRO_WRITTEN),
        protobuf_writer(server, PROTO, "plant.All")(PROTO_WRITTEN),
        protobuf_writer(server, PROTO, "plant.Node")(tree),
    ):
        documents = 0
        for turn in range(4000):
            noise = data[:5] + rng.randbytes(rng.randrange(40))
            try:
                document = read(mutated(data, rng) if turn % 10 else noise)
            except RefusedError:
                continue
            assert is_plain(document)
            documents += 1
        assert 50 < documents < 3900
