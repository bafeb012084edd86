"""Short runs at one size, in the calling thread, for a call of the library.

Each has a fixed seed, and stops by its counts alone, so its answer never depends on the machine's
load or on earlier calls.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from madgpu._engines.array import ArrayEngine
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.kinds.parent import ParentPlan, ParentSampling
from madgpu._engines.plan import Block, Device, in_order
from madgpu._errors import DeviceError, Lacking, UsageError
from madgpu._estimators import Estimator
from madgpu._parents.table import Parent
from madgpu._results.parent_tallies import ParentTallies
from madgpu._tables.levels import SIDES, Level
from madgpu._tables.tails import FLOAT32_ERROR
from madgpu._theory.bins import CYCLE, NEW, NEW_VALUES, SCALE, VALUE
from madgpu._theory.histograms import repetitions_needed

SEED = 2207
FACTOR_ERROR, RATE_ERROR = 0.0007, 0.018  # the relative standard errors that a run aims at
# How far a factor and a level may be off, as shares of themselves, before it matters.
FACTOR_LEEWAY, LEVEL_LEEWAY = 0.002, 0.08
MOST_DRAWS = {"fused": 2**32, "array": 2**30}  # for one call. The array engine is far slower
QUICK_DRAWS = 2**27  # take a few tenths of a second. After so many, it is too late to refuse
BLOCK_DRAWS = 2**22  # between two chances for Ctrl-C
MOST_FOCUSINGS = 2  # each makes the bins 256 times as fine

# The standard error so far, as a multiple of the one that is wanted.
Shortfall = Callable[[ParentTallies], float]


class Doubt(NamedTuple):
    """Why a figure may be further off than its leeway."""

    reason: str
    can_a_run_help: bool = True


TOO_SHORT = Doubt("a simulation on the spot is too short for them")
COARSE_TABLE = Doubt("its table is too coarse at a gap in its density", can_a_run_help=False)


class Found(NamedTuple):
    """A factor, a quantile of the raw scale, or a cutoff in raw scales."""

    value: float
    leeway: float  # the change in the value's logarithm that would begin to matter
    doubt: Doubt | None = None
    is_median: bool = False  # whether a factor makes the median right, rather than the mean
    error: float = math.nan  # a factor's relative standard error


def factor_at(estimator: Estimator, parent: Parent, n: int) -> Found:
    """Simulate a factor."""
    plan = _plan(estimator, parent, n)

    def shortfall(tallies: ParentTallies) -> float:
        best = tallies.factors(plan.others, estimator).best
        return best.noise / math.sqrt(best.count) / best.factor / FACTOR_ERROR

    tallies = _run(plan, 2**18 / n, shortfall)
    best, doubt = tallies.factors(plan.others, estimator).best, _doubt(shortfall(tallies))
    return Found(best.factor, FACTOR_LEEWAY, doubt, best.method == "median", best.se / best.factor)


def scale_tails_at(
    estimator: Estimator, parent: Parent, n: int, tail: float, is_short: bool
) -> list[Found]:
    """Simulate the quantiles of the raw scale that have this probability below, and above.

    A short run takes a quarter of the repetitions, for twice the error.
    """
    plan, error = _plan(estimator, parent, n), RATE_ERROR * (2 if is_short else 1)
    tallies = _run(plan, (1 - tail) / max(tail, 1e-30) / error**2, lambda _: 0)
    return [_focused(plan, tallies, Level(SCALE, p), lambda _: 0) for p in (tail, 1 - tail)]


def cutoff_at(estimator: Estimator, parent: Parent, n: int, level: Level, budget: float) -> Found:
    """Simulate the cutoff of one side, or that of both sides of a symmetric parent.

    Refuse early if that would take more draws than the budget.
    """
    plan, (kind, p, _) = _plan(estimator, parent, n), level.on("low")

    def shortfall(tallies: ParentTallies) -> float:
        sides = [tallies.histograms(plan.others, side) for side in _sides(level)]
        if not all(each.is_resolved(kind, p) for each in sides):
            return 0.0  # it needs finer bins first
        error = max(each.rate_error(p, kind) for each in sides) / min(p, 1 - p)
        # The two sides share their samples, so together they count as less than twice one.
        return error / RATE_ERROR / math.pow(len(sides), 0.25)

    tallies = _run(plan, least_draws(n, kind, p) / n, shortfall, budget)
    return _focused(plan, tallies, level, shortfall)


def least_draws(n: int, kind: int, p: float) -> float:
    """Return about how many draws a level takes, if its alarms do not come in clusters."""
    values = {VALUE: n, NEW: NEW_VALUES}.get(kind, 1)
    tail = max(min(p, 1 - p), 1e-30)
    return n * max(0.7 / values / tail / RATE_ERROR**2, repetitions_needed(n, kind, p))


def most_draws() -> int:
    return MOST_DRAWS[_engine()[0]]


def check_budget(draws: float, parent: Parent, budget: float = math.inf) -> None:
    if not draws <= min(budget, most_draws()):
        raise Lacking(f"a simulation on the spot under {parent.name} would take too many draws")


def _plan(estimator: Estimator, parent: Parent, n: int) -> ParentPlan:
    """Plan a run whose last estimator is this one."""
    engine = _engine()[0] if estimator.is_in_kernel else "array"
    return ParentSampling(parent).plan(n, in_order([estimator]), engine)


def _run(
    plan: ParentPlan, count: float, shortfall: Shortfall, budget: float = math.inf
) -> ParentTallies:
    """Simulate at least `count` repetitions, and more for as long as the budget allows."""
    n, parent, sums = plan.n, plan.sampling.parent, plan.no_sums()
    device = _engine()[1] if plan.estimators[-1].is_in_kernel else ArrayEngine()
    while True:
        if n * sums.count < QUICK_DRAWS:
            check_budget(n * count, parent, budget)
        goal = CYCLE * math.ceil(min(count, most_draws() / n) / CYCLE)
        while left := goal - sums.count:
            sums += device.compute(Block(plan, SEED, sums.count, min(left, BLOCK_DRAWS // n)))
        tallies = ParentTallies(n, sums, plan.bins, parent)
        if not (too_large := shortfall(tallies)) > 1 or n * goal >= most_draws():
            return tallies
        count = goal * 1.1 * too_large**2


def _focused(plan: ParentPlan, tallies: ParentTallies, level: Level, shortfall: Shortfall) -> Found:
    """Read a quantile. If the bins around it are too coarse, run again with finer ones."""
    (kind, p, _), k = level.on("low"), plan.others
    for _ in range(MOST_FOCUSINGS):
        with suppress(UsageError):  # it may lie beyond the bins
            value, width, is_resolved = tallies.quantile(k, level)
            if is_resolved or width < 10 * FLOAT32_ERROR * value:
                break
        bins = plan.bins[k]
        for side in _sides(level):
            bins = bins.focused(kind, side, tallies.histograms(k, side).bin_at(kind, p))
        plan = replace(plan, bins=(*plan.bins[:k], bins))
        tallies = _run(plan, min(tallies.sums.count, most_draws() // plan.n), shortfall)

    value, se, is_resolved = tallies.quantile(k, level)
    if not is_resolved:
        return Found(value, se / value)
    # The standard error of a quantile is to that of its level as their leeways are.
    level_error = tallies.histograms(k, _sides(level)[0]).rate_error(p, kind) / min(p, 1 - p)
    return Found(value, se / value * LEVEL_LEEWAY / level_error, _doubt(shortfall(tallies)))


def _sides(level: Level) -> list[int]:
    """Return the sides whose histograms a level reads."""
    if level.kind == SCALE:
        return [0]
    return [k for k, side in enumerate(SIDES) if level.side in (side, "both")]


def _doubt(shortfall: float) -> Doubt | None:
    return TOO_SHORT if shortfall > 2.5 else None


@cache
def _engine() -> tuple[str, Device]:
    try:
        return "fused", FusedCpu()
    except DeviceError:
        return "array", ArrayEngine()
