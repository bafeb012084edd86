"""The 20 distributions of Simulation 3, under the paper's names."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from madgpu._arrays import Floats


@dataclass(frozen=True)
class Distribution:
    draw: Callable[[np.random.Generator, tuple[int, int]], Floats]
    tail_index: float = math.inf  # moments exist below this order


LIGHT_TAILED = {
    "Uniform(a=0, b=1)": Distribution(lambda g, shape: g.random(shape)),
    "Triangular(a=0, b=2, c=1)": Distribution(lambda g, shape: g.triangular(0, 1, 2, shape)),
    "Triangular(a=0, b=2, c=0.2)": Distribution(lambda g, shape: g.triangular(0, 0.2, 2, shape)),
    "Beta(a=2, b=4)": Distribution(lambda g, shape: g.beta(2, 4, shape)),
    "Beta(a=2, b=10)": Distribution(lambda g, shape: g.beta(2, 10, shape)),
    "Normal(m=0, sd=1)": Distribution(lambda g, shape: g.standard_normal(shape)),
    "Weibull(scale=1, shape=2)": Distribution(lambda g, shape: g.weibull(2, shape)),
    "Student(df=3)": Distribution(lambda g, shape: g.standard_t(3, shape), 3),
    "Gumbel(loc=0, scale=1)": Distribution(lambda g, shape: g.gumbel(0, 1, shape)),
    "Exp(rate=1)": Distribution(lambda g, shape: g.standard_exponential(shape)),
}
HEAVY_TAILED = {
    "Cauchy(x0=0, gamma=1)": Distribution(lambda g, shape: g.standard_cauchy(shape), 1),
    "Pareto(loc=1, shape=0.5)": Distribution(lambda g, shape: 1 + g.pareto(0.5, shape), 0.5),
    "Pareto(loc=1, shape=2)": Distribution(lambda g, shape: 1 + g.pareto(2, shape), 2),
    "LogNormal(mlog=0, sdlog=1)": Distribution(lambda g, shape: g.lognormal(0, 1, shape)),
    "LogNormal(mlog=0, sdlog=2)": Distribution(lambda g, shape: g.lognormal(0, 2, shape)),
    "LogNormal(mlog=0, sdlog=3)": Distribution(lambda g, shape: g.lognormal(0, 3, shape)),
    "Weibull(shape=0.3)": Distribution(lambda g, shape: g.weibull(0.3, shape)),
    "Weibull(shape=0.5)": Distribution(lambda g, shape: g.weibull(0.5, shape)),
    "Frechet(shape=1)": Distribution(lambda g, shape: 1 / g.weibull(1, shape), 1),
    "Frechet(shape=3)": Distribution(lambda g, shape: 1 / g.weibull(3, shape), 3),
}
DISTRIBUTIONS = LIGHT_TAILED | HEAVY_TAILED
