"""JSON Lines, JSON documents, and the answer to a Prometheus range query."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, repeat
from typing import Any

import msgspec
import numpy as np

from streamreg._types import Ints
from streamreg.errors import InputError, LimitError
from streamreg.live.labels import join_labels
from streamreg_connectors.files.column import Column, find_columns
from streamreg_connectors.files.json_series import (
    JsonSeries,
    find_series,
    left_out,
    named_series,
    tell_of_gaps,
)
from streamreg_connectors.files.options import ReadOptions
from streamreg_connectors.files.table import Block, Note, Table, as_cells, clean, listed, quoted
from streamreg_connectors.files.text import Lines, opening

# A document is held whole, at about ten times its size.
MAX_DOCUMENT_LENGTH = 1 << 28
# What may stand between the lines of JSON: comments, and the fence of a Markdown block.
_ASIDES = ("//", "#", "```")
_SHAPES = "a list of records, lists of numbers by name, or an answer of Prometheus or CloudWatch"
_BETWEEN = re.compile(r"[\s\ufeff]*")

_Records = tuple[list[Any], Ints]


def _parse(text: str, first_line: int) -> Any:
    with suppress(msgspec.DecodeError, RecursionError):
        return msgspec.json.decode(text)
    # The standard library is slower, but takes NaN and Infinity, and says where a fault is.
    try:
        value = json.loads(text)
        json.dumps(value, ensure_ascii=False).encode()
    except json.JSONDecodeError as error:
        place = f"line {first_line + error.lineno - 1:,}, character {error.colno:,}"
        raise InputError(f"{place}: not valid JSON ({error.msg}); correct it") from None
    except (RecursionError, ValueError):
        raise InputError(
            f"line {first_line:,}: JSON that is nested too deeply, or has a broken escape or an "
            "overlong number; correct it"
        ) from None
    return value


def _parse_documents(text: str) -> list[Any]:
    """One value, or several that follow one another, as the pages of an answer do."""
    with suppress(msgspec.DecodeError, RecursionError):
        return [msgspec.json.decode(text)]
    documents, start, line, decoder = [], 0, 1, json.JSONDecoder()
    while start < len(text):
        try:
            end = decoder.raw_decode(text, _skip_space(text, start))[1]
        except (RecursionError, ValueError):
            end = len(text)
        documents.append(_parse(text[start:end], line))
        end = _skip_space(text, end)
        start, line = end, line + text.count("\n", start, end)
    return documents


def _skip_space(text: str, start: int) -> int:
    space = _BETWEEN.match(text, start)
    return space.end() if space else start


def _parse_lines(chunk: Lines) -> _Records:
    with suppress(msgspec.DecodeError, RecursionError):
        records = list(map(msgspec.json.Decoder().decode, chunk.text))
        return records, np.arange(chunk.first, chunk.first + len(records))
    kept = {
        number: _parse(line, number)
        for number, line in enumerate(chunk.text, chunk.first)
        if line.strip() and not line.lstrip().startswith(_ASIDES)
    }
    return list(kept.values()), np.array(list(kept), dtype=np.int64)


def _flatten(value: Any, name: str = "", depth: int = 4) -> dict[str, Any]:
    """A record's fields, with nested ones named like `tags.host` and `value.0`."""
    if not isinstance(value, dict | list) or depth == 0:
        return {name or "value": value}
    fields: dict[str, Any] = {}
    for part, inner in value.items() if isinstance(value, dict) else enumerate(value):
        fields |= _flatten(inner, f"{name}.{part}" if name else str(part), depth - 1)
    return fields


def _flat_records(records: list[Any]) -> list[dict[str, Any]]:
    is_flat = set(map(type, records)) == {dict} and {dict, list}.isdisjoint(
        map(type, chain.from_iterable(map(dict.values, records)))
    )
    flat = records if is_flat else list(map(_flatten, records))
    if all(name == clean(name) for name in set(chain.from_iterable(flat))):
        return flat
    return [{clean(name): value for name, value in record.items()} for record in flat]


def _from_records(chunks: Iterator[_Records], unit: str, note: Note) -> Table:
    flat = ((_flat_records(records), lines) for records, lines in chunks if records)
    first = next(flat, None)
    if first is None:
        raise InputError("is empty")
    names = list(dict.fromkeys(chain.from_iterable(first[0])))

    def blocks() -> Iterator[Block]:
        known = set(names)
        for records, lines in chain([first], flat):
            if late := sorted(set(chain.from_iterable(records)) - known):
                known.update(late)
                note(f"skipped {listed(late)}: the first {unit}s have no such field")
            columns = (list(map(dict.get, records, repeat(name))) for name in names)
            yield Block(list(map(as_cells, columns)), lines)

    return Table(["" if name.isdecimal() else name for name in names], blocks(), unit)


def read_json_lines(chunks: Iterator[Lines], note: Note) -> Table:
    return _from_records(map(_parse_lines, chain([opening(chunks)], chunks)), "line", note)


def read_json_document(texts: Iterator[str], options: ReadOptions, note: Note) -> Table:
    pieces, length = [], 0
    for text in texts:
        pieces.append(text)
        length += len(text)
        if length > MAX_DOCUMENT_LENGTH:
            raise LimitError(
                f"is a JSON document of more than {MAX_DOCUMENT_LENGTH:,} characters; "
                "write it as JSON Lines, which may be of any length"
            )
    lines = "".join(pieces).split("\n")
    text = "\n".join("" if line.startswith(_ASIDES) else line for line in lines)
    documents = _parse_documents(text)
    if any(map(_prometheus_answer, documents)):
        return _from_prometheus(documents)
    found = [series for document in documents for series in find_series(document)]
    tell_of_gaps(documents, note)
    if found and not (len(documents) == 1 and _is_plain(documents[0], found)):
        used = {id(array) for series in found for array in (series.times, series.values)}
        if others := list(dict.fromkeys(left_out(documents, used))):
            note(f"skipped {listed(others)}: no array of times goes with it")
        return _from_series(named_series(found, note), options, note)
    document = documents[0] if len(documents) == 1 else documents
    if documents[1:] and set(map(type, documents)) == {list}:
        document = list(chain.from_iterable(documents))
    if isinstance(document, dict):
        return _from_object(document, note)
    if not isinstance(document, list):
        raise InputError(f"holds no series; JSON must be {_SHAPES}")
    return _from_list(document, note)


def _from_list(records: list[Any], note: Note) -> Table:
    return _from_records(iter([(records, np.arange(1, len(records) + 1))]), "record", note)


def _from_columns(columns: dict[str, Sequence[Any]]) -> Table:
    count = len(next(iter(columns.values())))
    block = Block(list(map(as_cells, columns.values())), np.arange(1, count + 1))
    return Table(list(map(clean, columns)), iter([block] if count else []), "record")


def _is_plain(document: Any, found: list[JsonSeries]) -> bool:
    """Whether the series are the columns of one table, or the rows of its only list."""
    if not isinstance(document, dict) or any(each.field not in document for each in found):
        return False
    if any(each.path for each in found):
        return False
    # One result taken out of an answer is still named by its label.
    is_labelled = found[0].label and (found[0].field == "Values" or "{" in found[0].label)
    return not is_labelled and all(each.times is found[0].times for each in found)


def _from_series(named: dict[str, JsonSeries], options: ReadOptions, note: Note) -> Table:
    """Side by side if they have the same times, and else with a row for each point."""
    first = next(iter(named.values()))
    if first.time_name not in named and all(each.times == first.times for each in named.values()):
        values = {name: series.values for name, series in named.items()}
        return _from_columns({first.time_name: first.times, **values})
    if words := [name for name, series in named.items() if not series.is_numeric]:
        note(f"skipped {listed(words)}: not numbers")
    columns = [Column(at, name, [], frozenset()) for at, name in enumerate(named)]
    chosen = [column.name for column in find_columns(columns, options.value, "--value") or columns]
    points = [
        (time, name, value)
        for name in chosen
        if name not in words
        for time, value in zip(named[name].times, named[name].values, strict=True)
    ]
    if not points:
        raise InputError("has no series of numbers")
    if options.order != "file":
        # Times of mixed kinds are left for the reader to sort.
        with suppress(TypeError):
            points = sorted(points, key=lambda point: point[0])
    return replace(_from_points(points), is_long=True)


def _from_points(points: list[tuple[Any, str, Any]]) -> Table:
    times, keys, values = zip(*points, strict=True)
    return _from_columns({"timestamp": times, "series": keys, "value": values})


def _is_series(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and not {dict, list} & set(map(type, value))


def _from_object(document: dict[str, Any], note: Note) -> Table:
    if document.get("MetricDataResults") == []:
        raise InputError("is an answer from CloudWatch with no series; check the query")
    fields: dict[str, Any] = {
        name: value.get("values") if isinstance(value, dict) else value
        for name, value in document.items()
    }
    series = {name: value for name, value in fields.items() if _is_series(value)}
    lists = [name for name, value in fields.items() if isinstance(value, list) and value]
    if not series and len(lists) != 1:
        raise InputError(f"holds no series; JSON must be {_SHAPES}")
    if others := [name for name in document if name not in (series or lists)]:
        note(f"skipped {listed(others)}: not a list of values")
    if not series:
        return _from_list(fields[lists[0]], note)
    if len(set(map(len, series.values()))) == 1:
        return _from_columns(dict(series))
    keys = [name for name, values in series.items() for _ in values]
    return _from_columns({"series": keys, "value": list(chain.from_iterable(series.values()))})


def _series_name(labels: dict[str, str]) -> str:
    """The series as PromQL writes it."""
    return join_labels(labels.pop("__name__", ""), labels) or "value"


class _PrometheusSeries(msgspec.Struct):
    values: list[tuple[float, str | float]]
    metric: dict[str, str] = {}


def _prometheus_answer(document: Any) -> dict[str, Any] | None:
    if not isinstance(document, dict):
        return None
    if document.get("status") == "error":
        raise InputError(f"is an error from Prometheus: {quoted(str(document.get('error')))}")
    answers = (document, document.get("data"))
    return next((each for each in answers if isinstance(each, dict) and "resultType" in each), None)


def _prometheus_series(document: Any) -> list[_PrometheusSeries]:
    answer = _prometheus_answer(document)
    if answer is None:
        raise InputError("mixes answers from Prometheus with other JSON; keep them apart")
    if answer["resultType"] != "matrix":
        raise InputError(
            "is the answer to an instant query, with one value a series; ask /api/v1/query_range"
        )
    try:
        return msgspec.convert(answer.get("result"), list[_PrometheusSeries])
    except msgspec.ValidationError as error:
        raise InputError(f"is not a range of plain samples from Prometheus: {error}") from None


def _from_prometheus(documents: list[Any]) -> Table:
    result = [series for document in documents for series in _prometheus_series(document)]
    names = [_series_name(series.metric) for series in result]
    samples = [
        (time, name, value)
        for name, series in zip(names, result, strict=True)
        for time, value in series.values
    ]
    if not samples:
        raise InputError("is an answer from Prometheus with no series; check the query and range")
    # The order in which a live detector would have met them.
    samples.sort(key=lambda sample: sample[0])
    return _from_points(samples)
