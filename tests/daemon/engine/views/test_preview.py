import json

import msgspec
import pytest

import online_submod as osm
from tests.support.engine import Driver, upsert


@pytest.fixture
def driver():
    driver = Driver()
    driver.accept(
        upsert("alien", [1, 0], score=3, payload={"title": "Alien"}),
        upsert("aliens", [1, 0], score=2.9),
        upsert("amelie", [0.6, 0.8], score=2.8, topics=["comedy"]),
        upsert("flop", [1, 0], score=-9),
    )
    return driver


def test_a_preview_sets_top_k_beside_what_select_would_answer(driver):
    before = dict(driver.engine.dump())
    preview = json.loads(msgspec.json.encode(driver.engine.preview("default", k=2)))
    assert dict(driver.engine.dump()) == before
    assert [item["id"] for item in preview["top_k"]] == ["alien", "aliens"]
    first, second = preview["curated"]
    assert [first["id"], second["id"]] == driver.pick(k=2) == ["alien", "amelie"]
    assert (first["payload"], first["reason"]) == ({"title": "Alien"}, "number 1 by relevance")
    assert second["reason"] == (
        "lifted from outside the top k; closest to pick 1 (cosine 0.60); adds comedy"
    )
    assert preview["top_k_similarity"] == pytest.approx(1)
    assert preview["curated_similarity"] == pytest.approx(0.6)
    assert preview["overlap"] == 0.5


def test_more_like_an_item_queries_by_its_vector_and_leaves_it_out(driver):
    preview = driver.engine.preview("default", like="amelie", diversity=0)
    expected = driver.pick(query=[0.6, 0.8], exclude=["amelie"], diversity=0, weights={})
    assert [item.id for item in preview.curated] == expected
    typical = (3 * 2.9 * 2.8 * 9) ** 0.25
    assert preview.curated[0].relevance == pytest.approx(0.6 + 0.25 * 3 / (3 + typical))


def test_a_users_preview_describes_the_item_behind_a_reason_while_it_is_live():
    driver = Driver()
    driver.accept(
        upsert("alien", payload={"title": "Alien"}),
        upsert("amelie"),
        upsert("heat"),
        {"type": "configure", "personal": {}},
        *({"type": "feedback", "user": n, "liked": ["alien", "amelie"]} for n in range(5)),
        *({"type": "feedback", "user": n, "liked": ["heat"]} for n in range(5, 10)),
        {"type": "feedback", "user": "ann", "liked": ["alien"]},
    )

    def amelie():
        curated = driver.engine.preview("default", user="ann").curated
        assert [item.id for item in curated] == driver.pick(user="ann")
        return next(item for item in curated if item.id == "amelie")

    assert json.loads(bytes(amelie().because.payload)) == {"title": "Alien"}
    driver.accept({"type": "delete", "id": "alien"})
    assert (amelie().why["because"], amelie().because) == ("alien", None)


@pytest.mark.parametrize(
    ("feed", "options", "code"),
    [
        ("none", {}, "unknown_feed"),
        ("default", {"like": "none"}, "unknown_item"),
        ("default", {"like": "alien", "query": [1, 0]}, "invalid_value"),
        ("default", {"query": [1]}, "dimension_mismatch"),
        ("default", {"diversity": 2}, "out_of_range"),
        ("default", {"k": 5000}, "limit_exceeded"),
    ],
)
def test_a_bad_preview_is_refused(driver, feed, options, code):
    with pytest.raises(osm.InputError) as refusal:
        driver.engine.preview(feed, **options)
    assert refusal.value.code == code
