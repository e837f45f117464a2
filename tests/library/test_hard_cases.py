"""Inputs that break other diversifiers."""

import math
from fractions import Fraction

import numpy as np
import pytest

import online_submod as osm

EXACT = ["certified", "batch", "naive"]
VECTORS = np.random.default_rng(0).standard_normal((40, 3))


@pytest.mark.parametrize("index", EXACT)
def test_k_above_the_rank_and_above_n(index):
    selection = osm.select(VECTORS, k=10**9, scores=VECTORS[:, 0], index=index, max_similarity=1)
    assert sorted(selection.ids) == list(range(40))
    assert selection.stop_reason == "exhausted"
    assert (np.diff(selection.gains) <= 1e-12).all()
    assert selection.gains[-1] > 0


@pytest.mark.parametrize("index", EXACT)
@pytest.mark.parametrize("count", [7, pytest.param(4096, marks=pytest.mark.slow)])
def test_identical_items_come_in_order_of_arrival(index, count):
    catalog = osm.Catalog.from_arrays(np.full((count, 256), 0.3), index=index)
    selection = catalog.select(k=4, query=np.arange(256))
    assert selection.ids == [0, 1, 2, 3]
    assert selection.value == pytest.approx(math.log(5))


@pytest.mark.parametrize("empty", [[], np.zeros((0, 4))])
def test_nothing_to_pick(empty):
    for selection in (
        osm.select(empty, scores=[], explain=True),
        osm.Catalog.from_arrays(empty).select(query=[1, 0, 0, 0], budget=1, max_per_group=1),
        osm.Catalog().select(objective="coverage", session=osm.Session(), explain=True),
    ):
        assert (selection.ids, selection.value, selection.stop_reason) == ([], 0, "exhausted")
    assert osm.select(VECTORS, k=0).ids == []


@pytest.mark.parametrize(("factor", "shift"), [(1e9, 0), (1, 4e9), (1e300, 0), (1e-200, 0)])
def test_the_size_of_scores_does_not_matter(factor, shift):
    scores = np.random.default_rng(1).integers(1000, size=40).astype(float)
    plain = osm.select(VECTORS, scores=scores)
    scaled = osm.select(VECTORS, scores=scores * factor + shift)
    assert scaled.ids == plain.ids
    assert scaled.gains == pytest.approx(plain.gains, rel=1e-6)


@pytest.mark.parametrize("index", ["certified", "batch"])
@pytest.mark.parametrize("count", [5_000, 400_000])
def test_the_copy_of_a_viral_item_gains_log_two(index, count):
    """Its weight is e^90, or beyond float64, and rounding must not pass for novelty."""
    vectors = np.random.default_rng(2).standard_normal((count, 5))
    vectors[1] = vectors[0]
    scores = np.zeros(count)
    scores[:2] = 3e9
    selection = osm.select(
        vectors, k=2, scores=scores, diversity=0.05, index=index, max_similarity=1
    )
    assert selection.ids == [0, 1]
    assert selection.gains == pytest.approx([1.9 * math.sqrt(count / 2 - 1), math.log(2)])


def test_huge_weights_agree_with_exact_fractions():
    vectors = np.array([[3, 4, 0], [4, 3, 0], [0, 5, 0], [0, 3, 4], [3, 4, 0], [5, 0, 0]])
    scores = [50, 48, 45, 2, 44, 30]
    session = osm.Session(osm.SessionTerms("logdet", None, 0.5, None, mean=0.0, deviation=1.0))
    selection = osm.select(vectors, k=6, scores=scores, session=session)
    inside = np.diag([Fraction(1)] * 3)
    for row, value in zip(selection.ids, np.cumsum(selection.gains), strict=True):
        outer = np.outer(vectors[row], vectors[row]).astype(object)
        inside = inside + outer * Fraction(math.exp(scores[row])) / 25
        determinant = sum(
            inside[0, i]
            * (inside[1, i - 2] * inside[2, i - 1] - inside[1, i - 1] * inside[2, i - 2])
            for i in range(3)
        )
        assert value == pytest.approx(math.log(determinant), abs=1e-6)


def test_pages_never_repeat_and_end_only_when_all_is_shown():
    catalog, session = osm.Catalog.from_arrays(VECTORS), osm.Session()
    shown = []
    for _ in range(5):
        shown += catalog.select(k=9, query=[1, 2, 3], session=session).ids
        catalog.delete(shown[0])
        catalog.upsert(shown[0], [1, 2, 3], score=1e12)
    assert sorted(shown) == list(range(40))
    catalog.upsert("late", [1, 0, 0], score=-1e300)
    assert catalog.select(session=session).ids == ["late"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"k": -1}, "k is -1"),
        ({"k": 2.5}, "integer"),
        ({"diversity": 1.1}, "from 0 to 1"),
        ({"query": [0, 0, 0]}, "query is zero"),
        ({"query": [1, 0]}, "query has 2 numbers"),
        ({"scores": [1.0]}, "1 entries for 40 rows"),
        ({"scores": [1.0] * 39 + [math.nan]}, r"scores\[39\]"),
        ({"costs": [-1.0] * 40, "budget": 3}, r"costs\[0\]"),
        ({"budget": -1}, "budget"),
        ({"max_per_group": 2}, "needs groups"),
        ({"objective": "volume"}, "use logdet, coverage"),
        ({"index": "fast"}, "use certified"),
    ],
)
def test_a_refused_select_names_the_cause_and_starts_no_session(options, words):
    session = osm.Session()
    with pytest.raises(osm.InputError, match=words):
        osm.select(VECTORS, session=session, **options)
    assert session == osm.Session()


@pytest.mark.parametrize("bad", [0, math.nan, math.inf])
@pytest.mark.parametrize("call", [osm.select, osm.Catalog.from_arrays])
def test_a_bad_row_is_named(bad, call):
    vectors = VECTORS.copy()
    vectors[17] = bad
    with pytest.raises(osm.InputError, match="vector 17"):
        call(vectors)


def test_arrays_in_any_layout_are_read_and_left_alone():
    single = VECTORS.astype(np.float32)
    frozen = single.copy()
    frozen.flags.writeable = False
    expected = osm.select(VECTORS, scores=single[:, 0]).ids
    for vectors in (single, frozen, np.asfortranarray(single), VECTORS.tolist()):
        assert osm.select(vectors, scores=single[:, 0]).ids == expected
    assert (single == frozen).all()
