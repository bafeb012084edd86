"""Shared by the tests of studies."""

from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import madgpu

OWN = """
def mean_deviation(x, axis):
    return abs(x - x.mean(axis=axis, keepdims=True)).mean(axis=axis)
"""
SMALL = """n = "4,7"
repetitions = 5000
[estimators]
MAD = "sm"
Qn = "qn"
[scenarios]
Normal = "norm"
Wild = { parent = "t(5)", wild = 2, scale = 3, shift = 4 }
"""
MEASURES = "factor", "bias", "rmse", "standardised_variance", "log_variance", "iqr", "efficiency"


def written(text, name="study.toml"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).with_name("mine.py").write_text(OWN)
    Path(name).write_bytes(text.encode() if isinstance(text, str) else text)
    return name


def results_in(folder):
    path = Path(folder, "tables", "results.csv")
    return pd.read_csv(path).set_index(["scenario", "estimator", "n"])


def studied(text, folder="out", name="study.toml", **options):
    """Run a study without drawing its figures, and return its results."""
    with mock.patch("madgpu._study.plots", return_value=[]):
        madgpu.study(written(text, name), folder, **{"device": "cpu"} | options)
    return results_in(folder)


def by_brute_force(raw, normal_factors, n, method):
    """Compute every measure from raw statistics, which are by estimator and repetition."""
    s = raw * np.array(normal_factors)[:, None]
    low, median, high = np.quantile(s, [0.25, 0.5, 0.75], axis=1)
    log_variance = n * np.log(s).var(axis=1, ddof=1)
    typical = np.where(np.array(method) == "median", median, s.mean(axis=1))
    return {
        "factor": normal_factors / typical,
        "bias": s.mean(axis=1) - 1,
        "rmse": np.sqrt(((s - 1) ** 2).mean(axis=1)),
        "standardised_variance": n * s.var(axis=1, ddof=1) / s.mean(axis=1) ** 2,
        "log_variance": log_variance,
        "iqr": high - low,
        "efficiency": log_variance.min() / log_variance,
    }
