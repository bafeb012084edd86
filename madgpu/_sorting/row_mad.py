"""The sample median's MAD of short rows on a GPU, in one launch of the kernel in row_mad.cu."""

from functools import partial
from types import ModuleType
from typing import NamedTuple, cast

import numpy as np

from madgpu._arrays import NUMPY, Array, ArrayModule, DType, Kernel, to_numpy
from madgpu._sorting import tile
from madgpu._sorting.deviations import KERNEL_LIMIT, Medians, Origin, median_and_mad
from madgpu._sorting.sorting import Rows
from madgpu._theory.weights import type7_weights


class Route(NamedTuple):
    """What one compilation of the kernel serves."""

    dtype: DType
    bits: int  # of n - 1

    def source(self) -> str:
        kind, size = self.dtype.kind, self.dtype.itemsize
        if kind == "f":
            value = "float" if size == 4 else "double"
        else:
            value = f"{'unsigned' if kind == 'u' else 'signed'} {tile.INTEGERS[size]}"
        own = f"using Value = {value};\nconstexpr double LIMIT = {KERNEL_LIMIT.hex()};\n"
        return own + tile.source("row_mad.cu", size, self.bits)


def medians(xp: ArrayModule, rows: Array, nan_spoils: bool) -> Medians | None:
    """Measure CuPy rows with any strides. Return None if the kernel cannot, or met an infinity."""
    if not tile.can_take(rows) or rows.dtype == np.float16:
        return None
    route, cupy = Route(rows.dtype, (rows.shape[1] - 1).bit_length()), cast(ModuleType, xp)
    kernel = tile.checked(cupy, route, partial(_build, cupy, route))
    return launch(xp, kernel, rows, nan_spoils) if kernel else None


def compiled(cupy: ModuleType, route: Route) -> Kernel:
    kernel: Kernel = cupy.RawKernel(route.source(), "measure_rows", options=tile.OPTIONS)
    return kernel


def launch(xp: ArrayModule, kernel: Kernel, rows: Array, nan_spoils: bool) -> Medians | None:
    longest = 1 << (rows.shape[1] - 1).bit_length()
    kinds = rows.dtype, float, float, np.int32
    upper, centre, raw, sizes = (xp.empty(len(rows), dtype=each) for each in kinds)
    # A bit for each size that occurs, then one for a NaN and one for an unsafe result.
    notes = xp.zeros((longest + 2) // 32 + 1, dtype=np.uint32)

    blocks, arguments = tile.first_arguments(rows)
    strides = (np.int64(each // rows.itemsize) for each in rows.strides)
    outputs = upper, centre, raw, sizes, notes
    kernel((blocks,), (tile.THREADS,), (*arguments, *strides, np.int32(nan_spoils), *outputs, rows))

    noted = np.unpackbits(to_numpy(notes).view(np.uint8), bitorder="little")
    has_nan, is_unsafe = noted[longest + 1 : longest + 3]
    if is_unsafe:
        return None
    seen = np.flatnonzero(noted[: longest + 1]).tolist()
    return Medians(Origin(upper[:, None], None, True), centre, raw, sizes, seen, bool(has_nan))


def _build(cupy: ModuleType, route: Route) -> Kernel:
    """Compile a kernel, and compare it with NumPy."""
    kernel, x = compiled(cupy, route), tile.trial_rows(route.bits, route.dtype)
    _, _, expected = median_and_mad(Rows(NUMPY, x), type7_weights(x.shape[1], 0.5))
    found = launch(cast(ArrayModule, cupy), kernel, cupy.asarray(x), False)
    if not (found and np.array_equal(to_numpy(found.raw), expected)):
        raise tile.WrongValues("its values differ from NumPy's")
    return kernel
