"""Options as people type them."""

import numpy as np
import pytest
from scipy import stats

import madgpu
from madgpu._engines.devices import DeviceChoice
from madgpu._numbers import parse_flag, parse_whole
from madgpu._results.precision import Precision
from madgpu._simulation import parsing


@pytest.mark.parametrize(
    "text",
    ["2..5", "2-5", "2:5", "2 - 5", "2\u20135", "2...5", "2\u20265", "2 to 5",
     "5, 4, 3,3,2", "2 3 4 5", "[2, 3, 4, 5]", "2..3;4-5,", " 2..4,\u00a05 ", "\uff12..\uff15",
     range(2, 6), np.arange(2, 6), [5, 4.0, "2..3"]],
)  # fmt: skip
def test_sizes(text):
    assert parsing.parse_sizes(text) == (2, 3, 4, 5)


def test_other_sizes():
    assert len(parsing.parse_sizes("Paper")) == 139
    assert parsing.parse_sizes("paper, 1e4")[-2:] == (3000, 10_000)
    assert parsing.parse_sizes("100,200") == (100, 200)
    assert parsing.parse_sizes(np.int64(7)) == (7,)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1", "from 2 to 100,000"),
        ("-5", "from 2 to 100,000"),
        ("2.5", "whole number"),
        ("2..", "whole number"),
        ("10:100:10", "takes no step: list the sizes, as in 10,20,30"),
        ("10 to 100 by 10", "takes no step"),
        ("2..99999999999", "from 2 to 100,000"),
        ("1e999999999", "from 2 to 100,000"),
        ("2..100000", "more than 5,000"),
        (range(2, 10**15), "more than 5,000"),
        ("9..3", "write 3..9"),
        ("10,000", "ambiguous"),
        ("2.000", "ambiguous"),
        ("", "no sample size"),
        (True, "whole number"),
    ],
)
def test_bad_sizes(text, message):
    with pytest.raises(ValueError, match=message):
        parsing.parse_sizes(text)


@pytest.mark.parametrize(
    "text",
    [
        "1e6",
        "1E6",
        "1e+06",
        "1_000_000",
        "1,000,000",
        "1 000 000",
        "1'000'000",
        "10^6",
        "1000k",
        "1M",
        "1 million",
        "1 × 10\u2076",
        "0.1*10**7",
        "10\u2076",
        " 1000000 ",
        1e6,
    ],
)
def test_counts(text):
    assert parsing.parse_precision(text, None) == Precision("repetitions", 10**6)


@pytest.mark.parametrize(
    "text", ["0", "-1", "1.5", "1,5", "1.000", "1.000.000", "nan", "inf", "1e16", "many", ""]
)
def test_bad_counts(text):
    with pytest.raises(ValueError, match="repetitions"):
        parsing.parse_precision(text, None)


def test_a_large_seed_keeps_every_digit():
    assert parse_whole(str(2**64 - 1), "the seed", 0, 2**64 - 1) == 2**64 - 1


@pytest.mark.parametrize(
    "precision",
    [("PAPER", None), ("7", None), (None, "paper"), (None, "paper / 5"), (None, "1E\u22125")],
)
def test_a_precision_survives_its_text(precision):
    parsed = parsing.parse_precision(*precision)
    assert Precision.from_text(str(parsed)) == parsed


@pytest.mark.parametrize("text", ["0", "1e-9", "0,001", "nan", "paper/0"])
def test_bad_targets(text):
    with pytest.raises(ValueError, match="must be"):
        parsing.parse_precision(None, text)


@pytest.mark.parametrize(
    "text",
    [
        "thd-sqrt,thd:0.3",
        "THD_SQRT, THD:.30",
        "thd sqrt thd: 3e-1",
        "thdsqrt;thd=0.3,thd:0.3,",
        ["THD-SQRT", "thd:0.3"],
    ],
)
def test_estimators(text):
    assert [each.name for each in parsing.parse_estimators(text)] == ["thd-sqrt", "thd:0.3"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("thd:0,3", "decimal point"),
        ("hd,thd:0, 3", "decimal point"),
        ("thd:2", "at most 1"),
        ("thd", "thd:WIDTH"),
        ("", "from 1 to 16"),
    ],
)
def test_bad_estimators(text, message):
    with pytest.raises(ValueError, match=message):
        parsing.parse_estimators(text)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("0.5s", 0.5),
        ("90m", 5400),
        ("1h30m", 5400),
        ("1H 30 min", 5400),
        ("1.5 hours", 5400),
        ("45", 45),
        ("250ms", 0.25),
        ("2d", 172800),
        (3, 3),
    ],
)
def test_durations(text, seconds):
    assert parsing.parse_seconds(text, "the limit") == seconds


@pytest.mark.parametrize("text", ["0", "-1s", "1h30", "1:30", "0,5s", "soon", ""])
def test_bad_durations(text):
    with pytest.raises(ValueError, match="1h30m"):
        parsing.parse_seconds(text, "the limit")


def test_devices():
    assert (
        parsing.parse_device(" CUDA:1, cuda:0")
        == parsing.parse_device("gpu:0,1")
        == DeviceChoice("cuda", (0, 1))
    )


@pytest.mark.parametrize(
    "text", ["1e\u22123", "10^-3", "10\u207b\u00b3", "0.1 %", "1/1000", "\uff10.001"]
)
def test_every_fraction_has_one_reader(invoke, text):
    assert madgpu.cutoff(9, rate=text) == madgpu.cutoff(9, rate=0.001)
    assert invoke("cutoff", 9, "--rate", text).stdout == invoke("cutoff", 9, "--rate", 0.001).stdout
    assert madgpu.interval([1, 2, 4], confidence=text) == madgpu.interval(
        [1, 2, 4], confidence=1e-3
    )
    assert parsing.parse_precision(None, text) == Precision("se", 0.001)
    assert parsing.parse_seconds(text, "the time") == 0.001
    assert madgpu.factor(9, f"thd:{text}") == madgpu.factor(9, "thd:0.001")


@pytest.mark.parametrize("size", [21.0, np.float32(21), "21", np.int8(21)])
def test_every_whole_number_has_one_reader(size):
    x = np.random.default_rng(0).standard_t(2, 99)
    assert madgpu.factor(size) == madgpu.factor(21)
    assert parsing.parse_sizes(size) == (21,)
    for window, same in (size, 21), ((size, 0.0), (21, 0)):
        assert np.array_equal(madgpu.hampel(x, window), madgpu.hampel(x, same))
    with pytest.raises(ValueError, match="whole number"):
        madgpu.hampel(x, 21.5)


@pytest.mark.parametrize("value", [stats.expon(), stats.expon, [0.5], 0.95, 2, "expon", np.ones(3)])
def test_a_flag_takes_only_a_truth_value(value):
    for flag in "distribution", "progress":
        with pytest.raises(ValueError, match=f"{flag} must be true or false"):
            madgpu.simulate(n=2, repetitions=9, **{flag: value})
    truths = True, np.True_, 1, np.array(True), False, np.False_, 0, None
    assert [parse_flag(each, "it") for each in truths] == [True] * 4 + [False] * 4
