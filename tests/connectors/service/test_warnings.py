"""What the log says of a stream in two partitions, and of fields that match nothing."""

import pytest

from streamreg_connectors.processing.records import Source
from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.processing.shard import Shard
from streamreg_connectors.processing.status import Status
from tests.connectors.feeds import writers
from tests.connectors.service.helpers import records
from tests.servers.deployment import encode


@pytest.mark.parametrize(
    ("write", "key", "is_added", "level", "said", "unsaid"),
    [
        (encode, b"k", False, "WARNING", "key each record by its stream", "added"),
        (encode, b"k", True, "WARNING", "partitions were added", "key each record"),
        (encode, None, True, "WARNING", "partitions were added", "key each record"),
        (writers.telegraf, None, False, "ERROR", 'routing_tag = "host"', "added"),
        (writers.otlp_protobuf, None, False, "ERROR", "partition_metrics_by_resource", "added"),
        (writers.prometheus, None, True, "ERROR", "were added, and the records have no", "Beat"),
    ],
)
def test_a_split_stream_is_put_down_to_its_cause(caplog, write, key, is_added, level, said, unsaid):
    status, sources = Status(ServiceSettings()), [Source("topic", 0), Source("topic", 1)]
    status.added_partitions.update(sources[1:] if is_added else ())
    for time, source in enumerate(sources):
        Shard(source, status, None, 0, 0).feed(records([write("host", 1.0, time + 1)], key=key))
    (line,) = (each for each in caplog.records if "two streams" in each.message)
    assert (line.levelname, said in line.message, unsaid in line.message) == (level, True, False)
    assert (status.counts["split_keys"], status.last_split > 0) == (1, level == "ERROR")


@pytest.mark.parametrize(("field", "warns"), [("cpu.*", False), ("cup.*", True)])
def test_value_fields_that_match_nothing_are_warned_of(caplog, field, warns):
    status = Status(ServiceSettings(messages={"value_fields": field}))
    shard = Shard(Source("topic", 0), status, None, 0, 0)
    shard.feed(records([{"key": "a", "cpu": {"idle": 1}}, {"key": "a", "mem": {"used": 1}}]))
    shard.settle()
    assert ("messages.value_fields" in caplog.text) == warns
