"""Each piece of `streamreg._numba` still does its job."""

import gc
import importlib
import math
import operator
import os
import re
import subprocess
import sys
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from numba.core import event
from numba.core.caching import InTreeCacheLocator

from streamreg._compile import _sources, kernel
from streamreg._numba import UNCOUNTED, deferring, entry, load_deferred, prebuilt
from streamreg._numba.resolving import Resolver
from streamreg.live._native import BYTES, VECTOR, deferred, inline, inner, vector
from streamreg.live._views import opener, view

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
        grid = handle.grid
        grid[1, 2] = handle.priors.level
        view(row, 0, (2, 2), np.int16)[1, 0] = handle.rules.columns
        return grid.shape, grid.strides, grid.size, grid.itemsize, total(grid[1])

    row = np.zeros(32, "u1")
    rules = np.frombuffer(np.array([3, 8]).tobytes() + np.float64(1.5).tobytes(), "u1").copy()
    grid = row[8:].view("f4").reshape(2, 3)
    assert write(row, rules) == (grid.shape, grid.strides, 6, 4, 1.5)
    assert grid.tolist() == [[0, 0, 0], [0, 0, 1.5]]
    assert row[:8].view("i2").tolist() == [0, 0, 3, 0]


def test_a_handle_has_only_its_own_parts():
    with pytest.raises(numba.TypingError, match="Unknown attribute 'other'"):
        entry(kernel(cache=False)(lambda row: open_toy(row, row).other), BYTES)


def compiled_during(action):
    with event.install_recorder("numba:compile") as compiles:
        action()
    return [
        each.data["dispatcher"].py_func.__name__ for _, each in compiles.buffer if each.is_start
    ]


def elements(cube, records, place):
    cube[place, -1, place] = 7
    cube[place][1][-2] += 0.5
    records[place].lanes[place] = cube[-1, place][0]
    records[0].grid[place, 2] = 300.7
    plane = cube[place]
    return cube[np.uint8(1), 2, place], plane.shape, plane.strides, plane.size, len(plane[0])


def loops(cube, records, place):
    result, last = 0, -9
    for last in range(place):
        result += last + 1
    for outer in range(place, 2):
        for each in range(5, outer, -2):
            if each == 3:
                continue
            seen = each
            result = 3 * result + seen
    counted = range(-1, place)
    for each in counted:
        result += each * len(counted)
    return result, last


def builtins(cube, records, place):
    single, small = cube[0, 0, 1], records[0].grid[0, 0]
    choices = max(math.nan, 1.0), max(1.0, math.nan), min(-0.0, 0.0), min(place, 0.5, single)
    wholes = int(-2.7 * place), int(place > 0), int(small), max(small, place), place // -2
    squares = (single / np.float32(3)) ** 2, (place + 0.1) ** 2, place**2, single**2.0
    return (
        choices,
        wholes,
        squares,
        max(single, single) / np.float32(3),
        (place + 0.1) ** 3,
        2.0**place,
    )


@pytest.mark.parametrize("decorate", [uncached, kernel(cache=False)], ids=["uncounted", "counted"])
@pytest.mark.parametrize("function", [elements, loops, builtins])
def test_what_is_emitted_directly_does_what_numbas_own_code_does(function, decorate):
    record = np.dtype([("flag", "i1"), ("lanes", "f8", 3), ("grid", "i2", (2, 3))], align=True)
    ours, theirs = decorate(function), numba.njit(function)
    for place in range(-2, 2):
        outcomes = []
        for compiled in ours, theirs:
            cube, records = np.arange(24, dtype="f4").reshape(2, 3, 4), np.zeros(2, record)
            result = compiled(cube, records, place)
            outcomes.append((repr(result), cube.tobytes(), records.tobytes()))
        assert outcomes[0] == outcomes[1]
    assert ours.nopython_signatures == theirs.nopython_signatures


def test_elements_and_builtins_take_no_stack_and_no_functions_of_their_own():
    @inner
    def clipped(grid, place):
        return int(min(max(grid[place][1] ** 2, np.float32(0)), np.int8(3), len(grid)))

    assert compiled_during(lambda: entry(clipped, numba.float32[:, ::1], numba.int64)) == [
        "clipped"
    ]
    assert "alloca {" not in code(clipped)


def test_an_index_is_checked_if_that_is_asked_for():
    read = kernel(cache=False, boundscheck=True)(lambda values, place: values[place])
    with pytest.raises(IndexError):
        read(np.zeros(2), 2)


def test_what_a_callee_raises_reaches_python():
    @inner
    def count(step):
        return len(range(0, 6, step))

    between = inner(lambda step: count(step))
    caller = uncached(lambda step: between(step))
    assert caller(2) == 3
    with pytest.raises(ValueError, match="must not be zero"):
        caller(0)


def test_a_question_about_types_is_put_to_numba_once():
    context, asked = total.typingctx, []
    context.refresh()
    spy = SimpleNamespace(
        resolve_function_type=lambda *call: (
            asked.append(call) or context.resolve_function_type(*call)
        ),
        _lookup_global=context._lookup_global,
    )
    resolver, kinds = Resolver(spy), [numba.float32, numba.int64] * 2
    found = [resolver.resolve_function_type(operator.add, (kind, kind), {}) for kind in kinds]
    assert ([each.return_type for each in found], len(asked)) == (kinds, 2)


@pytest.mark.parametrize(("decorate", "copies"), [(inner, 1), (inline, 1), (vector, 2)])
def test_only_a_kernel_for_vectors_has_a_copy_for_each_constant(decorate, copies):
    double = decorate(lambda number: 2 * number)
    assert uncached(lambda: double(1) + double(2))() == 6
    assert len(double.signatures) == copies


def test_a_callee_that_needs_a_constant_gets_it():
    pick = inline(lambda pair, place: pair[place])
    assert uncached(lambda: pick((1, 2.5), 1))() == 2.5


def test_a_kernel_that_python_may_call_is_not_assembled_for_another_kernel():
    tail = kernel(cache=False)(lambda values: values[1:])
    caller = kernel(cache=False)(lambda values: tail(tail(values)))
    values = np.arange(4.0)
    before = sys.getrefcount(values)
    assert (caller(values).tolist(), tail.signatures) == ([2, 3], [])
    gc.collect()
    assert sys.getrefcount(values) == before
    assert tail(values).tolist() == [1, 2, 3]


@pytest.mark.parametrize("is_running", [True, False])
def test_the_collector_rests_during_a_compile_and_is_left_as_it_was(is_running):
    states = []
    look = numba.extending.intrinsic(lambda context: states.append(gc.isenabled()))
    (gc.enable if is_running else gc.disable)()
    try:
        with pytest.raises(numba.TypingError):
            uncached(lambda: look())()
        assert (set(states), gc.isenabled()) == ({False}, is_running)
    finally:
        gc.enable()


def test_a_users_function_is_compiled_as_numba_would_and_may_call_ours(linked):
    double = numba.njit(lambda number: 2 * number)
    own = numba.njit(lambda values: total(values) + double(1) + double(2))
    assert (own(np.ones(3)), len(double.signatures)) == (9, 2)
    (metadata,) = own.get_metadata().values()
    assert list(metadata["pipeline_times"]) == ["nopython"]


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
