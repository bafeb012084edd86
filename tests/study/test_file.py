"""A study's file, as people write it."""

from pathlib import Path

import pytest

import madgpu
from madgpu._study.file import read_study

from support.studies import SMALL, written

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")


@pytest.mark.parametrize(
    "text",
    [
        SMALL.replace("\n", "\r\n").encode("utf-8-sig"),
        SMALL.replace("\n", "\r\n").encode("utf-16"),
        *(SMALL.replace('"4,7"', n) for n in ("[4, 7]", "[7.0, '4']", '"4; 7"', '["4..4", 7]')),
        *(SMALL.replace("5000", count) for count in ("5e3", "5_000", '"5,000"', '"5k"')),
        SMALL.replace("[estimators]", "[Estimators]")
        .replace("wild =", "Wild =")
        .replace("n =", "N =", 1),
        SMALL.replace("scale = 3", 'scale = "3.0"').replace("wild = 2", "wild = 2.0"),
        SMALL.replace('"norm"', "{ wild = 0 }"),
    ],
)
def test_other_spellings_give_the_same_study(text):
    assert read_study(written(text)) == read_study(written(SMALL))


def test_names_may_be_their_own_labels():
    found = read_study(written('n = 5\nestimators = "sm, qn"\nscenarios = ["t(3)", "beta(2, 4)"]'))
    assert [*found.estimators, *found.scenarios] == ["sm", "qn", "t(3)", "beta(2, 4)"]


def test_a_function_is_found_beside_the_file():
    text = SMALL.replace('"qn"', r"'.\mine.py:mean_deviation'")
    assert read_study(written(text, "runs, 2026/study.toml")).estimators["Qn"].code


MANY = "".join(f'p{k} = "t({k + 1})"\n' for k in range(199))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("repetitions", "repetitons", "'repetitons' is unknown: the nearest is repetitions"),
        ("n =", "sizes =", "'sizes' is unknown: the nearest is n"),
        ("[scenarios]", "[scenario]", "the nearest is scenarios"),
        ("shift", "shfit", "scenario 'Wild': the key 'shfit' is unknown: the nearest is shift"),
        ('n = "4,7"', "", "the key n is missing"),
        ('"4,7"', "[1, 7]", "n: a sample size must be"),
        ('"4,7"', "true", "n: a sample size must be"),
        ('"4,7"', "“4,7”", "not valid TOML .*line 1.* straight double quotes"),
        ("5000", "5000\ntarget_se = 1e-3", "not both"),
        ('"qn"', '"qm"', "estimator 'Qn': unknown estimator"),
        ('"qn"', '"mine.py:none"', "estimator 'Qn': cannot load"),
        ('"qn"', r'"code\range.py:f"', "estimator 'Qn': .* write paths with /"),
        ('"norm"', r'"code\tails.py:f"', "scenario 'Normal': .* write paths with /"),
        ('"qn"', "3", "estimator 'Qn': it must be a name in quotes"),
        ('"qn"', '"qn"\nseed = 1', "seed stands in the table .* move it above"),
        ('"norm"', '"nrom"', "scenario 'Normal': "),
        ("Normal", "t2.5", 'needs quotes: write "t2.5"'),
        ("Normal", '"a\\nb"', "must be one line"),
        ("wild = 2", "wild = 4", "a sample of 4 cannot have 4 wild values"),
        ("wild = 2", "wild = 0.1", "the number of wild values, must be a whole number"),
        ("wild = 2, ", "", "add their number"),
        (", scale = 3, shift = 4", "", "like all the others"),
        ("scale = 3", "scale = 0", "scale must be a number from 0.001"),
        ("shift = 4", "shift = nan", "shift must be a number"),
        ("shift = 4", "shift = 1e5", "use sizes from 5 up, or a smaller shift"),
        ("[scenarios]\n", f"[scenarios]\n{MANY}", "201 scenarios: give from 1 to 200"),
        ('"4,7"', '"4..400"', "can have 333 sizes"),
    ],
    ids=lambda each: each[:20],
)
def test_a_mistake_is_refused_before_any_work(old, new, message):
    with pytest.raises(madgpu.MadgpuError, match=f"study.toml: .*{message}"):
        madgpu.study(written(SMALL.replace(old, new, 1)), "out")
    assert not Path("out").exists()


def test_a_file_that_is_no_study(invoke):
    assert "cannot read it" in invoke("study", "none.toml", "out").stderr
    refused = invoke("study", written(b"\x89HDF\r\n"), "out")
    assert refused.exit_code == 2 and "not UTF-8" in refused.stderr
