"""A study's results: a row for each scenario, estimator and size."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from madgpu._engines.kinds.base import in_order
from madgpu._estimators import Estimator
from madgpu._results.efficiency import bias_and_rmse, relative_variance
from madgpu._results.scatter import interquartile_range, log_variance
from madgpu._results.state import Size, State
from madgpu._results.tallies import Figure
from madgpu._study.file import Study
from madgpu._study.matching import Matching
from madgpu._tables.tables import shipped_factor, simulated_factor

MEASURES = "factor", "bias", "rmse", "standardised_variance", "log_variance", "iqr", "efficiency"
FEWEST = 400  # repetitions, which put a hundred beyond each quartile
TOO_FEW = Figure(reason=f"It needs at least {FEWEST} repetitions.")
CLEARLY = 3  # standard errors, by which the best estimator must lead to be surely the best


@dataclass
class Row:
    scenario: str
    estimator: str
    n: int
    repetitions: int
    finished: bool
    breakdown: float = math.nan
    method: str = ""
    figures: dict[str, Figure] = field(default_factory=lambda: dict.fromkeys(MEASURES, TOO_FEW))

    def cells(self) -> dict[str, object]:
        """Lay the row out in the columns of results.csv."""
        keys = "scenario", "estimator", "n", "repetitions", "breakdown"
        cells = {key: getattr(self, key) for key in keys}
        for name, figure in self.figures.items():
            cells |= {name: float(figure.value), f"{name}_se": float(figure.se)}
            if name == "factor":
                cells["method"] = self.method
        reasons = dict.fromkeys(each.reason for each in self.figures.values() if each.reason)
        return cells | {"finished": self.finished, "note": " ".join(reasons)}


def rows_of(study: Study, matching: Matching) -> list[Row]:
    rows = []
    for scenario, jobs in matching.by_scenario.items():
        for label, estimator in study.estimators.items():
            state, normal = jobs[estimator].state, matching.under_normal.get(estimator)
            for n in study.sizes:
                size = state.sizes[n]
                row = Row(scenario, label, n, size.count, size.finished)
                if normal:
                    row.finished &= normal.state.sizes[n].finished
                if size.count >= FEWEST:
                    factor = (
                        _found_factor(normal.state.sizes[n]) if normal else _shipped(n, estimator)
                    )
                    _measure(row, size, _place(state, estimator), estimator, factor)
                rows.append(row)
    for rivals in by_scenario_and_size(rows).values():
        _compare(rivals)
    return rows


def by_scenario_and_size(rows: Iterable[Row]) -> dict[tuple[str, int], list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row.scenario, row.n].append(row)
    return groups


def _place(state: State, estimator: Estimator) -> int:
    """Return an estimator's number in a run. A function has a run of its own, and follows sm."""
    return 1 if estimator.is_users else in_order(state.estimators).index(estimator)


def _shipped(n: int, estimator: Estimator) -> Figure:
    if estimator.is_mad:
        return Figure(shipped_factor(n, estimator), 0.0)
    return Figure(*simulated_factor(n, estimator))


def _found_factor(size: Size) -> Figure:
    if size.count < FEWEST:
        return Figure(reason="The run that finds its normal factor has too few repetitions.")
    best = size.estimates[1].best
    return Figure(best.factor, best.se)


def _measure(row: Row, size: Size, k: int, estimator: Estimator, normal_factor: Figure) -> None:
    tallies, best, figures = size.tallies, size.estimates[k].best, row.figures
    row.breakdown, row.method = tallies.breakdown(k, estimator).value, best.method
    figures["factor"] = Figure(best.factor, best.se)
    figures["standardised_variance"] = _times(row.n, relative_variance(tallies, k, estimator))
    figures["log_variance"] = _times(row.n, log_variance(tallies, k))
    if normal_factor.reason:
        figures |= dict.fromkeys(("bias", "rmse", "iqr"), normal_factor)
        return

    # An error in the normal factor scales every estimate alike.
    factor, doubt = normal_factor.value, normal_factor.se / normal_factor.value
    bias, rmse = bias_and_rmse(tallies, k, estimator, factor)
    iqr = _times(factor, interquartile_range(tallies, k, estimator))
    figures["bias"] = _with_error(bias, doubt * (1 + bias.value))
    figures["rmse"] = _with_error(rmse, doubt * (rmse.value + bias.value / rmse.value))
    figures["iqr"] = _with_error(iqr, doubt * iqr.value)


def _times(number: float, figure: Figure) -> Figure:
    return Figure(number * figure.value, number * figure.se, figure.reason)


def _with_error(figure: Figure, more: float) -> Figure:
    return figure._replace(se=math.hypot(figure.se, more))


def _compare(rivals: Sequence[Row]) -> None:
    """Give each estimator of one scenario and size its efficiency beside the best of them.

    The errors of two variances are taken as independent. They are not, when both come from the same
    samples, so these standard errors are on the large side.
    """
    variances = [row.figures["log_variance"] for row in rivals]
    if any(each.reason for each in variances):
        for row in rivals:
            row.figures["efficiency"] = Figure(reason="An efficiency needs every log_variance.")
        return
    least, *others = sorted(variances)
    for row, own in zip(rivals, variances, strict=True):
        if own is not least:
            row.figures["efficiency"] = _ratio(least, own)
            continue
        runner_up = _ratio(least, others[0]) if others else Figure(0.0, 0.0)
        is_surely_best = runner_up.value + CLEARLY * runner_up.se < 1
        row.figures["efficiency"] = Figure(1.0, 0.0 if is_surely_best else runner_up.se)


def _ratio(top: Figure, bottom: Figure) -> Figure:
    ratio = top.value / bottom.value
    return Figure(ratio, ratio * math.hypot(top.se / top.value, bottom.se / bottom.value))
