"""A real Dask scheduler and worker processes, on loopback."""

import json
import re
import signal
import socket
import subprocess
import sys

import distributed
import pytest

import madgpu
from madgpu._storage import checkpoint

from support.helpers import MADGPU, ROOT, command, repetitions_in, sums_in, wait_for
from support.studies import SMALL, studied

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
LONG = ["--n", "10,300", "--repetitions", "1e13", "--checkpoint-every", "0.1s", "--device", "cpu"]


class Cluster:
    def __init__(self, spawn, folder, *options):
        self.spawn, self.folder, found = spawn, folder, folder / "scheduler.json"
        self.scheduler = self.start("scheduler", "--port", 0, "--scheduler-file", found, *options)
        wait_for(lambda: found.exists() and found.read_text().endswith("}"))
        self.address = json.loads(found.read_text())["address"]

    def start(self, *words):
        log = (self.folder / "log").open("a")
        with log:
            return self.spawn(*DASK, *words, *LOOPBACK, stderr=log, cwd=self.folder)

    def worker(self, *options):
        return self.start("worker", self.address, "--nthreads", 1, "--no-nanny", *options)


@pytest.fixture
def cluster(spawn, tmp_path_factory):
    return Cluster(spawn, tmp_path_factory.mktemp("cluster"))


def workers_in(file):
    return set(madgpu.load(file).devices) if file.exists() else set()


def assert_equals_a_local_run(file):
    local = file.with_name("local.h5")
    for n, sums in sums_in(file).items():
        if sums.count:
            madgpu.simulate(local, n=n, repetitions=sums.count, device="cpu")
            assert sums_in(local)[n] == sums


def test_workers_join_and_die(cluster, spawn, file):
    run = spawn(*MADGPU, "run", file, *LONG, "--scheduler", cluster.address)
    assert "call scale()" in run.stderr.readline()
    assert "Waiting for a worker" in run.stderr.readline()
    first, _ = cluster.worker(), cluster.worker()
    wait_for(lambda: len(workers_in(file)) == 2)
    first.kill()
    assert any("has gone" in line for line in run.stderr)
    # Blocks wait for earlier ones, so this growth includes the dead worker's.
    for _ in range(4):
        reached = repetitions_in(file)
        wait_for(lambda reached=reached: repetitions_in(file) > reached)
    run.terminate()
    assert run.wait(timeout=2) == 128 + signal.SIGTERM
    assert_equals_a_local_run(file)
    for size in checkpoint.load(file).sizes.values():
        assert sum(share.repetitions for share in size.shares.values()) == size.count


@pytest.mark.parametrize("parent", [None, "gamma(2)"])
@pytest.mark.parametrize("engine", ["fused", "array"])
def test_a_target_ends_on_the_local_results(cluster, engine, parent, tmp_path):
    cluster.worker("--nthreads", 2)
    options = {
        "n": "2,7,100",
        "target_se": 3e-3 if parent else 5e-4,
        "parent": parent,
        "engine": engine,
        "device": "cpu",
        "distribution": True,
        "estimators": "sm,hd,sn" if engine == "fused" else f"hd,{tmp_path}/here.py:spread",
    }
    # The worker's folder has no such file.
    (tmp_path / "here.py").write_text("def spread(x, axis): return x.std(axis)")
    there, here = madgpu.simulate(**options, scheduler=cluster.address), madgpu.simulate(**options)
    assert list(there) == list(here)
    assert there._tallies == here._tallies != ()


def test_a_worker_that_lacks_a_functions_module_is_refused_and_lives(cluster, tmp_path):
    worker = cluster.worker()
    (tmp_path / "only_here.py").write_text("def spread(x, axis): return x.std(axis)")
    words = "--n", 5, "--estimators", "only_here:spread", "--scheduler", cluster.address
    done = command("run", "f.h5", *words, cwd=tmp_path)
    assert done.returncode == 1
    assert re.search("Refusing the worker.*No module named 'only_here'", done.stderr)
    assert worker.poll() is None


def test_a_worker_whose_function_differs_at_any_size_is_refused(cluster, tmp_path):
    source = "def spread(x, axis): return x.std(axis) * ({} if x.shape[1] == 9 else 1)"
    (tmp_path / "versioned.py").write_text(source.format(1))
    (cluster.folder / "versioned.py").write_text(source.format(2))
    cluster.worker()
    words = "run", "f.h5", "--n", "2..12", "--repetitions", 99, "--estimators", "versioned:spread"
    done = command(*words, "--scheduler", cluster.address, cwd=tmp_path)
    assert re.search("Error: .*worker at tcp.*versioned:spread .* at n = 9", done.stderr)
    assert repetitions_in(tmp_path / "f.h5") == 0

    cluster.folder = tmp_path
    cluster.worker()
    wait_for(lambda: "Registered to" in (tmp_path / "log").read_text())
    assert command(*words, "--scheduler", cluster.address, cwd=tmp_path).returncode == 0
    local = madgpu.simulate(n="2..12", repetitions=99, estimators="numpy:std", device="cpu")
    assert [r.factor for r in madgpu.load(tmp_path / "f.h5")] == [r.factor for r in local]


def test_a_function_that_cannot_be_pickled_is_named(cluster, tmp_path):
    source = "import threading\nL = threading.Lock()\ndef f(x, axis):\n with L: return x.std(1)"
    (tmp_path / "locked.py").write_text(source)
    words = "run", "f.h5", "--n", 5, "--repetitions", 99, "--scheduler", cluster.address
    done = command(*words, "--estimators", "locked.py:f", cwd=tmp_path)
    assert re.search("locked.py:f cannot be pickled .*_thread.lock.*MODULE:NAME", done.stderr)
    (cluster.folder / "locked.py").write_text(source)
    cluster.worker()
    assert command(*words, "--estimators", "locked:f", cwd=tmp_path).returncode == 0


def test_a_worker_with_another_stream_version_is_refused(cluster, spawn, file):
    cluster.worker("--preload", "from madgpu._simulation import worker; worker.STREAM_VERSION = 99")
    alone = command("run", file, *LONG, "--scheduler", cluster.address)
    assert alone.returncode == 1
    refused = re.search(r"Refusing the worker at (\S+): it has stream version 99", alone.stderr)[1]
    assert repetitions_in(file) == 0

    cluster.worker()
    wait_for(lambda: (cluster.folder / "log").read_text().count("Registered to") == 2)
    assert (
        command("run", file, "--repetitions", "1e5", "--scheduler", cluster.address).returncode == 0
    )
    [used] = workers_in(file)
    assert refused not in used


def test_a_lost_scheduler_leaves_a_checkpoint_that_resumes(cluster, spawn, file):
    cluster.worker()
    run = spawn(*MADGPU, "run", file, *LONG, "--scheduler", cluster.address)
    wait_for(lambda: repetitions_in(file) > 10**6)
    cluster.scheduler.kill()
    assert run.wait(timeout=60) == 1
    message = run.stderr.read()
    assert "Error: lost the scheduler" in message
    assert "Traceback" not in message
    reached = repetitions_in(file)
    assert command("resume", file, "--max-time", "1s", "--device", "cpu").returncode == 75
    assert repetitions_in(file) > reached
    assert_equals_a_local_run(file)


def test_no_scheduler(monkeypatch, file):
    monkeypatch.setattr("madgpu._simulation.cluster.CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(madgpu.MadgpuError, match="cannot reach a Dask scheduler"):
            madgpu.simulate(file, scheduler=f"127.0.0.1:{closed.getsockname()[1]}")
    assert not list(file.parent.iterdir())


WITHOUT_MADGPU = "import sys; sys.modules['madgpu'] = None"


def test_unfit_workers_are_refused_by_name_and_left_alive(cluster, file):
    faults = {
        WITHOUT_MADGPU: "it cannot import madgpu",
        "import distributed; distributed.__version__ = '1.0'": "it has Dask .* distributed 1.0",
        "import madgpu; madgpu.__version__ = '0.0.1'": "it has madgpu 0.0.1",
    }
    workers = [cluster.worker("--preload", code) for code in faults]
    wait_for(lambda: (cluster.folder / "log").read_text().count("Registered to") == 3)
    done = command("run", file, *LONG, "--scheduler", cluster.folder / "scheduler.json")
    assert (done.returncode, "every worker was refused" in done.stderr) == (1, True)
    for cause in faults.values():
        assert re.search(rf"Refusing the worker at tcp://\S+: {cause}", done.stderr)
    with distributed.Client(cluster.address) as client:
        assert list(client.run(sum, [1, 2]).values()) == [3] * 3
    assert [each.poll() for each in workers] == [None] * 3


def test_a_scheduler_without_madgpu_is_named(spawn, tmp_path, file):
    cluster = Cluster(spawn, tmp_path, "--preload", WITHOUT_MADGPU)
    with pytest.raises(madgpu.MadgpuError, match=r"the scheduler at .*cannot import madgpu"):
        madgpu.simulate(n=5, scheduler=cluster.address)


def test_a_hosts_workers_spread_over_its_simulated_gpus(cluster, spawn, file):
    double = (
        f"import sys; sys.path.append({str(ROOT / 'tests')!r}); from support.cupy_double import *;"
        "from madgpu._engines import cuda; two = CuPy(Gpu(), Gpu()); cuda.import_cupy = lambda: two"
    )
    for _ in range(3):
        cluster.worker("--preload", double)
    words = ["--n", 5, "--repetitions", "1e13", "--device", "cuda"]
    run = spawn(*MADGPU, "run", file, *words, "--scheduler", cluster.address)
    joined = (found[1] for line in run.stderr if (found := re.search(r"on cuda:(\d)", line)))
    assert sorted(next(joined) for _ in range(3)) == ["0", "0", "1"]


def test_a_missing_scheduler_file(monkeypatch, invoke, file):
    monkeypatch.setattr("madgpu._simulation.cluster.CONNECT_SECONDS", 0.1)
    done = invoke("run", file, "--n", 5, "--scheduler", file.with_name("scheduler.json"))
    assert (done.exit_code, "cannot use the scheduler file" in done.stderr) == (2, True)


def test_tls_through_dasks_configuration(spawn, tmp_path, monkeypatch, file):
    made, pem = distributed.Security.temporary(), tmp_path / "all.pem"
    pem.write_text(made.tls_client_key + made.tls_client_cert)
    prefix = "DASK_DISTRIBUTED__COMM__TLS__"
    for name in "CA_FILE", "CLIENT__CERT", "SCHEDULER__CERT", "WORKER__CERT":
        monkeypatch.setenv(prefix + name, str(pem))
    cluster = Cluster(spawn, tmp_path, "--protocol", "tls")
    cluster.worker()
    words = [
        "run",
        file,
        "--n",
        5,
        "--repetitions",
        "1e4",
        "--device",
        "cpu",
        "--scheduler",
        cluster.address,
    ]
    monkeypatch.delenv(prefix + "CLIENT__CERT")
    assert "distributed.comm.tls.client.cert" in command(*words).stderr
    monkeypatch.setenv(prefix + "CLIENT__CERT", "gone.pem")
    assert "there is no file gone.pem" in command(*words).stderr
    monkeypatch.setenv(prefix + "CLIENT__CERT", str(pem))
    assert command(*words).returncode == 0
    assert " at tls://" in workers_in(file).pop()


def test_an_adaptive_cluster_is_told_to_scale_even_without_progress():
    code = """
import distributed, madgpu
local = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0", processes=False, protocol="tcp")
with distributed.LocalCluster(n_workers=0, **local) as cluster:
    cluster.adapt(maximum=2)
    madgpu.simulate(n=5, scheduler=cluster.scheduler_address, max_time=0.5)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert re.search(r"MadgpuWarning: .*call scale\(\)", done.stderr)


def test_a_study_uses_both_engines_of_one_worker(cluster, in_an_empty_folder):
    cluster.worker()
    text = SMALL.replace("[scenarios]", 'Own = "mine.py:mean_deviation"\n[scenarios]')
    assert studied(text, scheduler=cluster.address).equals(studied(text, "local"))
    for k, device in (1, "cpu (avx|cpu (portable"), (2, "cpu (numpy"):
        [name] = madgpu.load(f"out/checkpoints/norm.{k}.h5").devices
        assert name.startswith(tuple(device.split("|"))) and " at tcp://" in name
