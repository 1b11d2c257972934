"""A query's grid: the multiples of its step. Times are milliseconds since the epoch."""

from datetime import UTC, datetime, timedelta

EPOCH, MILLISECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(milliseconds=1)


def point_from(time: int, step: int) -> int:
    """The first at or after `time`."""
    return -(-time // step) * step


def point_after(time: int, step: int) -> int:
    return point_from(time + 1, step)


def written(time: int) -> str:
    return f"{EPOCH + time * MILLISECOND:%Y-%m-%dT%H:%M:%SZ}"
