"""The memory and the CPU time that the default detector takes for a crowd of streams."""

import gc
import os
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from typing import NamedTuple

from benchmarks.workloads import ROWS_A_DAY, Crowd, warm_up
from streamreg import Detector

LOOKS = 40
"""How often in a run the size of the process is read."""


class Cost(NamedTuple):
    bytes_a_stream: float
    seconds_a_row: float


def resident_bytes() -> int:
    try:
        with open("/proc/self/statm") as file:
            return int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    except FileNotFoundError:
        return 1024 * int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(os.getpid())]))


def rehearse(crowd: Crowd) -> None:
    """Load the kernels that `crowd` needs, on streams too few and narrow to leave it room."""
    warm_up()
    few = replace(crowd, streams=2, rows=16 * ROWS_A_DAY, columns=min(crowd.columns, 2))
    with Detector() as detector:
        for batch in replace(few, together=ROWS_A_DAY).batches():
            detector.update_many(*batch)


def _measure(crowd: Crowd) -> Cost:
    rehearse(crowd)
    rows = crowd.streams * crowd.rows
    gc.collect()
    start, sizes, fed = resident_bytes(), [], 0
    # Refits go on between the calls, so count the whole process less what this thread does there.
    began, aside = time.process_time(), -time.thread_time()
    with Detector() as detector:
        for batch in crowd.batches():
            aside += time.thread_time()
            detector.update_many(*batch)
            aside -= time.thread_time()
            fed += len(batch.keys)
            if fed * LOOKS >= rows * (len(sizes) + 1):
                sizes.append(resident_bytes())
        crowd.check(detector)
    aside += time.thread_time()
    return Cost((max(sizes) - start) / crowd.streams, (time.process_time() - began - aside) / rows)


def cost(crowd: Crowd) -> Cost:
    """In a new process. Memory is its growth at its highest, with keys and waiting refits."""
    context = get_context("forkserver")
    context.set_forkserver_preload([__name__])
    with ProcessPoolExecutor(1, context) as fresh:
        return fresh.submit(_measure, crowd).result()
