"""Every exact search picks what float64 greedy picks, whatever the constraints and the history."""

import numpy as np
import pytest

import online_submod as osm
from tests.library.worlds import LARGE, World, large_world, small_world
from tests.support.exact_greedy import ExactGreedy

pytestmark = pytest.mark.slow


def assert_exact(world, request, session=None, before=None):
    oracle = ExactGreedy(world.items, before, **request)
    expected = oracle.picks()
    selection = world.catalog.select(session=session, **request)
    assert selection.ids == expected
    assert selection.value == pytest.approx(oracle.value(expected) - oracle.value([]), rel=1e-6)
    return oracle


@pytest.mark.parametrize("index", ["certified", "batch", "naive"])
@pytest.mark.parametrize("objective", ["logdet", "coverage"])
@pytest.mark.parametrize("seed", range(4))
def test_small_catalogues_under_churn(index, objective, seed):
    world = World(seed, size=(15, 40, 90, 200)[seed], dimension=(2, 5, 16, 7)[seed], index=index)
    for _ in range(25 if index == "certified" else 6):
        assert_exact(world, world.terms(objective) | world.limits())
        world.churn(10)


def test_a_large_catalogue_under_churn():
    world = large_world(0)
    shortlists = []
    for turn in range(12):
        request = world.terms("logdet") | world.limits()
        assert_exact(world, request | {"k": min(request["k"], 6)})
        shortlists.append(world.catalog.select(**request).shortlist)
        world.churn(1500 if turn % 4 == 0 else 30)
    assert world.catalog.shares_scans
    assert min(shortlists) < LARGE["size"] / 20


@pytest.mark.parametrize(
    ("objective", "new_world", "seed"),
    [
        *((name, small_world, seed) for name in ("logdet", "coverage") for seed in range(8)),
        ("logdet", large_world, 4),
    ],
)
def test_a_session_goes_on_while_items_change(objective, new_world, seed):
    world, session = new_world(seed), osm.Session()
    terms, oracle = world.terms(objective), None
    for _ in range(5):
        oracle = assert_exact(world, terms | world.limits(), session, oracle)
        world.churn(40)
        session = osm.Session(session.terms, list(session.picks))


@pytest.mark.parametrize("new_world", [small_world, large_world])
def test_a_reloaded_catalogue_answers_bit_for_bit(new_world):
    world = new_world(5)
    world.catalog.select(query=world.centres[0])
    world.churn(world.size // 4)
    stored = [world.catalog.get(id) for id in world.catalog]
    assert [item.id for item in stored] == list(world.items)
    reloaded = osm.Catalog()
    reloaded.load(stored[i] for i in world.random.permutation(len(stored)))
    for objective in ["logdet", "logdet", "coverage"] * 8:
        request = world.terms(objective) | world.limits()
        first, second = world.catalog.select(**request), reloaded.select(**request)
        assert (first.ids, first.gains.tolist(), first.stop_reason) == (
            second.ids,
            second.gains.tolist(),
            second.stop_reason,
        )


def test_waiting_requests_get_what_they_would_get_alone():
    world = large_world(6)
    requests = [world.terms("logdet") | world.limits() for _ in range(23)]
    for request, selection in zip(requests, world.catalog.select_many(requests), strict=True):
        alone = world.catalog.select(**request)
        assert (selection.ids, selection.gains.tolist()) == (alone.ids, alone.gains.tolist())


@pytest.mark.parametrize("changes", [20, 3000])
def test_selects_that_share_a_scan_see_the_changes_between_them(changes):
    world = large_world(10)
    queries = world.random.standard_normal((4, LARGE["dimension"]))
    world.catalog.expect([*queries, [0.0]])
    for turn, query in enumerate(queries):
        for id in (turn, f"new-{turn}"):
            fields = {"vector": query + world.random.standard_normal(len(query))}
            world.catalog.upsert(id, **fields)
            world.items.setdefault(id, {}).update(fields)
        assert {turn, f"new-{turn}"} <= set(assert_exact(world, {"k": 5, "query": query}).picks())
        assert world.catalog.shares_scans
        world.churn(changes)


def test_a_crowd_of_near_copies_does_not_hide_the_rest():
    random = np.random.default_rng(7)
    vectors = random.standard_normal((9000, 128))
    vectors[:4000] = vectors[0] + 0.01 * vectors[:4000]
    items = {row: {"vector": vector} for row, vector in enumerate(vectors)}
    expected = ExactGreedy(items, k=8, query=vectors[0]).picks()
    assert osm.Catalog.from_arrays(vectors).select(k=8, query=vectors[0]).ids == expected
    assert sum(row < 4000 for row in expected) < 4


def test_one_call_and_a_catalogue_take_the_same_keywords():
    random = np.random.default_rng(8)
    vectors, labels = random.standard_normal((300, 9)), random.choice(list("abcdef"), 300)
    scores, costs, query = random.random(300), random.uniform(1, 20, 300), random.random(9)
    items = {
        row: {"vector": vectors[row], "score": scores[row], "cost": costs[row], "groups": {"g": g}}
        for row, g in enumerate(labels)
    }
    expected = ExactGreedy(items, k=10, query=query, max_per_group={"g": 2}, budget=60).picks()
    columns = {"scores": scores, "groups": labels, "costs": costs}
    request = {"k": 10, "query": query, "max_per_group": 2, "budget": 60}
    for selection in (
        osm.select(vectors, **columns, **request),
        osm.Catalog.from_arrays(vectors).select(**columns, **request),
        osm.Catalog.from_arrays(vectors, **columns).select(**request),
    ):
        assert selection.indices.tolist() == expected


@pytest.mark.parametrize("new_world", [small_world, large_world])
def test_the_explanation_compares_with_plain_top_k(new_world):
    world = new_world(9)
    request = {"k": 6, "query": world.centres[1], "filter": {"lang": ["e"]}}
    selection = world.catalog.select(explain=True, **request)
    oracle = ExactGreedy(world.items, diversity=0, **request)
    units = np.array([oracle.units[id] for id in selection.ids])
    cosines, explanation = units @ units.T, selection.explanation
    assert explanation.top_k == oracle.picks()
    assert explanation.overlap == len({*selection.ids} & {*oracle.picks()}) / 6
    assert explanation.similarity == pytest.approx(cosines[np.triu_indices(6, 1)].mean())
    assert explanation.nearest.tolist() == [-1, *(cosines[i, :i].argmax() for i in range(1, 6))]
    assert explanation.relevance == pytest.approx([oracle.relevance[id] for id in selection.ids])
