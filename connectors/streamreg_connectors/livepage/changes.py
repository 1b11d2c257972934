"""The latest changes of all sources, and how the service is faring."""

import time
from collections.abc import Iterable
from itertools import islice
from typing import Any, NamedTuple

from streamreg_connectors.livepage.reading import pipelines, still
from streamreg_connectors.processing.changes import ToldChange
from streamreg_connectors.processing.pipeline import Pipeline
from streamreg_connectors.processing.status import Status
from streamreg_connectors.report.changes import Subject, describe

MOST_CHANGES = 100


class Entry(NamedTuple):
    source: str
    told: ToldChange
    subject: Subject
    is_open: bool

    @property
    def moment(self) -> float:
        return self.told.raised if (at := _seconds(self.told.alert.time)) is None else at

    def to_json(self) -> dict[str, Any]:
        alert, state = self.told.alert, "past" if self.told.raised == 0 else ""
        return {
            "id": alert.id,
            "source": self.source,
            "stream": alert.stream,
            "words": describe(alert, self.subject).what.lstrip(": "),
            "state": "open" if self.is_open else "return" if self.told.is_return else state,
            "raised": self.told.raised,
            "time": _seconds(alert.time),
            "since": _seconds(alert.change_time),
            "index": alert.index,
            "changeIndex": alert.change_index,
        }


def _seconds(moment: object) -> float | None:
    return moment if isinstance(moment, float) else None


def entries(source: str, pipeline: Pipeline, told: Iterable[ToldChange]) -> list[Entry]:
    """The pipeline must be still."""
    changes, found = pipeline.changes, []
    for each in told:
        key = each.alert.stream
        is_open = key in changes.opened and changes.last[key].alert.id == each.alert.id
        found.append(Entry(source, each, pipeline.subject(key), is_open))
    return found


def latest_changes(status: Status, only_open: bool) -> dict[str, Any]:
    sources, found, streams, opened = pipelines(status), [], 0, 0
    for source, pipeline in sources.items():
        with still(pipeline):
            changes = pipeline.changes
            paged = map(changes.last.__getitem__, islice(reversed(changes.opened), MOST_CHANGES))
            found += entries(source, pipeline, paged if only_open else reversed(changes.recent))
            streams, opened = streams + len(pipeline), opened + len(changes.opened)
    found.sort(key=lambda entry: -entry.moment)
    return {
        "now": time.time(),
        "unready": status.unready(),
        "sources": len(sources),
        "streams": streams,
        "open": opened,
        "changes": [entry.to_json() for entry in found[:MOST_CHANGES]],
        "more": (opened if only_open else len(found)) > MOST_CHANGES,
    }
