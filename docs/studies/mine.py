"""An estimator and a parent for corners.toml."""

import numpy as np
from scipy import stats


def biweight(x, axis=1):
    """Return the biweight estimate of scale, with a tuning constant of 9."""
    deviations = x - np.median(x, axis=axis, keepdims=True)
    mad = np.median(np.abs(deviations), axis=axis, keepdims=True)
    u2 = np.minimum((deviations / (9 * mad)) ** 2, 1)
    top = x.shape[axis] * (deviations**2 * (1 - u2) ** 4).sum(axis=axis)
    return np.sqrt(top) / np.abs(((1 - u2) * (1 - 5 * u2)).sum(axis=axis))


class Slash:
    """The distribution of a normal value over an independent uniform one."""

    def sf(self, x):
        return stats.norm.sf(x) - stats.norm.pdf(0) * np.expm1(-x * x / 2) / x

    def isf(self, q):
        """Find by bisection where upper tails begin. madgpu needs tails of up to one half."""
        low, high = np.full_like(q, 1e-9), np.full_like(q, 1e12)
        for _ in range(60):
            middle = np.sqrt(low * high)
            low, high = np.where(self.sf(middle) > q, (middle, high), (low, middle))
        return np.where(q < 0.5, low, 0.0)

    def ppf(self, p):
        return -self.isf(p)


slash = Slash()
