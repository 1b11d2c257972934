"""Column names of several levels, as pandas writes a MultiIndex, joined into one name each."""

import ast
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate

from streamreg_connectors.files.table import Note, clean, listed

_PRICE_FIELDS = {"open", "high", "low", "close", "adj close", "volume"}
_LONGEST_TUPLE = 500


def _join(columns: Sequence[Sequence[str]], note: Note) -> list[str]:
    """`AAPL/Close`, whichever level comes first. A level that tells nothing apart is left out."""
    levels = [[clean(part) for part in level] for level in zip(*columns, strict=True)]
    levels.sort(key=lambda level: not _PRICE_FIELDS.isdisjoint(map(str.lower, level)))
    # A column that was once the index has a name on one level only.
    whole = [at for at in range(len(columns)) if all(level[at] for level in levels)]
    words = [{level[at] for at in whole} for level in levels]
    kept = [at for at, each in enumerate(words) if len(each) != 1] or [len(levels) - 1]
    if shared := [word for at, each in enumerate(words) if at not in kept for word in each]:
        note(f"every column is of {listed(shared)}")
    names = ["/".join(filter(None, parts)) for parts in zip(*levels, strict=True)]
    for column in whole:
        names[column] = "/".join(levels[at][column] for at in kept)
    return names


def _latest(before: str, cell: str) -> str:
    return cell or before


def _spread(rows: Sequence[list[str]], start: int) -> list[tuple[str, ...]]:
    """The parts of each column from `start` on. A merged cell has its text in its first column."""
    *upper, last = [[cell.strip() for cell in row[start:]] for row in rows]
    width = max(map(len, [*upper, last]))
    *upper, last = [row + [""] * (width - len(row)) for row in (*upper, last)]
    carried = [list(accumulate(row, _latest)) for row in upper]
    return [
        (*(row[at] for row in (carried if last[at] else upper)), last[at]) for at in range(width)
    ]


def tells_apart(rows: Sequence[list[str]]) -> bool:
    """Whether these rows of a header give each named column a name of its own."""
    columns = [parts for parts in _spread(rows, 0) if any(parts)]
    return len(set(columns)) == len(columns)


def join_rows(rows: Sequence[list[str]], index: list[str], note: Note) -> list[str]:
    """The names under a header of several `rows`. `index` names the first columns, if known."""
    return index + _join(_spread(rows, len(index)), note)


def _parts(name: str) -> tuple[str, ...] | None:
    if name.startswith("(") and name.endswith(")") and len(name) <= _LONGEST_TUPLE:
        with suppress(ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            if isinstance(parts := ast.literal_eval(name), tuple) and len(parts) > 1:
                return tuple(map(str, parts))
    return None


def join_tuples(names: list[str], note: Note) -> list[str]:
    """Names such as `('Close', 'AAPL')`, which stand where a format has room for one level."""
    tuples = {at: parts for at, name in enumerate(names) if "'" in name and (parts := _parts(name))}
    if len(set(map(len, tuples.values()))) != 1:
        return names
    joined = dict(zip(tuples, _join(list(tuples.values()), note), strict=True))
    return [joined.get(at, name) for at, name in enumerate(names)]


def labels_or_ids(pairs: Sequence[tuple[str, str]]) -> list[str]:
    """Each series' label, with its id where the label is absent or shared."""
    counts = Counter(label for label, _ in pairs)
    return [
        f"{label} ({id})" if label and id and counts[label] > 1 else label or id
        for label, id in pairs
    ]
