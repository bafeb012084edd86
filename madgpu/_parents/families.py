"""Parents from SciPy's `rv_continuous`: its own families, and users' subclasses.

Only their shapes count. Location and scale are what the library estimates, so they are ignored.
"""

import math
import re
import sys
import threading
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from madgpu._arrays import Floats
from madgpu._errors import UsageError, warn
from madgpu._numbers import real
from madgpu._once import once
from madgpu._parents.inverting import quantiles_from_density, quantiles_from_tails
from madgpu._parents.table import IN_AN_OCTAVE, KNOTS, MOST_REMEMBERED, Parent
from madgpu._parents.tabulating import as_parent, discrete, evaluating

if TYPE_CHECKING:
    from scipy.stats import rv_continuous

Family: TypeAlias = "rv_continuous"
Shapes = tuple[float, ...]
PLACEMENT = "loc", "scale"


def parent_of(given: object) -> Parent | None:
    """Return the table of a family or of a frozen one, or None for any other kind of object."""
    if "scipy.stats" not in sys.modules:  # then nobody has made one
        return None
    from scipy import stats

    family, positional, keywords = given, (), {}
    if _has_frozen_quantiles(given):
        family, positional, keywords = (vars(given)[name] for name in ("dist", "args", "kwds"))
    if isinstance(family, stats.rv_discrete):
        raise discrete(family.name)
    if not isinstance(family, stats.rv_continuous):
        return None

    shapes, placement = split_arguments(family, positional, keywords)
    if type(vars(stats).get(name := str(family.name))) is type(family):
        parent = named(name, shapes)
    else:
        parent = _subclass(family, shapes).table()
    if doubt := about_invalid_placement(parent, placement):
        warn(doubt)
    return parent


@once(MOST_REMEMBERED)
def named(name: str, shapes: Shapes) -> Parent:
    """Return the table of the family that has this name in scipy.stats."""
    family, label = getattr(sys.modules["scipy.stats"], name), _label(name, shapes)
    return as_parent(label, _quantiles(label, family, shapes), is_named=True)


def form(family: Family) -> str:
    """Write a family with the names of its shapes, as in "t(df)"."""
    return f"{family.name}({family.shapes})" if family.shapes else str(family.name)


def split_arguments(
    family: Family, positional: Sequence[object], keywords: Mapping[str, object]
) -> tuple[Shapes, dict[str, object]]:
    """Return the shapes among a family's arguments, and any location and scale by their names."""
    shape_names = re.findall(r"\w+", family.shapes or "")
    names = [*shape_names, *PLACEMENT]
    given = dict(zip(names, positional, strict=False)) | dict(keywords)
    is_each_once = len(given) == len(positional) + len(keywords) and given.keys() <= set(names)
    shapes = tuple([_number(given.pop(name, None)) for name in shape_names])
    if not is_each_once or any(map(math.isnan, shapes)):
        example = f"one number for each shape, as in {form(family)}" if shapes else "no shapes"
        raise UsageError(f"the parent {family.name} takes {example}")
    return shapes, given


def about_invalid_placement(parent: Parent, placement: Mapping[str, object]) -> str | None:
    """Write a warning if the location or the scale is one that SciPy itself could not use."""
    for name, value in placement.items():
        least = 0 if name == "scale" else -math.inf
        values = np.ravel(np.array(value, object)) if np.iterable(value) else [value]
        if not all(least < _number(each) < math.inf for each in values):
            return (
                f"the parent was read as {parent.name}, because {name}={value} is not valid: leave "
                "it out. To mirror a distribution, negate the data"
            )
    return None


def _number(value: object) -> float:
    return real(value.item() if isinstance(value, np.ndarray) and value.size == 1 else value)


def _label(name: str, shapes: Shapes) -> str:
    numbers = ", ".join(repr(each).removesuffix(".0") for each in shapes)
    return f"{name}({numbers})" if shapes else name


def _has_frozen_quantiles(given: object) -> bool:
    """Tell whether an object takes its quantiles from a family, as SciPy's frozen ones do."""
    frozen = sys.modules["scipy.stats"].distributions.rv_frozen
    return getattr(getattr(given, "ppf", None), "__func__", None) is frozen.ppf


def _defines(family: Family, *methods: str) -> bool:
    """Tell whether a family has code of its own for any of these methods, or only SciPy's."""
    base = sys.modules["scipy.stats"].rv_continuous
    return any(
        getattr(getattr(family, name), "__func__", None) is not getattr(base, name)
        for method in methods
        for name in (method, f"_{method}")
    )


def _quantiles(label: str, family: Family, shapes: Shapes, has_tails: bool = True) -> Floats:
    """Compute the quantiles at the knots. Without `has_tails`, integrate the density for them."""
    if np.isnan(family.support(*shapes)).any():
        raise UsageError(f"the parent {label} has invalid shapes: see the help of {family.name}")
    ppf, isf, cdf, sf, pdf = (
        partial(_with_shapes, family, method, shapes)
        for method in ("ppf", "isf", "cdf", "sf", "pdf")
    )
    with evaluating(label):
        if _defines(family, "ppf"):
            return np.array([ppf(KNOTS.copy()), isf(KNOTS.copy())])
        if has_tails:  # SciPy's own fallback would search for one quantile at a time
            return np.array([quantiles_from_tails(ppf, cdf), quantiles_from_tails(isf, sf)])
        return quantiles_from_density(
            pdf, ppf(np.array([0.25, 0.5, 0.75])), family.support(*shapes)
        )


def _with_shapes(family: Family, method: str, shapes: Shapes, points: Floats) -> Floats:
    return np.asarray(getattr(family, method)(points, *shapes), float)


class _Subclass:
    """A user's family and its table, which is made again whenever the object has changed.

    The object is never frozen, because SciPy would then build a new one, without its attributes.
    """

    def __init__(self, family: Family, shapes: Shapes) -> None:
        self._family, self._shapes = family, shapes
        self._label = _label(type(family).__name__, shapes)
        self._lock = threading.Lock()
        self._parent: Parent | None = None
        self._landmarks = self._seen = np.empty(0)

    def table(self) -> Parent:
        with self._lock:
            if not (self._parent and np.array_equal(self._look(), self._seen, equal_nan=True)):
                self._parent = None
                has_tails = _defines(self._family, "cdf", "sf")
                quantiles = _quantiles(self._label, self._family, self._shapes, has_tails)
                self._landmarks = quantiles[:, :: IN_AN_OCTAVE // 2].ravel()
                self._seen = self._look()
                self._parent = as_parent(self._label, quantiles, is_named=False)
            return self._parent

    def _look(self) -> Floats:
        """Evaluate the function that the user wrote, at points throughout both tails."""
        family, shapes, tails = self._family, self._shapes, KNOTS[:: IN_AN_OCTAVE // 2]
        with evaluating(self._label):
            if _defines(family, "ppf"):
                return _with_shapes(family, "ppf", shapes, np.append(tails, 1 - tails))
            if _defines(family, "cdf"):
                return _with_shapes(family, "cdf", shapes, self._landmarks)
            return np.array([family.pdf(x, *shapes) for x in self._landmarks])


_subclass = once(MOST_REMEMBERED)(_Subclass)
