"""madgpu beside its baselines, as ratios within one run.

    python -m benchmarks [PART ...]

With no argument it runs every part, and the last one only if there is a GPU. Each contender's
results are checked before it is timed.
"""

import sys

import madgpu
from benchmarks.cpu import kernel, table, tallies, threads
from benchmarks.estimates import estimates, spills
from benchmarks.gpu import gpu
from benchmarks.library import checks, cutoffs, library, small, stack
from benchmarks.pairwise import large_sizes, memory, moving_scales, pairwise, scales
from benchmarks.releases import release_library, release_simulation
from benchmarks.stops import stops
from benchmarks.windows import growth, selection, windows

SIMULATION = kernel, tallies, pairwise, large_sizes, threads, table, stops
LIBRARY = library, small, stack, selection, windows, growth, cutoffs, checks
RELEASE = release_simulation, release_library
PAIRWISE = scales, moving_scales, memory
GPU = estimates, spills, gpu


def main() -> None:
    parts = {part.__name__: part for part in (*SIMULATION, *LIBRARY, *PAIRWISE, *RELEASE, *GPU)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(f"{__doc__}\nThe parts are {', '.join(parts)}.")
    for name in sys.argv[1:] or parts:
        try:
            parts[name]()
        except madgpu.MadgpuError as error:
            print(f"No {name} rows: {error}.")
            if sys.argv[1:]:
                sys.exit(1)


if __name__ == "__main__":
    main()
