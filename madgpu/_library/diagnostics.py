"""Noticing data on which a rule cannot keep its promise, and warning once for each call."""

from dataclasses import dataclass, field

import numpy as np

from madgpu._arrays import Array
from madgpu._errors import warn
from madgpu._estimators.sorting import Rows
from madgpu._library.reading.data import Data
from madgpu._library.spans import Span
from madgpu._library.step_detection import FEWEST_REPEATS, Grid, plainly_has_step
from madgpu._library.ties import Ties

RARELY_TIED = 15  # the n from which fine steps never tie half of a sample
MOST_ZERO_SCALES = 1 / 8  # the share of smaller samples in which they may
# A rule flags too many values if their share is above both of these, among at least so many.
MOST_FLAGGED, MOST_TIMES_THE_RATE, FEWEST_JUDGED = 0.25, 2, 100


@dataclass
class Diagnostics:
    """The counts from which one call decides on its warnings."""

    data: Data
    step: float  # as given, or 0
    promise: str  # "the rate", "the confidence" or "the threshold"
    rate: float | None = None  # of false alarms, if there is one

    ties: Ties = field(default_factory=Ties)
    samples: int = 0
    zero_scales: int = 0
    has_large_zero_scale: bool = False
    judged: int = 0
    flagged: int = 0
    in_short_windows: int = 0
    beside_nan: bool = False
    beside_infinity: bool = False

    def count_ties(self, rows: Rows) -> None:
        could_overrule_step = rows.values.size > 2 * FEWEST_REPEATS
        if rows.n > 1 and (could_overrule_step or not self.step):
            self.ties.count(rows)

    def count_zero_scales(self, raw: Array, n: int | Array, fewest: int) -> None:
        """Count the samples of at least `fewest` values whose scale is 0."""
        xp = self.data.xp
        self.samples += len(raw)
        if xp.count_nonzero(raw) < len(raw):
            self.zero_scales += int(xp.count_nonzero((raw == 0) & (n >= fewest)))
            self.has_large_zero_scale |= bool(((raw == 0) & (n >= RARELY_TIED)).any())

    def count_flags(self, flags: Array, judged: int) -> None:
        self.flagged += int(self.data.xp.count_nonzero(flags))
        self.judged += judged

    def warn(self, otherwise: str | None = None) -> None:
        """Name the first cause that the data show, then say why any values were not judged."""
        if message := self._about_ties() or self._about_flags() or otherwise:
            warn(message)
        if self.beside_infinity:
            warn(
                "values were not judged, and count as no outliers, where an infinity reached the "
                "scale: replace infinities by NaN and pass nan_policy='omit'. The estimator 'sm' "
                "withstands them while they are fewer than half"
            )
        elif self.beside_nan:
            warn(
                "values that share a sample with a NaN or null were not judged, and count as no "
                "outliers: pass nan_policy='omit' to judge them without it"
            )

    def warn_of_short_windows(self, span: Span) -> None:
        """Warn if most values have fewer than three in their window, and a wider one would help."""
        if 2 * self.in_short_windows > self.judged >= 3 and span.n >= 3:
            warn(
                "most values were not judged, and count as no outliers, because their windows hold "
                f"fewer than three values: {span.wider(self.data.values.size / self.judged)}"
            )

    def _about_ties(self) -> str | None:
        examples = self.ties.examples
        if not self._seems_rounded():
            return None
        with np.errstate(all="ignore"):
            if self.step and all(plainly_has_step(each, self.step) for each in examples):
                return None
            grid = Grid(examples) if examples else None
            step = grid and (grid.step_coarser_than(self.step) if self.step else grid.step())
            dominant = grid and grid.dominant(step or self.step)
        if dominant and not self._flags_few():
            return (
                f"one value fills {dominant.share:.0%} of a sample while many others lie far from "
                f"it, so {self.promise} does not hold, and no step will help: judge the other "
                f"values apart, as in x[x != {self.data.spelled(dominant.value)}]"
            )
        if step:
            given = f", not {self.data.spelled(self.step)}" if self.step else ""
            named = self.data.spelled(step, digits=3)
            return (
                f"the data seem to be rounded to steps of about {named}{given}, and then "
                f"{self.promise} does not hold without that `resolution`: pass resolution={named}"
            )
        if self.step:
            return None
        return (
            f"the data have so many ties that they seem to be rounded, and then {self.promise} "
            "does not hold: pass the step of the readings as `resolution`"
        )

    def _seems_rounded(self) -> bool:
        if self.has_large_zero_scale or self.zero_scales > MOST_ZERO_SCALES * self.samples:
            return True
        # A fixed threshold promises no rate, so ties that leave the scale above 0 do it no harm.
        return self.ties.show_rounding and (self.promise != "the threshold" or self.step > 0)

    def _flags_few(self) -> bool:
        """Tell whether the rule keeps its rate anyway, as windows do on a line with jumps."""
        return bool(self.rate and self.judged and self.flagged <= self.rate * self.judged)

    def _about_flags(self) -> str | None:
        if self.rate is None or self.judged < FEWEST_JUDGED:
            return None
        share = self.flagged / self.judged
        if share <= max(MOST_FLAGGED, MOST_TIMES_THE_RATE * self.rate):
            return None
        return (
            f"{share:.0%} of the values were flagged at a rate of {self.rate:g}, so these are not "
            "normal data with a few outliers: see 'Data that are not normal' in docs/outliers.md"
        )
