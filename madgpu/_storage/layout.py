"""A state as named arrays, and back. docs/checkpoint.md describes each of them."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from madgpu._engines.kinds.base import in_order
from madgpu._engines.plan import ENGINES
from madgpu._engines.sums import Products, Sums, count_products
from madgpu._estimators import parse_estimator
from madgpu._estimators.functions import with_bounds
from madgpu._limits import MOST_SIZES
from madgpu._results.precision import Precision
from madgpu._results.results import results_of
from madgpu._results.state import Computed, Share, Size, State
from madgpu._storage.columns import Arrays, StrangeText, checked_text, floats, integers, text
from madgpu._storage.kinds import arrays_of_kind, stored_plan, stored_sampling
from madgpu._theory.weights import Weights

TALLIES = "sizes/tallies"
# The fields of an `Estimate` that a file has. Changing them takes a new format version.
RESULT_COLUMNS = {
    "estimator": str,
    "n": int,
    "repetitions": int,
    "factor": float,
    "se": float,
    "plain_factor": float,
    "plain_se": float,
    "method": str,
    "finished": bool,
}


def to_arrays(state: State) -> Arrays:
    others = len(in_order(state.estimators)) - 1
    sizes = list(state.sizes.values())
    plans = [size.plan for size in sizes if size.plan]
    shares = [(size.n, name, share) for size in sizes for name, share in size.shares.items()]
    blocks = [(n, block) for n, _, share in shares for block in share.blocks]
    results = results_of(state)

    width = count_products(others)

    def words(all_sums: Iterable[Products], each: int = width) -> NDArray[np.uint64]:
        joined = b"".join(_bytes(sums) for sums in all_sums)
        return np.frombuffer(joined, "<u8").reshape(-1, each, 2)

    tallies = {}
    if state.tallied:
        tallies[TALLIES] = np.array([size.sums.tallies for size in sizes])
    by_type = {str: text, int: integers, bool: integers, float: floats}
    return {
        "settings/seed": text([str(state.seed)]),
        "settings/engine": text([state.engine]),
        "settings/estimators": text(results.estimators),
        "settings/precision": text([str(state.precision)]),
        "sizes/n": integers(state.sizes),
        "sizes/precision": text(str(size.precision) for size in sizes),
        "sizes/sums": words(size.sums.products for size in sizes),
        "sizes/pilot": words(size.pilot for size in sizes),
        **tallies,
        **arrays_of_kind(state.sampling, plans, 1 + others),
        "plans/n": integers(plan.n for plan in plans),
        "plans/ranks": integers(plan.windows[:, :2] for plan in plans).reshape(-1, 3 + others, 2),
        "plans/weights": np.concatenate([[], *(w.values for plan in plans for w in plan.weights)]),
        "plans/means": floats(plan.means for plan in plans).reshape(-1, 4 + others),
        "devices/n": integers(n for n, _, _ in shares),
        "devices/device": text(name for _, name, _ in shares),
        "devices/repetitions": integers(share.repetitions for _, _, share in shares),
        "blocks/n": integers(n for n, _ in blocks),
        "blocks/device": text(block.device for _, block in blocks),
        "blocks/first": integers(block.first for _, block in blocks),
        "blocks/sums": words((_with_digest(block) for _, block in blocks), width + state.tallied),
        **{
            f"results/{column}": by_type[kind](map(attrgetter(column), results))
            for column, kind in RESULT_COLUMNS.items()
        },
    }


def from_arrays(arrays: Arrays, format_version: int, stream_version: int) -> State:
    def column(name: str) -> list[Any]:
        values = arrays[name].tolist()
        if arrays[name].dtype.kind == "S":
            return [checked_text(name, value) for value in values]
        if arrays[name].dtype.kind == "u":
            return [tuple(low + (high << 64) for low, high in sums) for sums in values]
        return list(values)

    def table(group: str, *names: str) -> Iterable[tuple[Any, ...]]:
        return zip(*(column(f"{group}/{name}") for name in names), strict=True)

    sizes = {
        n: Size(n, Precision.from_text(precision), Sums(sums), pilot)
        for n, precision, sums, pilot in table("sizes", "n", "precision", "sums", "pilot")
    }
    if tallied := TALLIES in arrays:
        for n, tallies in zip(list(sizes), arrays[TALLIES], strict=True):
            sizes[n] = replace(sizes[n], sums=Sums(sizes[n].sums.products, tallies))
    estimators = tuple(map(parse_estimator, column("settings/estimators")))
    estimators = with_bounds(estimators) if format_version >= 4 else estimators
    sampling, values = stored_sampling(arrays, format_version, tallied), arrays["plans/weights"]
    for k, (n, ranks, means) in enumerate(table("plans", "n", "ranks", "means")):
        weights = []
        for first, last in ranks:
            weights.append(Weights(first, values[: last - first]))
            values = values[last - first :]
        plan = stored_plan(sampling, n, in_order(estimators), weights, means, arrays, k)
        sizes[n] = replace(sizes[n], plan=plan)

    blocks: dict[tuple[int, str], list[Computed]] = {}
    for n, device, first, sums in table("blocks", "n", "device", "first", "sums"):
        products, digest = (sums[:-1], sums[-1]) if tallied else (sums, None)
        blocks.setdefault((n, device), []).append(Computed(device, first, products, digest))
    for n, device, repetitions in table("devices", "n", "device", "repetitions"):
        share = Share(repetitions, tuple(blocks[n, device]))
        sizes[n] = replace(sizes[n], shares={**sizes[n].shares, device: share})

    [(seed, engine, precision)] = table("settings", "seed", "engine", "precision")
    if engine not in ENGINES:
        raise StrangeText("settings/engine")
    return State(
        int(seed),
        engine,
        estimators,
        Precision.from_text(precision),
        sizes,
        stream_version,
        sampling,
    )


def _with_digest(block: Computed) -> Products:
    return block.products if block.digest is None else (*block.products, block.digest)


@lru_cache(maxsize=8 * MOST_SIZES)  # few sizes change between two saves
def _bytes(sums: Products) -> bytes:
    return b"".join([value.to_bytes(16, "little") for value in sums])
