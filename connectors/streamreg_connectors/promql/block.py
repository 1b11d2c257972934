"""What a query gave over a stretch of its grid."""

from typing import NamedTuple

from streamreg._types import Floats, Ints


class GridBlock(NamedTuple):
    """The observations at the grid's points before `end`: by time, and then by key.

    A series has a row only where it has something new. Times are milliseconds since the epoch.
    """

    keys: list[str]
    """Of the series that have rows."""
    series: Ints
    """Each row's place in `keys`."""
    times: Ints
    values: Floats
    """To be watched: a counter's are rates. NaN is a missing value."""
    end: int
    """The grid's point at which reading goes on."""
    warnings: tuple[str, ...] = ()
    """For the user: the server's own, and what was left out."""
    ignored: tuple[str, ...] = ()
    """The keys of the series that were left out because the settings ignore them."""
