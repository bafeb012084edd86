"""Contenders take turns, and the median turn counts."""

import statistics
import time
from collections.abc import Callable
from functools import partial

import madgpu
from madgpu._engines.plan import Block, make_plan
from madgpu._engines.sums import Sums
from madgpu._estimators import STANDARD
from madgpu._results.estimates import plain


def seconds(*contenders: Callable[[], object], turns: int = 15) -> list[float]:
    times: list[list[float]] = [[] for _ in contenders]
    for _ in range(turns):
        for contender, record in zip(contenders, times, strict=True):
            start = time.perf_counter()
            contender()
            record.append(time.perf_counter() - start)
    return [statistics.median(record) for record in times]


def checked(
    compute: Callable[[Block], Sums], engine: str, n: int, normals: int
) -> tuple[Callable[[], object], int]:
    """Check an engine's factors on one block. Return a call to time, and the block's normals."""
    count = -(-normals // n // 192) * 192
    block = Block(make_plan(n, STANDARD, engine), 1, 0, count)
    sums = compute(block)
    for other, estimator in zip((None, 0, 1), STANDARD, strict=True):
        estimate = plain(sums.products, other)
        assert abs(estimate.factor - madgpu.factor(n, estimator.name)) < 5 * estimate.se
    return partial(compute, block), count * n


def nanoseconds(*contenders: tuple[Callable[[], object], int], turns: int = 15) -> list[float]:
    times = seconds(*(run for run, _ in contenders), turns=turns)
    return [1e9 * each / normals for each, (_, normals) in zip(times, contenders, strict=True)]
