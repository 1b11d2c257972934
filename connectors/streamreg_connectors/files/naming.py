"""Which of the chosen columns are read, in what order, and under what names."""

from collections import Counter
from dataclasses import replace
from itertools import compress
from typing import Any

from streamreg._frames.matching import Names, column_order
from streamreg.errors import InputError
from streamreg_connectors.files.column import Column
from streamreg_connectors.files.columns import Roles
from streamreg_connectors.files.options import ReadOptions
from streamreg_connectors.files.table import listed


def for_streams(roles: Roles, options: ReadOptions) -> tuple[Roles, list[str]]:
    """`roles` in the order of a saved model's columns, and the names of the values."""
    known = options.names or Names()
    known = known if options.joint else known._replace(values=None)
    for part, names in known._asdict().items():
        columns = getattr(roles, part)
        if columns and (order := column_order("the file", tuple(distinct_names(columns)), names)):
            ordered: dict[str, Any] = {part: [columns[place] for place in order]}
            roles = replace(roles, **ordered)
    return _without_ignored(roles, options)


def _without_ignored(roles: Roles, options: ReadOptions) -> tuple[Roles, list[str]]:
    """A column that is an ignored stream is not read, so that its cells can do no harm."""
    names = distinct_names(roles.values)
    if roles.key or options.joint:
        return roles, names
    kept = [not options.ignores(name) for name in names]
    if not any(kept):
        raise InputError(f"every stream is ignored: {listed(names)}; narrow the patterns")
    return replace(roles, values=list(compress(roles.values, kept))), list(compress(names, kept))


def distinct_names(columns: list[Column]) -> list[str]:
    """A name for each value column. Two of the same name must not become one stream."""
    if len(columns) == 1 and not columns[0].name:
        return ["value"]
    counts = Counter(column.label for column in columns)
    return [
        column.label if counts[column.label] == 1 else f"{column.label} ({column.position + 1})"
        for column in columns
    ]
