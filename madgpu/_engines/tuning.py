"""Choosing a variant of the GPU kernel: compile those worth the time, and keep the fastest."""

import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

from madgpu._engines.plan import Block, Plan, Work
from madgpu._engines.variants import Variant

# About what NVRTC takes on one core. The GPU works on meanwhile.
COMPILE_SECONDS = 2.5
COMPILE_SECONDS_PER_RANK = 0.07  # for a kernel that unrolls its loops
LEAST_USE_SECONDS = 0.5  # for which a variant must then run, to repay its self-check and timings
FIRST_RATE = 1e11  # normals a second, until a launch has been timed. It is that of a fast GPU
TIMINGS = 3  # of each contender, whose best counts: a wait for the GIL can only add time


class Tuner:
    def __init__(
        self,
        compile_variant: Callable[[Variant], object],
        specialised: Callable[[Plan], Sequence[Variant]],
    ) -> None:
        self._compile, self._specialised = compile_variant, specialised
        threads = min(max((os.cpu_count() or 1) // 2, 2), 8)
        self._background = ThreadPoolExecutor(threads, "madgpu-nvrtc")
        self._compiling: dict[Variant, Future[object]] = {}
        self._variants: dict[int, Sequence[Variant]] = {}  # of sizes that are still to come
        # The first few, in normals a second, by size.
        self._rates: dict[tuple[Variant, int], list[float]] = defaultdict(list)
        self._latest_rate = FIRST_RATE
        # A verdict at one size holds for the others that have the same contenders.
        self._winners: dict[tuple[Variant, ...], Variant] = {}

    def choose(self, block: Block) -> Variant:
        """Return the variant to run for a block, without ever waiting for a compilation."""
        n, ready = block.plan.n, [Variant.for_any_size(block.plan)]
        specialised = self._specialised(block.plan)
        self._compile_ahead(block, specialised)
        for variant in specialised:
            if (future := self._compiling.get(variant)) and future.done():
                future.result()  # a failure is not passed over
                ready.append(variant)
        contenders = tuple(ready)
        if contenders not in self._winners:
            least_timed = min(reversed(ready), key=lambda each: len(self._rates[each, n]))
            if len(self._rates[least_timed, n]) < TIMINGS:
                return least_timed
            self._winners[contenders] = max(ready, key=lambda each: max(self._rates[each, n]))
        return self._winners[contenders]

    def record(self, variant: Variant, n: int, rate: float) -> None:
        """Note a variant's speed, in normals per second, from a launch that filled the device."""
        self._latest_rate = rate
        if len(rates := self._rates[variant, n]) < TIMINGS:
            rates.append(rate)

    def _compile_ahead(self, block: Block, own_variants: Sequence[Variant]) -> None:
        """Start on every variant that will be ready in time for enough of the run's work."""
        plan, before = block.plan, 0
        for work in block.outlook:
            if (work.n - 1).bit_length() == plan.bits:
                self._start(own_variants, Work(plan.n, block.left_at_size, work.at_bits), before)
            if work.at_bits > LEAST_USE_SECONDS * self._latest_rate:
                if work.n not in self._variants:
                    weights = plan.sampling.weights(work.n, plan.estimators, "fused")
                    later = replace(plan, n=work.n, weights=weights)
                    self._variants[work.n] = self._specialised(later)
                self._start(self._variants[work.n], work, before)
            before += work.at_bits

    def _start(self, variants: Sequence[Variant], work: Work, before: int) -> None:
        for variant in variants:
            if variant not in self._compiling and self._repays(variant, work, before):
                self._compiling[variant] = self._background.submit(self._compile, variant)

    def _repays(self, variant: Variant, work: Work, before: int) -> bool:
        """Tell whether a variant will have enough work, if so many normals come before its own."""
        normals, compiling = work.at_bits, COMPILE_SECONDS
        if variant.constants:
            normals, compiling = work.at_size, COMPILE_SECONDS_PER_RANK * (work.n + 8)
        late = max(compiling - before / self._latest_rate, 0)
        return normals / self._latest_rate - late > LEAST_USE_SECONDS
