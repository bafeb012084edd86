"""A user's function gets its own factor or a refusal, by every route. Each remedy is followed."""

import gc
import pickle
import re
import sys
import threading
import time
import warnings
import weakref
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import iqr

import madgpu

from support.functions import follow, refusal, simulate
from support.helpers import DATA, agrees, command, sums_in, wait_for

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")
X = np.random.default_rng(0).standard_normal(20)
D2 = 3.734950  # the mean range of 20 normal values


def gini(x, axis):
    n = x.shape[1]
    return np.sort(x, axis) @ (2 * np.arange(n) - n + 1) * 2 / (n * (n - 1))


def test_functions_that_agree_at_one_size_keep_their_own_factors():
    results = simulate(estimators=[np.ptp, gini], distribution=True)
    for function, factor in (np.ptp, 1 / D2), (gini, np.sqrt(np.pi) / 2):
        for same in function, lambda x, axis, function=function: function(x, axis):
            assert madgpu.factor(20, same, factors=results) == pytest.approx(factor, rel=0.01)
            assert madgpu.scale(X, same, factors=results) == pytest.approx(1, abs=0.2)
            low, high = madgpu.interval(X, same, factors=results, confidence=0.9)
            assert low < 1 < high


def test_another_function_is_refused_where_it_differs(invoke):
    results = simulate("f.h5", estimators=np.std, distribution=True)
    assert madgpu.factor(2, iqr, factors=results) == results.estimate(2, "numpy:std").factor
    for call in madgpu.scale, madgpu.interval, partial(madgpu.outliers, rate=0.05):
        assert re.search("no scipy.*iqr .* n = 20", refusal(call, X, iqr, factors=results))
    own = follow(invoke, refusal(madgpu.scale, X, iqr, factors=results))
    assert madgpu.factor(20, iqr, factors=own) == pytest.approx(0.797, abs=0.005)


def test_a_released_pickle_tells_functions_apart_too():
    results = pickle.loads((DATA / "function.pickle").read_bytes())["results"]
    for n in 7, 210:
        for each in results, replace(results, _tallies=()):
            same = each.estimate(n, lambda x, axis: np.ptp(x, axis))
            assert same == each.estimate(n, "numpy:ptp")
            assert "have no" in refusal(each.estimate, n, lambda x, axis: 2 * x.std(axis))
        assert "have no" in refusal(results.estimate, n, gini)


@pytest.mark.parametrize("first", [{}, {"repetitions": 10**9, "max_time": 1e-9}])
def test_an_edit_that_spares_the_smallest_size_is_refused(invoke, file, first):
    source = "def f(x, axis): return x.std(axis) * ({} if x.shape[1] == 11 else 1)"
    Path("own.py").write_text(source.format(1))
    line = "run", file, "--n", "2..12", "--repetitions", 500, "--estimators", "own.py:f"
    assert invoke(*line).exit_code == 0
    simulate(file, **{"n": None, "repetitions": None, "estimators": "own.py:f", **first})
    Path("own.py").write_text(source.format(2))
    done = invoke(*line)
    assert (done.exit_code, "other values at n = 11" in done.stderr) == (2, True)
    assert "n = 11" in refusal(madgpu.scale, X[:11], "own.py:f", factors=madgpu.load(file))
    assert invoke("run", "new.h5", *line[2:]).exit_code == 0
    Path("own.py").write_text(source.format(1))
    assert invoke(*line).exit_code == 0


@pytest.mark.parametrize(
    "function",
    [
        lambda x, axis: np.abs(x).mean(axis),
        lambda x, axis: np.abs(x - x.mean()).mean(axis),
        lambda x, axis: x.var(axis),
    ],
)
def test_a_numeric_factor_gets_the_refusal_of_a_run(function):
    expected = refusal(simulate, estimators=function, n=20)
    for call in madgpu.scale, partial(madgpu.outliers, k=3), partial(madgpu.limits, k=3):
        assert refusal(call, X, function, factors=1) == expected
    assert refusal(madgpu.rolling, X, 5, function, factors=1) == expected


class Clipped:
    """The standard deviation of values clipped at so many standard deviations."""

    def __init__(self, clip):
        self.clip = clip

    def sd(self, x, axis):
        x = x - x.mean(axis, keepdims=True)
        reach = self.clip * x.std(axis, keepdims=True)
        return np.clip(x, -reach, reach).std(axis)


def test_a_change_that_spares_most_samples_is_refused_in_the_same_process(file):
    clipped = Clipped(3.0)
    results = simulate(file, estimators=clipped.sd, distribution=True)
    calls = [
        partial(madgpu.factor, 20, clipped.sd, factors=results),
        partial(madgpu.cutoff, 20, clipped.sd, rate=0.05, factors=results),
        partial(madgpu.scale, X, clipped.sd, factors=results),
        partial(results.estimate, 20, clipped.sd),
        partial(simulate, file, estimators=clipped.sd, repetitions=30_000),
    ]
    before = [call() for call in calls]
    clipped.clip = 2.5
    assert all("other values at n = 20" in refusal(call) for call in calls)
    clipped.clip = 3.0
    assert [call() for call in calls] == before


@pytest.mark.parametrize("lookup", [madgpu.factor, partial(madgpu.cutoff, rate=0.05)])
@pytest.mark.parametrize("parent", [None, "t(5)"])
def test_a_lookup_never_runs_the_file_that_a_checkpoint_names(lookup, parent):
    Path("own.py").write_text("open('ran', 'w')\ndef f(x, axis): return x.std(axis)")
    simulate("own.h5", estimators="own.py:f", distribution=True, parent=parent)
    results = madgpu.load("own.h5")
    Path("ran").unlink()
    found = lookup(20, results.estimators[0], factors=results)
    assert not Path("ran").exists()
    assert lookup(20, np.std, factors=results) == found
    assert refusal(lookup, 20, partial(np.std, ddof=1), factors=results)


def test_no_call_keeps_a_function_alive():
    clipped = Clipped(3.0)
    alive = weakref.ref(clipped)
    results = simulate(estimators=clipped.sd, distribution=True, threads=1)
    madgpu.scale(X, clipped.sd, factors=1)
    madgpu.outliers(X, clipped.sd, rate=0.05, factors=results)
    for call in madgpu.scale, madgpu.interval, madgpu.outliers:
        refusal(call, X, clipped.sd)
    del clipped
    wait_for(lambda: gc.collect() >= 0 and alive() is None, 10)  # the run's threads end by then


def test_a_function_may_squeeze_its_result():
    def squeezing(x, axis):
        return np.squeeze(np.diff(np.quantile(x, [0.25, 0.75], axis=axis), axis=0))

    results = simulate(estimators=squeezing, n="20,100000", repetitions=3)
    assert madgpu.scale(X, squeezing, factors=1) == pytest.approx(iqr(X))
    assert results.estimate(100_000, squeezing).factor == pytest.approx(0.741, abs=0.01)


BUFFERS = {}


def with_scratch(x, axis):
    scratch = BUFFERS.setdefault(x.shape, np.empty_like(x))
    np.subtract(x, x.mean(axis, keepdims=True), out=scratch)
    return np.abs(scratch, out=scratch).mean(axis)


def with_shared_result(x, axis):
    return np.ptp(x, axis, out=BUFFERS.setdefault(len(x), np.empty(len(x))))


def slow_with_scratch(x, axis):
    time.sleep(0.11 * (x.size > 10**5))  # on the batches of a run
    return with_scratch(x, axis)


@pytest.mark.filterwarnings("ignore:.*one call at a time")
@pytest.mark.parametrize("function", [with_scratch, with_shared_result, slow_with_scratch])
def test_a_shared_buffer_never_reaches_the_sums(function):
    job = {"estimators": function, "repetitions": 120_000 if "slow" in str(function) else 10**6}
    simulate("one.h5", threads=1, **job)
    simulate("four.h5", threads=4, **job)
    assert sums_in("one.h5") == sums_in("four.h5")


@pytest.mark.parametrize("fails", [False, True])
def test_a_disturbed_function_runs_one_call_at_a_time(fails):
    shared = {}

    def pausing(x, axis):
        shared["x"] = x
        time.sleep(0.005)
        assert shared["x"] is x or not fails
        return np.resize(shared["x"], x.shape).std(axis)

    job = {"estimators": pausing, "repetitions": 200_000}
    simulate("one.h5", threads=1, **job)
    with pytest.warns(madgpu.MadgpuWarning, match="pausing .* one call at a time") as caught:
        simulate("four.h5", threads=4, **job)
    assert sums_in("one.h5") == sums_in("four.h5") and len(caught) == 1


def test_the_time_limit_cuts_the_vetting_short(file):
    sizes = set()

    def slow(x, axis):
        sizes.add(x.shape[1])
        time.sleep(0.002)
        return x.std(axis)

    assert not simulate(file, estimators=slow, n="2..5000", max_time=1).finished
    assert 1 < len(sizes) < 1000


def test_a_size_that_vetting_did_not_reach_is_vetted_before_its_work(monkeypatch):
    def wrong_at_11(x, axis):
        return x.var(axis) if x.shape[1] == 11 else x.std(axis)

    monkeypatch.setattr("madgpu._simulation.user_functions.until", lambda _, items: list(items)[:1])
    assert "does not scale" in refusal(simulate, estimators=wrong_at_11, n="10..12")


def test_a_function_with_its_own_buffers_or_lock_gets_no_warning():
    lock = threading.Lock()

    def locked(x, axis):
        with lock:
            return with_scratch(x, axis)

    with warnings.catch_warnings(action="error"):
        assert simulate(estimators=[locked, gini, iqr]).finished


IMPORTS = {
    "at the top": "from neighbour import SIZE\ndef f(x, axis): return SIZE * x.std(axis)",
    "late": "def f(x, axis):\n import neighbour\n return neighbour.SIZE * x.std(axis)",
    "through another": "def f(x, axis):\n import more\n return more.SIZE * x.std(axis)",
    "from a folder": "def f(x, axis):\n from inner.own import SIZE\n return SIZE * x.std(axis)",
}


@pytest.mark.parametrize("source", IMPORTS.values(), ids=IMPORTS)
def test_each_file_gets_its_own_neighbours(source):
    path = list(sys.path)
    for folder, size in ("a", 1), ("b", 2):
        Path(folder, "inner").mkdir(parents=True)
        Path(folder, "est.py").write_text(source)
        Path(folder, "more.py").write_text("from neighbour import SIZE")
        for name in "neighbour.py", "inner/own.py":
            Path(folder, name).write_text(f"SIZE = {size}")
    for folder, size in ("a", 1), ("b", 2), ("a", 1):
        assert madgpu.scale(X, f"{folder}/est.py:f", factors=1) == pytest.approx(size * X.std())
    assert "rename one" in refusal(simulate, estimators="a/est.py:f,b/est.py:f")

    for file in list(Path("b").rglob("*.py")):
        file.write_text(re.sub("(neighbour|more|inner)", r"\1_b", file.read_text()))
    for name in "neighbour.py", "more.py", "inner":
        Path("b", name).rename(Path("b", re.sub(r"^\w+", r"\g<0>_b", name)))
    results = simulate(estimators="a/est.py:f,b/est.py:f")
    a, b = (results.estimate(20, f"{folder}/est.py:f").factor for folder in "ab")
    assert a == pytest.approx(2 * b)
    assert sys.path == path


def test_a_neighbour_does_not_replace_the_programs_own_module(monkeypatch, tmp_path):
    Path("a").mkdir()
    Path("a/est.py").write_text("import own_module\ndef f(x, axis): return x.std(axis)")
    for folder in "a", ".":
        Path(folder, "own_module.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    __import__("own_module")
    assert "rename one" in refusal(madgpu.scale, X, "a/est.py:f", factors=1)


class Doubled:
    def __call__(self, x, axis):
        return 2 * x.std(axis)


@pytest.mark.parametrize(
    "function",
    [partial(np.std, ddof=5), lambda x, axis: 3 * x.std(axis), Doubled(), Doubled().__call__],
)
def test_advice_for_a_callable_without_a_name_serves(invoke, function):
    message = refusal(madgpu.scale, X, function)
    assert "with your own callable as function" in message
    results = follow(invoke, message, function=function)
    extended = follow(
        invoke, refusal(madgpu.factor, 9, function, factors=results), function=function
    )
    assert extended.sizes == (9, 20)
    fresh = np.random.default_rng(1).standard_normal((10_000, 20))
    found = madgpu.scale(fresh, function, axis=1, factors=results)
    assert agrees(found.mean(), found.std() / 100, 1)
    assert not agrees(found.mean(), found.std() / 100, 1.01)


@pytest.mark.parametrize("others", [["qn"], ["numpy:ptp"], [gini]])
@pytest.mark.parametrize("twin", [partial(np.std, ddof=0), np.std, "numpy:std"])
def test_two_functions_of_one_name_are_refused(twin, others):
    assert "one name" in refusal(simulate, estimators=[partial(np.std, ddof=1), twin, *others])
    assert len(simulate(estimators=[gini, f"{__name__}:gini", np.std]).estimators) == 2


@pytest.mark.parametrize("kind", [TypeError, FileNotFoundError, SystemExit])
def test_a_functions_own_error_is_the_cause(kind):
    def failing(x, axis):
        raise kind("no weights")

    message = refusal(simulate, estimators=failing)
    assert re.search(f"failing failed .*{kind.__name__}: no weights", message)
    assert "f(x, axis=1)" not in message
    assert "make it work as f(x, axis=1)" in refusal(simulate, estimators=lambda x: x.std())


@pytest.mark.parametrize("rows", [0, 2000], ids=["at once", "in mid-run"])
def test_a_function_that_exits_fails_the_command(file, rows):
    source = f"import sys\ndef f(x, axis): return sys.exit() if len(x) > {rows} else x.std(axis)"
    Path("own.py").write_text(source)
    done = command("run", file, "--n", 5, "--estimators", "own.py:f", "--device", "cpu")
    assert (done.returncode, "SystemExit" in done.stderr) == (2, True)
