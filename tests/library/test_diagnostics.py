"""What the rules say about their data. Each remedy is followed, and each threshold is needed."""

import re
import warnings
from functools import partial
from itertools import product

import numpy as np
import pytest
from check_rounded_intervals import covers_or_warns

import madgpu

from support.helpers import is_within

hampel = partial(madgpu.hampel, window=21)
RULES = madgpu.outliers, hampel, madgpu.limits, madgpu.interval
# Each has its true step, a way to store a count of steps, and the step that the decimals suggest.
STORED = {
    "Fahrenheit as Celsius": (5 / 9, lambda k: np.round((68 + k - 32) / 1.8, 1), 0.1),
    "sixteenths": (1 / 16, lambda k: np.round(21 + k / 16, 2), 0.01),
    "counts as volts": (3.3 / 1023, lambda k: np.float32((500 + k) * 3.3 / 1023), 1e-6),
    "inches as millimetres": (25.4, lambda k: np.round((40 + k) * 25.4).astype(int), 1),
}


def said(rule, x, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rule(x, **options)
    assert all(each.category is madgpu.MadgpuWarning for each in caught)
    return [str(each.message) for each in caught]


def flags_of(rule, x, **options):
    found = rule(x, **options)
    return found.outliers if rule is hampel else found


def steps(shape, sigma, seed=0):
    rng = np.random.default_rng(seed)
    return np.round(rng.normal(rng.random(), sigma, shape))


def named(message):
    return eval(message.partition("pass resolution=")[2])


@pytest.mark.parametrize("kind", STORED)
@pytest.mark.parametrize("rule", [madgpu.outliers, hampel], ids=["outliers", "hampel"])
def test_the_step_is_named_and_passing_it_keeps_the_rate(rule, kind):
    step, store, wrong = STORED[kind]
    rates = []
    for seed in range(60):
        x = store(steps([200, 2000, 20_000][seed % 3], [0.4, 0.6, 1, 2][seed % 4], seed))
        for given in None, wrong:
            [message] = said(rule, x, resolution=given)
            assert named(message) == pytest.approx(step, rel=0.1)
        assert not said(rule, x, resolution=named(message))
        rates.append(flags_of(rule, x, resolution=named(message)).mean())
    assert is_within(rates, 0, 0.0027)
    with pytest.warns(madgpu.MadgpuWarning):
        assert flags_of(rule, store(steps(2000, 0.4)), resolution=wrong).mean() > 0.1


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_names_the_step_in_the_datas_own_terms(rule):
    k, offsets = steps(2000, 0.8), np.arange(2000) % 3 * 0.7
    for x, wrong, step in (
        (STORED["Fahrenheit as Celsius"][1](k), 0.1, pytest.approx(0.556, abs=0.02)),
        (k.astype(int) * 64 + 2**62, 1, 64),
        ((k * 15).astype("m8[m]"), np.timedelta64(1, "s"), np.timedelta64(15, "m")),
        (k / 10 + offsets - offsets, 0.01, 0.1),  # equal readings lie a few bits apart
        (np.where(np.arange(2000) == 8, 9e37, k), 0.1, 1),
    ):
        [message] = said(rule, x, resolution=wrong)
        assert named(message) == step
        assert not said(rule, x, resolution=named(message))


def test_short_samples_with_their_own_baselines_show_their_step():
    x = steps((4000, 5), 2) / 4 + np.random.default_rng(1).random((4000, 1))
    assert named(*said(madgpu.outliers, x, axis=1)) == 0.25


def rain(n, dry=0.7, decimals=1):
    rng = np.random.default_rng(n)
    return np.where(rng.random(n) < dry, 0, 0.1 + rng.gamma(0.9, 5, n).round(decimals))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("x", [rain(200), rain(3000), rain(10**5, 0.8), rain(999, decimals=12)])
def test_many_zeros_are_not_called_rounding(rule, x):
    for step in None, 0.1:
        [message] = said(rule, x, resolution=step)
        assert "rounded" not in message and "no step will help" in message
    others = eval(re.search(r"x\[.*\]", message)[0], {"x": x})
    assert len(others) == np.count_nonzero(x)
    assert not said(madgpu.outliers, others, resolution=0.1)


def test_many_zeros_show_in_short_samples_and_short_windows():
    x = rain(3000)
    assert "no step will help" in said(madgpu.hampel, x, window=7, resolution=0.1)[0]
    assert "no step will help" in said(madgpu.outliers, x.reshape(-1, 10), axis=1)[0]


def test_a_rule_that_flags_over_a_quarter_says_so():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(3000) * np.where(rng.random(3000) < 0.36, 1e3, 1)
    for rule in madgpu.outliers, partial(madgpu.hampel, window=101):
        [message] = said(rule, x)
        assert "not normal data" in message
        assert not said(rule, x, k=3)
        assert not said(rule, x, rate=0.3)
    assert not said(madgpu.outliers, np.array([*x[np.abs(x) < 3][:13], *range(100, 800, 100)]))


@pytest.mark.parametrize("rule", RULES[:3])
@pytest.mark.parametrize("n", [30, 200, 5000])
def test_sound_data_get_no_warning(rule, n):
    for seed in range(40):
        rng, sigma = np.random.default_rng(seed), [0.1, 0.25, 0.4, 0.7, 2, 5, 20][seed % 7]
        glitches = [0, 30, rng.uniform(10, 40, n), 30 * rng.choice([-1, 1], n)][seed % 4]
        x = rng.normal(rng.random(), sigma, n) + (rng.permutation(n) < n // 10) * glitches
        assert not said(rule, x)
        assert not said(rule, x.round() / 8, resolution=1 / 8)


def test_a_few_values_do_not_overrule_the_given_step():
    x = np.repeat([0, 2, 4], [7, 13, 6])
    assert not said(madgpu.outliers, x, resolution=1)
    assert said(madgpu.outliers, np.tile(x, 2), resolution=1)


def test_a_quiet_line_with_jumps_is_no_rain():
    x = np.tile(np.repeat([0, 1, 0, 9], [30, 10, 30, 25]), 9)
    assert not said(madgpu.hampel, x, window=7, resolution=1)


def test_up_to_an_eighth_of_a_quiet_line_may_be_outliers():
    def lines(outliers):
        return np.tile(np.repeat([0, 30], [400 - outliers, outliers]), (10, 1))

    assert not said(madgpu.outliers, lines(50), axis=1, resolution=1)
    assert said(madgpu.outliers, lines(51), axis=1, resolution=1)


def test_a_huge_outlier_does_not_hide_the_step():
    assert named(*said(madgpu.outliers, np.append(steps(200, 0.8), 9e37), resolution=0.1)) == 1


def test_constant_readings_bound_sigma_by_their_step():
    with pytest.warns(madgpu.MadgpuWarning, match="too coarse"):
        assert madgpu.interval(np.zeros(500), resolution=0.5) == (0, 0.5)


def test_a_flat_line_with_one_glitch_has_no_step_to_name():
    [message] = said(madgpu.outliers, [5.0] * 99 + [9.0])
    assert "`resolution`" in message and "resolution=" not in message


def test_one_rounded_sample_among_many_is_noticed():
    x = np.random.default_rng(0).standard_normal((20, 200))
    x[7] = np.round(2 * x[7]) / 2
    assert named(*said(madgpu.outliers, x, axis=1)) == 0.5


def test_one_stuck_stretch_is_noticed_if_chance_cannot_explain_it():
    x = np.random.default_rng(0).standard_normal(5000)
    x[1000:1009] = 0
    assert said(madgpu.hampel, x, window=15) and not said(madgpu.hampel, x, window=13)


def test_a_period_in_the_data_does_not_pass_for_rounding():
    x = np.random.default_rng(0).standard_normal(512 * 100)
    x[::100] = 0
    assert not said(madgpu.outliers, x)


def test_one_sample_whose_step_hides_sigma_is_noticed_among_others():
    x = steps((9, 400), 3)
    assert not said(madgpu.interval, x, axis=1, resolution=1)
    x[4] = steps(400, 0.3)
    assert "too coarse" in said(madgpu.interval, x, axis=1, resolution=1)[0]


def meter(rng, dtype):
    readings = 12_345 + rng.normal(0, 0.03, 2000)
    return np.diff(readings.round(1).astype(dtype))


def with_fill(rng, x, share, fill):
    return np.where(rng.random(x.shape) < share, fill, x)


def stuck(rng):
    x = rng.standard_normal(1000)
    x[300:340] = x[300]
    return x


def dead_channel(rng):
    return rng.standard_normal((3000, 16)) * (np.arange(16) != rng.integers(16))


by_row, by_column = partial(madgpu.outliers, axis=1), partial(madgpu.outliers, axis=0)
WITH_A_STEP = {
    "rows of five": (by_row, 1, lambda rng: rng.normal(100, 5, (2000, 5)).round()),
    "a meter": (madgpu.outliers, 0.1, partial(meter, dtype=float)),
    "a meter in float32": (madgpu.outliers, 0.1, partial(meter, dtype=np.float32)),
    "a meter in windows": (hampel, 0.1, partial(meter, dtype=np.float32)),
    "quarters": (madgpu.outliers, 0.25, lambda rng: (rng.normal(80, 2, 900).round() / 4).round(1)),
    "heights": (madgpu.interval, 1, lambda rng: rng.normal(170, 10, 1000).round()),
    "a long sample": (madgpu.interval, 1, lambda rng: rng.normal(0, 200, 10**5).round()),
    "a few fills": (
        hampel,
        1,
        lambda rng: with_fill(rng, rng.normal(9, 1, 999).round(), 0.05, -999),
    ),
}


@pytest.mark.parametrize("kind", WITH_A_STEP)
def test_the_true_step_is_named_and_ends_the_warning(kind):
    (rule, step, draw), rates = WITH_A_STEP[kind], []
    for seed in range(30):
        x = draw(np.random.default_rng(seed))
        [message] = said(rule, x)
        assert "resolution=" in message and named(message) == pytest.approx(step, rel=0.1), message
        assert not said(rule, x, resolution=named(message))
        if kind == "rows of five" or "meter" in kind:
            rates.append(flags_of(rule, x, resolution=named(message)).mean())
    # Differences of rounded readings are not quite rounded normal values.
    assert not rates or is_within(rates, 0, 0.005 if "meter" in kind else 0.0027)


WITHOUT_A_STEP = {
    "fills": (
        [madgpu.outliers, hampel, madgpu.interval],
        "one value, -9999, fills",
        lambda rng: with_fill(rng, rng.normal(15, 1, 2000), 0.7, -9999).astype(np.float32),
    ),
    "zeros": (
        [madgpu.outliers, hampel, madgpu.interval],
        "one value, 0, fills",
        lambda rng: with_fill(rng, rng.standard_normal(rng.choice([99, 2000])), 0.45, 0),
    ),
    "a dead channel": ([by_column], "a sample is constant at -?0", dead_channel),
    "a stuck sensor": ([hampel], "a stuck sensor", stuck),
    "held": ([hampel], "held readings", lambda rng: rng.standard_normal(1000).repeat(10)),
    "glitches": (
        [madgpu.outliers, madgpu.interval],
        "one value, 0, fills 99%",
        lambda rng: rng.permutation([0] * 200 + [7, rng.choice([7, -7])]),
    ),
    "regular times": (
        [madgpu.outliers, hampel],
        "only by float error",
        lambda rng: np.diff(np.delete(np.arange(20_000) / 1000, rng.integers(1, 19_999, 2))),
    ),
}


@pytest.mark.parametrize("kind", WITHOUT_A_STEP)
def test_data_without_a_step_get_none_and_hear_what_was_seen(kind):
    rules, seen, draw = WITHOUT_A_STEP[kind]
    for seed, rule in product(range(30), rules):
        [message] = said(rule, draw(np.random.default_rng(seed)))
        assert re.search(seen, message), (seed, rule)
        assert "rounded" not in message and "resolution=" not in message


def test_the_remedies_for_data_without_a_step_work():
    rng = np.random.default_rng(0)
    fills, zeros, held, times = (
        WITHOUT_A_STEP[kind][2](rng) for kind in ("fills", "zeros", "held", "regular times")
    )
    for x in fills, zeros:
        others = eval(re.search(r"x\[.*?\]", said(madgpu.outliers, x)[0])[0], {"x": x})
        assert not said(madgpu.outliers, others) and madgpu.outliers(others).mean() < 0.02
    assert not said(hampel, held[::10])
    assert not said(hampel, times, resolution=1e-6)
    assert hampel(times, resolution=1e-6).outliers.sum() == 2


@pytest.mark.parametrize("rule", [madgpu.outliers, hampel, madgpu.interval])
@pytest.mark.parametrize("n", [300, 3000, 100_000])
def test_columns_with_different_steps_warn_until_each_has_its_own(rule, n):
    for seed in range(5):
        own = np.random.default_rng(seed).permutation([0.1, 1, 0.01])
        x = steps((n, 3), 0.6, seed) * own
        for given in None, *own:
            assert "different steps" in said(rule, x, axis=0, resolution=given)[0]
        for column, step in zip(x.T, own, strict=True):
            assert all("too coarse" in each for each in said(rule, column, resolution=step))


@pytest.mark.parametrize("name", ["sm", "hd", "thd-sqrt", "qn", "sn", "shamos"])
def test_an_interval_on_rounded_data_covers_or_warns(name):
    """scripts/check_rounded_intervals.py tries many more sizes and steps."""
    cases = [(20, 1 / 2), (20, 1 / 8), (100, 1 / 10), (100, 1 / 50), (2000, 1 / 200)]
    for n, step in cases:
        outcomes = covers_or_warns(name, n, step, 150)
        assert is_within(outcomes.any(axis=1), 0.88, 1), (n, step)
    assert not is_within(covers_or_warns("qn", 1000, 1 / 10, 150)[:, 0], 0.88, 1)


@pytest.mark.parametrize("sigma", [0.02, 0.03, 0.04, 0.06])
def test_means_of_rounded_readings_get_a_step_that_works(sigma):
    rng = np.random.default_rng(0)
    x = np.array([rng.normal(20, sigma, k).round(1).mean() for k in rng.integers(3, 7, 3000)])
    x[1000] += 1
    for rule in hampel, madgpu.outliers:
        [message] = said(rule, x)
        assert "no step will help" not in message and "resolution" in message
        for step in (named(message), 0.1) if sigma < 0.05 else [0.1]:
            assert not said(rule, x, resolution=step)
            assert np.flatnonzero(flags_of(rule, x, resolution=step)).tolist() == [1000]
