"""Cutting an array into samples along its axes, a cache-sized piece at a time."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from itertools import product
from types import EllipsisType
from typing import NamedTuple, cast

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from madgpu._arrays import NUMPY, Array, ArrayModule, AxisError, Index, by_row, module_of
from madgpu._errors import UsageError, warn
from madgpu._library.reading.data import Data
from madgpu._library.reading.inputs import read
from madgpu._library.signatures import Axis
from madgpu._library.workers import Piece, for_each
from madgpu._sorting.sorting import FEWEST_ROWS, Rows, sort, working_copy

Box = tuple[slice, ...]
Statistic = Callable[[Rows], Array]
ALL = slice(None)
NAN_POLICIES = "propagate", "omit", "raise"
PIECE_VALUES = 2**18
GPU_PIECE_VALUES = 2**24
CACHE_LINE = 64
INTERLEAVED_SAMPLES = 32


class _NotGiven:
    def __repr__(self) -> str:
        return "None"


NOT_GIVEN = cast(Axis, _NotGiven())  # acts as None, but warns before pooling a frame's columns


class Gappy(NamedTuple):
    """Samples in rows, with the masks of their gaps as in `Data`."""

    values: Array
    masked: Array | None
    null: Array | None

    def each(self, change: Callable[[Array], Array]) -> "Gappy":
        """Apply one change to the values and to both masks."""
        values, masked, null = self
        return Gappy(
            change(values),
            None if masked is None else change(masked),
            None if null is None else change(null),
        )


class Samples:
    """The caller's data, as one sample for each place along the axes that are kept."""

    def __init__(self, x: object, axis: Axis, nan_policy: str, workers: int = 1) -> None:
        if str(nan_policy) not in NAN_POLICIES:
            raise UsageError(
                f"nan_policy must be 'propagate', 'omit' or 'raise', not {nan_policy!r}"
            )
        self.data, self.nan_policy, self.workers = read(x), nan_policy, workers
        if axis is NOT_GIVEN and self.data.columns > 1:
            warn(
                f"the {self.data.columns} columns of this data frame are pooled into one sample: "
                "pass axis=0 to take each on its own, or axis=None to pool them without this "
                "warning"
            )
        if not self.data.values.ndim and not hasattr(x, "__len__"):
            warn(
                "a single number is taken as a sample of one. If pandas passed it, as `transform`, "
                "`agg` and `apply` do with each value of a Series, pass the whole series instead, "
                "as in series.pipe(madgpu.outliers)"
            )
        values = self.data.values
        self.axes = _axes(axis, values.ndim)
        self.kept = [k for k in range(values.ndim) if k not in self.axes]
        if len(self.kept) > 1:  # a piece is then close together in memory
            self.kept.sort(key=lambda k: -abs(values.strides[k]))
        self.n = math.prod([values.shape[k] for k in self.axes])

    @property
    def piece_values(self) -> int:
        return PIECE_VALUES if self.data.xp is NUMPY else GPU_PIECE_VALUES

    def boxes(self, values_each: int) -> Iterator[Box]:
        """Yield the index of each piece of the data. A piece has only whole samples."""
        shape = self.data.values.shape
        room = self.piece_values // max(values_each, 1)
        if self.kept and abs(self.data.values.strides[self.kept[-1]]) < CACHE_LINE:
            # Samples that interleave are read together, if that takes no more than a few pieces.
            room = max(room, min(INTERLEAVED_SAMPLES, 8 * self.piece_values // max(values_each, 1)))
        cuts = [[ALL]] * len(shape)
        for k in reversed(self.kept):
            step = max(room, 1)
            cuts[k] = [slice(start, start + step) for start in range(0, shape[k], step)]
            room //= max(shape[k], 1)
        return product(*cuts)

    def for_each(self, work: Callable[[Piece], object], pieces: Iterable[Piece]) -> None:
        """Work on every piece, in as many threads as the caller asked for. A GPU needs only one."""
        for_each(work, pieces, self.workers if self.data.xp is NUMPY else 1)

    def arranged(self, array: Array, box: Box) -> Array:
        """Return a view of one piece of an array in the data's shape, with the sample axes last."""
        index: tuple[slice | EllipsisType, ...] = (*box, ...)
        return array[index].transpose((*self.kept, *self.axes))

    def put(self, array: Array, box: Box, values: Array) -> None:
        """Write values, in the order that `arranged` has, into one piece of an array."""
        target = self.arranged(array, box)
        target[...] = values.reshape(target.shape)

    def flat_places(self, box: Box, places: Array) -> Array:
        """Convert indices of a flattened, arranged piece to indices of the flattened data."""
        values, order = self.data.values, (*self.kept, *self.axes)
        indices = self.data.xp.unravel_index(places, self.arranged(values, box).shape)
        flat = self.data.xp.zeros_like(places)
        for k, index in zip(order, indices, strict=True):
            flat += (index + (box[k].start or 0)) * math.prod(values.shape[k + 1 :])
        return flat

    def rows(self, box: Box, n: int | None = None) -> Gappy:
        """Return a piece with one sample in each row. Give `n` if the box cuts the samples."""

        def in_rows(part: Array) -> Array:
            if not self.kept and n is None:
                return part.reshape(1, -1)
            return self.arranged(part, box).reshape(-1, n or self.n)

        return Gappy(self.data.values, self.data.masked, self.data.null).each(in_rows)

    def sizes(self) -> set[int]:
        """Return the sample sizes, from 2 up, that occur once gaps are left out."""
        with self.working():
            pieces = (self.groups(self.rows(box)) for box in self.boxes(self.n))
            return {rows.n for groups in pieces for _, rows in groups} - {1}

    def groups(self, rows: Gappy) -> list[tuple[Index, Rows]]:
        return groups_by_size(self.data.xp, rows, self.nan_policy)

    def working(self) -> AbstractContextManager[object]:
        """Return a context that silences NumPy's warnings, and selects the data's GPU if any."""
        return np.errstate(all="ignore") if self.data.xp is NUMPY else _on_device(self.data)

    def reduce(
        self,
        statistic: Statistic,
        keepdims: bool,
        leading: tuple[int, ...] = (),
        with_gaps: Callable[[Gappy], Array | None] | None = None,
    ) -> Array:
        """Apply the statistic to each group of samples that have the same size.

        It returns one value a row, after any `leading` axes. A sample with no values gives NaN.
        `with_gaps` is tried first. It does the same for a whole piece, or returns None.
        """

        def of_piece(box: Box) -> Array:
            rows = self.rows(box)
            results = with_gaps(rows) if with_gaps else None
            if results is None:
                return self._by_size(statistic, width, rows)
            return results.reshape(width, -1)

        def fill(result: Array, box: Box) -> None:
            for whole, part in zip(result, of_piece(box), strict=True):
                self.put(whole, box, part)

        data, width = self.data, math.prod(leading)
        ones = [1 if k in self.axes else size for k, size in enumerate(data.values.shape)]
        shape = ones if keepdims else [ones[k] for k in sorted(self.kept)]
        with self.working():
            if not (self.n and width):
                result = data.xp.full((width, *ones), np.nan)
            elif not self.kept or (
                len(self.kept) == 1 and 0 < data.values.size <= self.piece_values
            ):
                result = of_piece(())
            else:
                result = data.xp.empty((width, *ones), dtype=float)
                self.for_each(partial(fill, result), self.boxes(self.n))
            return data.answer(result.reshape((*leading, *shape)))[()]

    def _by_size(self, statistic: Statistic, width: int, rows: Gappy) -> Array:
        xp, groups = self.data.xp, self.groups(rows)
        if groups and groups[0][0] is ALL:
            return statistic(groups[0][1]).reshape(width, -1)
        results = xp.full((width, len(rows.values)), np.nan)
        for group, samples in groups:
            results[:, group] = statistic(samples)
        return results


def groups_by_size(xp: ArrayModule, samples: Gappy, nan_policy: str) -> list[tuple[Index, Rows]]:
    """Group samples by how many values they have. Return each group's index and values.

    Samples that have no value, or whose NaN propagates, are left out.
    """
    rows, (gaps, spoiling) = samples.values, find_gaps(xp, samples, nan_policy)
    if gaps is None:
        return [(ALL, Rows(xp, rows))]
    sizes = _sizes(gaps) if spoiling is None else _sizes(gaps) * ~by_row(xp.any, spoiling)
    ordered = working_copy(xp, rows)
    largest = np.iinfo(ordered.dtype).max if ordered.dtype.kind in "iu" else np.inf
    xp.copyto(ordered, ordered.dtype.type(largest), where=gaps)  # so that the gaps sort last
    ordered = sort(xp, ordered)

    def of_size(size: int) -> tuple[Array, Rows]:
        group = xp.flatnonzero(sizes == size)
        return group, Rows(
            xp,
            _taken(ordered, group, size),
            True,
            lambda: rows[group][~gaps[group]].reshape(-1, size),
        )

    return [of_size(size) for size in xp.unique(sizes).tolist() if size]


def find_gaps(
    xp: ArrayModule, samples: Gappy, nan_policy: str
) -> tuple[Array | None, Array | None]:
    """Return masks of all gaps, and of those that spoil their sample. An empty mask is None."""
    rows, masked, null = samples
    nan = _either(null, _nans(xp, rows) if rows.dtype.kind in "fO" else None)
    gaps = _either(nan, masked)
    if gaps is None or not xp.count_nonzero(gaps):
        return None, None
    if nan is None or nan_policy == "omit":
        return gaps, None
    spoiling = nan if masked is None else nan & ~masked
    if not spoiling.any():
        return gaps, None
    check_nan_policy(nan_policy)
    return gaps, spoiling


def check_nan_policy(nan_policy: str) -> None:
    """Refuse data in which a NaN was found, if the policy says so."""
    if nan_policy == "raise":
        raise UsageError("the data contain NaN: remove it, or pass nan_policy='omit'")


def sizes_without_gaps(samples: Gappy) -> Array:
    gaps = _nans(module_of(samples.values), samples.values)
    for mask in samples.masked, samples.null:
        gaps = gaps if mask is None else gaps | mask
    return _sizes(gaps)


def _nans(xp: ArrayModule, rows: Array) -> Array:
    nans: Array = rows != rows
    # CuPy would count along a few strided rows in a single thread block.
    return nans if xp is NUMPY else xp.ascontiguousarray(nans)


def _either(one: Array | None, other: Array | None) -> Array | None:
    return other if one is None else one if other is None else one | other


def _sizes(gaps: Array) -> Array:
    n = gaps.shape[1]
    sizes: Array = n - by_row(module_of(gaps).sum, gaps, dtype=np.min_scalar_type(n))
    return sizes


def _taken(rows: Array, group: Array, size: int) -> Array:
    """Copy the first `size` values of some rows. Keep them by column if a network will follow."""
    if len(group) >= FEWEST_ROWS and rows.flags.f_contiguous:
        return rows.T[:size].take(group, axis=1).T
    return rows[group, :size]


def _axes(axis: Axis, dimensions: int) -> tuple[int, ...]:
    if axis is None or axis is NOT_GIVEN:
        return tuple(range(dimensions))
    try:
        if type(axis) is int:
            return (normalize_axis_index(axis, dimensions),)
        return normalize_axis_tuple(axis, dimensions)
    except np.exceptions.AxisError as error:
        both = AxisError(error.axis, error.ndim)  # type: ignore[arg-type]
        both.add_note(
            "Give an axis that the data have, such as 0 for the first or -1 for the last."
        )
        raise both from None
    except (TypeError, ValueError) as error:
        raise UsageError(
            f"axis must be None, an integer or a tuple of different ones, not {axis!r}"
        ) from error


@contextmanager
def _on_device(data: Data) -> Iterator[None]:
    """Make the data's GPU the current one, which is where CuPy puts new arrays."""
    with cast(AbstractContextManager[object], data.values.device), np.errstate(all="ignore"):
        yield
