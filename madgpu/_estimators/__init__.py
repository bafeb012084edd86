"""The scale estimators: a class for each family, and their names."""

import re
from collections.abc import Callable
from typing import Literal

from madgpu._errors import UsageError
from madgpu._estimators.base import Estimator as Estimator
from madgpu._estimators.functions import Function
from madgpu._estimators.mads import HarrellDavis, Mad
from madgpu._estimators.pairwise import Qn, Shamos, Sn
from madgpu._numbers import real
from madgpu._user_code.loading import code_of, parse_name

# An estimator as a caller gives it. The literals are for an editor's suggestions.
MadName = Literal["sm", "hd", "thd-sqrt"] | str
Named = MadName | Literal["qn", "sn", "shamos"] | Callable[..., object]
SM, HD, THD_SQRT = STANDARD = Mad("sm"), HarrellDavis("hd", 1.0), HarrellDavis("thd-sqrt", None)
QN, SN, SHAMOS = PAIRWISE = Qn("qn"), Sn("sn"), Shamos("shamos")
_BY_NAME: dict[str, Estimator] = {each.name: each for each in (*STANDARD, *PAIRWISE)}
_BY_NAME["mad"] = SM


def parse_estimator(text: object) -> Estimator:
    """Return the estimator for a name or a callable. This never loads a named function."""
    if type(text) is str and text in _BY_NAME:
        return _BY_NAME[text]
    if callable(text):
        code = code_of(text)
        return Function(code.name, code)
    if not re.match(r"(?i)\s*thd\s*:", str(text)) and (own := parse_name(str(text).strip())):
        if re.search("[,;]", own):
            raise separator_in_path(own)
        return Function(own)
    name = re.sub(r"[\s_\u2010-\u2015-]+", "-", str(text).strip().lower())
    for known, estimator in _BY_NAME.items():
        if name in (known, known.replace("-", "")):
            return estimator
    if not (match := re.fullmatch(r"thd\s*[:=](.*)", str(text).strip().lower())):
        raise UsageError(
            f"unknown estimator {text!r}: use sm, hd, thd-sqrt, thd:WIDTH (such as thd:0.3), "
            "qn, sn, shamos, or your own function as MODULE:NAME or FILE.py:NAME"
        )
    if "," in match[1]:
        raise UsageError(f"{text!r} has a comma in its width: use a decimal point, as in thd:0.3")
    width = real(match[1])
    if not 0 < width <= 1:
        raise UsageError(f"the width in {text!r} must be above 0 and at most 1, as in thd:0.3")
    return HarrellDavis(f"thd:{width!r}".removesuffix(".0"), width)


def separator_in_path(path: str) -> UsageError:
    return UsageError(
        f"commas and semicolons separate estimators, so the path in {path!r} cannot have one: "
        "start in the file's folder and name it from there, or pass the function itself"
    )
