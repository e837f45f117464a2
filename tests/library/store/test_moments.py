"""The running moments, against a plain pass over the items."""

import numpy as np
import pytest

import online_submod as osm
from online_submod.store.moments import Moments


def units(matrix):
    matrix = matrix.astype(np.float64)
    return matrix / np.linalg.norm(matrix, axis=-1, keepdims=True)


@pytest.mark.parametrize(("spread", "shift"), [(0, 0), (0.1, 0), (1, -3e9), (1e15, 0)])
def test_running_moments(spread, shift):
    random = np.random.default_rng(0)
    vectors = random.standard_normal((3000, 11), np.float32) + 1
    scores = (random.standard_normal(3000) + vectors[:, 0]) * spread
    items = osm.Catalog.from_arrays(vectors, scores=scores + shift).table
    moments, query = Moments(items), units(random.standard_normal(11))
    for row in random.integers(3000, size=1500).tolist():
        moments.withdraw(row)
        items.vectors[row] *= -1
        moments.enter(row)
        if row < 150:  # So that both few rows and many are counted at once.
            moments.scale(query)
    relevance = items.scores[:3000] - shift + units(items.vectors[:3000]) @ query
    mean, deviation, _ = moments.scale(query)
    assert deviation == pytest.approx(relevance.std(), rel=1e-7)
    assert mean == pytest.approx(relevance.mean() + shift, abs=1e-7 * deviation, rel=1e-15)
    assert moments.scale(query) == Moments(items).scale(query)


def test_moments_give_way_to_a_pass_where_they_would_be_coarse():
    random = np.random.default_rng(0)
    vectors = random.standard_normal((50, 4))
    for catalog in (
        osm.Catalog.from_arrays(1 + vectors * 1e-4),
        osm.Catalog.from_arrays(vectors, scores=np.arange(50) * 1e30),
    ):
        assert Moments(catalog.table).scale(np.full(4, 0.5)) is None
