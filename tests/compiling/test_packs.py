"""Packs do what numpy does, bit for bit, and the filter's hot loops are assembled on them."""

import math
import platform
import re

import numpy as np
import pytest

from streamreg._compile import kernel
from streamreg._numba import UNCOUNTED, packs
from streamreg._numba.packs import load, store
from streamreg.live._native import BYTES, whole
from streamreg.live.filter import coasting, kalman, screen
from streamreg.live.filter.state import LANES
from streamreg.live.state.layout import open_stream, open_work

COUNT = 24
"""No power of two, and more than any register holds."""
uncached = kernel(cache=False, fastmath=False, **UNCOUNTED)


def _arithmetic(x, y, out):
    a, b = load(x, 1, COUNT), load(y, 1, COUNT)
    store(out, 0, 2 - a * b + 0.1)
    store(out, COUNT, -a / b)
    store(out, 2 * COUNT, math.sqrt(abs(a)))
    store(out, 3 * COUNT, min(max(a, b), 0.5))
    store(out, 4 * COUNT, packs.where(a < b, a, 7.0))
    return packs.total(a), packs.largest(-abs(b)), packs.bits(a > b), packs.first(a >= 1.0)


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_arithmetic_is_numpys(kind):
    arithmetic = uncached(_arithmetic)
    x, y = np.random.default_rng(0).normal(size=(2, COUNT + 1)).astype(kind)
    out, a, b = np.full((6, COUNT), 9, kind), x[1:], y[1:]
    total, largest, bits, first = arithmetic(x, y, out)
    expected = [2 - a * b + 0.1, -a / b, np.sqrt(abs(a)), np.maximum(a, b).clip(max=0.5)]
    np.testing.assert_array_equal(out, [*expected, np.where(a < b, a, 7), np.full(COUNT, 9)])
    assert total == pytest.approx(math.fsum(a), abs=COUNT * float(np.finfo(kind).eps))
    assert largest == -abs(b).min()
    assert bits == sum(1 << int(place) for place in np.flatnonzero(a > b))
    assert first == np.argmax(a >= 1) > 0
    assert arithmetic(x.clip(max=0), y, out)[3] == COUNT - 1


def test_conversions_are_numpys():
    @uncached
    def convert(doubles, singles):
        narrow = packs.single(load(doubles, 0, COUNT))
        store(doubles, 0, packs.double(narrow))
        mantissa, exponent = packs.frexp(narrow)
        store(singles, 0, mantissa)
        store(singles, COUNT, exponent)

    values = np.geomspace(1e-30, 1e30, COUNT)
    rounded, (mantissa, exponent) = values.copy(), (singles := np.empty((2, COUNT), np.float32))
    convert(rounded, singles)
    np.testing.assert_array_equal(rounded, values.astype(np.float32))
    np.testing.assert_array_equal(np.ldexp(mantissa, exponent.astype(int)), rounded)
    assert np.all(abs(np.log2(mantissa)) <= 0.5)


def _filtering(row, rules, space):
    stream, table = open_stream(row, rules), open_work(space, rules).models[0].table
    value, ties = stream.window.value, stream.ties[0]
    kalman.update(stream.lanes[0], table, value, (value, 1.0), ties, stream.priors, whole(0), LANES)


def _coasting(row, rules, space):
    stream = open_stream(row, rules)
    coasting.coast(stream, stream.stay.start, stream.window.held, open_work(space, rules))


def _screening(row, rules, space):
    stream = open_stream(row, rules)
    return screen.passes(stream, stream.window.value)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
@pytest.mark.parametrize(
    ("loop", "least"), [(_filtering, 0.8), (_coasting, 0.8), (_screening, 0.15)]
)
def test_the_hot_loops_multiply_whole_vectors(loop, least):
    """The screen's one prediction is scalar, and only its tests are in lanes."""
    compiled = uncached(loop)
    compiled.compile((BYTES,) * 3)
    (assembly,) = compiled.inspect_asm().values()
    products = re.findall(r"^\s+v?mul([ps])[sd]\s", assembly, re.MULTILINE)
    assert products.count("p") >= least * len(products) > 0, (products.count("p"), len(products))
