"""Writes, deletes and expiry, and the writes that are refused."""

import math

import pytest

import online_submod as osm


def test_deleted_and_expired_items_stay_away_and_their_rows_are_reused():
    catalog = osm.Catalog()
    for id, expires_at in [("a", 10), ("b", 10), ("c", 10), ("d", None)]:
        catalog.upsert(id, [1, 1], score=9, topics=["x"], groups={"k": "v"}, expires_at=expires_at)
    catalog.upsert("b", expires_at=20)
    catalog.upsert("c", expires_at=math.inf)
    assert catalog.expire(9.9) == []
    assert catalog.due(10) == catalog.expire(10) == ["a"]
    assert catalog.delete("b")
    catalog.upsert("e")
    catalog.upsert("a")
    assert catalog.rows == 4
    assert catalog.get("e") == osm.Item("e", arrival=4)
    assert catalog.expire(1e18) == []
    assert catalog.select(candidates=["a", "b", "c", "d", "e"]).ids == ["c", "d"]
    assert catalog.select(objective="coverage").ids == ["c", "d", "e", "a"]


@pytest.mark.slow
def test_churn_leaves_nothing_behind():
    catalog = osm.Catalog()
    for id in range(5000):
        catalog.upsert(id, topics=[f"t{id}"], groups={f"k{id}": id}, expires_at=1e9 + id)
        catalog.delete(id - 10)
    assert catalog.rows == len(catalog.table.topics.vocabulary.names) == 11
    assert catalog.get(4995)[3:5] == ({"t4995": 1}, {"k4995": 4995})
    assert catalog.expire(2e9) == list(range(4990, 5000))


@pytest.mark.parametrize(
    ("fields", "code", "words"),
    [
        ({"vector": [0, 0]}, "invalid_vector", "zero"),
        ({"vector": [1, math.nan]}, "invalid_vector", "NaN"),
        ({"vector": [1, 1e300]}, "invalid_vector", "too large"),
        ({"vector": [1, 2, 3]}, "dimension_mismatch", "has 3 numbers"),
        ({"vector": ["1", "2"]}, "invalid_value", "numbers only"),
        ({"vector": [[1, 2]]}, "invalid_value", "1-dimensional"),
        ({"score": math.inf}, "out_of_range", "score"),
        ({"score": "high"}, "invalid_value", "score"),
        ({"cost": -1}, "out_of_range", "0 or more"),
        ({"topics": {"x": 1.5}}, "out_of_range", "from 0 to 1"),
        ({"groups": {"k": [["v"]]}}, "invalid_value", "a label or a list of labels"),
        ({"numbers": {"price": math.inf}}, "out_of_range", "price"),
        ({"published_at": "today"}, "invalid_value", "published_at"),
        ({"version": 1.5}, "invalid_value", "version"),
        ({"text": "both"}, "invalid_value", "not both"),
        ({"expires_at": math.nan}, "out_of_range", "expires_at"),
    ],
)
def test_a_refused_upsert_changes_nothing(fields, code, words):
    catalog = osm.Catalog()
    catalog.upsert("a", [1, 2])
    before = repr(catalog.get("a"))
    for id in "ab":
        with pytest.raises(osm.InputError, match=words) as refusal:
            catalog.upsert(id, **{"vector": [2, 1], "score": 5} | fields)
        assert refusal.value.code == code
    assert (list(catalog), repr(catalog.get("a"))) == (["a"], before)


def test_a_delete_leaves_the_version_behind_and_expiry_does_not():
    catalog = osm.Catalog()
    for id in ("deleted", "expired"):
        catalog.upsert(id, version=5, expires_at=10)
    assert catalog.delete("deleted") and catalog.expire(10) == ["expired"]
    assert not catalog.upsert("deleted", version=4)
    assert catalog.upsert("expired", version=4)
