"""Users' functions in a run. A checkpoint holds only their names, and never loads them."""

from collections.abc import Sequence
from dataclasses import replace

from madgpu._errors import UsageError
from madgpu._estimators import Estimator
from madgpu._results.state import Request, State
from madgpu._tables.advice import run_line


def loaded(request: Request, stored: State | None) -> Request:
    """With the code of the functions that it names, under any names that the checkpoint has."""
    if not request.estimators:
        return request
    known = stored.estimators if stored else ()
    return replace(
        request, estimators=tuple(_renamed(each.runnable(), known) for each in request.estimators)
    )


def _renamed(estimator: Estimator, known: Sequence[Estimator]) -> Estimator:
    """One function can be reached by several paths. Its values will show whether it is the same."""
    ending = f":{estimator.name.rpartition(':')[2]}"
    alike = [each.name for each in known if each.is_users and each.name.endswith(ending)]
    return (
        replace(estimator, name=alike[0]) if estimator.is_users and len(alike) == 1 else estimator
    )


def with_code(state: State, request: Request, file: object) -> State:
    """Ready to run, once each function has been vetted and has given the stored plans' values."""
    if not any(each.is_users for each in state.estimators):
        return state
    if not request.estimators:
        line = run_line(str(file), [each.name for each in state.estimators], {})
        raise UsageError(
            f"this checkpoint has a function of your own, which runs only if you name it: run "
            f"`{line}`, with any other options"
        )
    named = {each: each for each in request.estimators}
    estimators = tuple(named[each] for each in state.estimators)
    for n in sorted({*list(state.sizes)[:3], max(state.sizes)}):
        for estimator in estimators:
            estimator.vet(n)
    sizes = {
        n: replace(size, plan=size.plan.with_code(estimators)) if size.plan else size
        for n, size in state.sizes.items()
    }
    return replace(state, estimators=estimators, sizes=sizes)
