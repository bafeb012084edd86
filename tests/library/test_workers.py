"""Threads change no result and no warning."""

import threading
import warnings
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import madgpu
from madgpu._cores import usable_cores
from madgpu._library import slices, workers

NOISE = np.random.default_rng(0).standard_normal((600, 9))
GAPPY = np.where(np.abs(NOISE) < np.linspace(0, 0.9, 600)[:, None], np.nan, NOISE)
CALLS = {
    "quantile": partial(madgpu.quantile, p=[0.2, 0.5], axis=1),
    "mad": partial(madgpu.mad, axis=1),
    "scale": partial(madgpu.scale, axis=1, resolution=1),
    "under a parent": partial(madgpu.mad, axis=1, parent="cauchy"),
    "interval": partial(madgpu.interval, axis=1, resolution=2),
    "limits": partial(madgpu.limits, axis=1),
    "outliers": partial(madgpu.outliers, axis=1),
    "rolling": lambda x, **options: madgpu.rolling(x.ravel(), 7, "sn", **options),
    "hampel": lambda x, **options: madgpu.hampel(x.ravel(), 7, **options),
}


@pytest.fixture(autouse=True)
def many_pieces(monkeypatch):
    monkeypatch.setattr(slices, "PIECE_VALUES", 600)


def outcome(call, x, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = call(x, **options)
    return found, [(str(each.message), each.filename) for each in caught]


@pytest.mark.parametrize("name", CALLS)
def test_results_and_warnings_are_those_of_one_thread(name):
    warned = []
    for x, policy in (NOISE.round(), "raise"), (GAPPY, "omit"), (GAPPY, "propagate"):
        one, three = (outcome(CALLS[name], x, nan_policy=policy, workers=k) for k in (1, 3))
        assert_array_equal(one[0], three[0], strict=True)
        assert one[1] == three[1]
        warned += one[1]
    assert bool(warned) == (name not in ("quantile", "mad", "scale", "rolling"))
    assert all(filename == __file__ for _, filename in warned)


def test_an_error_is_that_of_one_thread():
    with pytest.raises(ValueError, match="contain NaN"):
        madgpu.mad(GAPPY, axis=1, nan_policy="raise", workers=2)
    results = madgpu.simulate(n=9, repetitions=99, device="cpu", engine="array")
    with pytest.raises(ValueError, match=r"no sm factor for n = [78]: run .* --n 2\.\.9"):
        madgpu.mad(GAPPY, axis=1, nan_policy="omit", factors=results, workers=2)


def test_pieces_are_worked_on_at_once_and_served_in_turn():
    meeting, served = threading.Barrier(2, timeout=30), []

    def work(piece):
        meeting.wait()
        workers.in_turn(served.append)(piece)
        assert workers.ask(threading.current_thread) is threading.main_thread()

    workers.for_each(work, range(20), 2)
    assert served == list(range(20))


def test_the_number_is_read_as_in_scipy():
    assert [workers.parse_workers(each) for each in (None, 3, -1)] == [1, 3, usable_cores()]
    for wrong in 0, -9999, 1.5, "all", True:
        with pytest.raises(ValueError, match="or -1 for every usable core"):
            madgpu.mad([1.0, 2.0], workers=wrong)
