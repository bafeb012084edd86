"""What the GPU kernels that sort short rows have in common. tile.cu has their network."""

from collections.abc import Callable, Hashable
from pathlib import Path
from types import ModuleType

import numpy as np

from madgpu._arrays import Array, DType, Kernel
from madgpu._errors import warn

LONGEST = 4096  # which is also the number of places in a thread block's tile
THREADS = 256
OPTIONS = ("--std=c++17",)
INTEGERS = {1: "char", 2: "short", 4: "int", 8: "long long"}

_checked: dict[tuple[int, Hashable], Kernel] = {}  # by device and route
_failed: set[int] = set()  # devices


class WrongValues(Exception):
    """A kernel failed its check."""


def can_take(rows: Array) -> bool:
    return bool(rows.size) and 2 <= rows.shape[1] <= LONGEST and rows.dtype.kind in "iuf"


def source(name: str, itemsize: int, bits: int, first_level: int = 1) -> str:
    """Return the text of the kernel in a file, for rows of up to 2^bits values."""
    files = (Path(__file__).with_name(each) for each in ("tile.cu", name))
    return (
        f"using Stored = unsigned {INTEGERS[itemsize]};\n"
        f"constexpr int BITS = {bits}, FIRST_LEVEL = {first_level};\n"
    ) + "\n".join(file.read_text(encoding="utf-8") for file in files)


def first_arguments(rows: Array) -> tuple[int, tuple[object, ...]]:
    """Return the number of thread blocks for these rows, and the arguments that come first."""
    (count, n), dtype = rows.shape, rows.dtype
    sign = 0 if dtype.kind == "u" else 1 << (8 * dtype.itemsize - 1)
    infinity = np.array(np.inf, dtype).view(f"u{dtype.itemsize}") if dtype.kind == "f" else 0
    blocks = -(-count // (LONGEST >> (n - 1).bit_length()))
    return blocks, (np.int64(count), np.int32(n), np.uint64(sign), np.uint64(infinity))


def trial_rows(bits: int, dtype: DType) -> Array:
    """Return more than a tile of rows that need padding, on which to check a kernel."""
    shape, rng = ((LONGEST >> bits) + 1, max(2**bits - 1, 2)), np.random.default_rng(0)
    if dtype.kind == "f":
        return rng.standard_normal(shape).round(2).astype(dtype)
    return rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)


def checked(cupy: ModuleType, route: Hashable, build: Callable[[], Kernel]) -> Kernel | None:
    """Return a route's kernel on the current device, or None if CuPy must do without it.

    `build` compiles and checks it. If it is wrong or cannot be compiled, the device is not asked
    again. Any other error may pass, so the next call tries again.
    """
    device = cupy.cuda.Device().id
    if device in _failed:
        return None
    if (device, route) not in _checked:
        try:
            _checked[device, route] = build()
        except MemoryError:
            raise
        except Exception as error:
            if isinstance(error, WrongValues | cupy.cuda.compiler.CompileException):
                _failed.add(device)
            warn(
                f"madgpu's sort failed on cuda:{device} ({' '.join(str(error).split())[:200]}), so "
                "CuPy's slower sort takes its place: run `madgpu doctor` to check that device"
            )
    return _checked.get((device, route))
