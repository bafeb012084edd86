"""Many exact factors at once, on every core."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing

from madgpu._cores import usable_cores
from madgpu._errors import MadgpuError
from madgpu._estimators import Estimator
from madgpu._simulation.progress import Reporter
from madgpu._tables.tables import exact_factor, is_at_hand, shipped_factor

Case = tuple[int, Estimator]
MOST_PROCESSES = 61 if sys.platform == "win32" else sys.maxsize  # Python refuses more there


def shipped_factors(cases: Sequence[Case], *, progress: bool) -> dict[Case, float]:
    factors = {case: shipped_factor(*case) for case in cases if is_at_hand(*case)}
    slow = sorted((case for case in cases if case not in factors), key=lambda case: -case[0])
    if len(slow) < 2:
        return factors | {case: exact_factor(*case) for case in slow}

    cost = [n + 200 for n, _ in slow]  # in proportion to the time, roughly
    done, total = 0, sum(cost)
    # Processes, because the quadrature's many small steps hold the GIL.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else None)
    pool = ProcessPoolExecutor(
        min(usable_cores(), len(slow), MOST_PROCESSES), context, _follow_parent
    )
    try:
        with closing(Reporter(progress)) as reporter:
            for k, factor in enumerate(pool.map(exact_factor, *zip(*slow, strict=True))):
                factors[slow[k]], done = factor, done + cost[k]
                if reporter.due():
                    reporter.show(done / total, f"{done / total:.0%}, {k + 1}/{len(slow)} factors")
    except BrokenProcessPool as error:
        raise MadgpuError("a process was killed: free some memory, and try again") from error
    finally:
        pool.shutdown(cancel_futures=True)
    return factors


def _follow_parent() -> None:
    """End when the parent does, however it does, and leave Ctrl-C to it."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
