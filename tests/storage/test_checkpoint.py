"""The file: its layout, its compatibility, and its refusal to be wrong."""

import re
from dataclasses import replace

import h5py
import numpy as np
import pytest

import madgpu
from madgpu._engines.plan import make_plan
from madgpu._storage import checkpoint
from madgpu._storage.layout import to_arrays

from support.helpers import ROOT, sums_in


@pytest.fixture
def saved(file):
    madgpu.simulate(file, n="3,20", repetitions=9000, device="cpu")
    return file


def test_a_state_survives_saving(saved):
    first = saved.read_bytes()
    loaded = checkpoint.load(saved)
    checkpoint.save(saved, loaded)
    again = to_arrays(checkpoint.load(saved))
    assert all(np.array_equal(again[name], array) for name, array in to_arrays(loaded).items())
    assert saved.read_bytes() == first


def test_a_resumed_run_uses_the_stored_weights(saved, tmp_path, monkeypatch):
    def sums_after_running(path):
        madgpu.simulate(path, n="3,20", repetitions=10_000, device="cpu")
        return sums_in(path)

    def plan_with_other_weights(state, n):
        plan = make_plan(n, state.estimators, state.engine)
        *shared, hd, trimmed = plan.weights
        return replace(plan, weights=(*shared, trimmed, hd))

    expected = sums_after_running(tmp_path / "unbroken.h5")
    monkeypatch.setattr("madgpu._results.state.State.plan_at", plan_with_other_weights)
    assert sums_after_running(saved) == expected
    assert sums_after_running(tmp_path / "begun later.h5") != expected


@pytest.mark.parametrize("distribution", [False, True])
def test_plain_h5py_reads_what_the_docs_describe(file, distribution):
    madgpu.simulate(saved := file, n=3, repetitions=99, distribution=distribution, device="cpu")
    docs = (ROOT / "docs" / "checkpoint.md").read_text()
    with h5py.File(saved) as file:
        assert file["results/factor"][()].tolist() == [row.factor for row in madgpu.load(saved)]
        assert file.attrs["format_version"] == 1 + distribution
        assert file["results/estimator"].asstr()[0] == "sm"
        for group in file:
            line = re.search(rf"^\| `{group}/` .*", docs, re.MULTILINE)[0]
            assert all(f"`{name}`" in line for name in file[group])
        assert all(f"`{name}`" in docs for name in file.attrs)


def refused(invoke, path, message):
    before = path.read_bytes()
    for command in "run", "resume", "status", "export", "crosscheck":
        done = invoke(command, path)
        assert done.exit_code == 1
        assert re.fullmatch(f"Error: .*{message}.*\n", done.output)
    assert path.read_bytes() == before
    assert [each.name for each in path.parent.iterdir()] == [path.name]


@pytest.mark.parametrize("length", [0, 4, 20, 100, 5000, -1])
def test_a_truncated_file(invoke, saved, length):
    saved.write_bytes(saved.read_bytes()[:length])
    refused(invoke, saved, "truncated")


def test_foreign_files(invoke, file):
    file.write_text("n,factor\n2,1.77\n")
    refused(invoke, file, "not a madgpu checkpoint")
    with h5py.File(file, "w") as other:
        other["x"], other.attrs["format"] = [1, 2], [1, 2]
    refused(invoke, file, "some other HDF5 file")


@pytest.mark.parametrize("kind", ["format", "stream"])
def test_a_newer_file(invoke, saved, kind):
    with h5py.File(saved, "r+") as file:
        file.attrs[f"{kind}_version"] = 9
    refused(invoke, saved, f"newer madgpu .{kind} version 9")


def test_an_edited_file(invoke, saved):
    with h5py.File(saved, "r+") as file:
        file["sizes/sums"][0, 10, 0] += np.uint64(1)
    refused(invoke, saved, "damaged")


def test_a_flipped_bit_is_refused_unless_it_is_padding(saved):
    whole, expected, caught = saved.read_bytes(), madgpu.load(saved), 0
    rng = np.random.default_rng(1)
    for place in [*range(48), *rng.integers(len(whole), size=600)]:
        flipped = bytearray(whole)
        flipped[place] ^= 1 << int(rng.integers(8))
        saved.write_bytes(flipped)
        try:
            assert madgpu.load(saved) == expected
        except madgpu.MadgpuError as error:
            assert "damaged" in str(error)
            caught += 1
    assert caught > 450


def test_links_and_permissions_survive_a_save(saved):
    link = saved.with_name("link.h5")
    link.symlink_to(saved)
    saved.chmod(0o600)
    madgpu.simulate(link, repetitions=9001, device="cpu")
    assert link.is_symlink()
    assert (sums_in(saved)[3].count, saved.stat().st_mode & 0o777) == (9001, 0o600)


def test_the_number_of_sizes_is_limited(saved, monkeypatch):
    monkeypatch.setattr("madgpu._engines.kinds.normal.MOST_SIZES", 3)
    with pytest.raises(ValueError, match="at most 3 sizes"):
        madgpu.simulate(saved, n="4,5")


def test_a_new_field_of_estimate_leaves_the_file_as_it_is(saved, monkeypatch):
    before = saved.read_bytes()
    monkeypatch.setitem(madgpu.Estimate.__annotations__, "note", str)
    monkeypatch.setattr(madgpu.Estimate, "note", "new", raising=False)
    checkpoint.save(saved, checkpoint.load(saved))
    assert saved.read_bytes() == before


@pytest.mark.parametrize(
    ("dataset", "text"),
    [
        ("settings/engine", "fused\nprint(1)"),
        ("settings/engine", "coding: utf-7"),
        ("settings/precision", "`x`=1"),
        ("settings/seed", "0; print(1)"),
        ("settings/estimators", "hd\nprint(1)"),
        ("devices/device", "cpu\x1b[2J"),
    ],
)
def test_text_that_madgpu_never_writes_is_refused_despite_its_checksum(
    invoke, saved, monkeypatch, dataset, text
):
    state = checkpoint.load(saved)
    arrays = dict(to_arrays(state))
    arrays[dataset] = np.full(len(arrays[dataset]), text.encode())
    monkeypatch.setattr(checkpoint, "to_arrays", lambda state: arrays)
    checkpoint.save(saved, state)
    refused(invoke, saved, "damaged")


@pytest.mark.parametrize("format", ["csv", "json", "markdown", "latex", "r", "python"])
def test_no_text_starts_a_line_of_an_export(saved, format):
    results, text = madgpu.load(saved), "x\nLIVE\rLIVE\u2028LIVE coding: utf-7 <b>"
    rows = tuple(replace(row, method=text) for row in results)
    lines = replace(results, engine=text, _rows=rows).export(format).splitlines()
    assert len(lines) == len(results.export(format).splitlines())
    assert "coding:" not in lines[0] and "<b>" not in lines[0]


@pytest.mark.parametrize("n", [2, 7, 100])
def test_the_documented_bins_give_the_mean_scale(file, n):
    job = {"estimators": "sm,qn,sn", "repetitions": 5000, "distribution": True, "device": "cpu"}
    results = madgpu.simulate(file, n=n, **job)
    with h5py.File(file) as stored:
        counts, [ranks] = stored["sizes/tallies"][0, :, 0], stored["plans/ranks"][()]
        distance = stored["plans/weights"][np.diff(ranks.reshape(-1, 2))[:3].sum()]
    shift = 17 - (n.bit_length() - 2) // 2
    for name, own, typical in zip(
        results.estimators, counts, (0.6745, distance, 0.8385), strict=True
    ):
        middle = int(np.float32(typical).view(np.int32)) >> 17 << 17
        start = middle + min(384 << shift, 3 << 23) - (1024 << shift)
        edges = (start + (np.arange(1025, dtype=np.int32) << shift)).view(np.float32)
        mean = np.average((edges[1:] + edges[:-1]) / 2, weights=own)
        assert mean * results.estimate(n, name).plain_factor == pytest.approx(1, abs=1e-3)
