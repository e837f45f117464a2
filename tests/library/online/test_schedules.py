"""What every schedule must be, whichever learner draws it and whatever the catalogue does."""

from collections import Counter

import numpy as np
import pytest

from online_submod import Catalog, InputError
from online_submod.online import ClickLearner, OnlineGreedy, Rules

LEARNERS = pytest.mark.parametrize("kind", [OnlineGreedy, ClickLearner])


def catalog_with(costs):
    catalog = Catalog()
    for item, cost in enumerate(costs):
        catalog.upsert(item, cost=cost)
    return catalog


@LEARNERS
def test_the_first_schedule_is_full_and_goes_by_score_then_arrival(kind):
    scores = np.random.default_rng(0).integers(0, 200, 2000)
    catalog = Catalog()
    for item, score in enumerate(scores):
        catalog.upsert(item, score=score)
    expected = np.argsort(-scores, kind="stable").tolist()
    assert kind(catalog).schedule().ids == expected[:10]
    assert kind(catalog).schedule(k=600, exclude=expected[:5]).ids == expected[5:605]


@LEARNERS
def test_a_small_or_empty_catalogue_is_exhausted(kind):
    catalog = Catalog()
    learner = kind(catalog)
    assert (learner.schedule().ids, learner.schedule().stop_reason) == ([], "exhausted")
    assert learner.learn(learner.schedule(), ["unknown"]) == 0
    catalog.upsert("only")
    assert (learner.schedule().ids, learner.schedule().stop_reason) == (["only"], "exhausted")


@pytest.mark.slow
@LEARNERS
@pytest.mark.parametrize("budget", [None, 7.5])
def test_rules_hold_and_lists_stay_full_under_churn(kind, budget):
    random = np.random.default_rng(1)
    rules = Rules(6, budget, max_per_group={"author": 2}, filter={"lang": ["en"]})
    catalog = Catalog()
    learner = kind(catalog, rules)
    for _ in range(150):
        for item in random.integers(40, size=3).tolist():
            groups = {"author": random.integers(4), "lang": random.choice(["en", "en", "de"])}
            catalog.upsert(item, cost=random.uniform(0, 4), groups=groups, topics=[f"t{item % 5}"])
        catalog.delete(int(random.integers(40)))
        exclude = random.integers(40, size=4).tolist()
        shown = learner.schedule(exclude=exclude)

        open_items = {i for i in catalog if catalog.get(i).groups["lang"] == "en"} - set(exclude)
        assert len(set(shown.ids)) == len(shown.ids) and set(shown.ids) <= open_items
        authors = Counter(catalog.get(i).groups["author"] for i in shown.ids)
        assert max(authors.values(), default=0) <= 2
        rest = [catalog.get(i) for i in open_items - set(shown.ids)]
        rest = [item for item in rest if authors[item.groups["author"]] < 2]
        if budget is None:
            assert len(shown.ids) == 6 or not rest
        else:
            left = budget - sum(catalog.get(i).cost for i in shown.ids)
            assert left >= 0 and all(item.cost > left for item in rest)
            assert shown.stop_reason == ("budget" if rest else "exhausted")
        learner.learn(shown, random.integers(40, size=3).tolist())


@pytest.mark.slow
@pytest.mark.parametrize("budget", [6, 0.9, 150])
def test_a_soft_budget_holds_in_expectation(budget):
    costs = np.random.default_rng(2).uniform(0.05, 0.6, 60) * budget
    learner = OnlineGreedy(catalog_with(costs), Rules(budget=budget, hard_cap=False))
    learner.learn(learner.schedule(), [3, 4, 5])
    spent = np.array([costs[learner.schedule().ids].sum() for _ in range(400)])
    assert abs(spent.mean() - budget) < 4 * spent.std() / np.sqrt(len(spent))
    assert spent.min() < budget < spent.max()


@pytest.mark.slow
def test_a_slot_appends_with_probability_one_over_the_duration():
    learner = OnlineGreedy(catalog_with([4]), Rules(budget=1, hard_cap=False))
    appended = np.mean([len(learner.schedule().ids) for _ in range(800)])
    assert appended == pytest.approx(1 / 4, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("costs", "jobs", "expected"),
    [
        ([10, 5, 5], [[0]] * 4 + [[1]] * 3 + [[2]] * 3, {1, 2}),  # By gain alone: item 0.
        ([10, 0.1], [[0]] * 9 + [[1]], {0}),  # By gain per cost alone: item 1.
        ([10, 0], [[0], [1]], {0, 1}),
    ],
)
def test_a_hard_cap_takes_the_better_of_gain_and_gain_per_cost(costs, jobs, expected):
    learner = OnlineGreedy(catalog_with(costs), Rules(budget=10))
    for job in jobs * 30:
        learner.learn(learner.schedule(), job)
    assert set(learner.schedule().ids) == expected


@pytest.mark.parametrize("rules", [{"slots": 0}, {"slots": 2.5}, {"budget": 0}, {"budget": np.nan}])
def test_impossible_rules_are_refused(rules):
    with pytest.raises(InputError, match=next(iter(rules))):
        Rules(**rules)
