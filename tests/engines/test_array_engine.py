"""The array engine's shortcuts, against the plain steps that they stand for."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from madgpu._engines import array
from madgpu._engines.sums import FRACTION_BITS, pairs_of_terms
from madgpu._estimators.batch import FEWEST_BY_RANK, Batch, added
from madgpu._sorting.sorting import merge_valley


def test_sums_by_rank_are_rounded_as_numpy_rounds_a_row():
    x = np.random.default_rng(0).standard_normal((FEWEST_BY_RANK, 1100))
    for n in *range(2, 280), 1000, 1100:
        rows = np.sort(x[:, :n])
        assert_array_equal(added(np, rows.T.copy()), rows.sum(axis=1))
        assert_array_equal(Batch(np, rows, []).standard_deviation(), rows.std(axis=1, ddof=1))
    assert (rows.T.copy().sum(axis=0) != rows.sum(axis=1)).any()  # so the order does matter


@given(st.integers(2, 300), st.floats(-3, 3), st.data())
def test_a_merge_gives_the_ranks_of_a_sort(n, centre, data):
    first = data.draw(st.integers(0, n - 1))
    ranks = slice(first, data.draw(st.integers(first + 1, n)))
    x = np.sort(np.random.default_rng(n).standard_normal((n, 5)).round(1), axis=0)
    valley = np.abs(x - centre)
    assert_array_equal(merge_valley(np, valley, ranks), np.sort(valley, axis=0)[ranks])
    assert_array_equal(valley, np.abs(x - centre))


@pytest.mark.parametrize("most_rows", [7, array.MOST_ROWS])
def test_products_are_exact_for_the_largest_terms(monkeypatch, most_rows):
    monkeypatch.setattr(array, "MOST_ROWS", most_rows)
    whole = np.random.default_rng(1).integers(-(2**31), 2**31, (8, 5000))
    terms = np.vstack([np.ones(5000, int), whole]).astype(object)
    expected = tuple(terms[i] @ terms[j] for i, j in pairs_of_terms(2))
    assert array.products(np, list(whole / 2**FRACTION_BITS)) == expected
