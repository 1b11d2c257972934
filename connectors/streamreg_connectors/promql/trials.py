"""Reads that a query needs besides its plain ones. Each may take long, and so has a thread."""

import math
import threading
from collections.abc import Callable, Collection
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

import numpy as np

from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.promql.api import Api, QueryError
from streamreg_connectors.promql.block import GridBlock
from streamreg_connectors.promql.grid import point_after, written
from streamreg_connectors.promql.reader import QueryReader, check_distinct
from streamreg_connectors.promql.settings import PrometheusSettings

_TRIED_POINTS, _COMPARED_POINTS = 8, 20
_ROUNDING = 1e-9
"""A server may add up the same series in another order."""
_Result = TypeVar("_Result")


def aside(work: Callable[[], _Result], done: threading.Event) -> Future[_Result]:
    """Unlike an executor's, its thread does not hold up the end of the process."""
    future: Future[_Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)
        done.set()

    threading.Thread(target=run, name="streamreg-query", daemon=True).start()
    return future


def edge(api: Api, settings: PrometheusSettings, step: int) -> int:
    """The first point of the grid that is too recent to be read."""
    delay = settings.delay.total_seconds() if settings.delay else 0.0
    return point_after(math.floor((api.now() - delay) * 1000), step)


def try_queries(api: Api, settings: ServiceSettings, untried: Collection[str]) -> None:
    """Raise if the server refuses an `untried` query, or if that gives a series of another.

    One that has worked before must not keep the rest from starting.
    """
    assert settings.prometheus is not None
    keys: dict[str, set[str]] = {}
    for name, query in settings.prometheus.resolved.items():
        reader = QueryReader(api, query, settings.config_for(name))
        try:
            api.check(query)
            stop = edge(api, settings.prometheus, query.step)
            blocks = reader.blocks(stop - _TRIED_POINTS * query.step, stop) if untried else ()
            keys[name] = {key for block in blocks for key in block.keys}
        except QueryError:
            if name in untried:
                raise
    for name in untried:
        for other in keys.keys() - {name}:
            check_distinct({each: keys[each] for each in sorted((name, other))})


def dropped_by(old: QueryReader, new: QueryReader, stop: int, step: int) -> set[str] | None:
    """The series that only the `old` query gives; None unless both agree on those they share."""

    def rows(reader: QueryReader) -> dict[tuple[str, int], float]:
        found: dict[tuple[str, int], float] = {}
        for block in reader.blocks(stop - _COMPARED_POINTS * step, stop):
            keys = map(block.keys.__getitem__, block.series.tolist())
            places = zip(keys, block.times.tolist(), strict=True)
            found.update(zip(places, block.values.tolist(), strict=True))
        return found

    try:
        before, now = rows(old), rows(new)
    except QueryError:
        return None
    shared = list(before.keys() & now.keys())
    values = [[side[place] for place in shared] for side in (before, now)]
    if not (shared and np.allclose(values[0], values[1], _ROUNDING, 0.0, equal_nan=True)):
        return None
    return {key for key, _ in before} - {key for key, _ in now}


def read_past_refusals(
    reader: QueryReader, start: int, stop: int, step: int, present: int
) -> GridBlock:
    """`reader.read`, but a stretch that the server refuses is left out, once a later one is not.

    One moment with too many series would otherwise hold up its query for ever.
    """
    try:
        return reader.read(start, stop)
    except QueryError as error:
        refusal = error
    points = (stop - start) // step
    while points := points // 2:
        with suppress(QueryError):
            return reader.read(start, start + points * step)

    def is_refused(point: int) -> bool:
        try:
            reader.read(point, point + step)
        except QueryError:
            return True
        return False

    bad, good, stride = start, present - step, step
    if good <= bad or is_refused(good):
        raise refusal
    with suppress(QueryError):  # The server itself may just have recovered.
        return reader.read(start, start + step)
    while good - bad > step:
        point = bad + min(stride, (good - bad) // step // 2 * step)
        bad, good = (point, good) if is_refused(point) else (bad, point)
        stride *= 2
    warning = f"left out {written(start)} to {written(bad)}: {refusal}"
    nothing = np.empty(0, np.int64)
    return GridBlock([], nothing, nothing, np.empty(0), min(good, stop), (warning,))
