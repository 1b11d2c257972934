"""Streams that have just changed, for tests of what is exported of them."""

import numpy as np

from streamreg_connectors.processing.records import Source
from streamreg_connectors.processing.shard import Shard
from tests.connectors.service.helpers import STAMP, records

NOISE = np.random.default_rng(0).normal(size=200)
RISE = [*(100 + NOISE), *(150 + NOISE[:60])]
HOSTILE = (
    r'odd{9lives="cat",__name__="n",__x="y",a-b="dash",a_b="plain",alertname="Mine",'
    r'direction="north",empty="",exported_job="old",job="a\"b\\\n{{ $x }}",lone="\ud800",'
    r'nul="a\u0000\r",page_link="javascript:0",page_return="true",partition="7",'
    r'series_job="s",severity="low",stream="s",topic="t",é="ü",éé="$1"}'
)


def feed(shard, streams):
    """`streams` has the values of each key. Their times are a minute apart."""
    for key, values in streams.items():
        start = shard.position
        rows = [
            {"key": key, "time": STAMP + 60 * (start + n)}
            | (value if isinstance(value, dict) else {"value": float(value)})
            for n, value in enumerate(values)
        ]
        shard.feed(records(rows, start))
    return shard.pending.alerts


def changed(status, streams, topic="t", partition=0):
    shard = Shard(Source(topic, partition), status, None, 0, 0)
    feed(shard, streams)
    return shard
