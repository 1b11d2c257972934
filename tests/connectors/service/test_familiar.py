"""A decoder that has learned from earlier records reads just as a new one does, only sooner."""

import json
import random
import struct

import numpy as np
import pytest

from streamreg_connectors.feeds.settings import MessageSettings
from streamreg_connectors.processing import decode, familiar
from streamreg_connectors.processing.packed import Packed
from streamreg_connectors.processing.records import DEFAULT_KEY, Records
from streamreg_connectors.processing.scanning import MOST_STENCILS
from tests.connectors.feeds import writers
from tests.servers.deployment import EPOCH, encode

# In these, K is text in a key, V a number, T a time, D a time as text, and S any text.
PLAIN = [
    '{"key":"K","time":T,"value":V}',
    '{"key": "K", "time": "D", "value": "V", "note": "S", "more": [V, {"value": V}, null, true]}',
    '\n{"value":V , "key":V}\r\n',
    '{"key":null,"value":V,"time":null}',
    '{"key":"K","value":V,"value":V}',
    '{"key":"K","k\\u0065y":"K","value":V}',
    '{"key":"K","value":[V,V]}',
    '{"key":"K","value":null,"time":T}',
    '\ufeff{"key":"K","value":V}',
    '[{"key":"K","value":V},{"key":"K","value":V}]',
    "V",
    '"V"',
]
NESTED = [
    '{"tags":{"a":"K","b":"K"},"at":T,"m":{"y":V,"x":V}}',
    '{"m":{"x":V,"y":"V","z":V},"at":"D","tags":{"b":V,"a":"K"}}',
    '{"m":{"x":null,"y":V},"tags":{"a":"K","b":"K"}}',
    '{"m":{"x":V,"y":V},"tags":{"a":"K"}}',
    '{"m":{"x":V,"y":V}}',
    '{"m":[{"x":V,"y":V}],"tags":{"a":"K","b":"K"}}',
]
ENVELOPES = [
    '{"schema":{"type":"struct","fields":[{"field":"x","name":"S","parameters":{"scale":"2"}}]},'
    '"payload":{"x":"V"},"key":"K"}',
    '{"before":null,"after":{"key":"K","value":V},"source":{"ts_ms":T},"op":"S"}',
]
LINES = [
    "m,host=K x=V T",
    'K,host=K counter=Vi,s="S",y=V,z=Vu T\n',
    "prometheus,host=K a_total=V,b=V",
    "m,host=K x=V,on=true T",
    "m,host=K x=V T\nm,host=K y=V T",
    "K x=V",
]
TELEGRAF = [
    '{"fields":{"x":V},"name":"K","tags":{"host":"K"},"timestamp":T}',
    '{"fields":{"counter":V,"s":"S","y":V,"o":{"z":V}},"name":"m","timestamp":"D"}',
    '{"fields":{"x":V,"on":true},"name":"m","tags":{"host":"K"}}',
    '{"fields":{"x":V},"name":"m","value":"V","key":V}',
    '{"metrics":[{"fields":{"x":V},"name":"K"}],"fields":{"y":V},"name":"m"}',
]
SAMPLES = [
    '{"labels":{"__name__":"K_total","host":"K"},"name":"m","timestamp":"D","value":"V"}',
    '{"labels":{"__name__":"m"},"timestamp":T,"value":V}',
    '{"labels":{"__name__":"m"},"key":"K","value":V}',
    '{"labels":{"host":"K"},"name":"K","value":"V"}',
]
EVERY = PLAIN + LINES + TELEGRAF + SAMPLES
PATHS = {"key_fields": ["tags.a", "tags.b"], "time_field": "at", "value_fields": ["m.x", "m.y"]}

ODD_NUMBERS = (
    "0 -0 -0.0 0e0 -0e0 00 01 1. .5 +1 - 1e 1e+ 1E5 1e-5 1e+22 1e22 1e23 1e-22 1e-23 1e99 1e-99"
    " 1e308 1e999 1e-999 1e005 9007199254740992 9007199254740993 9007199254740993.0 0x10 1_0 NaN"
    " 9007199254740993e1 8999999999999999999 9223372036854775807 9223372036854775808 -Infinity"
    " -9223372036854775809 18446744073709551616 0.000000000000000000000000001 null true 1,2 1i"
    f" 0.{'3' * 60} 0.{'3' * 70} {'9' * 400} {'9' * 40}.5 253402300800 253402300801e9 99999999999"
).split()
ODD_TEXTS = [
    *("", "a b", "a,b=c", "a\\ b", 'a\\"b', "a\\u0062", 'a"b', "a\tb", "a\nb", "é", "\udcff"),
    *("\x7f", "#", "k" * 40, "x" * 300, "ignored" * 6, "__name__", "12", "d", "{[", "a/b"),
    "org.apache.kafka.connect.data.Decimal",
]
ODD_DATES = ["2023-11-14T23:13:20.5+01:00", "2023-11-14", "2023-13-01", "nan", "1700000000000"]
RECORD_KEYS = [None, DEFAULT_KEY, b"", b"one", b"two", b"one\ntwo", b"\xff", b"\0"]


def number(chance):
    return chance.choice(
        [
            str(chance.randrange(10 ** chance.randrange(1, 20))),
            str(chance.randrange(3)),
            repr(round(chance.gauss(0, 100), chance.randrange(12))),
            repr(chance.gauss(0, 1) * 10.0 ** chance.randrange(-30, 30)),
            f"{chance.randrange(1 << 54)}e{chance.randrange(-25, 25)}",
        ]
    )


def message(chance, shape):
    def fill(letter):
        is_odd = chance.random() < 0.06
        if letter == "K":
            return chance.choice(ODD_TEXTS if is_odd else ["a", "ab", "b"])
        if letter == "S":
            return chance.choice(ODD_TEXTS if is_odd else ["c", "u", f"id{chance.random()}"])
        if letter == "D":
            usual = f"2023-11-14T22:13:{chance.randrange(60):02}Z"
            return chance.choice(ODD_DATES + ODD_TEXTS) if is_odd else usual
        if letter not in "TV":
            return letter
        if is_odd:
            return chance.choice(ODD_NUMBERS)
        time = chance.choice([EPOCH + chance.random(), chance.randrange(10**9, 2 * 10**9) * 1000])
        usual = time * 1000 ** chance.randrange(3) if letter == "T" else number(chance)
        return str(usual)

    data = bytearray("".join(map(fill, shape)).encode(errors="surrogateescape"))
    if chance.random() < 0.1:
        at = chance.randrange(len(data) + 1)
        stray = chance.choice([b"", chance.randbytes(1), bytes([chance.choice(b'" ,}0e.\n')])])
        data[at : at + chance.choice([0, 1, 1, len(data)])] = stray
    return None if chance.random() < 0.005 else bytes(data)


def decoder(only_plain=False, **options):
    def ignores(key):
        return "ignored" in key

    return decode.Decoder(MessageSettings(**options), "topic", 32, ignores, None, only_plain)


def batch(values, keys):
    """Packed, with other bytes after the last, as a slice of a poll is."""
    steps = np.arange(len(values))
    return Records.from_kafka(steps, steps, keys, Packed.of([*values, b"1}"])[:-1])


def outcome(decoded):
    """All that the pipeline is given, bit for bit but for which NaN."""

    def bits(numbers):
        return [struct.pack("d", x) if x == x else None for x in np.ravel(numbers)]

    rows = []
    for run, each in enumerate(decoded.runs):
        for row, key in enumerate(each.keys):
            reading = each.readings is not None and each.readings[row, 0]
            numbers = each.values[row], each.times[row], each.offsets[row]
            numbers += each.readings[row] if reading else (), each.stated[row]
            numbers += (() if each.events is None else each.events[row],)
            rows.append((run, each.records[row], key, *map(bits, numbers)))
    return rows, decoded.refusals, +decoded.skipped, decoded.formats


@pytest.fixture
def in_full(monkeypatch):
    """For each time that a decoder learns, how many records it had to read in full."""
    counts, learn = [], familiar.Familiar.learn

    def counting(self, values, *rest):
        counts.append(len(values))
        learn(self, values, *rest)

    monkeypatch.setattr(familiar.Familiar, "learn", counting)
    return counts


@pytest.mark.parametrize(
    ("shapes", "options", "is_quick"),
    [
        (PLAIN, {}, True),
        (PLAIN, {"key_fields": [], "time_field": "", "same_time": "event"}, True),
        (PLAIN, {"format": "json", "time_unit": "ms", "max_bytes": 64}, True),
        (EVERY, {"topic_in_key": True}, True),
        (EVERY, {"only_plain": True}, True),
        (EVERY, {"format": "debezium"}, False),
        (NESTED, PATHS, True),
        (NESTED, PATHS | {"joint": True}, False),
        (NESTED, PATHS | {"value_fields": ["m.*"]}, False),
        (ENVELOPES, {"value_fields": ["payload.x"]}, False),
        (ENVELOPES, {"value_fields": ["after.value"], "time_field": "source.ts_ms"}, True),
        (LINES, {}, True),
        (LINES, {"format": "influx", "time_unit": "ns"}, True),
        (TELEGRAF, {"same_time": "event"}, True),
        (TELEGRAF, {"format": "telegraf"}, True),
        (SAMPLES, {}, True),
        (SAMPLES, {"format": "prometheus"}, True),
    ],
)
def test_what_was_learned_changes_nothing(shapes, options, is_quick, in_full, monkeypatch):
    monkeypatch.setattr(familiar, "RECORDS_A_TRY", 20)
    chance, taught, count = random.Random(0), decoder(**options), 400
    for _ in range(12):
        values = [message(chance, chance.choice(shapes)) for _ in range(count)]
        records = batch(values, chance.choices(RECORD_KEYS, k=count))
        assert outcome(decoder(**options).decode(records)) == outcome(taught.decode(records))
    assert in_full[-2] == count
    assert in_full[-1] < 0.9 * count or not is_quick, "too few took the short cut to show anything"


@pytest.mark.parametrize(
    "shape",
    [
        '{"key":"a","value":V}',
        '{"key":"a","value":"V"}',
        '{"key":"a","time":V,"value":1}',
        '{"key":"a","value":1,"other":V}',
        '{"fields":{"x":V},"name":"m"}',
        '{"labels":{"__name__":"m"},"value":"V"}',
        "m x=V",
        "m x=Vi",
        "m x=1 V",
    ],
)
def test_every_number_is_rounded_or_refused_as_before(shape, in_full):
    chance, taught = random.Random(1), decoder()
    numbers = [number(chance) for _ in range(2000)] + ODD_NUMBERS
    usual, varied = ([shape.replace("V", x).encode() for x in xs] for xs in (["1"] * 200, numbers))
    for _ in range(2):
        taught.decode(batch(usual, [None] * len(usual)))
    records = batch(varied, [None] * len(varied))
    assert outcome(decoder().decode(records)) == outcome(taught.decode(records))
    assert in_full[-1] < 0.8 * len(varied)


@pytest.mark.parametrize("write", [encode, writers.influx, writers.telegraf, writers.prometheus])
def test_a_steady_feed_is_soon_read_with_no_python_for_a_record(write, in_full):
    taught = decoder()
    for tick, values in enumerate(np.random.default_rng(0).normal(size=(5, 300)).tolist()):
        messages = [write(f"h{n}", value, EPOCH + tick) for n, value in enumerate(values)]
        (rows,) = taught.decode(batch(messages, [None] * 300)).runs
        assert rows.values[:, 0].tolist() == values
    assert in_full == [300, 300]


def test_a_flood_of_keys_is_not_remembered_and_does_not_block_others_for_ever(monkeypatch, in_full):
    monkeypatch.setattr(familiar, "MOST_BYTES", 10_000)
    monkeypatch.setattr(familiar, "_STALE_RECORDS", 1000)
    taught = decoder()

    def is_read_in_full(prefix):
        in_full.clear()
        taught.decode(batch([encode(f"{prefix}{n}", 1, EPOCH) for n in range(300)], [None] * 300))
        return bool(in_full)

    assert list(map(is_read_in_full, "aaa")) == [True, True, False]
    assert list(map(is_read_in_full, "bbba")) == [True, True, True, False]
    assert list(map(is_read_in_full, "bbba")) == [True, True, False, True]


def test_stencils_that_nothing_fits_any_more_make_room(monkeypatch, in_full):
    monkeypatch.setattr(familiar, "_STALE_RECORDS", 1000)
    taught = decoder()

    def is_read_in_full(shape):
        in_full.clear()
        taught.decode(
            batch([json.dumps({"value": 1, f"x{shape}": 2}).encode()] * 200, [b"k"] * 200)
        )
        return bool(in_full)

    for shape in range(MOST_STENCILS):
        assert is_read_in_full(shape)
    tries = [is_read_in_full(MOST_STENCILS) for _ in range(8)]
    assert tries == [True] * 7 + [False]


def test_packed_is_the_list_that_it_was_made_of():
    blobs = [None, b"", b"ab", None, None, b"\0", b""]
    packed = Packed.of(blobs)
    assert list(packed) == [packed[row] for row in range(-len(blobs), 0)] == blobs
    assert list(packed[2:6]) == blobs[2:6]
    assert packed.lengths.tolist() == [0, 0, 2, 0, 0, 1, 0]
