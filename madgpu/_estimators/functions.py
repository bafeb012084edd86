"""A user's own estimator, `f(x, axis=1)`. Its code runs only once a caller has named it."""

import math
import pickle
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module

import numpy as np

from madgpu._arrays import NUMPY, Array, ArrayModule, Floats, to_numpy
from madgpu._errors import UsageError
from madgpu._estimators.base import Estimator, Terms
from madgpu._estimators.batch import Batch
from madgpu._estimators.deviations import Origin
from madgpu._estimators.loading import load
from madgpu._estimators.sorting import Rows
from madgpu._theory.histograms import Bins, scale_bins
from madgpu._theory.weights import Weights

# In a simulation, a function's unit gives it the mean of a MAD, for which the bins are made.
TYPICAL = 0.6745
MOST_UNITS = 1000  # sums of larger terms could overflow
SAME = 1e-7  # two machines may round differently by this much
EQUIVARIANT = 1e-4  # leaves room for an iteration's tolerance


@dataclass(frozen=True)
class Function(Estimator):
    """Its constants are its unit, and the n at which a MAD would scatter about as much. Both come
    from fixed samples, so the unit also shows whether the function has changed."""

    code: Callable[..., Array] | None = field(default=None, compare=False, repr=False)

    is_users = True
    format_version = 3

    def runnable(self) -> "Function":
        return self if self.code else replace(self, code=load(self.name))

    @property
    def is_runnable(self) -> bool:
        return self.code is not None

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """For a Dask worker, which would shut down if it could not unpickle a task."""
        return Function, (
            self.name,
            self.code and _Packed(import_module("cloudpickle").dumps(self.code)),
        )

    def measure(self, rows: Rows) -> tuple[Origin, Array, Array]:
        origin, median = self.centre(rows)
        if rows.n == 1:
            return origin, median, median * math.nan
        return origin, median, self._called(rows.xp, origin.offsets(rows.xp, rows.as_given()))

    def constants(self, n: int, engine: str) -> Weights:
        found = self._checked(NUMPY, _probe(n))
        if not (mean := math.fsum(found / len(found))):
            raise self._refusal(f"is 0 on every sample of {n}", "give it a size at which it is not")
        alike = 0.5 / max(float(np.var(found / mean)), 1e-9)
        return Weights(0, np.array([mean / TYPICAL, int(min(max(alike, 2), n))]))

    def control_mean(self, n: int, constants: Weights) -> float:
        return 0.0

    def terms(self, batch: Batch, constants: Weights) -> Terms:
        found = self._checked(batch.xp, batch.drawn) / float(constants.values[0])
        if found.max() > MOST_UNITS:
            raise self._refusal(f"reached {MOST_UNITS:,} times its usual size", "bound its tail")
        return Terms(0 * found, found, batch.from_middle)

    def bins(self, n: int, constants: Weights) -> Bins:
        unit, alike = constants.values.tolist()
        return Bins(*scale_bins(int(alike)), unit=unit)

    def has_unit(self, n: int, unit: float) -> bool:
        return math.isclose(self.constants(n, "array").values[0], unit, rel_tol=SAME)

    def vet(self, n: int, xp: ArrayModule = NUMPY) -> None:
        x = _probe(n)[:64]
        found = self._checked(NUMPY, x)
        if not np.array_equal(found, self._checked(NUMPY, x)):
            raise self._refusal("is random", "make it give the same value for the same sample")
        for problem, remedy, other, expected in (
            ("mixes the samples", "reduce along `axis` alone", x[:3], found[:3]),
            (
                "does not scale with x",
                "make f(a x) = a f(x), as a variance's root does",
                3.7 * x,
                3.7 * found,
            ),
            ("changes when x is shifted", "subtract a centre first", x + 5, found),
        ):
            if not np.allclose(
                self._checked(NUMPY, other), expected, EQUIVARIANT, EQUIVARIANT * found.mean()
            ):
                raise self._refusal(problem, remedy)
        if xp is not NUMPY and not np.allclose(
            to_numpy(self._checked(xp, xp.asarray(x))), found, SAME, 0
        ):
            raise self._refusal("gives other values on CuPy than on NumPy", "mend that")

    def _checked(self, xp: ArrayModule, rows: Array) -> Array:
        found = self._called(xp, rows.copy())
        if not (xp.isfinite(found) & (found >= 0)).all():
            problem = f"is negative or not finite on some normal samples of {rows.shape[1]}"
            raise self._refusal(problem, "make it finite and at least 0 on all")
        return found

    def _called(self, xp: ArrayModule, rows: Array) -> Array:
        assert self.code, "only a function that the caller named may run"
        try:
            found = xp.asarray(self.code(rows, axis=1))
        except MemoryError:
            raise
        except Exception as error:
            problem = f"failed on {'NumPy' if xp is NUMPY else 'CuPy'} samples of {rows.shape[1]}"
            remedy = "make it work as f(x, axis=1)"
            raise self._refusal(f"{problem} ({type(error).__name__}: {error})", remedy) from error
        if found.shape != rows.shape[:1] or found.dtype.kind not in "iuf":
            problem = f"returned {found.dtype} of shape {found.shape} for the shape {rows.shape}"
            raise self._refusal(problem, "make f(x, axis=1) return one real number for each row")
        return found.astype(float, copy=False)

    def _refusal(self, problem: str, remedy: str) -> UsageError:
        return UsageError(f"the function {self.name} {problem}: {remedy}")


@dataclass
class _Packed:
    pickled: bytes

    @cached_property
    def _code(self) -> Callable[..., Array]:
        code: Callable[..., Array] = pickle.loads(self.pickled)
        return code

    def __call__(self, x: Array, axis: int) -> Array:
        return self._code(x, axis=axis)


def _probe(n: int) -> Floats:
    """Samples that never change."""
    stream = np.random.Generator(np.random.SFC64(n))
    return stream.standard_normal((min(max(2**15 // n, 16), 1024) | 1, n))
