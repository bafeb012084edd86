"""The least that a user's function can be, relative to a value's distance from the median.

A function with no resistance, such as the range, grows with an outlier. Its ratio to that value's
distance then has a positive lower bound, and rare rates crowd against it. A run takes the bound off
before it tallies the ratio, which keeps the bins fine there.
"""

from bisect import bisect_left
from contextlib import suppress

import numpy as np

from madgpu._arrays import NUMPY, Floats
from madgpu._errors import UsageError
from madgpu._user_code.code import Code, fixed_samples

LARGEST_BOUNDED = 20  # larger samples come nowhere near their bound
SEARCH_ROUNDS, SEARCH_SAMPLES = 30, 128
MARGIN = 0.998  # allows for a search that stops short of the least ratio


def least_ratio(code: Code, n: int) -> float:
    """Search for the bound, starting from the samples in which all values but one are tied."""
    if 2 < n <= LARGEST_BOUNDED:
        with suppress(UsageError), np.errstate(all="ignore"):  # it need not work on tied values
            return MARGIN * _search(code, n)
    return 0.0


def share_at_bound(code: Code, n: int) -> float:
    """Return the share of normal samples that have exactly the least ratio, if it is not rare."""
    ratios = _ratios(code, fixed_samples(n))
    count = int(np.count_nonzero(ratios <= ratios.min() * (1 + 1e-9)))
    return count / len(ratios) if count > 1 else 0.0


def breakdown(code: Code, n: int) -> int:
    """Count the wild values that a function survives, on one side or on both."""
    x = fixed_samples(n, 6)
    wild = np.abs(x) * np.array([1, 1, -1, -1, 0, 0])[:, None] + x * (np.arange(6) > 3)[:, None]

    def explodes(count: int) -> bool:
        near, far = (code(NUMPY, np.where(np.arange(n) < count, k * wild, x)) for k in (1e40, 1e80))
        return not (far <= 2 * near).all()

    with np.errstate(all="ignore"):
        return bisect_left(range(1, n), True, key=explodes)


def _search(code: Code, n: int) -> float:
    """Move the best sample by random steps of many sizes, and keep any step that helps."""
    rng, steps = np.random.default_rng(n), np.geomspace(1e-4, 0.5, SEARCH_SAMPLES)[:, None]
    samples = np.concatenate([np.eye(n), -np.eye(n), fixed_samples(n, SEARCH_SAMPLES)])
    for _ in range(SEARCH_ROUNDS):
        ratios = _ratios(code, samples)
        best, least = samples[ratios.argmin()], float(ratios.min())
        if not least > 0:
            return 0.0
        is_moved = rng.random((SEARCH_SAMPLES, n)) < 2 / n  # moving few values keeps ties tied
        moves = is_moved * steps * rng.standard_normal(is_moved.shape)
        samples = np.vstack([best, best + np.ptp(best) * moves])
    return least


def _ratios(code: Code, x: Floats) -> Floats:
    furthest = np.abs(x - np.median(x, axis=1, keepdims=True)).max(axis=1)
    return np.asarray(code(NUMPY, x.copy()) / furthest)
