"""The fused kernel on the CPU, part by part and as a whole."""

import math
import re
from dataclasses import replace
from functools import reduce
from operator import add

import fit_polynomials
import measure_errors
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st

from madgpu._engines import _native
from madgpu._engines.array import ArrayEngine
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.sums import FRACTION_BITS, SM_MAD, STATISTIC, matrix
from madgpu._estimators import HD, SM, THD_SQRT
from madgpu._results.estimates import KERNEL_ERROR
from madgpu._simulation.parsing import parse_estimators

from support.helpers import ROOT, block

every_instruction_set = pytest.mark.parametrize("name", _native.instruction_sets())

# Random123's known answers for Philox4x32-10: counter, key and output.
KNOWN_ANSWERS = [
    "00000000 00000000 00000000 00000000  00000000 00000000  6627e8d5 e169c58d bc57ac4c 9b00dbd8",
    "ffffffff ffffffff ffffffff ffffffff  ffffffff ffffffff  408f276d 41c83b0e a20bc7c6 6d5451fd",
    "243f6a88 85a308d3 13198a2e 03707344  a4093822 299f31d0  d16cfe09 94fdcceb 5001e420 24126ea1",
]


@every_instruction_set
@pytest.mark.parametrize("line", KNOWN_ANSWERS)
def test_philox_known_answers(name, line):
    words = [int(word, 16) for word in line.split()]
    counter, key, expected = words[:4], words[4] | words[5] << 32, words[6:]
    assert _native.philox(name, counter, key) == expected
    assert np.ravel(reference.philox(*np.uint64(counter)[:, None], key)).tolist() == expected


@every_instruction_set
def test_polynomial_error_bounds(name):
    error, least = measure_errors.exponential_errors(name)
    assert error < 1.5e-7
    assert least >= 0  # or running sums could fall
    centre, tails = measure_errors.quantile_errors(name)
    assert centre < 3e-6
    assert tails < 7e-6


def test_the_script_fits_the_shipped_polynomials(capsys):
    def values(header):
        log, top, bottom, tail = (
            [float(c) for c in re.findall(r"([-\d.e]+)f", body)]
            for body in re.findall(r"\{(.*?)\}", header, re.DOTALL)
        )
        t, r = np.linspace(0, 1, 99), np.linspace(0.01, 0.25, 99)
        return [np.polyval(log, t), np.polyval(top, r) / np.polyval(bottom, r), np.polyval(tail, t)]

    fit_polynomials.main()  # another LAPACK may round a coefficient the other way
    shipped = (ROOT / "kernels" / "coefficients.h").read_text()
    np.testing.assert_allclose(values(capsys.readouterr().out), values(shipped), rtol=3e-7)


@pytest.mark.parametrize("n", [2, 3, 10, 100, 3000])
def test_the_bias_is_within_its_bound(n):
    shift, se = measure_errors.factor_bias(n, 2 * 10**6)
    assert abs(shift) < KERNEL_ERROR + 4 * se


@pytest.mark.parametrize("n", [*range(2, 35), 63, 64, 65, 100, 255, 256, 257, 1000, 4097, 100_000])
def test_each_repetition_matches_float64(n):
    count, first, seed = 40 if n < 5000 else 3, 2**32 - 20, 2**63 + n
    x = reference.samples(seed, n, first, count)
    kernel = []
    for index in range(first, first + count):
        sums = FusedCpu().compute(block(n, seed, index, 1)).products
        kernel.append(matrix(sums, 0)[0][1:] + matrix(sums, 1)[0][-2:])
    kernel = np.transpose(kernel) / 2**FRACTION_BITS
    mads = [reference.mads(x, estimator) for estimator in (SM, HD, THD_SQRT)]
    # Rare extreme values magnify the rounding of their probabilities; most errors are far smaller.
    for ours, exact in [
        (kernel[[SM_MAD - 1, STATISTIC - 1, -1]], mads),
        (kernel, block(n, engine="array").plan.terms_and_tallies(np, x, 0)[0]),
    ]:
        assert np.abs(ours - exact).max() < 3e-5
        assert np.median(np.abs(ours - exact)) < (1e-6 if n < 5000 else 5e-6)
    assert (
        np.abs(
            kernel[STATISTIC - 1] - reference.mads(reference.samples(seed + 1, n, first, count), HD)
        ).max()
        > 1e-4
    )


@given(
    st.integers(2, 300),
    st.integers(0, 2**64 - 1),
    st.integers(0, 2**50),
    st.lists(st.integers(1, 90), min_size=1, max_size=4),
)
def test_sums_ignore_instruction_set_and_block_size(n, seed, first, counts):
    whole = block(n, seed, first, sum(counts))
    starts = np.cumsum([first, *counts]).tolist()
    for name in _native.instruction_sets():
        parts = (replace(whole, first=a, count=b) for a, b in zip(starts, counts, strict=False))
        assert reduce(add, map(FusedCpu(name).compute, parts)) == FusedCpu().compute(whole)


@pytest.mark.parametrize("n", [2, 7, 50_000])
def test_array_sums_ignore_block_size(n):
    count = 2 * ArrayEngine().grain(n) + 3
    parts = [
        block(n, 1, 0, 1, "array"),
        block(n, 1, 1, count - 3, "array"),
        block(n, 1, count - 2, 2, "array"),
    ]
    assert reduce(add, map(ArrayEngine().compute, parts)) == ArrayEngine().compute(
        block(n, 1, 0, count, "array")
    )


@pytest.mark.parametrize("device", [FusedCpu(), ArrayEngine()])
def test_every_part_of_the_key_gives_new_samples(device):
    engine = "fused" if isinstance(device, FusedCpu) else "array"
    keys = [(0, 0), (0, 2**32), (0, 2**33), (0, 10**13), (1, 0), (2**32, 0), (2**63, 0)]
    assert len({device.compute(block(5, *key, 64, engine)) for key in keys}) == len(keys)


def test_a_block_longer_than_a_lanes_sums_can_hold():
    count = 2**16 * FusedCpu().grain(2) * 2 + 5
    halves = block(2, count=count // 2), block(2, first=count // 2, count=count - count // 2)
    assert FusedCpu().compute(block(2, count=count)) == add(*map(FusedCpu().compute, halves))


def test_no_statistic_can_overflow_a_lane():
    p, out = np.zeros(48, np.float32), np.empty(48, np.float32)
    _native.normal_quantile(_native.instruction_sets()[0], p, 1 - p, out)
    widest = 2 * abs(float(out[0]))  # no statistic exceeds the range
    assert math.ceil(widest * 2**FRACTION_BITS) ** 2 * 2**16 < 2**64


def test_an_estimators_sums_ignore_the_others():
    alone, among = (
        FusedCpu().compute(block(77, estimators=parse_estimators(names)))
        for names in ("thd:0.1", "hd,sm,thd:0.1")
    )
    assert matrix(alone.products, 0) == matrix(among.products, 1)


@pytest.mark.parametrize("n", [2, 9, 16, 100, 3000, 100_000])
def test_no_subnormal_can_reach_a_gpu(n):
    plan = block(n, estimators=parse_estimators("hd,thd-sqrt,thd:0.5,thd:1e-9")).plan
    assert plan.kernel_weights.min() > 1e-11
