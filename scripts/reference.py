"""The fused kernel's repetitions in float64 NumPy, from the same random bits."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from madgpu._estimators import Estimator

Words = NDArray[np.integer[Any]]  # 32-bit values in uint64
Floats = NDArray[np.float64]
LOW = np.uint64(0xFFFFFFFF)


def philox(c0: Words, c1: Words, c2: Words, c3: Words, key: int) -> list[Words]:
    k0, k1 = key % 2**32, key >> 32
    for _ in range(10):
        p0, p2 = c0 * np.uint64(0xD2511F53), c2 * np.uint64(0xCD9E8D57)
        c0, c1, c2, c3 = (p2 >> 32) ^ c1 ^ k0, p2 & LOW, (p0 >> 32) ^ c3 ^ k1, p0 & LOW
        k0, k1 = (k0 + 0x9E3779B9) % 2**32, (k1 + 0xBB67AE85) % 2**32
    return [c0, c1, c2, c3]


def samples(seed: int, n: int, first: int, count: int) -> Floats:
    """Return the sorted normal samples of repetitions [first, first + count), one to a row."""
    index = np.arange(count, dtype=np.uint64)[:, None] + np.uint64(first)
    draw = np.arange(n // 4 + 1, dtype=np.uint64)
    words = philox(index & LOW, draw, np.full(1, n, np.uint64), index >> 32, seed)
    uniform = (np.stack(words, axis=-1).reshape(count, -1)[:, : n + 1] + 0.5) / 2**32
    running = np.cumsum(-np.log(uniform), axis=1)
    return np.asarray(ndtri(running[:, :-1] / running[:, -1:]))


def mads(x: Floats, estimator: Estimator) -> Floats:
    """Return the raw MAD of each sorted row, with weights that are neither cut nor rounded."""
    weights = estimator.weights(x.shape[1])
    median = x[:, weights.ranks] @ weights.values
    deviations = np.sort(np.abs(x - median[:, None]), axis=1)
    return np.asarray(deviations[:, weights.ranks] @ weights.values)
