"""The order of the work: every size advances together, in passes that grow.

Whenever a run stops, it then holds a whole table at a lower precision. The order changes no result,
because the sums are exact.
"""

import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

from madgpu._results.precision import PILOT
from madgpu._results.state import State
from madgpu._simulation.speeds import Speeds

# Each pass triples the share of its goal that a size has. The excess over 3 keeps rounding from
# leaving a sliver for one more pass.
GROWTH = 3.2
MOST_AHEAD = 4  # no size is given more than this many times the least share that is stored
# The first pass lasts at most this many blocks for each size, or for each device if that is more.
# Shorter passes would spend too much of their time on handing out blocks.
FIRST_PASS_BLOCKS_A_SIZE, FIRST_PASS_BLOCKS_A_DEVICE = 0.5, 4
PILOTS_FIRST = -1.0


class Span(NamedTuple):
    """Repetitions [first, end) of one size, which have not been handed out."""

    share: float  # of the goal that comes before them. Spans are taken in this order
    n: int
    run: int
    first: int
    end: int


class Passes:
    def __init__(self, states: Sequence[State], speeds: Speeds) -> None:
        self._states, self._speeds = states, speeds
        self._spans: list[Span] = []  # a heap
        self._ends: dict[tuple[int, int], int] = {}  # of the unfinished sizes, by run and n
        self._first_share = self._most_share = 0.0
        for run, state in enumerate(states):
            for n in state.sizes:
                self._open(run, n)

    @property
    def finished(self) -> bool:
        return not self._ends

    @property
    def is_past_first_pass(self) -> bool:
        return self.finished or 0 < self._first_share / 2 <= self._least_share()

    @property
    def has_one_span(self) -> bool:
        return len(self._spans) == 1

    def next_span(self, devices: int, block_seconds: float) -> Span | None:
        """Return as much of the size that is furthest behind as may be handed out now."""
        if not self._spans:
            return None
        span = self._spans[0]
        if span.share == PILOTS_FIRST:
            return span
        if min(GROWTH * span.share, 1) > self._most_share or not self._first_share:
            self._first_share = self._share_of_first_pass(devices, block_seconds)
            self._most_share = max(self._first_share, MOST_AHEAD * self._least_share())
        share = min(max(self._first_share, GROWTH * span.share), self._most_share)
        end = min(span.end, math.ceil(share * span.end))
        return span._replace(end=end) if end > span.first else None

    def handed_out(self, stop: int) -> None:
        """Note that the span from `next_span` was handed out up to this repetition."""
        span = heapq.heappop(self._spans)
        if stop < span.end:
            self._push(span.run, span.n, stop, span.end)

    def stored(self, run: int, n: int) -> None:
        """Note that a size has grown. At the end of its span, it gets the next or is finished."""
        if self._states[run].sizes[n].count == self._ends.get((run, n)):
            self._open(run, n)

    def _open(self, run: int, n: int) -> None:
        size = self._states[run].sizes[n]
        self._ends.pop((run, n), None)
        if not size.finished:
            self._ends[run, n] = min(size.goal, PILOT) if size.count < PILOT else size.goal
            self._push(run, n, size.count, self._ends[run, n])

    def _push(self, run: int, n: int, first: int, end: int) -> None:
        share = first / end if end > PILOT else PILOTS_FIRST  # pilots size up the whole job
        heapq.heappush(self._spans, Span(share, n, run, first, end))

    def _least_share(self) -> float:
        return min(
            self._states[run].sizes[n].count / end if end > PILOT else 0.0
            for (run, n), end in self._ends.items()
        )

    def _share_of_first_pass(self, devices: int, block_seconds: float) -> float:
        """Return the largest of 1, 1/3, 1/9 and so on that is short, or 0 if nothing was timed."""
        seconds = sum(
            n * end / speed
            for (run, n), end in self._ends.items()
            if (speed := self._speeds.fastest(run))
        )
        if not seconds:
            return 0.0
        blocks = max(
            FIRST_PASS_BLOCKS_A_SIZE * len(self._ends), FIRST_PASS_BLOCKS_A_DEVICE * devices
        )
        return 3.0 ** min(0, math.floor(math.log(blocks * block_seconds / seconds, 3)))
