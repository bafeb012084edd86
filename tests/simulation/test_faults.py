"""What the cloud does to a run, with real processes and files.

MADGPU_KILLS=200 gives the long version of the kill test.
"""

import errno
import os
import random
import resource
import shutil
import signal
import sys
import time
import warnings

import pytest

import madgpu
from madgpu._simulation import runner
from madgpu._simulation.signals import DELIBERATE_SECONDS
from madgpu._storage.lock import sole_writer

from support.helpers import MADGPU, command, repetitions_in, sums_in, wait_for

ENDLESS = ["--n", "10,300", "--repetitions", "1e13", "--device", "cpu"]
OFTEN = ["--checkpoint-every", "0.02s"]


def patched(code):
    """The madgpu command, after some Python that sets up a fault."""
    return [sys.executable, "-c", f"{code}\nfrom madgpu.__main__ import main; main()"]


def names_beside(file):
    return sorted(each.name for each in file.parent.iterdir())


def started(spawn, file, *options, madgpu=MADGPU):
    process = spawn(*madgpu, "run", file, *ENDLESS, *options)
    assert any("normals/s" in line for line in process.stderr)
    return process


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.parametrize("engine", ["fused", "array"])
def test_a_signal_saves_and_exits(spawn, file, number, engine):
    process = started(spawn, file, "--engine", engine)
    assert repetitions_in(file) == 0  # only the signal can have caused a later save
    process.send_signal(number)
    assert process.wait(timeout=2) == 128 + number
    assert "Stopped and saved" in process.stderr.read()
    assert repetitions_in(file) > 0
    assert names_beside(file) == [file.name]


def test_a_later_signal_exits_at_once(spawn, file):
    hang = (
        "import os, sys, time\nreal = os.fsync\n"
        f"def fsync(d):\n    if os.path.exists({str(file)!r} + '.slow'):\n"
        "        print('saving', file=sys.stderr); time.sleep(100)\n    real(d)\nos.fsync = fsync"
    )
    process = started(spawn, file, madgpu=patched(hang))
    file.with_name(f"{file.name}.slow").touch()
    process.terminate()
    assert "saving\n" in process.stderr
    time.sleep(DELIBERATE_SECONDS)
    process.send_signal(signal.SIGINT)
    assert process.wait(timeout=2) == 128 + signal.SIGINT
    assert not madgpu.load(file).finished


def test_a_python_caller_gets_its_interrupt_after_the_save(spawn, file):
    code = (
        "import madgpu, signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"try: madgpu.simulate({str(file)!r}, n=10, repetitions=1e13, progress=True)\n"
        "except KeyboardInterrupt: sys.exit(42)"
    )
    process = started(spawn, file, madgpu=[sys.executable, "-c", code])
    process.send_signal(signal.SIGINT)
    assert process.wait(timeout=10) == 42
    assert repetitions_in(file) > 0


def test_max_time_stops_and_a_finished_run_is_left_alone(file):
    assert command("run", file, *ENDLESS, "--max-time", "1.5s").returncode == 75
    assert (count := sums_in(file)[10].count) > 0
    assert "unfinished" in command("export", file).stderr
    assert (
        command("run", file, "--repetitions", min(count, 10_000), "--device", "cpu").returncode == 0
    )
    before = file.stat()
    again = command("resume", file)
    assert (again.returncode, "Nothing to do" in again.stderr) == (0, True)
    assert (file.stat().st_ino, file.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)


@pytest.mark.parametrize("parent", [None, pytest.param("t(3)", marks=pytest.mark.slow)])
def test_kill_9_at_random_moments(spawn, file, tmp_path_factory, parent):
    kills, rng = int(os.environ.get("MADGPU_KILLS", "12")), random.Random(1)
    # A slow disk, so that many kills land inside a save. Each save announces what it holds.
    slow = patched(
        "import os, sys, time\nfrom madgpu._storage import checkpoint\n"
        "sync, save = os.fsync, checkpoint.save\nos.fsync = lambda d: (time.sleep(0.01), sync(d))\n"
        "def announced(path, state):\n"
        "    print('holds', sum(s.count for s in state.sizes.values()), file=sys.stderr)\n"
        "    save(path, state)\ncheckpoint.save = announced"
    )
    during_a_save, estimators = 0, "sm,hd,thd-sqrt,qn,sn,shamos"
    for kill in range(kills):
        kind = ["--parent", parent] if parent else ["--distribution"]
        process = spawn(*slow, "run", file, *ENDLESS, *OFTEN, *kind, "--estimators", estimators)
        begun = [next(line for line in process.stderr if line.startswith("holds")) for _ in "12"]
        time.sleep(rng.uniform(0, 0.3))
        if kill % 2:
            wait_for(lambda: any(name.endswith(".tmp") for name in names_beside(file)))
        process.kill()
        process.wait()
        during_a_save += any(name.endswith(".tmp") for name in names_beside(file))
        begun += [line for line in process.stderr if line.startswith("holds")]
        # Only the save that was under way can be lost: one interval.
        assert repetitions_in(file) in [int(line.split()[1]) for line in begun[-2:]]
    assert during_a_save >= kills // 4

    undisturbed = tmp_path_factory.mktemp("clean") / "run.h5"
    for n, sums in sums_in(file).items():
        madgpu.simulate(
            undisturbed,
            n=n,
            estimators=estimators,
            repetitions=sums.count + 1001,
            distribution=True,
            parent=parent,
            device="cpu",
        )
    goals = {n: sums.count for n, sums in sums_in(undisturbed).items()}
    madgpu.simulate(file, repetitions=1, device="cpu")  # calls off the endless goal
    for n, goal in goals.items():
        madgpu.simulate(file, n=n, repetitions=goal, device="cpu")
    assert sums_in(file) == sums_in(undisturbed)
    assert names_beside(file) == [file.name]


def test_a_finished_run_clears_up_after_a_killed_writer(file):
    madgpu.simulate(file, n=3, repetitions=10, device="cpu")
    for name in f".{file.name}.lock", f".{file.name}.0123abcd.tmp":
        file.with_name(name).touch()
    madgpu.simulate(file)
    assert names_beside(file) == [file.name]


def test_a_full_disk_leaves_the_last_checkpoint_whole(spawn, file):
    process = started(spawn, file, *OFTEN)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (4096, 4096))  # writes now fail part way
    assert process.wait(timeout=60) == 1
    message = process.stderr.read()
    assert f"Error: cannot write {file}" in message
    assert "Traceback" not in message
    assert repetitions_in(file) > 0
    assert names_beside(file) == [file.name]


@pytest.fixture
def unprivileged():
    """A command prefix under which file permissions hold, even for root."""
    if os.geteuid():
        return []
    if not shutil.which("setpriv"):
        pytest.skip("root ignores permissions, and setpriv is missing")
    return ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]


def test_an_unwritable_folder(spawn, file, unprivileged):
    process = started(spawn, file, *OFTEN, madgpu=unprivileged + MADGPU)
    file.parent.chmod(0o555)
    try:
        assert process.wait(timeout=60) == 1
        assert "Permission denied" in process.stderr.read()
        before = sums_in(file)
        for path in file, file.with_name("new.h5"):
            done = command("run", path, *ENDLESS, prefix=unprivileged)
            assert (done.returncode, "Permission denied" in done.stderr) == (1, True)
            assert "normals/s" not in done.stderr
        assert command("status", file, prefix=unprivileged).returncode == 0
        assert sums_in(file) == before
    finally:
        file.parent.chmod(0o755)


def test_readers_are_welcome_and_a_second_writer_is_not(spawn, invoke, file):
    process, counts = started(spawn, file, *OFTEN), []
    while len(set(counts)) < 10:
        assert invoke("status", file).stdout.startswith("Unfinished")
        assert invoke("export", file).exit_code == 0
        counts.append(repetitions_in(file))
    assert counts == sorted(counts)
    second = command("resume", file)
    assert (second.returncode, "another madgpu is writing" in second.stderr) == (1, True)
    assert process.poll() is None
    process.kill()
    process.wait()
    assert command("resume", file, "--max-time", "0.1s", "--device", "cpu").returncode == 75


ONE_NODE_FLOCK = "import fcntl; fcntl.flock = lambda *a: None"
AS_RELEASED = "import fcntl; fcntl.lockf = lambda *a: None"
# NFS turns flock into a POSIX lock that belongs to the open file.
NFS = """
import fcntl, struct
fcntl.flock = lambda d, _: fcntl.fcntl(d, fcntl.F_OFD_SETLK, struct.pack("h30x", fcntl.F_WRLCK))
"""


@pytest.mark.parametrize(
    ("first", "second"),
    [(ONE_NODE_FLOCK, ONE_NODE_FLOCK), (AS_RELEASED, ""), ("", AS_RELEASED), (NFS, NFS)],
    ids=["gpfs", "after a release", "before a release", "nfs"],
)
def test_either_kind_of_lock_refuses_a_second_writer(spawn, file, first, second):
    started(spawn, file, madgpu=patched(first))
    other = spawn(*patched(second), "resume", file, "--max-time", "1s")
    assert "another madgpu is writing" in other.stderr.read()


def test_a_second_writer_in_the_same_process_leaves_the_lock_whole(spawn, file):
    with sole_writer(file, print):
        with pytest.raises(madgpu.MadgpuError, match="another madgpu"):
            madgpu.simulate(file, n=3, repetitions=9)
        other = spawn(*patched(ONE_NODE_FLOCK), "run", file, "--n", 3, "--repetitions", 9)
        assert "another madgpu is writing" in other.stderr.read()
    assert madgpu.simulate(file, n=3, repetitions=9, device="cpu").finished


def test_another_users_stale_lock_gets_a_warning(file, monkeypatch):
    """It can only be opened for reading, and so only takes a POSIX lock that others can share."""
    lock, real = file.with_name(f".{file.name}.lock"), os.open
    lock.touch()

    def read_only(path, flags, *rest):
        if path == lock and flags & os.O_RDWR and lock.exists():
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path, flags, *rest)

    monkeypatch.setattr(os, "open", read_only)
    with pytest.warns(madgpu.MadgpuWarning, match="belongs to another user"):
        assert madgpu.simulate(file, n=3, repetitions=9, device="cpu").finished
    with warnings.catch_warnings(action="error"):
        assert madgpu.simulate(file, n=4, device="cpu").finished


def test_a_file_system_without_locks(spawn, file):
    no_locks = (
        "import errno, fcntl\n"
        "def refuse(*a): raise OSError(errno.ENOLCK, 'No locks')\n"
        "fcntl.flock = refuse"
    )
    process = spawn(
        *patched(no_locks), "run", file, "--n", 5, "--repetitions", 1000, "--device", "cpu"
    )
    assert "has no locks" in process.stderr.read()
    assert process.wait() == 0
    assert madgpu.load(file).finished
    assert names_beside(file) == [file.name]


def test_a_mounted_bucket_that_cannot_rename(invoke, file, monkeypatch):
    def refuse(*paths):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr("pathlib.Path.replace", refuse)
    message = invoke("run", file, *ENDLESS).stderr
    assert ("s3://" in message, "space" in message) == (True, False)
    assert names_beside(file) == []


def test_the_last_save_needs_no_new_thread(file, monkeypatch):
    """That is what fails first under `ulimit -v`."""

    def fail_after_some_work(self, step=runner.Runner.step):
        step(self)
        if self.states[0].sizes[10].count:
            monkeypatch.setattr("threading.Thread.start", no_thread)
            raise MemoryError

    def no_thread(*_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(runner.Runner, "step", fail_after_some_work)
    with pytest.raises(MemoryError):
        madgpu.simulate(file, n=10, repetitions=10**12, device="cpu")
    assert repetitions_in(file) > 0
