"""Which metrics are counters, and their rates."""

from collections.abc import Collection, Mapping

import numpy as np

from streamreg._types import Floats
from streamreg_connectors.feeds.names import kind_by_name
from streamreg_connectors.feeds.points import MetricKind
from streamreg_connectors.promql.api import Api

_FAMILIES = {
    "total": {"counter"},
    "count": {"histogram", "summary"},
    "sum": {"histogram", "summary"},
    "bucket": {"histogram"},
}
"""By a name's ending, the types of the family without it that make the name a counter's."""
_UNTYPED = {"unknown", "untyped", ""}
_ASKED_SINGLY = 10
_DIGITS = 7
_ROUNDING = 8 * 2.0**-52
_TENS = np.array([float(10**power) for power in range(301)])
_HALF = 0.48731
"""Not quite, so that no short decimal lies where rounding errors would tip it either way."""


def types_for(api: Api, names: Collection[str]) -> dict[str, set[str]]:
    """The server's metadata for these metrics and their families."""
    if len(names) > _ASKED_SINGLY:
        return api.types(None)
    types: dict[str, set[str]] = {}
    for name in names:
        types |= api.types(name)
        family, _, ending = name.rpartition("_")
        if family and ending in _FAMILIES and not types.get(name, set()) - _UNTYPED:
            types |= api.types(family)
    return types


def is_counter(name: str, types: Mapping[str, set[str]]) -> bool:
    """By the metadata. Where it has nothing, or the targets disagree, by the name."""
    family, _, ending = name.rpartition("_")
    own, shared = (types.get(each, set()) - _UNTYPED for each in (name, family))
    if own == {"counter"} or (not own and shared & _FAMILIES.get(ending, set())):
        return True
    if (own and "counter" not in own) or (not own and shared == {"gaugehistogram"}):
        return False
    return kind_by_name(name) == MetricKind.COUNTER


def rates(before: Floats, after: Floats, milliseconds: Floats) -> Floats:
    """Per second; NaN for a reset.

    Each is rounded to `_DIGITS` digits, or to as few as its totals hold. So a steady counter has
    one rate, with no memory of the rate before.
    """
    with np.errstate(all="ignore"):
        rate = np.where(after >= before, (after - before) * 1000 / milliseconds, np.nan)
        size = np.maximum(np.abs(before), np.abs(after))
        is_exact = (before == np.rint(before)) & (after == np.rint(after)) & (size < 2.0**53)
        error = np.where(is_exact, 0, _ROUNDING * size * 1000 / milliseconds)
        power = np.maximum(np.floor(np.log10(rate)) + 1 - _DIGITS, np.ceil(np.log10(error)))
        power = np.clip(np.nan_to_num(power), -300, 300).astype(np.int64)
        # These powers of ten are exact, so one decimal gives one float whatever its last place.
        up, down = _TENS[np.maximum(-power, 0)], _TENS[np.maximum(power, 0)]
        rounded: Floats = np.floor(rate * up / down + _HALF) * down / up
    rounded[~np.isfinite(rounded)] = np.nan
    return rounded
