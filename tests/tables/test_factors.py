"""The exact factors beside long simulations and the paper, and the other authors' schemes."""

import csv
import math

import numpy as np
import pytest

import madgpu
from madgpu._checks.comparison import gaps, z_limit
from madgpu._results.estimates import KERNEL_ERROR
from madgpu._tables import paper

from support.helpers import DATA, ROOT, agrees

C = 1.482602218505602


def exported(path):
    with path.open() as file:
        kinds = madgpu.Estimate.__annotations__
        return [
            madgpu.Estimate(**{k: kinds[k](v) for k, v in row.items()})
            for row in csv.DictReader(file)
        ]


@pytest.mark.parametrize("name", ["simulated", "held_out"])
@pytest.mark.parametrize("kind", ["plain", "controlled"])
def test_long_simulations_agree_as_their_errors_predict(name, kind):
    found = [gap for gap in gaps(exported(DATA / f"{name}.csv")) if gap.kind == kind]
    # The estimators share their samples, so each is judged alone. A floored error is no test.
    for estimator in {gap.row.estimator for gap in found}:
        z = np.array([g.z for g in found if g.row.estimator == estimator and g.se > KERNEL_ERROR])
        assert np.abs(z).max() < z_limit(len(z))
        assert agrees(z.mean(), 1 / math.sqrt(len(z)), 0)
        assert agrees(z.std(), 1 / math.sqrt(2 * len(z)), 1)
    if (name, kind) == ("simulated", "controlled"):  # a shift of one millionth would show
        assert not agrees(np.mean([(g.size + 1e-6) / g.se for g in found]), len(found) ** -0.5, 0)


def test_how_many_printed_factors_are_not_the_rounded_exact_value():
    wrong = [
        sum(round(madgpu.factor(n, name), 4) != value for n, value in paper.factors(name).items())
        for name in ("sm", "hd", "thd-sqrt")
    ]
    assert f"{sum(wrong)} of the 417" in (ROOT / "docs" / "findings.md").read_text()
    assert wrong[0] == 104


@pytest.mark.parametrize("name", ["sm", "hd", "thd-sqrt"])
def test_every_size_is_served(name):
    assert (np.diff(madgpu.factor(range(100, 600), name)) < 2e-6).all()
    assert madgpu.factor(10**400, name) == pytest.approx(C, abs=1e-15)
    assert madgpu.factor([[5, 6.0]], name).shape == (1, 2)
    assert madgpu.factor(2, name) == pytest.approx(math.sqrt(math.pi), abs=1e-9)


@pytest.mark.parametrize(
    ("factors", "name", "n", "expected"),
    [
        ("paper", "sm", 45, 1.5091),
        ("paper", "thd-sqrt", 100, 1.4937),
        ("paper", "hd", 110, C / (1 - 0.4912 / 110 - 7.6350 / 110**2)),
        ("park", "sm", 2, 1.7722),
        ("park", "sm", 200, C / (1 - 0.76213 / 200 - 0.86413 / 200**2)),
        ("hayes", "sm", 9, C / (1 - 0.7635 / 9 - 0.565 / 81)),
        ("hayes", "sm", 10, C / (1 - 0.07612 - 0.01123)),
        ("williams", "sm", 9, C * 1.101),
        ("williams", "sm", 10, C * 10 / 9.199),
        ("croux-rousseeuw", "sm", 2, C * 1.196),
        ("Croux_Rousseeuw", "sm", 10, C * 10 / 9.2),
        ("asymptotic", "thd:0.3", 5, C),
        (2.5, "hd", 5, 2.5),
    ],
)
def test_schemes(factors, name, n, expected):
    assert madgpu.factor(n, name, factors=factors) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("n", "name", "factors", "message"),
    [
        *(
            (20, "hd", each, "sample median only")
            for each in ("park", "hayes", "williams", "croux-rousseeuw")
        ),
        (8, "sm", "hayes", "start at n = 9"),
        (20, "thd:0.3", "paper", "factors=.madgpu."),
        (20, "sm", -1, "positive"),
        *((n, "sm", "madgpu", "whole number") for n in (1, 2.5, "five", None, math.inf)),
    ],
)
def test_refusals(n, name, factors, message):
    with pytest.raises(ValueError, match=message):
        madgpu.factor(n, name, factors=factors)
