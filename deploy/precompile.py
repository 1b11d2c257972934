"""Compiles the kernels into the running Python's installation, for each kind of processor.

The builder's processor may not run them all. So one process uses streamreg and notes what that
compiles, and one for each target compiles the same without running it.
"""

import os
import pickle
import shutil
import subprocess
import sys
from datetime import timedelta
from pathlib import Path
from pkgutil import resolve_name
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numba.core import event

from streamreg import Config, Detector, fit
from streamreg._numba import entry, load_deferred
from streamreg._numba.prebuilt import FOLDER, TARGETS
from streamreg.live.single import compiled_step
from streamreg.live.state import relabelling
from streamreg_connectors.kafka.batches import load_kernel
from streamreg_connectors.processing.familiar import load_scanner
from streamreg_connectors.processing.warming import warm_up


def use_everything() -> None:
    """What the service and the commands do, under each setting that has kernels of its own."""
    warm_up()
    load_scanner()
    load_kernel()
    steps = np.arange(900)
    table = np.random.default_rng(0).normal(size=(900, 2)) + 8.0 * (steps // 150 % 2)[:, None] + 20
    models = {}, {"regimes": 3}, {"family": "student"}, {"family": "step"}, {"ar": 1}
    settings: list[dict[str, Any]] = [
        {"transform": "diff", "idle_timeout": timedelta(hours=1)},
        *({"model": model} for model in models),
        *({"model": {}, "method": method} for method in ("vi", "gibbs")),
    ]
    for values in table[:, 0], table:
        for each in settings:
            Detector(Config(threads=0, **each)).update_many("stream", values, 60.0 * steps)
        for regimes in 2, 3:
            model = fit(values, regimes=regimes).model
            model.smooth(values)
            model.viterbi(values)
    relabelling._compiled()
    compiled_step()


def note_kernels(listing: Path) -> None:
    with event.install_recorder("numba:compile") as recorder:
        use_everything()
    depth, kernels = 0, []
    for _, each in recorder.buffer:
        if each.is_start and depth == 0:  # The others are compiled as parts of these.
            kernel = each.data["dispatcher"]
            name = f"{kernel.py_func.__module__}:{kernel.py_func.__qualname__}"
            if resolve_name(name) is kernel:  # Not so for a deferred one.
                kernels.append((name, each.data["args"]))
        depth += 1 if each.is_start else -1
    listing.write_bytes(pickle.dumps(kernels))


def compile_kernels(listing: Path) -> None:
    for name, arguments in pickle.loads(listing.read_bytes()):
        entry(resolve_name(name), *arguments)
    load_deferred()


def main() -> None:
    shutil.rmtree(FOLDER, ignore_errors=True)
    with TemporaryDirectory() as scratch:

        def run(step: str, **variables: str) -> None:
            command = [sys.executable, __file__, step, os.path.join(scratch, "kernels.pickle")]
            subprocess.run(command, env=os.environ | variables, check=True)

        run("note", NUMBA_CACHE_DIR=scratch)
        for name, features, _ in TARGETS:
            run(
                "compile",
                NUMBA_CACHE_DIR=str(FOLDER),
                NUMBA_CPU_NAME=name,
                NUMBA_CPU_FEATURES=features,
            )


if __name__ == "__main__":
    match sys.argv[1:]:
        case [step, listing]:
            {"note": note_kernels, "compile": compile_kernels}[step](Path(listing))
        case _:
            main()
