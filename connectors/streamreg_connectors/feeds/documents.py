"""What the readers of Avro and Protobuf share: limits, decimals and times."""

import math
from datetime import UTC, datetime, timedelta

from streamreg_connectors.feeds.json_text import MAX_DEPTH
from streamreg_connectors.feeds.points import RefusedError

HEADER_BYTES = 5
"""Byte 0, and the schema's id."""
MAX_VALUES = 500_000
_MAX_DECIMAL_BYTES = 1024
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def allowance(size: int) -> int:
    """How many values a record of that size may make. Nulls and defaults take no bytes."""
    return min(MAX_VALUES, 10_000 + 100 * size)


def too_many() -> RefusedError:
    return RefusedError(
        f"holds over {MAX_VALUES:,} values, or far more values than bytes", "too_large"
    )


def too_deep() -> RefusedError:
    return RefusedError(f"nested more than {MAX_DEPTH} deep", "too_deep")


def decimal(unscaled: bytes, scale: int) -> float:
    if len(unscaled) > _MAX_DECIMAL_BYTES:
        raise RefusedError(f"a decimal is longer than {_MAX_DECIMAL_BYTES} bytes")
    # As text it is rounded once, and any scale is quick.
    return float(f"{int.from_bytes(unscaled, signed=True)}e{-scale}")


def moment(microseconds: int) -> datetime | float:
    """Infinite outside the years 1 to 9999. Databases use such times for "never"."""
    try:
        return _EPOCH + timedelta(0, 0, microseconds)
    except OverflowError:
        return math.copysign(math.inf, microseconds)
