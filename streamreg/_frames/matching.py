"""Pairing what comes with labels: rows by their index, and columns by their names."""

import warnings
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from streamreg._frames.reading import Frame, Labels, Moments, is_pandas, moments_of, read_frame
from streamreg._types import Ints
from streamreg.errors import InputError

_BY_POSITION = "pass an array, as from to_numpy(), to pair them by position"


class Names(NamedTuple):
    """The names of each input's columns. One column cannot be out of order, and needs none."""

    values: Labels | None = None
    exog: Labels | None = None
    transition_exog: Labels | None = None

    @classmethod
    def of(cls, *labels: Labels | None) -> "Names":
        return cls(*(each if each and len(each) > 1 else None for each in labels))

    @classmethod
    def checked(cls, given: Any, widths: Iterable[int]) -> "Names":
        """From the form that `to_dict` gives, for inputs with so many columns."""
        given = given.to_dict() if isinstance(given, Names) else given
        if not isinstance(given, dict) or not given.keys() <= set(cls._fields):
            raise InputError(f"names must be a dict with any of the keys {', '.join(cls._fields)}")
        for part, width in zip(cls._fields, widths, strict=True):
            labels = given.get(part)
            is_text = isinstance(labels, list | tuple) and all(isinstance(x, str) for x in labels)
            if labels is not None and not (is_text and len(labels) == width):
                raise InputError(f"names of {part} must be a list of {width} string(s)")
        return cls.of(*(tuple(given.get(part) or ()) for part in cls._fields))

    def to_dict(self) -> dict[str, list[str]]:
        return {part: list(labels) for part, labels in self._asdict().items() if labels}

    def filled_from(self, other: "Names") -> "Names":
        return Names(*(ours or theirs for ours, theirs in zip(self, other, strict=True)))


def are_numbered(names: Labels) -> bool:
    """Whether these are the numbers that pandas gives to columns without names."""
    return set(names) == set(map(str, range(len(names))))


def _listed(names: Iterable[str]) -> str:
    shown = [f"{name!r:.40}" for name in names]
    return ", ".join(shown[:5]) + (", ..." if len(shown) > 5 else "")


def column_order(name: str, given: Labels | None, known: Labels | None) -> list[int] | None:
    """Where each `known` column is among the `given` ones; None to take them as they come."""
    if given is None or known is None or given == known:
        return None
    if not set(given) & set(known):
        if len(given) == len(known) and not (are_numbered(given) or are_numbered(known)):
            warnings.warn(
                f"{name} has the columns {_listed(given)} in place of {_listed(known)}, so they "
                "are taken by position",
                stacklevel=2,
            )
        return None
    ours, theirs = Counter(given), Counter(known)
    if ours != theirs:
        faults = [f"lacks the column {_listed(theirs - ours)}"] if theirs - ours else []
        faults += [f"has the unknown column {_listed(ours - theirs)}"] if ours - theirs else []
        raise InputError(f"{name} {' and '.join(faults)}; the columns are {_listed(known)}")
    if repeated := [label for label, count in ours.items() if count > 1]:
        raise InputError(
            f"{name} has its columns in a new order, and more than one is named {_listed(repeated)}"
        )
    places = {label: place for place, label in enumerate(given)}
    return [places[label] for label in known]


def by_name(name: str, given: Any, known: Labels | None) -> Frame:
    """`given`, with its columns in the order of `known`."""
    frame = read_frame(name, given)
    if (order := column_order(name, frame.names, known)) is None:
        return frame
    return frame._replace(cells=np.asarray(frame.cells)[:, order], names=known)


def _only_counts(index: Any) -> bool:
    """Whether this is the 0, 1, 2, ... that pandas gives to rows without labels."""
    is_whole = is_pandas(index, "Index") and index.dtype.kind in "iu"
    return is_whole and np.array_equal(index, np.arange(len(index)))


def _places_of_moments(name: str, wanted: Moments, given: Moments) -> Ints | None:
    if (wanted.zone is None) != (given.zone is None):
        raise InputError(
            f"of {name} and the values, one has times with a zone and the other has not; "
            f"give both a zone, or {_BY_POSITION}"
        )
    if np.array_equal(wanted.instants, given.instants, equal_nan=True):
        return None
    ordered, first, counts = np.unique(given.instants, return_index=True, return_counts=True)
    if not len(ordered):
        return np.full(len(wanted.instants), -1)
    at = np.minimum(np.searchsorted(ordered, wanted.instants), len(ordered) - 1)
    places: Ints = np.where((ordered[at] == wanted.instants) & (counts[at] == 1), first[at], -1)
    return places


def _places(name: str, wanted: Any, given: Any) -> Ints | None:
    """The one row of `given` for each of `wanted`, or -1. None pairs them by position."""
    are_pandas = is_pandas(wanted, "Index") and is_pandas(given, "Index")
    if are_pandas and (wanted.equals(given) or (_only_counts(wanted) and _only_counts(given))):
        return None
    ours, theirs = moments_of(wanted), moments_of(given)
    has_levels = are_pandas and min(wanted.nlevels, given.nlevels) > 1
    if ours is not None and theirs is not None and not has_levels:
        return _places_of_moments(name, ours, theirs)
    if are_pandas and wanted.nlevels == given.nlevels:
        if has_levels and None not in wanted.names and set(wanted.names) == set(given.names):
            given = given.reorder_levels(wanted.names)
        lone = np.flatnonzero(~given.duplicated(keep=False))
        places: Ints = np.append(lone, -1)[given[lone].get_indexer(wanted)]
    else:
        places = np.full(len(wanted if ours is None else ours.instants), -1)
    return None if (_only_counts(wanted) or _only_counts(given)) and (places < 0).all() else places


def row_order(name: str, given: Frame, reference: Frame) -> Ints | None:
    """Which row of `given` goes with each row of `reference`; None to take them as they come."""
    wanted, labels = reference.index, given.index
    if wanted is None or labels is None or wanted is labels:
        return None
    if moments_of(wanted) is None or moments_of(labels) is None:
        # Columns taken from one pandas frame share its index, but not its time column.
        wanted, labels = (
            each.index if each.rows is None else each.rows for each in (reference, given)
        )
    places = _places(name, wanted, labels)
    if places is not None and (places < 0).any():
        row = int(places.argmin())
        label = wanted.instants[row] if isinstance(wanted, Moments) else wanted[row]
        raise InputError(
            f"{name} does not line up with the values: {np.count_nonzero(places < 0):,} of their "
            f"rows, first {label!s:.60}, are missing from its index or repeated there; reindex it, "
            f"or {_BY_POSITION}",
            row=row,
        )
    return places


def by_index(name: str, given: Any, reference: Any) -> Frame:
    """`given`, with a row for each row of `reference`."""
    frame, reference = read_frame(name, given), read_frame("values", reference)
    if (order := row_order(name, frame, reference)) is None:
        return frame
    return Frame(frame.cells[order], frame.names, reference.index, reference.rows)


def paired(name: str, given: Any, reference: Frame, known: Labels | None = None) -> Frame:
    """`given`, with the rows of `reference` and the columns of `known`."""
    return by_name(name, by_index(name, given, reference), known)
