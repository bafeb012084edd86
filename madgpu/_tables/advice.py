"""What to run when a factor or a tail is lacking: all such advice, each for a whole call.

Following it once must give the answer. Where no run can, it says so.
"""

import re
import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count, groupby
from os.path import lexists
from types import TracebackType

import numpy as np

from madgpu._errors import Lacking
from madgpu._estimators import Estimator, parse_estimator
from madgpu._estimators.loading import is_loadable
from madgpu._limits import LARGEST_SIMULATED, MOST_REPETITIONS, most_sizes
from madgpu._tables import exact_tails
from madgpu._tables.levels import Level
from madgpu._tables.tables import exact_factor
from madgpu._theory.histograms import (
    CLOSENESS_BINS,
    SCALE,
    edges,
    repetitions_needed,
    scale_bins,
)

AMPLE_IN_A_TAIL = 10_000  # a rate is then within about 1%
FOR_A_FACTOR = 100_000  # repetitions, which give it about three digits


@dataclass(frozen=True)
class Run:
    """The run whose results were asked."""

    path: str | None = None
    estimators: tuple[str, ...] = ()
    tallied: bool = False
    goals: Mapping[int, int] = field(default_factory=dict)  # repetitions, by size


def _load(file: str) -> str:
    return f"pass factors=madgpu.load({file!r})"


@dataclass
class Advice:
    """Around a call's lookups. An outer one, which knows more, replaces an inner one's words."""

    estimators: Sequence[Estimator]
    sizes: Callable[[], Iterable[int]]  # found only if need be
    levels: Sequence[Level] = ()  # none, if factors are all that the call needs
    run: Run = field(default_factory=Run)
    then: Callable[[str], str] = _load

    def __enter__(self) -> None:
        pass

    def __exit__(
        self, kind: object, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if isinstance(error, Lacking):
            error.problem = error.problem or str(error)
            error.args = (f"{error.problem}{self._remedy(sorted(set(self.sizes())))}",)

    def _remedy(self, sizes: list[int]) -> str:
        if obstacle := self._obstacle(sizes):
            exact = (
                "sm, which is exact from rates of 1e-12, "
                if self.levels
                else "a shipped estimator "
            )
            return f". No run can serve this, because {obstacle}: use {exact}with factors='madgpu'"
        run, names = self.run, [each.name for each in self.estimators]
        short = [n for n in sizes if run.goals.get(n, 0) < self._repetitions([n])]
        has_them = (
            run.path and set(names) <= set(run.estimators) and (run.tallied or not self.levels)
        )
        options: dict[str, object] = {}
        if has_them and len({*sizes, *run.goals}) <= most_sizes(run.estimators, run.tallied):
            file, sizes = str(run.path), short
        else:
            file = next(
                name for k in count(1) if not lexists(name := f"NEW{k if k > 1 else ''}.h5")
            )
            options |= {"distribution": True} if self.levels else {}
            run = Run(estimators=tuple(names))
        # Only the sizes that fall short are named, so that no goal is lowered.
        if sizes:
            options["n"] = _ranges(sizes)
        if sizes and (self.levels or file != run.path):
            ample = self._repetitions(sizes, AMPLE_IN_A_TAIL) if self.levels else FOR_A_FACTOR
            options["repetitions"] = min(ample, MOST_REPETITIONS)
        line = run_line(file, run.estimators, options, file != run.path)
        return f": run `{line}`, then {self.then(file)}"

    def _obstacle(self, sizes: list[int]) -> str | None:
        if sizes[-1] > LARGEST_SIMULATED:
            return f"a run takes n up to {LARGEST_SIMULATED:,}"
        if len(sizes) > (most := most_sizes([e.name for e in self.estimators], bool(self.levels))):
            return f"it has {len(sizes):,} sizes, and a run holds {most:,}"
        if self._repetitions(sizes) > MOST_REPETITIONS:
            return f"it would take more than {MOST_REPETITIONS:.0e} repetitions"
        if not all(_is_within_bins(n, *level) for n in sizes[:3] for level in self._levels_at(n)):
            return "that level lies at the end of the histograms' bins, or beyond"
        return None

    def _levels_at(self, n: int) -> list[Level]:
        return [level for level in self.levels if n > 2 or level[0] == SCALE]

    def _repetitions(self, sizes: list[int], *in_a_tail: int) -> float:
        needs = (
            repetitions_needed(n, *each, *in_a_tail) for n in sizes for each in self._levels_at(n)
        )
        return max(needs, default=1)


def run_line(
    file: str, estimators: Sequence[str], options: Mapping[str, object], is_new: bool = False
) -> str:
    """A user's function must be named in every call. One that has no such name needs Python."""
    if not all(map(is_loadable, estimators)):
        names = [
            repr(each) if is_loadable(each) else re.split("[:.]", each)[-1] for each in estimators
        ]
        keywords = "".join(f", {name}={value!r}" for name, value in options.items())
        return f"madgpu.simulate({file!r}{keywords}, estimators=[{', '.join(names)}])"
    if is_new or any(parse_estimator(each).is_users for each in estimators):
        options = {**options, "estimators": ",".join(estimators)}
    words = ["madgpu", "run" if options else "resume", file]
    for name, value in options.items():
        words += [f"--{name}"] if value is True else [f"--{name}", str(value)]
    return shlex.join(words)


def export_line(options: Mapping[str, object]) -> Callable[[str], str]:
    """What follows the run, for a caller who wants a table."""
    words = [each for name, value in options.items() if value for each in (f"--{name}", str(value))]
    return lambda file: f"`{shlex.join(['madgpu', 'export', file, *words])}`"


def _ranges(sizes: list[int]) -> str:
    runs = [[n for _, n in run] for _, run in groupby(enumerate(sizes), lambda at: at[1] - at[0])]
    return ",".join(f"{run[0]}..{run[-1]}" if run[1:] else str(run[0]) for run in runs)


def _is_within_bins(n: int, kind: int, p: float) -> bool:
    """Judged with a margin by the sample median, whose tails are the heaviest."""
    rarer = 1 - (1 - p) / 8 if kind == SCALE and p > 0.5 else p / 8
    least, *_, most = exact_tails.PANELS[kind]
    level = min(max(rarer, least), most)
    corrected = exact_tails.quantiles(kind, level, np.array(float(n)), np.array(n % 2 == 1))
    if kind == SCALE:
        bounds = edges(*scale_bins(n))
        return bool(bounds[1] < corrected / exact_factor(n) < bounds[-2])
    return bool(corrected * exact_factor(n) < 1 / edges(*CLOSENESS_BINS)[1])
