"""What a personal list must show, and must not. Ties go to the item that came first."""

from random import Random

import pytest

from tests.support.engine import Driver, ids, select, upsert
from tests.support.personal_feed import history, personal, restored, stocked
from tests.support.private_feed import feedback

NOW = 1_700_000_000


def fans(count, *items):
    return [
        feedback(f"fan {number} of {count} for {items[0]}", liked=list(items))
        for number in range(count)
    ]


@pytest.fixture(scope="module")
def films():
    """Everybody likes the five hits. Ten users also like three of five horror films."""
    driver, random = Driver(), Random(0)
    hits, horror = ([f"{genre}{n}" for n in range(5)] for genre in ("hit", "horror"))
    driver.accept(personal(), *map(upsert, [*hits, *horror, "unknown"]))
    visits = [feedback(user, liked=[id]) for user in range(30) for id in random.sample(hits, 3)]
    visits += [feedback(f"h{n}", liked=[id]) for n in range(10) for id in random.sample(horror, 3)]
    driver.accept(*random.sample(visits, len(visits)))
    return driver.state


@pytest.mark.slow
def test_one_strangers_click_makes_no_trend(films):
    driver = restored(films)
    driver.accept(feedback("stranger", clicked=["unknown"]))
    assert not any("unknown" in driver.pick(user=user, k=5) for user in range(30))


def test_taste_wins_over_popularity_for_a_user_and_for_a_guest(films):
    driver, liked = restored(films), ["horror0", "horror1"]
    driver.accept(feedback("ann", liked=liked))
    for asked in ({"user": "ann", "taste": 1}, {"recent": liked, "taste": 1}, {"like": liked}):
        assert {*driver.pick(k=3, **asked)} == {"horror2", "horror3", "horror4"}


def test_a_reason_suits_any_item_and_names_its_cause(films):
    [item] = restored(films).ask(select(recent=["horror0"], taste=1, k=1, explain=True))["items"]
    assert item["why"]["because"] == "horror0"
    assert item["why"]["reason"] == "people who liked horror0 also liked this"


@pytest.mark.slow
def test_an_imported_archive_is_not_new():
    driver, random = Driver(), Random(1)
    driver.accept(personal())
    for day in range(30):
        at = NOW + 86_400 * day
        driver.accept(*(upsert(f"news{day}/{n}", published_at=at, ts=at) for n in range(3)))
        for user in random.sample(range(20), 4):
            driver.accept(feedback(user, at, clicked=[f"news{day}/{random.randrange(3)}"]))
    driver.accept(*(upsert(f"old{n}", published_at="1990-01-01T00:00:00Z") for n in range(100)))
    shown = [id for user in range(20) for id in driver.pick(user=user, k=5)]
    assert sum(id.startswith("old") for id in shown) <= len(shown) // 10


def test_under_a_cap_the_places_go_to_liked_items_far_down_the_ranking():
    driver, hits, good = Driver(), [f"hit{n}" for n in range(150)], ["good0", "good1", "good2"]
    driver.accept(personal(), *(upsert(f"dud{n}", groups={"by": n}) for n in range(20)))
    driver.accept(*(upsert(id, groups={"by": id}) for id in good))
    driver.accept(*(upsert(id, groups={"by": "big"}) for id in hits))
    driver.accept(*fans(2, *good, *hits[:147]), *fans(12, *hits))
    picks = driver.pick(user="new", k=4, max_per_group={"by": 1})
    assert sorted(picks)[:3] == good and sorted(picks)[3] in hits


@pytest.mark.parametrize("labels", [lambda x: {"topics": [x]}, lambda x: {"groups": {"genre": x}}])
def test_labels_alone_are_enough_for_a_taste(labels):
    driver = Driver()
    driver.accept(personal())
    for genre in ("folk", "opera", "punk"):
        driver.accept(*(upsert(f"{genre}{n}", **labels(genre)) for n in range(3)))
    driver.accept(feedback("ann", liked=["opera0", "opera1"], disliked=["folk0", "folk1"]))
    assert driver.pick(user="ann", k=1) == ["opera2"]


@pytest.mark.parametrize("user", [None, "new"])
def test_like_without_vectors_gives_what_is_bought_together(user):
    driver = stocked(["milk", "printer", "ink"])
    driver.accept(*fans(3, "printer", "ink"), *fans(8, "milk"))
    assert driver.pick(user=user, like=["printer"], k=1) == ["ink"]


@pytest.mark.parametrize("vector", [None, [1, 1]])
def test_a_select_without_a_user_gets_what_is_trending(vector):
    driver = Driver()
    driver.accept(personal(), *(upsert(id, vector, groups={"aisle": id[0]}) for id in ["a1", "a2"]))
    driver.accept(*(upsert(id, vector, groups={"aisle": "b"}) for id in ["b1", "b2"]))
    driver.accept(*fans(3, "a2"), *fans(8, "b2"))
    assert driver.pick(k=1) == driver.pick(k=1, weights={"personal": 1}) == ["b2"]
    assert driver.pick(k=1, filter={"aisle": "a"}) == ["a2"]


@pytest.mark.slow
def test_a_query_on_a_feed_without_vectors_gives_a_warning():
    driver = stocked()
    for term in ({"text": "torch"}, {"query": [1, 0]}):
        [warning] = driver.ask(select(user="ann", **term))["warnings"]
        assert "vector" in warning["message"]


def test_a_taste_outlasts_its_items():
    driver = Driver()
    driver.accept(personal(), upsert("golf", [0, 1, 0.5]), upsert("chess", [1, 0, 0.5]))
    driver.accept(upsert("gone", [1, 0, 0], expires_at=100), feedback("ann", liked=["gone"]))
    assert driver.pick(user="ann", k=1, ts=200) == ["chess"]
    assert restored(driver.state).pick(user="ann", k=1) == ["chess"]


@pytest.mark.usefixtures("hasty")
def test_a_dislike_outlasts_a_long_absence_of_its_item():
    driver = stocked()
    driver.accept(feedback("ann", disliked=["a"]), {"type": "delete", "id": "a"}, *fans(40, "b"))
    driver.restart()
    driver.accept(upsert("a"))
    assert sorted(driver.pick(user="ann")) == [*"bcdef"]


def test_an_expired_like_is_no_reason_for_its_own_user_but_its_links_stay():
    driver = stocked(max_age_s=100)
    driver.accept(*fans(3, "a", "e"), feedback("bob", 0, liked=["a"]))
    driver.accept(feedback("bob", 90, seen=["b"]))
    answer = driver.ask(select(user="bob", ts=150, explain=True))
    assert "a" in ids(answer) and not any("because" in item["why"] for item in answer["items"])
    assert history(driver, "bob") == [("b", "seen", 90)]
    assert driver.pick(like=["a"], k=1) == ["e"]


def test_hide_s_lets_items_return_but_not_a_disliked_one():
    driver = stocked("abcd", actions={"cart": 0.5})
    driver.accept(feedback("ann", 0, seen=["a"], actions={"cart": ["b"]}, disliked=["c"]))

    def shown(hide_s, ts):
        return "".join(sorted(driver.pick(user="ann", hide_s=hide_s, ts=ts)))

    by_action = {"seen": 60, "cart": 0}
    assert [shown(hide_s, 30) for hide_s in (None, 0, 60, by_action)] == ["d", "abd", "d", "bd"]
    assert [shown(hide_s, 90) for hide_s in (None, 60, {"seen": 60})] == ["d", "abd", "ad"]
