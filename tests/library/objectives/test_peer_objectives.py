"""Facility location, feature-based and MMR, beyond what the conformance suite checks."""

import tracemalloc

import numpy as np
import pytest

import online_submod as osm
from online_submod.objectives.facility_location import improvements
from online_submod.objectives.feature_based import root_gains

every_objective = pytest.mark.parametrize(
    "objective", ["facility_location", "feature_based", "mmr"]
)


def test_the_kernels_equal_numpy():
    rng = np.random.default_rng(0)
    vectors, totals = rng.standard_normal((5, 37), np.float32), rng.random((2, 37))
    vectors[:, 0] = totals[:, 0] = 0
    weights = rng.random(5)
    parts = np.maximum([vectors, -vectors], 0).swapaxes(0, 1) * weights[:, None, None]
    assert np.allclose(
        root_gains(vectors, np.arange(5), weights, totals, np.sqrt(totals)),
        (np.sqrt(totals + parts) - np.sqrt(totals)).sum(axis=(1, 2)),
    )
    assert np.allclose(
        improvements(vectors.astype(float), *totals), np.maximum(vectors - totals[0], 0) @ totals[1]
    )


@pytest.mark.slow
def test_facility_location_holds_no_matrix_of_pairs():
    vectors = np.random.default_rng(0).standard_normal((6000, 8), np.float32)
    osm.select(vectors[:3], objective="facility_location")  # Compiling takes memory too.
    tracemalloc.start()
    picked = osm.select(vectors, k=3, objective="facility_location")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 6000**2 / 4
    units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    assert picked.value == pytest.approx((units @ units[picked.ids].T).max(1).clip(0).sum(), 1e-5)


@pytest.mark.slow
def test_facility_location_refuses_what_would_take_too_long_and_serves_a_subset():
    catalog = osm.Catalog.from_arrays(np.ones((100_000, 2)))
    with pytest.raises(osm.InputError, match="not 100,000; narrow them with candidates"):
        catalog.select(objective="facility_location")
    assert catalog.select(objective="facility_location", candidates=[7, 9]).value == pytest.approx(
        2
    )


@every_objective
def test_results_do_not_depend_on_rows_or_on_the_search(objective):
    rng = np.random.default_rng(1)
    vectors = rng.normal(size=(150, 19))[rng.integers(150, size=1300)]
    catalog, restored = osm.Catalog.from_arrays(vectors), osm.Catalog(index="batch")
    restored.load(catalog.get(id) for id in rng.permutation(1300).tolist())
    request = {"k": 6, "objective": objective, "query": vectors[0], "exclude": range(50)}
    first, second = catalog.select(**request), restored.select(**request)
    assert (first.ids, first.gains.tolist()) == (second.ids, second.gains.tolist())


@every_objective
def test_a_session_remembers_a_pick_that_has_left(objective):
    catalog = osm.Catalog.from_arrays([[1, 0], [1, 0], [0, 1]], scores=[1, 1, 0.999])
    session = osm.Session()
    assert catalog.select(1, objective=objective, diversity=0.99, session=session).ids == [0]
    catalog.delete(0)
    assert catalog.select(5, session=session).ids == [2, 1]


@every_objective
def test_extreme_scores_and_empty_feeds(objective):
    rng = np.random.default_rng(2)
    catalog = osm.Catalog.from_arrays(rng.normal(size=(50, 4)), scores=rng.random(50))
    session = osm.Session()
    catalog.select(1, objective=objective, session=session)
    catalog.upsert("viral", [1, 2, 3, 4], score=1e12)
    page = catalog.select(99, session=session)
    assert (page.ids[0], len(page.ids)) == ("viral", 50)
    assert np.isfinite(page.gains).all()
    assert catalog.select(1, objective=objective, diversity=0).ids == ["viral"]
    assert osm.Catalog().select(objective=objective).ids == []
