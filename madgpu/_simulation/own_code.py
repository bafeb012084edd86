"""Users' functions in a run. A checkpoint holds only their names, and never loads them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

from madgpu._engines.plan import in_order
from madgpu._errors import UsageError, warn
from madgpu._estimators import Estimator
from madgpu._estimators.functions import Function, first_changed, functions_among
from madgpu._estimators.neighbours import refuse_clashes
from madgpu._estimators.vetting import is_thread_safe
from madgpu._results.state import Request, State
from madgpu._tables.advice import run_line


def loaded(request: Request, stored: State | None) -> Request:
    """Load the functions that a request names, under any names that the checkpoint has."""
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


def refuse_changes(request: Request, state: State) -> None:
    """Refuse a function that is not the one that was simulated, at any size."""
    if changed := first_changed(request.estimators or (), state.units):
        name, n = changed
        raise UsageError(
            f"the function {name} gives other values at n = {n} than when this run began: restore "
            "it, or use a new file"
        )


def with_code(state: State, request: Request, file: object) -> State:
    """Put the caller's functions in place of their names, once they are vetted at every size."""
    if not functions_among(state.estimators):
        return state
    if not request.estimators:
        raise UsageError(
            "this checkpoint has a function of your own, which runs only if you name it: run "
            f"{run_line(str(file), state.estimators, {})}, with any other options"
        )
    code = {each.name: each.code for each in functions_among(request.estimators)}
    estimators = tuple(
        replace(each, code=code[each.name]) if isinstance(each, Function) else each
        for each in state.estimators
    )
    for function, n in product(functions_among(estimators), state.sizes):
        function.constants(n, state.engine)  # which vets it, before any work
    sizes = {
        n: replace(size, plan=replace(size.plan, estimators=in_order(estimators)))
        for n, size in state.sizes.items()
        if size.plan
    }
    return replace(state, estimators=estimators, sizes=state.sizes | sizes)


def guard_against_threads(state: State) -> None:
    """Make a function run one call at a time, if concurrent calls would disturb each other."""
    sizes = {min(state.sizes), max(state.sizes)}
    for code in (each.loaded for each in functions_among(state.estimators)):
        if not all(is_thread_safe(code, n) for n in sizes):
            code.one_at_a_time = True
            warn(
                f"the function {code.name} gives other values when threads call it at once, so it "
                "runs one call at a time: to use every core, give each call its own buffers"
            )
