"""What fixed normal samples show about a user's function."""

import math
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import FrameType
from typing import NamedTuple

import numpy as np

from madgpu._arrays import NUMPY, Array, ArrayModule, Floats, to_numpy
from madgpu._errors import UsageError
from madgpu._estimators.code import Code, fixed_samples

SAME = 1e-7  # two machines may round differently by this much
EQUIVARIANT = 1e-4  # leaves room for an iteration's tolerance
CONCURRENT_SECONDS = 0.1  # for which threads try to disturb each other


class Moments(NamedTuple):
    """A function's mean on the fixed samples. It identifies the function at one size."""

    mean: float
    relative_variance: float
    samples: int


def few_samples(n: int) -> Floats:
    return fixed_samples(n, min(max(2**13 // n, 5), 64))


def vet(code: Code, n: int, xp: ArrayModule) -> None:
    """Refuse a function that is not an estimator of scale."""

    def values(x: Floats) -> Array:
        return to_numpy(code.on_normals(xp, xp.asarray(x)))

    x = few_samples(n)
    found = values(x)
    if not np.array_equal(found, values(x)):
        raise code.refusal("is random", "make it give the same value for the same sample")
    if not _agree(values(x[:3]), found[:3]):
        raise code.refusal("mixes the samples", "reduce along `axis` alone")
    if not _agree(values(3.7 * x), 3.7 * found):
        remedy = "make f(a x) = a f(x), as the root of a variance does"
        raise code.refusal("does not scale with x", remedy)
    if not _agree(values(x + 5), found):
        raise code.refusal("changes when x is shifted", "subtract a centre first")


def vet_on_gpu(code: Code, n: int, xp: ArrayModule) -> None:
    """Refuse a function that gives other values on CuPy than on NumPy."""
    x = few_samples(n)
    there = to_numpy(code.on_normals(xp, xp.asarray(x)))
    if not np.allclose(there, code.on_normals(NUMPY, x), SAME, 0):
        raise code.refusal("gives other values on CuPy than on NumPy", "make them agree")


def moments(code: Code, n: int, xp: ArrayModule) -> Moments:
    found = code.on_normals(NUMPY, fixed_samples(n))
    if not (mean := math.fsum(found / len(found))):
        raise code.refusal(f"is 0 on every sample of {n}", "give it a size at which it is not")
    return Moments(mean, float(np.var(found / mean)), len(found))


def is_symmetric(code: Code, n: int, xp: ArrayModule) -> bool:
    """Tell whether f(-x) = f(x)."""
    x = fixed_samples(n)
    return _agree(code.on_normals(NUMPY, -x), code.on_normals(NUMPY, x))


def is_thread_safe(code: Code, n: int) -> bool:
    """Tell whether concurrent calls give the values that single calls do.

    The threads pause at every line of Python, so that they interleave even on one core.
    """
    batches = [fixed_samples(n) * (k + 1) for k in range(4)]
    expected = [code.on_normals(NUMPY, each) for each in batches]
    deadline = time.monotonic() + CONCURRENT_SECONDS

    def pause(frame: FrameType, event: str, argument: object) -> object:
        if time.monotonic() > deadline:
            return None
        time.sleep(1e-5)
        return pause

    def is_undisturbed(x: Floats, alone: Array) -> bool:
        sys.settrace(pause)  # type: ignore[arg-type]
        try:
            return all(np.allclose(code(NUMPY, x.copy()), alone, SAME, 0) for _ in range(4))
        except UsageError:
            return False
        finally:
            sys.settrace(None)

    with ThreadPoolExecutor(len(batches)) as threads:
        return all(list(threads.map(is_undisturbed, batches, expected)))


def _agree(found: Array, expected: Array) -> bool:
    return np.allclose(found, expected, EQUIVARIANT, EQUIVARIANT * expected.mean())
