"""The most that one run can be asked for."""

from collections.abc import Iterable

LARGEST_SIMULATED = 100_000  # the n up to which the kernel's errors were measured
MOST_REPETITIONS = 10**15
MOST_SIZES = 5_000
MOST_TALLIED = 1_500  # sizes times estimators: a stop can save so many tallies in time
MOST_UNDER_A_PARENT = 1_000  # likewise. Each has more histograms


def most_sizes(estimators: Iterable[str], tallied: bool, parent: object = None) -> int:
    """Return how many sizes a checkpoint can hold. Every run also tallies the sample median."""
    most = MOST_UNDER_A_PARENT if parent else MOST_TALLIED
    return most // len({"sm", *estimators}) if tallied else MOST_SIZES
