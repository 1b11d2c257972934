"""Tables of bytes that grow and shrink."""

import numpy as np

GROWTH = 32
"""A full table grows by one part in this many. Reallocation moves pages, so that is cheap."""


def resize(holder: object, name: str, rows: int) -> None:
    """Give the table of this name so many rows, in place if its holder has the only reference."""
    shape = rows, getattr(holder, name).shape[1]
    try:
        vars(holder)[name].resize(shape)
    except ValueError:  # Something still holds a view of it.
        old, table = getattr(holder, name), np.zeros(shape, np.uint8)
        table[: len(old)] = old[:rows]
        setattr(holder, name, table)
