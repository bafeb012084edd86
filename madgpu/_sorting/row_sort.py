"""Sorting short rows on a GPU, with the kernel in row_sort.cu.

CuPy sorts rows by adding a key to each value and merge-sorting the whole array, which moves each
value many times. This kernel moves it once each way, and needs only NVRTC.
"""

from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from madgpu._arrays import Array, DType, Kernel
from madgpu._errors import warn

LONGEST = 4096  # which is also the number of places in a thread block's tile
THREADS = 256
OPTIONS = ("--std=c++17",)
_UNSIGNED = {1: "char", 2: "short", 4: "int", 8: "long long"}


class Route(NamedTuple):
    """What one compilation of the kernel serves."""

    itemsize: int
    bits: int  # of n - 1
    is_valley: bool  # whether the rows fall and then rise, so that one merge sorts them

    def source(self) -> str:
        first_level = self.bits if self.is_valley else 1
        return (
            f"using Stored = unsigned {_UNSIGNED[self.itemsize]};\n"
            f"constexpr int BITS = {self.bits}, FIRST_LEVEL = {first_level};\n"
        ) + Path(__file__).with_suffix(".cu").read_text(encoding="utf-8")


_checked: dict[tuple[int, str, Route], Kernel] = {}  # kernels, by device and kind of number
_failed: set[int] = set()  # devices


def sort_in_place(cupy: Any, rows: Any, is_valley: bool = False) -> bool:
    """Sort contiguous CuPy rows on the current device. Return False if that is left to CuPy."""
    if not (rows.size and 2 <= rows.shape[1] <= LONGEST and rows.dtype.kind in "iuf"):
        return False
    route = Route(rows.itemsize, (rows.shape[1] - 1).bit_length(), is_valley)
    device = rows.device.id
    if (key := (device, rows.dtype.kind, route)) not in _checked and device not in _failed:
        try:
            _checked[key] = _checked_kernel(cupy, route, rows.dtype)
        except MemoryError:
            raise
        except Exception as error:
            _failed.add(device)
            warn(
                f"madgpu's sort failed on cuda:{device} ({' '.join(str(error).split())[:200]}), so "
                "CuPy's slower sort takes its place: run `madgpu doctor` to check that device"
            )
    if device not in _failed:
        _launch(_checked[key], rows)
    return device not in _failed


def launch_arguments(rows: Array) -> tuple[int, tuple[object, ...]]:
    """Return the number of thread blocks for these rows, and the kernel's arguments."""
    (count, n), dtype = rows.shape, rows.dtype
    sign = (dtype.kind != "u") << 8 * dtype.itemsize - 1
    infinity = np.array(np.inf, dtype).view(f"u{dtype.itemsize}") if dtype.kind == "f" else 0
    blocks = -(-count // (LONGEST >> (n - 1).bit_length()))
    return blocks, (np.int64(count), np.int32(n), np.uint64(sign), np.uint64(infinity), rows)


def _launch(kernel: Kernel, rows: Array) -> None:
    blocks, arguments = launch_arguments(rows)
    kernel((blocks,), (THREADS,), arguments)


def _checked_kernel(cupy: ModuleType, route: Route, dtype: DType) -> Kernel:
    """Compile a kernel, and compare it with CuPy's sort on more than a tile of padded rows."""
    kernel: Kernel = cupy.RawKernel(route.source(), "sort_rows", options=OPTIONS)
    shape, rng = ((LONGEST >> route.bits) + 1, max(2**route.bits - 1, 2)), np.random.default_rng(0)
    if dtype.kind == "f":
        x = rng.standard_normal(shape).round(2).astype(dtype)
    else:
        x = rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)
    if route.is_valley:
        x = np.hstack([np.sort(x[:, ::2])[:, ::-1], np.sort(x[:, 1::2])])
    rows = cupy.asarray(np.ascontiguousarray(x))
    expected = cupy.sort(rows, axis=1)
    _launch(kernel, rows)
    if not np.array_equal(rows.get(), expected.get()):
        raise ValueError("its values differ from those of CuPy's sort")
    return kernel
