"""The thread that takes one receiver's queue to it, in order."""

import logging
import math
import random
import threading
import time
from collections.abc import Sequence

from streamreg_connectors.paging.messages import PageMessage, key_of
from streamreg_connectors.paging.outbox import Outbox
from streamreg_connectors.paging.receiver import REFUSALS, Receiver
from streamreg_connectors.processing.errors import NotYetError, SetupError
from streamreg_connectors.processing.status import Status

log = logging.getLogger(__name__)

FIRST_PAUSE, LONGEST_PAUSE = 0.25, 30.0
_PASSING = (408, 409, 429)
_LAST_TRIES = 3
"""At shutdown, so that a receiver that is down does not use up all the time."""
_LONGEST_SLEEP = 60.0
"""The wall clock may be set while a message is held."""


class Sender(threading.Thread):
    """Hold the outbox's `changed` to call `use`, `remind`, `finish` or `retire`."""

    def __init__(self, name: str, receiver: Receiver, outbox: Outbox, status: Status) -> None:
        super().__init__(name=name, daemon=True)
        self._receiver, self._outbox, self._status = receiver, outbox, status
        self._reminders: list[PageMessage] = []
        self._failures = 0
        """In a row."""
        self._retry_at = self._asked_at = 0.0
        """By the backoff, and by the receiver's own `Retry-After`."""
        self._deadline: float | None = None
        self._is_retired = False

    def use(self, receiver: Receiver) -> None:
        """Its path or its login may have been corrected, so try at once."""
        self._receiver.client.close()
        self._receiver, self._retry_at = receiver, 0.0

    def remind(self, messages: list[PageMessage]) -> None:
        # While it is down they would grow stale: a page may move to another worker, and end there.
        if self._receiver.holds_pages and not (self._failures and self._outbox.queues[self.name]):
            self._reminders = list(messages)

    def finish(self, deadline: float) -> None:
        """Send all that waits, due or not, and end."""
        self._deadline, self._failures, self._retry_at, self._reminders = deadline, 0, 0.0, []

    def retire(self) -> None:
        self._is_retired = True

    def run(self) -> None:
        while work := self._next():
            receiver, messages = work
            try:
                self._deliver(receiver, messages)
            except Exception as error:
                self._fail(receiver, error)
        self._receiver.client.close()

    def _next(self) -> tuple[Receiver, list[PageMessage]] | None:
        with self._outbox.changed:
            while not self._is_retired:
                ready_at = max(self._retry_at, self._asked_at)
                if self._deadline is not None and (
                    not self._outbox.queues[self.name]
                    or self._failures >= _LAST_TRIES
                    or ready_at > self._deadline
                ):
                    break
                if (wait := ready_at - time.monotonic()) <= 0:
                    messages, wait = self._due()
                    if messages := messages or self._some_reminders():
                        return self._receiver, messages
                self._outbox.changed.wait(min(wait, _LONGEST_SLEEP))
        return None

    def _due(self) -> tuple[list[PageMessage], float]:
        """The next batch; and if that is empty, how long to wait for one."""
        batch: dict[str, PageMessage] = {}
        now, wait, receiver = time.time(), math.inf, self._receiver
        for message in self._outbox.queues[self.name].values():
            early = receiver.due(message, self._outbox.seen) - now
            if early > 0 and self._deadline is None:
                wait = min(wait, early)
                continue
            # A resolve waits until its page has been taken.
            batch.setdefault(key_of(message.page), message)
            if len(batch) == receiver.batch:
                break
        return list(batch.values()), wait

    def _some_reminders(self) -> list[PageMessage]:
        batch: list[PageMessage] = []
        while self._reminders and len(batch) < self._receiver.batch:
            message = self._reminders.pop()
            seen = self._outbox.seen.get(key_of(message.page))
            if seen is None or seen.ended is None:
                batch.append(message)
        return batch

    def _deliver(
        self, receiver: Receiver, messages: Sequence[PageMessage], is_part: bool = False
    ) -> None:
        reply, outbox = receiver.post(messages, self._outbox.seen), self._outbox
        if 200 <= reply.status < 300:
            with outbox.changed:
                outbox.delivered(self.name, messages, receiver.holds_pages)
                outbox.tallies[self.name].last_success = time.time()
                if self._failures:
                    log.info("%s takes pages again", receiver.client.who)
                self._failures = 0
        elif reply.status not in REFUSALS or (not is_part and receiver.refuses_everything()):
            problem = f"{receiver.client.who} answers HTTP {reply.status}"
            if reply.status < 500 and reply.status not in _PASSING:
                problem += f": check {self.name.partition(' ')[0]}.url"
            raise NotYetError(problem, reply.retry_after)
        elif len(messages) == 1:
            with outbox.changed:
                outbox.refused(self.name, messages[0], f"it answers HTTP {reply.status}")
        else:
            half = len(messages) // 2
            self._deliver(receiver, messages[:half], is_part=True)
            self._deliver(receiver, messages[half:], is_part=True)

    def _fail(self, receiver: Receiver, error: Exception) -> None:
        with self._outbox.changed:
            tally, now = self._outbox.tallies[self.name], time.monotonic()
            tally.failures, tally.last_failure = tally.failures + 1, time.time()
            self._reminders = []
            if receiver is self._receiver:
                pause = min(FIRST_PAUSE * 2 ** min(self._failures, 20), LONGEST_PAUSE)
                self._retry_at = now + pause * random.uniform(0.5, 1.0)
                self._asked_at = now + getattr(error, "retry_after", 0.0)
                self._failures += 1
            waiting = len(self._outbox.queues.get(self.name, ()))
        is_outage = isinstance(error, NotYetError)
        is_foreseen = is_outage or isinstance(error, SetupError)
        cause = str(error) if is_foreseen else f"cannot send to {receiver.client.who}: {error!r}"
        level = logging.WARNING if is_outage else logging.ERROR
        line = "%s; %d pages wait, and it is tried again"
        self._status.warn(f"{self.name} {level}", line, cause, waiting, level=level)
