"""Sparse rows, against a dense matrix."""

import numpy as np
import pytest

from online_submod.store.sparse import SparseRows


def test_sparse_rows():
    random = np.random.default_rng(0)
    dense, sparse = np.zeros((6, 5)), SparseRows(6)
    for row in random.integers(6, size=200):
        dense[row] = random.integers(4, size=5)
        sparse.set(row, {str(j): value for j, value in enumerate(dense[row]) if value})
        name = random.integers(5)  # One more name than it keeps columns for.
        assert np.array_equal(np.nan_to_num(sparse.column(str(name))), dense[:, name])
    weights, rows = random.random(5), np.array([5, 0, 2, 2])
    table = sparse.vocabulary.table({str(j): weight for j, weight in enumerate(weights)})
    assert sparse.dot(rows, table) == pytest.approx(dense[rows] @ weights)
    assert np.array_equal(
        sparse.column("3")[rows], np.where(dense[rows, 3], dense[rows, 3], np.nan), equal_nan=True
    )
