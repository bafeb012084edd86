"""A guard against slowdowns: this checkout's speed over the latest release's.

The release is built from the repository's history. Each side runs in a process of its own, on the
same core, and both must give the same results before they are timed.
"""

import os
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import product
from pathlib import Path

from benchmarks.timing import seconds

RELEASE = "4a2ee89"
SIZES = 10, 100, 1000

# It reads an expression from each line, and prints its value.
_SERVER = """
import os, sys, warnings, numpy as np, madgpu
from madgpu._engines.array import ArrayEngine
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.plan import Block, make_plan
from madgpu._simulation.parsing import parse_estimators
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
warnings.simplefilter("ignore")
ArrayEngine()  # makes glibc keep freed memory, so that both sides have as few page faults
def normal(*shape):
    return np.random.default_rng(0).normal(999, 99, shape)
def summary(result):
    is_sums = hasattr(result, "digest")
    return (result.products, result.digest) if is_sums else f"{np.nansum(result):.9g}"
for line in sys.stdin:
    print(eval(line), flush=True)
"""

Ask = Callable[[str], str]


def _installed_release() -> Path:
    folder = Path(sys.prefix, "releases", RELEASE)
    if not folder.exists():
        source = f"git+{Path(__file__).parents[1].as_uri()}@{RELEASE}"
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
        subprocess.run([*pip, folder, source], check=True)
    return folder


def _ask(process: "subprocess.Popen[str]", expression: str) -> str:
    assert process.stdout
    print(expression, file=process.stdin, flush=True)
    answer = process.stdout.readline()
    assert answer
    return str(answer)


@contextmanager
def _old_and_new() -> Iterator[list[Ask]]:
    """Start a process for each side, and yield the functions that evaluate text in them."""
    path = os.pathsep.join(map(str, [_installed_release(), *sys.path[1:]]))
    start = partial(subprocess.Popen[str], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    with ExitStack() as stack:
        old = start([sys.executable, "-SPc", _SERVER], env={**os.environ, "PYTHONPATH": path})
        new = start([sys.executable, "-c", _SERVER])
        sides: list[Ask] = [partial(_ask, stack.enter_context(each)) for each in (old, new)]
        assert RELEASE in sides[0]("madgpu.__file__")
        yield sides


def _speedup(sides: list[Ask], x: str, call: str, repeats: int = 1) -> float:
    """Set the variable x on both sides, and compare a call that uses it."""
    old, new = (ask(f"summary([x := {x}, {call}][1])") for ask in sides)
    assert old == new, call
    timed = f"len([{call} for _ in range({repeats})])"
    before, after = seconds(*(partial(ask, timed) for ask in sides), turns=21)
    return before / after


def release_simulation() -> None:
    print("Speed over the release's at n = 10, 100 and 1000, and the geometric mean")
    engines = {"fused": ("FusedCpu", 2**21), "array": ("ArrayEngine", 2**18)}
    jobs = ("hd,thd-sqrt", False), ("hd,thd-sqrt", True), *product(("qn", "sn", "shamos"), [False])
    with _old_and_new() as sides:
        for (engine, (device, normals)), (names, tallied) in product(engines.items(), jobs):
            ratios = []
            for n in SIZES:
                plan = f"make_plan({n}, parse_estimators({names!r}), {engine!r}, {tallied})"
                block = f"Block({plan}, 1, 0, {normals // n})"
                ratios.append(_speedup(sides, block, f"{device}().compute(x)"))
            cells = (f"{each:.2f}" for each in (*ratios, statistics.geometric_mean(ratios)))
            print(f"{engine}, {names}{', with tallies' * tallied}:", *cells, flush=True)


def release_library() -> None:
    print("Speed over the release's, by the shape of the data")
    samples = (10,), (50_000, 5), (12_000, 20), (2500, 100), (250, 1000), (250_000,)
    calls = {
        "mad(x, axis=-1)": samples,
        "mad(x.T, axis=0)": samples,
        "mad(x, 'hd', axis=-1)": samples,
        "mad(x, 'thd-sqrt', axis=-1)": samples,
        "mad(x.round(), axis=-1, resolution=1)": samples,
        "scale(x, axis=-1)": samples,
        "outliers(x, axis=-1)": samples,
        "outliers(x.round(-2), axis=-1, resolution=100)": samples,
        "interval(x, axis=-1)": samples,
        "rolling(x, 11)": [(250_000,)],
        "hampel(x, 101)": [(250_000,)],
        "hampel(x.round(-2), 21, resolution=100)": [(250_000,)],
        "hampel(x, 11, 'hd')": [(50_000,)],
    }
    with _old_and_new() as sides:
        for call, shapes in calls.items():
            ratios = {
                shape: _speedup(
                    sides, f"normal{shape}", f"madgpu.{call}", 1 + 99 * (shape == (10,))
                )
                for shape in shapes
            }
            print(call, *(f"{shape}: {each:.2f}" for shape, each in ratios.items()), flush=True)
