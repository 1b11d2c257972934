"""Hand the pager each page that opens or ends, and look after those that stay open."""

import math
import time
from collections.abc import Callable, Iterable, Mapping

from streamreg_connectors.processing.changes import Event
from streamreg_connectors.processing.pages import Page, Pager, link_to
from streamreg_connectors.processing.pipeline import Pipeline
from streamreg_connectors.processing.records import Source

SWEEP_SECONDS, REMIND_SECONDS = 1.0, 60.0
"""How often the open pages are looked at, and sent again."""


class Desk:
    def __init__(self, pipelines: Mapping[Source, Pipeline], lasts: Callable[[], float]) -> None:
        """`pipelines` are the live ones at any time, and `lasts` gives a page's time in seconds."""
        self._pipelines, self._lasts = pipelines, lasts
        self.pager: Pager | None = None
        self.address = ""
        """Where people reach the HTTP server."""
        self._sweep_at = self._remind_at = 0.0

    def sweep_if_due(self) -> None:
        if time.monotonic() >= self._sweep_at:
            self.sweep()

    def sweep(self) -> None:
        started, pipelines = time.monotonic(), dict(self._pipelines).items()
        for source, pipeline in pipelines:
            self.page(source, pipeline, pipeline.sweep(time.time(), self._lasts()))
        if self.pager and self.pager.is_wanted and pipelines and started >= self._remind_at:
            pages = (self._pages(source, each, each.changes.open()) for source, each in pipelines)
            self.pager.remind([page for some in pages for page in some])
            self._remind_at = started + REMIND_SECONDS
        # With very many pages open, it still takes a small share of the time.
        self._sweep_at = started + max(SWEEP_SECONDS, 20 * (time.monotonic() - started))

    def page(self, source: Source, pipeline: Pipeline, events: list[Event]) -> None:
        if events and self.pager and self.pager.is_wanted:
            self.pager.send(self._pages(source, pipeline, events))

    def end_pages(self, source: Source, pipeline: Pipeline) -> None:
        """Nobody will watch its streams any more."""
        self.page(source, pipeline, pipeline.end_pages())

    def _pages(self, source: Source, pipeline: Pipeline, events: Iterable[Event]) -> list[Page]:
        now, lasts, pages = time.time(), self._lasts(), []
        for told, ending, by in events:
            alert, ends = told.alert, min(told.raised + lasts, now if ending else math.inf)
            words, link = pipeline.words(alert), link_to(self.address, alert.stream)
            pages.append(Page(source, alert, words, told.raised, ends, link, ending, by))
        return pages
