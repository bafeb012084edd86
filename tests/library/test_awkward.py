"""Every function of the library beside its plain twin, on the same awkward arrays."""

import math
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import madgpu

from support import awkward, plain

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.parametrize("policy", ["omit", "propagate"]),
]
every_estimator = pytest.mark.parametrize("name", ["sm", "hd", "qn"])
CASES = list(awkward.cases())
RATE = 0.07


def rounded(number):
    beyond = abs(number) > sys.float_info.max
    return (math.inf if number > 0 else -math.inf) if beyond else float(number)


def compare(function, twin, policy, width):
    """Both give `width` numbers for each sample. A difference may lose digits to its terms."""
    for label, x, axis in CASES:
        found = np.reshape(function(x, axis=axis, nan_policy=policy), (width, -1)).T
        for row, sample in zip(found, awkward.samples(x, axis), strict=True):
            expected = [rounded(each) for each in twin(plain.kept(sample, policy))]
            size = max((abs(each) for each in expected if math.isfinite(each)), default=0)
            assert_allclose(row, expected, rtol=0, atol=1e-11 * size, err_msg=label)


@pytest.mark.parametrize("name", ["sm", "hd", "thd-sqrt"])
def test_quantile(name, policy):
    compare(
        lambda x, **options: madgpu.quantile(x, [0.1, 0.5, 0.9], name, **options),
        lambda values: [plain.quantile(values, p, name) for p in (0.1, 0.5, 0.9)],
        policy,
        3,
    )


@every_estimator
def test_scale(name, policy):
    compare(
        lambda x, **options: madgpu.scale(x, name, **options),
        lambda values: [plain.scale(values, name)],
        policy,
        1,
    )


@every_estimator
def test_interval(name, policy):
    compare(
        lambda x, **options: madgpu.interval(x, name, **options),
        lambda values: plain.interval(values, name),
        policy,
        2,
    )


@every_estimator
def test_limits(name, policy):
    compare(
        lambda x, **options: madgpu.limits(x, name, rate=RATE, **options),
        lambda values: plain.limits(values, name, RATE),
        policy,
        3,
    )


def steps(label):
    return [None, 1] if label.split()[0] in ("tied", "bytes", "timestamps", "beyond") else [None]


@every_estimator
def test_outliers(name, policy):
    for label, x, axis in CASES:
        for step in steps(label):
            found = madgpu.outliers(
                x, name, rate=RATE, resolution=step, axis=axis, nan_policy=policy
            )
            for flags, sample in zip(*(awkward.samples(a, axis) for a in (found, x)), strict=True):
                limits = plain.limits(plain.kept(sample, policy), name, RATE, step)
                assert flags == [plain.is_outlier(value, limits) for value in sample], label


@pytest.mark.parametrize("name", ["sm", "qn"])
def test_rolling(name, policy):
    for label, x, axis in CASES:
        found = madgpu.rolling(x, (4, 1), name, axis=axis, nan_policy=policy)
        for sample, medians, scales in zip(
            *(awkward.samples(a, axis) for a in (x, *found)), strict=True
        ):
            windows = [plain.kept(each, policy) for each in plain.windows(sample, 4, 1)]
            for each, twin in (medians, plain.centre), (scales, plain.scale):
                expected = [rounded(twin(values, name)) for values in windows]
                assert_allclose(each, expected, rtol=1e-12, err_msg=label)


@pytest.mark.parametrize("name", ["sm", "hd"])
def test_hampel(name, policy):
    for label, x, axis in CASES:
        step = steps(label)[-1]
        found = madgpu.hampel(x, 7, name, rate=RATE, resolution=step, axis=axis, nan_policy=policy)
        for series in zip(*(awkward.samples(each, axis) for each in (x, *found)), strict=True):
            windows = plain.windows(series[0], 3, 3)
            for given, value, flag, window in zip(*series, windows, strict=True):
                values = plain.kept(window, policy)
                assert flag == plain.is_outlier(given, plain.limits(values, name, RATE, step)), (
                    label
                )
                if flag:
                    digits = np.finfo(x.dtype if x.dtype.kind == "f" else float).eps
                    median = plain.centre(values, "sm")
                    slack = 0.5 if isinstance(value, int) else digits * abs(median)
                    assert abs(plain.exact(value) - median) <= slack, label
                elif given is None or given != given:
                    assert value is None or value != value, label
                else:
                    assert value == given, label
