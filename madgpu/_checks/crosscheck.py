"""Checking a checkpoint on the CPU: bit for bit on some blocks, statistically on every factor."""

import math
import statistics
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from madgpu._checks.comparison import FALSE_ALARM, z_limit
from madgpu._checks.report import Check, Report, report
from madgpu._engines.array import ArrayEngine
from madgpu._engines.devices import usable_cores
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.plan import Block, besides_sm, make_plan
from madgpu._engines.sums import add, no_sums
from madgpu._files import PathLike, file_path
from madgpu._results.precision import Precision
from madgpu._results.results import Estimate, results_of
from madgpu._results.state import Computed, Size, State
from madgpu._simulation.parsing import parse_seconds
from madgpu._simulation.progress import Reporter
from madgpu._storage import checkpoint

# Below this count, an estimate's error is too far from normal to judge at five standard errors.
FEWEST_TO_COMPARE = 4096
MOST_SHOWN = 10  # failures of each kind


def crosscheck(path: PathLike, *, max_time: str | float = 60, progress: bool = False) -> Report:
    """Check a checkpoint without a GPU, in `max_time` (seconds) or less.

    Blocks recorded from each device and size are replayed, and must give equal bits. Then each
    factor is compared with a float64 simulation that has its own generator and fresh weights.
    """
    start, seconds = time.monotonic(), parse_seconds(max_time, "the time limit")
    state, reporter = checkpoint.load(file_path(path)), Reporter(progress)
    if not any(size.count for size in state.sizes.values()):
        return report([(False, "The checkpoint has no repetitions to check: resume it first.")])
    reporter.say("Replaying recorded blocks.")
    checks = list(_replay(state, start + 0.3 * seconds))
    reporter.say("Simulating each size again in float64.")
    checks += _compare(state, _reference(state, start + 0.8 * seconds))
    if all(passed is None for passed, _ in checks):
        checks.append(
            (False, "Nothing could be checked: run more repetitions, or allow more time.")
        )
    return report(checks)


def _replay(state: State, deadline: float) -> Iterator[Check]:
    if state.engine != "fused":
        yield None, "Blocks are not replayed: the array engine's bits depend on its device."
        return
    recorded = [
        (size, block)
        for size in state.sizes.values()
        for share in size.shares.values()
        for block in share.blocks
    ]
    recorded.sort(key=lambda pair: pair[0].n * pair[1].sums[0])
    totals = [(size, Computed("", 0, size.sums)) for size in state.sizes.values() if size.count]
    totals.sort(key=lambda pair: pair[0].n * pair[0].count)

    def matches(pair: tuple[Size, Computed]) -> bool | None:
        return _matches(state.seed, *pair, deadline)

    with ThreadPoolExecutor(usable_cores()) as threads:
        outcomes = list(
            zip(recorded + totals, threads.map(matches, recorded + totals), strict=True)
        )

    wrong = [pair for pair, equal in outcomes if equal is False]
    for size, block in wrong[:MOST_SHOWN]:
        source = f"from {block.device}" if block.device else "in total"
        yield (
            False,
            (
                f"n = {size.n}: repetitions {block.first:,} to {block.first + block.sums[0] - 1:,} "
                f"{source} differ from the CPU's. Run this size again on another device."
            ),
        )
    equal = [pair for pair, equal in outcomes if equal]
    for device, count in Counter(block.device for _, block in recorded).items():
        sizes = [size.n for size, block in equal if block.device == device]
        yield (
            True if sizes else None,
            (
                f"{device}: {len(sizes)} of {count} recorded blocks, at {len(set(sizes))} sizes, "
                "were replayed with equal bits."
            ),
        )
    if whole := sum(not block.device for _, block in equal):
        yield True, f"{whole} of {len(totals)} sizes were replayed in full, with equal bits."


def _matches(seed: int, size: Size, block: Computed, deadline: float) -> bool | None:
    """None if the time runs out, or plainly would."""
    assert size.plan
    sums, count, start = no_sums(size.plan.others), block.sums[0], time.monotonic()
    while left := count - sums[0]:
        now = time.monotonic()
        if now + (now - start) * left / (sums[0] or math.inf) > deadline:
            return None
        piece = Block(size.plan, seed, block.first + sums[0], min(left, 2**24 // size.n))
        sums = add(sums, FusedCpu().compute(piece))
    return sums == block.sums


def _reference(state: State, deadline: float) -> State:
    """An array simulation of each size, in rounds that end in time or at the run's own count."""
    seed = state.seed + 2**64  # beyond any that a run can have
    nothing = no_sums(len(besides_sm(state.estimators)))
    enough = Precision("repetitions", FEWEST_TO_COMPARE)
    sizes = [Size(n, enough, nothing, nothing) for n, size in state.sizes.items() if size.count]

    def grown(size: Size, normals: int) -> Size:
        goal = max(FEWEST_TO_COMPARE, min(normals // size.n, state.sizes[size.n].count))
        while size.count < goal and time.monotonic() < deadline:
            plan = size.plan or make_plan(size.n, state.estimators, "array")
            count = min(goal - size.count, 8 * ArrayEngine().grain(size.n))
            sums = ArrayEngine().compute(Block(plan, seed, size.count, count))
            size = replace(size, plan=plan, sums=add(size.sums, sums))
        return size

    with ThreadPoolExecutor(usable_cores()) as threads:
        for doubling in range(20, 64):
            sizes = list(threads.map(grown, sizes, [2**doubling] * len(sizes)))
    return replace(state, sizes={size.n: size for size in sizes})


def _compare(state: State, reference: State) -> Iterator[Check]:
    others = {(row.estimator, row.n): row for row in results_of(reference)}
    rows = list(results_of(state))
    pairs = [(row, others[key]) for row in rows if (key := (row.estimator, row.n)) in others]
    pairs = [pair for pair in pairs if min(r.repetitions for r in pair) >= FEWEST_TO_COMPARE]
    if left_out := len(rows) - len(pairs):
        yield (
            None,
            f"{left_out} factors were not compared: too few repetitions, or too little time.",
        )
    if not pairs:
        return
    limit = z_limit(2 * len(pairs))
    gaps = [(row, kind, *gap) for row, other in pairs for kind, gap in _gaps(row, other).items()]
    apart = [(row, kind, gap, se) for row, kind, gap, se in gaps if not abs(gap) <= limit * se]
    for row, kind, gap, se in apart[:MOST_SHOWN]:
        yield (
            False,
            (
                f"n = {row.n}: the {kind} {row.estimator} factor is {gap:+.1e} from the float64 "
                f"one ({abs(gap) / se:.1f} standard errors). Run this size again on another device."
            ),
        )
    worst = max(abs(gap) / se for *_, gap, se in gaps)
    yield (
        not apart,
        (
            f"{len(gaps) - len(apart)} of {len(gaps)} comparisons agree with the independent "
            f"simulation. The largest gap is {worst:.1f} standard errors; the limit is {limit:.1f} "
            f"(a false alarm in {1 / FALSE_ALARM:,.0f} checks)."
        ),
    )
    # An error that is 1.28 standard errors past the limit is caught nine times in ten.
    simulated = "plain" if all(row.method == "exact" for row, _ in pairs) else "best"
    reach = [
        (limit + 1.28) * se
        for row, kind, _, se in gaps
        if kind == simulated and (kind == "plain" or row.method != "exact")
    ]
    yield (
        None,
        (
            f"This would have detected an error of {statistics.median(reach):.1e} in a typical "
            f"simulated factor, and {max(reach):.1e} in the least precise, nine times in ten."
        ),
    )


def _gaps(row: Estimate, other: Estimate) -> dict[str, tuple[float, float]]:
    """The difference and its standard error, for the best estimate and for the plain one."""
    factor, se = (
        (other.plain_factor, other.plain_se) if row.method == "exact" else (other.factor, other.se)
    )
    return {
        "best": (row.factor - factor, math.hypot(row.se, se)),
        "plain": (row.plain_factor - other.factor, math.hypot(row.plain_se, other.se)),
    }
