"""The GPU's sort of short rows, as executed PTX. tests/gpu runs it on the real CuPy."""

import platform
import re

import numpy as np
import pytest

from madgpu._sorting.row_sort import OPTIONS, THREADS, Route, launch_arguments

from support import nvrtc, ptx

pytestmark = pytest.mark.skipif(platform.machine() != "x86_64", reason="barriers need x86-64")
ORDERS = 1, 255, 77, 33  # forwards, backwards, and two that mix the warps


def code(n, dtype, is_valley=False):
    route = Route(np.dtype(dtype).itemsize, (n - 1).bit_length(), is_valley)
    return nvrtc.ptx(route.source(), OPTIONS, 80)


def run(text, x, order=1):
    """Return a sorted copy of the rows, and the bytes moved in global memory."""
    blocks, arguments = launch_arguments(rows := x.copy())
    return rows, ptx.launch(text, "sort_rows", blocks, THREADS, arguments, 0, order)["bytes"]


def noise(n, dtype=float):
    return (50 * np.random.default_rng(n).standard_normal((9000 // n, n))).astype(dtype)


@pytest.mark.parametrize(("n", "dtype"), [(10, "f8"), (100, "f4"), (300, "i2")])
def test_each_value_is_read_and_written_once_whatever_the_order_of_the_threads(n, dtype):
    x = noise(n, dtype)
    for order in ORDERS:
        found, moved = run(code(n, dtype), x, order)
        assert np.array_equal(found, np.sort(x)) and moved == 2 * x.nbytes


def test_a_valley_needs_only_the_last_merge():
    x = np.abs(np.sort(noise(100)) - 9)
    assert np.array_equal(run(code(100, float, is_valley=True), x)[0], np.sort(x))
    assert not np.array_equal(run(code(100, float, True), noise(100))[0], np.sort(noise(100)))


def test_the_lack_of_any_barrier_would_show():
    text, x = code(32, "f4"), noise(32, "f4")
    barriers = list(re.finditer(r"bar\.sync\s+0;", text))
    assert len(barriers) == 4
    for barrier in barriers:
        without = text[: barrier.start()] + text[barrier.end() :]
        assert not all(np.array_equal(run(without, x, each)[0], np.sort(x)) for each in ORDERS)


@pytest.mark.parametrize("architecture", [75, 120])
def test_the_longest_rows_need_no_local_memory(architecture):
    used = nvrtc.resources(Route(8, 12, False).source(), OPTIONS, architecture)
    assert (used["spills"], used["stack"]) == (0, 0)
