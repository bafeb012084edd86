"""The rows of the exports that come from a run's tallies."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from madgpu._engines.kinds.base import Sampling
from madgpu._errors import Lacking, UsageError
from madgpu._estimators import parse_estimator
from madgpu._results import tallies as of_any_kind
from madgpu._results.efficiency import bias_and_rmse, efficiencies, relative_variance
from madgpu._results.estimates import FEWEST_FOR_SE
from madgpu._results.export import NOTE, Row
from madgpu._results.normal_tallies import NormalTallies
from madgpu._results.tallies import Figure
from madgpu._tables.levels import PERS, Level, parse_confidence, parse_level, parse_rate
from madgpu._theory.bins import SCALE

Tallies = NormalTallies  # where released pickles look for it
Levels = str | float | Iterable[float] | None
CONFIDENCES = (0.9, 0.95, 0.99)
RATES = (0.05, 0.01, 0.0027)
BESIDE_OTHERS = "efficiency_vs_sd", "efficiency_vs_sm"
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

    def rows(self, name: str, k: int, tallies: of_any_kind.Tallies, factor: float) -> Iterator[Row]:
        estimator = parse_estimator(name)
        beside_others = efficiencies(tallies, k, estimator)
        for confidence in self._confidences:
            ends = []
            for level in self._ends(confidence):
                raw, se, _ = tallies.quantile(k, level)
                se = math.hypot(se, raw * tallies.table_error(estimator))
                ends.append(Figure(1 / raw / factor, se / raw**2 / factor))
            keys = {"estimator": name, "n": tallies.n, "repetitions": tallies.sums.count}
            figures = dict(zip(("low", "high", *BESIDE_OTHERS), ends + beside_others, strict=True))
            yield _row(keys | {"confidence": confidence}, figures)

    @staticmethod
    def _ends(confidence: float) -> list[Level]:
        tail = parse_confidence(confidence)
        return [Level(SCALE, 1 - tail), Level(SCALE, tail)]


class Cutoffs:
    """Under a parent, each side has its own rows, and its own rate."""

    def __init__(self, rate: Levels, per: str | None, sampling: Sampling) -> None:
        if sampling.why_no_cutoffs:
            raise UsageError(sampling.why_no_cutoffs)
        pers = sampling.pers if per is None else [per]
        rates = listed(rate, RATES)
        self.levels = [
            parse_rate(p, each, side) for each in pers for p in rates for side in sampling.sides
        ]
        self.columns = (
            *("estimator", "n", "repetitions", "per", "rate"),
            *(["side"] if len(sampling.sides) > 1 else []),
            *("cutoff", "se"),
        )
        typed = ",".join(repr(parse_level(each, "the rate", 0.0027)) for each in rates)
        self.options = {"rate": typed, "per": per and str(per).strip()}

    def rows(self, name: str, k: int, tallies: of_any_kind.Tallies, factor: float) -> Iterator[Row]:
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
    """The measures by which estimators are compared. One that cannot be given is NaN."""

    columns = (
        *("estimator", "n", "repetitions", "standardised_variance", "standardised_variance_se"),
        *EFFICIENCIES,
        *("breakdown", "bias", "bias_se", "rmse", "rmse_se"),
    )
    levels = (Level(SCALE, 0.01),)  # so that advice asks for tallies
    options: Mapping[str, object] = {}

    def rows(self, name: str, k: int, tallies: of_any_kind.Tallies, factor: float) -> Iterator[Row]:
        n, count, estimator = tallies.n, tallies.sums.count, parse_estimator(name)
        if count < FEWEST_FOR_SE:
            raise Lacking(f"the efficiency at n = {n} needs more than {count} repetitions")
        variance = relative_variance(tallies, k, estimator)
        figures = {
            "standardised_variance": Figure(n * variance.value, n * variance.se, variance.reason)
        }
        figures |= zip(BESIDE_OTHERS, efficiencies(tallies, k, estimator), strict=True)

        normal_factor = tallies.normal_factor(estimator, factor)
        bias = rmse = normal_factor  # which says why it is missing, if it is
        if not normal_factor.reason:
            bias, rmse = bias_and_rmse(tallies, k, estimator, normal_factor.value)
        figures |= {"breakdown": tallies.breakdown(k, estimator), "bias": bias, "rmse": rmse}
        yield _row({"estimator": name, "n": n, "repetitions": count}, figures)


def _row(keys: Row, figures: Mapping[str, Figure]) -> Row:
    """Lay figures out as cells, with a note that says why any is empty."""
    row = dict(keys)
    for column, figure in figures.items():
        row |= {column: figure.value, f"{column}_se": figure.se}
    reasons = dict.fromkeys(figure.reason for figure in figures.values() if figure.reason)
    return row | {NOTE: " ".join(reasons)}


def listed(levels: Levels, default: tuple[float, ...]) -> Sequence[object]:
    if isinstance(levels, str):
        # A comma after a lone 0 is a decimal comma, which parse_level refuses as it stands.
        return re.split(r"(?<!\b0)[,;]\s*|\s+(?=[\d.])", levels.strip())
    if levels is None:
        return default
    return list(levels) if isinstance(levels, Iterable) else [levels]
