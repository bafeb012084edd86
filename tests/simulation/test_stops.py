"""What schedulers, shells and logouts do to a run, with real processes."""

import fcntl
import os
import pty
import re
import shlex
import signal
import subprocess
import sys
import time
from configparser import ConfigParser
from contextlib import suppress
from dataclasses import replace

import pytest

import madgpu
from madgpu._results.precision import Precision
from madgpu._storage import checkpoint, layout

from support.helpers import MADGPU, ROOT, repetitions_in

ENDLESS = ["--n", "10", "--repetitions", "1e13", "--device", "cpu"]
# A save slow enough for the second signal to land in it. The work is announced as it begins.
SLOW = """
import os, sys, time
from madgpu._simulation.runner import Runner
sync, step = os.fsync, Runner.step
os.fsync = lambda d: (time.sleep(0.1), sync(d))
def announced(self):
    step(self)
    if any(size.count for size in self.states[0].sizes.values()):
        print("working", flush=True)
        Runner.step = step
Runner.step = announced
"""
COMMAND = "from madgpu.__main__ import main; main()"


def working(spawn, *words, code=COMMAND, prefix=(), **options):
    process = spawn(
        *prefix, sys.executable, "-c", SLOW + code, *words, stdout=subprocess.PIPE, **options
    )
    assert process.stdout.readline() == "working\n"
    return process


@pytest.mark.parametrize(
    "names", ["TERM TERM", "INT INT", "USR1 TERM", "HUP INT", "USR2", "XCPU XCPU"]
)
def test_warnings_and_signals_close_together_save(spawn, file, names):
    process, numbers = (
        working(spawn, "run", file, *ENDLESS),
        [signal.Signals[f"SIG{n}"] for n in names.split()],
    )
    for number in numbers:
        process.send_signal(number)
        time.sleep(0.02)
    assert process.wait(timeout=10) - 128 in numbers
    assert repetitions_in(file) > 0


def test_timeout(spawn, file):
    process = working(spawn, "run", file, *ENDLESS, prefix=["timeout", "100"])
    process.send_signal(signal.SIGALRM)  # its time is up
    assert process.wait(timeout=10) == 124
    assert repetitions_in(file) > 0


def test_a_program_that_handles_a_warning_keeps_it(spawn, file):
    code = (
        "import madgpu, signal; signal.signal(signal.SIGUSR1, lambda *a: print('mine', "
        "flush=True))\nmadgpu.simulate(sys.argv[1], n=10, repetitions=1e13, device='cpu')"
    )
    process = working(spawn, file, code=code)
    for _ in "12":
        process.send_signal(signal.SIGUSR1)
        assert process.stdout.readline() == "mine\n"
    assert repetitions_in(file) == 0
    process.send_signal(signal.SIGUSR2)
    assert process.wait(timeout=10) == -signal.SIGUSR2
    assert repetitions_in(file) > 0


def test_a_run_outlives_its_terminal(spawn, file):
    ours, theirs = pty.openpty()
    words = ["run", file, "--n", 10, "--repetitions", "1e8", "--device", "cpu", "--threads", 1]
    process = spawn(
        *MADGPU, *words, stdout=theirs, stderr=theirs, env={**os.environ, "TERM": "xterm"}
    )
    os.close(theirs)
    shown = b""
    while b"normals/s" not in shown:
        shown += os.read(ours, 4096)
    os.close(ours)
    assert process.wait(timeout=120) == 0
    assert madgpu.load(file).finished


@pytest.mark.parametrize("fault", ["closed", "full", "left", "stuck"])
@pytest.mark.parametrize("caller", ["command", "python"])
def test_a_broken_standard_error_loses_only_progress(file, fault, caller):
    reader, writer = os.pipe()
    if fault == "left":
        os.close(reader)
    if fault == "stuck":
        os.write(writer, bytes(fcntl.fcntl(writer, fcntl.F_GETPIPE_SZ)))
    code = "import madgpu, sys; madgpu.simulate(sys.argv[1], n=5, repetitions=99, progress=True)"
    words = [*MADGPU, "run", file, "--n", "5", "--repetitions", "9999", "--device", "cpu"]
    words = words if caller == "command" else [sys.executable, "-c", code, file]
    redirect = {"closed": "2>&-", "full": "2>/dev/full"}.get(fault, "")
    shell = ["sh", "-c", f'exec "$@" {redirect}', "sh"]
    done = subprocess.run([*shell, *words], stderr=writer, stdout=subprocess.PIPE, timeout=60)
    os.close(writer)
    assert (done.returncode, b"1.8039" in done.stdout) == (0, caller == "command")
    assert madgpu.load(file).finished


def test_a_stop_with_5000_sizes_works_out_only_what_changed(file, monkeypatch):
    """`python -m benchmarks stops` times it."""
    madgpu.simulate(file, n=300, repetitions=8192, device="cpu")
    state = checkpoint.load(file)
    size = replace(state.sizes[300], precision=Precision("repetitions", 10**13))
    state.sizes = {n: replace(size, n=n, plan=replace(size.plan, n=n)) for n in range(300, 5300)}
    checkpoint.save(file, state)
    state.sizes[300] = replace(state.sizes[300], sums=size.sums + size.sums)
    calls, controlled = [], madgpu._results.normal_tallies.controlled
    monkeypatch.setattr(
        "madgpu._results.normal_tallies.controlled", lambda *a: calls.append(a) or controlled(*a)
    )
    encoded = layout._bytes.cache_info().misses
    checkpoint.save(file, state)
    assert (len(calls), layout._bytes.cache_info().misses - encoded) == (2, 1)


def recipe(start):
    page = (ROOT / "docs" / "cloud.md").read_text()
    return re.search(rf"```\w+\n({re.escape(start)}.*?)```", page, re.DOTALL)[1]


@pytest.mark.parametrize(
    ("signals", "requeues"),
    [
        ([(os.kill, signal.SIGUSR1)], True),
        ([(os.killpg, signal.SIGTERM)], False),
        ([(os.kill, signal.SIGTERM)], False),
        ([(os.kill, signal.SIGUSR1), (os.killpg, signal.SIGTERM)], True),
    ],
    ids=["time limit", "preempted", "the script alone", "both"],
)
def test_the_slurm_recipe_waits_for_the_save(spawn, tmp_path, signals, requeues):
    slowly = shlex.join([sys.executable, "-c", SLOW + COMMAND])
    script = recipe("#!/bin/bash").replace("cuda", "cpu --n 100")
    script = 'scontrol() { echo "$@"; }\n' + script.replace("madgpu run", f"{slowly} run")
    options = {"cwd": tmp_path, "stdout": subprocess.PIPE, "start_new_session": True}
    job = spawn("bash", "-c", script, env={**os.environ, "SLURM_JOB_ID": "7"}, **options)
    assert job.stdout.readline() == "working\n"
    for send, number in signals:
        send(job.pid, number)  # with no pause, which is the hardest case for a shell
    assert job.wait(timeout=20) - 128 in (signal.SIGUSR1, signal.SIGTERM)
    with suppress(ProcessLookupError):
        os.killpg(job.pid, signal.SIGKILL)  # as SLURM does, once the script has exited
    assert job.stdout.read() == "requeue 7\n" * requeues
    assert repetitions_in(tmp_path / "tails.h5") > 0


def test_the_systemd_unit_gives_up_on_a_lasting_error(invoke):
    (unit := ConfigParser()).read_string(recipe("[Unit]"))
    status = invoke("run", "s3://BUCKET", "--repetitions", "many").exit_code
    assert unit["Service"].getint("RestartPreventExitStatus") == status
    assert (
        unit["Unit"]["StartLimitIntervalSec"] == "infinity"
    )  # or slow failures would never add up
    assert unit["Unit"].getint("StartLimitBurst") > 0
