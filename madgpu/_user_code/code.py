"""Calling a user's function, and turning its failures into errors with a remedy."""

import inspect
import pickle
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from typing import TypeVar, cast

import numpy as np

from madgpu._arrays import NUMPY, Array, ArrayModule, Floats
from madgpu._errors import UsageError
from madgpu._limits import LARGEST_SIMULATED
from madgpu._user_code.sibling_imports import Neighbours

Fact = TypeVar("Fact")


@dataclass(eq=False)
class Code:
    """A function `f(x, axis=1)` that the caller has passed or named.

    Each call of madgpu makes a new one. A function can change between two calls, through a global
    variable or an attribute, so nothing that is known about it may outlive this object.
    """

    name: str
    function: Callable[..., object]
    is_named: bool = False  # then the command line can load it too
    neighbours: Neighbours = field(default_factory=dict)
    one_at_a_time: bool = False  # once concurrent calls have disturbed each other
    _facts: dict[Hashable, object] = field(default_factory=dict, init=False)

    def __call__(self, xp: ArrayModule, rows: Array) -> Array:
        """Return its value for each row, as float64. It may overwrite the rows."""
        try:
            scales = xp.asarray(self.function(rows, axis=1)).copy()  # it may reuse its result
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            raise self._failure(error, xp, rows) from error
        if len(rows) == 1 and not scales.ndim:  # it may squeeze its result
            scales = scales.reshape(1)
        if scales.shape != rows.shape[:1] or scales.dtype.kind not in "iuf":
            problem = f"returned {scales.dtype} of shape {scales.shape} for the shape {rows.shape}"
            raise self.refusal(problem, "make f(x, axis=1) return one real number for each row")
        return scales.astype(float, copy=False)

    def on_normals(self, xp: ArrayModule, rows: Array) -> Array:
        """Call it on a copy of some normal samples, for which any scale is finite."""
        scales = self(xp, rows.copy())
        if not (xp.isfinite(scales) & (scales >= 0)).all():
            problem = f"is negative or not finite on some simulated samples of {rows.shape[1]}"
            raise self.refusal(problem, "make it finite and at least 0 on all")
        return scales

    def fact(self, find: Callable[..., Fact], n: int, *more: object) -> Fact:
        """Return `find(self, n, *more)`, which is computed only once."""
        if (key := (find, n, *more)) not in self._facts:
            self._facts[key] = find(self, n, *more)
        return cast(Fact, self._facts[key])

    def refusal(self, problem: str, remedy: str) -> UsageError:
        return UsageError(f"the function {self.name} {problem}: {remedy}")

    def pickled(self) -> bytes:
        """Pickle the function as Dask would."""
        try:
            return bytes(import_module("cloudpickle").dumps(self.function))
        except Exception as error:
            raise self.refusal(
                f"cannot be pickled for a cluster ({type(error).__name__}: {error})",
                "define it with `def` in a module that every worker can import, and name it as "
                "MODULE:NAME",
            ) from error

    def __reduce__(self) -> tuple[Callable[..., "Code"], tuple[object, ...]]:
        """Put off unpickling the function: a Dask worker shuts down if a task fails to unpickle."""
        return Code, (self.name, _Packed(self.pickled()))

    def _failure(self, error: BaseException, xp: ArrayModule, rows: Array) -> UsageError:
        cause = f"{type(error).__name__}: {error}"
        if isinstance(error, TypeError) and not _takes_x_and_axis(self.function):
            return self.refusal(f"cannot be called ({cause})", "make it work as f(x, axis=1)")
        where = f"{'NumPy' if xp is NUMPY else 'CuPy'} samples of {rows.shape[1]}"
        return self.refusal(f"failed on {where} ({cause})", "correct the cause of that error")


def fixed_samples(n: int, rows: int | None = None) -> Floats:
    """Return normal samples that never change. By default, they have about 32,000 values."""
    stream = np.random.Generator(np.random.SFC64(n))
    usual = min(max(2**15 // n, 16), 1024) | 1 if n <= LARGEST_SIMULATED else 2
    return np.asarray(stream.standard_normal((rows or usual, n)))


def _takes_x_and_axis(function: Callable[..., object]) -> bool:
    try:
        inspect.signature(function).bind(None, axis=1)
    except (TypeError, ValueError):
        return False
    return True


@dataclass
class _Packed:
    pickled: bytes

    @cached_property
    def _function(self) -> Callable[..., object]:
        return cast(Callable[..., object], pickle.loads(self.pickled))

    def __call__(self, x: Array, axis: int) -> object:
        return self._function(x, axis=axis)
