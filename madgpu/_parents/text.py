"""Reading text such as "t(3)" as the name of a SciPy distribution and its numbers."""

import difflib
import re
import unicodedata

from madgpu._errors import UsageError, warn
from madgpu._once import once
from madgpu._parents import families
from madgpu._parents.families import Family
from madgpu._parents.table import MOST_REMEMBERED, Parent
from madgpu._parents.tabulating import discrete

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


def parent_of_text(text: str) -> Parent:
    """Return the parent that text names. Warn if the writer may have meant another."""
    parent, doubt = _read(text)
    if doubt:
        warn(doubt)
    return parent


@once(MOST_REMEMBERED)
def _read(text: str) -> tuple[Parent, str | None]:
    plain = " ".join(unicodedata.normalize("NFKC", text).split())
    if not (match := re.fullmatch(r"(?:(?:scipy\.)?stats\.)?([\w' -]+?) ?(?:\((.*)\))?", plain)):
        raise UsageError(f"cannot read the parent {text!r}: give a name from scipy.stats, {_FORMS}")
    family = _family(re.sub(r"[ -]", "_", match[1].lower().replace("'s", "")))
    positional, keywords = [], {}
    for item in filter(str.strip, (match[2] or "").split(",")):
        keyword, _, value = item.rpartition("=")
        if keyword:
            keywords[keyword.strip()] = value.strip()
        else:
            positional.append(value.strip())

    shapes, placement = families.split_arguments(family, positional, keywords)
    parent = families.named(family.name, shapes)
    if unnamed := {name: value for name, value in placement.items() if name not in keywords}:
        return parent, _about_extra_numbers(text, family, parent, unnamed)
    return parent, families.about_invalid_placement(parent, placement)


def _family(name: str) -> Family:
    from scipy import stats  # it takes half a second

    if isinstance(family := getattr(stats, name, None), stats.rv_discrete):
        raise discrete(name)
    if isinstance(family, stats.rv_continuous):
        return family
    known = {k: k for k, each in vars(stats).items() if isinstance(each, stats.rv_continuous)}
    known |= _SCIPY_NAMES
    remedy = f"give a continuous distribution of scipy.stats, {_FORMS}"
    for near in difflib.get_close_matches(name, known, 1):
        remedy = f"the nearest in scipy.stats is {families.form(getattr(stats, known[near]))}"
    raise UsageError(f"unknown parent {name!r}: {remedy}")


def _about_extra_numbers(
    text: str, family: Family, parent: Parent, extra: dict[str, object]
) -> str:
    ignored = " and ".join(f"{name}={value}" for name, value in extra.items())
    meaning = ""
    if family.name == "lognorm":
        meaning = ". Its s is the σ of the logarithms, whose μ is not needed"
    elif family.shapes:
        meaning = ", with a point in any decimal"
    return (
        f"the parent {text!r} was read as {parent.name}, because SciPy takes the rest as "
        f"{ignored}, which madgpu ignores: write it as {families.form(family)}{meaning}"
    )
