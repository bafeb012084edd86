"""A program that prints a digest of the native code's results, and where that code is.

Its blocks are planned here, because weights and tables can differ in their last bits on another
system. A checkpoint carries them along in the same way.
"""

import pickle
import subprocess
import sys

import numpy as np

from madgpu._engines.plan import Block, make_plan
from madgpu._estimators import PAIRWISE, STANDARD
from madgpu._parents.reading import parse_parent

PROGRAM = """
import hashlib, madgpu, numpy as np, pickle
from madgpu._engines import _native, fused_cpu
from madgpu._library import _compiled
with open({path!r}, "rb") as file:
    blocks, x = pickle.load(file)
found = []
for name in _native.instruction_sets():
    for work in blocks:
        sums = fused_cpu.FusedCpu(name).compute(work)
        found += [sums.products, sums.digest]
for build in _compiled.builds():
    _compiled.use_build(build)
    found += madgpu.mad(x.reshape(-1, 30), "hd", axis=1, factors=1).astype({weighted!r}).tolist()
    for name in "sm", "qn", "sn", "shamos":
        for n in 5, 30, 200:
            found += madgpu.scale(x.reshape(-1, n), name, axis=1, factors=1).tolist()
            found += madgpu.rolling(x.round(1), n, name, resolution=0.1, factors=1).scale.tolist()
            found += madgpu.rolling(x, n, name, factors=1).scale.tolist()
print(hashlib.sha256(repr(found).encode()).hexdigest(), _native.__file__)
"""


def program_and_digest(folder, weighted="f8"):
    """Return the program, and its digest here. `weighted` is the type to which hd is rounded."""
    every = STANDARD + PAIRWISE
    jobs = [(STANDARD, "fused"), (every, "fused", True)]
    jobs += [(every, "fused", True, parse_parent(each)) for each in ("cauchy", "expon")]
    sizes = 2, 7, 33, 100, 3000
    blocks = [Block(make_plan(n, *job), 5, 9, 10**5 // n) for n in sizes for job in jobs]
    path = folder / "work.pickle"
    path.write_bytes(pickle.dumps((blocks, np.random.default_rng(0).standard_t(3, 6000))))
    program = PROGRAM.format(path=str(path), weighted=weighted)
    return program, subprocess.check_output([sys.executable, "-c", program], text=True).split()[0]
