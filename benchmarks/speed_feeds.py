"""Records a second in each format, through a partition's whole pipeline, with no broker.

Every format carries the same readings, and must give the same number of observations.
"""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial

import numpy as np

from benchmarks.harness import Limit, race
from streamreg import Config
from streamreg_connectors.feeds.registry import RegistryClient
from streamreg_connectors.feeds.settings import MessageSettings
from streamreg_connectors.processing.familiar import load_scanner
from streamreg_connectors.processing.packed import Packed
from streamreg_connectors.processing.pipeline import Pipeline
from streamreg_connectors.processing.records import Records
from streamreg_connectors.processing.warming import warm_up
from tests.connectors.feeds import otlp_messages as otlp
from tests.connectors.feeds import writers
from tests.connectors.feeds.framed_messages import WRITERS
from tests.servers.deployment import EPOCH, encode
from tests.servers.registry import SchemaRegistry

KEYS, BATCH_VALUES = 100, 5000
Reading = tuple[str, float, int]


def _each(write: Callable[..., bytes]) -> Callable[[list[Reading]], list[bytes]]:
    return lambda tick: [write(*reading) for reading in tick]


def _message(key: str, value: float, time: int) -> dict:
    return {"key": key, "time": time, "value": value}


def _change(key: str, value: float, time: int) -> bytes:
    row = _message(key, value, time)
    columns = [{"type": "double", "optional": False, "field": name} for name in row]
    fields = [{"type": "struct", "fields": columns, "field": name} for name in ("before", "after")]
    payload = {"before": row, "after": row, "source": {"ts_ms": time * 1000}, "op": "u"}
    return json.dumps({"schema": {"type": "struct", "fields": fields}, "payload": payload}).encode()


def _otlp(encode: Callable[..., bytes], tick: list[Reading]) -> list[bytes]:
    return [encode(otlp.batch(*(writers.otlp_request(*reading) for reading in tick)))]


def _formats(server: SchemaRegistry) -> Iterator[tuple[str, Callable[..., list[bytes]], dict]]:
    yield "Plain JSON", _each(encode), {}
    yield "Line protocol", _each(writers.influx), {}
    yield "Telegraf's JSON", _each(writers.telegraf), {}
    yield "prometheus-kafka-adapter", _each(writers.prometheus), {}
    yield f"OTLP protobuf, {KEYS} values a record", partial(_otlp, otlp.as_protobuf), {}
    yield f"OTLP JSON, {KEYS} values a record", partial(_otlp, otlp.as_json), {}
    for name, label in (("avro", "Avro"), ("protobuf", "Protobuf"), ("json", "JSON Schema")):
        write = WRITERS[name](server, topic=name)
        yield f"Confluent {label}", _each(lambda *row, write=write: write(_message(*row))), {}
    yield "Debezium, with its schema", _each(_change), {}
    yield "JSON with a wildcard", _each(encode), {"value_fields": "val*"}
    yield (
        f"JSON, an array of {KEYS} messages",
        lambda tick: [json.dumps([_message(*reading) for reading in tick]).encode()],
        {},
    )


def _run(batches: list[Records], values: int, settings: dict, registry: RegistryClient) -> None:
    messages = MessageSettings(**settings)
    with closing(Pipeline("topic", messages, Config(threads=0), registry)) as pipeline:
        assert sum(pipeline.process(each).counts["observations"] for each in batches) == values


def rows(quick: bool = False) -> Iterator[Limit]:
    warm_up()
    load_scanner()
    noise = np.random.default_rng(0).normal(size=(50 if quick else 2000, KEYS)).round(4)
    ticks = [
        [(f"host-{n}", value, EPOCH + tick) for n, value in enumerate(values)]
        for tick, values in enumerate(noise.tolist())
    ]
    with SchemaRegistry() as server, closing(RegistryClient(server.settings())) as registry:
        for name, write, settings in _formats(server):
            data = [record for tick in ticks for record in write(tick)]
            steps = np.arange(len(data))
            keys = [None if name.startswith("prometheus") else b"key"] * len(data)
            records = Records.from_kafka(steps, steps, Packed.of(keys), Packed.of(data))
            batches = list(records.slices(BATCH_VALUES * len(data) // noise.size))
            run = partial(_run, batches, noise.size, settings, registry)
            (seconds,) = race(run, repeats=1 if quick else 3, clock=time.process_time)
            yield Limit(name, len(data) / seconds, "records a second")
