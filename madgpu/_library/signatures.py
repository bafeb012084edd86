"""The types of the library's arguments and results.

Results are typed as NumPy's float64, also where they are CuPy arrays or durations.
"""

import datetime
from collections.abc import Sequence
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from madgpu._arrays import BoolArray, FloatArray
from madgpu._public import public

Axis = int | tuple[int, ...] | None
NanPolicy = Literal["propagate", "omit", "raise"]
Amount = ArrayLike | datetime.timedelta  # a number, a duration or a quantity
Window = Amount | Sequence[Amount]
Estimated = np.float64 | FloatArray  # of one sample, or of each
Value = TypeVar("Value", bound=Estimated, covariant=True)


@public
class Interval(NamedTuple, Generic[Value]):
    """The ends of a confidence interval for σ, from `interval`."""

    low: Value
    high: Value


@public
class Limits(NamedTuple, Generic[Value]):
    """The median, and the bounds beyond which a value is an outlier, from `limits`."""

    low: Value
    median: Value
    high: Value


@public
class Rolling(NamedTuple):
    """The median and the scale of each value's window, from `rolling`."""

    median: FloatArray
    scale: FloatArray


@public
class Filtered(NamedTuple):
    """The data with their outliers replaced, and a mask of those outliers, from `hampel`."""

    values: FloatArray
    outliers: BoolArray


@public
class Combined(NamedTuple):
    """Each pixel's mean, its error and its number of values, and the outliers, from `combine`."""

    mean: FloatArray
    error: FloatArray
    count: np.ndarray[tuple[int, ...], np.dtype[np.int64]]  # type: ignore[assignment]
    outliers: BoolArray
