"""Sorting short rows on a GPU, with the kernel in row_sort.cu.

CuPy sorts rows by adding a key to each value and merge-sorting the whole array, which moves each
value many times. This kernel moves it once each way, and needs only NVRTC.
"""

from functools import partial
from types import ModuleType
from typing import NamedTuple, cast

import numpy as np

from madgpu._arrays import Array, ArrayModule, DType, Kernel
from madgpu._sorting import tile


class Route(NamedTuple):
    """What one compilation of the kernel serves."""

    itemsize: int
    bits: int  # of n - 1
    is_valley: bool  # whether the rows fall and then rise, so that one merge sorts them

    def source(self) -> str:
        first_level = self.bits if self.is_valley else 1
        return tile.source("row_sort.cu", self.itemsize, self.bits, first_level)


def sort_in_place(xp: ArrayModule, rows: Array, is_valley: bool = False) -> bool:
    """Sort contiguous CuPy rows on the current device. Return False if that is left to CuPy."""
    if not tile.can_take(rows):
        return False
    route, cupy = (
        Route(rows.itemsize, (rows.shape[1] - 1).bit_length(), is_valley),
        cast(ModuleType, xp),
    )
    kernel = tile.checked(cupy, (route, rows.dtype.kind), partial(_build, cupy, route, rows.dtype))
    if kernel:
        launch(kernel, rows)
    return bool(kernel)


def compiled(cupy: ModuleType, route: Route) -> Kernel:
    kernel: Kernel = cupy.RawKernel(route.source(), "sort_rows", options=tile.OPTIONS)
    return kernel


def launch(kernel: Kernel, rows: Array) -> None:
    blocks, arguments = tile.first_arguments(rows)
    kernel((blocks,), (tile.THREADS,), (*arguments, rows))


def _build(cupy: ModuleType, route: Route, dtype: DType) -> Kernel:
    """Compile a kernel, and compare it with NumPy's sort."""
    kernel, x = compiled(cupy, route), tile.trial_rows(route.bits, dtype)
    if route.is_valley:
        x = np.hstack([np.sort(x[:, ::2])[:, ::-1], np.sort(x[:, 1::2])])
    rows = cupy.asarray(np.ascontiguousarray(x))
    launch(kernel, rows)
    if not np.array_equal(rows.get(), np.sort(x)):
        raise tile.WrongValues("its values differ from those of NumPy's sort")
    return kernel
