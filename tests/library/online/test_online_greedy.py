"""Online greedy against the definitions, brute force, trending lists and an adversary."""

import itertools
import math

import numpy as np
import pytest

from benchmarks.schedules.regret_streams import (
    adversarial,
    audiences,
    catalog_of,
    hindsight,
    regret_bound,
    rewards,
)
from online_submod import Catalog, InputError
from online_submod.online import OnlineGreedy, Rules, evidence, hedge, window
from online_submod.online.forecast import WIDTH


def worth(job, ids, catalog):
    """A job's value, straight from its definition."""
    liked, topics = job
    by_items = 1 - math.prod(1 - liked.get(id, 0) for id in ids)
    by_topics = sum(
        weight * (1 - math.prod(1 - catalog.get(id).topics.get(name, 0) for id in ids))
        for name, weight in topics.items()
    ) / max(1, sum(topics.values()))
    return (by_items + by_topics) / (2 if liked and topics else 1)


@pytest.fixture(scope="module")
def history():
    """A learner, its catalogue, and each job with the list that it was judged against."""
    random = np.random.default_rng(0)

    def weights(names, count):
        return {name: random.random() for name in random.permutation(names)[:count].tolist()}

    catalog = Catalog()
    for item in range(9):
        catalog.upsert(item, topics=weights(list("abcd"), 2))
    learner, published, log = OnlineGreedy(catalog, Rules(3)), [], []
    for _ in range(120):
        published.append(learner.schedule())
        shown = published[random.integers(len(published))]
        job = weights(range(9), random.integers(4)), weights(list("abcde"), random.integers(4))
        log.append((job, shown.ids, learner.learn(shown, *job)))
    return learner, catalog, log


def test_a_late_job_is_judged_against_its_own_schedule(history):
    learner, catalog, log = history
    expected = [worth(job, ids, catalog) for job, ids, _ in log]
    assert [reward for *_, reward in log] == pytest.approx(expected)
    assert learner.regret().reward == pytest.approx(np.mean(expected))


def test_each_slot_pays_gains_against_the_published_prefix(history):
    learner, catalog, log = history

    def paid(key, slot):
        return learner.evidence.get(key)[1][WIDTH + slot]

    for slot, item in itertools.product(range(3), catalog):
        gains = [
            worth(job, {*ids[:slot], item}, catalog) - worth(job, ids[:slot], catalog)
            for job, ids, _ in log
        ]
        topics = catalog.get(item).topics
        total = paid(item, slot) + sum(p * paid(name, slot) for name, p in topics.items())
        assert total == pytest.approx(sum(gains))
    assert sum(learner.experts.state.earned) == pytest.approx(sum(r for *_, r in log))


@pytest.mark.slow
def test_hindsight_is_greedy_and_near_the_optimum(history):
    learner, catalog, log = history

    def mean(ids):
        return np.mean([worth(job, ids, catalog) for job, *_ in log])

    greedy = []
    for _ in range(3):
        greedy.append(max(set(catalog) - set(greedy), key=lambda item: mean([*greedy, item])))
    best = max(map(mean, itertools.combinations(catalog, 3)))
    result = learner.regret()
    assert result.hindsight == pytest.approx(mean(greedy))
    assert (1 - 1 / math.e) * best <= result.hindsight <= best + 1e-12
    assert result.gap == pytest.approx(mean(greedy) - result.reward)
    assert result.regret == pytest.approx((1 - 1 / math.e) * mean(greedy) - result.reward)


def test_hindsight_covers_only_the_window(monkeypatch):
    monkeypatch.setattr(window, "MAX_JOBS", 100)
    jobs = audiences(1, 450, items=600, period=150)
    learner = OnlineGreedy(catalog_of(600), Rules(1))
    shown = learner.schedule()
    for job in jobs:
        learner.learn(shown, job)
    assert learner.regret().jobs == 100
    assert learner.regret().hindsight == pytest.approx(hindsight(jobs[-100:], 1))


def test_an_item_is_judged_as_it_was_shown():
    catalog = Catalog()
    catalog.upsert("a", topics=["jazz"])
    learner = OnlineGreedy(catalog)
    shown = learner.schedule()
    catalog.upsert("a", topics=["rock"])
    assert learner.learn(shown, topics=["jazz"]) == 1
    catalog.delete("a")
    assert learner.learn(shown, liked={"a": 0.25}) == 0.25


def test_topics_reach_new_items_and_are_not_covered_twice():
    catalog = Catalog()
    for item in range(900):
        catalog.upsert(item, topics={"pop" if item < 800 else "jazz": 0.9})
    learner = OnlineGreedy(catalog, Rules(3))
    for topic in ["pop", "pop", "pop", "jazz", "folk"] * 20:
        learner.learn(learner.schedule(), topics=[topic])
    catalog.upsert("new", topics=["folk"])
    assert set(learner.schedule().ids) == {0, 800, "new"}


def test_a_late_arrival_is_taken_up_and_a_reused_row_inherits_nothing():
    catalog = catalog_of(5)
    learner = OnlineGreedy(catalog, Rules(1))
    for _ in range(300):
        learner.learn(learner.schedule(), [4])
    catalog.delete(4)
    catalog.upsert("stranger")
    assert learner.schedule().ids == [0]
    catalog.upsert("late")
    assert sum(learner.learn(learner.schedule(), ["late"]) for _ in range(20)) == 19


@pytest.mark.slow
def test_regret_stays_within_its_bound_where_the_forecast_alone_breaks_it(monkeypatch):
    jobs = adversarial(0, 1500, slots=1)
    best, bound = hindsight(jobs, 1), regret_bound(len(jobs), 2, 1)
    # With one slot, the bound holds for the plain gap.
    assert best - rewards(jobs, 2, 1).mean() <= bound
    monkeypatch.setattr(hedge, "ALLOWANCE", 1e9)
    assert (1 - 1 / math.e) * best - rewards(jobs, 2, 1).mean() > bound


@pytest.mark.slow
def test_the_gap_shrinks_on_a_stationary_stream():
    jobs = audiences(5, 1500)
    satisfied = rewards(jobs, 200, 3)
    early, late = (hindsight(jobs[:end], 3) - satisfied[:end].mean() for end in (100, 1500))
    assert late < early / 3 and late < 0.03


def test_an_item_that_a_rule_bars_causes_no_hedging():
    learner = OnlineGreedy(catalog_of(5), Rules(1))
    for _ in range(200):
        learner.learn(learner.schedule(exclude=[0]), {0: 1.0, 1: 0.1})
    assert learner.experts.state.hedging == [False]


def test_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(window, "MAX_JOBS", 40)
    monkeypatch.setattr(evidence, "MAX_ENTRIES", 1500)
    catalog = Catalog()
    learner = OnlineGreedy(catalog)
    shown = learner.schedule()
    for item in range(2048):
        catalog.upsert(item)
        catalog.delete(item - 10)
        learner.learn(shown, [item], [f"topic {item}"])
    assert sum(isinstance(key, int) for key in learner.evidence) == 40
    assert len(learner.evidence) <= 1500
    assert learner.evidence.get("topic 2047") and not learner.evidence.get("topic 0")


@pytest.mark.parametrize("liked", [{0: 1.5}, {0: math.nan}, {0: "much"}, range(10_001)])
def test_a_bad_job_is_refused_and_changes_nothing(liked):
    learner = OnlineGreedy(catalog_of(3))
    with pytest.raises(InputError):
        learner.learn(learner.schedule(), liked)
    assert (learner.jobs, len(learner.evidence)) == (0, 0)
