"""What a rule notices in the data that voids its promise, said once at the end of a call."""

from dataclasses import dataclass

from madgpu._arrays import Array, ArrayModule
from madgpu._errors import warn
from madgpu._estimators.sorting import Rows

_PROBED = 512  # values of each sample, at most
# Of many samples, one in so many is sorted, if that leaves so many values.
_ONE_IN, _FEWEST_VALUES = 37, 4096
_RARELY_TIED = 15  # the n from which fine steps never tie half of a sample

_ROUNDED = (
    "the data have so many ties that they seem to be rounded, and then {} does not hold: pass "
    "the step of the readings as `resolution`, such as resolution=0.1"
)


def tie_lag(n: int) -> int:
    """How far apart in order two equal values must be to count: a tenth of the sample."""
    return (n + 9) // 10


def tie_limit(n: int) -> float:
    """The share of such pairs that may be equal. Steps of σ/20 give at most 0.007 n for a lag of
    one, and next to none for more. Steps of σ/2 give 0.05 n or more, and 0.15 or more."""
    return 0.018 * n if n <= 10 else 0.05


def _scattered(xp: ArrayModule, n: int) -> Array:
    """Places that no period of the data can line up with."""
    golden = xp.arange(_PROBED) * 0.6180339887498949 % 1
    return ((xp.arange(_PROBED) + golden) * (n // _PROBED)).astype(int)


def _probed(rows: Rows) -> tuple[Array, int]:
    """Some values in order, of one sample in so many. If they are sorted, all count."""
    values, every = rows.values, 1 + rows.n // _PROBED
    if rows.is_sorted:
        return values[:, ::every], 1
    one_in = _ONE_IN
    if every >= 4:  # only some of a long sample's values are sorted
        values, one_in, every = values[:, _scattered(rows.xp, rows.n)], one_in // every, 1
    one_in = max(1, min(one_in, values.size // _FEWEST_VALUES, len(rows)))
    return Rows(rows.xp, values[::one_in]).ordered()[:, ::every], one_in


@dataclass
class Doubts:
    promise: str = "the rate"
    overlap: int = 1  # the samples that share each value, if they are windows
    rounded: bool = False  # some one sample shows it beyond doubt
    excess_ties: float = 0.0
    samples: int = 0
    zero_scales: int = 0
    beside_nan: bool = False
    beside_infinity: bool = False

    def count_ties(self, rows: Rows, weight: int = 1) -> None:
        """Each sample stands for `weight` of them."""
        xp, (probed, one_in) = rows.xp, _probed(rows)
        count, n = probed.shape
        lag = tie_lag(n)
        equal, allowed = probed[:, lag:] == probed[:, :-lag], tie_limit(n) * (n - lag)
        ties = int(xp.count_nonzero(equal))
        self.excess_ties += weight * one_in * (ties - count * allowed)
        if min(ties, n - lag) > allowed + 10 and not self.rounded:
            self.rounded = bool((equal.sum(axis=1) > allowed + 10).any())

    def count_zero_scales(self, xp: ArrayModule, raw: Array, n: int | Array) -> None:
        self.samples += len(raw)
        if xp.count_nonzero(raw) < len(raw):
            self.zero_scales += int(xp.count_nonzero((raw == 0) & (n > 1)))
            self.rounded = self.rounded or bool(((raw == 0) & (n >= _RARELY_TIED)).any())

    def warn(self) -> None:
        """As from the caller of the function that calls this."""
        if (
            self.rounded
            or self.excess_ties > 3 * self.overlap
            or self.zero_scales > self.samples / 8
        ):
            warn(_ROUNDED.format(self.promise))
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
