"""The rows of the exports that come from a run's tallies."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from madgpu._errors import Lacking
from madgpu._estimators import parse_estimator
from madgpu._results.estimates import FEWEST_FOR_SE
from madgpu._results.export import Row
from madgpu._results.tallies import Tallies as Tallies  # where released pickles look for it
from madgpu._tables.levels import PERS, SIDES, Level, parse_confidence, parse_level, parse_rate
from madgpu._tables.tables import is_shipped, shipped_factor
from madgpu._theory.histograms import SCALE

Levels = str | float | Iterable[float] | None
CONFIDENCES = (0.9, 0.95, 0.99)
RATES = (0.05, 0.01, 0.0027)
EFFICIENCIES = "efficiency_vs_sd", "efficiency_vs_sd_se", "efficiency_vs_sm", "efficiency_vs_sm_se"


class Intervals:
    columns = (
        *("estimator", "n", "repetitions", "confidence", "low", "low_se", "high", "high_se"),
        *EFFICIENCIES,
    )

    def __init__(self, confidence: Levels) -> None:
        given = listed(confidence, CONFIDENCES)
        self._confidences = [parse_level(each, "the confidence", 0.95) for each in given]
        self.levels = [level for each in self._confidences for level in self._ends(each)]
        self.options = {"confidence": ",".join(map(repr, self._confidences))}

    def rows(self, name: str, k: int, tallies: Tallies, factor: float) -> Iterator[Row]:
        for confidence in self._confidences:
            ends = []
            for level in self._ends(confidence):
                raw, se, _ = tallies.quantile(k, level)
                se = math.hypot(se, raw * tallies.table_error(parse_estimator(name)))
                ends += [1 / raw / factor, se / raw**2 / factor]
            count = tallies.sums.count
            cells = name, tallies.n, count, confidence, *ends, *tallies.efficiencies(k)
            yield dict(zip(self.columns, cells, strict=True))

    @staticmethod
    def _ends(confidence: float) -> list[Level]:
        tail = parse_confidence(confidence)
        return [Level(SCALE, 1 - tail), Level(SCALE, tail)]


class Cutoffs:
    """Under a parent, each side has its own rows, and its own rate."""

    def __init__(self, rate: Levels, per: str | None, has_parent: bool) -> None:
        self._sides = SIDES if has_parent else ("both",)
        pers = [per] if per is not None else list(PERS)[: 2 + has_parent]
        rates = listed(rate, RATES)
        self.levels = [
            parse_rate(p, each, side) for each in pers for p in rates for side in self._sides
        ]
        self.columns = (
            *("estimator", "n", "repetitions", "per", "rate"),
            *["side"] * has_parent,
            *("cutoff", "se"),
        )
        typed = ",".join(repr(parse_level(each, "the rate", 0.0027)) for each in rates)
        self.options = {"rate": typed, "per": per and str(per).strip()}

    def rows(self, name: str, k: int, tallies: Tallies, factor: float) -> Iterator[Row]:
        for level in self.levels if tallies.n > 2 else ():
            cutoff, se, _ = tallies.quantile(k, level)
            yield {
                "estimator": name,
                "n": tallies.n,
                "repetitions": tallies.sums.count,
                "per": list(PERS)[level.kind - 1],
                "rate": level.p,
                "side": level.side,
                "cutoff": cutoff / factor,
                "se": se / factor,
            }


class Efficiency:
    """The measures by which estimators are compared. One that does not exist is NaN."""

    columns = (
        *("estimator", "n", "repetitions", "standardised_variance", "standardised_variance_se"),
        *EFFICIENCIES,
        *("breakdown", "bias", "bias_se", "rmse", "rmse_se"),
    )
    levels = (Level(SCALE, 0.01),)  # so that advice asks for tallies
    options: Mapping[str, object] = {}

    def rows(self, name: str, k: int, tallies: Tallies, factor: float) -> Iterator[Row]:
        n, count, estimator = tallies.n, tallies.sums.count, parse_estimator(name)
        if count < FEWEST_FOR_SE:
            raise Lacking(f"the efficiency at n = {n} needs more than {count} repetitions")
        variance, error = tallies.relative_variance(k)
        breakdown: float = tallies.bins[k].breakdown
        if not tallies.parent:  # then the file has nothing on a function's breakdown
            breakdown = math.nan if estimator.is_users else estimator.breakdown(n)
        elif is_shipped(estimator):
            factor = shipped_factor(n, estimator)
        else:  # and here nothing on its normal factor
            factor = math.nan
        cells = (
            *(name, n, count, n * variance, n * variance * error),
            *(*tallies.efficiencies(k), breakdown, *tallies.bias_and_rmse(k, factor)),
        )
        yield dict(zip(self.columns, cells, strict=True))


def listed(levels: Levels, default: tuple[float, ...]) -> Sequence[object]:
    if isinstance(levels, str):
        # A comma after a lone 0 is a decimal comma, which parse_level refuses as it stands.
        return re.split(r"(?<!\b0)[,;]\s*|\s+(?=[\d.])", levels.strip())
    if levels is None:
        return default
    return list(levels) if isinstance(levels, Iterable) else [levels]
