"""Checking a checkpoint on the CPU: some blocks bit for bit, and each factor by its known value."""

import math
import statistics
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from madgpu._checks.comparison import FALSE_ALARM, gaps, with_sample_median, z_limit
from madgpu._checks.fresh_run import compare_with_a_fresh_run
from madgpu._checks.report import Check, Report, report
from madgpu._checks.tallies import check_tallies
from madgpu._cores import usable_cores
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.native import native
from madgpu._engines.plan import Block
from madgpu._errors import DeviceError
from madgpu._files import PathLike
from madgpu._public import public
from madgpu._results.results import Results
from madgpu._results.state import Computed, Size, State
from madgpu._simulation.parsing import parse_seconds
from madgpu._simulation.progress import Reporter
from madgpu._storage import checkpoint

MOST_SHOWN = 10  # failures of each kind


@public
def crosscheck(path: PathLike, *, max_time: str | float = 60, progress: bool = False) -> Report:
    """Check a checkpoint on the CPU.

    Blocks from each device are computed again, and must give the same bits. Simulated factors and
    the sample median's tallies are compared with their known values, or under a parent with a
    short run of the array engine.

    Parameters
    ----------
    path : str or path
        The checkpoint: a file, or an s3://, gs:// or az:// URL.
    max_time : float or str, optional
        The time allowed: seconds, or text such as "10m". More time replays more blocks.
    $progress

    Returns
    -------
    Report
        Whether every check passed, and a line on each.

    Examples
    --------
    >>> import madgpu
    >>> results = madgpu.simulate("small.h5", n=[5, 10], repetitions=100_000, device="cpu")
    >>> madgpu.crosscheck("small.h5").passed
    True
    """
    start, seconds = time.monotonic(), parse_seconds(max_time, "the time limit")
    state, reporter = checkpoint.load(checkpoint.place(path)), Reporter(progress)
    if not any(size.count for size in state.sizes.values()):
        return report([(False, "The checkpoint has no repetitions to check: resume it first.")])
    if state.sampling.has_known_values:
        reporter.say("Comparing with the known values.")
        begun = [size for size in state.sizes.values() if state.tallied and size.count]
        compared = [
            *check_tallies([size.tallies.histograms(0) for size in begun]),
            *_compare(with_sample_median(state), start + 0.5 * seconds),
        ]
    else:
        reporter.say("Comparing with a fresh run.")
        compared = list(compare_with_a_fresh_run(state, start + 0.5 * seconds))
    reporter.say("Replaying recorded blocks.")
    checks = [*_replay(state, start + 0.8 * seconds), *compared]
    if all(passed is None for passed, _ in checks):
        checks.append(
            (False, "Nothing could be checked: run more repetitions, or allow more time.")
        )
    return report(checks)


def _replay(state: State, deadline: float) -> Iterator[Check]:
    """Compute recorded blocks again, cheapest first, and then whole sizes, until the deadline."""
    if state.engine != "fused":
        yield None, "Blocks are not replayed: the array engine's bits depend on its device."
        return
    try:
        native()
    except DeviceError as error:
        yield None, f"Blocks are not replayed: {error}."
        return
    recorded = [
        (size, block)
        for size in state.sizes.values()
        for share in size.shares.values()
        for block in share.blocks
    ]
    recorded.sort(key=lambda pair: pair[0].n * pair[1].count)
    totals = [(size, Computed.of("", 0, size.sums)) for size in state.sizes.values() if size.count]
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
                f"n = {size.n}: repetitions {block.first:,} to {block.first + block.count - 1:,} "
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
    """Tell whether the CPU gets a block's sums. Return None if that would pass the deadline."""
    assert size.plan
    sums, count, start = size.plan.no_sums(), block.count, time.monotonic()
    while left := count - sums.count:
        now = time.monotonic()
        if now + (now - start) * left / (sums.count or math.inf) > deadline:
            return None
        piece = Block(size.plan, seed, block.first + sums.count, min(left, 2**24 // size.n))
        sums += FusedCpu().compute(piece)
    return block == Computed.of(block.device, block.first, sums)


def _compare(results: Results, deadline: float) -> Iterator[Check]:
    all_gaps = gaps(results, deadline)
    if left_out := len(results) - len({gap.row for gap in all_gaps}):
        yield (
            None,
            f"{left_out} factors were not compared, for want of repetitions, time or a "
            "known value.",
        )
    if not all_gaps:
        return
    limit = z_limit(len(all_gaps))
    apart = [gap for gap in all_gaps if not abs(gap.z) <= limit]
    for gap in apart[:MOST_SHOWN]:
        yield (
            False,
            (
                f"n = {gap.row.n}: the {gap.kind} {gap.row.estimator} factor is {gap.size:+.1e} "
                f"from the known one ({abs(gap.z):.1f} standard errors). Run this size again on "
                "another device."
            ),
        )
    yield (
        not apart,
        (
            f"{len(all_gaps) - len(apart)} of {len(all_gaps)} simulated factors agree with the "
            f"known values. The largest gap is {max(abs(gap.z) for gap in all_gaps):.1f} standard "
            f"errors; the limit is {limit:.1f} (a false alarm in {1 / FALSE_ALARM:,.0f} checks)."
        ),
    )
    # An error that is 1.28 standard errors past the limit is caught nine times in ten.
    best = [gap for gap in all_gaps if gap.kind == "controlled"] or all_gaps
    reach = [(limit + 1.28) * gap.se for gap in best]
    yield (
        None,
        (
            f"This would have detected an error of {statistics.median(reach):.1e} in a typical "
            f"{best[0].kind} factor, and {max(reach):.1e} in the least precise, nine times in ten."
        ),
    )
