"""The changes of many streams as one list: those that began together side by side."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from statistics import median
from typing import NamedTuple

from streamreg.live.alert import Alert, Time
from streamreg_connectors.files.table import counted
from streamreg_connectors.report.changes import Change
from streamreg_connectors.report.clock import TimeWriter
from streamreg_connectors.report.figures import lasting

# Starts are estimates, and effects lag their cause: a group takes in a start this many rows after
# its latest, so long as it then spans no more than this many.
_GAP_ROWS, _SPAN_ROWS = 5, 15
LONG = 40
"""A list of more changes than this does not fit on a screen, and is shortened."""
# In a shortened list: the lines of a group, and the rows of calm that end a stream's run.
_MOST_LINES, _CALM_ROWS = 10, 200


class ChangeLine(NamedTuple):
    text: str
    alert: Alert


class Group(NamedTuple):
    heading: str
    """Empty for a change that came alone."""
    lines: list[ChangeLine]
    rest: str
    """Counts the changes that have no line, if there are any."""


def _seconds(time: Time) -> float:
    return time.replace(tzinfo=UTC).timestamp() if isinstance(time, datetime) else time


def _start(change: Change) -> tuple[bool, float]:
    """Changes with no time go by their rows, after the rest."""
    time = change.alert.change_time
    return (True, change.alert.change_index) if time is None else (False, _seconds(time))


def _step(changes: Sequence[Change]) -> float:
    """The usual time from one row to the next."""
    steps = [
        abs(_seconds(alert.time) - _seconds(alert.change_time)) / (alert.index - alert.change_index)
        for alert, *_ in changes
        if alert.time is not None and alert.change_time is not None
        if alert.index > alert.change_index
    ]
    return median(steps or [0.0])


def _together(changes: Sequence[Change]) -> list[list[Change]]:
    """Groups in the order of their starts, each in that order and with a stream only once."""
    groups: list[list[Change]] = []
    step, streams = _step(changes), set[str]()
    for change in sorted(changes, key=_start):
        untimed, start = _start(change)
        row = 1.0 if untimed else step
        if not (
            groups
            and change.alert.stream not in streams
            and _start(groups[-1][0]) >= (untimed, start - _SPAN_ROWS * row)
            and _start(groups[-1][-1]) >= (untimed, start - _GAP_ROWS * row)
        ):
            groups.append([])
            streams.clear()
        groups[-1].append(change)
        streams.add(change.alert.stream)
    return groups


def _runs(changes: Sequence[Change]) -> Iterator[list[Change]]:
    """Each stream's changes, split wherever it was calm for long."""
    latest: defaultdict[str, list[Change]] = defaultdict(list)
    for change in changes:
        run = latest[change.alert.stream]
        if run and change.alert.change_index - run[-1].alert.change_index > _CALM_ROWS:
            yield latest.pop(change.alert.stream)
        latest[change.alert.stream].append(change)
    yield from latest.values()


def _fold(run: list[Change]) -> tuple[Change, str]:
    """The change that stands for a run, and what its line says of the others."""
    first, last = run[0].alert, run[-1].alert
    rows, began, ended = last.change_index - first.change_index, first.change_time, last.change_time
    if len(run) == 2 and last.regime == first.previous and rows > 0:
        if isinstance(began, datetime) and isinstance(ended, datetime):
            return run[0], f", for {lasting((ended - began).total_seconds())}"
        return run[0], f", for {counted(rows, 'row')}"
    largest = max(run, key=lambda change: change.size)
    return largest, f" (largest of {len(run):,} changes)" if run[1:] else ""


def listing(changes: Sequence[Change], clock: TimeWriter, *, short: bool = False) -> list[Group]:
    """`changes`, given in the order of their alerts, in groups with the largest first.

    If `short`, a stream's quick run of changes takes one line, and a group takes only a few.
    """
    folded = [_fold(run) for run in _runs(changes)] if short else [(c, "") for c in changes]
    endings = {change.alert.id: ending for change, ending in folded}
    groups = []
    for members in _together([change for change, _ in folded]):
        first = members[0].alert
        began = clock.say(first.change_time, first.change_index)
        heading = f"{began}: {len(members):,} streams changed together" if members[1:] else ""
        members.sort(key=lambda change: -change.size)
        # A line that counts one change might as well tell it.
        shown = members[:_MOST_LINES] if short and members[_MOST_LINES + 1 :] else members
        lines = [
            ChangeLine(each.line(clock) + endings[each.alert.id], each.alert) for each in shown
        ]
        left = len(members) - len(shown)
        groups.append(Group(heading, lines, f"and {counted(left, 'smaller change')}" * bool(left)))
    return groups
