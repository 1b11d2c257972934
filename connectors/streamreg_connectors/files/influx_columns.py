"""Which columns of a block from InfluxDB are its time, its tags and its values."""

from typing import NamedTuple

from streamreg_connectors.files.column import Column, distinct_rows, find_columns
from streamreg_connectors.files.columns import KEY_NAME
from streamreg_connectors.files.layout import DATE, TEXT
from streamreg_connectors.files.numbers import missing_words
from streamreg_connectors.files.options import ReadOptions

_NAMING = ("result", "_measurement", "_field")
_BOOKKEEPING = ("", "table", "_start", "_stop", "_time")
_NUMBER_TYPES = ("double", "long", "unsignedLong")
_WORD_TYPES = ("string", "boolean", "dateTime", "duration", "base64Binary")


class BlockColumns(NamedTuple):
    """Positions in a block's header."""

    time: int | None
    tags: list[int]
    keys: list[int]
    """The tags that --key names."""
    values: list[int]
    words: set[int]
    """The values that are declared to be no numbers."""
    skipped: list[str]


def read_schema(
    header: list[str],
    annotations: dict[str, list[str]],
    rows: list[list[str]],
    options: ReadOptions,
) -> BlockColumns:
    """The annotations decide where there are any, and the first `rows` where there are none."""
    missing = missing_words(options.missing)
    columns = [
        Column(at, name, [row[at] for row in rows], missing) for at, name in enumerate(header)
    ]
    named = {column.name.lower(): column for column in columns}
    groups, types = (dict(enumerate(annotations.get(each, ()))) for each in ("#group", "#datatype"))
    time = find_columns(columns, options.time, "--time")[:1]
    time = time or [named[name] for name in ("_time", "time", "_stop") if name in named][:1]
    keys = find_columns(columns, options.key, "--key")
    naming = _NAMING if "table" in named else ("name", "tags")
    tags = [named[name] for name in naming if name in named]
    tables = [named["table"]] if "table" in named else tags.copy()
    taken = {column.position for column in (*time, *keys, *tags)}
    values: list[Column] = []
    texts: list[Column] = []
    for column in columns:
        if column.position in taken or column.name in _BOOKKEEPING:
            continue
        is_constant = distinct_rows([*tables, column]) == distinct_rows(tables)
        type, group = types.get(column.position), groups.get(column.position, "").lower()
        if column.name == "_value" or (type in _NUMBER_TYPES and group != "true"):
            values.append(column)
        elif group == "true" or ("_value" in named and is_constant and not group):
            tags.append(column)
        elif type or column.kind in (TEXT, DATE):
            is_tag = not group and (is_constant or column.named_like(KEY_NAME))
            (tags if is_tag else texts).append(column)
        else:
            values.append(column)
    # After group(), one table holds several series, and its annotations no longer name the tags.
    skipped = []
    for column in sorted(texts, key=lambda column: not column.named_like(KEY_NAME)):
        point = [*tables, *time, *tags]
        is_needed = distinct_rows([*point, column]) > distinct_rows(point)
        if is_needed or ("_value" in named and column.named_like(KEY_NAME)):
            tags.append(column)
        else:
            skipped.append(column.name)
    return BlockColumns(
        time[0].position if time else None,
        list(dict.fromkeys(column.position for column in (*tags, *keys))),
        [column.position for column in keys],
        [column.position for column in values],
        {at for at, type in types.items() if type.startswith(_WORD_TYPES)},
        skipped,
    )
