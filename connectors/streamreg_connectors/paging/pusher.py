"""Push pages to the receivers in the settings, at least once."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from streamreg_connectors.http_client import Client
from streamreg_connectors.paging.alertmanager import Alertmanager
from streamreg_connectors.paging.outbox import Outbox
from streamreg_connectors.paging.receiver import Receiver
from streamreg_connectors.paging.sender import Sender
from streamreg_connectors.paging.webhook import Webhook
from streamreg_connectors.processing.pages import Page
from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.processing.status import Status
from streamreg_connectors.remote import URL

log = logging.getLogger(__name__)

TEND_SECONDS = 5.0
"""How often the store is looked at for pages with no owner, or written again after a fault."""
DRAIN_SECONDS = 5.0


class Pusher:
    def __init__(self, status: Status) -> None:
        self._status, self.outbox = status, Outbox(status)
        self._senders: dict[str, Sender] = {}
        self._closing = threading.Event()
        self._tender = threading.Thread(target=self._tend, name="pages", daemon=True)

    @property
    def is_wanted(self) -> bool:
        return bool(self._senders)

    def send(self, pages: Sequence[Page]) -> None:
        with self.outbox.changed:
            self.outbox.add(pages)

    def remind(self, pages: Sequence[Page]) -> None:
        with self.outbox.changed:
            messages = self.outbox.reminders(pages)
            for sender in self._senders.values():
                sender.remind(messages)
            self.outbox.changed.notify_all()

    def prepare(self, settings: ServiceSettings) -> Callable[[], None]:
        """Do all that can fail, and change nothing. The result puts these settings in force."""
        return partial(self._apply, settings, _receivers(settings))

    def _apply(self, settings: ServiceSettings, receivers: dict[str, Receiver]) -> None:
        with self.outbox.changed:
            if self._closing.is_set():
                return
            for name in self._senders.keys() - receivers:
                self._senders.pop(name).retire()
            self.outbox.arrange(receivers, settings.pages)
            for name, receiver in receivers.items():
                if name in self._senders:
                    self._senders[name].use(receiver)
                    continue
                log.info("pages go to %s", receiver.client.who)
                self._senders[name] = Sender(name, receiver, self.outbox, self._status)
                self._senders[name].start()
            if receivers and not self._tender.is_alive():
                self._tender.start()
            self.outbox.changed.notify_all()

    def _tend(self) -> None:
        while not self._closing.wait(TEND_SECONDS):
            with self.outbox.changed:
                self.outbox.tend()

    def close(self) -> None:
        """Send what can be sent in a short time."""
        patience = self._status.settings.shutdown_timeout.total_seconds() / 4
        deadline = time.monotonic() + min(DRAIN_SECONDS, patience)
        with self.outbox.changed:
            self._closing.set()
            for sender in self._senders.values():
                sender.finish(deadline)
            self.outbox.changed.notify_all()
        try:
            for sender in self._senders.values():
                sender.join(max(0.0, deadline - time.monotonic()))
        finally:
            with self.outbox.changed:
                while self._senders:
                    self._senders.popitem()[1].retire()
                self.outbox.close()
                self.outbox.changed.notify_all()


@contextmanager
def pushing(status: Status) -> Iterator[Pusher]:
    pusher = Pusher(status)
    pusher.prepare(status.settings)()
    status.desk.pager = pusher
    try:
        yield pusher
    finally:
        pusher.close()


def _receivers(settings: ServiceSettings) -> dict[str, Receiver]:
    found: dict[str, Receiver] = {}

    def add(kind: str, url: str, receiver: Receiver) -> None:
        """The name is stored and shown, so it has nothing of the login or the path."""
        parts = URL.fullmatch(url)
        assert parts
        name = f"{kind} {parts['host']}{parts['port'] or ''}"
        same = sum(each.partition("#")[0] == name for each in found)
        found[f"{name}#{same + 1}" if same else name] = receiver

    if cluster := settings.alertmanager:
        least = min(cluster.min_firing, settings.pages.resolve_after).total_seconds()
        for url in dict.fromkeys(cluster.urls):
            client = Client(cluster, url, "alertmanager", "Alertmanager")
            add("alertmanager", url, Alertmanager(client, least))
    if hook := settings.webhook:
        (url,) = hook.urls
        add("webhook", url, Webhook(Client(hook, url, "webhook", "the webhook")))
    return found
