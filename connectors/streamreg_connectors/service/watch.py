"""One query in progress: its shard, its state on disk, and the read that is under way.

Its offsets are times in milliseconds, and each point of the grid that has rows is a record.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from functools import partial
from typing import Any

from streamreg_connectors.processing.backlog import Backlog
from streamreg_connectors.processing.errors import DamagedStateError, NotYetError, SetupError
from streamreg_connectors.processing.records import Source
from streamreg_connectors.processing.saved import Saved
from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.processing.shard import Shard
from streamreg_connectors.processing.status import Status
from streamreg_connectors.processing.trail import Mark
from streamreg_connectors.promql.api import Api, QueryError
from streamreg_connectors.promql.block import GridBlock
from streamreg_connectors.promql.grid import point_from, written
from streamreg_connectors.promql.reader import QueryReader
from streamreg_connectors.promql.trials import (
    aside,
    dropped_by,
    edge,
    read_past_refusals,
)
from streamreg_connectors.service.admission import as_records, refused_keys
from streamreg_connectors.service.outlet import Outlet, load_state
from streamreg_connectors.service.query_state import Asked, QueryDirectory

log = logging.getLogger(__name__)

FIRST_PAUSE, LONGEST_PAUSE = 0.5, 30.0
"""Seconds before a read that failed is tried again. The time doubles from the one to the other."""
_KNOWN_WARNINGS = 50
"""A warning comes with every answer, and is logged once unless so many others have come since."""


class Watch:
    """It reads with the query in its snapshot until it is live, and then takes the present one."""

    def __init__(
        self,
        name: str,
        status: Status,
        directory: QueryDirectory,
        api: Api,
        settings: ServiceSettings,
        watches: Iterable["Watch"],
    ) -> None:
        """`watches` are all that there are, at any time."""
        self._all = watches
        self.source, self._status, self._directory = Source(name, 0), status, directory
        self._take(api, settings)
        self._job: tuple[Future[Any], Callable[[Any], None]] | None = None
        self._pause, self._retry_at = FIRST_PAUSE, 0.0
        self._warnings: deque[str] = deque(maxlen=_KNOWN_WARNINGS)
        self._asked_at = time.monotonic()
        self._silent_since: int | None = None
        self.outage: str | None = None
        """Why the last read did not reach the server."""
        remedy = "the streams are learned again from the server's history"
        saved, position = load_state(status, directory, remedy)
        try:
            self._counters = directory.read_counters()
        except DamagedStateError as error:
            status.report_loss("snapshot_damaged", f"{directory.path}: {error}", "asking anew")
            self._counters = {}
        # Nobody is owed the alerts of a time when the query was not being watched.
        is_new = directory.is_retired or not (saved or position)
        told = edge(api, self._server, self._wanted.step) if is_new else 0
        told = max(told, position.offset) if position else told
        if saved:
            asked = Asked.from_text(saved.header.log_id)
            told, start = max(told, asked.quiet_until), saved.header.offset
            query, marks = asked.query(name), tuple[Mark, ...]()
            if position and Asked.from_text(position.log_id).query(name) == query:
                marks = position.raised
            self._begin(Asked.of(query, told), saved, start, marks)
            if is_new:
                self._outlet.save()
        else:
            self._learn(told)
        directory.end_retirement()

    def _take(self, api: Api, settings: ServiceSettings) -> None:
        assert settings.prometheus is not None
        self._api, self._server = api, settings.prometheus
        self._wanted = self._server.resolved[self.source.topic]

    def _learn(self, until: int) -> None:
        history = self._server.history
        start = max(until - round(history.total_seconds() * 1000), 0) if history else until
        self._begin(Asked.of(self._wanted, until), None, start, ())
        self._outlet.save()

    def _begin(self, asked: Asked, saved: Saved | None, start: int, marks: Iterable[Mark]) -> None:
        self._asked, self._start, told = asked, start, max(start, asked.quiet_until)
        shard = Shard(self.source, self._status, saved, start, told, None, tuple(marks), written)
        self.shard, self.backlog = shard, Backlog(shard, self._status)
        self._outlet = Outlet(shard, self._status, self._directory, lambda _: self._asked.to_text())
        self._was_live = shard.live
        self._read_anew()

    def _read_anew(self) -> None:
        """What was read ahead, or is being read, may not be what the settings now give."""
        self._job = None
        self.backlog.parts.clear()
        pipeline, query = self.shard.pipeline, self._asked.query(self.source.topic)
        self._reader = QueryReader(self._api, query, pipeline.detector.config, self._counters)
        pipeline.is_rate = self._reader.is_rate

    def follow(self, api: Api, settings: ServiceSettings) -> None:
        self._outlet.deliver()
        self._take(api, settings)
        self.backlog.follow_settings(settings)
        self._pause, self._retry_at = FIRST_PAUSE, 0.0
        self._read_anew()

    @property
    def is_changing(self) -> bool:
        return self._asked.query(self.source.topic) != self._wanted

    @property
    def is_reading(self) -> bool:
        return self._job is not None

    @property
    def progress(self) -> float:
        """The share of its muted replay that is done."""
        return (self.shard.position - self._start) / max(self._asked.quiet_until - self._start, 1)

    def tend(self) -> None:
        """Deliver and save what is due, and take in a read that has ended."""
        self._outlet.deliver()
        if self.shard.live and not self._was_live:
            self._was_live = self.shard.forked = True
            if not len(self.shard.pipeline):
                log.warning("%s: its query has given no series yet; see --preview", self.source)
            self._read_anew()
        if self._job and self._job[0].done():
            (future, use), self._job, self._asked_at = self._job, None, time.monotonic()
            try:
                result = future.result()
            except (NotYetError, SetupError) as error:
                self._fail(error)
            else:
                self._succeed()
                use(result)
        if self.shard.live:
            step = self._asked.step
            behind = edge(self._api, self._server, step) - step - self.shard.position
            self._status.behind[self.source] = max(behind, 0) / 1000
        if self._outlet.must_save:
            self.shard.pipeline.forget()
            self._outlet.save()

    def read_if_due(self, done: threading.Event) -> None:
        if self._job or len(self.backlog.parts) > 1 or time.monotonic() < self._retry_at:
            return
        step, told = self._asked.step, self._asked.quiet_until
        start, present = point_from(self.backlog.end, step), edge(self._api, self._server, step)
        stop = present if self.shard.live else point_from(told, step)
        is_failing = self.source in self._status.failing
        if self.is_changing and (step != self._wanted.step or is_failing):
            self._start_afresh()
        elif self.is_changing and self.shard.live:
            config = self.shard.pipeline.detector.config
            new = QueryReader(self._api, self._wanted, config, self._counters)
            compare = partial(dropped_by, self._reader, new, start, step)
            self._job = aside(compare, done), self._change
        elif start < stop:
            read = partial(read_past_refusals, self._reader, start, stop, step, present)
            self._job = aside(read, done), self._use
        elif not (self.shard.live or self.backlog.parts):
            self.shard.jump(told, replaced=False)
        elif time.monotonic() - self._asked_at > step / 1000 + LONGEST_PAUSE:
            # The server's clock is known only from its answers.
            self._job = aside(partial(self._api.check, self._wanted), done), self._mind_clock

    def _mind_clock(self, _: None) -> None:
        if self.shard.position > edge(self._api, self._server, self._asked.step) + self._asked.step:
            line = "%s: waiting for %s, which was read already: check both machines' clocks"
            self._status.warn("clock", line, self.source, written(self.shard.position))

    def _use(self, block: GridBlock) -> None:
        status = self._status
        if self._reader.counters != self._counters:
            self._counters = dict(self._reader.counters)
            self._directory.write_counters(self._counters)
        for warning in block.warnings:
            status.counts["query_warnings"] += 1
            if warning not in self._warnings:
                self._warnings.append(warning)
                log.warning("%s: %s", self.source, warning)
        status.unmatched.note(block.ignored)
        others = [each.shard for each in self._all if not (each is self or each.is_changing)]
        refused = refused_keys(block, self.shard, others, status)
        self.backlog.parts.append(as_records(block, self.source, refused))
        self._forget_if_silent(block)

    def _forget_if_silent(self, block: GridBlock) -> None:
        """The detector tells an idle stream by the rows of others, and there may be none.

        The silence counts only at the present, so an outage of the server costs no streams.
        """
        pipeline = self.shard.pipeline
        idle = pipeline.detector.config.idle_timeout
        assert idle is not None
        if block.keys or not self.shard.live:
            self._silent_since = None
        elif self._silent_since is None:
            self._silent_since = edge(self._api, self._server, self._asked.step)
        elif len(pipeline) and block.end - self._silent_since > idle.total_seconds() * 1000:
            self._status.counts["evicted"] += len(pipeline)
            pipeline.forget(pipeline.detector.keys())
            self.shard.forked = True

    def _change(self, dropped: set[str] | None) -> None:
        if dropped is None:
            self._start_afresh()
            return
        pipeline = self.shard.pipeline
        pipeline.forget(filter(pipeline.detector.__contains__, dropped))
        log.info("%s: its query has changed, and keeps %d streams", self.source, len(pipeline))
        self._asked, self.shard.forked = Asked.of(self._wanted, self._asked.quiet_until), True
        self._read_anew()

    def _start_afresh(self) -> None:
        line = "%s: its query has changed and gives other values, so its %d streams start afresh"
        log.warning(line, self.source, len(self.shard.pipeline))
        self._status.counts["settings"] += 1
        self._status.desk.end_pages(self.source, self.shard.pipeline)
        self.shard.close()
        self._forget_status()
        self._learn(max(self.shard.position, self._asked.quiet_until))

    def _fail(self, error: Exception) -> None:
        status, asked = self._status, getattr(error, "retry_after", 0.0)
        pause = max(self._pause, asked)
        self._retry_at, self._pause = time.monotonic() + pause, min(2 * self._pause, LONGEST_PAUSE)
        status.counts["query_failures"] += 1
        level = logging.WARNING if isinstance(error, NotYetError) else logging.ERROR
        if isinstance(error, QueryError):
            status.failing[self.source], self.outage = str(error), None
        else:
            self.outage = str(error)
        subject = f"{self.source} {type(error).__name__}"
        status.warn(subject, "%s: %s; trying again", self.source, error, level=level)

    def _succeed(self) -> None:
        if self._status.failing.pop(self.source, None) or self.outage:
            log.info("%s: the server answers again", self.source)
        self.outage, self._pause = None, FIRST_PAUSE

    def finish(self, for_good: bool = False) -> None:
        """Deliver and save. A query that is dropped `for_good` resolves its pages."""
        self._outlet.deliver()
        if for_good:
            self._status.desk.end_pages(self.source, self.shard.pipeline)
        self._outlet.save()

    def _forget_status(self) -> None:
        self._status.behind.pop(self.source, None)
        self._status.failing.pop(self.source, None)

    def close(self) -> None:
        self._forget_status()
        self.shard.close()
        self._directory.close()
