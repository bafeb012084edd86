"""What fixed normal samples show about a user's function."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from madgpu._arrays import NUMPY, Array, ArrayModule, Floats, to_numpy
from madgpu._limits import LARGEST_SIMULATED
from madgpu._user_code.code import Code, fixed_samples

SAME = 1e-7  # two machines may round differently by this much
EQUIVARIANT = 1e-4  # leaves room for an iteration's tolerance


class Moments(NamedTuple):
    """A function's mean on the fixed samples. It identifies the function at one size."""

    mean: float
    relative_variance: float
    samples: int


def few_samples(n: int) -> Floats:
    return fixed_samples(n, min(max(2**13 // n, 5), 64) if n <= LARGEST_SIMULATED else 2)


def vet(code: Code, n: int, xp: ArrayModule) -> None:
    """Refuse a function that is not an estimator of scale."""

    def values(x: Floats) -> Array:
        return to_numpy(code.on_normals(xp, xp.asarray(x)))

    x = few_samples(n)
    scales = values(x)
    if not np.array_equal(scales, values(x)):
        raise code.refusal("is random", "make it give the same value for the same sample")
    some = min(3, len(x) - 1)
    if not agree(values(x[:some]), scales[:some]):
        raise code.refusal("mixes the samples", "reduce along `axis` alone")
    if not agree(values(3.7 * x), 3.7 * scales):
        remedy = "make f(a x) = a f(x), as the root of a variance does"
        raise code.refusal("does not scale with x", remedy)
    if not agree(values(x + 5), scales):
        raise code.refusal("changes when x is shifted", "subtract a centre first")


def vet_on_gpu(code: Code, n: int, xp: ArrayModule) -> None:
    """Refuse a function that gives other values on CuPy than on NumPy."""
    x = few_samples(n)
    there = to_numpy(code.on_normals(xp, xp.asarray(x)))
    if not np.allclose(there, code.on_normals(NUMPY, x), SAME, 0):
        raise code.refusal("gives other values on CuPy than on NumPy", "make them agree")


def moments(code: Code, n: int) -> Moments:
    code.fact(vet, n, NUMPY)
    scales = code.on_normals(NUMPY, fixed_samples(n))
    if not (mean := math.fsum(scales / len(scales))):
        raise code.refusal(f"is 0 on every sample of {n}", "give it a size at which it is not")
    return Moments(mean, float(np.var(scales / mean)), len(scales))


def is_unchanged_by(code: Code, n: int, change: Callable[[Floats], Floats]) -> bool:
    """Tell whether the function keeps its values when the samples are changed in some way."""
    x = fixed_samples(n)
    return agree(code.on_normals(NUMPY, change(x)), code.on_normals(NUMPY, x))


def agree(scales: Array, expected: Array) -> bool:
    return bool(np.allclose(scales, expected, EQUIVARIANT, EQUIVARIANT * float(expected.mean())))
