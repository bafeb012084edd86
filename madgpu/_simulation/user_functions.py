"""Users' functions in a run. A checkpoint holds only their names, and never loads them."""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

from madgpu._engines.plan import in_order
from madgpu._errors import UsageError
from madgpu._estimators import Estimator
from madgpu._estimators.functions import Function, first_changed, functions_among
from madgpu._results.state import Request, State
from madgpu._tables.advice import run_line
from madgpu._user_code.sibling_imports import refuse_clashes

Item = TypeVar("Item")


def load_functions(request: Request, stored: State | None) -> Request:
    """Load a request's functions. One whose file has moved takes its name in the checkpoint."""
    if not request.estimators:
        return request
    known = stored.estimators if stored else ()
    estimators = tuple(_renamed(each.runnable(), known) for each in request.estimators)
    refuse_clashes([each.loaded.neighbours for each in functions_among(estimators)])
    return replace(request, estimators=estimators)


def _renamed(estimator: Estimator, known: Sequence[Estimator]) -> Estimator:
    """Give a function its stored name, if only the path differs. Its values are checked later."""
    ending = f":{estimator.name.rpartition(':')[2]}"
    alike = [each.name for each in functions_among(known) if each.name.endswith(ending)]
    if estimator.is_users and len(alike) == 1:
        return replace(estimator, name=alike[0])
    return estimator


def refuse_changes(request: Request, state: State, deadline: float) -> None:
    """Refuse a function that is not the one that was simulated, at any size."""
    changed = first_changed(request.estimators or (), until(deadline, state.units))
    plans = [size.plan for size in state.sizes.values() if size.plan]
    for function in functions_among(request.estimators or ()):
        for plan in until(deadline, () if changed else plans):
            if not plan.fits(plan.estimators.index(function), function):
                changed = changed or (function.name, plan.n)
    if changed:
        name, n = changed
        raise UsageError(
            f"the function {name} gives other values at n = {n} than when this run began: restore "
            "it, or use a new file"
        )


def with_code(state: State, request: Request, file: object) -> State:
    """Put the caller's functions in place of their names."""
    if not functions_among(state.estimators):
        return state
    if not request.estimators:
        raise UsageError(
            "this checkpoint has a function of your own, which runs only if you name it: run "
            f"{run_line(str(file), state.estimators, {})}, with any other options and with "
            "any FILE.py by its path from here"
        )
    code = {each.name: each.code for each in functions_among(request.estimators)}
    estimators = tuple(
        replace(each, code=code[each.name]) if isinstance(each, Function) else each
        for each in state.estimators
    )
    sizes = {
        n: replace(size, plan=replace(size.plan, estimators=in_order(estimators)))
        for n, size in state.sizes.items()
        if size.plan
    }
    return replace(state, estimators=estimators, sizes=state.sizes | sizes)


def vet(state: State, deadline: float) -> None:
    """Vet the functions before any work, in at most half of the time that is left.

    A size that this does not reach is vetted when its plan is made.
    """
    functions, halfway = functions_among(state.estimators), (time.monotonic() + deadline) / 2
    for n in until(halfway, state.sizes):
        for function in functions:
            function.constants(n, state.engine)


def until(deadline: float, items: Iterable[Item]) -> Iterator[Item]:
    """Yield the first item, and more for as long as there is time."""
    for item in items:
        yield item
        if time.monotonic() > deadline:
            return
