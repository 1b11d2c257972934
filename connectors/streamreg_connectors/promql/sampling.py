"""When a selector's samples were taken. A range query gives only the grid's times."""

from itertools import compress

import numpy as np

from streamreg._types import Floats
from streamreg_connectors.promql.answers import Samples, samples_in
from streamreg_connectors.promql.api import Api
from streamreg_connectors.promql.expressions import Selector
from streamreg_connectors.promql.keys import Keys, Named
from streamreg_connectors.promql.settings import Query

TIMED_POINTS = 240
"""The most for `timestamp`, whose cost in Prometheus 2.42 grows as the square of their number."""
_NAMES_AT_ONCE = 16
_OLDEST_SAMPLE = 86_400_000
"""No server looks further back than this and a step, in milliseconds."""


def sample_times(
    api: Api,
    query: Query,
    selector: Selector,
    keys: Keys,
    named: list[Named],
    numbers: dict[str, int],
    samples: Samples,
    first: int,
) -> Floats:
    """In milliseconds, for each of `samples`; NaN where the server gives no likely time.

    `named` are all the selector's series, `numbers` the wanted keys, and `first` is point 0.
    """
    least = int(samples.points.min())
    start, points = first + least * query.step, int(samples.points.max()) + 1 - least
    name, expressions = named[0].name, [selector.times()]
    if any(each.name != name for each in named):
        names = sorted({each.name for each in named if each.key in numbers})
        groups = (names[at : at + _NAMES_AT_ONCE] for at in range(0, len(names), _NAMES_AT_ONCE))
        name, expressions = "", list(map(selector.times_of, groups))
    found = [each for text in expressions for each in api.about(query, text, start, points)]
    own = [numbers.get(each.key, -1) for each in keys.of(found, name)]
    wanted = [number >= 0 for number in own]
    found, own = list(compress(found, wanted)), list(compress(own, wanted))
    told = samples_in(found, own, start, query.step, points)
    if not len(told.points):
        return np.full(len(samples.points), np.nan)
    codes = told.series * points + told.points
    sought = samples.series * points + samples.points - least
    places = np.minimum(np.searchsorted(codes, sought), len(codes) - 1)
    with np.errstate(over="ignore"):
        times = np.rint(told.values[places] * 1000)
    age = first + samples.points * query.step - times
    is_likely = (age >= 0) & (age <= selector.offset + query.step + _OLDEST_SAMPLE)
    return np.where(is_likely & (codes[places] == sought), times, np.nan)
