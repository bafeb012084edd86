"""Choosing a variant of the GPU kernel: compile those worth the time, and keep the fastest."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from madgpu._engines.plan import Block
from madgpu._engines.variants import Variant

# About twice what NVRTC takes on one core. The GPU works on meanwhile, so a compilation is worth
# starting as soon as the work left will clearly outlast it.
REPAID_AFTER_SECONDS = 5.0
REPAID_AFTER_SECONDS_PER_RANK = 0.15  # more, for a kernel that unrolls its loops
TIMINGS = 3  # of each contender, whose best counts: a wait for the GIL can only add time


class Tuner:
    def __init__(self, compile_variant: Callable[[Variant], object]) -> None:
        self._compile, self._background = compile_variant, ThreadPoolExecutor(2, "madgpu-nvrtc")
        self._compiling: dict[Variant, Future[object]] = {}
        # The first few, in normals a second, by size.
        self._rates: dict[tuple[Variant, int], list[float]] = defaultdict(list)
        self._latest_rate = float("inf")
        # A verdict at one size holds for the others that have the same contenders.
        self._winners: dict[tuple[Variant, ...], Variant] = {}

    def choose(self, block: Block, specialised: Sequence[Variant]) -> Variant:
        """Return the variant to run for a block, without ever waiting for a compilation."""
        n, ready = block.plan.n, [Variant.for_any_size(block.plan)]
        for variant in specialised:
            if variant not in self._compiling and self._repays(variant, block):
                self._compiling[variant] = self._background.submit(self._compile, variant)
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

    def _repays(self, variant: Variant, block: Block) -> bool:
        """Tell whether the work that is left for a variant will outlast its compilation."""
        if variant.constants:
            seconds = REPAID_AFTER_SECONDS_PER_RANK * (block.plan.n + 8)
            return block.left_at_size > seconds * self._latest_rate
        return block.left_at_bits > REPAID_AFTER_SECONDS * self._latest_rate
