"""How long a stop takes, from the signal to the exit, with the largest checkpoints."""

import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import madgpu
from madgpu._results.precision import Precision
from madgpu._storage import checkpoint


def stops() -> None:
    jobs: dict[str, dict[str, Any]] = {
        "5,000 sizes": {"n": 2500, "repetitions": 8192},
        "the paper's sizes with tallies": {"repetitions": 8192, "distribution": True},
        "500 sizes with tallies": {"n": "2..501", "repetitions": 8192, "distribution": True},
    }
    for name, options in jobs.items():
        with tempfile.TemporaryDirectory() as folder:
            madgpu.simulate(file := Path(folder, "run.h5"), device="cpu", **options)
            state = checkpoint.load(file)
            if len(state.sizes) == 1:  # copies weigh what real ones do
                [size] = state.sizes.values()
                assert size.plan
                state.sizes = {
                    n: replace(size, n=n, plan=replace(size.plan, n=n)) for n in range(2500, 7500)
                }
            endless = Precision("repetitions", 10**13)
            state.sizes = {n: replace(each, precision=endless) for n, each in state.sizes.items()}
            checkpoint.save(file, state)
            start = time.perf_counter()
            before = sum(madgpu.load(file).devices.values())
            loading = time.perf_counter() - start

            # With saves back to back, a stop has to wait for one before it makes its own.
            words = ["resume", str(file), "--device", "cpu", "--checkpoint-every", "0.01s"]
            run = subprocess.Popen([sys.executable, "-m", "madgpu", *words], stderr=subprocess.PIPE)
            assert run.stderr and any(b"normals/s" in line for line in run.stderr)
            start = time.perf_counter()
            run.terminate()
            assert run.wait() == 143
            stop = time.perf_counter() - start
            assert sum(madgpu.load(file).devices.values()) > before
            print(
                f"{name}: {file.stat().st_size / 1e6:.0f} MB, loads in {loading:.1f} s, stops in "
                f"{stop:.1f} s"
            )
