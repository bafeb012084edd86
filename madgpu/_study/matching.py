"""Which checkpoint serves each estimator in each scenario.

A checkpoint is matched by what it holds, and never by a label. So relabelling costs nothing, and a
changed scenario or function never reuses old work.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

from madgpu._engines.kinds.base import Plan, Sampling, in_order
from madgpu._engines.kinds.normal import NormalSampling
from madgpu._engines.native import is_built
from madgpu._estimators import Estimator
from madgpu._estimators.functions import Function, functions_among
from madgpu._results.state import Request
from madgpu._simulation.jobs import Job
from madgpu._storage import checkpoint
from madgpu._study.file import Study
from madgpu._study.folder import CHECKPOINTS, Folder


@dataclass(frozen=True)
class _Held:
    """What one checkpoint holds, without its sums."""

    name: str
    engine: str
    sampling: Sampling
    estimators: tuple[Estimator, ...]
    plans: tuple[Plan, ...] = ()

    def has(self, function: Function) -> bool:
        """Tell whether it simulates this function, and nothing else."""
        [own, *others] = self.estimators
        has_its_name = own.name.rpartition(":")[2] == function.name.rpartition(":")[2]
        return (
            own.is_users
            and not others
            and has_its_name
            and (bool(self.plans) or own == function)
            and all(function.has_unit(plan.n, plan.bins[1].unit) for plan in self.plans)
            and all(plan.fits(1, function) for plan in self.plans)
        )


class Matching:
    """The jobs of a study.

    In each scenario, the built-in estimators share one. Each function has its own, so that it never
    pushes the others onto the slower engine.
    """

    def __init__(self, study: Study, folder: Folder, deadline: float) -> None:
        self._study, self._folder, self._deadline = study, folder, deadline
        self._names = set(folder.checkpoints())
        self._held: dict[Sampling, list[_Held]] = defaultdict(list)
        self._jobs: dict[str, Job] = {}
        for name in sorted(self._names):
            state = checkpoint.load(folder.place(name))
            if state.seed == study.seed:
                plans = tuple(size.plan for size in state.sizes.values() if size.plan)
                held = _Held(name, state.engine, state.sampling, state.estimators, plans)
                self._held[state.sampling].append(held)

        estimators = list(dict.fromkeys(study.estimators.values()))
        functions = functions_among(estimators)
        built_in = [each for each in estimators if not each.is_users]
        # The job of each estimator in each scenario, and that of each function's normal factor.
        self.by_scenario = {
            label: self._of_built_in(sampling, built_in) | self._of_functions(sampling, functions)
            for label, sampling in study.scenarios.items()
        }
        self.under_normal = self._of_functions(NormalSampling(), functions)

    @property
    def jobs(self) -> list[Job]:
        return list(self._jobs.values())

    def _of_built_in(self, sampling: Sampling, wanted: Sequence[Estimator]) -> dict[Estimator, Job]:
        found: dict[Estimator, Job] = {}
        # Either engine's work counts, so a folder gives the same report with or without a compiler.
        for held in self._candidates(sampling, "fused") + self._candidates(sampling, "array"):
            if not functions_among(held.estimators):
                for estimator in set(in_order(held.estimators)).intersection(wanted) - found.keys():
                    found[estimator] = self._job(held, held.estimators)
        if rest := tuple(each for each in wanted if each not in found):
            new = self._new(sampling, "fused" if is_built() else "array", rest)
            found |= dict.fromkeys(rest, self._job(new, rest))
        return found

    def _of_functions(self, sampling: Sampling, wanted: Sequence[Function]) -> dict[Estimator, Job]:
        found: dict[Estimator, Job] = {}
        for function in wanted:
            matches = (held for held in self._candidates(sampling, "array") if held.has(function))
            held = next(matches, None) or self._new(sampling, "array", (function,))
            found[function] = self._job(held, (function,))
        return found

    def _candidates(self, sampling: Sampling, engine: str) -> list[_Held]:
        alike = (held for held in self._held[sampling] if held.sampling.draws_as(sampling))
        return [held for held in alike if held.engine == engine]

    def _new(self, sampling: Sampling, engine: str, estimators: tuple[Estimator, ...]) -> _Held:
        """Name a new checkpoint after what it draws. The name is only for people."""
        words = re.findall(r"[a-z0-9]+", (sampling.name or "normal factor").lower())
        names = (f"{CHECKPOINTS}/{'-'.join(words)[:60] or 'parent'}.{k}.h5" for k in count(1))
        held = _Held(
            next(name for name in names if name not in self._names), engine, sampling, estimators
        )
        self._names.add(held.name)
        self._held[sampling].append(held)
        return held

    def _job(self, held: _Held, estimators: tuple[Estimator, ...]) -> Job:
        if held.name not in self._jobs:
            study = self._study
            request = Request(
                study.sizes,
                estimators,
                study.precision,
                study.seed,
                held.engine,
                sampling=held.sampling,
                pauses_other_sizes=True,
            )
            self._jobs[held.name] = Job(self._folder.place(held.name), request, self._deadline)
        return self._jobs[held.name]
