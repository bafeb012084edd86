"""The quantile estimators, by name."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from madgpu._errors import UsageError
from madgpu._theory.weights import Weights, beta_weights, type7_weights


class Estimator(NamedTuple):
    name: str
    width: float | None = None  # that of `thd:WIDTH`

    def weights(self, n: int, p: float = 0.5) -> Weights:
        return _weights(self, n, p)


SM, HD, THD_SQRT = STANDARD = Estimator("sm"), Estimator("hd"), Estimator("thd-sqrt")
_BY_NAME = {estimator.name: estimator for estimator in STANDARD}


@lru_cache(maxsize=128)
def _weights(estimator: Estimator, n: int, p: float) -> Weights:
    if estimator == SM or n == 1:
        return type7_weights(n, p)
    width = 1 / math.sqrt(n) if estimator == THD_SQRT else estimator.width or 1.0
    return beta_weights(n, (n + 1) * p, (n + 1) * (1 - p), width)


def parse_estimator(text: object) -> Estimator:
    if type(text) is str and text in _BY_NAME:
        return _BY_NAME[text]
    name = re.sub(r"[\s_\u2010-\u2015-]+", "-", str(text).strip().lower())
    for estimator in STANDARD:
        if name in (estimator.name, estimator.name.replace("-", "")):
            return estimator
    if not (match := re.fullmatch(r"thd\s*[:=](.*)", str(text).strip().lower())):
        raise UsageError(
            f"unknown estimator {text!r}: use sm, hd, thd-sqrt or thd:WIDTH, such as thd:0.3"
        )
    if "," in match[1]:
        raise UsageError(f"{text!r} has a comma in its width: use a decimal point, as in thd:0.3")
    try:
        width = float(match[1])
    except ValueError:
        width = math.nan
    if not 0 < width <= 1:
        raise UsageError(f"the width in {text!r} must be above 0 and at most 1, as in thd:0.3")
    return Estimator(f"thd:{width!r}".removesuffix(".0"), width)
