"""A Dask cluster on loopback beside local threads, and what a block costs its coordinator.

python -m benchmarks.cluster
"""

import os
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import distributed
import psutil

import madgpu
from madgpu._engines.fused_cpu import FusedCpu
from madgpu._simulation import runner
from madgpu._simulation.cluster import ClusterPool

RUN: dict[str, Any] = {"n": 100, "repetitions": 4 * 10**8, "device": "cpu"}
BLOCKS = 2000


@contextmanager
def cluster(
    python: Sequence[str] = (sys.executable,), environment: Mapping[str, str] = os.environ
) -> Iterator[tuple[str, psutil.Process]]:
    """Start a scheduler and two one-thread workers. Yield its address and its process."""
    address = f"127.0.0.1:{distributed.utils.open_port('127.0.0.1')}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--port", address.split(":")[1]]]
    commands += [["worker", address, "--nthreads", "1", "--no-nanny"]] * 2
    processes = [
        subprocess.Popen(
            [*python, "-m", "dask", *words, *local], env=environment, stderr=subprocess.DEVNULL
        )
        for words in commands
    ]
    try:
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2)
            client.run(eval, "__import__('madgpu._simulation.worker').__version__")
        yield address, psutil.Process(processes[0].pid)
    finally:
        for process in processes:
            process.kill()
            process.wait()


def timed(**options: Any) -> tuple[float, list[madgpu.Estimate]]:
    start = time.perf_counter()
    rows = list(madgpu.simulate(**RUN, **options))
    return time.perf_counter() - start, rows


def main() -> None:
    with cluster() as (address, scheduler):
        # Local, cluster, cluster, local: a drift in the machine's speed cancels.
        runs = [
            timed(threads=2),
            timed(scheduler=address),
            timed(scheduler=address),
            timed(threads=2),
        ]
        assert all(rows == runs[0][1] for _, rows in runs)
        a, b, c, d = (seconds for seconds, _ in runs)
        print(
            f"Local {a:.0f} s and {d:.0f} s, cluster {b:.0f} s and {c:.0f} s: "
            f"{(a + d) / (b + c):.0%} of the speed"
        )

        # Blocks of one grain, so that nothing but their handling counts.
        ClusterPool.block_seconds, runner.FIRST_BLOCK_NORMALS = 0.0, 0
        processes = {"coordinator": psutil.Process(), "scheduler": scheduler}
        before = {name: sum(process.cpu_times()[:2]) for name, process in processes.items()}
        grain = FusedCpu().grain(100)
        madgpu.simulate(n=100, repetitions=BLOCKS * grain, scheduler=address, device="cpu")
        for name, process in processes.items():
            cost = (sum(process.cpu_times()[:2]) - before[name]) / BLOCKS
            print(f"CPU time per block in the {name}: {1e3 * cost:.1f} ms")


if __name__ == "__main__":
    main()
