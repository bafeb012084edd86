"""Turn the CuPy of this virtual environment into one that runs on the CPU.

The Makefile runs this in an environment of its own, which has the dependency group host-cuda.

CuPy's wheel has NVIDIA's runtime linked into one of its modules. That module is compiled again from
CuPy's unchanged source, and linked to runtime.cpp instead. It needs Linux on x86-64.
"""

import os
import re
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
from importlib import metadata
from pathlib import Path

HERE = Path(__file__).resolve().parent
SITE = Path(sysconfig.get_path("platlib"))
API = Path("cupy_backends/cuda/api")
CXX = ["c++", "-std=c++17", "-w", "-fPIC", f"-I{SITE}/nvidia/cu13/include"]
ATTACH = '__import__("support.host_cuda").host_cuda.attach()\n'


def run(*words, **options):
    return subprocess.run(words, check=True, text=True, stdout=subprocess.PIPE, **options).stdout


def compile_runtime_module():
    """Download CuPy's source into the current folder, and compile its runtime module."""
    source = f"cupy=={metadata.version('cupy-cuda13x')}"
    download = "pip download --quiet --no-deps --no-binary cupy --no-build-isolation"
    run(
        sys.executable,
        "-m",
        *download.split(),
        source,
        env=os.environ | {"CUPY_INSTALL_USE_STUB": "1"},
    )
    with tarfile.open(next(Path().glob("cupy-*.tar.gz"))) as archive:
        archive.extractall(filter="data")
    os.chdir(next(Path().glob("cupy-*/")))
    # These are the settings of CuPy's own build.
    directives = "binding=False,c_api_binop_methods=True,warn.deprecated.IF=False"
    constants = "CUPY_CUDA_VERSION=13000,CUPY_HIP_VERSION=0,CUPY_USE_CUDA_PYTHON=False"
    cython = ["cython", "-3", "--cplus", "-I.", "-X", directives, "-E", constants]
    run(sys.executable, "-m", *cython, API / "runtime.pyx")
    # The toolkit's wheels lack this header.
    profiler = 'extern "C" { int cudaProfilerStart(); int cudaProfilerStop(); }\n'
    Path("cuda_profiler_api.h").write_text(profiler)
    run(
        *CXX, "-c", "-I.", f"-I{sysconfig.get_path('include')}", API / "runtime.cpp", "-o", "cupy.o"
    )


def cuda_symbols(object_file, which):
    return set(re.findall(r" (cuda\w+)$", run("nm", which, object_file), re.MULTILINE))


def link():
    """Build runtime.cpp under the driver's name, and put CuPy's module on top of it."""
    run(*CXX, "-O2", "-c", HERE / "runtime.cpp", "-o", "ours.o")
    lacking = cuda_symbols("cupy.o", "--undefined-only") - cuda_symbols("ours.o", "--defined-only")
    aliases = [f"-Wl,--defsym,{name}=host_cuda_unsupported" for name in lacking]
    driver = SITE / API / "libcuda.so.1"
    run(*CXX, "-shared", "ours.o", *aliases, f"-Wl,-soname,{driver.name}", "-o", driver)
    module = next((SITE / API).glob("runtime.*.so"))
    run(*CXX, "-shared", "cupy.o", driver, "-Wl,-rpath,$ORIGIN", "-o", module)


def main():
    start = SITE / "cupy" / "__init__.py"
    assert sys.prefix != sys.base_prefix and start.exists(), "this needs an environment of its own"
    assert "host-cuda" in sys.prefix, "this must not change the CuPy of another environment"
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        compile_runtime_module()
        link()
    start.write_text(start.read_text().removesuffix(ATTACH) + ATTACH)
    (SITE / "test_support.pth").write_text(str(HERE.parents[1]))


if __name__ == "__main__":
    main()
