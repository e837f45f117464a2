"""An editor's rules, one small case each."""

import numpy as np
import pytest

from tests.support.engine import Driver, ids, select, upsert

AXES = np.eye(8)


def feed_of(*events):
    driver = Driver()
    driver.accept(*events)
    return driver


def ranked(**fields):
    """Unrelated items, best first."""
    named = enumerate(fields.items())
    return feed_of(*(upsert(id, AXES[n], score=1 - n / 10, **own) for n, (id, own) in named))


def warnings(driver, **fields):
    found = driver.ask(select(**fields)).get("warnings", [])
    return [(each["code"], each["message"].partition(":")[0]) for each in found]


def test_copies_go_last():
    driver = feed_of(
        *(upsert(f"rates-{n}", AXES[0], score=0.95) for n in range(3)),
        *(upsert(id, AXES[n + 1], score=0.8 - n / 50) for n, id in enumerate("abc")),
    )
    assert driver.pick(k=5) == ["rates-0", "a", "b", "c", "rates-1"]
    assert driver.pick(k=5, max_similarity=0.9) == ["rates-0", "a", "b", "c"]
    assert driver.pick(k=2, max_similarity=1) == ["rates-0", "rates-1"]
    assert driver.pick(k=2, diversity=0) == ["rates-0", "rates-1"]
    assert [driver.pick(k=2, session="s") for _ in range(2)] == [["rates-0", "a"], ["b", "c"]]


@pytest.mark.slow
def test_a_story_with_thirty_rewrites_takes_one_place():
    random = np.random.default_rng(0)
    query, *noise = random.standard_normal((3032, 256)) / 16
    story = query + 0.8 * noise.pop()
    story /= np.linalg.norm(story)
    rewrites = [story + 0.31 * noise.pop() for _ in range(30)]  # Their cosines are about 0.91.
    others = [each + query * random.uniform(0.3, 0.45) * (n < 60) for n, each in enumerate(noise)]
    driver = feed_of(*(upsert(n, vector) for n, vector in enumerate(rewrites + others)))

    def places(**fields):
        return sum(int(id) < 30 for id in driver.pick(query=query.tolist(), **fields))

    assert places(diversity=0) == 10
    assert places() > 1
    assert places(max_similarity=0.85) == 1
    assert places(weights={}) == 1


def test_view_counts_swamp_the_query_unless_weights_balance_them():
    driver = feed_of(
        upsert("tent", [1, 0, 0], score=1100),
        upsert("tarp", [0.9, 0.35, 0], score=900),
        upsert("lamp", [0, 1, 0], score=1250),
        upsert("desk", [0, 0.2, 1], score=1400),
    )
    asked = {"k": 2, "query": [1, 0, 0]}
    assert driver.pick(**asked) == ["desk", "lamp"]
    assert warnings(driver, **asked) == [("score_swamps_query", "query")]
    assert driver.pick(weights={}, **asked) == ["tent", "tarp"]
    assert warnings(driver, weights={}, **asked) == []


def test_an_outlier_that_is_filtered_out_does_not_flatten_balanced_relevance():
    here = {"groups": {"shop": "here"}}
    driver = feed_of(
        *(upsert(f"good-{n}", AXES[0] + AXES[n] / 2, score=70 - n, **here) for n in (1, 2, 3)),
        *(upsert(f"poor-{n}", AXES[n], score=1 / n, **here) for n in (4, 5)),
        upsert("hit", AXES[6], score=50_000, groups={"shop": "abroad"}),
    )
    asked = {"k": 3, "filter": {"shop": "here"}}
    assert driver.pick(**asked) == ["good-1", "poor-4", "poor-5"]
    assert driver.pick(weights={}, **asked) == ["good-1", "good-2", "good-3"]


def test_each_of_several_labels_counts():
    tags = {"a": ["x", "y"], "b": ["y"], "c": ["z", "x"], "d": "w", "e": []}
    driver = ranked(**{id: {"groups": {"tag": labels}} for id, labels in tags.items()})
    assert driver.pick(filter={"tag": ["x", "w"]}) == ["a", "c", "d"]
    assert driver.pick(filter={"tag": {"not": "y"}}) == ["c", "d", "e"]
    assert driver.pick(max_per_group={"tag": 1}) == ["a", "d", "e"]
    assert driver.pick(spacing={"tag": 2}) == ["a", "d", "b", "c", "e"]


def test_an_item_without_the_number_fails_a_range():
    driver = ranked(a={"numbers": {"price": 1}}, b={"numbers": {"price": 2}}, c={})
    tests = {"gt": ["b"], "gte": ["a", "b"], "lt": [], "lte": ["a"]}
    assert {name: driver.pick(filter={"price": {name: 1}}) for name in tests} == tests


def test_spacing_runs_across_pages_and_gives_way_at_the_end():
    driver = ranked(**{id: {"groups": {"by": id[0]}} for id in ("a1", "a2", "a3", "b1")})
    assert driver.pick(session="s", k=1, spacing={"by": 2}) == ["a1"]
    driver.accept({"type": "delete", "id": "a1"})
    driver.restart()
    assert driver.pick(session="s") == ["b1", "a2", "a3"]


def test_a_pin_obeys_only_exclude_and_the_others_avoid_it():
    driver = ranked(**{id: {"groups": {"by": id[0]}} for id in ("a1", "b1", "c1", "a2")})
    assert driver.pick(pin={"a2": 1}, filter={"by": "b"}) == ["a2", "b1"]
    assert driver.pick(pin={"a2": 9}, max_per_group={"by": 1}) == ["b1", "c1", "a2"]
    assert driver.pick(pin={"a2": 2}, spacing={"by": 2}) == ["b1", "a2", "c1", "a1"]
    assert driver.pick(pin={"a2": 1}, exclude=["a2"], k=1) == ["a1"]
    driver.accept({"type": "configure", "pin": {"c1": 1}})
    assert [driver.pick(session="s", k=2) for _ in range(2)] == [["c1", "a1"], ["b1", "a2"]]


def test_like_leaves_out_its_items_and_replaces_the_default_query():
    vectors = {"seen": [1, 0], "twin": [1, 0.01], "near": [1, 0.5], "far": [0, 1]}
    driver = feed_of(*(upsert(id, vector) for id, vector in vectors.items()))
    driver.accept({"type": "configure", "query": [-1, 9]})
    assert driver.pick(like=["seen"]) == ["near", "far", "twin"]
    assert driver.pick(like=["seen"], max_similarity=0.8) == ["far"]
    assert driver.pick(like=["seen"], min_cosine=0.5, diversity=0) == ["twin", "near"]


def test_why_gives_the_terms_and_the_nearest_earlier_pick():
    driver = feed_of(
        upsert("a", [1, 0], score=8, ts=1000), upsert("b", [3, 4], score=2, published_at=800)
    )
    asked = {"query": [2, 0], "weights": {"freshness": 2}, "half_life_s": 100, "explain": True}
    first = {"query": 1, "score": 0.25 * 8 / 12, "freshness": 2}
    second = {"query": 0.6, "score": 0.25 * 2 / 6, "freshness": 0.5}
    expected = [terms | {"relevance": sum(terms.values())} for terms in (first, second)]
    expected[1] |= {"nearest": "a", "nearest_similarity": 0.6}
    pages = [driver.ask(select(session="s", k=1, **asked))["items"][0] for _ in range(2)]
    for items in (driver.ask(select(**asked))["items"], pages):
        assert [item["why"] for item in items] == list(map(pytest.approx, expected))
    plain = driver.ask(select(k=1, pin={"b": 1}, explain=True))
    assert plain["items"][0]["why"] == {"relevance": 2, "score": 2, "pinned": True}
    assert "left_out" not in plain and "why" not in driver.ask(select())["items"][0]


@pytest.fixture
def newsroom():
    return feed_of(
        upsert("top", AXES[0], score=9, groups={"by": "a"}, ts=1000),
        upsert("other", AXES[1], score=5, groups={"by": "a"}, cost=3, published_at=1),
        upsert("twin", AXES[0], score=8),
        upsert("bare"),
    )


@pytest.mark.parametrize(
    ("id", "reason", "fields"),
    [
        ("gone", "not_live", {}),
        ("bare", "no_vector", {}),
        ("twin", "copy", {}),
        ("other", "outranked", {}),
        ("other", "exclude", {"exclude": ["other"]}),
        ("other", "like", {"like": ["other"]}),
        ("other", "candidates", {"candidates": ["top"]}),
        ("twin", "filter", {"filter": {"by": "a"}}),
        ("other", "max_age_s", {"max_age_s": 60}),
        ("other", "min_cosine", {"query": AXES[0].tolist(), "min_cosine": 0.5}),
        ("other", "max_per_group", {"max_per_group": {"by": 1}}),
        ("other", "budget", {"budget": 2}),
        ("twin", "max_similarity", {"max_similarity": 0.9}),
        ("other", "spacing", {"spacing": {"by": 2}}),
        ("other", "spacing", {"spacing": {"by": 2}, "k": 2, "pin": {"top": 2}, "diversity": 0}),
    ],
)
def test_left_out_names_the_rule(newsroom, id, reason, fields):
    decision = newsroom.ask(select(**{"k": 1, "explain": [id]} | fields))
    assert decision["left_out"] == {id: reason}


def test_left_out_skips_picks_and_knows_earlier_pages(newsroom):
    pages = [newsroom.ask(select(k=1, session="s", explain=["top"])) for _ in range(2)]
    assert [page["left_out"] for page in pages] == [{}, {"top": "earlier_page"}]


@pytest.mark.parametrize(
    ("code", "fields"),
    [
        ("unknown_key", {"max_per_group": {"bye": 1}}),
        ("unknown_key", {"spacing": {"bye": 2}}),
        ("unknown_key", {"filter": {"bye": {"not": "a"}}}),
        ("unknown_key", {"filter": {"by": {"gt": 1}}}),
        ("ignored_field", {"filter": {"by": {}}}),
        ("ignored_field", {"topics": ["art"]}),
        ("ignored_field", {"diversity": 0.2, "objective": "coverage"}),
        ("ignored_field", {"half_life_s": 60}),
        ("ignored_field", {"min_cosine": 0.5}),
        ("ignored_field", {"spacing": {"by": 1}}),
        ("ignored_field", {"like": ["gone", "bare"]}),
        ("ignored_field", {"pin": {"gone": 1}}),
        ("ignored_field", {"pin": {"top": 11}}),
    ],
)
def test_a_rule_that_does_nothing_warns(newsroom, code, fields):
    assert warnings(newsroom, **fields) == [(code, next(iter(fields)))]


def test_a_key_is_unknown_once_its_last_item_has_left(newsroom):
    assert warnings(newsroom, spacing={"by": 2}) == []
    newsroom.accept({"type": "delete", "id": "top"}, upsert("other", groups={}))
    assert warnings(newsroom, spacing={"by": 2}) == [("unknown_key", "spacing")]


def test_a_later_page_warns_only_of_terms_that_it_tries_to_change(newsroom):
    first = {"session": "s", "k": 1, "like": ["top", "gone"], "weights": {"score": 1}}
    assert warnings(newsroom, **first) == warnings(newsroom, **first) == []
    for name, value in {"like": ["other"], "weights": {}, "diversity": 1}.items():
        assert warnings(newsroom, **first | {name: value}) == [("ignored_field", name)]


@pytest.mark.parametrize("kind", ["select", "configure"])
@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"max_similarity": 1.5}, "max_similarity must be at most 1"),
        ({"min_cosine": "high"}, "min_cosine must be a number"),
        ({"max_age_s": -1}, "max_age_s must be at least 0"),
        ({"half_life_s": 0}, "half_life_s must be above 0"),
        ({"half_life_s": 1e-12}, "half_life_s is 1e-12"),
        ({"weights": {"fresh": 1}}, "use query, score, freshness"),
        ({"weights": {"score": -1}}, "weights must be at least 0"),
        ({"weights": {"score": 1e7}}, "weights.score is"),
        ({"like": "top"}, "like must be a list"),
        ({"like": [*range(1001)]}, "ids in like"),
        ({"text": " "}, "text must be text that is not blank"),
        ({"text": "rates"}, "text is embedded as 256 numbers"),
        ({"filter": {"price": {"ge": 1}}}, 'did you mean "gte"'),
        ({"filter": {"price": {"gt": "1"}}}, "gt must be a number"),
        ({"spacing": 2}, "spacing must be an object"),
        ({"spacing": {"by": 0}}, "spacing must be at least 1"),
        ({"pin": {"top": 0}}, "pin must be at least 1"),
        ({"pin": {"top": 1, "twin": 1}}, "one position to two items"),
        ({"explain": "top"}, "explain must be"),
    ],
)
def test_a_bad_value_is_refused_with_its_cause(newsroom, kind, fields, cause):
    assert cause in newsroom.refuse({"type": kind, **fields})["message"]


def test_text_stands_for_a_vector_in_items_and_queries():
    titles = {"rates": "Central bank raises interest rates", "cup": "Striker wins the football cup"}
    driver = feed_of(*(upsert(id, text=title) for id, title in titles.items()))
    assert driver.pick(k=1, text="soccer") == ["cup"]
    assert driver.pick(k=1, text="inflation and loans") == ["rates"]
    [item] = driver.ask({"type": "get", "ids": ["cup"]})["items"]
    by_vector = driver.ask(select(query=item["vector"], weights={}))
    by_text = driver.ask(select(text=titles["cup"]))
    assert (ids(by_text), by_text["value"]) == (ids(by_vector), pytest.approx(by_vector["value"]))
    for text in ("\u200b", "\0", "☃", "x" * 100_000):
        assert len(driver.pick(text=text)) == 2
    page = {"session": "s", "k": 1}
    assert warnings(driver, text="soccer", **page) == warnings(driver, text="soccer", **page) == []
    assert warnings(driver, text="loans", **page) == [("ignored_field", "text")]
