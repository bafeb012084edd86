"""The tails that need no run: the sample median's exact ones, and simulated histograms."""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from madgpu._arrays import Floats
from madgpu._errors import Lacking
from madgpu._estimators import SM, Estimator
from madgpu._tables import exact_tails
from madgpu._tables.exact_tails import large_sample
from madgpu._tables.tables import DATA, shipped_factor
from madgpu._theory.bins import SAMPLE, SCALE, VALUE, Bins
from madgpu._theory.histograms import Histograms

# What the histograms serve: a tail's chance for the scale, and the two kinds of rate.
SIMULATED = {SCALE: (0.0005, 0.25), VALUE: (5e-5, 0.2), SAMPLE: (1e-3, 0.5)}
_RANGES = {
    SCALE: ("a confidence up to 0.999999999", "a confidence from 0.5 to 0.999"),
    VALUE: ("rates from 1e-12 per value", "rates from 5e-05 to 0.2 per value"),
    SAMPLE: ("rates from 1e-12 to 0.5 per sample", "rates from 0.001 to 0.5 per sample"),
}
LAST_WITH_PARITY = 1000
FILES = "mad_tails.npz", "pairwise_tails.npz"


def corrected_quantiles(estimator: Estimator, kind: int, p: float, sizes: Sequence[int]) -> Floats:
    """Return what `Histograms.quantile` would at each size, but for the corrected scale."""
    n = np.array([min(size, 10**300) for size in sizes], float)
    is_odd = np.array([size % 2 for size in sizes], bool)
    if estimator == SM:
        if not exact_tails.serves(kind, p):
            raise Lacking(f"the shipped tables serve {_RANGES[kind][0]}")
        return exact_tails.quantiles(kind, p, n, is_odd)
    # A quantile's excess over its large-sample value, suitably scaled, barely changes with n.
    even, odd = (np.interp(-(n**-0.5), *each) for each in _excesses(estimator, kind, p))
    limit, error = large_sample(estimator, kind, p, n)
    return np.asarray(limit * np.exp(np.where(is_odd, odd, even) * error))


def raw_quantiles(estimator: Estimator, kind: int, p: float, sizes: Sequence[int]) -> list[float]:
    if len(sizes) < 2:
        return [raw_quantile(estimator, kind, p, n) for n in sizes]
    corrected = corrected_quantiles(estimator, kind, p, sizes).tolist()
    return [q / _correction(estimator, kind, n) for q, n in zip(corrected, sizes, strict=True)]


@lru_cache(maxsize=4096)
def raw_quantile(estimator: Estimator, kind: int, p: float, n: int) -> float:
    [corrected] = corrected_quantiles(estimator, kind, p, [n]).tolist()
    return float(corrected / _correction(estimator, kind, n))


def _correction(estimator: Estimator, kind: int, n: int) -> float:
    return shipped_factor(n, estimator) ** (1 if kind == SCALE else -1)


@lru_cache(maxsize=256)
def _excesses(estimator: Estimator, kind: int, p: float) -> list[tuple[Floats, Floats]]:
    """Return the points (-1/√n, excess) to interpolate for even sizes, then for odd sizes.

    exact_tails.py defines a quantile's excess.
    """
    if estimator.name not in histograms():
        raise Lacking(f"no shipped table has {estimator.name}")
    least, most = SIMULATED[kind]
    if not least * (1 - 1e-9) <= (min(p, 1 - p) if kind == SCALE else p) <= most * (1 + 1e-9):
        raise Lacking(
            f"for {estimator.name}, unlike sm, the shipped tables serve {_RANGES[kind][1]}"
        )
    table = [each for each in histograms()[estimator.name] if each.n > 2 or kind == SCALE]
    n = np.array([float(each.n) for each in table])
    at_sizes = np.array(
        [each.quantile(kind, p) * _correction(estimator, kind, each.n) for each in table]
    )
    limit, error = large_sample(estimator, kind, p, n)
    excess = np.log(at_sizes / limit) / error
    alike = [(n % 2 == parity) | (n > LAST_WITH_PARITY) for parity in (0, 1)]
    return [(-(n[each] ** -0.5), excess[each]) for each in alike]


@cache
def histograms() -> dict[str, list[Histograms]]:
    """Load the histograms that scripts/tail_tables.py and scripts/pairwise_tables.py save."""
    by_name = {}
    for name in FILES:
        with np.load(DATA / name) as file:
            sizes, bins = file["sizes"].tolist(), file["bins"].tolist()
            counts = np.moveaxis(file["planes"], 0, -1).copy().view("<i8")[..., 0]
            for k, estimator in enumerate(file["estimators"].tolist()):
                by_name[estimator] = [
                    Histograms(n, Bins(*bins[i][k]), counts[i, k]) for i, n in enumerate(sizes)
                ]
    return by_name
