"""Reading a parent as a caller gives it: a distribution object, or text that is never evaluated."""

import difflib
import math
import re
import sys
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.special import ndtri

from madgpu._errors import UsageError
from madgpu._estimators.loading import load_object, parse_name
from madgpu._numbers import real
from madgpu._parents.table import Parent
from madgpu._parents.tabulating import discrete, quantile_functions, tabulate

MOST_REMEMBERED = 32
# Usual names, which a search for a similar spelling would miss.
_SCIPY_NAMES = {
    "normal": "norm",
    "gaussian": "norm",
    "student": "t",
    "student_t": "t",
    "exponential": "expon",
    "exp": "expon",
    "lognormal": "lognorm",
    "weibull": "weibull_min",
    "gumbel": "gumbel_r",
    "frechet": "invweibull",
    "triangular": "triang",
    "chisquared": "chi2",
    "rician": "rice",
}
_FORMS = "such as t(3), expon or lognorm(s=0.5), or a distribution in a file as FILE.py:NAME"


def parse_parent(given: object) -> Parent:
    if type(given).__name__ == "rv_continuous_frozen":
        return _of_frozen(given)
    if isinstance(given, str):
        name = parse_name(given.strip()) if ":" in given else None
        return _of_object(load_object(name, "parent")[0], name) if name else _of_text(given)
    return given if isinstance(given, Parent) else _of_object(given, None)


@lru_cache(maxsize=1)
def normal() -> Parent:
    """Return the normal's table, without the time that importing scipy.stats takes."""
    return tabulate("norm", SimpleNamespace(ppf=ndtri, isf=lambda q: -ndtri(q)), is_named=True)


@lru_cache(maxsize=MOST_REMEMBERED)
def _of_text(text: str) -> Parent:
    plain = " ".join(unicodedata.normalize("NFKC", text).split())
    if not (match := re.fullmatch(r"(?:(?:scipy\.)?stats\.)?([\w' -]+?) ?(?:\((.*)\))?", plain)):
        raise UsageError(f"cannot read the parent {text!r}: give a name from scipy.stats, {_FORMS}")
    family = _family(re.sub(r"[ -]", "_", match[1].lower().replace("'s", "")))
    arguments, keywords = [], {}
    for item in filter(str.strip, (match[2] or "").split(",")):
        keyword, _, value = item.rpartition("=")
        if keyword:
            keywords[keyword.strip()] = real(value)
        else:
            arguments.append(real(value))
    return _of_scipy(family.name, _shapes(family, arguments, keywords))


def _family(name: str) -> Any:
    from scipy import stats  # it takes half a second

    if isinstance(family := getattr(stats, name, None), stats.rv_discrete):
        raise discrete(name)
    if isinstance(family, stats.rv_continuous):
        return family
    known = {k: k for k, each in vars(stats).items() if isinstance(each, stats.rv_continuous)}
    known |= _SCIPY_NAMES
    remedy = f"give a continuous distribution of scipy.stats, {_FORMS}"
    for near in difflib.get_close_matches(name, known, 1):
        remedy = f"the nearest in scipy.stats is {_form(getattr(stats, known[near]))}"
    raise UsageError(f"unknown parent {name!r}: {remedy}")


def _form(family: Any) -> str:
    return f"{family.name}({family.shapes})" if family.shapes else str(family.name)


def _shapes(
    family: Any, arguments: Iterable[Any], keywords: Mapping[str, Any]
) -> tuple[float, ...]:
    """Return the shapes among the arguments of an old-style distribution, without the rest."""
    names = [*re.findall(r"\w+", family.shapes or ""), "loc", "scale"]
    given = dict(zip(names, arguments := list(arguments), strict=False)) | dict(keywords)
    shapes = tuple(real(given.get(name)) for name in names[:-2])
    is_unique = len(given) == len(arguments) + len(keywords) and given.keys() <= set(names)
    if not is_unique or any(map(math.isnan, shapes)):
        example = f"one number for each shape, as in {_form(family)}" if shapes else "no shapes"
        raise UsageError(f"the parent {family.name} takes {example}")
    return shapes


@lru_cache(maxsize=MOST_REMEMBERED)
def _of_scipy(name: str, shapes: tuple[float, ...]) -> Parent:
    return _of_old_style(_family(name), shapes, is_named=True)


def _of_old_style(family: Any, shapes: tuple[float, ...], is_named: bool) -> Parent:
    numbers = ", ".join(repr(each).removesuffix(".0") for each in shapes)
    name = family.name if is_named else type(family).__name__
    name, frozen = f"{name}({numbers})" if shapes else name, family(*shapes)
    if np.isnan(frozen.support()).any():
        raise UsageError(f"the parent {name} has invalid shapes: see the help of {family.name}")
    # SciPy's own fallback searches for one quantile at a time.
    searches = type(family)._ppf is sys.modules["scipy.stats"].rv_continuous._ppf
    return tabulate(name, frozen, is_named, inverts=searches)


@lru_cache(maxsize=MOST_REMEMBERED)
def _of_frozen(given: object) -> Parent:
    return _of_object(given, None)


def _of_object(given: Any, name: str | None) -> Parent:
    stats, family = sys.modules.get("scipy.stats"), given.dist if hasattr(given, "dist") else given
    if stats and isinstance(family, stats.rv_discrete):
        raise discrete(family.name)
    if stats and isinstance(family, stats.rv_continuous):
        shapes = _shapes(family, getattr(given, "args", ()), getattr(given, "kwds", {}))
        if type(vars(stats).get(own := str(family.name))) is type(family):
            return _of_scipy(own, shapes)
        return _of_old_style(family, shapes, is_named=False)
    if not quantile_functions(given) or isinstance(given, type):
        if isinstance(given, Iterable):
            raise UsageError(
                "a sample of data makes a poor parent, as its tails are unknown: take a cutoff "
                "from a clean stretch instead, as in docs/parents.md"
            )
        raise UsageError(
            "the parent must be a distribution with ppf and isf, or icdf and iccdf, such as "
            f"scipy.stats.t(3), not {given!r}"
        )
    if name or not type(given).__module__.startswith("scipy."):
        return tabulate(name or type(given).__name__, given, is_named=bool(name))
    return _of_new_style(given)


@lru_cache(maxsize=MOST_REMEMBERED)  # SciPy's own objects never change, unlike a user's
def _of_new_style(given: object) -> Parent:
    return tabulate(" ".join(str(given).split())[:200], given, is_named=False)
