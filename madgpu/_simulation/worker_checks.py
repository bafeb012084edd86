"""What madgpu asks of a Dask cluster before it sends any of its own code there.

A worker that cannot unpickle a task shuts down for good. These questions are plain text for `eval`,
so they need nothing but Python.
"""

import json
import time
from pathlib import Path
from typing import Any

import dask
import distributed

import madgpu
from madgpu._errors import DeviceError, UsageError

DASK = "__import__('dask').__version__, __import__('distributed').__version__"
MADGPU = "__import__('madgpu._simulation.worker').__version__"
# Workers that agree on this see the same GPUs in the same order. dask-cuda's each see their own
# first.
GPU_VIEW = (
    "(__import__('socket').gethostname(), "
    "*map(__import__('os').environ.get, ['CUDA_VISIBLE_DEVICES', 'SLURM_JOB_ID']))"
)
_TLS_FILES = ("ca-file", "client.cert", "client.key")


async def objection(ask: Any) -> str | None:
    """Return why a scheduler or a worker cannot take part, if so. `ask` evaluates text there."""
    theirs, ours = tuple(await ask(DASK)), (dask.__version__, distributed.__version__)
    if theirs != ours:
        return _mismatch(*("Dask {} with distributed {}".format(*each) for each in (theirs, ours)))
    try:
        version = await ask(MADGPU)
    except ImportError as error:
        return f"it cannot import madgpu ({error}): install madgpu {madgpu.__version__} there"
    if version != madgpu.__version__:
        return _mismatch(f"madgpu {version}", f"madgpu {madgpu.__version__}")
    return None


def _mismatch(theirs: str, ours: str) -> str:
    return f"it has {theirs}, and this run has {ours}: install the same everywhere"


def address_in(path: Path, patience: float) -> str:
    """Read the address in a scheduler file. Wait for it, as a job may only just have started."""
    deadline = time.monotonic() + patience
    while True:
        try:
            return str(json.loads(path.read_text(encoding="utf-8-sig"))["address"])
        except OSError as error:
            problem = error.strerror
        except (ValueError, KeyError, TypeError):
            problem = "it is not JSON with an address"
        if time.monotonic() > deadline:
            raise UsageError(
                f"cannot use the scheduler file {path} ({problem}): give the one that the "
                "scheduler writes"
            )
        time.sleep(0.1)


def check_certificates() -> None:
    for name in _TLS_FILES:
        key = f"distributed.comm.tls.{name}"
        value = dask.config.get(key, None)
        if value is None and name != "client.key":  # the key may be in the certificate's file
            variable = "DASK_" + key.upper().replace(".", "__").replace("-", "_")
            raise DeviceError(f"TLS needs a certificate in Dask's {key}: set that, or {variable}")
        if value is not None and "\n" not in value and not Path(value).is_file():
            raise DeviceError(f"there is no file {value}, which Dask's {key} names: correct that")


def is_adaptive(address: str) -> bool:
    """Tell whether a cluster is adaptive. This can only know clusters made by this process."""
    clusters = getattr(distributed.SpecCluster, "_instances", ())
    return any(
        getattr(each, "_adaptive", None) and each.scheduler_address == address
        for each in list(clusters)
    )
