"""What can be checked of macOS from Linux. No test here runs on a Mac."""

import os
import subprocess
import sys
import sysconfig

import nanobind
import pytest

from support.helpers import ROOT

# Libraries are imported first, since they would look for the real thing.
AS_ON_A_MAC = """
import click, fcntl, h5py, multiprocessing, numpy, os, rich.progress, scipy.stats, signal, sys
sys.platform, sys.modules["cupy"] = "darwin", None
for name in "sched_getaffinity", "fdatasync", "posix_fallocate", "pidfd_open", "O_TMPFILE":
    vars(os).pop(name, None)
del signal.sigwaitinfo, signal.sigtimedwait

# There, flock and lockf take one kind of lock, and so get in each other's way.
import struct
real, synced, fcntl.F_FULLFSYNC = fcntl.fcntl, [], 51
fcntl.flock = lambda d, _: real(d, fcntl.F_OFD_SETLK, struct.pack("h30x", fcntl.F_WRLCK))
fcntl.fcntl = lambda d, command: synced.append(("full", command))
os.fsync = lambda d: synced.append(("plain", None))

import madgpu
def run():
    assert madgpu.simulate("f.h5", n="5,6", repetitions=1e5, device="cpu").finished
"""


def on_a_mac(code, folder):
    line = [sys.executable, "-c", AS_ON_A_MAC + code]
    done = subprocess.run(line, cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


def test_a_run_reaches_the_disk_without_the_calls_of_linux(tmp_path):
    code = "run(); assert madgpu.crosscheck('f.h5').passed; madgpu.mad([1, 2], workers=-1)"
    assert on_a_mac(f"{code}; print(set(synced))", tmp_path) == "{('full', 51)}"


def test_a_file_system_with_no_full_sync_gets_a_plain_one(tmp_path):
    code = "fcntl.fcntl = lambda *_: os.close(-1); run(); print(set(synced))"
    assert on_a_mac(code, tmp_path) == "{('plain', None)}"


def test_only_madgpus_own_matrix_products_are_silenced(tmp_path):
    code = """
import warnings
madgpu.mad([1, 2])
big = numpy.full((2, 2), 1e300)
for module in "madgpu._theory.chain", "mine":
    with warnings.catch_warnings(record=True) as seen:
        exec("big @ big", {"__name__": module, "big": big})
    print(len(seen))
"""
    assert on_a_mac(code, tmp_path).split() == ["0", "1"]


def test_the_advice_is_in_a_macs_terms(tmp_path):
    code = "sys.modules['madgpu._engines._native'] = None; print(madgpu.doctor())"
    assert "xcode-select --install" in on_a_mac(code, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "source", ["cpu/module", "cpu/portable", "data/module", "data/vector/portable"]
)
def test_the_sources_compile_for_arm64(tmp_path, source):
    robin_map = f"{nanobind.include_dir()}/../ext/robin_map/include"
    folders = sysconfig.get_path("include"), nanobind.include_dir(), robin_map
    subprocess.run(
        [sys.executable, "-m", "ziglang", "c++", "-target", "aarch64-macos", "-std=c++17", "-O1"]
        + [f"-I{each}" for each in folders]
        + ["-c", ROOT / "kernels" / f"{source}.cpp", "-o", tmp_path / "made.o"],
        env=os.environ | {"ZIG_GLOBAL_CACHE_DIR": str(tmp_path)},
        check=True,
    )
    assert (tmp_path / "made.o").read_bytes()[:8].hex() == "cffaedfe0c000001"  # Mach-O for arm64
