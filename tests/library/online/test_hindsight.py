"""Hindsight obeys the terms of what was shown, and tells a broken learner from a healthy one."""

import math

import numpy as np
import pytest

from benchmarks.schedules.regret_streams import audiences, catalog_of, hindsight
from online_submod import Catalog, Request
from online_submod.online import ClickLearner, OnlineGreedy, Rules


def play(learner, jobs, **request):
    for number, job in enumerate(jobs):
        if number % 10 == 0:
            shown = learner.schedule(**request)
        learner.learn(shown, job)
    return learner.regret()


def one_star(count=600):
    """Nine jobs in ten like item 0, and the others like item 5."""
    return [[0] if number % 10 else [5] for number in range(count)]


def test_hindsight_obeys_the_exclude_of_the_rules():
    result = play(OnlineGreedy(catalog_of(9), Rules(2, request=Request(exclude=[0]))), one_star())
    assert result.hindsight == pytest.approx(0.1)
    assert result.regret < 0


def test_hindsight_obeys_the_exclude_of_a_request():
    result = play(OnlineGreedy(catalog_of(9), Rules(2)), one_star(), exclude=[0])
    assert result.hindsight == pytest.approx(0.1, abs=0.01)
    assert result.regret < 0


def test_an_exclude_that_bars_nothing_leaves_hindsight_exact():
    jobs = audiences(1, 300)
    result = play(OnlineGreedy(catalog_of(200), Rules(3)), jobs, exclude=["unknown"])
    assert result.hindsight == pytest.approx(hindsight(jobs, 3))


@pytest.mark.parametrize("rules", [Rules(10), Rules(budget=10)])
@pytest.mark.parametrize("k", [0, 3, 10])
def test_hindsight_has_the_size_that_was_shown(rules, k):
    jobs = [[number % 10] for number in range(300)]
    assert play(OnlineGreedy(catalog_of(20), rules), jobs, k=k).hindsight == pytest.approx(k / 10)


@pytest.mark.slow
@pytest.mark.parametrize("k", [20, 80])
def test_hindsight_grows_with_a_request_for_more_than_the_slots(k):
    jobs = [[number % 100] for number in range(1000)]
    result = play(OnlineGreedy(catalog_of(100), Rules(2)), jobs, k=k)
    assert k / 100 - 0.1 < result.hindsight <= k / 100 + 1e-9


def test_each_job_meets_the_part_of_the_fixed_list_that_it_could_have_seen():
    """Demand is far apart from item to item, so that the fixed list is known: 5, 4, 3, 2."""
    random, catalog, expected = np.random.default_rng(0), Catalog(), []
    learner = OnlineGreedy(catalog, Rules(4))
    for number in range(240):
        if number % 20 == 0 and (item := number // 20) < 6:
            catalog.upsert(item, topics={"jazz": 0.01 * item, str(item): 0.5})
        k = int(random.integers(1, 5))
        liked = {item: random.uniform(0.9, 1) * 0.3 ** (6 - item) for item in range(6)}
        topics = {"jazz": 0.001, "5": random.random() / 2}
        learner.learn(learner.schedule(k), liked, topics)
        seen = [item for item in (5, 4, 3, 2) if item in catalog][:k]
        by_likes = 1 - math.prod(1 - liked[item] for item in seen)
        jazz = 1 - math.prod(1 - 0.01 * item for item in seen)
        expected.append((by_likes + 0.001 * jazz + topics["5"] * 0.5 * (5 in seen)) / 2)
    assert learner.regret().hindsight == pytest.approx(np.mean(expected))


def test_a_new_item_earns_nothing_from_the_jobs_before_it():
    catalog = catalog_of(3)
    learner = OnlineGreedy(catalog, Rules(1))
    shown = learner.schedule()
    learner.learn(shown, topics=["folk"])
    catalog.upsert("new", topics=["folk"])
    learner.learn(shown, liked=["new"])
    learner.learn(learner.schedule(), topics=["folk"])
    assert learner.regret() == pytest.approx((3, 1 / 3, 1 / 3))


@pytest.mark.parametrize(
    "strict",
    [{"filter": {"shelf": ["back"]}}, {"max_per_group": {"shelf": 0}}, {"budget": 2}],
    ids=["filter", "cap", "budget"],
)
def test_a_rule_that_is_lifted_does_not_blame_the_past(strict):
    catalog = Catalog()
    catalog.upsert(0, groups={"shelf": "front"}, cost=5)
    catalog.upsert(5, groups={"shelf": "back"})
    learner = OnlineGreedy(catalog, Rules(2, **strict))
    play(learner, one_star())
    learner.configure(Rules(2))
    assert play(learner, one_star(20)).gap == pytest.approx(0, abs=0.01)


def test_an_item_that_comes_to_pass_the_filter_earns_nothing_from_before():
    catalog = Catalog()
    catalog.upsert(0, groups={"stock": "out"})
    catalog.upsert(5, groups={"stock": "in"})
    learner = OnlineGreedy(catalog, Rules(2, filter={"stock": ["in"]}))
    play(learner, one_star())
    catalog.upsert(0, groups={"stock": "in"})
    assert learner.regret().hindsight == pytest.approx(0.1)


def on_news(spread, by_topic=False, broken=False, **request):
    """A story arrives with each visit and lasts for 100. At a `spread` of 0, likes are noise."""
    random, catalog = np.random.default_rng(0), Catalog()
    appeal, learner = random.lognormal(0, spread, 1600), OnlineGreedy(catalog)
    for now in range(1600):
        catalog.upsert(now, topics=[str(now)])
        catalog.delete(now - 100)
        if now < 100:
            continue
        live = np.arange(now - 99, now + 1)
        if now % 5 == 0:
            shown = learner.schedule(**request)
            if broken:  # It shows the newest stories, whatever the feedback.
                ids = live[-len(shown.ids) :].tolist()
                topics = [{str(id): 1.0} for id in ids]
                shown = shown._replace(ids=ids, arrivals=ids, topics=topics, turns=[])
        story = random.choice(live, p=appeal[live] / appeal[live].sum()).item()
        learner.learn(shown, **{"topics" if by_topic else "liked": [story]})
    return learner.regret()


@pytest.mark.slow
@pytest.mark.parametrize("k", [None, 3])
def test_on_noise_hindsight_is_what_any_list_earns(k):
    result = on_news(0, k=k)
    assert result.hindsight == pytest.approx((k or 10) / 100, rel=0.25)
    assert result.regret < 0


@pytest.mark.parametrize("by_topic", [False, True])
@pytest.mark.slow
def test_on_news_only_a_broken_learner_has_regret(by_topic):
    assert on_news(1.5, by_topic).regret < -0.1
    assert on_news(1.5, by_topic, broken=True).regret > 0.1


def test_clicks_obey_the_rules_and_still_claim_no_regret():
    learner = ClickLearner(catalog_of(9), Rules(2, request=Request(exclude=[0])))
    for job in one_star(100):
        shown = learner.schedule(k=3, exclude=[1])
        assert not {0, 1} & set(shown.ids)
        learner.learn(shown, job)
    assert learner.regret().regret is None
