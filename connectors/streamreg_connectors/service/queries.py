"""The service on a Prometheus: range queries in, alerts on standard output, state in a directory.

Each query is a source of its own, so one that fails or is still learning holds up no other.
"""

import logging
import threading
import time
from collections import deque
from contextlib import closing
from functools import partial

from streamreg_connectors.processing.backlog import WORK_SECONDS
from streamreg_connectors.processing.errors import NotYetError
from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.processing.status import Status
from streamreg_connectors.promql.api import Api
from streamreg_connectors.promql.settings import PrometheusSettings
from streamreg_connectors.promql.trials import aside, try_queries
from streamreg_connectors.service.directory import StateDirectory
from streamreg_connectors.service.query_state import QueryDirectories
from streamreg_connectors.service.watch import FIRST_PAUSE, LONGEST_PAUSE, Watch

log = logging.getLogger(__name__)

READS, MUTED_READS = 4, 2
"""The most reads at once, and the most of them for queries that are not live."""
_IDLE_SECONDS = 0.1
_PROGRESS_SECONDS = 30.0


def run_queries(status: Status, stop: threading.Event) -> None:
    """Run until `stop` is set."""
    root = status.settings.state.directory
    with (
        closing(StateDirectory(root)),
        closing(_Queries(status, QueryDirectories(root))) as queries,
    ):
        if queries.start(stop):
            while not stop.is_set():
                queries.turn()
            queries.finish()


def _server(settings: ServiceSettings) -> PrometheusSettings:
    assert settings.prometheus is not None
    return settings.prometheus


class _Queries:
    def __init__(self, status: Status, directories: QueryDirectories) -> None:
        self._status, self._directories, self._settings = status, directories, status.settings
        self._api = Api(_server(self._settings))
        self._watches: deque[Watch] = deque()
        self._news = threading.Event()
        """A read has ended."""
        self._progress_at = time.monotonic() + _PROGRESS_SECONDS

    def start(self, stop: threading.Event) -> bool:
        """Wait for the server, and have it check the queries. False if `stop` came first."""
        status, pause = self._status, FIRST_PAUSE
        while not stop.is_set():
            self._take_settings()
            queries, last = _server(self._settings).resolved, self._directories.last_asked
            untried = [name for name, query in queries.items() if query != last(name)]
            trial = aside(partial(try_queries, self._api, self._settings, untried), self._news)
            while not trial.done():
                status.come_round()
                if stop.is_set():
                    return False
                self._wait()
            try:
                trial.result()
            except NotYetError as error:
                status.warn("start", "waiting for the server: %s", error)
                stop.wait(max(pause, min(error.retry_after, LONGEST_PAUSE)))
                pause = min(2 * pause, LONGEST_PAUSE)
            else:
                self._arrange()
                return True
        return False

    def _wait(self) -> None:
        self._news.wait(_IDLE_SECONDS)
        self._news.clear()

    def _take_settings(self) -> None:
        if self._settings is not self._status.settings:
            old, self._settings = self._api, self._status.settings
            self._api = old.renewed(_server(self._settings))
            old.close()

    def _arrange(self) -> None:
        api, settings, watches = self._api, self._settings, self._watches
        queries = _server(settings).resolved
        for watch in [each for each in watches if each.source.topic not in queries]:
            log.info("%s: its query has been removed", watch.source)
            watch.finish(for_good=True)
            watches.remove(watch)
            watch.close()
        self._directories.arrange(queries)
        for watch in watches:
            watch.follow(api, settings)
        held = {watch.source.topic for watch in watches}
        for name in (each for each in queries if each not in held):
            directory = self._directories.open(name)
            watches.append(Watch(name, self._status, directory, api, settings, watches))

    def turn(self) -> None:
        watches = self._watches
        self._status.come_round()
        if self._settings is not self._status.settings:
            self._take_settings()
            self._arrange()
        for watch in watches:
            watch.tend()
        self._read()
        self._report()
        if not self._work():
            self._wait()

    def _read(self) -> None:
        reading = [watch for watch in self._watches if watch.is_reading]
        for watch in sorted(self._watches, key=lambda each: not each.shard.live):
            muted = sum(not each.shard.live for each in reading)
            if len(reading) >= READS or (muted >= MUTED_READS and not watch.shard.live):
                break
            if not watch.is_reading:
                watch.read_if_due(self._news)
                reading += [watch] * watch.is_reading
        self._watches.rotate(-1)

    def _work(self) -> bool:
        """A slice of each, the live ones first. Says whether there was any."""
        ready = [watch for watch in self._watches if watch.backlog.ready]
        deadline = time.monotonic() + WORK_SECONDS
        for watch in sorted(ready, key=lambda each: not each.shard.live):
            if time.monotonic() < deadline:
                watch.backlog.feed()
        return bool(ready)

    def _report(self) -> None:
        status, watches = self._status, self._watches
        muted = [watch for watch in watches if not watch.shard.live]
        status.connected, status.joined = not all(watch.outage for watch in watches), True
        status.restoring, status.waiting_for = len(muted), None
        if muted:
            last = min(muted, key=lambda watch: watch.progress)
            status.waiting_for = f"learning {last.source.topic} from history: {last.progress:.0%}"
            if time.monotonic() >= self._progress_at:
                self._progress_at = time.monotonic() + _PROGRESS_SECONDS
                log.info("%s", status.waiting_for)

    def finish(self) -> None:
        for watch in self._watches:
            watch.finish()
        streams = sum(len(watch.shard.pipeline) for watch in self._watches)
        log.info("saved %d streams in %s", streams, self._settings.state.directory)

    def close(self) -> None:
        for watch in self._watches:
            watch.close()
        self._api.close()
