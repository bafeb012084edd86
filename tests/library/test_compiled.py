"""The native code for users' data, beside NumPy's path and brute force."""

import os
import platform
import signal
import subprocess
import sys
import sysconfig
import time
import tracemalloc
from functools import partial
from unittest.mock import patch

import nanobind
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import madgpu
from madgpu._library import slices
from madgpu._library.stacks.pixels import clipped
from madgpu._library.windows import windows

from support import plain
from support.helpers import ROOT, interrupt
from support.native import KINDS, by_numpy, series

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_it_is_there_and_is_used():
    x = series("gaps", (2, 50), 0)
    with patch.object(slices, "sort", None):
        madgpu.mad(np.nan_to_num(x), axis=0)
        madgpu.hampel(x, 4, times=np.arange(50), resolution=0.1, nan_policy="omit")
        with pytest.raises(TypeError):
            by_numpy(partial(madgpu.rolling, x, 5, nan_policy="omit"))


@settings(max_examples=150)
@given(
    st.sampled_from(KINDS),
    st.integers(1, 70),
    st.integers(1, 40) | st.integers(1, 600) | st.integers(120, 9000),
    st.integers(0, 2**32),
)
def test_selection(every_build, kind, rows, n, seed):
    x = series(kind, (rows if n <= 600 else rows // 8 + 1, n), seed)
    name = ["sm", "sm", "hd", "thd-sqrt", "thd:0.7"][seed % 5]
    options = {"axis": 1, "factors": 1, "nan_policy": "omit" if seed % 7 else "propagate"}
    rule = {"k": 2, "side": ["both", "both", "low", "high"][seed % 4]}
    for function in madgpu.mad, partial(madgpu.limits, **rule), partial(madgpu.outliers, **rule):
        call = partial(function, x, name, **options)
        assert_array_equal(call(), by_numpy(call), strict=True)
    if kind in ("noise", "rounded", "trend"):
        expected = np.median(np.abs(x - np.median(x, axis=1)[:, None]), axis=1)
        assert_allclose(madgpu.mad(x, axis=1, factors=1), expected, rtol=1e-12)


@pytest.mark.parametrize("dtype", ["f8", "f4", "u2"])
@pytest.mark.parametrize("order", ["F", "C"])
def test_clipping_pixels_side_by_side_or_one_by_one(every_build, dtype, order):
    rng = np.random.default_rng(0)
    for shape in (1, 600), (7, 90), (64, 8), (203, 3), (301, 21):
        values = rng.normal(100, 9, shape).astype(dtype, order=order)
        if dtype != "u2":
            values[rng.random(shape) < 0.05] = np.nan
        pixels = slices.Gappy(values, np.asarray(rng.random(shape) < 0.05, order=order), None)
        call = partial(clipped, np, pixels, *rng.normal([100, 15], 2, (shape[0], 2)).T)
        for native, twin in zip(call(), by_numpy(call), strict=True):
            assert_allclose(native, twin, atol=1e-9)


def test_selection_when_its_sample_misleads(every_build):
    for n in *range(200, 260), *range(2**15, 2**15 + 12):
        size, x = (
            16 if n < 999 else int(0.5 * n ** (2 / 3)),
            np.arange(float(n)) % (11 if n % 4 < 2 else n),
        )
        k = np.arange(size)
        x[k * (n // size) + (k * 5 % 8 if n > 999 else 0)] += 1e5 * (n % 3 - 1)
        assert madgpu.mad(x, factors=1) == np.median(np.abs(x - np.median(x)))


@settings(max_examples=150)
@given(
    st.sampled_from(KINDS),
    st.integers(1, 900),
    st.tuples(st.integers(1, 12) | st.integers(100, 400), st.integers(1, 12) | st.integers(0, 200)),
    st.booleans(),
    st.sampled_from([None, 0.25, 0.1]),
    st.sampled_from(["omit", "propagate"]),
    st.integers(0, 2**32),
)
def test_moving_windows(kind, n, window, is_timed, step, policy, seed):
    n = n if max(window) > 12 else n // 8 + 1
    x, rng = series(kind, (2, n), seed), np.random.default_rng(seed)
    times = (
        rng.choice([0, 1, 1, 2, 40], n, p=[0.3, 0.3, 0.3, 0.09, 0.01]).cumsum()
        if is_timed
        else None
    )
    options = {"times": times, "resolution": step, "axis": 1, "nan_policy": policy, "factors": 1}
    with patch.object(slices, "PIECE_VALUES", int(rng.choice([300, 2**18]))):
        found = madgpu.rolling(x, window, **options)
        filtered = madgpu.hampel(x, window, k=2.1, **options)
    checked = rng.integers(n, size=6)
    if max(window) <= 12:
        assert_allclose(found, by_numpy(partial(madgpu.rolling, x, window, **options)), rtol=1e-13)
        expected = by_numpy(partial(madgpu.hampel, x, window, k=2.1, **options))
        for each, other in zip(filtered, expected, strict=True):
            assert_array_equal(each, other, strict=True)
    times = np.arange(n) if times is None else times
    for i in checked:
        inside = x[1][(times >= times[i] - window[0]) & (times <= times[i] + window[1])]
        whole = partial(madgpu.mad, inside, resolution=step, nan_policy=policy, factors=1)
        assert_allclose(found.scale[1, i], by_numpy(whole), rtol=1e-12)
        if not step and len(inside) < 30 and np.isfinite(found.median[1, i]):
            values = plain.kept(inside.tolist(), policy)
            assert found.scale[1, i] == pytest.approx(float(plain.raw(values, "sm")), rel=1e-12)
            assert found.median[1, i] == pytest.approx(float(plain.centre(values, "sm")), abs=1e-12)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("window", [3, (0, 9), 21, 48])
def test_narrow_windows_side_by_side(every_build, kind, window):
    x, options = series(kind, (3, 150), 1), {"axis": 1, "nan_policy": "omit", "factors": 1}
    for function in madgpu.rolling, partial(madgpu.hampel, k=2):
        call = partial(function, x, window, **options)
        for found, expected in zip(call(), by_numpy(call), strict=True):
            assert_array_equal(found, expected, strict=True)


@given(st.sampled_from(KINDS), st.integers(1, 300), st.integers(0, 99))
def test_the_short_way_for_one_sample_gives_the_long_ways_selection(kind, n, seed):
    x = series(kind, (1, n), seed)[0]
    for given_as in x, x.tolist(), pd.Series(x):
        found, expected = madgpu.mad(given_as), madgpu.mad(given_as, keepdims=True)[0]
        assert type(found) is np.float64
        assert_array_equal(found, expected)


def test_gaps_and_masks_stay_in_native_code():
    x = np.ma.masked_array(series("gaps", (300, 9), 0), series("noise", (300, 9), 0) > 1)
    with patch.object(slices, "sort", None):
        for data in x, x.data, np.ma.masked_less(np.arange(9000, dtype="u2").reshape(9, -1), 99):
            for policy in "omit", "propagate":
                madgpu.mad(data, axis=1, nan_policy=policy)


def test_a_tie_is_the_same_in_a_window_and_in_a_sample():
    x = np.float32([0, 0, 6e-5, 6e-5, 12e-5, 12e-5, 0.1])
    whole = madgpu.mad(x, resolution=0.1)
    assert whole == pytest.approx(0.0265, abs=1e-4)
    assert_array_equal(madgpu.rolling(x, 15, resolution=0.1).scale, whole)


@pytest.mark.parametrize("window", [11, 100_001, 10**9])
def test_a_long_series_takes_little_memory(window):
    x = np.random.default_rng(0).standard_normal(3 * 10**6 if window == 11 else 150_000)
    tracemalloc.start()
    found = madgpu.rolling(x, window, factors=1)
    assert tracemalloc.get_traced_memory()[1] - 2 * x.nbytes < 30e6
    tracemalloc.stop()
    assert found.scale[-1] == madgpu.mad(x[-1 - window // 2 :], factors=1)


def wide_series(kind, rng, n=3000):
    noise, day = rng.normal(0, 50, n).astype(int), 86_400 * 10**9
    return {
        "long durations": rng.integers(0, 900 * day, n),
        "a sentinel": np.where(np.arange(n) % 700 == 99, np.iinfo(int).max, noise),
        "close sentinels": np.where(np.arange(n) % 700 < 9, 2**63 - 999, 0) + noise,
        "unsigned": np.where(np.arange(n) % 700 == 99, 0, noise.astype("u8") + 2**63).astype(">u8"),
        "two levels": noise + 300 * day * (np.arange(n) > n // 2),
        "elapsed time": noise + np.arange(n) * (day // 10),
        "the largest float": np.where(np.arange(n) % 700 == 99, np.finfo(float).max, noise / 7),
    }[kind]


@pytest.mark.parametrize("name", ["sm", "qn", "sn", "shamos"])
@pytest.mark.parametrize(
    ("kind", "most"),
    [
        ("long durations", 1),
        ("a sentinel", 0.17),
        ("close sentinels", 0.2),
        ("two levels", 0.52),
        ("elapsed time", 0.7),
        ("unsigned", 0.17),
        ("the largest float", 0.17),
    ],
)
def test_only_windows_that_need_it_leave_the_native_code(name, kind, most):
    x = wide_series(kind, np.random.default_rng(0))
    for call in partial(madgpu.rolling, x, 101, name), partial(madgpu.hampel, x, 40, name, k=2):
        with patch.object(windows, "measure", wraps=windows.measure) as slowly:
            found = call()
        assert sum(len(each.args[0]) for each in slowly.call_args_list) <= most * len(x)
        expected = by_numpy(call)
        assert_array_equal(found[0], expected[0])
        assert_array_equal(found[1], expected[1])


@pytest.mark.parametrize(
    "call",
    [
        *(f"rolling(x, 200_001, {name!r}, resolution=0.1)" for name in ("sm", "qn", "sn")),
        "rolling(x, 200_001, 'qn', workers=2)",
        "rolling(numpy.random.rand(10**7), 2, times=numpy.arange(10**7).clip(0, 2))",
    ],
)
def test_a_long_call_answers_ctrl_c(spawn, call):
    """Each of these windows takes a millisecond or more, and one native call takes many."""
    code = f"""
import sys, numpy, madgpu
x = numpy.random.default_rng(0).standard_normal(10**6).round(2)
madgpu.rolling(x[:9], 3); print("ready", file=sys.stderr)
madgpu.{call}
"""
    process = spawn(sys.executable, "-c", code)
    process.stderr.readline()
    time.sleep(0.5)
    interrupt(process)
    assert process.wait(timeout=20) == -signal.SIGINT


@pytest.mark.slow
def test_under_address_sanitizer(tmp_path):
    module, binding = tmp_path / "_compiled.so", nanobind.source_dir()
    folders = (
        nanobind.include_dir(),
        f"{binding}/../ext/robin_map/include",
        sysconfig.get_path("include"),
    )
    flags = [
        "-std=c++17",
        "-fPIC",
        "-fvisibility=hidden",
        "-ffp-contract=off",
        *(f"-I{each}" for each in folders),
    ]
    subprocess.run(
        ["c++", *flags, "-c", f"{binding}/nb_combined.cpp", "-o", tmp_path / "nb.o"], check=True
    )
    flags += ["-O1", "-fsanitize=address"]
    builds = {"portable": [], "avx2": ["-mavx2"], "avx512": ["-mavx512bw", "-mavx512dq"]}
    objects, data = [tmp_path / "nb.o"], ROOT / "kernels" / "data"
    for name in builds if platform.machine() == "x86_64" else ["portable"]:
        objects.append(tmp_path / f"{name}.o")
        source = data / "vector" / f"{name}.cpp"
        subprocess.run(["c++", *flags, *builds[name], "-c", source, "-o", objects[-1]], check=True)
    subprocess.run(
        ["c++", *flags, "-shared", data / "module.cpp", *objects, "-o", module], check=True
    )
    code = f"""
import sys, pytest
sys.path.insert(0, {str(tmp_path)!r})
import _compiled
sys.modules["madgpu._library._compiled"] = _compiled
chosen = "selection or side_by_side or moving or used or test_pairwise"
files = [f"tests/library/test_compiled{{each}}.py" for each in ("", "_pairwise")]
sys.exit(pytest.main([*files, "-q", "-p", "no:cacheprovider", "-k", chosen]))
"""
    libraries = [
        subprocess.check_output(["c++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    environment = {
        **os.environ,
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": "detect_leaks=0",
    }
    subprocess.run([sys.executable, "-c", code], env=environment, cwd=ROOT, check=True)


@pytest.mark.slow
@pytest.mark.parametrize("header", sorted(ROOT.glob("kernels/data/**/*.h")), ids=lambda p: p.name)
def test_each_header_includes_what_it_needs(header):
    folders = nanobind.include_dir(), sysconfig.get_path("include")
    flags = ["-std=c++17", "-fsyntax-only", "-w", *(f"-I{each}" for each in folders)]
    subprocess.run(["c++", *flags, "-x", "c++", header], check=True)
