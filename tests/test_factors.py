"""The shipped table, its formula, and the other authors' schemes."""

import csv
import math

import fit_formula
import numpy as np
import pytest

import madgpu
from madgpu._checks.comparison import drift, paper_se, z_limit
from madgpu._theory import paper, tables
from madgpu._theory.estimators import HD, THD_SQRT

from support.helpers import DATA, REFERENCE, agrees, reference

C = 1.482602218505602


def exported(path):
    with path.open() as file:
        kinds = madgpu.Estimate.__annotations__
        return [
            madgpu.Estimate(**{k: kinds[k](v) for k, v in row.items()})
            for row in csv.DictReader(file)
        ]


SHIPPED = exported(tables.DATA / "factors.csv")


def test_the_table_is_complete_and_precise():
    for name in "hd", "thd-sqrt":
        assert tuple(row.n for row in SHIPPED if row.estimator == name) == paper.sizes()
    assert all(row.se <= min(2e-6, paper_se(row) / 5) for row in SHIPPED)
    assert all(madgpu.factor(row.n, row.estimator) == row.factor for row in SHIPPED)


@pytest.mark.parametrize("name", ["hd", "thd-sqrt"])
def test_the_table_agrees_with_a_separate_implementation_and_not_with_the_paper(name):
    for n in REFERENCE:
        assert agrees(*tables.simulated_factors()[name, n], *reference(n, name))
    assert not agrees(
        *tables.simulated_factors()[name, 45], paper.factors(name)[45], paper.ROUNDING
    )


def test_the_runs_behind_it_show_no_drift():
    held_out = exported(DATA / "held_out.csv")
    assert held_out[-1].n == 100_000
    z = np.array(drift(SHIPPED + held_out))
    assert np.abs(z).max() < z_limit(len(z))
    assert agrees(z.mean(), 1 / math.sqrt(len(z)), 0)
    assert agrees(z.std(), 1 / math.sqrt(2 * len(z)), 1)


@pytest.mark.parametrize(("estimator", "bound"), [(HD, 5e-6), (THD_SQRT, 2e-5)])
def test_the_formula_on_sizes_that_it_never_saw(estimator, bound):
    errors = fit_formula.held_out_errors(estimator)
    assert len(errors.keys() - paper.sizes()) >= 10
    assert max(map(abs, errors.values())) < bound
    assert (
        abs(
            madgpu.factor(101, estimator.name, factors="paper") - madgpu.factor(101, estimator.name)
        )
        > bound
    )
    refitted = C / (1 + np.dot(fit_formula.fit(estimator), tables.formula_terms(101, estimator)))
    assert madgpu.factor(101, estimator.name) == pytest.approx(refitted, abs=1e-9)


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
        (20, "thd:0.3", "paper", "madgpu run"),
        (20, "sm", -1, "positive"),
        *((n, "sm", "madgpu", "whole number") for n in (1, 2.5, "5", None, math.inf)),
    ],
)
def test_refusals(n, name, factors, message):
    with pytest.raises(ValueError, match=message):
        madgpu.factor(n, name, factors=factors)
