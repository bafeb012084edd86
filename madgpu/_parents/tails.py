"""One side of a parent: the chance beyond any distance from the median, and the reverse."""

import math

import numpy as np

from madgpu._arrays import Floats

OCTAVES_BEYOND = 100  # how far past its table a tail is continued
FIT_SPACING = 4  # octaves between the three points to which the continuation is fitted
SURE_WITHIN = 0.08  # the share by which two continuations may differ in a chance


class Tail:
    """A tail from a parent's table, continued smoothly past the table's end."""

    def __init__(self, chances: Floats, distances: Floats, in_an_octave: int) -> None:
        """Take the table's knots, from the least chance up to one half."""
        self._by_octave = distances[::-in_an_octave]  # at 2^-1, 2^-2 and so on
        self._least = float(chances[0])
        depths, further = _continued(self._by_octave)
        self._depths = np.append(-np.log(chances[::-1]), math.log(2) * depths)  # -log(chance)
        self._distances = np.append(distances[::-1], further)

    def distance(self, chances: float | Floats) -> Floats:
        """Return how far from the median the tail with each chance begins."""
        return np.asarray(np.interp(-np.log(chances), self._depths, self._distances))

    def beyond(self, distances: Floats) -> Floats:
        """Return the chance that a value lies further from the median than each distance."""
        return np.exp(-np.interp(distances, self._distances, self._depths))

    def has(self, chance: float) -> bool:
        return chance > math.exp(-self._depths[-1])

    def is_sure_at(self, chance: float) -> bool:
        """Tell whether a chance is in the table, or a shorter table would continue to it alike."""
        if chance >= self._least:
            return True
        other = np.interp(-math.log2(chance), *_continued(self._by_octave[:-FIT_SPACING]))
        near, far = (self.distance(chance * (1 + k * SURE_WITHIN)) for k in (1, -1))
        return bool(near * (1 - 1e-6) <= other <= far * (1 + 1e-6))


def _continued(by_octave: Floats) -> tuple[Floats, Floats]:
    """Return depths d beyond these octaves, and the distances at which the chance is 2^-d.

    The distance that an octave adds is fitted as c d^a e^(b d). That is exact for a power tail and
    for a bounded one, and close for tails like the normal's, the Weibull's and the lognormal's.
    """
    last = len(by_octave)
    depths = np.arange(last + 1.0, last + 1 + OCTAVES_BEYOND)
    fitted = last - FIT_SPACING * np.arange(3)
    added = by_octave[fitted - 1] - by_octave[fitted - 2]
    if not (added > 0).all():  # the side has ended, to the last digit
        return depths, np.full(OCTAVES_BEYOND, by_octave[-1])

    def terms(depth: Floats) -> Floats:
        return np.column_stack([np.ones(len(depth)), np.log(depth - 0.5), depth])

    coefficients = np.linalg.solve(terms(fitted.astype(float)), np.log(added))
    steps = np.exp(np.minimum(terms(depths) @ coefficients, 500))
    # Finer points keep a power tail's curve, which is far from straight across an octave.
    finer = np.linspace(last, depths[-1], 16 * OCTAVES_BEYOND + 1)[1:]
    distances = by_octave[-1] + np.cumsum(np.append(0, steps))
    return finer, np.exp(np.interp(finer, np.append(last, depths), np.log(distances)))
