"""Constants from the tables that come with madgpu."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from madgpu._arrays import is_number
from madgpu._errors import Lacking
from madgpu._estimators import SM, Estimator
from madgpu._library.constants.base import Source
from madgpu._library.constants.simulated import OnTheSpot
from madgpu._parents.reading import normal
from madgpu._parents.table import Parent
from madgpu._tables import exact_tails
from madgpu._tables.factors import scheme
from madgpu._tables.levels import Level
from madgpu._tables.shipped_tails import corrected_quantiles, raw_quantiles
from madgpu._tables.tails import refuse_unlike_sides


class Shipped(Source):
    """The normal's tables. What they lack for a built-in estimator is simulated on the spot."""

    def __init__(self, estimator: Estimator, factors: object, named_parent: Parent | None) -> None:
        self.named_parent = named_parent
        self.estimator, self._factor = estimator, scheme(factors, estimator)
        self.gives_normal_sigma = not is_number(factors)

    def factors(self, sizes: Sequence[int]) -> list[float]:
        return list(map(self._factor, sizes))

    def quantiles(self, level: Level, sizes: Sequence[int]) -> list[float]:
        if level.side != "both" and not level.needs_each_side:
            refuse_unlike_sides(self.estimator, sizes)
        try:
            kind, p = level.under_normal()
            return raw_quantiles(self.estimator, kind, p, sizes)
        except Lacking as lacking:
            if self.estimator.is_users:
                raise Lacking(f"no shipped table has {self.estimator.name}") from None
            reason = "no shipped table has this rate" if level.needs_each_side else lacking.problem
        try:
            return OnTheSpot(self.estimator, normal()).quantiles(level, sizes)
        except Lacking as lacking:
            raise Lacking(f"{reason}, and {lacking.problem}") from None

    def is_exact(self, level: Level) -> bool:
        is_tabulated = self.estimator == SM and not level.needs_each_side
        return is_tabulated and exact_tails.serves(*level.under_normal())

    def cutoffs(self, level: Level, sizes: Sequence[int]) -> ArrayLike:
        try:  # this needs no factor, which for thousands of sizes is far quicker
            return corrected_quantiles(self.estimator, *level.under_normal(), sizes)
        except Lacking:
            return super().cutoffs(level, sizes)
