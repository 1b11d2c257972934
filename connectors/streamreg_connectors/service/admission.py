"""From what a query gave to the records of its shard, without the series that it cannot take."""

import logging
from collections.abc import Iterable, Set

import numpy as np

from streamreg_connectors.processing.records import Records, Source
from streamreg_connectors.processing.rows import Rows
from streamreg_connectors.processing.shard import Shard
from streamreg_connectors.processing.status import Status
from streamreg_connectors.promql.block import GridBlock


def refused_keys(
    block: GridBlock, shard: Shard, others: Iterable[Shard], status: Status
) -> set[str]:
    """The new series that another query has, or that are past the limit. Says so, too."""
    detector, refused = shard.pipeline.detector, set[str]()
    new = [key for key in block.keys if key not in detector]
    for other in others if new else ():
        if shared := set(filter(other.pipeline.detector.__contains__, new)):
            refused |= shared
            status.counts["clashing_series"] += len(shared)
            line = (
                "two series would get the name %r, from the queries %s and %s; that of the second"
                " is left out, with %d more. Tell them apart by a query's `name`, or label_replace"
            )
            arguments = min(shared), other.source.topic, shard.source.topic, len(shared) - 1
            status.warn(f"clash in {shard.source}", line, *arguments, level=logging.ERROR)
    limit = detector.config.max_streams
    if surplus := [key for key in new if key not in refused][max(limit - len(detector), 0) :]:
        status.counts["query_warnings"] += 1
        line = "%s: %d series, such as %r, are left out: they would pass detector.max_streams, %d"
        figures = shard.source, len(surplus), surplus[0], limit
        status.warn(f"limit of {shard.source}", line, *figures, level=logging.ERROR)
    return refused.union(surplus)


def as_records(block: GridBlock, source: Source, refused: Set[str]) -> Records:
    keep = np.array([key not in refused for key in block.keys], np.bool_)[block.series]
    times = block.times[keep]
    points, records = np.unique(times, return_inverse=True)
    rows = Rows(
        records,
        np.array(block.keys, object)[block.series[keep]].tolist(),
        block.values[keep, None],
        times / 1000,
        np.ones(len(times), np.bool_),
        np.zeros(len(times)),
    )
    keys: list[bytes | None] = [source.topic.encode()] * len(points)
    return Records(points, points / 1000, keys, [None] * len(points), block.end, rows)
