"""The characteristic functions of L = median - (x_i + x_k) / 2, summed over pairs of ranks.

L is a sum of spacings. Each has the coefficient marks / 2 - W, where `marks` counts how many of
i and k lie below it, and W is the weight below it. A chain walks from the lowest rank that matters
to the middle, where it meets its own mirror image. docs/exact.md has the derivation.
"""

import numpy as np

from madgpu._arrays import Floats
from madgpu._theory.ranks import Complexes, Step, steps
from madgpu._theory.weights import Weights

_HALF_MARKS = np.array([1.0, 0.0, 0.5])[:, None, None]


class _Chain:
    """Functions of the value at the present rank, one for each θ.

    Row 0 sums the pairs that have passed both marks, with their coefficients. Row 1 has passed
    none. Then each rank i has a function that has passed i alone. These are many, so the older
    ones stay as they were in `_parked`, and an identity matrix takes the steps in their place.
    """

    def __init__(self, theta: Floats, degree: int) -> None:
        self._shift = 1j * theta[:, None]
        # Each function is a polynomial. After rows 0 and 1 come `degree` rows for the identity, and
        # from `_fresh` on there is room for the ranks that are marked until the next restart.
        self._fresh = 2 + degree
        self._rows = np.zeros((self._fresh + 2 * degree, len(theta), degree), complex)
        self._rows[1, :, 0] = 1  # at the start, no mark has been passed
        self._identity = self._to_polynomials = np.eye(degree, dtype=complex)
        self._restart(np.zeros((len(theta), 0, degree), complex))

    def _restart(self, parked: Complexes) -> None:
        self._parked, self._used = parked, self._fresh
        self._rows[2 : self._fresh] = self._identity[:, None]

    def _marked_once(self) -> Complexes:
        rows = self._rows[2 : self._used].swapaxes(0, 1)
        carried, fresh = np.split(rows, [len(self._identity)], axis=1)
        return np.concatenate([self._parked @ carried, fresh], axis=1)

    def mark(self, coefficients: Floats, *, last: bool) -> None:
        """Make this rank an i, and the k of the pairs with each i so far."""
        rows = self._rows
        rows[self._used] = rows[1]
        self._used += 1
        if coefficients.any():
            old, new = np.split(coefficients, [self._parked.shape[1]])
            rows[0] += np.einsum("tm,mtk->tk", old @ self._parked, rows[2 : self._fresh])
            rows[0] += np.tensordot(new, rows[self._fresh : self._used], 1)
        if last or self._used == len(rows):
            self._restart(self._marked_once())

    def advance(self, step: Step, weight_below: float) -> None:
        rows = self._rows[: self._used]
        mixed = (rows.reshape(-1, rows.shape[2]) @ step.mixing).reshape(rows.shape)
        scale = 1 / (step.rates - self._shift * (_HALF_MARKS - weight_below))
        np.multiply(mixed[:2], scale[:2], out=rows[:2])
        np.multiply(mixed[2:], scale[2], out=rows[2:])
        self._to_polynomials = step.to_polynomials

    def functions(self) -> list[Complexes]:
        """Return the functions that have passed both marks, neither, and the first alone.

        Each is given by its coefficients in orthonormal polynomials, so that the integral of a
        product of two is the dot product of their coefficients.
        """
        both, neither, first_alone = self._rows[0], self._rows[1], self._marked_once()
        return [each @ self._to_polynomials for each in (both, neither, first_alone)]


def characteristic_function(
    n: int, weights: Weights, marked: range, pairs: Floats, theta: Floats, degree: int, points: int
) -> Floats:
    """Return the real part of Σ pairs[i, k] E exp(i θ L).

    The rows and columns of `pairs` are the `marked` ranks, which reach the middle at most, and then
    their mirror images.
    """
    dense = np.zeros(n)
    dense[weights.ranks] = weights.values
    chain, below, first = _Chain(theta, degree), np.cumsum(dense), min(marked[0], weights.first)

    def mark(rank: int) -> None:
        if rank in marked:
            k = rank - marked[0]
            chain.mark(pairs[: k + 1, k], last=rank == marked[-1])

    # The halves meet at rank n // 2, whose own marks count as the upper half's.
    for rank, step in enumerate(steps(n, first, n // 2, degree, points), first):
        mark(rank)
        if 2 * (rank + 1) == n:
            mirrored = chain.functions()
        chain.advance(step, below[rank])
    both, none, once = chain.functions()
    if n % 2:
        mark(n // 2)
        mirrored = chain.functions()
    upper_both, upper_none, upper_once = (g.conj() * (-1) ** np.arange(degree) for g in mirrored)

    across = pairs[: once.shape[1], : once.shape[1] - 1 : -1] @ upper_once.view(float)
    total = (both * upper_none + none * upper_both).sum(axis=1)
    return np.asarray(total + (once * across.view(complex)).sum(axis=(1, 2))).real
