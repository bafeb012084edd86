"""Fresh SciPy samples and their raw scales, against which runs under a parent are checked."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import madgpu

Floats = NDArray[np.float64]

# The distributions of Akinshin (2022) in SciPy's terms, each with its scale there.
PAPERS = {
    "Uniform(a=0, b=1)": (stats.uniform(), 1),
    "Triangular(a=0, b=2, c=1)": (stats.triang(0.5), 2),
    "Triangular(a=0, b=2, c=0.2)": (stats.triang(0.1), 2),
    "Beta(a=2, b=4)": (stats.beta(2, 4), 1),
    "Beta(a=2, b=10)": (stats.beta(2, 10), 1),
    "Normal(m=0, sd=1)": (stats.norm(), 1),
    "Weibull(scale=1, shape=2)": (stats.weibull_min(2), 1),
    "Student(df=3)": (stats.t(3), 1),
    "Gumbel(loc=0, scale=1)": (stats.gumbel_r(), 1),
    "Exp(rate=1)": (stats.expon(), 1),
    "Cauchy(x0=0, gamma=1)": (stats.cauchy(), 1),
    "Pareto(loc=1, shape=0.5)": (stats.pareto(0.5), 1),
    "Pareto(loc=1, shape=2)": (stats.pareto(2), 1),
    "LogNormal(mlog=0, sdlog=1)": (stats.lognorm(1), 1),
    "LogNormal(mlog=0, sdlog=2)": (stats.lognorm(2), 1),
    "LogNormal(mlog=0, sdlog=3)": (stats.lognorm(3), 1),
    "Weibull(shape=0.3)": (stats.weibull_min(0.3), 1),
    "Weibull(shape=0.5)": (stats.weibull_min(0.5), 1),
    "Frechet(shape=1)": (stats.invweibull(1), 1),
    "Frechet(shape=3)": (stats.invweibull(3), 1),
}


class Measured(NamedTuple):
    x: Floats
    centre: Floats
    raw: Floats

    def shares_beyond(self, parent: Any, per: str, side: str, raw_cutoff: float) -> Floats:
        """Return each sample's share of false alarms on one side. Their mean is the rate."""
        sign = 1 if side == "high" else -1
        bound = self.centre + sign * raw_cutoff * self.raw
        if per == "new":
            return np.asarray(parent.sf(bound) if side == "high" else parent.cdf(bound))
        is_beyond = sign * self.x > sign * bound[:, None]
        return np.asarray(
            is_beyond.mean(axis=1) if per == "value" else is_beyond.any(axis=1), float
        )


def draw(parent: Any, n: int, values: float, seed: int = 0) -> Floats:
    return np.asarray(
        parent.rvs((int(values) // n, n), random_state=np.random.default_rng([n, seed]))
    )


def measured(x: Floats, estimator: str) -> Measured:
    median = estimator if estimator.startswith(("hd", "thd")) else "sm"
    centre = madgpu.quantile(x, 0.5, median, axis=1)
    return Measured(x, centre, madgpu.scale(x, estimator, axis=1, factors=1))


def mean_and_error(values: NDArray[Any]) -> tuple[float, float]:
    return float(values.mean()), float(values.std() / np.sqrt(len(values)))
