"""Checking that a machine gives correct results."""

import platform
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from types import ModuleType
from typing import Any

import numpy as np

from madgpu._checks.report import Check, Report, report
from madgpu._cores import usable_cores
from madgpu._engines import cuda
from madgpu._engines.array_cuda import ArrayCuda
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.fused_cuda import FusedCuda
from madgpu._engines.native import native
from madgpu._engines.plan import Block, Device, make_plan
from madgpu._engines.variants import Variant
from madgpu._errors import DeviceError
from madgpu._estimators import QN, STANDARD
from madgpu._library.robust import mad, scale
from madgpu._library.rules import hampel
from madgpu._parents.reading import parse_parent
from madgpu._public import public
from madgpu._results.estimates import plain
from madgpu._tables.tables import exact_factor


@public
def doctor() -> Report:
    """Check that this machine's CPU, CuPy, driver and GPUs give correct results.

    Having no CuPy at all is not a failure.

    Returns
    -------
    Report
        Whether every check passed, and a line on each.

    Examples
    --------
    >>> import madgpu
    >>> print(madgpu.doctor().lines[0])
    ok     CPU: ...
    """
    return report([_cpu(), *_cuda()])


def _cpu() -> Check:
    try:
        names = native().instruction_sets()
    except DeviceError as error:
        return False, f"CPU: {error}."
    block = Block(make_plan(45, STANDARD, "fused"), 1, 0, 2000)
    about = f"CPU: {platform.machine()}, {usable_cores()} usable cores, using {names[0]}"
    if len({FusedCpu(name).compute(block) for name in names}) > 1 or not _sound(
        FusedCpu(), "fused"
    ):
        return False, f"{about}, gives wrong sums: reinstall madgpu with no CXXFLAGS set."
    return True, f"{about} (can run: {', '.join(names)})."


def _sound(device: Device, engine: str) -> bool:
    """Tell whether a short run on this device lands near an exact factor."""
    estimate = plain(
        device.compute(Block(make_plan(10, STANDARD, engine), 1, 0, 20_000)).products, None
    )
    return abs(estimate.factor - exact_factor(10)) < 6 * estimate.se


def _cuda() -> Iterator[Check]:
    if len(wheels := cuda.cupy_wheels()) > 1:
        yield (
            False,
            f"{' and '.join(wheels)} overwrite each other: uninstall all, then install one.",
        )
    try:
        cupy = cuda.import_cupy()
        yield True, f"CuPy {cupy.__version__}."
        count = cuda.count_gpus(cupy)
    except DeviceError as error:
        yield False if find_spec("cupy") else None, f"No GPU: {error}."
        return
    yield True, f"Driver for CUDA {cuda.driver_version(cupy)}, with {count} GPU(s)."
    for index in range(count):
        checks: list[Callable[[ModuleType, int], Check | None]] = [
            _watchdog,
            _fused,
            _array,
            _library,
        ]
        for check in checks:
            try:
                if outcome := cuda.in_own_thread(partial(check, cupy, index)):
                    yield outcome
            except DeviceError as error:
                yield False, f"{error}."


def _watchdog(cupy: ModuleType, index: int) -> Check | None:
    with cuda.using(cupy, index, name := cuda.gpu_name(cupy, index)) as device:
        if not device.attributes.get("KernelExecTimeout"):
            return None
    return None, (
        f"{name}: a watchdog ends any kernel that runs for a few seconds, as on a desktop or under "
        "WSL. Most take a tenth of a second, but run sizes above 10,000 on another device."
    )


def _fused(cupy: ModuleType, index: int) -> Check:
    native()
    device = FusedCuda(cupy, index)
    small, middling, large = (make_plan(n, STANDARD, "fused") for n in (10, 100, 1000))
    device.self_check(large, Variant(large.others))
    for plan in small, middling:
        device.self_check(plan, device.specialised(plan)[-1])
    tallied = make_plan(100, (QN,), "fused", tallied=True)
    device.self_check(tallied, Variant.for_any_size(tallied))
    skewed = make_plan(20, STANDARD, "fused", True, parse_parent("expon"))
    device.self_check(skewed, device.specialised(skewed)[0])
    return (
        True,
        f"{device.name}: the fused engine matches the CPU bit for bit, for the MADs, for Qn with "
        "tallies, and under a parent.",
    )


def _array(cupy: ModuleType, index: int) -> Check:
    device = ArrayCuda(cupy, index)
    if not _sound(device, "array"):
        return False, f"{device.name}: the array engine gives a wrong factor. Use another device."
    return True, f"{device.name}: the array engine agrees with NumPy and with an exact factor."


def _library(cupy: ModuleType, index: int) -> Check:
    """Compare a few calls on CuPy arrays with the same calls on NumPy's."""
    name, x = cuda.gpu_name(cupy, index), np.random.default_rng(0).standard_t(3, (2, 300))

    calls: list[Callable[[Any], Any]] = [
        partial(mad, axis=1),
        partial(mad, estimator="hd", axis=1),  # Qn's search may never end if this sort is wrong
        partial(scale, estimator="qn", axis=1),
        lambda data: hampel(data, 51).values,
    ]
    with cuda.using(cupy, index, name):
        agrees = all(np.allclose(call(cupy.asarray(x)).get(), call(x)) for call in calls)
    if not agrees:
        return False, f"{name}: the library gives wrong results on CuPy arrays. Use NumPy's."
    return True, f"{name}: the library gives NumPy's results on CuPy arrays."
