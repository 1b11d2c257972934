"""The points at which an expression has nothing new to work on.

While Prometheus restarts, it marks nothing as stale. An expression then repeats its last value for
minutes, or a `rate` dies away, and either would look like a change in every series at once.
"""

import numpy as np

from streamreg._types import Ints
from streamreg_connectors.promql.answers import samples_in
from streamreg_connectors.promql.api import Api
from streamreg_connectors.promql.expressions import sources_of
from streamreg_connectors.promql.settings import Query

LOOKBACK = 300_000
"""How long Prometheus repeats a sample, in milliseconds."""
_MOST_SOURCES = 8


def repeated_points(api: Api, query: Query, first: int, points: int) -> Ints:
    """Of so many from `first`, those where its series had samples lately, but none in the step.

    Both are asked, so that a selector which was misread from the text takes no rows away.
    """
    sources = sources_of(query.expression)
    if not 0 < len(sources) <= _MOST_SOURCES or query.step >= LOOKBACK:
        return np.empty(0, np.int64)
    lately, now = (
        " or ".join(f"count(last_over_time({each}[{window}ms]))" for each in sources)
        for window in (LOOKBACK, query.step)
    )
    found = api.about(query, f"(({lately}) unless ({now})) * 0 - 1", first, points)[:1]
    samples = samples_in(found, [0] * len(found), first, query.step, points)
    repeated: Ints = samples.points[samples.values == -1]
    return repeated
