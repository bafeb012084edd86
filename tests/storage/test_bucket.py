"""Checkpoints in a bucket, on an S3 server on loopback. Every client has dummy keys for it."""

import http.client
import os
import re
import secrets
import socket
import sys
import threading
import time
from pathlib import Path

import obstore
import pytest

import madgpu
from madgpu._engines.sums import no_sums
from madgpu._errors import CheckpointError, OutageError
from madgpu._simulation import runner, saver
from madgpu._storage import checkpoint, provider

from support import s3
from support.helpers import MADGPU, command, sums_in, wait_for
from support.studies import SMALL, studied, written

ENDLESS = ["--n", 10, "--repetitions", "1e13", "--checkpoint-every", "0.1s", "--device", "cpu"]
QUICK = {"n": 10, "checkpoint_every": 0.02, "device": "cpu"}


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    started = s3.Server()
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in started.environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(provider, "RETRIES", 1)
    yield started
    started.close()


@pytest.fixture
def url(server):
    name, connection = (
        f"runs-{secrets.token_hex(4)}",
        http.client.HTTPConnection(server.endpoint[7:]),
    )
    connection.request("PUT", f"/{name}")
    assert connection.getresponse().status == 200
    connection.close()
    return f"s3://{name}/some folder/run.h5"


def stored(url):
    state = checkpoint.load_if_there(checkpoint.place(url))
    return state.sizes[10].sums if state else no_sums(2)


def assert_a_local_runs(sums, file):
    madgpu.simulate(file, n=10, repetitions=sums.count, device="cpu")
    assert sums_in(file)[10] == sums


def test_killed_and_resumed_from_another_folder(spawn, invoke, url, file, tmp_path_factory):
    here, there = tmp_path_factory.mktemp("here"), tmp_path_factory.mktemp("there")
    first = spawn(*MADGPU, "run", url, *ENDLESS, cwd=here)
    wait_for(lambda: stored(url).count > 0)
    first.kill()
    first.wait()
    assert invoke("status", url).stdout.startswith("Unfinished")
    goal = stored(url).count + 10**7
    assert (
        invoke("run", url, "--repetitions", goal, "--max-time", "1e-9", "--device", "cpu").exit_code
        == 75
    )
    assert command("resume", url, "--device", "cpu", cwd=there).returncode == 0
    assert stored(url).count == goal
    assert_a_local_runs(stored(url), file)
    assert invoke("export", url).stdout == invoke("export", file).stdout
    assert invoke("crosscheck", url, "--max-time", "2s").exit_code == 0
    assert not [*here.iterdir(), *there.iterdir()]


def test_of_two_writers_one_stops_and_overwrites_nothing(spawn, url, file):
    writers, counts = [spawn(*MADGPU, "run", url, *ENDLESS) for _ in "12"], []
    wait_for(lambda: counts.append(stored(url).count) or any(each.poll() for each in writers))
    [loser], [winner] = (
        [w for w in writers if (w.poll() is None) == alive] for alive in (False, True)
    )
    assert (loser.returncode, "another madgpu is writing" in loser.stderr.read()) == (1, True)
    wait_for(lambda: stored(url).count > counts[-1])
    winner.terminate()
    assert winner.wait() == 143
    assert counts == sorted(counts)
    assert_a_local_runs(stored(url), file)


def test_the_work_goes_on_through_an_outage_and_a_slow_upload(
    server, url, file, monkeypatch, capsys
):
    steps, step, during = [], runner.Runner.step, []
    monkeypatch.setattr(runner.Runner, "step", lambda self: steps.append(step(self)))

    def outage(method, serve):
        if steps and len(during) < 3:
            before = len(steps)
            wait_for(lambda: len(steps) > before + 1, seconds=5)
            during.append(method)
            return s3.error(503, "SlowDown")
        return None

    server.fault = outage
    madgpu.simulate(url, repetitions=1e13, max_time=3, progress=True, **QUICK)
    assert during == ["PUT"] * 3
    assert re.search(
        "(?s)trying again: cannot write .*503, SlowDown.*Saved .* again", capsys.readouterr().err
    )
    assert_a_local_runs(stored(url), file)


@pytest.mark.parametrize("retries", [0, 1])
def test_a_lost_reply_is_no_second_writer(server, url, file, monkeypatch, retries):
    lost = []

    def forgetful(method, serve):
        response = serve()
        if method == "PUT" and response.status_code == 200 and server.uploads > 3 and len(lost) < 2:
            lost.append(method)
            return s3.error(500, "InternalError")
        return response

    monkeypatch.setattr(provider, "RETRIES", retries)
    server.fault = forgetful
    results = madgpu.simulate(url, repetitions=1e13, max_time=1.5, **QUICK)
    assert len(lost) == 2
    assert stored(url).count == results.estimate(10).repetitions
    assert_a_local_runs(stored(url), file)


def test_an_outage_that_outlasts_the_run_leaves_the_work_on_disk(
    server, url, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(saver, "LONGEST_LAST_SAVE", 0.3)
    server.fault = lambda method, serve: s3.error(503, "SlowDown") if server.uploads > 2 else None
    with pytest.raises(madgpu.MadgpuError, match="The work is kept in") as error:
        madgpu.simulate(url, repetitions=10**5, **QUICK)
    copy = Path(re.search(r"kept in (\S+):", str(error.value))[1])
    assert madgpu.load(copy).finished
    server.fault = None
    (place := checkpoint.place(url)).read()
    place.write(copy.read_bytes())  # the other remedy
    assert madgpu.simulate(url, repetitions=10**5 + 9, **QUICK).finished
    assert_a_local_runs(stored(url), tmp_path / "local.h5")


@pytest.mark.parametrize("recovers", [True, False])
def test_a_stop_while_the_bucket_hangs_keeps_a_copy(spawn, server, url, tmp_path, recovers):
    run = spawn(*MADGPU, "run", url, *ENDLESS, "--distribution")
    wait_for(lambda: stored(url).count > 0)
    hanging, answers = threading.Event(), threading.Event()

    def hang(method, serve):
        if method == "PUT":
            hanging.set()
            answers.wait(60)

    server.fault = hang
    assert hanging.wait(30)
    run.terminate()
    wait_for(lambda: [*tmp_path.glob("*.h5")], seconds=2)
    [copy] = tmp_path.glob("*.h5")
    assert any(f"kept in {copy}" in line for line in run.stderr)
    kept = sums_in(copy)[10]
    assert kept.count >= stored(url).count
    if not recovers:
        run.kill()
    answers.set()
    assert run.wait(timeout=30) == (143 if recovers else -9)
    assert copy.exists() != recovers
    if recovers:
        assert stored(url) == kept
    else:
        assert madgpu.simulate(copy, repetitions=kept.count + 9, device="cpu").finished


@pytest.mark.parametrize("code", ["RequestTimeout", "IncompleteBody"])
def test_a_stalled_upload_is_an_outage(server, url, code):
    """Every other upload fails: the first, those beside the work and the last."""
    server.fault = lambda method, serve: (
        s3.error(400, code) if method == "PUT" and len(server.requests) % 2 == 0 else None
    )
    results = madgpu.simulate(url, repetitions=1e13, max_time=0.5, **QUICK)
    assert server.uploads > 3
    assert stored(url).count == results.estimate(10).repetitions > 0


def test_a_tallied_run_on_a_slow_link(server, url, file, monkeypatch):
    """At 1 Mbit/s, with a limit on silence that no upload meets."""
    monkeypatch.setattr(provider, "SILENT_SECONDS", 0.3)
    server.fault = lambda method, serve: time.sleep(len(server.requests[-1].data) / 125_000)
    job = {"n": "3..9", "repetitions": 3000, "distribution": True, "device": "cpu"}
    madgpu.simulate(url, **job)
    madgpu.simulate(file, **job)
    assert 0.3 * 125_000 < len(server.requests[-1].data) < file.stat().st_size / 5
    assert server.uploads == 4  # the bucket, the first save, the test of conditions and the last
    server.fault = None
    sizes = checkpoint.load(checkpoint.place(url)).sizes
    assert {n: size.sums for n, size in sizes.items()} == sums_in(file)


def test_a_timeout_from_the_environment_counts(server, url, invoke, monkeypatch):
    madgpu.simulate(url, repetitions=99, **QUICK)
    server.fault = lambda method, serve: time.sleep(0.4)
    monkeypatch.setattr(provider, "SILENT_SECONDS", 0.1)
    for value, said in ("100ms", "no answer"), ("soon", "AWS_TIMEOUT"), ("300s", "Finished"):
        monkeypatch.setenv("AWS_TIMEOUT", value)
        assert said in invoke("status", url).output


def test_a_proxy_from_the_environment_counts(server, url, monkeypatch):
    """The server stands in for a proxy, before an endpoint that would refuse a connection."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        with pytest.raises(madgpu.MadgpuError, match="no answer"):
            stored(url)
        monkeypatch.setenv("AWS_PROXY_URL", server.endpoint)
        madgpu.simulate(url, repetitions=99, **QUICK)
        assert stored(url).count == 99


@pytest.mark.parametrize("header", ["If-Match", "If-None-Match"])
def test_a_store_without_conditional_writes_is_refused_at_once(
    server, url, invoke, monkeypatch, header
):
    monkeypatch.setattr(runner.Runner, "step", None)
    server.fault = lambda method, serve: (
        s3.error(501, "NotImplemented") if header in server.requests[-1].headers else None
    )
    done = invoke("run", url, *ENDLESS)
    assert (done.exit_code, "no conditional writes" in done.stderr) == (1, True)
    assert len(server.requests) <= 5


def test_a_store_that_ignores_conditions_gets_a_warning(server, url, invoke):
    job = "run", url, "--n", 10, "--device", "cpu", "--repetitions"
    assert "conditional" not in invoke(*job, 99).stderr

    def ignore(method, serve):
        server.requests[-1].environ.pop("HTTP_IF_MATCH", None)

    server.fault = ignore
    assert re.search("(?s)Warning: .* ignores conditional writes", invoke(*job, 999).stderr)
    assert stored(url).count == 999


def test_resume_downloads_once(server, url, invoke):
    madgpu.simulate(url, repetitions=10**5, max_time=1e-9, **QUICK)
    server.requests.clear()
    assert invoke("resume", url, "--device", "cpu").exit_code == 0
    assert [each.method for each in server.requests].count("GET") == 1


@pytest.mark.parametrize(
    ("method", "status", "code", "message"),
    [
        ("PUT", 403, "AccessDenied", "cannot write .*403, AccessDenied.*credentials"),
        ("GET", 403, "InvalidAccessKeyId", "cannot read .*InvalidAccessKeyId"),
        ("GET", 500, "InternalError", "cannot read .*500"),
        ("GET", 400, "AuthorizationHeaderMalformed", "AWS_REGION"),
    ],
)
def test_a_refusal_comes_before_any_work_and_holds_no_secret(
    server, invoke, url, monkeypatch, method, status, code, message
):
    madgpu.simulate(url, repetitions=99, **QUICK)
    monkeypatch.setattr(runner.Runner, "step", None)
    server.fault = lambda asked, serve: s3.error(status, code) if asked == method else None
    done = invoke("run", url, *ENDLESS)
    assert done.exit_code == 1
    assert re.search(f"Error: .*{message}", done.stderr)
    assert "dummy" not in done.output
    server.fault = None
    assert stored(url).count == 99  # a failed read was not taken for an empty place


def test_a_missing_bucket_object_or_server(invoke, url, monkeypatch):
    assert "there is no bucket absent" in invoke("run", "s3://absent/run.h5", *ENDLESS).stderr
    assert "there is no checkpoint" in invoke("resume", url).stderr
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        assert "(no answer): check the network" in invoke("run", url, *ENDLESS).stderr


@pytest.mark.parametrize(
    ("scheme", "asked", "remedy"),
    [
        ("s3", "/latest/api/token", "role. Either way, set AWS_REGION"),
        (
            "gs",
            "/computeMetadata/v1/instance",
            "GOOGLE_APPLICATION_CREDENTIALS.*federation.*not supp",
        ),
        ("az", "/metadata/identity/oauth2/token", "Either way, set AZURE_STORAGE_ACCOUNT_NAME"),
    ],
)
def test_missing_credentials_with_no_client_at_all(invoke, monkeypatch, scheme, asked, remedy):
    def fail(store, key):
        raise obstore.exceptions.GenericError(
            f"Error performing GET {asked}: error sending request"
        )

    monkeypatch.setattr(obstore.store, "from_url", lambda *args, **options: None)
    monkeypatch.setattr(obstore, "get", fail)
    assert re.search(f"no usable credentials.*{remedy}", invoke("run", f"{scheme}://b/f.h5").stderr)
    if scheme == "s3":
        monkeypatch.setattr(obstore, "get", None)
        monkeypatch.delenv("AWS_ACCESS_KEY_ID")
        monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        assert "no usable credentials" in invoke("status", "s3://b/f.h5").stderr


@pytest.mark.parametrize(
    "path",
    ["s3://bucket", "s3://bucket/", "s3://id:hush@b/f.h5", "az://c/f.h5?sig=hush", "ftp://b/f.h5"],
)
def test_a_bad_bucket_path(invoke, path):
    done = invoke("run", path)
    assert (done.exit_code, "s3://BUCKET/NAME.h5" in done.stderr, "hush" in done.stderr) == (
        2,
        True,
        False,
    )


def test_without_the_extra(invoke, url, monkeypatch):
    monkeypatch.setitem(sys.modules, "obstore", None)
    assert "[cloud]" in invoke("status", url).stderr
    assert "local path" in invoke("factor", 5, "-o", url).stderr


@pytest.mark.parametrize(
    "word",
    [
        "redirect",
        "Received redirect",
        "oauth2/x",
        "token request",
        "NoSuchBucket",
        "bucket does not exist",
        "status code: 501 <Code>NoSuchBucket</Code>",
    ],
)
def test_no_word_in_a_key_changes_what_a_failure_means(server, url, word):
    place = checkpoint.place(url.replace("some folder", word))
    assert place.read() is None
    for status, kind, remedy in (
        (503, OutageError, "check the network"),
        (403, CheckpointError, "use credentials"),
        (301, CheckpointError, "AWS_REGION to the bucket's region, and"),
    ):
        server.fault = lambda method, serve, status=status: s3.error(status, "Code")
        with pytest.raises(CheckpointError, match=remedy) as error:
            place.write(b"")
        assert error.type is kind


@pytest.fixture
def azure(server, monkeypatch):
    """Makes the server an empty Azure container, which refuses every upload after the second."""
    for name in [name for name in os.environ if name.startswith("AZURE_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AZURE_STORAGE_ENDPOINT", server.endpoint)
    monkeypatch.setenv("AZURE_STORAGE_ACCOUNT_NAME", "dummy")
    monkeypatch.setenv("AZURE_STORAGE_ACCOUNT_KEY", "ZHVtbXk=")

    def refuse_with(status, code):
        replies = [
            s3.Response(status=201, headers={"ETag": '"1"'}),
            s3.error(412, "ConditionNotMet"),
        ]

        def answer(method, serve):
            if method != "PUT":
                return s3.error(404, "BlobNotFound")
            return replies.pop(0) if replies else s3.error(status, code)

        server.fault = answer

    return refuse_with


@pytest.mark.parametrize("refusal", [(409, "BlobImmutableDueToPolicy"), (412, "LeaseIdMissing")])
def test_a_protected_blob_stops_the_run_with_its_reason(azure, refusal):
    azure(*refusal)
    with pytest.raises(CheckpointError, match=f"{refusal[1]}.* protects .* kept in") as error:
        madgpu.simulate("az://runs/run.h5", repetitions=10**13, **QUICK)
    assert not isinstance(error.value, OutageError)
    assert madgpu.load(re.search(r"kept in (\S+):", str(error.value))[1]).sizes == (10,)


def test_a_study_in_a_bucket_continues_and_reports_there(url):
    folder = url.removesuffix("run.h5")
    madgpu.study(written(SMALL.replace("5000", "999")), folder, device="cpu")
    assert madgpu.study(written(SMALL), folder, device="cpu") == f"{folder}report.html"
    assert len(checkpoint.place(f"{folder}checkpoints").names_within()) == 2
    studied(SMALL)
    expected = Path("out/tables/results.csv").read_bytes()
    assert checkpoint.place(f"{folder}tables/results.csv").read() == expected
