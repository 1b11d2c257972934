"""Series with known changes, as files and for a server."""

import subprocess
import sys

import numpy as np

COMMAND = [sys.executable, "-m", "streamreg_connectors"]
START = np.datetime64("2024-01-01T00:00:00")
MINUTE = np.timedelta64(60, "s")


def stepped(seed=0, levels=(0, 6, 0), length=300):
    """Unit noise around each of `levels` in turn."""
    noise = np.random.default_rng(seed).normal(size=len(levels) * length)
    return (np.repeat(levels, length) + noise).round(4)


TIMES = 1_704_067_200 + 60.0 * np.arange(900)
FIRST, LAST = TIMES[[0, -1]].tolist()
SPAN = f"--since {FIRST} --until {LAST}"
LOADS = {
    'load{instance="web.internal:9100",job="node"}': (TIMES, stepped(0, (20, 26, 20))),
    'load{instance="db",job="node"}': (TIMES, stepped(1, (30, 20), 450)),
}


def csv_text(zone="", **columns):
    rows = zip(*columns.values(), strict=True)
    lines = (
        f"{START + at * MINUTE}{zone}," + ",".join(map(str, row)) for at, row in enumerate(rows)
    )
    return "\n".join([",".join(["time", *columns]), *lines, ""])


def spawn(*arguments, **settings):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([*COMMAND, *map(str, arguments)], text=True, **pipes | settings)
