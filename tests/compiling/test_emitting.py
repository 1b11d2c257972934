"""The code that `streamreg._numba` emits and links does what numba's own would."""

import gc
import math
import operator
import re
import sys
from types import SimpleNamespace

import numba
import numpy as np
import pytest

from streamreg._compile import kernel
from streamreg._numba import entry
from streamreg._numba.resolving import Resolver
from streamreg.live._native import BYTES, VECTOR, inline, inner, vector
from streamreg.live._views import opener, view
from tests.compiling.helpers import compiled_during, uncached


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
