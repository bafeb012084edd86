"""A guard against slowdowns: this checkout's speed over the latest release's.

The release is built from the repository's history. Each side runs in a process of its own, on the
same core, and both must give the same results before they are timed.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import product
from pathlib import Path

from benchmarks.timing import seconds

RELEASE = "4a2ee89"
SIZES = 10, 100, 1000
VALUES = 2 * 10**6  # in a call of the library

# It reads an expression from each line, and prints its value.
_SERVER = """
import os, sys, warnings, numpy as np, madgpu
from madgpu._engines.array import ArrayEngine
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.plan import Block, make_plan
from madgpu._parents.reading import parse_parent
from madgpu._simulation.parsing import parse_estimators
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
warnings.simplefilter("ignore")
ArrayEngine()  # makes glibc keep freed memory, so that both sides have as few page faults
def normal(*shape):
    return np.random.default_rng(0).normal(999, 99, shape)
def gappy(x):
    return np.where(np.random.default_rng(1).random(x.shape) < 0.02, np.nan, x)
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


def _release_environment() -> dict[str, str]:
    """Return the environment in which `python -SP` finds the release."""
    path = os.pathsep.join(map(str, [_installed_release(), *sys.path[1:]]))
    return {**os.environ, "PYTHONPATH": path}


def _ask(process: "subprocess.Popen[str]", expression: str) -> str:
    assert process.stdout
    print(expression, file=process.stdin, flush=True)
    answer = process.stdout.readline()
    assert answer
    return str(answer)


@contextmanager
def _old_and_new() -> Iterator[list[Ask]]:
    """Start a process for each side, and yield the functions that evaluate text in them."""
    start = partial(subprocess.Popen[str], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    with ExitStack() as stack:
        old = start([sys.executable, "-SPc", _SERVER], env=_release_environment())
        new = start([sys.executable, "-c", _SERVER])
        sides: list[Ask] = [partial(_ask, stack.enter_context(each)) for each in (old, new)]
        assert RELEASE in sides[0]("madgpu.__file__")
        yield sides


def _speedup(sides: list[Ask], x: str, call: str, repeats: int = 1, turns: int = 21) -> float:
    """Set the variable x on both sides, and compare a call that uses it."""
    old, new = (ask(f"summary([x := {x}, {call}][1])") for ask in sides)
    assert old == new, call
    timed = f"len([{call} for _ in range({repeats})])"
    before, after = seconds(*(partial(ask, timed) for ask in sides), turns=turns)
    return before / after


def _show(title: str, ratios: list[float]) -> None:
    cells = " ".join(f"{each:5.2f}" for each in ratios)
    print(f"{title:34} {cells}   mean {statistics.geometric_mean(ratios):.2f}", flush=True)


def release_simulation() -> None:
    print("Speed over the release's at n = 10, 100 and 1000, and the geometric mean")
    engines = {"fused": ("FusedCpu", 2**21), "array": ("ArrayEngine", 2**18)}
    jobs = [("hd,thd-sqrt", each) for each in ("False", "True", "True, parse_parent('t(3)')")]
    jobs += [(each, "False") for each in ("qn", "sn", "shamos")]
    with _old_and_new() as sides:
        for (engine, (device, normals)), (names, tallied) in product(engines.items(), jobs):
            ratios = []
            for n in SIZES:
                plan = f"make_plan({n}, parse_estimators({names!r}), {engine!r}, {tallied})"
                block = f"Block({plan}, 1, 0, {normals // n})"
                ratios.append(_speedup(sides, block, f"{device}().compute(x)"))
            _show(f"{engine}, {names}, {tallied[:18]}", ratios)


def release_library() -> None:
    sizes = 5, 20, 100, 1000, 10**5, 10**7
    # A title, what to make of normal values x, a function, its other arguments, and the sizes.
    jobs = [
        ("mad, float64", "{}", "mad", "", sizes),
        ("mad, float32", "{}.astype('f4')", "mad", "", sizes),
        ("mad, uint16", "{}.astype('u2')", "mad", "", sizes),
        ("mad, 2% NaN", "gappy({})", "mad", ", nan_policy='omit'", sizes),
        ("outliers", "{}", "outliers", "", sizes[:4]),
        ("hd", "{}", "mad", ", 'hd'", sizes[:3]),
        ("thd-sqrt", "{}", "mad", ", 'thd-sqrt'", sizes[:3]),
    ]
    print(f"Speed over the release's at n = {sizes}, along the last axis and then the first")
    with _old_and_new() as sides:
        for title, data, function, options, own_sizes in jobs:
            ratios = []
            for axis, n in product((1, 0), own_sizes):
                shape = (max(VALUES // n, 1), n)[:: 1 if axis else -1]
                call = f"madgpu.{function}(x{options}, axis={axis})"
                ratios.append(_speedup(sides, data.format(f"normal{shape}"), call, turns=5))
            _show(title, ratios)
        for function in "rolling", "hampel":
            calls = (f"madgpu.{function}(x, {window})" for window in (5, 11, 21))
            ratios = [_speedup(sides, "normal(10**6)", call, turns=5) for call in calls]
            _show(f"{function}, windows of 5, 11 and 21", ratios)
        tens = "normal(10)", "normal(10).tolist()"
        _show("mad of ten: array, list", [_speedup(sides, x, "madgpu.mad(x)", 300) for x in tens])


def release_others() -> None:
    """Compare the other calls, and `mad` on data that might defeat its guesses."""
    shapes = (10,), (50_000, 5), (12_000, 20), (2500, 100), (250, 1000), (250_000,)
    odd_data = {
        "rounded": "{}.round(-2)",
        "sorted": "np.sort({})",
        "skewed": "np.exp({} / 50)",
        "two humps": "(lambda z: z + 1e4 * (z % 1 < 0.5))({})",
    }
    calls = [
        "mad(x, 'hd', axis=-1)",
        "mad(x.round(), axis=-1, resolution=1)",
        "mad(gappy(x), axis=-1)",
        "quantile(x, 0.3, axis=-1)",
        *(f"scale(x, {name!r}, axis=-1)" for name in ("qn", "sn")),
        "outliers(x, axis=-1)",
        "outliers(gappy(x), axis=-1, nan_policy='omit')",
        "outliers(x.round(-2), axis=-1, resolution=100)",
        "interval(x, axis=-1)",
    ]
    windows = "hampel(x, 101)", "hampel(x.round(-2), 21, resolution=100)", "hampel(x, 11, 'hd')"
    print(f"Speed over the release's for the shapes {shapes}")
    with _old_and_new() as sides:

        def by_shape(data: str, call: str) -> list[float]:
            return [
                _speedup(
                    sides,
                    data.format(f"normal{shape}"),
                    f"madgpu.{call}",
                    1 + 99 * (shape == (10,)),
                    9,
                )
                for shape in shapes
            ]

        for title, data in odd_data.items():
            _show(f"mad, {title}", by_shape(data, "mad(x, axis=-1)"))
        for call in calls:
            _show(call, by_shape("{}", call))
        for call in *windows, "rolling(x, 11, 'qn')":
            _show(call, [_speedup(sides, "normal(100_000)", f"madgpu.{call}", turns=9)])


def release_runs() -> None:
    """Time the default run in both versions, on two threads and then on two Dask workers."""
    from benchmarks.cluster import cluster

    sides = ([sys.executable, "-SP"], _release_environment()), ([sys.executable], dict(os.environ))

    def run(python: list[str], environment: dict[str, str], *options: str) -> tuple[float, str]:
        with tempfile.TemporaryDirectory() as folder:
            command, start = (
                [*python, "-m", "madgpu", "run", "f.h5", "--device", "cpu", *options],
                time.perf_counter(),
            )
            done = subprocess.run(
                command, cwd=folder, env=environment, capture_output=True, check=True
            )
            return time.perf_counter() - start, done.stdout.decode()

    def on_dask(python: list[str], environment: dict[str, str]) -> tuple[float, str]:
        with cluster(python, environment) as (address, _):
            return run(python, environment, "--scheduler", address)

    ways: dict[str, Callable[..., tuple[float, str]]] = {
        "two threads": run,
        "two Dask workers": on_dask,
    }
    for title, way in ways.items():
        # Old, new, new, old: a drift in the machine's speed cancels.
        (a, table), (b, own), (c, _), (d, _) = (way(*sides[k]) for k in (0, 1, 1, 0))
        assert own == table
        ratio = (b + c) / (a + d)
        print(f"The default run on {title}: {(b + c) / 2:.1f} s, {ratio:.2f} of the release's")


def release_build() -> None:
    """Build both versions side by side, and compare the processor's time."""
    root = Path(__file__).parents[1]
    head = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=root, text=True).strip()
    with tempfile.TemporaryDirectory() as folder:
        pip = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--no-cache-dir", "-w"]
        builds = [
            subprocess.Popen([*pip, f"{folder}/{each}", f"git+{root.as_uri()}@{each}"])
            for each in (RELEASE, head)
        ]
        ends = [os.wait4(each.pid, 0) for each in builds]
    assert not any(status for _, status, _ in ends)
    old, new = (usage.ru_utime + usage.ru_stime for _, _, usage in ends)
    print(f"A build takes {new:.0f} s of processor time, {new / old:.2f} of the release's")
