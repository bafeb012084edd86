"""Stopping, continuing and changing a study."""

import random
import shutil
import time
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import madgpu
from madgpu._storage.lock import sole_writer

from support.cupy_double import Gpu
from support.helpers import MADGPU, wait_for
from support.studies import OWN, SMALL, results_in, studied, written

pytestmark = [
    pytest.mark.usefixtures("in_an_empty_folder"),
    pytest.mark.filterwarnings("ignore:indexing past lexsort"),
]
WITH_OWN = SMALL.replace("[scenarios]", 'Own = "mine.py:mean_deviation"\n[scenarios]')


def checkpoints(folder="out"):
    return {each.name: each.read_bytes() for each in Path(folder, "checkpoints").glob("*.h5")}


def test_a_study_that_grew_ends_where_a_straight_one_does(install):
    install(Gpu())
    studied(SMALL.replace("5000", "300"), device="cuda")
    larger = SMALL.replace('"4,7"', '"4,7,9"').replace("[scenarios]", 'Sn = "sn"\n[scenarios]')
    larger += 'Skewed = "expon"\n'
    assert_frame_equal(studied(larger), studied(larger, "straight"), check_exact=True)
    assert (len(checkpoints()), len(checkpoints("straight"))) == (5, 3)
    devices = madgpu.load("out/checkpoints/norm.1.h5").devices
    assert sum(count for name, count in devices.items() if "cuda" in name) == 600


def test_relabelling_and_moving_cost_nothing():
    first, before = studied(WITH_OWN), checkpoints()
    engines = [madgpu.load(f"out/checkpoints/norm.{k}.h5").engine for k in (1, 2)]
    assert engines == ["fused", "array"] and len(before) == 5
    shutil.move("out", "moved")
    renamed = WITH_OWN.replace("Wild =", "Tame =").replace("Own", "Mine") + 'Same = "norm(3, 2)"\n'
    again = studied(renamed.replace("norm(3, 2)", "norm()"), "moved", "elsewhere/other.toml")
    assert checkpoints("moved") == before
    assert_frame_equal(again.loc["Tame", "Mine"], first.loc["Wild", "Own"])
    assert_frame_equal(again.loc["Same", "Qn"], first.loc["Normal", "Qn"])


@pytest.mark.parametrize(
    ("old", "new", "more"),
    [
        ("t(5)", "t(6)", 1),
        ("shift = 4", "shift = 5", 1),
        ("repetitions", "seed = 1\nrepetitions", 2),
    ],
)
def test_a_changed_scenario_never_reuses_old_work(old, new, more):
    studied(SMALL)
    changed = SMALL.replace(old, new)
    assert_frame_equal(studied(changed), studied(changed, "fresh"), check_exact=True)
    assert len(checkpoints()) == 2 + more


def test_a_changed_function_is_simulated_again(monkeypatch):
    first = studied(WITH_OWN)
    monkeypatch.setattr("support.studies.OWN", OWN.replace("abs(", "2 * abs("))
    second = studied(WITH_OWN)
    assert second.loc["Wild", "Own"].factor.tolist() == pytest.approx(
        first.loc["Wild", "Own"].factor / 2
    )


def test_a_change_that_only_wild_values_show_is_noticed(monkeypatch, invoke):
    clipped = (
        "def mean_deviation(x, axis):\n    d = abs(x - np.median(x, axis=axis, keepdims=True))\n"
    )
    clipped += (
        "    return np.minimum(d, 90 * np.median(d, axis=axis, keepdims=True)).mean(axis=axis)"
    )
    text = 'n = 20\nrepetitions = 999\nestimators = ["mine.py:mean_deviation"]\n'
    text += "scenarios = { Far = { wild = 1, shift = 1000 } }"
    monkeypatch.setattr("support.studies.OWN", f"import numpy as np\n{clipped}")
    studied(text)
    [old] = Path("out/checkpoints").glob("*wild*.h5")
    monkeypatch.setattr("support.studies.OWN", f"import numpy as np\n{clipped}".replace("90", "91"))
    assert_frame_equal(studied(text), studied(text, "fresh"), check_exact=True)
    refused = invoke("run", old, "--estimators", "mine.py:mean_deviation", "--repetitions", 2000)
    assert "gives other values at n = 20" in refused.stderr


def test_a_stopped_study_gives_a_whole_report_that_says_so(invoke):
    endless = written(SMALL.replace("5000", "1e13"))
    stopped = invoke("study", endless, "out", "--device", "cpu", "--max-time", "1.5s")
    assert stopped.exit_code == 75 and stopped.stdout.strip().endswith("report.html")
    found = results_in("out")
    assert found.efficiency.notna().all() and not found.finished.any()
    for name in "report.html", "tables/iqr.tex":
        assert "study is unfinished" in Path("out", name).read_text()

    # A size that was taken out is not worked on any more, and keeps its work.
    assert studied(SMALL.replace('"4,7"', "7")).finished.all()
    assert studied(SMALL).repetitions.tolist() == found.repetitions.tolist()


def test_a_study_with_no_work_yet_has_reasons_for_figures():
    found = studied(WITH_OWN, max_time=1e-9)
    assert found.iqr.isna().all() and found.note.str.contains("at least 400").all()


def test_a_dry_run_creates_nothing(invoke):
    forecast = invoke("study", written(WITH_OWN), "out", "--dry-run", "--device", "cpu")
    assert "at 2 sizes in 5 checkpoints" in forecast.stdout and not Path("out").exists()
    studied(WITH_OWN)
    assert "Work left: none" in str(madgpu.study("study.toml", "out", dry_run=True))


def test_a_second_study_in_the_folder_is_refused():
    Path("out").mkdir()
    with sole_writer(Path("out/report.html").resolve()), pytest.raises(madgpu.MadgpuError):
        studied(SMALL)
    assert not checkpoints()


@pytest.mark.slow
def test_killed_twenty_times_and_given_one_more_estimator(spawn):
    text, rng = SMALL.replace("5000", "1e8").replace('"4,7"', '"4,7,12"'), random.Random(0)
    for turn in range(20):
        options = "--device", "cpu", "--threads", 1 + turn % 3, "--checkpoint-every", "0.05s"
        process = spawn(*MADGPU, "study", written(text), "out", *options)
        if turn % 5:
            assert "Running" in process.stderr.readline()
        time.sleep(rng.uniform(0, 0.3 if turn % 5 else 1.5))
        assert process.poll() is None
        process.kill()
        process.wait()
    wait_for(lambda: madgpu.load("out/checkpoints/norm.1.h5").progress)
    text = text.replace("[scenarios]", 'HD = "hd"\n[scenarios]')
    assert_frame_equal(studied(text), studied(text, "straight"), check_exact=True)
