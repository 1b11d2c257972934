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
def _find_copies(stream: Stream) -> None:
    """Mark the columns whose latest steps are a multiple of an earlier column's.

    Two copies' innovations differ by the quirks of their filters alone, which is no signal.
    """
    held, values = stream.window.held, stream.values
    for j in range(stream.rules.columns):
        stream.copies[j] = 0
        for i in range(j):
            own = theirs = both = 0.0
            for position in range(oldest(stream, held - _SETTLING) + 1, held):
                at, before = place(stream, position), place(stream, position - 1)
                step, other = values[j, at] - values[j, before], values[i, at] - values[i, before]
                if not math.isnan(step + other):
                    own, theirs, both = own + step**2, theirs + other**2, both + step * other
            stream.copies[j] |= abs(both) > (1.0 - 1e-9) * math.sqrt(own) * math.sqrt(theirs)


@inner
def combine(stream: Stream, at: int, work: Work) -> None:
    """Write the sum, the scatter and the Mahalanobis length of `work.innovations` to the ring."""
    d, scores, products = stream.rules.columns, work.innovations, work.products
    precision, clip = stream.precision, stream.priors.clip
    total, squares, count = 0.0, 0.0, 0
    if stream.window.held - stream.stay.start == _SETTLING or stream.window.held % 256 == 0:
        _find_copies(stream)
    for j in range(d):
        present = not (math.isnan(scores[j]) or stream.copies[j])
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
    if d == 2:  # With its sign, the scatter of a pair is normal as it is.
        stream.values[d + 1, at] = (scores[0] - scores[1]) / math.sqrt(2.0)
    if rows > _ROWS_PER_COLUMN * d:
        stream.values[d + 2, at] = max(length * (rows - d) / count, 0.0) ** (1.0 / 3.0)
