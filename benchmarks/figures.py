"""One line of the table of published figures."""

from typing import NamedTuple


class Figure(NamedTuple):
    """Our figure beside the published one, what ours must reach, and whether it does."""

    case: str
    quantity: str
    ours: str
    published: str
    bar: str
    holds: bool
