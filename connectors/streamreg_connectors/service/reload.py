"""Take new settings at SIGHUP: all of them, or none.

They are read and tried on a thread of their own, so detection goes on meanwhile. Each source then
finds them in `Status.settings`, between two slices of its input.
"""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial

from streamreg_connectors.feeds.registry import RegistryClient
from streamreg_connectors.processing.errors import NotYetError, ServiceError, SetupError
from streamreg_connectors.processing.patterns import Unmatched
from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.processing.status import Status
from streamreg_connectors.service.control import Control

log = logging.getLogger(__name__)

Prepare = Callable[[ServiceSettings], Callable[[], None]]
"""Does all that can fail, and changes nothing. What it returns puts the settings into force."""


class Reloader:
    def __init__(
        self,
        status: Status,
        control: Control,
        load: Callable[[], ServiceSettings],
        parts: Sequence[Prepare],
    ) -> None:
        self._status, self._control, self._load, self._parts = status, control, load, parts
        self._lock = threading.Lock()
        self._waiting: Callable[[], None] | None = None
        self._is_closed = False

    @contextmanager
    def listening(self) -> Iterator[None]:
        threading.Thread(target=self._listen, name="streamreg-reload", daemon=True).start()
        try:
            yield
        finally:
            with self._lock:
                self._is_closed = True
            self._control.reload.set()

    def _listen(self) -> None:
        while self._control.reload.wait() and not self._is_closed:
            self._control.reload.clear()
            try:
                self._reload()
            except Exception as error:  # A reload must never be the end of reloads.
                self._status.reload_failed = True
                cause = error if isinstance(error, ServiceError) else f"unexpected {error!r}"
                log.error("the old settings stay in force: %s", cause)

    def _reload(self) -> None:
        old, new = self._status.settings, self._load()
        _check_source(old, new)
        steps = [prepare(new) for prepare in self._parts]
        registry = self._status.registry
        if new.registry != old.registry:
            registry = RegistryClient(new.registry) if new.registry else None
        apply = partial(self._apply, new, registry, steps)
        with self._lock:
            if self._is_closed:
                return
            self._waiting = None
            if new.kafka.brokers and new.kafka != old.kafka:
                log.info("the settings of Kafka have changed: leaving the group, to join anew")
                self._waiting = apply
                self._control.stop.set()
            else:
                apply()

    def go_on(self) -> bool:
        """The source has returned. Says whether it is to be run again, under new settings."""
        with self._lock:
            apply, self._waiting = self._waiting, None
            self._control.stop.clear()
            if apply is None or self._control.is_ending:
                return False
            apply()
            return True

    def _apply(
        self, new: ServiceSettings, registry: RegistryClient | None, steps: list[Callable[[], None]]
    ) -> None:
        status = self._status
        if status.registry and status.registry is not registry:
            status.registry.close()
        status.registry, status.unmatched = registry, Unmatched(new.detector)
        status.settings = new
        for step in steps:
            step()
        self._control.patience = new.shutdown_timeout.total_seconds()
        status.reload_failed = False
        status.counts["reloads"] += 1
        log.info("reloaded the settings")
        logging.getLogger("streamreg_connectors").setLevel(new.log_level.upper())


def _check_source(old: ServiceSettings, new: ServiceSettings) -> None:
    def fixed(settings: ServiceSettings) -> dict[str, object]:
        return {
            "the kind of source": (bool(settings.kafka.brokers), bool(settings.prometheus)),
            "`input`": settings.input,
            "state.directory": settings.state.directory,
        }

    for (name, was), now in zip(fixed(old).items(), fixed(new).values(), strict=True):
        if was != now:
            raise SetupError(f"to change {name}, restart the service")
    if new.kafka.brokers and new.kafka != old.kafka:
        from streamreg_connectors.kafka.connection import try_kafka

        try_kafka(new.kafka)
    if old.prometheus and new.prometheus:
        from streamreg_connectors.promql.api import Api
        from streamreg_connectors.promql.trials import try_queries

        known = old.prometheus.resolved
        is_same_server = new.prometheus.connection == old.prometheus.connection
        untried = [
            name for name, each in new.prometheus.resolved.items() if each != known.get(name)
        ]
        with closing(Api(new.prometheus)) as api:
            try:
                if untried or not is_same_server:
                    try_queries(api, new, untried)
            except NotYetError as error:
                raise SetupError(f"the new settings cannot be tried: {error}") from None
