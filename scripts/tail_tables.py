"""Simulate the shipped histograms of hd and thd-sqrt. It resumes from mad_tails.h5.

python scripts/tail_tables.py
"""

import numpy as np

import madgpu
from madgpu._estimators import parse_estimator
from madgpu._results.results import lookup_in
from madgpu._results.tallies import Tallies
from madgpu._tables.tables import DATA

# Both parities, for as long as an estimator tells them apart.
PAIRS = [n + odd for n in (48, 56, 66, 80, 100, 130, 180, 260, 400, 700) for odd in (0, 1)]
REPETITIONS = {
    2 * 10**8: list(range(2, 13)),
    4 * 10**7: list(range(13, 42)),
    2 * 10**7: PAIRS,
    10**7: [1500, 4000],
}


def save_histograms(results: madgpu.Results, name: str) -> None:
    def at_size(n: int) -> list[tuple[Tallies, int]]:
        return [lookup_in(results).tallies(n, parse_estimator(e)) for e in results.estimators]

    found = [[tallies.histograms(k) for tallies, k in at_size(n)] for n in results.sizes]
    counts = np.array([[each.counts for each in row] for row in found], "<i8")
    np.savez_compressed(
        DATA / name,
        estimators=results.estimators,
        sizes=results.sizes,
        bins=np.array([[each.bins for each in row] for row in found], "<i4,<i4,<f8,<f8"),
        # Each byte of the counts on its own compresses far better.
        planes=np.moveaxis(counts[..., None].view(np.uint8), -1, 0).copy(),
    )


def main() -> None:
    for repetitions, sizes in REPETITIONS.items():
        results = madgpu.simulate(
            "mad_tails.h5",
            n=sizes,
            estimators="hd,thd-sqrt",
            repetitions=repetitions,
            seed=2207,
            distribution=True,
            progress=True,
        )
    save_histograms(results, "mad_tails.npz")


if __name__ == "__main__":
    main()
