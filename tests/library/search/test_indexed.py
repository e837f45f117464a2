"""The Hadamard and LSH searches in a catalogue that changes."""

import numpy as np
import pytest

import online_submod as osm
from online_submod.search import indexed
from online_submod.selection.problem import Problem

both_indexes = pytest.mark.parametrize("index", ["hadamard", "lsh"])


def churn(catalog, rng, steps, dimension=12):
    for _ in range(steps):
        id, action = f"item{rng.integers(400)}", rng.random()
        if action < 0.25:
            catalog.delete(id)
        elif action < 0.35:
            catalog.upsert(id, score=rng.random())
        else:
            vector = rng.integers(1, 4, dimension) * rng.choice([-1, 1], dimension)
            catalog.upsert(id, vector, groups={"author": int(rng.integers(9))}, cost=rng.random())


@pytest.mark.slow
@both_indexes
@pytest.mark.parametrize("diversity", [0.5, 1])
def test_decisions_depend_on_the_live_items_and_not_on_history(index, diversity):
    rng, catalog, session = np.random.default_rng(0), osm.Catalog(index=index), osm.Session()
    for _ in range(4):
        churn(catalog, rng, 400)
        items = [catalog.get(id) for id in catalog]
        restored, switched = osm.Catalog(index=index), osm.Catalog()
        restored.load(items[::-1])
        switched.load(items[1::2] + items[::2])
        switched.set_index(index)

        request = {"query": rng.normal(size=12), "diversity": diversity, "max_per_group": 2}
        catalog.select(k=3)  # Earlier requests leave no trace either.
        copies = [osm.Session(session.terms, session.picks.copy()) for _ in range(2)]
        page = catalog.select(k=8, budget=3, session=session, **request)
        assert page.ids
        for other, copy in zip((restored, switched), copies, strict=True):
            again = other.select(k=8, budget=3, session=copy, **request)
            assert (again.ids, again.gains.tolist()) == (page.ids, page.gains.tolist())
            assert again.shortlist == page.shortlist
    assert len({pick.id for pick in session.picks}) == len(session.picks)


@both_indexes
def test_the_index_follows_updates_and_deletes(index):
    rng = np.random.default_rng(1)
    vectors = rng.normal(size=(600, 24))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    target = np.eye(24)[0]
    problem = Problem(vectors, lambda _: np.outer(target, target), index)
    for row in rng.permutation(600)[:10].tolist():
        problem.update(row, target)
        found = problem.select(1)
        assert (found.ids, found.fallbacks) == ([row], 0)
        assert found.shortlist < 200
        problem.delete(row)
        assert problem.select(1).ids != [row]
    assert problem.insert(-target) == 600
    assert problem.select(1).ids == [600]


def test_lsh_scans_exactly_and_counts_it_when_nothing_is_near():
    rng = np.random.default_rng(2)
    vectors, matrix = rng.normal(size=(300, 32)), rng.normal(size=(32, 32))
    found = Problem(vectors, lambda _: matrix, "lsh").select(4)
    assert found.ids == np.argsort(-(vectors @ matrix * vectors).sum(axis=1))[:4].tolist()
    assert found.fallbacks == 4


@both_indexes
def test_value_stays_close_to_exact_greedy(index):
    rng = np.random.default_rng(3)
    vectors = rng.normal(size=(30, 64))[rng.integers(30, size=800)] + rng.normal(size=(800, 64)) / 4
    request = {"query": rng.normal(size=64), "diversity": 0.8}
    exact = osm.select(vectors, **request)
    assert osm.select(vectors, index=index, **request).value >= 0.97 * exact.value


@both_indexes
@pytest.mark.parametrize("dimension", [1, 2, 33])
def test_copies_and_scores_in_the_billions(index, dimension):
    scores = np.arange(40) * 1e9
    assert osm.select(np.ones((40, dimension)), k=3, index=index).ids == [0, 1, 2]
    assert osm.select(np.ones((40, dimension)), k=99, scores=scores, index=index).ids[0] == 39
    assert osm.Catalog(index=index).select().ids == []


@both_indexes
def test_too_many_dimensions_are_refused_with_nothing_changed(index):
    catalog = osm.Catalog(index=index)
    with pytest.raises(
        osm.InputError, match=r"4,096 numbers needs [\d,]+ bytes.*use the certified"
    ):
        catalog.upsert("a", np.ones(4096))
    assert (len(catalog), catalog.dimension) == (0, None)
    wide = osm.Catalog.from_arrays(np.ones((1, 4096)))
    with pytest.raises(osm.InputError, match="memory limit"):
        wide.set_index(index)
    assert wide.index == "certified"


@both_indexes
def test_a_full_index_refuses_new_items_and_can_be_restored(index, monkeypatch):
    monkeypatch.setattr(indexed, "MAX_BYTES", 20_000)
    catalog = osm.Catalog(index=index)
    with pytest.raises(osm.InputError) as refusal:
        for id in range(1000):
            catalog.upsert(id, np.ones(8))
    assert (refusal.value.code, len(catalog)) == ("too_large", id)
    with pytest.raises(osm.InputError, match="memory limit"):
        catalog.upsert("no vector", score=1)
    catalog.upsert(0, np.arange(8))
    restored = osm.Catalog(index=index)
    restored.load(catalog.get(id) for id in catalog)
    assert restored.select().ids == catalog.select().ids
