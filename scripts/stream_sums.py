"""Print digests of some blocks' sums. tests/engines/test_stream.py holds every kernel to them.

python scripts/stream_sums.py > tests/data/stream1.csv     (under madgpu 0.1.0)
"""

import hashlib

from madgpu._engines.fused_cpu import FusedCpu
from madgpu._engines.plan import Block, make_plan
from madgpu._simulation.parsing import parse_estimators

SEED, FIRST = 2**63 + 2207, 2**32 - 100
SIZES = (2, 3, 5, 9, 16, 17, 33, 50, 64, 65, 100, 129, 300, 513, 1000, 3000, 8193, 30_000, 100_000)
NORMALS = {"short": 2 * 10**5, "middling": 2 * 10**7, "long": 6 * 10**8}


def block(n: int, length: str) -> Block:
    plan = make_plan(n, parse_estimators("sm,hd,thd-sqrt"), "fused")
    return Block(plan, SEED, FIRST, NORMALS[length] // n + 7)


def digest(sums: object) -> str:
    products = getattr(sums, "products", sums)  # version 0.1.0 has nothing else
    return hashlib.sha256(repr(products).encode()).hexdigest()[:16]


if __name__ == "__main__":
    print("n", *NORMALS, sep=",")
    for n in SIZES:
        print(n, *(digest(FusedCpu().compute(block(n, each))) for each in NORMALS), sep=",")
