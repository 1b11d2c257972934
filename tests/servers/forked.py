"""Start the `streamreg` command by forking a process that has its imports and kernels loaded.

The tests start some seventy workers, and loading would otherwise be most of their time.
"""

import multiprocessing
import os
import signal
import sys
import threading
from importlib import import_module
from multiprocessing.connection import wait

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(["tests.servers.preloaded"])
_lock = threading.Lock()
"""A start polls every child, and of two threads that poll one at once, one gets a wrong code."""


def _main(arguments, stdout, stderr, cwd, env, patches):
    for number, path in ((1, stdout), (2, stderr)):
        os.dup2(os.open(path, os.O_WRONLY), number)
    os.chdir(cwd)
    os.environ.update(env)
    sys.argv = arguments
    for patch in patches:
        patch()
    import_module("streamreg_connectors.cli").main()


class Forked:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, command, stdout, stderr, cwd, env, patches=()):
        arguments = list(map(str, command)), stdout.name, stderr.name, cwd, env, patches
        self._process = _context.Process(target=_main, args=arguments)
        with _lock:
            self._process.start()

    def poll(self):
        with _lock:
            return self._process.exitcode

    def wait(self, timeout=None):
        wait([self._process.sentinel], timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self._process.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)
