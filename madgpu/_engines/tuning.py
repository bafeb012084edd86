"""Choosing a variant of the GPU kernel: compile those worth the time, and keep the fastest."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

from madgpu._cores import usable_cores
from madgpu._engines.plan import Block, Plan, Work
from madgpu._engines.variants import Variant

# About what NVRTC takes on one core. The GPU works on meanwhile.
COMPILE_SECONDS = 2.5
COMPILE_SECONDS_PER_RANK = 0.07  # for a kernel that unrolls its loops
LEAST_USE_SECONDS = 0.5  # for which a variant must then run, to repay its self-check and timings
FIRST_RATE = 1e11  # normals a second, until a launch has been timed. It is that of a fast GPU
MOST_THREADS = 8  # that compile
TIMINGS = 3  # of each contender, whose best counts: a wait for the GIL can only add time


class Tuner:
    def __init__(
        self,
        compile_variant: Callable[[Variant], object],
        specialised: Callable[[Plan], Sequence[Variant]],
    ) -> None:
        self._compile, self._specialised = compile_variant, specialised
        self._threads = min(max(usable_cores() // 2, 1), MOST_THREADS)
        self._background = ThreadPoolExecutor(self._threads, "madgpu-nvrtc")
        self._compiling: dict[Variant, Future[object]] = {}
        self._variants: dict[tuple[Variant, int], Sequence[Variant]] = {}  # of other sizes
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
        """Give each idle thread the variant that has the most to gain.

        None waits in a queue, where it would hold up Python's exit.
        """
        idle = self._threads - sum(not future.done() for future in self._compiling.values())
        if not idle:
            return
        in_all = sum(work.at_bits for work in block.outlook) / self._latest_rate
        uses: dict[Variant, float] = {}
        for work, variants in self._candidates(block, own_variants):
            for variant in variants:
                if variant not in self._compiling:
                    uses[variant] = self._seconds_of_use(variant, work, in_all)
        for variant in sorted(uses, key=uses.__getitem__, reverse=True)[:idle]:
            if uses[variant] > LEAST_USE_SECONDS:
                self._compiling[variant] = self._background.submit(self._compile, variant)

    def _candidates(
        self, block: Block, own_variants: Sequence[Variant]
    ) -> Iterator[tuple[Work, Sequence[Variant]]]:
        """Yield the variants for this size and for the busiest of each bit width, with the work."""
        plan = block.plan
        for work in block.outlook:
            if work.at_bits <= LEAST_USE_SECONDS * self._latest_rate:
                continue
            if (work.n - 1).bit_length() == plan.bits:
                yield Work(plan.n, block.left_at_size, work.at_bits), own_variants
            key = Variant.for_any_size(plan), work.n
            if key not in self._variants:
                weights = plan.sampling.weights(work.n, plan.estimators, "fused")
                self._variants[key] = self._specialised(replace(plan, n=work.n, weights=weights))
            yield work, self._variants[key]

    def _seconds_of_use(self, variant: Variant, work: Work, in_all: float) -> float:
        """Predict how long a variant will run. Every size advances while it is being compiled."""
        normals, compiling = work.at_bits, COMPILE_SECONDS
        if variant.constants:
            normals, compiling = work.at_size, COMPILE_SECONDS_PER_RANK * (work.n + 8)
        return normals / self._latest_rate * (1 - compiling / in_all)
