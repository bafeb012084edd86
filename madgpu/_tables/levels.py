"""Confidences, rates and sides, as people give them."""

from typing import Literal, NamedTuple

from madgpu._errors import Lacking, UsageError
from madgpu._numbers import real
from madgpu._theory.bins import NEW, SAMPLE, SCALE, VALUE

Per = Literal["value", "sample"]
PerOrNew = Literal["value", "sample", "new"]
Side = Literal["both", "low", "high"]
PERS = {"value": VALUE, "sample": SAMPLE, "new": NEW}
SIDES = "low", "high"  # in the order of a parent's table


class Level(NamedTuple):
    """A tail of the scale, or a rate of false alarms."""

    kind: int  # of histogram
    p: float  # for a rate, that on the side or sides named
    side: str = "both"

    @property
    def needs_each_side(self) -> bool:
        """Whether the tallies of normal samples lack it, as they pool the sides of a sample."""
        return self.kind == NEW or (self.kind == SAMPLE and self.side != "both")

    def under_normal(self) -> tuple[int, float]:
        """Return the kind and the chance at which to read the tallies of normal samples."""
        if self.needs_each_side:
            what = "a new value" if self.kind == NEW else "one side of a sample"
            raise Lacking(f"a run without a parent has no tallies for {what}")
        return self.kind, self.p if self.side == "both" else 2 * self.p

    def on(self, side: str) -> "Level":
        """Return one side's part of a rate. A rate for both sides gives each of them half."""
        is_halved = self.side == "both" and self.kind != SCALE
        return Level(self.kind, self.p / 2 if is_halved else self.p, side)


def parse_confidence(confidence: object) -> float:
    """Parse a confidence level, and return the probability of each tail."""
    return (1 - parse_level(confidence, "the confidence", 0.95)) / 2


def parse_rate(rate: object, per: object, side: object = "both") -> Level:
    if (kind := PERS.get(str(per).strip().lower())) is None:
        raise UsageError(f"per must be 'value', 'sample' or 'new', not {per!r}")
    level = Level(kind, parse_level(rate, "the rate", 0.0027), parse_side(side))
    one_in = 3 if level.side == "both" else 6
    if kind != SAMPLE and level.p >= 1 / one_in:
        raise UsageError(
            f"a rate of {rate} per value would flag much of the middle: use one below 1/{one_in}"
        )
    return level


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
