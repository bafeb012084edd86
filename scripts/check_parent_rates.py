"""Check the library under eight parents, on fresh SciPy samples.

    python scripts/check_parent_rates.py [ESTIMATOR ...]

For each parent and estimator, it prints the worst bias of a scale, and the range of the true levels
as multiples of the nominal ones. Each figure has been moved towards its ideal by three of its own
standard errors, so it is an error that noise does not explain. A bounded side may flag less,
and so may Shamos at n = 3, whose scale no value can lie far beyond. Sizes at which madgpu warns
that its results are rough are listed apart.
"""

import sys
import warnings
from collections import defaultdict
from typing import Any

import numpy as np
from brute_force import draw, mean_and_error, measured
from scipy import stats

import madgpu

PARENTS = (
    stats.expon(),
    stats.t(3),
    stats.laplace(),
    stats.gumbel_r(),
    stats.rayleigh(),
    stats.lognorm(1),
    stats.uniform(),
    stats.cauchy(),
)
SIZES = 3, 4, 11, 40, 101, 700, 5000, 100_000
RATES = {"value": 0.00135, "new": 0.00135, "sample": 0.025}
VALUES = 1e7


def beyond_noise(values: Any, ideal: float) -> float:
    """Return a mean as a multiple of its ideal, less what three standard errors explain."""
    mean, se = mean_and_error(np.asarray(values, float))
    se = se or (ideal / len(values)) ** 0.5
    return float(np.clip(ideal, mean - 3 * se, mean + 3 * se)) / ideal


def errors(parent: Any, estimator: str, x: Any) -> dict[str, list[float]]:
    n, found, ratios = x.shape[1], measured(x, estimator), defaultdict(list)
    with warnings.catch_warnings(record=True, action="always") as caught:
        factor = madgpu.factor(n, estimator, parent=parent)
    scales, said = factor * found.raw, " ".join(str(each.message) for each in caught)
    if "are rough" in said:
        print(f"{parent.dist.name:9} {estimator:9}  n = {n} warns")
        return {}
    if "no finite variance" in said:
        halves = 0.5 + 1.5 / len(scales) ** 0.5 * np.array([-1, 1])
        ratios["scale"].append(float(np.clip(1, *np.quantile(scales, halves))))
    else:
        ratios["scale"].append(beyond_noise(scales, 1))
    low, high = madgpu.interval(x[0], estimator, parent=parent)
    for misses in low / found.raw[0] * found.raw > 1, high / found.raw[0] * found.raw < 1:
        ratios["interval"].append(beyond_noise(misses, 0.025))
    for side, end in zip(("low", "high"), parent.support(), strict=True):
        for per, rate in RATES.items():
            options: dict[str, Any] = {"rate": rate, "per": per, "side": side, "parent": parent}
            raw_cutoff = madgpu.cutoff(n, estimator, **options) * factor
            ratio = beyond_noise(found.shares_beyond(parent, per, side, raw_cutoff), rate)
            may_flag_less = np.isfinite(end) or ((estimator, n) == ("shamos", 3) and per != "new")
            ratios[per].append(max(ratio, 1) if may_flag_less else ratio)
    return ratios


def main(estimators: list[str]) -> None:
    for parent in PARENTS:
        samples = [draw(parent, n, VALUES) for n in SIZES]
        for estimator in estimators or ["sm", "hd", "thd-sqrt", "qn", "sn", "shamos"]:
            found = [errors(parent, estimator, x) for x in samples]
            joined = {
                key: np.concatenate([each[key] for each in found if each]) for key in found[0]
            }
            cells = [f"bias {np.abs(joined.pop('scale') - 1).max():.2%}"]
            cells += [f"{key} {each.min():.2f} to {each.max():.2f}" for key, each in joined.items()]
            print(f"{parent.dist.name:9} {estimator:9}", *cells, sep="  ", flush=True)


if __name__ == "__main__":
    with np.errstate(over="ignore"):  # in SciPy's Gumbel distribution
        main(sys.argv[1:])
