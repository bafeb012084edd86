"""Finding GPUs through CuPy, and putting its failures into words."""

import errno
import os
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module, metadata
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from madgpu._errors import DeviceError, MadgpuError
from madgpu._systems import extra_advice

T = TypeVar("T")

_INSTALL = f"{extra_advice('cuda12')} (driver 525 or later), or the same with cuda13 (580 or later)"
_BY_STATUS = {
    3: "CUDA had started before this process was forked: start workers with the spawn method",
    46: "another process holds this GPU in exclusive mode: stop it, or choose a free device",
    100: "the driver sees no GPU: check nvidia-smi and CUDA_VISIBLE_DEVICES",
    702: "the driver's watchdog ended a kernel that ran too long, as it does on a GPU with a "
    "display or under WSL: use a GPU without one, or run the largest sizes on the CPU",
    802: "the GPUs are not ready: start Fabric Manager (systemctl start nvidia-fabricmanager)",
    803: "the driver and its libraries differ in version: reboot, or reinstall the driver",
    804: "this GPU cannot use forward compatibility: remove cuda-compat, or update the driver",
}
_UNWRITABLE = errno.EACCES, errno.EDQUOT, errno.EFBIG, errno.ENOSPC, errno.EPERM, errno.EROFS


def import_cupy() -> ModuleType:
    try:
        cupy = import_module("cupy")
    except OSError as error:
        raise DeviceError(
            f"CuPy cannot start ({error}): set CUPY_CACHE_DIR to a writable folder"
        ) from error
    except ImportError as error:
        state = "is not installed" if error.name == "cupy" else f"cannot load ({_brief(error)})"
        raise DeviceError(f"CuPy {state}: {_INSTALL}") from error
    if not _takes_a_kernel(_cache_folder()):
        os.environ["CUPY_CACHE_IN_MEMORY"] = "1"  # CuPy reads this at each compilation
    return cupy


def _cache_folder() -> Path:
    return Path(os.environ.get("CUPY_CACHE_DIR", "~/.cupy/kernel_cache")).expanduser()


def _takes_a_kernel(folder: Path) -> bool:
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(bytes(2**21))
    except OSError:
        return False
    return True


def cupy_wheels() -> list[str]:
    """List the installed CuPy distributions. Two of them would overwrite each other's files."""
    names = {str(each.name).lower() for each in metadata.distributions()}
    return sorted(name for name in names if name == "cupy" or name.startswith("cupy-cuda"))


def count_gpus(cupy: ModuleType) -> int:
    """Return the number of GPUs, or raise an error that says why there is none."""
    with explained(cupy):
        count: int = cupy.cuda.runtime.getDeviceCount()
    if not count:
        raise DeviceError(_BY_STATUS[100])
    return count


def driver_version(cupy: ModuleType) -> str:
    """Return the newest CUDA version that the driver supports, such as 12.2."""
    version = cupy.cuda.runtime.driverGetVersion()
    return f"{version // 1000}.{version % 1000 // 10}"


def gpu_name(cupy: ModuleType, index: int) -> str:
    with explained(cupy):
        return f"cuda:{index} {cupy.cuda.runtime.getDeviceProperties(index)['name'].decode()}"


@contextmanager
def using(cupy: ModuleType, index: int, name: str) -> Iterator[Any]:
    """Make this GPU the thread's current one, for good, and explain its failures.

    Leaving `with Device(index)` would go back to GPU 0 and open it, though it may be someone
    else's.
    """
    with explained(cupy, name):
        device = cupy.cuda.Device(index)
        device.use()
        yield device


def in_own_thread(function: Callable[[], T]) -> T:
    """Call a function on another thread, so that the caller's current GPU does not change."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(function).result()


@contextmanager
def explained(cupy: ModuleType, device: str | None = None) -> Iterator[None]:
    """Turn whatever CuPy raises into a DeviceError with a remedy."""
    try:
        yield
    except MadgpuError:
        raise
    except Exception as error:
        cause = _cause(cupy, error)
        raise DeviceError(f"{device}: {cause}" if device else cause) from error


def _cause(cupy: ModuleType, error: Exception) -> str:
    status, text = getattr(error, "status", None), _brief(error)
    # The runtime and the driver, which loads and launches kernels, number these statuses alike.
    if isinstance(error, cupy.cuda.runtime.CUDARuntimeError | cupy.cuda.driver.CUDADriverError):
        if status == 35 and cupy.cuda.runtime.driverGetVersion():
            return (
                f"the NVIDIA driver (CUDA {driver_version(cupy)}) is too old for "
                f"this CuPy: update it, or uninstall CuPy and, {_INSTALL}"
            )
        if status == 35:
            return "no NVIDIA driver was found: install one, or give the container --gpus all"
        if status in _BY_STATUS:
            return _BY_STATUS[status]
    if isinstance(error, OSError) and error.errno in _UNWRITABLE:
        return (
            f"CuPy cannot write to its cache, {_cache_folder()}, or to the folder for temporary "
            f"files ({error.strerror}): set CUPY_CACHE_IN_MEMORY=1"
        )
    if isinstance(error, MemoryError):
        return "out of GPU memory: stop other programs that use it, or choose another device"
    if "gpu-architecture" in str(error):
        return "this NVRTC does not support the GPU: before sm_75, use the cuda12 extra"
    if isinstance(error, ImportError) or any(
        part in text.lower() for part in ("libnvrtc", "cuda headers", "cuda_path")
    ):
        return f"part of the CUDA toolkit is missing ({text}): {_INSTALL}"
    return f"{text}: check the GPU with nvidia-smi, or carry on with another device"


def _brief(error: Exception) -> str:
    return " ".join(str(error).split())[:300] or type(error).__name__
