"""Under any mix of a request's fields, the exact searches pick what float64 greedy picks."""

import numpy as np
import pytest

import online_submod as osm
from tests.library.worlds import LARGE
from tests.support.exact_greedy import ExactGreedy
from tests.support.newsroom import Newsroom


def write(catalog, writes):
    for kind, fields, takes_effect in writes:
        assert getattr(catalog, kind)(**fields) == takes_effect


def filled(room, index="certified"):
    catalog = osm.Catalog(index)
    write(catalog, room.first_writes())
    return catalog


def assert_exact(room, catalog, request, session=None, before=None):
    oracle = ExactGreedy(room.items, before, room.now, **request)
    selection = catalog.select(now=room.now, session=session, explain=True, **request)
    assert selection.ids == oracle.picks(), request
    value = oracle.value(selection.ids) - oracle.value([])
    assert selection.value == pytest.approx(value, rel=1e-6, abs=1e-9)
    for id, why in zip(selection.ids, selection.why, strict=True):
        terms = oracle.terms(id)
        assert {name: why.get(name, 0) for name in terms} == pytest.approx(terms, abs=1e-8)
        assert why["relevance"] == pytest.approx(oracle.relevance[id], abs=1e-8)
    return oracle


def check_sessions(room, catalog, sessions, pages, changes):
    for _ in range(sessions):
        terms, session, oracle = room.terms(), osm.Session(), None
        for _ in range(room.whole(1, pages)):
            oracle = assert_exact(room, catalog, terms | room.rules(), session, oracle)
            write(catalog, room.later_writes(changes))
    assert list(catalog) == list(room.items)


@pytest.mark.parametrize("index", ["certified", "batch"])
@pytest.mark.parametrize(
    ("size", "dimension"),
    [
        (12, 3),
        (30, 16),
        *(pytest.param(*each, marks=pytest.mark.slow) for each in [(90, 5), (250, 12), (700, 24)]),
    ],
)
def test_small_catalogues(index, size, dimension):
    room = Newsroom(size, size, dimension)
    check_sessions(room, filled(room, index), 25 if index == "certified" else 8, 3, 8)


@pytest.mark.slow
def test_a_catalogue_that_is_large_enough_to_be_scanned():
    room = Newsroom(1, **LARGE)
    catalog = filled(room)
    assert catalog.select(query=room.stories[0], weights={}).shortlist < LARGE["size"] / 10
    check_sessions(room, catalog, 14, 2, 100)
    assert catalog.shares_scans


def test_items_without_vectors_may_outnumber_those_that_are_scanned():
    vectors = np.random.default_rng(0).standard_normal((9000, 128))
    catalog = osm.Catalog.from_arrays(vectors)
    request = {"query": vectors[0], "min_cosine": 0.25}
    before = [catalog.select(weights=weights, **request).ids for weights in (None, {})]
    for number in range(10_000):
        catalog.upsert(f"bare-{number}")
    assert [catalog.select(weights=weights, **request).ids for weights in (None, {})] == before
    assert all(before)


@pytest.mark.parametrize("seed", [0, 1, pytest.param(2, marks=pytest.mark.slow)])
def test_one_call_on_columns(seed):
    room = Newsroom(seed, (20, 80, 500)[seed], 8)
    room.first_writes()
    items = dict(enumerate(item for item in room.items.values() if "vector" in item))

    def column(field, default=None):
        return [item.get(field, default) for item in items.values()]

    def keyed(field, *keys):
        return {key: [each.get(key) for each in column(field, {})] for key in keys}

    columns = {
        "scores": column("score", 0),
        "costs": column("cost", 1),
        "published_at": column("published_at"),
        "groups": keyed("groups", "source", "tags"),
        "numbers": keyed("numbers", "price", "stars"),
    }
    catalog = osm.Catalog.from_arrays(column("vector"), **columns)
    for _ in range(20):
        request = room.terms() | room.rules() | {"objective": "logdet", "now": room.now}
        for name in request.keys() & {"like", "exclude", "candidates", "pin"}:
            given = request[name]
            rows = [int(id[1:]) for id in given]
            is_list = isinstance(given, list)
            request[name] = rows if is_list else dict(zip(rows, given.values(), strict=True))
        expected = ExactGreedy(items, **request).picks()
        assert osm.select(column("vector"), **columns, **request).ids == expected
        assert catalog.select(**request).ids == expected


@pytest.mark.parametrize(
    ("index", "objective"),
    [
        *((index, "logdet") for index in ("naive", "hadamard", "lsh")),
        *(("certified", name) for name in osm.OBJECTIVES if name != "logdet"),
    ],
)
def test_every_search_and_objective_keeps_the_rules(index, objective):
    room = Newsroom(2, 40, 6)
    catalog = filled(room, index)
    for _ in range(20):
        request = room.terms() | room.rules() | {"objective": objective, "now": room.now}
        picks = catalog.select(**request).ids
        weighs = "logdet" if osm.OBJECTIVES[objective].needs_vectors else "coverage"
        oracle = ExactGreedy(room.items, **request | {"objective": weighs})
        taken = [*oracle.pins, *(id for id in picks if id not in oracle.pins)]
        assert picks == [id for _, id in sorted(zip(oracle.positions(), taken, strict=False))]
        chosen = range(len(oracle.pins), len(taken))
        copies_last = objective == "logdet" and oracle.diversity
        if "budget" in request and not any(taken[n] in oracle.too_close(taken[:n]) for n in chosen):
            copies_last = None  # It may have been made with the rule or without.
        assert any(
            all(taken[n] in oracle.preferred(taken[:n], rule) for n in chosen)
            for rule in ((True, False) if copies_last is None else (copies_last,))
        ), request
        assert len(picks) == request["k"] or not oracle.feasible(taken)
