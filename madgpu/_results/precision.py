"""How many repetitions a sample size gets: the stopping rule."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from madgpu._engines.plan import Plan
from madgpu._engines.sums import Products
from madgpu._results.estimates import BIAS_BOUND, Simulated, controlled, plain
from madgpu._tables import paper

PILOT = 8192  # the first repetitions, whose sums are kept to predict how many are needed


@dataclass(frozen=True)
class Precision:
    """A goal: a number of repetitions, or a standard error.

    With `of_paper`, the goal is the paper's own, divided by `value`.
    """

    kind: str  # "repetitions" or "se"
    value: float
    of_paper: bool = False

    def __str__(self) -> str:
        in_paper_terms = "paper" if self.value == 1 else f"paper/{self.value}"
        return f"{self.kind}={in_paper_terms if self.of_paper else self.value}"

    @classmethod
    def from_text(cls, text: str) -> "Precision":
        """Parse the text that `str` gives."""
        kind, value = text.split("=")
        if kind not in ("repetitions", "se"):
            raise ValueError(f"{kind!r} is not a kind of precision")
        if value.startswith("paper"):
            return cls(kind, int(value.removeprefix("paper").lstrip("/") or 1), of_paper=True)
        return cls(kind, int(value) if kind == "repetitions" else float(value))

    def goal(self, n: int, plan: Plan | None, sums: Products, pilot: Products) -> int:
        """Return the count to run to before asking again. A finished size has already reached it.

        For a standard error, the run ends at the first rung of a fixed ladder that meets the
        target, from just under the pilot's prediction up. A tighter target can only end on the same
        rung or a later one, so extending a run gives what a direct run would.
        """
        count = sums[0]
        if self.kind == "repetitions":
            return paper.repetitions(n) if self.of_paper else int(self.value)
        if plan is None or count < PILOT:
            return PILOT
        rung = _rung_from(max(count, math.ceil(0.95 * self._needed(plan, pilot))))
        if rung == count and self._needed(plan, sums) > count:
            return _rung_from(count + 1)
        return rung

    def goal_under_parent(self, n: int, best: Sequence[Simulated]) -> int:
        """Do what `goal` does for a standard error, given each estimator's factor so far.

        A pilot says little about a heavy tail, so each rung predicts afresh, and aims short.
        """
        if self.of_paper:  # with no controls, the paper's precision takes the paper's counts
            return int(paper.repetitions(n) * self.value**2)
        if not best or (count := best[0].count) < PILOT:
            return PILOT
        needed = max((each.noise / max(self.value, each.least_se)) ** 2 for each in best)
        rung = _rung_from(max(count, math.ceil(0.8 * needed)))
        return _rung_from(count + 1) if rung == count and needed > count else rung

    def _needed(self, plan: Plan, sums: Products) -> float:
        """Predict the repetitions that the noisiest factor needs. That of sm is exact already."""
        needed = 0.0
        for other in range(plan.others):
            plain_noise = plain(sums, other).noise
            noise = controlled(sums, plan.means, other).noise
            target = self.value * plan.bins[1 + other].unit
            if self.of_paper:
                target = plain_noise / math.sqrt(paper.repetitions(plan.n)) / self.value
            target = max(target, BIAS_BOUND)
            needed = max(needed, (noise / target) * (noise / target), plain_noise / target)
        return needed


PAPER_SE = Precision("se", 1, of_paper=True)


def _rung_from(count: int) -> int:
    """Round a count up to six significant bits, so that rungs are 2 to 3% apart."""
    step = 1 << max(0, count.bit_length() - 6)
    return -(-count // step) * step
