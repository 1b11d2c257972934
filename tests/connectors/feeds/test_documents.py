"""JSON of other shapes than one whole message a record."""

import base64
import json
from contextlib import closing
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamreg_connectors.feeds.registry import RegistryClient
from streamreg_connectors.processing.records import DEFAULT_KEY
from tests.connectors.feeds.framed_messages import avro_writer, record
from tests.connectors.feeds.helpers import documented, read
from tests.servers.registry import SchemaRegistry

T = 1_798_000_000


def beat(**system):
    return {"@timestamp": "2026-12-23T04:26:40Z", "host": {"name": "h"}, "system": system}


BEATS = [
    beat(cpu={"cores": 2, "total": {"pct": 0.25}}),
    beat(memory={"used": {"pct": 0.5}}),
    beat(network={"name": "eth0", "in": {"bytes": 7}}),
    beat(network={"name": "1", "in": {"bytes": 8}}),
    beat(process={"state": "running"}),
]


def test_metricbeat_with_the_manuals_settings():
    result = read(*BEATS, **documented("Metricbeat"))
    assert result.rows == [
        ("h/system.cpu.total.pct", 0.25, T),
        ("h/system.memory.used.pct", 0.5, T),
        ("h/eth0/system.network.in.bytes", 7, T),
        ("h/1/system.network.in.bytes", 8, T),
    ]
    assert (result.refusals, result.skipped) == ({}, {"no_values": 1})


def test_a_record_may_lack_some_fields_but_a_stranger_is_refused():
    fields = {"key_fields": "host.name", "value_fields": "system.cpu.cores,system.memory.used.pct"}
    result = read(*BEATS, {"level": 3}, **fields)
    assert result.values == {"h/system.cpu.cores": 2, "h/system.memory.used.pct": 0.5}
    assert (result.reasons, result.skipped) == ({5: "malformed"}, {"no_values": 3})
    assert "its numbers are in ['level']" in result.refusals[5].detail
    assert read(BEATS[0], **fields, joint=True).values == {"h": [2, None]}


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("*", ["a.x", "a.y.z", "b", r"c\.d", "e[1]?"]),
        ("a.*", ["a.x", "a.y.z"]),
        ("*.z", ["a.y.z"]),
        ("a.*.z", ["a.y.z"]),
        ("e[1]*", ["e[1]?"]),
    ],
)
def test_a_wildcard_takes_every_number_but_the_key_and_the_time(pattern, names):
    message = {"key": 1, "time": 2, "a": {"x": 1, "y": {"z": "1"}}, "b": True, "c.d": 1, "e[1]?": 1}
    message |= {"text": "high", "list": [1], "none": None}
    assert read(message, value_fields=[pattern]).rows == [(f"1/{name}", 1, 2) for name in names]


def test_a_field_that_is_really_named_with_a_star_keeps_its_key():
    assert read({"key": "k", "a*b": 1}, value_fields=["a*b"]).values == {"k": 1}


TRADES = [{"T": T * 1000, "s": "BTC", "p": "1.5"}, {"T": T * 1000 + 250, "s": "ETH", "p": "2.5"}]
SHORT = {"key_fields": "s", "time_field": "T", "value_fields": "p"}


@pytest.mark.parametrize(
    ("message", "options"),
    [
        (TRADES, SHORT),
        ({"ts": 1, "data": TRADES}, SHORT),
        ({"data": TRADES, "other": [{}]}, documented("Trades")),
        (
            {"a": [{"b": [each]} for each in TRADES]},
            {name: f"a.b.{field}" for name, field in SHORT.items()},
        ),
    ],
)
def test_an_array_of_messages(message, options):
    assert read(message, **options) == ([("BTC", 1.5, T), ("ETH", 2.5, T + 0.25)], {}, {})


def test_a_message_in_an_array_takes_its_key_and_time_from_around_it():
    message = {"key": "k", "time": 5, "points": [{"value": 1}, {"value": 2, "time": 6}]}
    assert read(message).rows == [("k", 1, 5), ("k", 2, 6)]


@pytest.mark.parametrize("bad", [{"key": "b", "value": "high"}, {"key": "b"}, 7])
def test_a_bad_message_in_an_array_costs_only_itself_and_is_reported(bad):
    messages = [{"key": "a", "value": 1}, bad, {"key": "c", "value": 3}]
    for whole in (messages, {"data": messages}):
        result = read(whole)
        assert (result.values, result.reasons) == ({"a": 1, "c": 3}, {0: "malformed"})


def digits(text, scale):
    """As Java's `BigDecimal.unscaledValue().toByteArray()` gives them."""
    number = int(Decimal(text).scaleb(scale))
    size = (number + (number < 0)).bit_length() // 8 + 1
    return base64.b64encode(number.to_bytes(size, signed=True)).decode()


def change(price, op="u", scale=2):
    decimal = {"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": str(scale)}}
    columns = [{"field": "sku", "type": "string"}, {"field": "price", "type": "bytes", **decimal}]
    schema = {"fields": [{"field": name, "fields": columns} for name in ("before", "after")]}
    row = {"sku": "A", "price": price, "stock": 3}
    payload = {"before": row, "after": None if op == "d" else row, "op": op}
    return {"schema": schema, "payload": payload | {"source": {"ts_ms": T * 1000}}}


@pytest.mark.parametrize(
    ("text", "scale"),
    [("19.39", 2), ("-0.01", 2), ("1.28", 2), ("0", 4), ("1200", -2), ("1234567890123456.789", 9)],
)
def test_a_decimal_has_its_scale(text, scale):
    result = read(change(digits(text, scale), scale=scale), **documented("Debezium"))
    assert result.rows == [("A/price", float(text), T), ("A/stock", 3, T)]
    variable = change(None)["payload"]
    variable["after"]["price"] = {"scale": scale, "value": digits(text, scale)}
    assert read(variable, **documented("Debezium")).values["A/price"] == float(text)


@pytest.mark.parametrize("field", ["price", "after.price", "payload.after.price"])
def test_a_decimal_whose_base64_is_all_digits_is_not_taken_for_them(field):
    assert digits("-26588.24", 2) == "1234"
    assert read(change("1234"), key=b"k", value_fields=field).values == {"k": -26588.24}


def test_a_decimal_without_its_schema_is_refused_with_the_remedy():
    (refusal,) = read(change("B5M=")["payload"], key=b"k", value_fields="price").refusals.values()
    assert "decimal.handling.mode" in refusal.detail


@pytest.mark.parametrize("field", ["price", "payload.after.price"])
def test_deletes_and_tombstones_are_skipped_and_counted(field):
    flattened = {"schema": {}, "payload": {"price": 1, "__deleted": "true"}}
    messages = change("B5M=", "d"), flattened, None, {"schema": None, "payload": None}, b"null"
    assert read(*messages, key=DEFAULT_KEY, value_fields=field) == (
        [],
        {},
        {"delete": 2, "tombstone": 3},
    )


def test_a_rows_key_is_its_columns_unless_the_fields_are_named_as_in_plain_json():
    key = json.dumps({"schema": {}, "payload": {"shop": 7, "sku": "A"}}).encode()
    assert read(change("B5M="), key=key, value_fields="stock").values == {"7/A": 3}
    plain = {"key": key, "value_fields": "payload.after.stock"}
    assert read(change("B5M="), **plain).values == {key.decode(): 3}
    assert read(change("B5M="), **plain, format="debezium").values == {"7/A": 3}


_leaf = st.none() | st.booleans() | st.floats() | st.integers() | st.sampled_from(["1", "a", ""])
_message = st.fixed_dictionaries(
    {"value": _leaf | st.lists(_leaf, max_size=2), "b": st.fixed_dictionaries({"c": _leaf})},
    optional={"key": _leaf, "time": _leaf | st.just("2026-01-01T01:00+01:00")},
)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(_message, st.sampled_from([["value"], ["value", "b.c"]]), st.booleans())
def test_a_message_reads_the_same_alone_and_in_an_array(message, fields, joint):
    options = {"key": b"k", "value_fields": fields, "joint": joint}
    alone, listed = read(message, **options), read([message], **options)
    assert (alone.rows, list(alone.refusals)) == (listed.rows, list(listed.refusals))


def test_a_change_in_avro_has_its_decimal_and_goes_by_its_framed_key():
    price = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
    row = record("Row", sku="string", price=price)
    envelope = record("Envelope", before=["null", row], after=["null", "Row"], op="string")
    with SchemaRegistry() as server, closing(RegistryClient(server.settings())) as registry:
        write = avro_writer(server, envelope)
        key = avro_writer(server, record("Key", shop="int", sku="string"), key=True)
        sold = {"sku": "A", "price": Decimal("-19.39")}
        messages = [write({"after": sold, "op": "c"}), write({"before": sold, "op": "d"}), None]
        options = {"key": key({"shop": 7, "sku": "A"}), "registry": registry}
        result = read(*messages, **options, value_fields="price")
    assert result == ([("7/A", -19.39, None)], {}, {"delete": 1, "tombstone": 1})
