"""Advice on what to run when a call needs a factor or a tail that no table has.

Following the advice once must serve the whole call. Where no run can, it says so.
"""

import inspect
import re
import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count, groupby, product
from os.path import lexists

import numpy as np

from madgpu._errors import Lacking
from madgpu._estimators import Estimator, parse_estimator
from madgpu._estimators.functions import Function, functions_among
from madgpu._limits import LARGEST_SIMULATED, MOST_REPETITIONS, most_sizes
from madgpu._parents.reading import normal
from madgpu._parents.table import LEAST, Parent
from madgpu._tables import exact_tails
from madgpu._tables.levels import Level
from madgpu._tables.tables import exact_factor
from madgpu._theory.histograms import (
    CLOSENESS_BINS,
    SAMPLE,
    SCALE,
    VALUE,
    edges,
    repetitions_needed,
    scale_bins,
)
from madgpu._user_code.bounds import share_at_bound
from madgpu._user_code.loading import is_loadable

AMPLE_IN_A_TAIL = 10_000  # a rate is then within about 1%
LEAST_IN_A_RUN = 4 * LEAST  # the chance of a value. A run draws none beyond a parent's table
FOR_A_FACTOR = 100_000  # repetitions, which give it about three digits


@dataclass(frozen=True)
class Run:
    """What the advice needs to know of an existing run, in order to extend it."""

    path: str | None = None
    estimators: tuple[str, ...] = ()
    tallied: bool = False
    goals: Mapping[int, int] = field(default_factory=dict)  # repetitions, by size
    has_parent: bool = False


class _Variable(str):
    """An argument that only Python can pass, written as the name of a variable."""

    def __repr__(self) -> str:
        return str(self)


def _load(file: str) -> str:
    return f"pass factors=madgpu.load({file!r})"


@dataclass
class Advice:
    """A context in which a `Lacking` error gains a remedy for the whole call.

    A lookup knows only its own size, while one run must serve every size of the call. If contexts
    are nested, the outer one knows more, and its remedy replaces the inner one's.
    """

    estimators: Sequence[Estimator]
    sizes: Callable[[], Iterable[int]]  # called only if a remedy is needed, as is `run`
    levels: Sequence[Level] = ()  # none, if factors are all that the call needs
    run: Callable[[], Run] = Run  # the run that may be extended
    then: Callable[[str], str] = _load  # what to do with the file after the run
    parent: Parent | None = None

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, Lacking):
            raise Lacking(error.problem, self.remedy()) from None

    def can_serve(self) -> bool:
        """Tell whether some run would give the call all that it needs."""
        return not self._obstacle(sorted(set(self.sizes())))

    def remedy(self) -> str:
        sizes = sorted(set(self.sizes()))
        if not self.parent and self.needs_each_side():
            self.parent = normal()
        if obstacle := self._obstacle(sizes):
            if self.parent:
                return f". No run under {self.parent.name} can serve this, because {obstacle}"
            instead = (
                "sm, which is exact from rates of 1e-12," if self.levels else "a shipped estimator"
            )
            return (
                f". No run can serve this, because {obstacle}: use {instead} with factors='madgpu'"
            )
        run = self.run()
        file, line = (
            self._extension(run, sizes) if self._can_extend(run, sizes) else self._new_run(sizes)
        )
        return f": run {line}, then {self.then(file)}"

    def needs_each_side(self) -> bool:
        """Tell whether the sides must be tallied apart, as they are only under a parent."""
        has_unseen_function = any(not each.code for each in functions_among(self.estimators))
        return any(
            level.needs_parent or (level.side != "both" and has_unseen_function)
            for level in self.levels
        )

    def _can_extend(self, run: Run, sizes: list[int]) -> bool:
        has_estimators = all(each.name in run.estimators for each in self.estimators)
        has_room = len({*sizes, *run.goals}) <= most_sizes(run.estimators, run.tallied, self.parent)
        has_tallies = (run.tallied or not self.levels) and run.has_parent == bool(self.parent)
        return bool(run.path) and has_estimators and has_room and has_tallies

    def _extension(self, run: Run, sizes: list[int]) -> tuple[str, str]:
        """Return the run's file, and the command that extends it without lowering any goal."""
        options: dict[str, object] = {}
        if short := [n for n in sizes if run.goals.get(n, 0) < self._repetitions([n])]:
            options["n"] = _ranges(short)
        if short and self.levels:
            options["repetitions"] = self._ample_repetitions(short)
        passed = {each.name: each for each in self.estimators}
        estimators = [passed.get(name) or parse_estimator(name) for name in run.estimators]
        return str(run.path), run_line(str(run.path), estimators, options)

    def _new_run(self, sizes: list[int]) -> tuple[str, str]:
        """Return the name of a file that does not exist, and the command that fills it."""
        names = (f"NEW{k if k > 1 else ''}.h5" for k in count(1))
        file = next(name for name in names if not lexists(name))
        options: dict[str, object] = {"distribution": True} if self.levels else {}
        if self.parent:
            options = {"parent": self.parent.name if self.parent.is_named else _Variable("parent")}
        options["n"] = _ranges(sizes)
        options["repetitions"] = self._ample_repetitions(sizes) if self.levels else FOR_A_FACTOR
        return file, run_line(file, self.estimators, options, is_new=True)

    def _ample_repetitions(self, sizes: list[int]) -> float:
        return min(self._repetitions(sizes, AMPLE_IN_A_TAIL), MOST_REPETITIONS)

    def _obstacle(self, sizes: list[int]) -> str | None:
        if sizes[-1] > LARGEST_SIMULATED:
            return f"a run takes n up to {LARGEST_SIMULATED:,}"
        names, tallied = [each.name for each in self.estimators], bool(self.levels or self.parent)
        if len(sizes) > (most := most_sizes(names, tallied, self.parent)):
            return f"it has {len(sizes):,} sizes, and a run holds {most:,}"
        if self._repetitions(sizes) > MOST_REPETITIONS:
            return f"it would take more than {MOST_REPETITIONS:.0e} repetitions"
        if self.parent:
            chances = (p / (sizes[-1] if kind == SAMPLE else 1) for kind, p in self._levels_at(3))
            is_past_table = min(chances, default=1) < LEAST_IN_A_RUN
            return "that level lies past the end of its table" if is_past_table else None
        if not all(_is_within_bins(n, *level) for n in sizes[:3] for level in self._levels_at(n)):
            return "that level lies at the end of the histograms' bins, or beyond"
        for function in (each for each in functions_among(self.estimators) if each.code):
            for n, (kind, p) in product([n for n in sizes[:3] if n > 2], self._levels_at(3)):
                at_limit = function.loaded.fact(share_at_bound, n)
                if kind != SCALE and p < at_limit / (n if kind == VALUE else 1):
                    return f"at n = {n}, {function.name} puts too many values exactly at its limit"
        return None

    def _levels_at(self, n: int) -> list[tuple[int, float]]:
        """Return the kind and the chance at which each level would be read from a run's tallies."""
        levels = [level for level in self.levels if n > 2 or level.kind == SCALE]
        return [each.on("low")[:2] if self.parent else each.under_normal() for each in levels]

    def _repetitions(self, sizes: list[int], *in_a_tail: int) -> float:
        needs = (
            repetitions_needed(n, *each, *in_a_tail) for n in sizes for each in self._levels_at(n)
        )
        return max(needs, default=1)


def run_line(
    file: str, estimators: Sequence[Estimator], options: Mapping[str, object], is_new: bool = False
) -> str:
    """Write the command that runs a file, in backticks. It is Python if a function has no name."""
    if not all(map(_has_a_name, estimators)) or isinstance(options.get("parent"), _Variable):
        return _python_line(file, estimators, options)
    if is_new or functions_among(estimators):  # a user's function must be named every time
        options = {**options, "estimators": ",".join(each.name for each in estimators)}
    words = ["madgpu", "run" if options else "resume", file, *_words(options)]
    return f"`{shlex.join(words)}`"


def _words(options: Mapping[str, object]) -> list[str]:
    words = []
    for name, value in options.items():
        words += [f"--{name}"] if value is True else [f"--{name}", str(value)]
    return words


def _has_a_name(estimator: Estimator) -> bool:
    """Tell whether the command line would find this very estimator under its name."""
    if isinstance(estimator, Function) and estimator.code:
        return estimator.code.is_named
    return is_loadable(estimator.name)


def _python_line(file: str, estimators: Sequence[Estimator], options: Mapping[str, object]) -> str:
    """Write a call of `simulate`. A lambda or a partial gets a variable, which is explained."""
    words: list[str] = []
    variables: list[str] = []
    for estimator in estimators:
        code, last = getattr(estimator, "code", None), re.split("[:.]", estimator.name)[-1]
        if _has_a_name(estimator):
            words.append(repr(estimator.name))
        elif last.isidentifier() and (code is None or inspect.isfunction(code.function)):
            words.append(last)
        else:
            variables.append(f"function{len(variables) + 1 if variables else ''}")
            words.append(variables[-1])
    keywords = "".join(f", {name}={value!r}" for name, value in options.items())
    line = f"`madgpu.simulate({file!r}{keywords}, estimators=[{', '.join(words)}])`"
    meanings = [f"your own callable as {' and '.join(variables)}"] if variables else []
    meanings += ["your distribution as parent"] * isinstance(options.get("parent"), _Variable)
    return f"{line} with {' and '.join(meanings)}" if meanings else line


def export_line(options: Mapping[str, object]) -> Callable[[str], str]:
    """Return a function that writes the `madgpu export` command for a file, with these options."""
    words = _words({name: value for name, value in options.items() if value})
    return lambda file: f"`{shlex.join(['madgpu', 'export', file, *words])}`"


def _ranges(sizes: list[int]) -> str:
    runs = [[n for _, n in run] for _, run in groupby(enumerate(sizes), lambda at: at[1] - at[0])]
    return ",".join(f"{run[0]}..{run[-1]}" if run[1:] else str(run[0]) for run in runs)


def _is_within_bins(n: int, kind: int, p: float) -> bool:
    """Tell whether a level lies well inside the bins, even for sm, whose tails are the heaviest."""
    rarer = 1 - (1 - p) / 8 if kind == SCALE and p > 0.5 else p / 8
    least, *_, most = exact_tails.PANELS[kind]
    level = min(max(rarer, least), most)
    corrected = exact_tails.quantiles(kind, level, np.array(float(n)), np.array(n % 2 == 1))
    if kind == SCALE:
        bounds = edges(*scale_bins(n))
        return bool(bounds[1] < corrected / exact_factor(n) < bounds[-2])
    return bool(corrected * exact_factor(n) < 1 / edges(*CLOSENESS_BINS)[1])
