"""Each piece of `streamreg._numba` still does its job."""

import importlib
import os
import re
import sys
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from numba.core import event
from numba.core.caching import InTreeCacheLocator

from streamreg._compile import _sources, kernel
from streamreg._numba import UNCOUNTED, entry, has_cache
from streamreg.live._native import BYTES, VECTOR, inner, vector
from streamreg.live._views import opener, view
from streamreg.live.filter._single import per_lane
from streamreg.live.filter.state import LANES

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
    assert (call(2), has_cache(call)) == (21, unwritable < 3)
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


@inner
def total(values):
    result = 0.0
    for place in range(len(values)):
        result += values[place]
    return result


@vector
def widen(singles, doubles):
    for place in range(len(singles)):
        doubles[place] = singles[place]


def uncached(function):
    """An entry point whose code can be inspected, which cached code cannot."""
    return kernel(cache=False, **UNCOUNTED)(function)


@pytest.fixture(scope="module")
def linked():
    @uncached
    def both(singles, doubles):
        widen(singles, doubles)
        return total(doubles)

    assert both(np.arange(100, dtype="f4"), np.empty(100)) == 4950
    return both


def code(function):
    (text,) = function.inspect_llvm().values()
    return text


def attributes(text, name):
    (group,) = re.findall(rf"^define [^@]*@_ZN\w*\d{name}B.* (#\d+) .*{{$", text, re.MULTILINE)
    return set(re.search(rf"^attributes {group} = {{(.*)}}", text, re.MULTILINE)[1].split())


def test_live_kernels_count_no_references_and_have_no_spare_wrappers(linked):
    def wrappers(function):
        return set(re.findall(r"^define [^@]*@\"?(?:_ZN7)?(cpython|cfunc)", code(function), re.M))

    plain = kernel(cache=False)(lambda values: values)
    plain(np.empty(1))
    assert (wrappers(plain), "@NRT_incref" in code(plain)) == ({"cpython", "cfunc"}, True)
    assert (wrappers(linked), wrappers(total)) == ({"cpython"}, set())
    assert "@NRT_" not in code(linked) + code(total)


def test_a_callee_is_optimised_only_as_a_part_of_its_caller(linked):
    assert "vector.body" not in code(widen)
    assert "vector.body" in code(linked)


@pytest.mark.parametrize(("decorate", "assembled"), [(inner, False), (uncached, True)])
def test_a_callee_is_not_assembled_alone(decorate, assembled):
    function = decorate(lambda: 1)
    entry(function)
    (result,) = function.overloads.values()
    engine = result.target_context.codegen()._engine
    assert engine.is_symbol_defined(result.fndesc.mangled_name) == assembled


def test_a_callee_stays_a_function_and_is_small_unless_it_is_for_vectors(linked):
    wanted = {"noinline", "optsize"}
    assert attributes(code(total), "total") & wanted == wanted
    assert attributes(code(widen), "widen") & wanted == {"noinline"}


def test_a_loop_over_both_precisions_needs_no_check_for_overlap(linked):
    assert "!tbaa" in code(widen)
    assert "vector.memcheck" not in code(linked)


def test_an_entry_is_the_compiled_function_itself():
    double = entry(kernel(cache=False)(lambda values: 2 * values[0]), VECTOR)
    assert type(double) is type(len)
    assert double(np.array([4.0])) == 8


SIZES = np.dtype([("columns", "i8"), ("toy_grid", "i8")])
open_toy = opener("toy", {"grid": ("f4", (2, "columns"))}, SIZES, np.dtype([("level", "f8")]))


def test_views_lie_where_numpy_puts_them():
    @uncached
    def write(row, rules):
        handle = open_toy(row, rules)
        grid, lanes = handle.grid, per_lane(np.float64)
        for lane in range(LANES):
            lanes[lane] = lane
        grid[1, 2] = handle.priors.level
        view(row, 0, (2, 2), np.int16)[1, 0] = handle.rules.columns
        return grid.shape, grid.strides, grid.size, grid.itemsize, total(lanes)

    row = np.zeros(32, "u1")
    rules = np.frombuffer(np.array([3, 8]).tobytes() + np.float64(1.5).tobytes(), "u1").copy()
    grid = row[8:].view("f4").reshape(2, 3)
    assert write(row, rules) == (grid.shape, grid.strides, 6, 4, sum(range(LANES)))
    assert grid.tolist() == [[0, 0, 0], [0, 0, 1.5]]
    assert row[:8].view("i2").tolist() == [0, 0, 3, 0]


def test_a_handle_has_only_its_own_parts():
    with pytest.raises(numba.TypingError, match="Unknown attribute 'other'"):
        entry(kernel(cache=False)(lambda row: open_toy(row, row).other), BYTES)
