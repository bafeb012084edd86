"""The scale estimators: a class for each family, and their names."""

import math
import re

from madgpu._errors import UsageError
from madgpu._theory.estimators.base import Estimator as Estimator
from madgpu._theory.estimators.mads import HarrellDavis, Mad
from madgpu._theory.estimators.pairwise import Qn, Shamos, Sn

SM, HD, THD_SQRT = STANDARD = Mad("sm"), HarrellDavis("hd", 1.0), HarrellDavis("thd-sqrt", None)
QN, SN, SHAMOS = PAIRWISE = Qn("qn"), Sn("sn"), Shamos("shamos")
_BY_NAME: dict[str, Estimator] = {each.name: each for each in (*STANDARD, *PAIRWISE)}


def parse_estimator(text: object) -> Estimator:
    if type(text) is str and text in _BY_NAME:
        return _BY_NAME[text]
    name = re.sub(r"[\s_\u2010-\u2015-]+", "-", str(text).strip().lower())
    for estimator in _BY_NAME.values():
        if name in (estimator.name, estimator.name.replace("-", "")):
            return estimator
    if not (match := re.fullmatch(r"thd\s*[:=](.*)", str(text).strip().lower())):
        raise UsageError(
            f"unknown estimator {text!r}: use sm, hd, thd-sqrt, thd:WIDTH (such as thd:0.3), "
            "qn, sn or shamos"
        )
    if "," in match[1]:
        raise UsageError(f"{text!r} has a comma in its width: use a decimal point, as in thd:0.3")
    try:
        width = float(match[1])
    except ValueError:
        width = math.nan
    if not 0 < width <= 1:
        raise UsageError(f"the width in {text!r} must be above 0 and at most 1, as in thd:0.3")
    return HarrellDavis(f"thd:{width!r}".removesuffix(".0"), width)
