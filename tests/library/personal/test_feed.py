"""A personal feed from Python."""

from concurrent.futures import ThreadPoolExecutor
from random import Random

import numpy as np
import pytest

from online_submod import Catalog, PersonalFeed
from online_submod.inputs.text import embed
from tests.library.personal.feeds import feed_of
from tests.library.personal.oracle import assert_same_model, expected_model, held_model

HEADLINES = [
    [
        "Striker scores twice as United win the derby",
        "Goalkeeper saves a penalty in the cup final",
        "Football club sacks its manager after a fifth defeat",
        "Midfielder signs for the league champions",
        "Referee sends off a defender in the World Cup match",
    ],
    [
        "How to bake bread with a crisp crust",
        "A quick recipe for pasta with garlic and tomatoes",
        "Roast chicken with lemon for a Sunday dinner",
        "Five soups to cook from winter vegetables",
        "The chocolate cake that needs no flour or butter",
    ],
    [
        "Telescope finds water on a distant planet",
        "Astronomers photograph the black hole in our galaxy",
        "Rocket carries a new rover to Mars",
        "A comet will pass close to the Sun",
        "Astronauts return from orbit around the Moon",
    ],
]


@pytest.mark.slow
def test_content_alone_leads_each_user_to_their_subject():
    """No item is liked twice, so whatever is trending or has neighbours is a false lead."""
    random, feed, shares = np.random.default_rng(0), feed_of([]), []
    for item in range(1200):
        feed.catalog.upsert(item, 4 * np.eye(32)[item % 6] + random.normal(size=32))
    for visit, item in enumerate(random.permutation(1200)[:300].tolist()):
        user = (item % 6, visit % 5)
        feed.learn(user, [item])
        if visit >= 250:
            shares += [id % 6 == user[0] for id in feed.select(user).ids]
    assert np.mean(shares) > 0.9


@pytest.mark.slow
def test_real_headlines_lead_each_reader_to_their_subject():
    feed, titles = feed_of([]), [title for subject in HEADLINES for title in subject]
    for title, vector in zip(titles, embed(titles), strict=True):
        feed.catalog.upsert(title, vector)
    for turn in range(2):
        for user, subject in enumerate(HEADLINES):
            feed.learn(user, [subject[turn]])
    for user, subject in enumerate(HEADLINES):
        picked = feed.select(user, k=2, explain=True)
        assert {*picked.ids} <= {*subject[2:]}
        assert picked.why[0]["adviser"] == "content" and picked.why[0]["because"] in subject[:2]


def test_a_click_that_is_reported_after_its_list_counts_as_if_they_came_together():
    together, apart = feed_of(range(50)), feed_of(range(50))
    together.learn("ann", clicked=[3], seen=[1, 2, 3])
    apart.learn("ann", seen=[1, 2, 3])
    apart.learn("ann", clicked=[3])
    apart.learn("ann", clicked=[])
    for feed in (together, apart):
        counts = held_model(feed)[0]
        rounded = {
            id: (round(counts[id, "clicks"]), round(counts[id, "views"])) for id in range(50)
        }
        assert rounded == dict.fromkeys(range(50), (0, 0)) | {1: (0, 1), 2: (0, 1), 3: (1, 1)}
        assert feed.model.habits.is_closed_loop


@pytest.mark.parametrize("k", [0, 1, None, 10**12])
def test_any_length_may_be_asked_for(k):
    feed = feed_of("abc")
    assert feed_of([]).select("ann", k).ids == []
    feed.learn("ann", ["a"], seen=["a"])
    assert len(feed.select("ann", k).ids) == (k if k in (0, 1) else 2)


@pytest.mark.slow
def test_threads_may_learn_select_forget_and_change_the_catalogue_at_once():
    feed = feed_of(range(30))

    def work(user):
        random = Random(user)
        for turn in range(25):
            feed.catalog.upsert(f"{user}/{turn}", [random.random(), 1.0])
            feed.learn(user, [liked := random.randrange(30)], seen=[f"{user}/{turn}"])
            assert liked not in feed.select(user).ids
            feed.catalog.delete(f"{user}/{turn - 3}")
            if turn % 10 == 0:
                assert feed.forget(user)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    assert (len(feed), feed.model.totals.visits) == (4, 100)
    assert_same_model(held_model(feed), expected_model(feed))


@pytest.mark.slow
@pytest.mark.parametrize("reports", ["liked", "with the click", "before the click"])
def test_a_stride_thins_only_the_tuning_of_the_blend(reports):
    random, catalog = np.random.default_rng(0), Catalog()
    for id in range(300):
        catalog.upsert(id)
    every, some = PersonalFeed(catalog), PersonalFeed(catalog)
    for visit in range(400):
        shown = random.permutation(300)[:5].tolist()
        for feed, stride in ((every, 1), (some, 8)):
            if reports == "before the click":
                feed.learn(visit, seen=shown, now=0, stride=stride)
            seen = shown if reports == "with the click" else None
            feed.learn(visit, shown[:1], seen=seen, now=0, stride=stride)
    assert some.model.habits.judged == pytest.approx(every.model.habits.judged / 8, rel=0.15)
    assert 0 < some.blend.lessons < every.blend.lessons / 5
    inferred = ("views", "clicks") if reports == "liked" else ()
    assert_same_model(held_model(some), held_model(every), apart_from=inferred)
