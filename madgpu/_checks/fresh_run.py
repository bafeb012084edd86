"""Checking a run under a parent, for which nothing is known, against a short run in NumPy."""

import math
import time
from collections.abc import Iterator

from madgpu._checks.comparison import z_limit
from madgpu._checks.report import Check
from madgpu._engines.array import ArrayEngine
from madgpu._engines.plan import Block
from madgpu._estimators import SM
from madgpu._results.kinds import tallies_of
from madgpu._results.state import State
from madgpu._theory.bins import SCALE

VALUES = 2**21  # in each fresh run, unless it then has too few repetitions
FEWEST = 1000  # repetitions, for the standard error of a median


def compare_with_a_fresh_run(state: State, deadline: float) -> Iterator[Check]:
    """Compare the median of the sample median's MAD, which exists under any parent."""
    gaps = {}
    for n, size in state.sizes.items():
        if size.count >= FEWEST and time.monotonic() < deadline:
            plan = state.sampling.plan(n, (SM,), "array")
            sums = ArrayEngine().compute(Block(plan, state.seed ^ 1, 0, max(VALUES // n, FEWEST)))
            pair = size.tallies.histograms(0), tallies_of(plan, sums).histograms(0)
            stored, fresh = (each.quantile(SCALE, 0.5) for each in pair)
            se = math.hypot(*(each.standard_error(SCALE, 0.5) for each in pair))
            gaps[n] = abs(stored - fresh) / se
    if not gaps:
        return
    limit = z_limit(len(gaps))
    apart = [str(n) for n, z in gaps.items() if not z <= limit]
    if apart:
        sizes = ", ".join(apart[:10])
        remedy = "Run these sizes again on another device."
        yield False, f"n = {sizes}: the sample median's MAD differs from a fresh run's. {remedy}"
    summary = (
        f"At {len(gaps) - len(apart)} of {len(gaps)} sizes, the sample median's MAD agrees with a "
        f"fresh run in NumPy. The largest gap is {max(gaps.values()):.1f} standard errors; the "
        f"limit is {limit:.1f}."
    )
    yield not apart, summary
