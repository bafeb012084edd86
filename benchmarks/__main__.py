"""madgpu beside its baselines, as ratios within one run.

    python -m benchmarks [PART ...]
    python -m benchmarks gpu --quick

With no argument it runs every part, and the last one only if there is a GPU. Each contender's
results are checked before it is timed. `--quick` does so little work that the times mean nothing.
"""

import sys
from importlib import import_module

import madgpu

# The parts in each module. A module is imported only when needed, as some import other packages.
MODULES = {
    "cpu": ["kernel", "tallies", "threads", "table"],
    "runs": ["forecasts"],
    "stops": ["stops"],
    "library": ["library", "small", "stack", "cutoffs", "checks"],
    "selection": ["selection", "workers"],
    "stacks": ["combining"],
    "windows": ["windows", "growth"],
    "pairwise": ["pairwise", "large_sizes", "scales", "moving_scales", "memory"],
    "parents": ["parent_runs", "parent_calls"],
    "studies": ["wild_values", "studies"],
    "releases": [
        "release_simulation",
        "release_library",
        "release_others",
        "release_runs",
        "release_build",
    ],
    "estimates": ["estimates", "spills"],
    "gpu": ["gpu"],
}


def main(names: list[str]) -> None:
    homes = {part: module for module, parts in MODULES.items() for part in parts}
    options = {}
    if names == ["gpu", "--quick"]:
        names, options = ["gpu"], {"quick": True}
    if not set(names) <= set(homes):
        sys.exit(f"{__doc__}\nThe parts are {', '.join(homes)}.")
    for name in names or homes:
        try:
            getattr(import_module(f"benchmarks.{homes[name]}"), name)(**options)
        except madgpu.MadgpuError as error:
            print(f"No {name} rows: {error}.")
            if names:
                sys.exit(1)


if __name__ == "__main__":
    main(sys.argv[1:])
