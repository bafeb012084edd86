"""The text that NVRTC compiles."""

import re
from pathlib import Path

from madgpu._engines.native import native
from madgpu._engines.plan import Plan

OPTIONS = ("--std=c++17", "--fmad=false")
THREADS = 128  # per thread block
SLOTS = 32  # copies of each sum in device memory, one for each thread of a warp


def any_size_source(others: int) -> str:
    return _source("any_size.cu", OTHERS=others)


def one_size_source(plan: Plan) -> str:
    windows = ", ".join(f"{{{first}, {last}, {offset}}}" for first, last, offset in plan.windows)
    weights = ", ".join(f"{float(weight).hex()}f" for weight in plan.kernel_weights)
    return _source(
        "one_size.cu",
        OTHERS=plan.others,
        N=plan.n,
        WINDOWS=f"{{{windows}}}",
        WEIGHTS=f"{{{weights}}}",
    )


def _source(name: str, **macros: object) -> str:
    macros = {"THREADS": THREADS, "SLOTS": SLOTS, **macros}
    definitions = "".join(f"#define {macro} {value}\n" for macro, value in macros.items())
    return definitions + _joined(Path(native().__file__).parent / "kernels" / "cuda" / name)


def _joined(path: Path) -> str:
    """The file with its includes pasted in: CuPy's cache would not notice a changed header."""
    return re.sub(
        r'^#include "(.+)"$',
        lambda match: _joined(path.parent / match[1]),
        path.read_text(encoding="utf-8"),
        flags=re.MULTILINE,
    )
