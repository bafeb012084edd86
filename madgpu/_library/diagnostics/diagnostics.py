"""Noticing data on which a rule cannot keep its promise, and warning once for each call."""

from dataclasses import dataclass, field

import numpy as np

from madgpu._arrays import Array
from madgpu._errors import warn
from madgpu._library.diagnostics.models import NORMAL_MODEL, Model
from madgpu._library.diagnostics.step_detection import (
    FEWEST,
    dominant,
    float_error,
    is_alike,
    only_repeat,
    step_of_means,
    steps_in,
)
from madgpu._library.diagnostics.ties import Ties
from madgpu._library.reading.data import Data
from madgpu._library.windows.spans import Span
from madgpu._library.workers import in_turn
from madgpu._sorting.sorting import Rows

RARELY_TIED = 15  # the n from which fine steps never tie half of a sample
MOST_ZERO_SCALES = 1 / 8  # the share of smaller samples in which they may
MOST_STUCK = 1 / 8  # of a series. A value that fills more is taken to recur
# A rule flags too many values if their share is above both of these, among at least so many.
MOST_FLAGGED, MOST_TIMES_THE_RATE, FEWEST_JUDGED = 0.25, 2, 100


@dataclass
class Diagnostics:
    """The counts from which one call decides on its warnings."""

    data: Data
    step: float  # as given, or 0
    promise: str  # "the rate", "the confidence" or "the threshold"
    rate: float | None = None  # of false alarms, if there is one
    model: Model = NORMAL_MODEL

    ties: Ties = field(default_factory=Ties)
    has_windows: bool = False
    samples: int = 0
    zero_scales: int = 0
    has_large_zero_scale: bool = False
    judged: int = 0
    flagged: int = 0
    in_short_windows: int = 0
    beside_nan: bool = False
    beside_infinity: bool = False

    def __post_init__(self) -> None:
        self.ties.watches_any_tie = self.model.minds_any_tie

    @in_turn
    def count_ties(
        self, rows: Rows, rows_in_a_series: float | None = None, one_in: int = 1
    ) -> None:
        """Count the ties of samples, or of the stretches into which series were cut.

        Each row stands for `one_in` samples, if the caller has left the others out.
        """
        self.has_windows = rows_in_a_series is not None
        could_overrule_step = rows.values.size > 2 * FEWEST
        if rows.n > 1 and (could_overrule_step or not self.step):
            self.ties.count(rows, rows_in_a_series, one_in)

    @in_turn
    def count_zero_scales(self, raw: Array, n: int | Array, fewest: int) -> None:
        """Count the samples of at least `fewest` values whose scale is 0."""
        xp = self.data.xp
        self.samples += len(raw) if isinstance(n, int) else int(xp.count_nonzero(n))
        if xp.count_nonzero(raw) < len(raw):
            self.zero_scales += int(xp.count_nonzero((raw == 0) & (n >= fewest)))
            self.has_large_zero_scale |= bool(((raw == 0) & (n >= RARELY_TIED)).any())

    @in_turn
    def count_flags(self, flags: Array, judged: int) -> None:
        self.flagged += int(self.data.xp.count_nonzero(flags))
        self.judged += judged

    @in_turn
    def count_short_windows(self, count: int) -> None:
        self.in_short_windows += count

    def warn(self, otherwise: str | None = None) -> None:
        """Name the first cause that the data show, then say why any values were not judged."""
        if (
            message := self._about_ties()
            or self._about_fine_steps()
            or self._about_flags()
            or otherwise
        ):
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
        if not self._has_harmful_ties():
            return None
        with np.errstate(all="ignore"):
            steps = steps_in(examples := self.ties.examples, self.step)
            repeat = dominant(examples, max([*steps, self.step]))
            if examples and not (steps or self.step) and float_error(examples[0].rows):
                return (
                    f"most values differ only by float error, so {self.promise} does not hold: "
                    "pass the least difference that matters to you as `resolution`"
                )
            if examples and (of_means := step_of_means(examples, steps)):
                return self._about_means(of_means)
            is_rounded_parent = (steps or self.step) and self.model.can_seem_flat()
            if repeat and not (self._flags_few() or is_rounded_parent):
                return self._about_repeat(*repeat, " while many others lie far from it")
            if steps:
                return self._about_steps(steps)
            return None if self.step else self._about_ties_without_a_step()

    def _about_fine_steps(self) -> str | None:
        if not self.ties.with_a_tie:
            return None
        with np.errstate(all="ignore"):
            step = self.model.harmful_step(self.ties.with_a_tie, self.step)
        return self._about_steps([step]) if step else None

    def _about_means(self, step: float) -> str | None:
        if self.step > step / 3:
            return None
        return (
            f"one value fills much of a {self._sample} and the others lie on a few levels near it, "
            f"as means of rounded readings do, so {self.promise} does not hold without the step of "
            f"one reading: if you do not know it, pass resolution={self.data.spelled(step, 3)}"
        )

    def _about_steps(self, steps: list[float]) -> str | None:
        named = [self.data.spelled(step, digits=3) for step in sorted(steps)]
        if len(steps) > 1:
            return (
                f"the samples seem to be rounded to different steps, among them {', '.join(named)}"
                f", so no one `resolution` makes {self.promise} hold: pass each sample or series "
                "on its own, with its own step"
            )
        if is_alike(steps[0], self.step):
            return None
        given = f", not {self.data.spelled(self.step)}" if self.step else ""
        return (
            f"the data seem to be rounded to steps of about {named[0]}{given}, and then "
            f"{self.promise} does not hold without that `resolution`: pass resolution={named[0]}"
        )

    def _about_repeat(self, repeated: object, share: float, detail: str = "") -> str:
        value = self.data.spelled(repeated)
        return (
            f"one value, {value}, fills {share:.0%} of a {self._sample}{detail}, so "
            f"{self.promise} does not hold{', and no step will help' * bool(detail)}: judge the "
            f"other values apart, as in x[x != {value}]"
        )

    def _about_ties_without_a_step(self) -> str:
        """Say what the ties look like. They may still come from a step that too few values show."""
        or_a_step = ". If the readings do have a step, pass it as `resolution` instead"
        samples = [
            rows.reshape(1, -1) if self.has_windows else rows for rows, _ in self.ties.examples
        ]
        value, share = only_repeat(samples) or (None, 0.0)
        if MOST_STUCK * self.has_windows < share < 1:
            return self._about_repeat(value, share) + or_a_step
        if share and not self.has_windows:
            seen = f"a sample is constant at {self.data.spelled(value)}"
            return f"{seen}, so {self.promise} does not hold for it: leave it out{or_a_step}"
        return (
            f"many values in a {self._sample} repeat, as held readings or a stuck sensor's do, so "
            f"{self.promise} does not hold: keep one reading of each run of equal ones{or_a_step}"
        )

    @property
    def _sample(self) -> str:
        return "window" if self.has_windows else "sample"

    def _has_harmful_ties(self) -> bool:
        if self.has_large_zero_scale or self.zero_scales > MOST_ZERO_SCALES * self.samples:
            return True
        # A fixed threshold promises no rate, so ties that leave the scale above 0 do it no harm.
        return self.ties.are_too_many and (self.promise != "the threshold" or self.step > 0)

    def _flags_few(self) -> bool:
        """Tell whether the rule keeps its rate anyway, as windows do on a line with jumps."""
        return bool(self.rate and self.judged and self.flagged <= self.rate * self.judged)

    def _about_flags(self) -> str | None:
        if self.rate is None or self.judged < FEWEST_JUDGED:
            return None
        share = self.flagged / self.judged
        if share <= max(MOST_FLAGGED, MOST_TIMES_THE_RATE * self.rate):
            return None
        flagged = f"{share:.0%} of the values were flagged at a rate of {self.rate:g}"
        return f"{flagged}, so these are not {self.model.misfit()}"
