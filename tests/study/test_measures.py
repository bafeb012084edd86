"""A study's figures, beside brute force and the paper."""

import math

import numpy as np
import pandas as pd
import pytest

import madgpu
from madgpu._reproduction.distributions import DISTRIBUTIONS
from madgpu._tables.tables import read_csv

from support.helpers import ROOT
from support.studies import MEASURES, OWN, by_brute_force, studied

pytestmark = [
    pytest.mark.usefixtures("in_an_empty_folder"),
    pytest.mark.filterwarnings("ignore:indexing past lexsort"),
]
N, NAMES, BATCHES = 10, ("sm", "thd-sqrt", "shamos"), 40
STUDY = f"""n = {N}
estimators = ["sm", "thd-sqrt", "shamos", "mine.py:mean_deviation"]
[scenarios]
scaled = {{ wild = 1, scale = 10 }}
shifted = {{ parent = "logistic", wild = 2, shift = 6 }}
cauchy = "cauchy"
"""
FIRST = np.arange(N)
DRAW = {
    "scaled": lambda rng, shape: rng.standard_normal(shape) * np.where(FIRST < 1, 10, 1),
    "shifted": lambda rng, shape: rng.logistic(size=shape) + 6 * (FIRST < 2),
    "cauchy": lambda rng, shape: rng.standard_cauchy(shape),
    "mixture": lambda rng, shape: rng.normal(0, np.where(rng.random(shape) < 1 / N, 10, 1)),
}
exec(OWN, own := {})
NORMAL_FACTORS = np.array([*(madgpu.factor(N, each) for each in NAMES), math.sqrt(math.pi / 1.8)])


def truth(scenario, methods, count):
    """Return each measure by estimator, and its standard error from the scatter of batches."""
    x = DRAW[scenario](np.random.default_rng(1), (count, N))
    raw = [
        *(madgpu.scale(x, each, axis=1, factors=1) for each in NAMES),
        own["mean_deviation"](x, 1),
    ]
    whole, *parts = (
        by_brute_force(each, NORMAL_FACTORS, N, methods)
        for each in (np.array(raw), *np.split(np.array(raw), BATCHES, axis=1))
    )
    errors = {k: np.std([each[k] for each in parts], axis=0) / math.sqrt(BATCHES) for k in whole}
    return whole, errors


def gaps(rows, expected, errors):
    """Return the differences in standard errors. They are NaN where the study gives no figure."""
    differences = {k: rows[k].to_numpy() - expected[k] for k in MEASURES}
    joint = {k: np.hypot(rows[f"{k}_se"].to_numpy(), errors[k]) + 1e-12 for k in MEASURES}
    return pd.DataFrame({k: differences[k] / joint[k] for k in MEASURES})


def test_every_column_agrees_with_brute_force_and_a_mixture_does_not():
    found = studied(f"repetitions = 1e5\n{STUDY}")
    for scenario in "scaled", "shifted", "cauchy":
        rows = found.loc[scenario]
        z = gaps(rows, *truth(scenario, rows["method"], 200_000))
        assert z.abs().max().max() < 4, z
        assert z.isna().any(axis=1).tolist() == rows["note"].notna().tolist()
        assert z[["factor", "log_variance", "iqr", "efficiency"]].notna().all().all()
        assert rows["breakdown"].tolist() == [4, 3, 2, 0]
    assert found.loc[["scaled", "shifted"], "note"].isna().all()
    assert found.loc["cauchy", "method"].tolist() == ["plain"] * 3 + ["median"]

    rows = found.loc["scaled"]
    assert (gaps(rows, *truth("mixture", rows["method"], 200_000)).abs().max(axis=1) > 4).all()


@pytest.mark.slow
def test_the_standard_errors_cover():
    seeds = 150
    runs = [studied(f"repetitions = 6000\nseed = {k}\n{STUDY}", f"out{k}") for k in range(seeds)]
    for scenario in "scaled", "shifted", "cauchy":
        known = truth(scenario, runs[0].loc[scenario, "method"], 2_000_000)
        z = np.array([gaps(each.loc[scenario], *known) for each in runs])
        given = np.isfinite(z).sum(axis=0)
        covered = (np.abs(z) < 1.96).sum(axis=0)
        assert covered.sum() / given.sum() > 0.93
        assert (covered >= 0.9 * given - np.sqrt(0.09 * given)).all(), covered
        assert (np.abs(2 * z) < 1.96).sum() / given.sum() < 0.85  # errors half as large would fail


@pytest.mark.slow
def test_simulation_3_has_the_papers_interquartile_ranges():
    """The paper took 1,000 samples, and printed two decimals."""
    text = (ROOT / "docs" / "studies" / "simulation3.toml").read_text()
    found = studied(text.replace("1e7", "1e6"))
    ours = dict(zip(DISTRIBUTIONS, found.index.unique("scenario"), strict=True))
    z = []
    for row in read_csv("paper_sensitivity.csv"):
        for name in ("sm", "hd", "thd-sqrt") if row["aggregator"] == "iqr" else ():
            own = found.loc[ours[row["distribution"]], name.upper(), int(row["n"])]
            width = 2 if row["distribution"].startswith("Triangular") else 1
            noise = math.hypot(width * own.iqr_se * math.sqrt(1000), 0.01 / math.sqrt(12))
            z.append((float(row[name]) - width * own.iqr) / noise)
    print(len(z), np.sqrt(np.mean(np.square(z))), np.abs(z).max())
    assert len(z) == 240 and np.abs(z).max() < 4.5 and 0.7 < np.std(z) < 1.25
