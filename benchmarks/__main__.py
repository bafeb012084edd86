"""madgpu beside its baselines, as ratios within one run.

    python -m benchmarks [kernel] [threads] [table] [library] [small] [stack] [gpu]

With no argument it runs every part, and the last one only if there is a GPU. Each contender's
results are checked before it is timed.
"""

import sys

import madgpu
from benchmarks.cpu import kernel, table, threads
from benchmarks.gpu import gpu
from benchmarks.library import library, small, stack


def main() -> None:
    parts = {part.__name__: part for part in (kernel, threads, table, library, small, stack, gpu)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        try:
            parts[name]()
        except madgpu.MadgpuError as error:
            print(f"No {name} rows: {error}.")
            if sys.argv[1:]:
                sys.exit(1)


if __name__ == "__main__":
    main()
