"""A vector stream's joint channels, which see what no single column does."""

import math

from streamreg.live._native import inner
from streamreg.live.filter.state import JOINT_CHANNELS, Stream, Work
from streamreg.live.filter.window import oldest, place

_SETTLING = 16
"""Innovations are standard only once their scales rest on this many rows."""
_ROWS_PER_COLUMN = 8
"""The length of a row says little until the covariance rests on this many rows for each column."""


@inner
def restart(stream: Stream) -> None:
    """Begin a stay. Its rows so far were standardised under the regime before, and are dropped."""
    d = stream.rules.columns
    for position in range(oldest(stream, stream.stay.start), stream.window.held):
        for channel in range(d, stream.rules.channels):
            stream.values[channel, place(stream, position)] = math.nan
    for i in range(d + 1):
        for j in range(d):
            stream.precision[i, j] = 1.0 * (i == j)


@inner
def combine(stream: Stream, at: int, work: Work) -> None:
    """Write the sum, the scatter and the Mahalanobis length of `work.innovations` to the ring."""
    d, scores, products = stream.rules.columns, work.innovations, work.products
    precision, clip = stream.precision, stream.priors.clip
    total, squares, count = 0.0, 0.0, 0
    for j in range(d):
        present = not math.isnan(scores[j])
        scores[j] = max(min(scores[j], clip), -clip) if present else 0.0
        total, squares, count = total + scores[j], squares + scores[j] ** 2, count + present
    for channel in range(d, d + JOINT_CHANNELS):
        stream.values[channel, at] = math.nan
    if count < 2 or stream.window.held - stream.stay.start <= _SETTLING:
        return
    # Sherman and Morrison's update of the inverse of the summed products.
    length = 0.0
    for i in range(d):
        products[i] = 0.0
        for j in range(d):
            products[i] += precision[i, j] * scores[j]
        length += products[i] * scores[i]
    for i in range(d):
        for j in range(d):
            precision[i, j] -= products[i] * products[j] / (1.0 + length)
    precision[d, 0] += 1.0
    rows = precision[d, 0]
    stream.values[d, at] = total / math.sqrt(count)
    # Cube roots make sums of squares nearly normal, after Wilson and Hilferty.
    scatter = (squares - total * total / count) / (count - 1)
    stream.values[d + 1, at] = scatter ** (1.0 / 3.0) if scatter > 1e-9 else 0.0
    if rows > _ROWS_PER_COLUMN * d:
        stream.values[d + 2, at] = max(length * (rows - d) / count, 0.0) ** (1.0 / 3.0)
