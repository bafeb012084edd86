"""The library's functions on one list, written to be obviously right. Arithmetic is exact."""

import math
from fractions import Fraction
from itertools import combinations, groupby

import madgpu
from madgpu._estimators import parse_estimator
from madgpu._tables.shipped_tails import raw_quantile
from madgpu._theory.bins import SCALE


def exact(value):
    return Fraction(value) if math.isfinite(value) else value


def kept(sample, policy):
    """In order. None are kept if a NaN propagates."""
    present = [value for value in sample if value is not None]
    numbers = sorted(exact(value) for value in present if value == value)
    return numbers if policy == "omit" or len(numbers) == len(present) else []


def quantile(values, p, name):
    if not values:
        return math.nan
    weights = parse_estimator(name).weights(len(values), p)
    shares = [Fraction(weight) for weight in weights.values]
    chosen = sorted(values)[weights.ranks]
    return sum(share * value for share, value in zip(shares, chosen, strict=True)) / sum(shares)


def centre(values, name):
    return quantile(values, 0.5, "sm" if name in PAIRWISE else name)


def apart(one, other):
    """Even equal infinities are infinitely far apart."""
    return math.inf if math.inf in (abs(one), abs(other)) else abs(one - other)


def pairs(values):
    return sorted(apart(*pair) for pair in combinations(values, 2))


def qn(values):
    return pairs(values)[math.comb(len(values) // 2 + 1, 2) - 1]


def sn(values):
    n = len(values)
    inner = [sorted(apart(one, other) for other in values)[n // 2] for one in values]
    return sorted(inner)[(n + 1) // 2 - 1]


def shamos(values):
    found = pairs(values)
    return (found[(len(found) - 1) // 2] + found[len(found) // 2]) / 2


PAIRWISE = {"qn": qn, "sn": sn, "shamos": shamos}


def raw(values, name):
    if name in PAIRWISE:
        return PAIRWISE[name](values)
    median = centre(values, name)
    if not math.isfinite(median):
        return abs(median)
    return quantile([abs(value - median) for value in values], 0.5, name)


def spread(values, step):
    """Ties, evenly over their step."""
    runs = [list(run) for _, run in groupby(values)] if step else []
    moved = [
        value + Fraction(step) * (Fraction(j, len(run) + 1) - Fraction(1, 2))
        for run in runs
        for j, value in enumerate(run, 1)
    ]
    return sorted(moved) if step and all(map(math.isfinite, values)) else values


def scale(values, name):
    return madgpu.factor(len(values), name) * raw(values, name) if len(values) > 1 else math.nan


def interval(values, name):
    """A large σ gives a large scale, so the scale's upper quantile bounds σ from below."""
    if len(values) < 2:
        return math.nan, math.nan
    upper, lower = (
        raw_quantile(parse_estimator(name), SCALE, p, len(values)) for p in (0.975, 0.025)
    )
    return float(raw(values, name)) / upper, float(raw(values, name)) / lower


def limits(values, name, rate, step=None):
    n, values = len(values), spread(values, step)
    median = centre(values, name)
    if n < 3:
        return math.nan, median, math.nan
    k = Fraction(madgpu.cutoff(n, name, rate=rate) * madgpu.factor(n, name))
    reach = k * raw(values, name) + Fraction(step or 0) / 2
    return median - reach, median, median + reach


def is_outlier(value, limits):
    low, _, high = limits
    return value is not None and (exact(value) < low or exact(value) > high)


def windows(sample, before, after):
    return [sample[max(i - before, 0) : i + after + 1] for i in range(len(sample))]
