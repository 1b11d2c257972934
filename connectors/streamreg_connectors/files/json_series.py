"""JSON that holds each series as arrays of times and values, as CloudWatch's answers do."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from streamreg.errors import InputError
from streamreg.live.labels import join_labels
from streamreg_connectors.files.layout import DATE, TEXT, kind_of
from streamreg_connectors.files.levels import labels_or_ids
from streamreg_connectors.files.table import Note, clean, listed, quoted
from streamreg_connectors.files.times import EPOCH_RANGE

TIMES_NAME = r"(?:time_?stamps?|(?:date_?)?times?|dates?|ts?|epochs?)(?:_?[mun]?s)?"
_TIMES_NAME = re.compile(TIMES_NAME, re.IGNORECASE)
_AXIS_NAMES = ("x", "index", "labels")
_LABEL_NAMES = ("label", "name", "target", "metric", "series", "key", "symbol", "ticker", "host")
# Names that say nothing of the series under them.
_FILLERS = {"values", "value", "data", "raw", "y", "v", "points", "datapoints", "pointlist"}
_DEEPEST = 8
# A list whose first items hold no series is a list of records, and is not searched to its end.
_SEARCHED_ITEMS = 20


class JsonSeries(NamedTuple):
    label: str
    id: str
    path: tuple[str, ...]
    """The names of the objects above it."""
    field: str
    time_name: str
    times: list[Any]
    values: list[Any]

    @property
    def is_numeric(self) -> bool:
        first = next((value for value in self.values if value is not None), 0)
        return kind_of(str(first)) not in (TEXT, DATE)


def is_epoch(value: Any) -> bool:
    return type(value) in (int, float) and value >= EPOCH_RANGE[0]


def _is_flat(value: Any) -> bool:
    return isinstance(value, list) and not {dict, list} & set(map(type, value))


def _are_times(name: str, value: Any) -> bool:
    if not _is_flat(value):
        return False
    is_dated = bool(value) and kind_of(str(value[0])) == DATE
    is_axis = bool(value) and name.lower() in _AXIS_NAMES and is_epoch(value[0])
    return is_dated or is_axis or _TIMES_NAME.fullmatch(name) is not None


def _unpaired(value: Any) -> tuple[list[Any], list[Any]] | None:
    """The times and the values in a list of pairs, which come in either order."""
    if not (isinstance(value, list) and value):
        return None
    if not all(isinstance(pair, list) and len(pair) == 2 for pair in value):
        return None
    sides = list(map(list, zip(*value, strict=True)))
    for times, values in (sides, sides[::-1]):
        # Large values may pass for times, but do not run in order.
        if all(map(is_epoch, times)) and sorted(times) in (times, times[::-1]):
            return times, values
    return None


def _times_in(node: dict[str, Any]) -> tuple[str, list[Any]] | None:
    """The field that holds the times, itself or one level down, and the times."""
    for name, value in node.items():
        if _are_times(name, value):
            return name, value
        if isinstance(value, dict) and _TIMES_NAME.fullmatch(name):
            for inner in (each for part, each in value.items() if _are_times(part, each)):
                return name, inner
    return None


def _is_point(point: Any) -> bool:
    return isinstance(point, dict) and isinstance(point.get("Timestamp"), str | int | float)


def _identity(node: dict[str, Any]) -> tuple[str, str]:
    fields = {name.lower(): value for name, value in node.items()}
    label = next((fields[n] for n in _LABEL_NAMES if isinstance(fields.get(n), str)), "")
    for tags in map(fields.get, ("metric", "labels", "tags")):
        if isinstance(tags, dict):
            labels = {tag: str(value) for tag, value in tags.items()}
            label = join_labels(labels.pop("__name__", label), labels)
    id = fields.get("id")
    return clean(label), clean(str(id)) if isinstance(id, str | int) else ""


def _statistics(answer: dict[str, Any]) -> Iterator[JsonSeries]:
    """The answer of get-metric-statistics, whose points each hold several statistics."""
    label, _ = _identity(answer)
    by_unit: dict[str, list[dict[str, Any]]] = {}
    for point in answer["Datapoints"]:
        extended = point.get("ExtendedStatistics")
        flat = point | (extended if isinstance(extended, dict) else {})
        by_unit.setdefault(str(point.get("Unit", "")), []).append(flat)
    if not by_unit:
        yield JsonSeries(label, "", (), "", "Timestamp", [], [])
    for unit, points in by_unit.items():
        times = [point.get("Timestamp") for point in points]
        for field in dict.fromkeys(name for point in points for name in point):
            if field not in ("Timestamp", "Unit", "ExtendedStatistics"):
                values = [point.get(field) for point in points]
                yield JsonSeries(label, unit, (), field, "Timestamp", times, values)


def find_series(node: Any, above: JsonSeries | None = None, depth: int = 0) -> Iterator[JsonSeries]:
    """Each array as long as the array of times that stands beside it or above it."""
    above = above or JsonSeries("", "", (), "", "", [], [])
    if isinstance(node, list) and depth < _DEEPEST:
        has_any = False
        for at, item in enumerate(node):
            if at >= _SEARCHED_ITEMS and not has_any:
                return
            for series in find_series(item, above, depth + 1):
                has_any = True
                yield series
    if not isinstance(node, dict) or depth >= _DEEPEST:
        return
    points = node.get("Datapoints")
    if isinstance(points, list) and all(map(_is_point, points)):
        yield from _statistics(node)
        return
    if any(identity := _identity(node)):
        above = above._replace(label=identity[0] or above.label, id=identity[1])
    time_name, times = _times_in(node) or (None, [])
    if time_name is not None:
        above = above._replace(time_name=time_name, times=times)
    for name, value in node.items():
        if name == time_name:
            continue
        if _is_flat(value):
            is_values = time_name is not None and name.lower() == "values"
            if above.time_name and len(value) == len(above.times) and (value or is_values):
                yield above._replace(field=name, values=value)
            elif is_values:
                raise InputError(
                    f"{quoted(above.label or above.id or name)} has {len(above.times):,} times "
                    f"and {len(value):,} values; export it again"
                )
        elif pairs := _unpaired(value):
            yield above._replace(field=name, time_name="time", times=pairs[0], values=pairs[1])
        else:
            yield from find_series(value, above._replace(path=(*above.path, name)), depth + 1)


def left_out(node: Any, used: set[int], name: str = "", depth: int = 0) -> Iterator[str]:
    """The names of the arrays of numbers in `node` whose ids are not among the `used`."""
    if _is_flat(node):
        if id(node) not in used and name and node[2:] and type(node[0]) in (int, float):
            yield name
    elif isinstance(node, dict | list) and depth < _DEEPEST:
        fields = node.items() if isinstance(node, dict) else (("", item) for item in node)
        for field, value in fields:
            yield from left_out(value, used, field, depth + 1)


def _continues(points: dict[Any, Any], series: JsonSeries) -> bool:
    """Whether `series` is another page of `points`, and not another series of the same name."""
    pairs = zip(series.times, series.values, strict=True)
    agreements = [points[time] == value for time, value in pairs if time in points]
    # The last point of an earlier page may have been taken before its period was over.
    return agreements.count(False) <= (len(points) > 1)


def _merged(found: Sequence[JsonSeries]) -> list[JsonSeries]:
    """The pages of each series as one."""
    labels = {series.id: series.label for series in found if series.id and series.label}
    pages: dict[tuple[Any, ...], list[list[JsonSeries]]] = {}
    seen: dict[int, dict[Any, Any]] = {}
    for series in found:
        series = series._replace(label=series.label or labels.get(series.id, ""))
        groups = pages.setdefault(series[:4], [])
        group = next((each for each in groups if _continues(seen[id(each)], series)), [])
        if not group:
            groups.append(group)
        group.append(series)
        seen.setdefault(id(group), {}).update(zip(series.times, series.values, strict=True))
    return [
        group[0]._replace(times=list(seen[id(group)]), values=list(seen[id(group)].values()))
        if group[1:]
        else group[0]
        for groups in pages.values()
        for group in groups
    ]


def _names(every: Sequence[JsonSeries]) -> list[str]:
    owners = list(dict.fromkeys((series.label, series.id) for series in every))
    titles = dict(zip(owners, labels_or_ids(owners), strict=True))
    # What stands above every series tells none apart.
    shared = set.intersection(*(set(series.path) for series in every))
    names: dict[str, None] = {}
    for series in every:
        parts = [part for part in series.path if part not in shared]
        parts += [titles[series.label, series.id], series.field]
        parts = [part for part in parts[:-2] if part.lower() not in _FILLERS] + parts[-2:]
        if series.field.lower() in _FILLERS:
            parts.pop()
        holders = [part for part in series.path if part.lower() not in _FILLERS]
        name = plain = clean("/".join(filter(None, parts)) or ["value", *holders][-1])
        count = 1
        while name in names:
            count += 1
            name = f"{plain} ({count})"
        names[name] = None
    return list(names)


def named_series(found: Sequence[JsonSeries], note: Note) -> dict[str, JsonSeries]:
    every = _merged(found)
    named = dict(zip(_names(every), every, strict=True))
    empty = [name for name, series in named.items() if not series.times]
    if len(empty) == len(named):
        raise InputError(f"has no points for {listed(empty)}; check the query and its range")
    if empty:
        note(f"skipped {listed(empty)}: no points")
    return {name: series for name, series in named.items() if series.times}


def tell_of_gaps(documents: Sequence[Any], note: Note) -> None:
    """CloudWatch says when it has not given all that was asked for."""
    statuses = {}
    for document in documents:
        results = document.get("MetricDataResults") if isinstance(document, dict) else None
        for result in results if isinstance(results, list) else ():
            if isinstance(result, dict):
                statuses[_identity(result)] = str(result.get("StatusCode", "Complete"))
    for status in sorted(set(statuses.values()) - {"Complete"}):
        names = [label or id for (label, id), each in statuses.items() if each == status]
        note(f"CloudWatch gave {listed(names)} the status {quoted(status)}: points may be lacking")
    if statuses and isinstance(documents[-1], dict) and documents[-1].get("NextToken"):
        note("the answer ends with a NextToken: add the pages that follow to the file")
