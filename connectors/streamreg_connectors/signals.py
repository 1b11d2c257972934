"""Acts on signals while the main thread is blocked.

Python runs a handler only in the main thread, between two instructions. A signal that comes just
before that thread blocks in a read or a write, or that another thread takes, does not wake it, so
the handler would wait for as long as the pipe does.
"""

import signal
import socket
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from threading import Thread


@contextmanager
def watching(actions: Mapping[signal.Signals, Callable[[], None]]) -> Iterator[None]:
    """Act, on a thread of its own, at each of these signals that has a Python handler."""
    receiver, sender = socket.socketpair()
    sender.setblocking(False)

    def watch() -> None:
        while number := receiver.recv(1):
            if act := actions.get(signal.Signals(number[0])):
                act()

    with receiver, sender:
        before = signal.set_wakeup_fd(sender.fileno())
        watcher = Thread(target=watch, name="streamreg-signals", daemon=True)
        watcher.start()
        try:
            yield
        finally:
            signal.set_wakeup_fd(before)
            sender.shutdown(socket.SHUT_WR)
            watcher.join()
