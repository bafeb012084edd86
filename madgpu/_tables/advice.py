"""Advice on what to run when a call needs a factor or a tail that no table has.

Following the advice once must serve the whole call. Where no run can, it says so.
"""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count, groupby
from os.path import lexists

from madgpu._errors import Lacking
from madgpu._estimators import Estimator, parse_estimator
from madgpu._estimators.functions import Function, functions_among
from madgpu._limits import LARGEST_SIMULATED, MOST_REPETITIONS
from madgpu._systems import shell_line
from madgpu._tables.levels import Level
from madgpu._tables.runs import NORMAL_RUNS, Runs, Variable
from madgpu._tables.runs import Run as Run  # where released pickles look for it
from madgpu._theory.bins import SCALE
from madgpu._theory.histograms import repetitions_needed
from madgpu._user_code.loading import is_loadable

AMPLE_IN_A_TAIL = 10_000  # a rate is then within about 1%
FOR_A_FACTOR = 100_000  # repetitions, which give it about three digits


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
    runs: Runs = NORMAL_RUNS  # of the kind that the call itself is about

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
        if obstacle := self._obstacle(sizes):
            return f". {self.serving_runs.refusal(obstacle, bool(self.levels))}"
        run = self.run()
        file, line = (
            self._extension(run, sizes) if self._can_extend(run, sizes) else self._new_run(sizes)
        )
        return f": run {line}, then {self.then(file)}"

    @cached_property
    def serving_runs(self) -> Runs:
        return self.runs.serving(self.estimators, self.levels)

    def _can_extend(self, run: Run, sizes: list[int]) -> bool:
        runs = self.serving_runs
        has_estimators = all(each.name in run.estimators for each in self.estimators)
        has_room = len({*sizes, *run.goals}) <= runs.most_sizes(run.estimators, run.tallied)
        has_tallies = (run.tallied or not self.levels) and runs.include(run)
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
        options = self.serving_runs.options(bool(self.levels))
        options["n"] = _ranges(sizes)
        options["repetitions"] = self._ample_repetitions(sizes) if self.levels else FOR_A_FACTOR
        return file, run_line(file, self.estimators, options, is_new=True)

    def _ample_repetitions(self, sizes: list[int]) -> float:
        return min(self._repetitions(sizes, AMPLE_IN_A_TAIL), MOST_REPETITIONS)

    def _obstacle(self, sizes: list[int]) -> str | None:
        if sizes[-1] > LARGEST_SIMULATED:
            return f"a run takes n up to {LARGEST_SIMULATED:,}"
        names = [each.name for each in self.estimators]
        if len(sizes) > (most := self.serving_runs.most_sizes(names, bool(self.levels))):
            return f"it has {len(sizes):,} sizes, and a run holds {most:,}"
        if self._repetitions(sizes) > MOST_REPETITIONS:
            return f"it would take more than {MOST_REPETITIONS:.0e} repetitions"
        return self.serving_runs.obstacle(self.estimators, sizes, self.levels)

    def _levels_at(self, n: int) -> list[tuple[int, float]]:
        """Return the kind and the chance at which each level would be read from a run's tallies."""
        levels = [level for level in self.levels if n > 2 or level.kind == SCALE]
        return [self.serving_runs.in_tallies(each) for each in levels]

    def _repetitions(self, sizes: list[int], *in_a_tail: int) -> float:
        needs = (
            repetitions_needed(n, *each, *in_a_tail) for n in sizes for each in self._levels_at(n)
        )
        return max(needs, default=1)


def run_line(
    file: str, estimators: Sequence[Estimator], options: Mapping[str, object], is_new: bool = False
) -> str:
    """Write the command that runs a file, in backticks. It is Python if a function has no name."""
    if not all(map(_has_a_name, estimators)) or isinstance(options.get("parent"), Variable):
        return _python_line(file, estimators, options)
    if is_new or functions_among(estimators):  # a user's function must be named every time
        options = {**options, "estimators": ",".join(each.name for each in estimators)}
    words = ["madgpu", "run" if options else "resume", file, *_words(options)]
    return f"`{shell_line(words)}`"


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
    meanings += ["your distribution as parent"] * isinstance(options.get("parent"), Variable)
    return f"{line} with {' and '.join(meanings)}" if meanings else line


def export_line(options: Mapping[str, object]) -> Callable[[str], str]:
    """Return a function that writes the `madgpu export` command for a file, with these options."""
    words = _words({name: value for name, value in options.items() if value})
    return lambda file: f"`{shell_line(['madgpu', 'export', file, *words])}`"


def _ranges(sizes: list[int]) -> str:
    runs = [[n for _, n in run] for _, run in groupby(enumerate(sizes), lambda at: at[1] - at[0])]
    return ",".join(f"{run[0]}..{run[-1]}" if run[1:] else str(run[0]) for run in runs)
