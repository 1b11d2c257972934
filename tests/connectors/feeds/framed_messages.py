"""Records from Confluent's own serializers, which register their schemas over HTTP.

with SchemaRegistry() as server:
    write = WRITERS["avro"](server)
    record = write({"key": "cpu", "time": 1.7e9, "value": 0.93})
"""

import json
import subprocess
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.confluent import meta_pb2
from confluent_kafka.schema_registry.confluent.type import decimal_pb2
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf.descriptor_pb2 import FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message_factory import GetMessageClass
from google.type import date_pb2


def record(name, /, **fields):
    """An Avro record's schema."""
    fields = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": fields}


def frame(schema_id, payload=b""):
    return b"\0" + schema_id.to_bytes(4) + payload


AVRO_READING = record("Reading", key="string", time="double", value="double")
PROTO_READING = {
    "reading.proto": 'syntax = "proto3";'
    " message Reading { string key = 1; double time = 2; double value = 3; }"
}
JSON_READING = {"title": "Reading", "type": "object", "required": ["value"]}


def _writer(make, server, topic, key, conf):
    client = SchemaRegistryClient({"url": server.url})
    serializer = make(client, {"subject.name.strategy.type": "TOPIC"} | (conf or {}))
    field = MessageField.KEY if key else MessageField.VALUE
    return lambda value, headers=None: serializer(
        value, SerializationContext(topic, field, headers)
    )


def avro_writer(server, schema=AVRO_READING, references=(), topic="metrics", key=False, conf=None):
    """`references` holds (name, subject, version)."""
    full = Schema(json.dumps(schema), "AVRO", [SchemaReference(*each) for each in references])
    return _writer(
        lambda client, conf: AvroSerializer(client, full, conf=conf), server, topic, key, conf
    )


def json_writer(server, schema=JSON_READING, topic="metrics", key=False, conf=None):
    text = json.dumps(schema)
    return _writer(
        lambda client, conf: JSONSerializer(text, client, conf=conf), server, topic, key, conf
    )


def protobuf_writer(
    server, files=PROTO_READING, name="Reading", topic="metrics", key=False, conf=None
):
    """`files` maps names to .proto text. The writer takes a message, or its fields as a dict."""
    kind = message_class(files, name)
    server.sources |= files
    write = _writer(
        lambda client, conf: ProtobufSerializer(kind, client, conf), server, topic, key, conf
    )
    return lambda value, headers=None: write(
        kind(**value) if isinstance(value, dict) else value, headers
    )


WRITERS = {"avro": avro_writer, "protobuf": protobuf_writer, "json": json_writer}


def message_class(files, name):
    return GetMessageClass(_pool(tuple(files.items())).FindMessageTypeByName(name))


@cache
def _pool(files):
    known = FileDescriptorSet()
    for module in (meta_pb2, decimal_pb2, date_pb2):
        module.DESCRIPTOR.CopyToProto(known.file.add())
    with TemporaryDirectory() as directory:
        folder = Path(directory)
        (folder / "known").write_bytes(known.SerializeToString())
        for name, text in files:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text)
        flags = "-I. --descriptor_set_in=known --descriptor_set_out=made --include_imports"
        command = [sys.executable, "-m", "grpc_tools.protoc", *flags.split(), *dict(files)]
        subprocess.run(command, cwd=folder, check=True)
        made = FileDescriptorSet.FromString((folder / "made").read_bytes())
    pool = DescriptorPool()
    for file in made.file:
        pool.Add(file)
    return pool
