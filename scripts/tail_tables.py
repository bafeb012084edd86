"""Simulate the histograms that `interval` and `cutoff` ship with. It resumes from tails.h5.

python scripts/tail_tables.py
"""

import numpy as np

import madgpu
from madgpu._theory.tables import DATA

# Both parities, for as long as the sample median tells them apart.
PAIRS = [n + odd for n in (48, 56, 66, 80, 100, 130, 180, 260, 400, 700) for odd in (0, 1)]
REPETITIONS = {
    2 * 10**8: list(range(2, 13)),
    4 * 10**7: list(range(13, 42)),
    2 * 10**7: PAIRS,
    10**7: [1500, 4000],
}


def main() -> None:
    for repetitions, sizes in REPETITIONS.items():
        results = madgpu.simulate(
            "tails.h5",
            n=sizes,
            repetitions=repetitions,
            seed=2207,
            distribution=True,
            progress=True,
        )
    found = [[tallies.histograms(k) for k in range(3)] for tallies in results._tallies]
    counts = np.array([[each.counts for each in row] for row in found], "<i8")
    np.savez_compressed(
        DATA / "tails.npz",
        sizes=results.sizes,
        bounds=[[each.bins.bound for each in row] for row in found],
        # Each byte of the counts on its own compresses far better.
        planes=np.moveaxis(counts[..., None].view(np.uint8), -1, 0).copy(),
    )


if __name__ == "__main__":
    main()
