"""Confidences, rates and sides, as people give them."""

from typing import Literal

from madgpu._errors import UsageError
from madgpu._numbers import real
from madgpu._theory.histograms import SAMPLE, VALUE

Per = Literal["value", "sample"]
Side = Literal["both", "low", "high"]
Level = tuple[int, float]  # a kind of histogram, and a chance as `Histograms.quantile` takes it


def parse_confidence(confidence: object) -> float:
    """Parse a confidence level, and return the probability of each tail."""
    return (1 - parse_level(confidence, "the confidence", 0.95)) / 2


def parse_rate(rate: object, per: object, side: object = "both") -> Level:
    """Parse a rate. Return the kind of histogram that it needs, and the two-sided rate."""
    kinds = {"value": VALUE, "sample": SAMPLE}
    if (kind := kinds.get(str(per).strip().lower())) is None:
        raise UsageError(f"per must be 'value' or 'sample', not {per!r}")
    p, sides = parse_level(rate, "the rate", 0.0027), 1 if parse_side(side) == "both" else 2
    if sides == 2 and kind == SAMPLE:
        raise UsageError(
            "a rate per sample is for both sides: leave out `side`, or use per='value'"
        )
    if kind == VALUE and p * sides >= 1 / 3:
        raise UsageError(
            f"a rate of {rate} per value reaches inside one MAD: use one below 1/{3 * sides}"
        )
    return kind, p * sides


def parse_side(side: object) -> str:
    if (name := str(side).strip().lower()) not in ("both", "low", "high"):
        raise UsageError(f"side must be 'both', 'low' or 'high', not {side!r}")
    return name


def parse_level(value: object, what: str, example: float) -> float:
    """Parse a number between 0 and 1, or text such as 0.95 or 95%."""
    level = real(value)
    if not 0 < level < 1:
        raise UsageError(f"{what} must be between 0 and 1, such as {example}, not {value!r}")
    return level
