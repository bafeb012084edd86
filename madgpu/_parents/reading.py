"""Reading a parent as a caller gives it: a distribution object, or text that is never evaluated."""

from collections.abc import Iterable
from types import SimpleNamespace

from madgpu import _special
from madgpu._errors import UsageError
from madgpu._once import once
from madgpu._parents import families
from madgpu._parents.table import MOST_REMEMBERED, Parent
from madgpu._parents.tabulating import quantile_functions, tabulate
from madgpu._parents.text import parent_of_text
from madgpu._user_code.loading import load_object, parse_name

MOST_PARAMETERS = 6  # of any distribution in scipy.stats, with its location and scale


def read_parent(given: object) -> Parent | None:
    """Read an argument `parent`, which may have been left out."""
    return None if given is None else parse_parent(given)


def parse_parent(given: object) -> Parent:
    if isinstance(given, Parent):
        return given
    if not isinstance(given, str):
        return _of_object(given, None)
    if ":" in given and (name := parse_name(given.strip())):
        return _of_object(load_object(name, "parent")[0], name)
    return parent_of_text(given)


@once(1)
def normal() -> Parent:
    """Return the normal's table, without the time that importing scipy.stats takes."""
    return tabulate(
        "norm", SimpleNamespace(ppf=_special.ndtri, isf=lambda q: -_special.ndtri(q)), is_named=True
    )


def _of_object(given: object, name: str | None) -> Parent:
    """Make the table of an object. `name` is the FILE.py:NAME that it was loaded from, if any."""
    if parent := families.parent_of(given):
        return parent
    if not quantile_functions(given) or isinstance(given, type):
        raise _no_distribution(given)
    if not name and type(given).__module__.startswith("scipy.") and not hasattr(given, "ppf"):
        return _of_random_variable(given)
    return tabulate(name or type(given).__name__, given, is_named=bool(name))


@once(MOST_REMEMBERED)
def _of_random_variable(given: object) -> Parent:
    """Make the table of an object such as `stats.Normal()`, which can never change."""
    return tabulate(" ".join(str(given).split())[:200], given, is_named=False)


def _no_distribution(given: object) -> UsageError:
    parameters = getattr(given, "params", given)  # as in the result of `stats.fit`
    if isinstance(parameters, tuple) and 2 <= len(parameters) <= MOST_PARAMETERS:
        return UsageError(
            "parameters alone, as from `.fit()`, do not say which distribution they belong to: "
            "pass it with them, as in parent=stats.gamma(*parameters)"
        )
    if isinstance(given, Iterable):
        return UsageError(
            "a sample of data makes a poor parent, as its tails are unknown: take a cutoff from a "
            "clean stretch instead, as in docs/parents.md"
        )
    return UsageError(
        "the parent must be a distribution with ppf and isf, or icdf and iccdf, such as "
        f"scipy.stats.t(3), not {given!r}"
    )
