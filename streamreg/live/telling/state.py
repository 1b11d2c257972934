"""The telling's slice of a stream's state. Written by `choice`, and never read by the filter."""

from streamreg.live._views import Record


class Told(Record):
    """How far the alerts are behind the filter."""

    behind: int  # a change has been held back since the latest alert
    regime: int  # of that alert, while it is
    time: float
    untold: int  # changes in the stream's life
    # While changes are too small, they are measured from the regime that came before them all.
    origin: int
    looked_at: int  # positions
    look_at: int  # 0 if no change is waiting to grow


class Heading(Record):
    """Where a regime was heading in one column, when it was left."""

    level: float
    spread: float
    slope: float
    index: float  # of the row that had this level
    rows: float
