"""The GPU's sort of short rows, as executed PTX. tests/gpu runs it on the real CuPy."""

import platform
import re

import numpy as np
import pytest

import madgpu
from madgpu._sorting import row_mad
from madgpu._sorting.row_sort import Route
from madgpu._sorting.tile import OPTIONS, THREADS, first_arguments

from support import nvrtc, ptx

pytestmark = pytest.mark.skipif(platform.machine() != "x86_64", reason="barriers need x86-64")
ORDERS = 1, 255, 77, 33  # forwards, backwards, and two that mix the warps


def code(n, dtype, is_valley=False):
    route = Route(np.dtype(dtype).itemsize, (n - 1).bit_length(), is_valley)
    return nvrtc.ptx(route.source(), OPTIONS, 80)


def run(text, x, order=1):
    """Return a sorted copy of the rows, and the bytes moved in global memory."""
    blocks, arguments = first_arguments(rows := x.copy())
    return rows, ptx.launch(text, "sort_rows", blocks, THREADS, (*arguments, rows), 0, order)[
        "bytes"
    ]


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
    for route in Route(8, 12, False), row_mad.Route(np.dtype(float), 12):
        used = nvrtc.resources(route.source(), OPTIONS, architecture)
        assert (used["spills"], used["stack"]) == (0, 0)


def mad_code(x):
    return nvrtc.ptx(row_mad.Route(x.dtype, (x.shape[1] - 1).bit_length()).source(), OPTIONS, 80)


def gives_numpys_mads(text, x, order):
    def kernel(grid, block, arguments):
        moved.append(ptx.launch(text, "measure_rows", *grid, *block, arguments, 0, order)["bytes"])

    moved = []
    found = row_mad.launch(np, kernel, x, nan_spoils=False)
    sizes = np.count_nonzero(x == x, axis=1)
    return (
        found is not None
        and np.array_equal(found.raw, madgpu.mad(x, axis=1, factors=1, nan_policy="omit"))
        and (found.sizes_seen, moved) == (sorted(set(sizes.tolist())), [x.nbytes])
    )


def gappy(n, dtype):
    x = noise(n, dtype)
    return np.where(np.abs(x) < 3, np.nan, x)


@pytest.mark.parametrize(("n", "dtype"), [(10, "f8"), (300, "f4")])
def test_the_mad_reads_each_value_once_whatever_the_order_of_the_threads(n, dtype):
    for x in gappy(n, dtype), np.asfortranarray(gappy(n, dtype)):
        assert all(gives_numpys_mads(mad_code(x), x, order) for order in ORDERS)


def test_the_lack_of_any_barrier_would_show_in_the_mad():
    text = mad_code(x := gappy(32, "f4"))
    barriers = list(re.finditer(r"bar\.sync\s+0;", text))
    assert len(barriers) == 5
    for barrier in barriers:
        without = text[: barrier.start()] + text[barrier.end() :]
        assert not all(gives_numpys_mads(without, x, order) for order in ORDERS)
