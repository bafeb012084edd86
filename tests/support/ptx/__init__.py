"""Runs PTX on the CPU, by translating each instruction to a line of C.

Every access to global or shared memory is checked against its bounds. An instruction or a modifier
that the translator does not know raises `UnknownInstruction`.
"""

import ctypes
import os
import subprocess
from functools import cache
from pathlib import Path

import numpy as np

from support.cache import cached
from support.ptx.module import translate

HERE = Path(__file__).parent
FLAGS = "-march=native -fwrapv -ffp-contract=off -fno-strict-aliasing -fno-math-errno -w"
# Optimising a long kernel takes more time than it saves, except in the long comparison.
LONGEST_OPTIMISED = 10**9 if os.environ.get("MADGPU_LONG") else 50_000  # bytes of PTX
FAULTS = {
    700: "an access outside every array argument",
    716: "a misaligned access",
    719: "a trap or a deadlock",
    9000: "a race between two threads",
}


def _compiled(source, level):
    def build(path):
        command = [
            "cc",
            level,
            *FLAGS.split(),
            "-U_FORTIFY_SOURCE",
            f"-I{HERE}",
            "-shared",
            "-fPIC",
        ]
        subprocess.run(
            [*command, "-xc", "-", "-o", path, "-lm"], input=source, text=True, check=True
        )

    headers = [path.read_text() for path in sorted(HERE.glob("*.h"))]
    return str(cached((source, level, FLAGS, headers), build))


@cache
def launcher():
    """Load the library that runs kernels, and on which every translated module depends."""
    source = "".join(path.read_text() for path in sorted(HERE.glob("*.c")))
    return ctypes.CDLL(_compiled(source, "-O2"), ctypes.RTLD_GLOBAL)


@cache
def load(ptx):
    """Translate, compile and load a PTX module."""
    launcher()
    return ctypes.CDLL(_compiled(translate(ptx), "-O1" if len(ptx) < LONGEST_OPTIMISED else "-O0"))


# These two are as in launch.h.
REGION = np.dtype([(field, np.uint64) for field in ("start", "size", "writers", "moved")])
REQUEST = np.dtype(
    [
        ("kernel", np.uint64),
        ("grid", np.uint32, 3),
        ("block", np.uint32, 3),
        ("dynamic_shared", np.uint32),
        ("checks_races", np.uint32),
        *((field, np.uint64) for field in ("arguments", "regions", "region_count", "steps")),
    ]
)


def launch(ptx, name, blocks, threads, arguments, shared_bytes=0, turn_step=1):
    """Run a kernel on NumPy arrays and integers. It may touch only those arrays, with no race.

    Return the instructions executed. For the last array, which is the scratch of madgpu's kernels,
    also return the bytes moved and the thread that stored each word. Threads that wait for each
    other take turns in steps of `turn_step`.
    """
    arrays = [each for each in arguments if isinstance(each, np.ndarray) and each.size]
    writers = [np.full(-(-each.nbytes // 4), -1, np.int32) for each in arrays]
    rows = [
        (a.ctypes.data, a.nbytes, w.ctypes.data, 0) for a, w in zip(arrays, writers, strict=True)
    ]
    regions = np.array(sorted(rows), REGION)
    values = np.array(
        [each.ctypes.data if isinstance(each, np.ndarray) else int(each) for each in arguments],
        np.uint64,
    )
    pointers = values.ctypes.data + 8 * np.arange(len(values))
    kernel = ctypes.addressof(ctypes.c_char.in_dll(load(ptx), f"kernel_{name}"))
    shape = (blocks, 1, 1), (threads, 1, 1), shared_bytes
    memory = pointers.ctypes.data, regions.ctypes.data, len(regions)
    request = np.array((kernel, *shape, True, *memory, 0), REQUEST)
    step = ctypes.c_uint32.in_dll(launcher(), "ptx_turn_step")
    step.value = turn_step
    status = launcher().ptx_launch(ctypes.c_void_p(request.ctypes.data))
    step.value = 1
    assert not status, FAULTS[status]
    last = [each for each in arguments if isinstance(each, np.ndarray)][-1]
    moved = regions["moved"][regions["start"] == last.ctypes.data].sum()
    scratch = writers[-1] if last.size else np.zeros(0, np.int32)
    return {"instructions": int(request["steps"]), "bytes": int(moved), "scratch": scratch}
