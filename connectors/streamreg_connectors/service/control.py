"""What signals ask of the service: SIGTERM and SIGINT to stop, and SIGHUP to reload."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from streamreg_connectors.signals import watching


class Control:
    def __init__(self, patience: float) -> None:
        self.patience = patience
        """For how many seconds the state may be saved, before the process is ended."""
        self.is_ending = False
        self.stop = threading.Event()
        """The source is to save its state and return. Unless `is_ending`, it is then run again."""
        self.reload = threading.Event()
        self._timer: threading.Timer | None = None

    def _end(self) -> None:
        if self.is_ending:
            _give_up()
        self.is_ending = True
        self._timer = threading.Timer(self.patience, _give_up)
        self._timer.daemon = True
        self._timer.start()
        self.stop.set()

    @contextmanager
    def listening(self) -> Iterator[None]:
        actions = {signal.SIGTERM: self._end, signal.SIGINT: self._end}
        actions[signal.SIGHUP] = self.reload.set
        before = {number: signal.getsignal(number) for number in actions}
        try:
            with watching(actions):
                for number in before:
                    signal.signal(number, lambda *_: None)
                yield
        finally:
            if self._timer:
                self._timer.cancel()
            for number, handler in before.items():
                signal.signal(number, handler)


def _give_up() -> None:
    os.write(2, b"exiting before the state was saved; the next start recovers as from a crash\n")
    os._exit(1)
