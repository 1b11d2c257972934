"""Any bytes give observations, a skip or a dead letter, and no shape of them takes long."""

import json
import os
import random
import tracemalloc

import pytest

from tests.connectors.feeds.helpers import read
from tests.connectors.feeds.test_documents import BEATS, SHORT, TRADES, change
from tests.connectors.feeds.test_metric_feeds import one_of_each
from tests.connectors.service.helpers import pipeline, records

EFFORT = int(os.environ.get("FUZZ_EFFORT", "1"))
SEEDS = [
    each if isinstance(each, bytes) else json.dumps(each).encode()
    for each in [
        *(message for _, message, _ in one_of_each()),
        *BEATS,
        TRADES,
        {"data": TRADES},
        change("B5M="),
        {"metrics": [{"name": "m", "tags": {"t": "v"}, "fields": {"counter": 1}, "timestamp": 1}]},
        b'm\\ n,a=b\\,c s="x\\"\n",i=1i,b=t,f=1e3 1\n# c\nprometheus a_total=1',
        b'\0\0\0\0\1{"key":"k","value":1}',
    ]
]
PIECES = [
    *(bytes([each]) for each in b'\\"{}[],:= \n\0\xff-'),
    b"null",
    b"NaN",
    b"1e999",
    b"9" * 400,
]
VALUES = [None, True, -1, 1e308, 10**400, "", "1", "\0", [], [None], [{}], {}, {"a": 1}]
OPTIONS = [
    {},
    SHORT,
    {"value_fields": "*"},
    {"value_fields": "price,data.p", "joint": True},
    {"value_fields": "payload.after.*", "time_field": "source.ts_ms"},
    *({"format": name} for name in ("influx", "telegraf", "otlp", "prometheus", "debezium")),
]


def with_other_bytes(data, chance):
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(data) + 1)
        other = chance.choice([b"", chance.choice(PIECES), chance.choice(SEEDS)[at:]])
        data = data[:at] + other + data[at + chance.choice([0, 1, 5]) :]
    return data


def with_other_values(tree, chance):
    if chance.random() < 0.07:
        return chance.choice(VALUES)
    if isinstance(tree, dict):
        return {name: with_other_values(each, chance) for name, each in tree.items()}
    return [with_other_values(each, chance) for each in tree] if isinstance(tree, list) else tree


def mutant(chance):
    data = chance.choice(SEEDS)
    if data[:1] in b"{[" and chance.random() < 0.5:
        return json.dumps(with_other_values(json.loads(data), chance)).encode()
    return with_other_bytes(data, chance)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_every_record_is_accounted_for_whatever_its_company(options):
    chance = random.Random(0)
    for _ in range(3 * EFFORT):
        messages, key = [mutant(chance) for _ in range(200)], chance.choice([None, mutant(chance)])
        alone = [read(message, key=key, **options) for message in messages]
        assert all(map(any, alone))
        together = read(*messages, key=key, **options)
        assert together.rows == [row for each in alone for row in each.rows]
        assert together.refusals == {n: e.refusals[0] for n, e in enumerate(alone) if e.refusals}
        running = pipeline({"threads": 0}, **options)
        running.process(records(messages, key=key))
        assert running.save(0, "").to_bytes()


HALF = 500_000


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (b"m,t=" + b"v" * HALF + b" " + b",".join([b"f=1"] * (HALF // 4)), {}),
        (b"m " + b",".join([b"f=1"] * (HALF // 2)), {}),
        (b"m" + b",t=v" * (HALF // 2) + b" =", {}),
        (b"=" + b"\\" * 2 * HALF, {}),
        (b'm x="\\\n' * (HALF // 4), {}),
        (b"m x=" + b"1" * 2 * HALF + b"x", {}),
        ({"name": "m" * HALF, "fields": {str(n): 1 for n in range(HALF // 15)}}, {}),
        ({"key": "k" * HALF, "a": [{"value": 1}] * (HALF // 15)}, {}),
        ({"time": "1" * HALF, "a": [{"value": 1}] * (HALF // 15)}, {}),
        ({"k" * HALF: {str(n): 1 for n in range(HALF // 15)}}, {"value_fields": "*a*a*a*b"}),
        (change("A" * HALF), {"value_fields": "price"}),
        (b'\0\0\0\0\1{"a":' + b"[" * 2 * HALF, {}),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_a_record_that_would_multiply_its_own_size_is_refused_in_little_memory(data, options):
    tracemalloc.start()
    try:
        result = read(data, key=b"k", **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (result.rows, list(result.refusals)) == ([], [0])
    assert "max_bytes" not in result.refusals[0].detail
    assert peak < 100e6
