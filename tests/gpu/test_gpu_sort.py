"""madgpu's sort of short rows gives NumPy's values, or gives way to CuPy's."""

from itertools import product
from unittest import mock

import cupy
import numpy as np
import pytest

import madgpu
from madgpu._sorting import row_mad, row_sort, sorting, tile

from support.gpu import to_device

pytestmark = pytest.mark.gpu


@pytest.fixture
def unchecked(monkeypatch):
    monkeypatch.setattr(tile, "_checked", {})
    monkeypatch.setattr(tile, "_failed", set())


def awkward(n, dtype):
    """Return more than a tile of rows, with ties and every special value of the type."""
    rng, shape = np.random.default_rng(n), (5000 // n + 1, n)
    if np.dtype(dtype).kind == "f":
        tiny, most = np.finfo(dtype).smallest_subnormal, np.finfo(dtype).max
        special = np.array([0.0, np.inf, np.nan, tiny, most, 1], dtype)
        x, special = rng.standard_normal(shape).astype(dtype), np.append(special, -special)
    else:
        special = np.array([np.iinfo(dtype).min, np.iinfo(dtype).max, 0, 1], dtype)
        x = rng.integers(*special[:2], shape, dtype)
    return np.where(rng.random(shape) < 0.4, rng.choice(special, shape), x)


def assert_sorts(x):
    rows = cupy.asarray(x)
    assert row_sort.sort_in_place(cupy, rows) == (x.shape[1] <= 4096)
    found = sorting.sort(cupy, cupy.asarray(x)).get()
    np.testing.assert_array_equal(found, np.sort(x), strict=True)
    negative_zeros = [((each == 0) & np.signbit(each)).sum(axis=1) for each in (found, x)]
    np.testing.assert_array_equal(*negative_zeros)


@pytest.mark.parametrize("bits", range(1, 13))
def test_each_length_at_which_the_route_changes(bits):
    for n in 2**bits, 2**bits + 1:
        assert_sorts(awkward(n, float))


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4"])
def test_each_type(dtype):
    for n in 7, 40:
        assert_sorts(awkward(n, dtype))


@pytest.mark.parametrize("n", [2, 16, 17, 300])
def test_a_valley(n):
    x = np.abs(np.sort(np.random.default_rng(n).standard_normal((99, n)).round(1)) - 0.3)
    found = sorting.sort_valley(cupy, cupy.asarray(x), slice(0, n))
    np.testing.assert_array_equal(found.get(), np.sort(x))


@pytest.mark.parametrize(
    ("fault", "cause"), [(("a > b", "a < b"), "values differ"), (("a > b", "a >"), "error")]
)
def test_a_wrong_or_broken_kernel_gives_way_to_cupys_sort(monkeypatch, unchecked, fault, cause):
    source = tile.source
    monkeypatch.setattr(tile, "source", lambda *given: source(*given).replace(*fault))
    x = np.random.default_rng(0).standard_normal((9, 7))
    with pytest.warns(madgpu.MadgpuWarning, match=f"sort failed on cuda:0 .*{cause}") as caught:
        for _ in range(2):
            found = madgpu.mad(cupy.asarray(x), axis=1)
            np.testing.assert_allclose(found.get(), madgpu.mad(x, axis=1))
    assert len(caught) == 1


def test_a_passing_error_leaves_the_next_call_its_kernel(monkeypatch, unchecked):
    rows = cupy.asarray(awkward(7, "i4"))
    with monkeypatch.context() as patch, pytest.warns(madgpu.MadgpuWarning, match="disk"):
        patch.setattr(cupy, "RawKernel", mock.Mock(side_effect=OSError("the disk was full")))
        assert not row_sort.sort_in_place(cupy, rows)
    assert row_sort.sort_in_place(cupy, rows)


@pytest.mark.parametrize(
    ("n", "dtype"),
    [*product([2, 5, 16, 100, 4096], ["f8"]), *product([6], ["f4", "i1", "u2", "i4", "i8", "u8"])],
)
def test_the_mad_kernel_gives_numpys_bits_along_either_axis(n, dtype):
    x = awkward(n, dtype)
    if x.dtype.kind == "f":  # NaNs stay. A GPU takes float32's subnormals for 0
        x[(np.abs(x) > 1e30) | (np.abs(x) < 1e-30)] = 0.5
        x[0], x[1, 1:] = np.nan, np.nan
    for rows, policy in product([x, x.T.copy().T, x[::-1, ::-1]], ["omit", "propagate"]):
        assert row_mad.medians(cupy, to_device(rows), False)
        found, expected = (
            madgpu.mad(each, axis=1, nan_policy=policy) for each in (to_device(rows), rows)
        )
        np.testing.assert_array_equal(found.get(), expected)
