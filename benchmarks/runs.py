"""Whole runs: how well a dry run forecasts them."""

import re
import time
from typing import Any

import madgpu

JOBS: dict[str, dict[str, Any]] = {
    "a count": {"n": "2..100", "repetitions": 4e6},
    "a target": {},
    "a count under t(3)": {"n": "2..50", "repetitions": 2e6, "parent": "t(3)", "estimators": "qn"},
    "a target under t(3)": {"n": "3..30", "target_se": 1.2e-4, "parent": "t(3)"},
}


def forecasts() -> None:
    for title, job in JOBS.items():
        report = madgpu.simulate(**job, device="cpu", dry_run=True)
        hours, minutes, rest = map(int, re.findall(r"\d+", report.lines[1]))
        start = time.perf_counter()
        madgpu.simulate(**job, device="cpu")
        taken = time.perf_counter() - start
        ratio = (3600 * hours + 60 * minutes + rest) / taken
        print(f"{title}: {taken:.1f} s, and the forecast was {ratio:.2f} of that", flush=True)
