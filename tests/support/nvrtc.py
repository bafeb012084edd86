"""Compiles with the real NVRTC and CuPy's own options, which needs no driver."""

import re
from functools import cache

from cupy._core.core import assemble_cupy_compiler_options
from cupy.cuda.compiler import _NVRTCProgram
from cupy_backends.cuda.libs.nvrtc import getVersion

from support.cache import cached


def _compile(source, options, *extra, method):
    # What CuPy appends to a RawModule's options once it has asked a driver for the architecture.
    added = ("-ftz=true", "--device-as-default-execution-space", *extra)
    options = assemble_cupy_compiler_options(tuple(options)) + added
    log = []
    stream = type("Log", (), {"write": staticmethod(log.append)})
    code, _ = _NVRTCProgram(source, "kernel.cu", method=method).compile(options, log_stream=stream)
    return code, "".join(log)


@cache
def ptx(source, options, architecture):
    def build(path):
        code, _ = _compile(source, options, f"-arch=compute_{architecture}", method="ptx")
        path.write_bytes(code.rstrip(b"\0"))

    return cached((source, options, architecture, getVersion()), build).read_text()


def resources(source, options, architecture):
    """Registers per thread, and bytes of local memory and of spills, as ptxas reports them."""
    flags = (f"-arch=sm_{architecture}", "--ptxas-options=-v")
    _, log = _compile(source, options, *flags, method="cubin")
    patterns = {
        "registers": r"Used (\d+) registers",
        "stack": r"(\d+) bytes stack frame",
        "spills": r"(\d+) bytes spill stores",
    }
    return {name: max(map(int, re.findall(pattern, log))) for name, pattern in patterns.items()}
