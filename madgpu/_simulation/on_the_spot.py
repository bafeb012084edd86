"""Short runs at one size, in the calling thread, for a call of the library.

Each has a fixed seed, and stops by its counts alone, so its answer never depends on the machine's
load or on earlier calls.
"""

import math
from collections.abc import Callable
from functools import cache

from madgpu._engines.array import ArrayEngine
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.plan import Block, Device, make_plan
from madgpu._errors import DeviceError, Lacking
from madgpu._estimators import Estimator
from madgpu._parents.table import HIGH, LOW, Parent
from madgpu._results.tallies import Tallies
from madgpu._tables.tails import supported_quantile
from madgpu._theory.histograms import NEW, NEW_VALUES, SCALE, VALUE, repetitions_needed

SEED = 2207
FACTOR_ERROR, RATE_ERROR = 0.0007, 0.018  # the relative standard errors that a run must reach
MOST_DRAWS = {"fused": 2**32, "array": 2**30}  # for one call. The array engine is far slower
BLOCK_DRAWS = 2**22  # between two chances for Ctrl-C
CYCLE = 2048  # repetitions, among which an eighth tally the values near the median


def simulated_factor(estimator: Estimator, parent: Parent, n: int) -> tuple[float, bool]:
    """Return a factor, and whether it makes the median right rather than the mean."""
    k = int(estimator.name != "sm")

    def error(tallies: Tallies) -> float:
        best = tallies.under_parent(k)[1]
        return best.noise / math.sqrt(best.count) / best.factor / FACTOR_ERROR

    best = _run(estimator, parent, n, 2**18 / n, error).under_parent(k)[1]
    return best.factor, best.method == "median"


def simulated_tails(
    estimator: Estimator, parent: Parent, n: int, tail: float
) -> tuple[float, float]:
    """Return the quantiles of the raw scale that have this probability below, and above."""
    tallies = _run(estimator, parent, n, (1 - tail) / max(tail, 1e-30) / RATE_ERROR**2, lambda _: 0)
    histograms = tallies.histograms(int(estimator.name != "sm"))
    low, high = (supported_quantile(histograms, SCALE, p) for p in (tail, 1 - tail))
    return low, high


def simulated_cutoff(
    estimator: Estimator, parent: Parent, n: int, kind: int, p: float, side: int
) -> float:
    """Return one side's cutoff in raw scales.

    A symmetric parent gives both sides the same cutoff, from the tallies of both.
    """
    k = int(estimator.name != "sm")
    sides = [LOW, HIGH] if parent.is_symmetric else [side]

    def error(tallies: Tallies) -> float:
        errors = [tallies.histograms(k, each).rate_error(p, kind) for each in sides]
        # The two sides share their samples, so together they count as less than twice one.
        return max(errors) / min(p, 1 - p) / RATE_ERROR / math.pow(len(sides), 0.25)

    tallies = _run(estimator, parent, n, least_draws(n, kind, p) / n, error)
    cutoffs = [supported_quantile(tallies.histograms(k, each), kind, p) for each in sides]
    return float(math.prod(cutoffs) ** (1 / len(cutoffs)))


def least_draws(n: int, kind: int, p: float) -> float:
    """Return about how many draws a level takes, if its alarms do not come in clusters."""
    values = {VALUE: n, NEW: NEW_VALUES}.get(kind, 1)
    tail = max(min(p, 1 - p), 1e-30)
    return n * max(0.7 / values / tail / RATE_ERROR**2, repetitions_needed(n, kind, p))


def check_budget(draws: float, parent: Parent) -> None:
    if not draws <= MOST_DRAWS[_engine()[0]]:
        raise Lacking(f"a simulation on the spot under {parent.name} would take too many draws")


def _run(
    estimator: Estimator, parent: Parent, n: int, count: float, error: Callable[[Tallies], float]
) -> Tallies:
    """Simulate at least `count` repetitions, and more until the error is at most 1."""
    engine, device = _engine()
    plan = make_plan(n, (estimator,), engine, True, parent)
    sums = plan.no_sums()
    while True:
        check_budget(n * count, parent)
        goal = CYCLE * math.ceil(count / CYCLE)
        while left := goal - sums.count:
            sums += device.compute(Block(plan, SEED, sums.count, min(left, BLOCK_DRAWS // n)))
        tallies = Tallies(n, sums, plan.bins, parent)
        if not (too_large := error(tallies)) > 1:
            return tallies
        count = goal * 1.1 * too_large**2


@cache
def _engine() -> tuple[str, Device]:
    try:
        return "fused", FusedCpu()
    except DeviceError:
        return "array", ArrayEngine()
