"""Shared by the tests of the native code for users' data."""

from unittest.mock import patch

import numpy as np
from numpy import inf, nan

from madgpu._library import compiled

KINDS = [
    "noise",
    "rounded",
    "off the grid",
    "two levels",
    "trend",
    "infinities",
    "gaps",
    "int64",
    "f4",
    "heavy tails",
    "all of int64",
    "chained ties",
    "u2",
    "masked i2",
    "f4 with gaps",
    "signed zeros",
]


def series(kind, shape, seed):
    rng = np.random.default_rng(seed)
    x, some = rng.standard_t(3, shape), rng.random(shape) < rng.choice([0.02, 0.3, 0.6])
    steps = np.arange(shape[-1])
    x = {
        "noise": x,
        "rounded": x.round() / 4,
        "off the grid": np.where(some, x, x.round()) / 4,
        "two levels": 100.0 * (steps % 2) + x * some,
        "trend": x + steps * rng.choice([-3, 3]),
        "infinities": np.where(some, rng.choice([-inf, inf, inf], shape), x.round() / 4),
        "gaps": np.where(some, nan, x.round(1)),
        "int64": np.ma.masked_array((4 * x).astype(int) + 2**62, some),
        "heavy tails": x**9,
        "all of int64": rng.integers(-(2**63), 2**63, shape) >> rng.choice([0, 10, 11]),
        "f4": x.round(1).astype("f4"),
        "chained ties": (x.round() / 4 + 6e-5 * rng.integers(6, size=shape)).astype("f4"),
        "u2": (300 * x + 65_000).clip(0, 65_535).astype("u2"),
        "masked i2": np.ma.masked_array((9 * x).clip(-999, 999).astype(">i2"), some),
        "f4 with gaps": np.where(some, nan, x).astype("f4"),
        "signed zeros": (x / 3).round(),
    }[kind]
    return [x, x.T.copy().T, np.repeat(x[:, ::-1], 2, axis=1)[:, ::-2]][seed % 3]


def by_numpy(call):
    with patch.object(compiled, "_module", None):
        return call()
