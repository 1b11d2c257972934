"""One reading, written in each format. The stream is `m_x{host="HOST"}`, or else `HOST`."""

import json
from datetime import UTC, datetime

from tests.connectors.feeds import otlp_messages as otlp


def _text(message):
    return json.dumps(message, separators=(",", ":")).encode()


def influx(host, value, time):
    return b"m,host=%s x=%r %d000000000" % (host.encode(), value, time)


def telegraf(host, value, time):
    return _text({"fields": {"x": value}, "name": "m", "tags": {"host": host}, "timestamp": time})


def prometheus(host, value, time):
    moment = datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    labels = {"__name__": "m_x", "host": host}
    return _text({"labels": labels, "name": "m_x", "timestamp": moment, "value": repr(value)})


def otlp_request(host, value, time):
    return otlp.request(otlp.gauge("m.x", otlp.point(value, None, time)), resource={"host": host})


def otlp_protobuf(host, value, time):
    return otlp.as_protobuf(otlp_request(host, value, time))


def otlp_json(host, value, time):
    return otlp.as_json(otlp_request(host, value, time))


TEXT_FEEDS = [influx, telegraf, prometheus, otlp_json]


def as_series(rows):
    """Rows of (host, value, time), under the keys that the feeds of metrics give them."""
    return [(f'm_x{{host="{host}"}}', value, time) for host, value, time in rows]
