"""Quantiles of the MAD and of distances in MADs: from the shipped histograms, or a run's own."""

import math
import numbers
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache, partial
from typing import Any, Protocol, overload, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from madgpu._errors import UsageError
from madgpu._theory.estimators import STANDARD, Estimator, parse_estimator
from madgpu._theory.factors import for_each_size
from madgpu._theory.histograms import (
    LARGEST_SIMULATED,
    SAMPLE,
    SCALE,
    VALUE,
    Bins,
    Histograms,
    repetitions_needed,
    scale_bins,
)
from madgpu._theory.tables import ASYMPTOTIC, DATA, exact_factor
from madgpu._theory.weights import Floats

# What the shipped histograms serve: a tail's chance for the scale, and the two kinds of rate.
SHIPPED = {SCALE: (0.0005, 0.25), VALUE: (1e-4, 0.2), SAMPLE: (1e-3, 0.5)}
_RANGES = {
    SCALE: "a confidence from 0.5 to 0.999",
    VALUE: "rates from 0.0001 to 0.2 a value",
    SAMPLE: "rates from 0.001 to 0.5 a sample",
}
LAST_WITH_PARITY = 1000
# √n times a large sample's relative standard deviation of the MAD: 1 / (4 q φ(q)).
_SPREAD = ASYMPTOTIC * math.sqrt(2 * math.pi) * math.exp(ASYMPTOTIC**-2 / 2) / 4


@runtime_checkable
class Tallied(Protocol):
    """`madgpu.Results`, which this layer cannot import."""

    def _histograms(self, n: int, estimator: str) -> Histograms | None: ...


Tails = str | Tallied


@overload
def cutoff(
    n: int | np.integer[Any],
    estimator: str = ...,
    *,
    rate: float = ...,
    per: str = ...,
    side: str = ...,
    factors: Tails = ...,
) -> float: ...
@overload
def cutoff(
    n: ArrayLike,
    estimator: str = ...,
    *,
    rate: float = ...,
    per: str = ...,
    side: str = ...,
    factors: Tails = ...,
) -> float | Floats: ...
def cutoff(
    n: ArrayLike,
    estimator: str = "sm",
    *,
    rate: float = 0.0027,
    per: str = "value",
    side: str = "both",
    factors: Tails = "madgpu",
) -> float | Floats:
    """The k for which |x - median| > k * mad(x) has the chance `rate` on n normal values.

    The values are independent. That chance is for each value, or with per="sample" for any value of
    the sample. With side="low" or "high" it is the chance on that side alone. The median and the
    corrected MAD are the estimator's own. `n` is a whole number from 3 up, or an array of them.
    `factors` is "madgpu", or the results of a run with `distribution`.
    """
    chosen = parse_estimator(estimator)
    raw = quantiles(factors, chosen, *parse_rate(rate, per, side))
    return for_each_size(lambda size: raw(size) / exact_factor(size, chosen), n, least=3)


def quantiles(
    factors: Tails, estimator: Estimator, kind: int, p: float, sizes: str = ""
) -> Callable[[int], float]:
    """`Histograms.quantile` as a function of n. An error asks for `sizes`, or else for that n."""
    if isinstance(factors, str) and factors.strip().lower() == "madgpu":
        return partial(_shipped, estimator, kind, p, sizes)
    if not isinstance(factors, Tallied):
        raise UsageError(
            f"here factors must be 'madgpu' or the results of a --distribution run, not {factors!r}"
        )

    @cache
    def simulated(n: int) -> float:
        if (found := factors._histograms(n, estimator.name)) is None:
            problem = f"these results have no {estimator.name} tallies for n = {n}"
            raise _run_it(problem, estimator, kind, p, n, sizes)
        return supported_quantile(found, kind, p)

    return simulated


def supported_quantile(histograms: Histograms, kind: int, p: float) -> float:
    n, count = histograms.n, histograms.repetitions
    level = f"a confidence of {abs(1 - 2 * p):g}" if kind == SCALE else f"a rate of {p:g}"
    if count < (needed := repetitions_needed(n, kind, p)):
        raise UsageError(
            f"{level} at n = {n} needs {needed:,} repetitions, and this run has {count:,}: "
            f"extend it with `madgpu run FILE.h5 --repetitions {needed}`"
        )
    if math.isnan(found := histograms.quantile(kind, p)):
        raise UsageError(
            f"{level} at n = {n} lies beyond the histogram's bins: use a less extreme one"
        )
    return found


def parse_confidence(confidence: object) -> float:
    """The chance of each tail."""
    return (1 - parse_level(confidence, "the confidence", 0.95)) / 2


def parse_rate(rate: object, per: object, side: object = "both") -> tuple[int, float]:
    """The kind of histogram, and the rate on both sides together."""
    kinds = {"value": VALUE, "sample": SAMPLE}
    if (kind := kinds.get(str(per).strip().lower())) is None:
        raise UsageError(f"per must be 'value' or 'sample', not {per!r}")
    p, sides = parse_level(rate, "the rate", 0.0027), 1 if parse_side(side) == "both" else 2
    if sides == 2 and kind == SAMPLE:
        raise UsageError("a rate a sample is for both sides: leave out `side`, or use per='value'")
    if kind == VALUE and p * sides >= 1 / 3:
        raise UsageError(
            f"a rate of {rate} a value reaches inside one MAD: use one below 1/{3 * sides}"
        )
    return kind, p * sides


def parse_side(side: object) -> str:
    if (name := str(side).strip().lower()) not in ("both", "low", "high"):
        raise UsageError(f"side must be 'both', 'low' or 'high', not {side!r}")
    return name


def parse_level(value: object, what: str, example: float) -> float:
    """A number between 0 and 1, or text such as 0.95 or 95%."""
    level = float(value) if isinstance(value, numbers.Real) else math.nan
    if isinstance(value, str):
        text = value.strip()
        with suppress(ValueError):
            level = float(f"{text[:-1].strip()}e-2" if text.endswith("%") else text)
    if not 0 < level < 1:
        raise UsageError(f"{what} must be between 0 and 1, such as {example}, not {value!r}")
    return level


@lru_cache(maxsize=4096)
def _shipped(estimator: Estimator, kind: int, p: float, sizes: str, n: int) -> float:
    if estimator not in STANDARD:
        raise _run_it(f"no shipped table has {estimator.name}", estimator, kind, p, n, sizes)
    least, most = SHIPPED[kind]
    level = min(p, 1 - p) if kind == SCALE else p
    if not least * (1 - 1e-9) <= level <= most * (1 + 1e-9):
        raise _run_it(f"the shipped tables serve {_RANGES[kind]}", estimator, kind, p, n, sizes)
    table = _table()[estimator]
    if n in table:
        return table[n].quantile(kind, p)

    # What a quantile lacks of its large-sample value, suitably scaled, barely changes with n.
    def lack(size: int) -> float:
        limit, scale = _large_sample(estimator, kind, p, size)
        return math.log(table[size].quantile(kind, p) / limit) / scale

    alike = [size for size in table if size % 2 == n % 2 or size > LAST_WITH_PARITY]
    near = [size for size in alike if size < n][-1:] + [size for size in alike if size > n][:1]
    n = min(n, 10**300)
    between = np.interp(-(n**-0.5), [-(size**-0.5) for size in near], list(map(lack, near)))
    limit, scale = _large_sample(estimator, kind, p, n)
    return limit * math.exp(between * scale)


def _large_sample(estimator: Estimator, kind: int, p: float, n: int) -> tuple[float, float]:
    """The quantile to first order, and the size of the relative error in that."""
    factor = exact_factor(n, estimator)
    if kind == SCALE:
        return math.exp(float(ndtri(p)) * _SPREAD / math.sqrt(n)) / factor, 1 / n
    z = -float(ndtri((p if kind == VALUE else -math.expm1(math.log1p(-p) / n)) / 2))
    return z * factor, z * z / n


@cache
def _table() -> dict[Estimator, dict[int, Histograms]]:
    """From scripts/tail_tables.py."""
    with np.load(DATA / "tails.npz") as file:
        sizes, bounds = file["sizes"].tolist(), file["bounds"].tolist()
        counts = np.moveaxis(file["planes"], 0, -1).copy().view("<i8")[..., 0]
    return {
        estimator: {
            n: Histograms(n, Bins(*scale_bins(n), bounds[i][k]), counts[i, k])
            for i, n in enumerate(sizes)
        }
        for k, estimator in enumerate(STANDARD)
    }


def _run_it(
    problem: str, estimator: Estimator, kind: int, p: float, n: int, sizes: str
) -> UsageError:
    if n > LARGEST_SIMULATED:
        return UsageError(
            f"{problem}, and a run takes n up to {LARGEST_SIMULATED:,}: use sm, hd or thd-sqrt "
            f"with factors='madgpu' and {_RANGES[kind]}"
        )
    # A hundred times the fewest that would do: rates are then within about 1%.
    count = 100 * repetitions_needed(3 if sizes else n, kind, p)
    return UsageError(
        f"{problem}: run `madgpu run NEW.h5 --distribution --n {sizes or n} --estimators "
        f"{estimator.name} --repetitions {count}`, then export it or pass "
        "factors=madgpu.load('NEW.h5')"
    )
