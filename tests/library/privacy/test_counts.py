"""The method `counts`: what it counts, and what it makes of the counts."""

import math
from collections import Counter
from random import Random

import numpy as np
import pytest

import online_submod as osm
from online_submod.privacy.counts import MEMORIES, memory, method
from online_submod.privacy.jobs import ALLOWANCE
from tests.support.private_feed import wants

DAY, HOUR = 86_400, 3600


def learner_of(items, slots=3, secret=b"secret", **terms):
    """`items` gives each id's fields."""
    catalog = osm.Catalog()
    for name, fields in items.items():
        catalog.upsert(name, **fields)
    terms = osm.PrivacyTerms(**{"epsilon": 1} | terms)
    return osm.PrivateLearner(catalog, osm.Rules(slots=slots), terms, secret, now=0)


def plain(count):
    return {number: {} for number in range(count)}


def teach(learner, users, now=0, **fields):
    for user in range(users):
        learner.learn(f"{user} {now} {fields}", **fields, now=now)


@pytest.fixture
def released(monkeypatch):
    """The exact counts of each release, in users."""
    seen, count = [], method.histogram

    def spy(*arguments):
        exact = count(*arguments)
        seen.append(exact / ALLOWANCE)
        return exact

    monkeypatch.setattr(method, "histogram", spy)
    return seen


def test_a_job_of_n_likes_gives_each_one_over_root_n(released):
    random, learner, expected = Random(0), learner_of(plain(12)), Counter()
    for user in range(50):
        liked = random.sample(range(12), random.randint(1, 9))
        learner.learn(user, liked=[*liked, "unknown"], now=0)
        expected.update(dict.fromkeys(liked, 1 / math.sqrt(len(liked))))
    learner.advance(DAY)
    assert released[0] == pytest.approx([expected[item] for item in range(12)])


@pytest.mark.slow
@pytest.mark.parametrize("max_per_user", [1, 2.5, 7])
def test_no_user_moves_the_counts_by_more_than_one(released, max_per_user):
    random = Random(1)
    items = {f"i{n}": {"topics": random.sample("xyz", 2)} for n in range(8)}
    for _ in range(25):
        learner, fields = learner_of(items, 8, max_per_user=max_per_user), wants(random)
        for _ in range(10):
            learner.learn("ann", **random.choice([fields, wants(random)]), now=0)
        learner.advance(DAY)
    assert 0.6 < max(np.linalg.norm(counts) for counts in released) <= 1


def test_noise_has_the_stated_size_on_items_that_nobody_liked():
    learner = learner_of(plain(4000), epoch_s=HOUR)
    learner.advance(HOUR)
    noise, stated = learner.counts.likes.estimates(range(4000))
    assert stated == pytest.approx(1 / math.sqrt(2 * 0.9 * 0.02436), rel=1e-3)
    assert noise.std() == pytest.approx(stated, rel=0.04)


@pytest.mark.slow
@pytest.mark.parametrize(("users", "least", "most"), [(5, 2, 2), (50, 4, 16), (600, 46, 48)])
def test_the_pace_follows_the_audience(released, users, least, most):
    learner, random = learner_of(plain(30), slots=10), Random(0)
    for hour in range(48):
        for user in range(users):
            learner.learn(f"{hour} {user}", liked=[random.randrange(30)], now=hour * HOUR)
        learner.advance((hour + 1) * HOUR)
    assert least <= len(released) <= most
    assert sum(map(sum, released)) == pytest.approx(48 * users)  # Each job, and only once.


@pytest.mark.parametrize(
    ("terms", "count"), [({"epoch_s": 4 * HOUR}, 12), ({"memory_s": DAY / 4}, 8)]
)
def test_the_operators_epoch_or_memory_sets_the_pace(released, terms, count):
    learner = learner_of(plain(5), **terms)
    for hour in range(49):
        learner.advance(hour * HOUR)
    assert len(released) == count


@pytest.mark.slow
def test_days_add_up_to_what_no_one_day_shows():
    learner = learner_of(plain(500), slots=1)
    for day in range(20):
        teach(learner, 7, day * DAY, liked=[77])
        learner.advance((day + 1) * DAY)
    assert (learner.current().ids, learner.noise_share) == ([77], 0)
    assert MEMORIES[learner.counts.likes.race.leader] >= 16


@pytest.mark.slow
def test_the_memory_shortens_when_tastes_move():
    learner, hits = learner_of(plain(50), slots=1), 0
    for day in range(24):
        hits += learner.schedule(now=day * DAY).ids == [day // 4]
        teach(learner, 60, day * DAY, liked=[day // 4])
    assert hits >= 16  # 18 is the most possible, and a memory that never fades gets 3.
    assert MEMORIES[learner.counts.likes.race.leader] <= 2


def test_memory_s_bounds_the_memory():
    learner = learner_of(plain(9), slots=1, epoch_s=HOUR, memory_s=HOUR)
    teach(learner, 500, liked=[4])
    assert learner.schedule(now=HOUR).ids == [4]
    teach(learner, 50, HOUR, liked=[6])
    assert learner.schedule(now=2 * HOUR).ids == [6]


@pytest.mark.slow
def test_scores_decide_what_the_counts_cannot():
    items, lists = {n: {"score": n} for n in range(300)}, Counter()
    for secret in range(20):
        learner = learner_of(items, secret=b"%d" % secret)
        teach(learner, 60, liked=[5])
        teach(learner, 2, liked=[6])
        lists[tuple(learner.schedule(now=DAY).ids), learner.noise_share] += 1
    assert lists[(5, 299, 298), 2 / 3] >= 16


def test_a_new_item_enters_by_its_score_without_a_release(released):
    learner = learner_of(plain(50))
    learner.advance(DAY)
    learner.catalog.upsert("new", score=1)
    assert "new" in learner.schedule(now=DAY + HOUR).ids
    assert len(released) == 1


@pytest.mark.slow
def test_like_items_pool_counts_that_are_each_lost_in_the_noise():
    """Each of one subject's hundred items has two likes, and the noise is about five."""
    subjects = np.eye(8).repeat(100, axis=0) + np.random.default_rng(0).normal(0, 0.2, (800, 8))

    def times_on_subject(fields_of):
        first, times = learner_of({n: fields_of(n) for n in range(800)}, slots=1), 0
        shared = first.catalog, first.rules, first.accountant.terms
        for secret in range(30):
            learner = osm.PrivateLearner(*shared, b"%d" % secret, now=0)
            for user in range(200):
                learner.learn(user, liked=[300 + user % 100], now=0)
            times += learner.schedule(now=DAY).ids[0] // 100 == 3
        return times

    alone = times_on_subject(lambda n: {})
    assert times_on_subject(lambda n: {"topics": [f"t{n // 100}"]}) > alone + 5
    assert times_on_subject(lambda n: {"vector": subjects[n]}) > alone + 5


def test_vectors_keep_rewrites_and_copies_off_the_list():
    vectors = {"a": [1, 0, 0], "copy": [1, 0.01, 0], "rewrite": [1, 0.3, 0], "b": [0, 0, 1]}
    learner = learner_of({name: {"vector": v} for name, v in vectors.items()}, slots=4)
    for name, users in {"a": 400, "copy": 350, "rewrite": 200, "b": 80}.items():
        teach(learner, users, liked=[name])
    assert learner.schedule(now=DAY).ids == ["a", "b", "rewrite", "copy"]


def test_shared_topics_count_against_an_item():
    learner = learner_of({"a": {"topics": ["x"]}, "b": {"topics": ["x"]}, "c": {"topics": ["y"]}})
    for name, users in {"a": 400, "b": 200, "c": 170}.items():
        teach(learner, users, liked=[name])
    learner.catalog.upsert("unloved")
    learner.configure(osm.Rules(slots=4), learner.accountant.terms)
    assert learner.schedule(now=DAY).ids == ["a", "c", "b", "unloved"]


def test_a_large_audience_shows_which_items_share_admirers():
    learner, lists = learner_of(plain(6), slots=2), []
    for hour in range(6):
        teach(learner, 600, hour * HOUR, liked=[4, 5])
        teach(learner, 150, hour * HOUR, liked=[3])
        lists.append(set(learner.schedule(now=(hour + 1) * HOUR).ids))
    assert lists[0] == {4, 5}
    assert lists[-1] in ({4, 3}, {5, 3})


def test_wanted_topics_are_covered():
    items = {"bop": {"topics": ["jazz"]}, "swing": {"topics": {"jazz": 0.8}}}
    learner = learner_of(plain(20) | items | {"reel": {"topics": ["folk"]}}, slots=2)
    teach(learner, 300, topics=["jazz"])
    teach(learner, 100, topics=["folk"])
    assert (learner.schedule(now=DAY).ids, learner.noise_share) == (["bop", "reel"], 0)


def test_an_item_that_is_shown_and_never_clicked_is_replaced_whatever_its_score():
    learner = learner_of({n: {"score": -n} for n in range(6)}, slots=2)
    teach(learner, 400, clicked=[1])
    assert learner.schedule(now=DAY).ids == [1, 2]


def test_a_budget_ranks_by_count_per_cost():
    costs = {"a": 6, "b": 60, "c": 2, "d": 3}
    learner = learner_of({name: {"cost": cost} for name, cost in costs.items()})
    learner.configure(osm.Rules(budget=8), learner.accountant.terms)
    for name, users in {"a": 300, "b": 900, "c": 200, "d": 60}.items():
        teach(learner, users, liked=[name])
    assert learner.schedule(now=DAY).ids == ["c", "a"]


def test_the_strongest_counts_are_remembered_and_deleted_items_forgotten(monkeypatch):
    monkeypatch.setattr(memory, "MAX_NAMES", 10)
    learner = learner_of(plain(200))
    teach(learner, 80, liked=[150, 151])
    learner.advance(DAY)
    learner.catalog.delete(150)
    learner.advance(2 * DAY)
    names = learner.counts.likes.names
    assert len(names) == 10 and 151 in names and 150 not in names


@pytest.mark.parametrize("name", ["counts", "greedy", "hedge"])
@pytest.mark.parametrize(("users", "is_noise"), [(3, True), (900, False)])
def test_every_method_says_when_its_list_is_mostly_noise(name, users, is_noise):
    learner = learner_of(plain(100), method=name)
    assert learner.noise_share is None
    for item in (7, 8, 9):
        teach(learner, users, liked=[item])
    for hour in range(4):
        learner.advance(hour * HOUR)
    assert (learner.noise_share > 0.5) == is_noise
