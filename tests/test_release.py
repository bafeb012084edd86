"""What a release wrote still works. tests/data/README.md says how each file was made."""

import hashlib
import io
import pickle
import shutil
import subprocess
import sys

import h5py
import pandas as pd
import pytest

import madgpu

from support.helpers import DATA, sums_in

# What the release itself reached. These figures must never change.
RESUMED = {
    "format1": "008603cbf262190c99d631940dd7a9c0c4d2c84f6163e75f05a919e322776f44",
    "unfinished_fused": "eb049797d68005a7a8b1dda05193f9dc3951a9c5754c16660570a2549e41e745",
    "unfinished_array": "1e4ccd1fcdaaa2a2351eb5d46dedc2ea7396fec88b63d64f3e00dfbdc8c972a4",
}


@pytest.mark.parametrize("name", RESUMED)
def test_a_checkpoint_resumes_to_known_sums(file, name):
    shutil.copy(DATA / f"{name}.h5", file)
    assert not madgpu.load(file).finished
    assert madgpu.simulate(file, device="cpu").finished
    products = {n: sums.products for n, sums in sums_in(file).items()}
    assert hashlib.sha256(repr(products).encode()).hexdigest() == RESUMED[name]


def digest(file):
    with h5py.File(file) as stored:
        found = stored["sizes/sums"][()].tobytes() + stored["sizes/tallies"][()].tobytes()
    return hashlib.sha256(found).hexdigest()


TALLIED = {
    "tallied_fused": "8e3918ef6ed6dbebe42bba26f9be4b4f030a0b9693221f5c60d0707cb573b4f2",
    "tallied_array": "0f67ed87c5f19e4b6dda1a7707be5d95c8a5d209d0316aee65fd79592b87064a",
    "format3": "a59c8c93566d0694ba1c88405196d43d72441f36897381d7fde01b3241a168be",
    "format5": "2f1b0cbfd2609987aa736d106cddbb32181ac3d8595cec6ee81907d34fa01f6d",
    "parent_fused": "d78c3d061adacc1850ef5c545fcc66f97fb981916a4d2f3af16ca4fac36ae502",
    "parent_array": "cfe63cbe4a2ebf836331d72c757f22573087891029a75915b0f1cb4aca3d0933",
    "parent_mixture": "4c2694ca6784d1f0d5537fa71b0547e29d00eb98ee99f0e6365113f4af17e450",
}


@pytest.mark.filterwarnings("ignore:.*stay above the target")
@pytest.mark.parametrize("name", TALLIED)
def test_a_tallied_checkpoint_resumes_to_known_sums_and_tallies(file, name):
    shutil.copy(DATA / f"{name}.h5", file)
    assert not madgpu.load(file).finished
    assert madgpu.simulate(file, device="cpu").finished
    with h5py.File(file) as stored, h5py.File(DATA / f"{name}.h5") as released:
        assert stored.attrs["format_version"] == released.attrs["format_version"]
    assert digest(file) == TALLIED[name]
    assert madgpu.crosscheck(file).passed


def test_pickles_of_tallies_and_named_tuples_load():
    code = """
import pickle
old = pickle.load(open("tallied.pickle", "rb"))
import io, madgpu, pandas as pd
# Only a custom width needs a quadrature, whose digits beyond 1e-9 depend on the processor.
exports = old["results"].export(table="cutoffs", rate=0.05), old["cutoffs"]
now, was = ([row for row in each.splitlines() if "thd:0.3" not in row] for each in exports)
assert now == was and len(now) == 9
now, was = (pd.read_csv(io.StringIO(each)) for each in exports)
pd.testing.assert_frame_equal(now, was, rtol=1e-9, atol=0)
assert old["results"].export(table="intervals") == madgpu.load("tallied_fused.h5").export(
    table="intervals"
)
cutoff = madgpu.cutoff(45, "thd:0.3", rate=0.05, factors=old["results"])
assert abs(cutoff / old["cutoff"] - 1) < 1e-9
x = [2.1, 2.4, 2.2, 9.0, 2.3, 1.9, 2.9]
(low, high), (values, flags) = old["interval"], old["filtered"]
assert type(old["interval"]) is type(madgpu.interval(x)) and low < madgpu.mad(x) < high
assert type(old["filtered"]) is type(madgpu.hampel(x, 5)) and values[flags].tolist() == [2.3]
assert all(found is getattr(madgpu, name) for name, found in old["names"].items())
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=DATA).returncode == 0


WITH_FUNCTIONS = {
    "function": (3, "5de840c96e175c260542f0a9e9745ad6efbbb7306d44099980354b5f60a68641"),
    "format4": (4, "75dc32dfcd6689fc3040b7a5fa5c0feafcda1c14a37b7e095b0702284dd485a4"),
}


@pytest.mark.parametrize("name", WITH_FUNCTIONS)
def test_a_checkpoint_with_functions_resumes_to_known_sums_and_tallies(file, monkeypatch, name):
    monkeypatch.chdir(DATA)
    shutil.copy(f"{name}.h5", file)
    before = madgpu.load(file)
    assert not before.finished
    assert madgpu.simulate(file, estimators=before.estimators, device="cpu").finished
    with h5py.File(file) as stored:
        assert (stored.attrs["format_version"], digest(file)) == WITH_FUNCTIONS[name]


def test_pickles_of_results_with_functions_load():
    code = """
import pickle
old = pickle.load(open("function.pickle", "rb"))
import madgpu, numpy as np
x, results = [2.1, 2.4, 2.2, 9.0, 2.3, 1.9, 2.9], old["results"]
assert results.export() == old["csv"]
exports = results.export(table="cutoffs", rate=0.05), old["cutoffs"]
now, was = ([row.rpartition(",")[0] for row in each.splitlines()] for each in exports)
assert now == was  # but for the last column, whose standard errors were wrong for functions
assert madgpu.scale(x, np.ptp, factors=results) == old["scale"]
assert madgpu.cutoff(7, "numpy:ptp", rate=0.05, factors=results) == old["cutoff"]
for was, now in (old["limits"], madgpu.limits(x)), (old["rolling"], madgpu.rolling(x, 5)):
    assert type(was) is type(now) and np.allclose(was, now, rtol=1e-14)
lacking, not_numbers = old["errors"]
assert isinstance(lacking, madgpu.MadgpuError) and "run `madgpu run NEW.h5" in str(lacking)
assert isinstance(not_numbers, TypeError)
assert all(found is getattr(madgpu, name) for name, found in old["names"].items())
assert pickle.loads(pickle.dumps(results)).export() == old["csv"]
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=DATA).returncode == 0


def test_pickles_of_release_0_4_load():
    code = """
import pickle
old = pickle.load(open("format4.pickle", "rb"))
import madgpu, numpy as np
x, results, built_in = [2.1, 2.4, 2.2, 9.0, 2.3, 1.9, 2.9], old["results"], old["built_in"]
assert results.export() == old["csv"]
exports = results.export(table="cutoffs", rate=0.05), old["cutoffs"]
now, was = ([row.rpartition(",")[0] for row in each.splitlines()] for each in exports)
assert now == was  # but for the last column, whose standard errors were wrong for functions
assert built_in.export(table="cutoffs", rate=0.05) == old["built_in_cutoffs"]
exports = built_in.export(table="intervals", confidence=0.9), old["intervals"]
now, was = (np.genfromtxt(each.splitlines(), delimiter=",") for each in exports)
assert np.allclose(now, was, 1e-14, 0, equal_nan=True)  # BLAS rounds as the processor does
assert results.estimate(4, np.ptp) == old["estimate"]
assert madgpu.scale(x[:4], np.ptp, factors=results) == old["scale"]
assert madgpu.cutoff(4, np.ptp, rate=0.05, factors=results) == old["cutoff"]
tuples = madgpu.interval(x), madgpu.limits(x), madgpu.rolling(x, 5), madgpu.hampel(x, 5)
for was, now in zip(old["tuples"], tuples, strict=True):
    assert type(was) is type(now) and np.allclose(was, now, rtol=1e-14)
assert all(isinstance(error, madgpu.MadgpuError) for error in old["errors"])
assert [isinstance(error, ValueError) for error in old["errors"]] == [True] * 3 + [False] * 2
assert type(old["warning"]) is madgpu.MadgpuWarning and old["report"].passed
assert all(found is getattr(madgpu, name) for name, found in old["names"].items())
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=DATA).returncode == 0


def test_pickles_of_results_under_a_parent_load():
    old = pickle.loads((DATA / "format5.pickle").read_bytes())
    x, results = [2.1, 2.4, 2.2, 9.0, 2.3, 1.9, 2.9, 2.5, 2.0], old["results"]
    assert results == madgpu.load(DATA / "parent_fused.h5")
    assert (results.parent, results.export()) == ("t(3)", old["csv"])
    assert results.estimate(9, "sn") == old["estimate"]
    assert madgpu.scale(x, "shamos", factors=results) == old["scale"]
    assert madgpu.interval(x, "sn", factors=results) == pytest.approx(old["interval"], rel=1e-12)
    limits = madgpu.limits(x, "sn", factors=results, rate=0.05, per="new")
    assert limits == pytest.approx(old["limits"], rel=1e-12)
    assert all(found is getattr(madgpu, name) for name, found in old["names"].items())

    levels = {"cutoffs": {"rate": 0.05}, "intervals": {"confidence": 0.9}, "efficiency": {}}
    for table, options in levels.items():
        texts = results.export(table=table, **options), old[table]
        now, was = (pd.read_csv(io.StringIO(text)) for text in texts)
        assert list(now)[: len(was.columns)] == list(was)
        # The release's efficiency beside the standard deviation had an error that did not cover.
        right = [column for column in was if not column.startswith("efficiency_vs_sd")]
        pd.testing.assert_frame_equal(now[right], was[right], rtol=1e-12, atol=0)


def test_new_pickles_name_nothing_that_can_move():
    results, x = madgpu.load(DATA / "function.h5"), [2.1, 2.4, 2.2, 9.0, 2.3, 1.9, 2.9]
    tuples = madgpu.interval(x), madgpu.limits(x), madgpu.rolling(x, 5), madgpu.hampel(x, 5)
    pickled = pickle.dumps([results, tuples, [getattr(madgpu, name) for name in madgpu.__all__]])
    assert b"madgpu._" not in pickled
    again = pickle.loads(pickled)[0]
    assert (again, again._run) == (results, results._run)
    assert again.export(table="cutoffs", rate=0.05) == results.export(table="cutoffs", rate=0.05)


def test_a_checkpoint_keeps_its_settings():
    results = madgpu.load(DATA / "format1.h5")
    assert (results.seed, results.sizes) == (2**63 + 7, (2, 5, 45, 1000))
    assert results.estimators == ("sm", "hd", "thd-sqrt", "thd:0.3")


def test_pickles_load_before_madgpu_is_imported():
    code = """
import pickle
old = pickle.load(open("release.pickle", "rb"))
import madgpu
for was, now in zip(old["results"], madgpu.load("unfinished_fused.h5"), strict=True):
    assert abs(was.factor - now.factor) < 1e-13
    assert vars(was) | {"factor": 0} == vars(now) | {"factor": 0}
assert old["results"].export() == old["csv"]
assert madgpu.factor(10, "hd", factors=old["results"]) == old["results"].estimate(10, "hd").factor
assert isinstance(old["error"], madgpu.MadgpuError) and isinstance(old["error"], ValueError)
assert old["report"] == madgpu.Report(True, ("ok     Sound.",))
assert all(found is getattr(madgpu, name) for name, found in old["names"].items())
assert pickle.loads(pickle.dumps(old))["results"] == old["results"]
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=DATA).returncode == 0


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("_simulation.results", "Results"),
        ("_statistics.robust", "mad"),
        ("_studies.checks", "Report"),
    ],
)
def test_a_pickle_from_any_released_folder_can_be_the_first_to_import_madgpu(module, name):
    pickled = f"cmadgpu.{module}\n{name}\n.".encode()
    code = f"import pickle; x = pickle.loads({pickled}); import madgpu; assert x is madgpu.{name}"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_real_module_comes_before_a_vanished_one_of_its_name(tmp_path):
    (tmp_path / "factors.py").write_text("IS_REAL = True")
    code = f"""
import madgpu._theory
madgpu._theory.__path__.append({str(tmp_path)!r})
from madgpu._theory import factors, tails
assert factors.IS_REAL and tails.cutoff is madgpu.cutoff
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
