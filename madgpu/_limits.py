"""The most that one run can be asked for."""

from collections.abc import Iterable

LARGEST_SIMULATED = 100_000  # the n up to which the kernel's errors were measured
MOST_REPETITIONS = 10**15
MOST_SIZES = 5_000
MOST_TALLIED = 1_500  # sizes times estimators: a stop can save so many tallies in time
MOST_UNDER_A_PARENT = 1_000  # likewise. Each has more histograms


def most_sizes(estimators: Iterable[str], most_tallied: int) -> int:
    """Return how many sizes a run with tallies can hold. It always tallies the sample median."""
    return most_tallied // len({"sm", *estimators})
