"""Shared by the tests: the command, sums, and the one statistical tolerance."""

import math
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from madgpu._engines.plan import Block, make_plan
from madgpu._estimators import STANDARD
from madgpu._parents.reading import parse_parent
from madgpu._storage import checkpoint

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
MADGPU = [sys.executable, "-m", "madgpu"]

# From a separate implementation: exact for sm, and (factor, standard error) for hd and thd-sqrt.
REFERENCE = {
    3: (2.204962609, (1.5682519, 2.0e-07), (1.6455382, 2.0e-07)),
    5: (1.803962780, (1.5661184, 1.3e-06), (1.6774262, 2.0e-06)),
    10: (1.624518769, (1.5528784, 1.7e-06), (1.6137235, 2.0e-06)),
    28: (1.526236499, (1.5152863, 1.8e-06), (1.5252971, 2.0e-06)),
    45: (1.508593149, (1.5025092, 1.7e-06), (1.5079992, 2.0e-06)),
    100: (1.494159351, (1.4908076, 1.9e-06), (1.4934751, 2.0e-06)),
    1000: (1.483736263, (1.4833161, 1.8e-06), (1.4836234, 1.8e-06)),
}


def reference(n, estimator):
    exact, hd, thd = REFERENCE[n]
    return {"sm": (exact, 5e-10), "hd": hd, "thd-sqrt": thd}[estimator]


def agrees(value, se, expected, expected_se=0.0):
    """Within four joint standard errors."""
    return abs(value - expected) <= 4 * math.hypot(se, expected_se)


def is_within(draws, low, high):
    """Whether the mean of independent draws agrees with some value in this range."""
    mean = np.mean(draws)
    return agrees(mean, np.std(draws) / math.sqrt(len(draws)), np.clip(mean, low, high))


def block(
    n, seed=0, first=0, count=100, engine="fused", estimators=STANDARD, tallied=False, parent=None
):
    plan = make_plan(n, estimators, engine, tallied, parent and parse_parent(parent))
    return Block(plan, seed, first, count)


def sums_in(path):
    return {n: size.sums for n, size in checkpoint.load(Path(path)).sizes.items()}


def repetitions_in(path):
    return sum(sums.count for sums in sums_in(path).values()) if Path(path).exists() else 0


def command(*arguments, prefix=(), **options):
    """Run madgpu in a process of its own. It must never show a traceback."""
    line = [*prefix, *MADGPU, *map(str, arguments)]
    done = subprocess.run(line, capture_output=True, text=True, timeout=600, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def interrupt(process):
    """Press Ctrl-C in a process."""
    if sys.platform == "win32":
        pytest.skip("Windows sends Ctrl-C only to all the processes of a console")
    process.send_signal(signal.SIGINT)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)


def typeset(text):
    """Return what LaTeX printed. Nothing may stick out of a page."""
    Path("table.tex").write_text(text)
    Path("main.tex").write_text(
        r"\documentclass{article}\begin{document}\input{table}\end{document}"
    )
    log = subprocess.check_output(["pdflatex", "-halt-on-error", "main.tex"], text=True)
    return "Overfull" not in log
