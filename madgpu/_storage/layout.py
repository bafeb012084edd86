"""A state as named arrays, and back. docs/checkpoint.md describes each of them."""

import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from madgpu._engines.plan import ENGINES, Plan, in_order, normal_bins
from madgpu._engines.sums import Products, Sums, count_products
from madgpu._estimators import parse_estimator
from madgpu._estimators.functions import with_bounds
from madgpu._limits import MOST_SIZES
from madgpu._parents.table import KNOTS, Parent
from madgpu._results.precision import Precision
from madgpu._results.results import results_of
from madgpu._results.state import Computed, Share, Size, State
from madgpu._theory.weights import Weights

Arrays = Mapping[str, NDArray[Any]]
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


class StrangeText(Exception):
    """A dataset, which is the argument, holds text that madgpu would not have written."""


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
    if parent := state.parent:
        numbers = _integers([bins.as_numbers() for bins in plan.bins] for plan in plans)
        tallies |= {
            "plans/bins": numbers.reshape(-1, 1 + others, 16),
            "parent/name": _text([parent.name]),
            "parent/is_named": _integers([parent.is_named]),
            "parent/quantiles": _floats(parent.quantiles),
        }
    by_type = {str: _text, int: _integers, bool: _integers, float: _floats}
    return {
        "settings/seed": _text([str(state.seed)]),
        "settings/engine": _text([state.engine]),
        "settings/estimators": _text(results.estimators),
        "settings/precision": _text([str(state.precision)]),
        "sizes/n": _integers(state.sizes),
        "sizes/precision": _text(str(size.precision) for size in sizes),
        "sizes/sums": words(size.sums.products for size in sizes),
        "sizes/pilot": words(size.pilot for size in sizes),
        **tallies,
        "plans/n": _integers(plan.n for plan in plans),
        "plans/ranks": _integers(plan.windows[:, :2] for plan in plans).reshape(-1, 3 + others, 2),
        "plans/weights": np.concatenate([[], *(w.values for plan in plans for w in plan.weights)]),
        "plans/means": _floats(plan.means for plan in plans).reshape(-1, 4 + others),
        "devices/n": _integers(n for n, _, _ in shares),
        "devices/device": _text(name for _, name, _ in shares),
        "devices/repetitions": _integers(share.repetitions for _, _, share in shares),
        "blocks/n": _integers(n for n, _ in blocks),
        "blocks/device": _text(block.device for _, block in blocks),
        "blocks/first": _integers(block.first for _, block in blocks),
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
            return [_checked_text(name, value) for value in values]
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
    parent, values = None, arrays["plans/weights"]
    if format_version >= 5:
        [(name, is_named)] = table("parent", "name", "is_named")
        parent = Parent(name, arrays["parent/quantiles"].reshape(2, len(KNOTS)), bool(is_named))
    for k, (n, ranks, means) in enumerate(table("plans", "n", "ranks", "means")):
        weights = []
        for first, last in ranks:
            weights.append(Weights(first, values[: last - first]))
            values = values[last - first :]
        bins = normal_bins(n, in_order(estimators), weights)
        if parent:
            pairs = zip(bins, arrays["plans/bins"][k].tolist(), strict=True)
            bins = tuple(each.with_numbers(numbers, parent.spread) for each, numbers in pairs)
        plan = Plan(n, in_order(estimators), tuple(weights), tuple(means), bins, tallied, parent)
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
        tallied,
        parent,
    )


def _checked_text(name: str, stored: bytes) -> str:
    """Decode text that will be shown to people. A control character could forge a line."""
    text = stored.decode()
    if any(unicodedata.category(each) == "Cc" for each in text):
        raise StrangeText(name)
    return text


def _with_digest(block: Computed) -> Products:
    return block.products if block.digest is None else (*block.products, block.digest)


@lru_cache(maxsize=8 * MOST_SIZES)  # few sizes change between two saves
def _bytes(sums: Products) -> bytes:
    return b"".join([value.to_bytes(16, "little") for value in sums])


def _text(values: Iterable[str]) -> NDArray[Any]:
    # Fixed-length: HDF5 keeps variable-length strings in a heap that has no checksum.
    return np.array([value.encode() for value in values], dtype="S")


def _integers(values: Iterable[Any]) -> NDArray[Any]:
    return np.array(list(values), dtype="<i8")


def _floats(values: Iterable[Any]) -> NDArray[Any]:
    return np.array(list(values), dtype="<f8")
