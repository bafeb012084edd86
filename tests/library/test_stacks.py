"""Many short samples, as in a stack of images: the networks, the pieces and their memory."""

import tracemalloc
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import madgpu
from madgpu._library import slices
from madgpu._sorting import sorting


@pytest.mark.parametrize("n", range(1, 17))
def test_the_sorting_network_on_every_row_of_zeros_and_ones(n):
    rows = (np.arange(max(2**n, sorting.FEWEST_ROWS))[:, None] >> np.arange(n) & 1).astype("u1")
    assert_array_equal(sorting.sort(np, sorting.working_copy(np, rows)), np.sort(rows))


@pytest.mark.parametrize("dtype", ["u1", "?", ">u2", "i4", "i8", "u8", "f2", "f4", ">f8", "g"])
@pytest.mark.parametrize("name", ["sm", "hd", "thd-sqrt"])
def test_the_networks_give_what_sorting_does(monkeypatch, dtype, name):
    rng = np.random.default_rng(0)
    for n in 1, 2, 3, 7, 20, 31, 100:
        x = rng.integers(0, 2 if dtype == "?" else 250, (n, 1500)).astype(dtype)
        if x.dtype.kind == "f":
            x.flat[rng.integers(x.size, size=300)] = rng.choice([np.nan, np.inf, -np.inf], 300)
        x = np.ma.masked_array(x, rng.random(x.shape) < 0.5 / n)
        for function in madgpu.mad, partial(madgpu.quantile, p=[0.2, 0.5]):
            call = partial(function, x, estimator=name, axis=0, nan_policy="omit")
            with monkeypatch.context() as patch:
                patch.setattr(sorting, "FEWEST_ROWS", 10**9)
                expected = call()
            assert_allclose(call(), expected, rtol=1e-13, atol=1e-13)


@pytest.mark.parametrize("axis", [0, 1, 3, (0, 2), (3, 1)])
@pytest.mark.parametrize("layout", [np.asarray, np.asfortranarray, lambda x: x[::-1, :, ::2].T])
@pytest.mark.parametrize("piece", [1, 50, 700])
def test_pieces_of_any_layout(monkeypatch, axis, layout, piece):
    monkeypatch.setattr(slices, "PIECE_VALUES", piece)
    x = layout(np.random.default_rng(1).standard_normal((5, 6, 7, 8)))
    assert_allclose(madgpu.mad(x, axis=axis, factors=1), stats.median_abs_deviation(x, axis))
    assert_allclose(madgpu.quantile(x, [0.1, 1], "sm", axis=axis), np.quantile(x, [0.1, 1], axis))


@pytest.mark.parametrize("kind", ["plain", "nan", "masked", "mapped"])
def test_no_copy_of_a_stack_is_made(tmp_path, kind):
    x = np.random.default_rng(2).random((20, 1000, 1000), np.float32)
    if kind == "nan":
        x[x < 0.1] = np.nan
    if kind == "masked":
        x = np.ma.masked_less(x, 0.1)
    if kind == "mapped":
        x.astype(">f4").tofile(tmp_path / "stack")
        x = np.memmap(tmp_path / "stack", ">f4", "r", shape=x.shape)
    call = partial(madgpu.mad, axis=0, nan_policy="omit")
    call([1, 2])
    tracemalloc.start()
    result = call(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - result.nbytes < x.size * 3 // 4  # less than even a mask of it
    assert result[-1, -1] == pytest.approx(call(x[:, -1, -1]))
