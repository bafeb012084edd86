"""Speed and memory, as ratios within one run."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the baselines are one thread; NumPy reads this on import
