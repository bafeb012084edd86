"""This checkout beside earlier releases, which are built from the repository's history."""

import os
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.timing import checked, seconds
from madgpu._engines import _native
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.plan import make_plan
from madgpu._engines.sums import Sums, count_products, from_limbs
from madgpu._estimators import STANDARD

COMMITS = {"0.1.0": "f67994d", "0.2.0": "2dfaa6d"}
MAIN_SIZES = 10, 100, 1000

# Each line that it reads is an expression, whose value it prints.
_SERVER = """
import hashlib, os, sys, numpy as np, madgpu
from madgpu._engines.array import ArrayEngine
from madgpu._engines.plan import Block, make_plan
from madgpu._estimators import STANDARD
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
def as_bytes(sums):
    if isinstance(sums, tuple):
        products, tallies = sums[:41], sums[41].to_bytes(8 * 9216, "little") if sums[41:] else b""
    else:
        products, tallies = sums.products, b"" if sums.tallies is None else sums.tallies.tobytes()
    return repr(products).encode() + tallies
for line in sys.stdin:
    print(eval(line), flush=True)
"""


@cache
def installed(version: str) -> Path:
    folder = Path(sys.prefix, "releases", version)
    if not folder.exists():
        source = f"git+{Path(__file__).parents[1].as_uri()}@{COMMITS[version]}"
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
        subprocess.run([*pip, folder, source], check=True)
    return folder


@cache
def _kernel(version: str) -> Any:
    path = next(installed(version).rglob("_native*.so"))
    spec = spec_from_file_location(f"v{COMMITS[version]}._native", path)
    assert spec and spec.loader
    spec.loader.exec_module(module := module_from_spec(spec))
    return module


@contextmanager
def _old_and_new() -> Iterator[list[Callable[[str], str]]]:
    """Version 0.2.0 and this one, each in a process of its own."""

    def ask(process: Any, expression: str) -> str:
        print(expression, file=process.stdin, flush=True)
        answer = process.stdout.readline()
        assert answer
        return str(answer)

    path = os.pathsep.join(map(str, [installed("0.2.0"), *sys.path[1:]]))
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        old = subprocess.Popen(
            [sys.executable, "-SPc", _SERVER], env={**os.environ, "PYTHONPATH": path}, **pipes
        )
        new = subprocess.Popen([sys.executable, "-c", _SERVER], **pipes)
        asks: list[Any] = [partial(ask, stack.enter_context(each)) for each in (old, new)]
        assert "releases" in asks[0]("madgpu.__file__")
        yield asks


def _sums(found: Any) -> Sums:
    """Version 0.1.0 gives a list, and later ones bytes."""
    words = np.array(found, np.uint64) if isinstance(found, list) else np.frombuffer(found, "u8")
    limbs, tallies = np.split(words, [2 * count_products(2)])
    return Sums.of(from_limbs(limbs.tolist()), tallies)


def _report(title: str, ratios: dict[int, float]) -> None:
    mean = statistics.geometric_mean(ratios[n] for n in MAIN_SIZES)
    each = "  ".join(f"{n}: {ratio:.2f}" for n, ratio in ratios.items())
    print(f"{title}. {each}. Geometric mean at n = 10, 100 and 1000: {mean:.2f}", flush=True)


def release() -> None:
    """The fused kernel's speed."""
    for name in _native.instruction_sets()[:-1] or ["portable"]:
        for version, tallied in ("0.1.0", False), ("0.2.0", False), ("0.2.0", True):
            ratios = {}
            for n in 3, 10, 33, 100, 300, 1000, 3000:
                checked(FusedCpu(name).compute, "fused", n, 10**6)
                plan = make_plan(n, STANDARD, "fused", tallied)
                job = name, n, plan.windows, plan.kernel_weights, 1, 0, 192 * (10**4 // n)
                bins = plan.kernel_bins if tallied else []
                old = partial(_kernel(version).simulate, *job, *[bins[:2]] * (version > "0.1.0"))
                new = partial(_native.simulate, *job, bins, 0)
                assert _sums(old()) == _sums(new())
                before, after = seconds(old, new, turns=101)
                ratios[n] = before / after
            _report(f"{name}{', with tallies' * tallied}, over {version}", ratios)


def array() -> None:
    for tallied in False, True:
        ratios = {}
        with _old_and_new() as asks:
            for n in MAIN_SIZES:
                block = f"Block(make_plan({n}, STANDARD, 'array', {tallied}), 1, 0, 2**20 // {n})"
                call = "ArrayEngine().compute(block)"
                check = f"hashlib.sha256(as_bytes((block := {block}) and {call})).hexdigest()"
                assert asks[0](check) == asks[1](check)
                before, after = seconds(*(partial(ask, f"not {call}") for ask in asks))
                ratios[n] = before / after
        _report(f"The array engine{', with tallies' * tallied}, over 0.2.0", ratios)


def shapes() -> None:
    """`mad`'s speed, where each call takes a millisecond at least."""
    sizes = 3, 5, 20, 100, 200, 1000, 10**5
    with _old_and_new() as asks:
        for dtype in "float64", "float32", "uint16", "int64":
            ratios = []
            for n, count in (10, 1), (1000, 1), *((n, 0) for n in sizes):
                for axis in (0,) if count else (0, 1):
                    shape = (n, count or 10**6 // n)[:: -1 if axis else 1]
                    x = f"np.random.default_rng(0).normal(999, 99, {shape}).astype('{dtype}')"
                    check = f"madgpu.mad(x := {x}, axis={axis}).sum().round(6)"
                    assert asks[0](check) == asks[1](check)
                    call = f"len([madgpu.mad(x, axis={axis}) for _ in range({1 + 99 * count})])"
                    before, after = seconds(*(partial(ask, call) for ask in asks), turns=41)
                    ratios.append(f"{shape}, {axis}: {before / after:.2f}")
            print(f"mad over 0.2.0, {dtype}, by shape and axis:", *ratios, sep="  ", flush=True)
