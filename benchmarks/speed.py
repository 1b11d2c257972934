"""Runs the speed benchmarks, and prints each figure beside its bar.

    python -m benchmarks.speed                  every benchmarks/speed_NAME.py
    python -m benchmarks.speed filter detector  only those
    python -m benchmarks.speed --quick          small sizes, to see that they run

The exit code is 1 if a benchmark fails, or if a bar is missed at full size.
"""

import argparse
import os
import platform
import sys
import traceback
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path

from benchmarks.harness import Limit, Row, Scores
from benchmarks.tables import print_table
from streamreg.live.refit.workers import cores

NAMES = sorted(
    path.stem.removeprefix("speed_") for path in Path(__file__).parent.glob("speed_*.py")
)


def hardware() -> str:
    processor, listing = platform.processor(), Path("/proc/cpuinfo")
    if listing.exists():
        names = (line for line in listing.read_text().splitlines() if "model name" in line)
        processor = next(names, processor).split(":")[-1].strip()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "river"))
    return (
        f"{processor or platform.machine()}, {cores()} cores, {memory:.0f} GiB; "
        f"{platform.system()}, Python {platform.python_version()}, {packages}"
    )


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _duration(seconds: float) -> str:
    units = ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"))
    size, unit = next((each for each in units if seconds >= each[0]), units[-1])
    return f"{_figure(seconds / size)} {unit}"


def verdict(row: Row | Limit) -> str:
    if row.bar is None:
        return ""
    holds = row.ratio >= row.bar if isinstance(row, Row) else row.value <= row.bar
    return "held" if holds else "missed"


def _cells(row: Row | Limit | Scores) -> list[str]:
    if isinstance(row, Scores):
        peers = "; ".join(f"{name}, {_figure(value)}" for name, value in row.peers.items())
        return [row.work, _figure(row.value), peers, "", "", ""]
    if isinstance(row, Row):
        peer = f"{row.peer}, {_duration(row.peer_seconds)}"
        bar = "" if row.bar is None else f"at least {row.bar:g}x"
        cells = _duration(row.seconds), peer, f"{_figure(row.ratio)}x", bar
    else:
        bar = "" if row.bar is None else f"at most {row.bar:g} {row.unit}"
        cells = f"{_figure(row.value)} {row.unit}", "", "", bar
    return [row.work, *cells, verdict(row)]


def run(name: str, quick: bool) -> tuple[list[list[str]], str]:
    """One module's rows, each ending in its verdict, and the traceback if it failed."""
    rows = []
    try:
        for row in import_module(f"benchmarks.speed_{name}").rows(quick):
            rows.append(_cells(row))
    except Exception:
        return [*rows, [f"speed_{name}", "", "", "", "", "failed"]], traceback.format_exc()
    return rows, ""


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    parser.add_argument("--quick", action="store_true", help="small sizes")
    arguments = parser.parse_args()
    names = [Path(name).stem.removeprefix("speed_") for name in arguments.names] or NAMES
    if unknown := [name for name in names if name not in NAMES]:
        parser.error(f"there is no benchmark {unknown[0]!r}; choose from {', '.join(NAMES)}")

    print(hardware(), end="\n\n")
    verdicts = []

    def measured() -> Iterator[list[str]]:
        for name in names:
            # A process each, so that none inherits another's threads or heap.
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                rows, failure = process.submit(run, name, arguments.quick).result()
            sys.stderr.write(failure)
            verdicts.extend(row[-1] for row in rows)
            yield from rows

    print_table(("work", "streamreg", "peer", "ratio", "bar", "result"), measured())
    print(", ".join(f"{verdicts.count(each)} {each}" for each in ("held", "missed", "failed")))
    if arguments.quick:
        print("The bars are meant for the full sizes.")
    return int("failed" in verdicts or ("missed" in verdicts and not arguments.quick))


if __name__ == "__main__":
    sys.exit(main())
