"""What the local servers share: free loopback ports, waiting, and finding their programs."""

import os
import shutil
import socket
import time
from pathlib import Path

import pytest

# One group, so that under xdist a single process owns the broker.
needs_servers = [pytest.mark.kafka, pytest.mark.xdist_group("servers")]


def require(*names):
    """The first of these programs that is installed. Without one, skip; in CI, fail."""
    for name in names:
        if path := shutil.which(name):
            return path
    message = f"{names[0]} is not installed; on Debian, run .ci/install-servers"
    if os.environ.get("REQUIRE_TEST_SERVERS"):
        pytest.fail(message)
    pytest.skip(message)


def free_ports(count):
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [each.getsockname()[1] for each in sockets]
    for each in sockets:
        each.close()
    return ports


def wait_for(condition, what, timeout=120, pause=0.05):
    """The first true result of `condition`. The time-out only turns a hang into a failure."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout} s for {what}")
        time.sleep(pause)
    return result


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def cache_directory():
    """Where the servers that were fetched or built are kept."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "streamreg"
    cache.mkdir(parents=True, exist_ok=True)
    return cache
