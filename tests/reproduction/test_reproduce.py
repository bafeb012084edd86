"""`madgpu reproduce`, and the logic of its verdicts."""

import csv
import re
import signal

import numpy as np
import pytest

from madgpu._reproduction import formula, generator, sensitivity
from madgpu._reproduction.section import DIFFERS, REPRODUCED, UNRESOLVED, agreement, ordering
from madgpu._tables import paper

from support.helpers import MADGPU, agrees, command, reference, wait_for


@pytest.mark.slow
def test_a_quick_reproduction_that_is_interrupted(spawn, tmp_path):
    folder = tmp_path / "my <report>"
    words = ["reproduce", folder, "--quick", "--device", "cpu"]
    first = spawn(*MADGPU, *words)
    wait_for(lambda: len(list(folder.glob("work/quick/*.npz"))) > 5, seconds=400)
    first.terminate()
    assert first.wait() == 128 + signal.SIGTERM
    damaged, *pieces = folder.glob("work/quick/*.npz")
    damaged.write_bytes(damaged.read_bytes()[:99])
    stamps = [piece.stat().st_mtime_ns for piece in pieces]

    done = command(*words)
    assert (done.returncode, done.stdout) == (0, f"{folder / 'report.html'}\n")
    assert [piece.stat().st_mtime_ns for piece in pieces] == stamps
    assert not list(folder.rglob(".*"))

    # In the figure, the sound generator's bars must stay well clear of the printed values.
    with (folder / "tables" / "generator.csv").open() as file:
        for row in (row for row in csv.DictReader(file) if int(row["n"]) >= 45):
            assert float(row["printed"]) - float(row["sound"]) > 4 * float(row["sound_se"])

    page = (folder / "report.html").read_text()
    assert len(list(folder.glob("figures/figure[1-6]_*.png"))) == 6
    assert (
        page.count('src="data:image/png')
        == len(list(folder.glob("figures/*")))
        == page.count("src=")
    )

    def table(name):
        with (folder / "tables" / f"{name}.csv").open() as file:
            return list(csv.DictReader(file))

    assert [len(table(name)) for name in ("simulation1", "simulation2", "simulation3_printed")] == [
        417,
        26,
        720,
    ]
    assert len(table("simulation3")) == 20 * 52 * 9
    for pattern, verdict, count in [
        ("factors, n from 28", DIFFERS, 3),
        ("factors, n below 28", REPRODUCED, 3),
        ("simulated factors match the exact", REPRODUCED, 1),
        ("generator gives", REPRODUCED, 4),
        ("Table (8|1[0-3]):", REPRODUCED, 5),
    ]:
        assert [r["verdict"] for r in table("verdicts") if re.search(pattern, r["claim"])] == [
            verdict
        ] * count


def test_a_file_in_the_way(invoke, file):
    file.write_text("mine")
    assert invoke("reproduce", file).exit_code == 2
    assert file.read_text() == "mine"


def test_verdicts_follow_the_data():
    assert agreement("", [1, -2]).verdict == REPRODUCED
    assert agreement("", [1, -2], precise=False).verdict == UNRESOLVED
    assert agreement("", [1, -6]).verdict == agreement("", [np.nan]).verdict == DIFFERS
    assert [ordering("", {"a": 9, "b": z}).verdict for z in (9, 1, -9)] == [
        REPRODUCED,
        UNRESOLVED,
        DIFFERS,
    ]


def test_the_lagged_generator_obeys_its_recurrence():
    x = generator.uniforms("lagged", np.random.default_rng(0), 200, 5).astype(np.int64)
    assert (x[55:] == (x[:-55] - x[21:-34]) % (2**31 - 1)).all()


@pytest.mark.slow
def test_the_lagged_generator_gives_the_papers_factor():
    found = {}
    for name in "lagged", "sound":
        mean, variance = generator.mean_mads(name, 45, 3_000_000, np.random.default_rng(1))[:, 0]
        found[name] = 1 / mean, np.sqrt(variance) / mean**2
    printed, exact = (paper.factors("sm")[45], paper.ROUNDING / np.sqrt(3)), reference(45, "sm")
    assert agrees(*found["lagged"], *printed)
    assert agrees(*found["sound"], *exact)
    assert not agrees(*found["lagged"], *exact)
    assert not agrees(*found["sound"], *printed)


def test_a_study_from_another_distribution_stands_out():
    rng = np.random.default_rng(2)
    ours = sensitivity.run_checks("Normal(m=0, sd=1)", 5, 100, rng).reshape(9, -1)
    other = sensitivity.run_checks("Student(df=3)", 5, 1, rng).reshape(9, -1)
    counts = sensitivity.outlying_cells(np.hstack([other, ours]))
    assert (counts[0], np.median(counts)) == (9, 0)


def test_the_fit_recovers_known_coefficients():
    points = {
        n: (formula.two_term_formula(n, *paper.COEFFICIENTS["hd"]), 1e-5)
        for n in paper.sizes()[50:]
    }
    found = formula.fit("hd", points, formula.RANGES["stated"])
    assert (found["alpha"], found["beta"]) == pytest.approx(paper.COEFFICIENTS["hd"])
    assert (
        found["printed_z"]
        < 1e-6
        < 10
        < formula.fit("sm", points, formula.RANGES["stated"])["printed_z"]
    )
