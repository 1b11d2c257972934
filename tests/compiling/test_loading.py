"""When a kernel is compiled, and when it is loaded: cached, deferred and prebuilt ones."""

import importlib
import os
import subprocess
import sys
from types import SimpleNamespace

import numba
import pytest
from numba.core import event
from numba.core.caching import InTreeCacheLocator

from streamreg._compile import _sources
from streamreg._numba import deferring, load_deferred, prebuilt
from streamreg.live._native import deferred
from tests.compiling.helpers import compiled_during, uncached

KERNEL = "from streamreg._compile import kernel\n"
TOY = {
    "__init__": "",
    "unused": "SPARE = 1",
    "constants": "TERM = 1",
    "callee": f"{KERNEL}from toy.constants import TERM\n@kernel\ndef add(x): return 10 * x + TERM",
    "caller": f"{KERNEL}from toy import callee\n@kernel\ndef call(x): return callee.add(x)",
}


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A package of kernels, which `load` imports as a new process would."""
    folder = tmp_path / "toy"
    folder.mkdir()
    for name, source in TOY.items():
        (folder / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))

    def forget():
        for name in ("toy", *(f"toy.{name}" for name in TOY)):
            sys.modules.pop(name, None)

    def load():
        forget()
        return importlib.import_module("toy.caller").call

    def run():
        call = load()
        with event.install_recorder("numba:compile") as compiles:
            return call(2), "compiled" if compiles.buffer else "cached"

    yield SimpleNamespace(folder=folder, load=load, run=run)
    forget()


def test_editing_what_a_kernel_draws_on_recompiles_it_and_nothing_else_does(toy):
    assert [toy.run(), toy.run()] == [(21, "compiled"), (21, "cached")]
    (toy.folder / "callee.py").write_text(TOY["callee"].replace("10", "20"))
    assert toy.run() == (41, "compiled")
    (toy.folder / "constants.py").write_text("TERM = 2")
    assert toy.run() == (42, "compiled")
    importlib.import_module("toy.unused")
    (toy.folder / "unused.py").write_text("SPARE = 2")
    os.utime(toy.folder / "callee.py", (0, 0))
    assert toy.run() == (42, "cached")


def test_a_stale_cache_may_name_a_class_that_is_gone(toy):
    source = """
from collections import namedtuple
from streamreg._compile import kernel
Pair = namedtuple("Pair", "low high")
@kernel
def call(pair):
    return pair.high - pair.low
"""
    for name in "Pair", "Range":
        (toy.folder / "caller.py").write_text(source.replace("Pair", name))
        call = toy.load()
        assert call(getattr(sys.modules["toy.caller"], name)(1, 3)) == 2


def test_the_cache_holds_whatever_was_imported_first(toy):
    (toy.folder / "__init__.py").write_text("from toy.caller import call\nfrom toy.unused import *")
    assert toy.run() == (21, "compiled")
    del sys.modules["toy.caller"]
    assert importlib.import_module("toy.caller").call(2) == 21
    assert sys.modules["toy.caller"].call.stats.cache_hits


@pytest.mark.parametrize(
    "line",
    [
        "import toy.unused",
        "import os, toy.unused as spare",
        "from toy import unused",
        "from toy import (\n    constants,  # (one)\n    unused as spare,\n)",
        "from toy.unused import SPARE",
        "from toy import SPARE",
    ],
)
def test_an_import_is_followed_however_it_is_written(toy, line):
    (toy.folder / "__init__.py").write_text("from toy.unused import SPARE" * ("SPARE" in line))
    (toy.folder / "callee.py").write_text(f"{line}\n{TOY['callee']}")
    before = _sources(toy.load().py_func)
    (toy.folder / "unused.py").write_text("SPARE = 22")
    assert _sources(toy.load().py_func) != before


@pytest.mark.parametrize("unwritable", range(4))
def test_the_cache_goes_to_the_first_writable_place_or_nowhere(toy, unwritable, monkeypatch):
    places = [toy.folder.parent / "chosen", toy.folder / "__pycache__", toy.folder.parent / "home"]
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(places[0]))
    for place in places[:unwritable]:
        # Permissions do not bind root, but nobody can make a directory where a file stands.
        place.touch()
    call = toy.load()
    assert (call(2), call.stats.cache_path is not None) == (21, unwritable < 3)
    used = [place for place in places if place.is_dir() and any(place.rglob("caller.*"))]
    assert used == places[unwritable : unwritable + 1]


class Elsewhere(InTreeCacheLocator):
    def get_cache_path(self):
        return f"{super().get_cache_path()}-elsewhere"


def test_the_locators_that_a_user_chose_are_used_and_stay_chosen(toy, monkeypatch):
    chosen = f"UserProvidedCacheLocator, {__name__}.Elsewhere"
    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", chosen)
    assert toy.run() == (21, "compiled")
    assert any((toy.folder / "__pycache__-elsewhere").glob("caller.*"))
    assert chosen == numba.config.CACHE_LOCATOR_CLASSES
    (toy.folder / "constants.py").write_text("TERM = 2")
    assert toy.run() == (22, "compiled")


DEFERRING = """
from numba import int64
from streamreg.live._native import deferred, outer
@deferred(int64(int64))
def rare(x): return 10 * x + 1
@outer
def call(x): return rare(x) if x > 1 else 0
"""


@pytest.fixture
def nothing_deferred(monkeypatch):
    monkeypatch.setattr(deferring, "_deferred", {})


def test_a_deferred_kernel_is_compiled_when_reached_and_found_by_cached_code(toy):
    (toy.folder / "caller.py").write_text(DEFERRING)
    script = """
import sys
from numba.core import event
from toy.caller import call
with event.install_recorder("numba:compile") as compiles:
    print(call(int(sys.argv[1])))
print(*(each.data["dispatcher"].__name__ for _, each in compiles.buffer if each.is_start))
"""

    def run(number):
        command = [sys.executable, "-c", script, number]
        return subprocess.check_output(command, cwd=toy.folder.parent, text=True).split()

    assert [run("0"), run("2"), run("3")] == [["0", "call"], ["21", "rare"], ["31"]]


def test_deferred_kernels_can_be_loaded_up_front(toy, nothing_deferred):
    (toy.folder / "caller.py").write_text(DEFERRING)
    call = toy.load()
    assert compiled_during(lambda: (call(0), load_deferred())) == ["call", "rare"]
    assert compiled_during(lambda: call(2)) == []


def test_a_deferred_kernel_that_cannot_be_had_raises_at_each_call(nothing_deferred):
    @deferred(numba.int64())
    def half():
        return 0.5

    caller = uncached(lambda: half())
    for _ in range(2):
        with pytest.raises(TypeError, match="returns float64"):
            caller()


def test_a_stream_with_no_cycle_loads_no_removal_and_the_service_loads_everything():
    script = """
import numpy as np
from streamreg import Detector
from streamreg._numba.deferring import _deferred
from streamreg_connectors.processing.warming import warm_up
assert Detector().update_many("key", np.repeat([0, 9], 200) + np.random.default_rng(0).random(400))
assert not _deferred["streamreg.live.cycles.stage._remove"][0].signatures
warm_up()
assert all(compiled.signatures for compiled, _ in _deferred.values())
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("is_writable", [True, False])
def test_a_prebuilt_kernel_is_loaded_until_its_sources_change(toy, is_writable, monkeypatch):
    folder, target = toy.folder.parent / "prebuilt", prebuilt.TARGETS[-1]
    variables = {"CACHE_DIR": folder, "CPU_NAME": target.name, "CPU_FEATURES": target.features}
    subprocess.run(
        [sys.executable, "-B", "-c", "from toy.caller import call; call(2)"],
        cwd=toy.folder.parent,
        env=os.environ | {f"NUMBA_{name}": str(value) for name, value in variables.items()},
        check=True,
    )
    for place in () if is_writable else (toy.folder / "__pycache__", toy.folder.parent / "home"):
        place.touch()
    monkeypatch.setattr(prebuilt, "FOLDER", folder)
    monkeypatch.setattr(prebuilt, "TARGETS", (prebuilt.Target("better", "", "unheard-of"), target))
    files = sorted(folder.rglob("*"))
    assert toy.run() == (21, "cached")
    (toy.folder / "constants.py").write_text("TERM = 2")
    assert [toy.run(), toy.run()] == [
        (22, "compiled"),
        (22, "cached" if is_writable else "compiled"),
    ]
    assert sorted(folder.rglob("*")) == files


@pytest.mark.parametrize(
    ("lacks", "expected"),
    [
        ("", ("x86-64-v4", "-prefer-256-bit")),
        ("sse4a", ("x86-64-v4", "")),
        ("avx512vl", ("x86-64-v3", "")),
        ("fma", ("x86-64-v2", "")),
        ("popcnt", None),
    ],
)
def test_a_processor_gets_the_best_code_that_it_can_run(lacks, expected):
    names = prebuilt.X86_TARGETS[0].needs.split()
    features = ",".join(f"{'-' if name == lacks else '+'}{name}" for name in names)
    target = prebuilt.best_target(features, prebuilt.X86_TARGETS)
    assert (target and target[:2]) == expected
