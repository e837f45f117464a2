"""The click learner, on visitors whose tastes are known."""

import numpy as np
import pytest

from benchmarks.schedules.regret_streams import catalog_of
from online_submod import Catalog
from online_submod.online import ClickLearner, Rules


def visit(learner, attracted_by, count, lag=0):
    """Lists last ten visits, and feedback comes `lag` visits late. Returns the rewards."""
    waiting, rewards = [], []
    for number in range(count):
        if number % 10 == 0:
            shown = learner.schedule()
        waiting.append((shown, attracted_by(shown.ids)))
        if len(waiting) > lag:
            rewards.append(learner.learn(*waiting.pop(0)))
    return rewards


@pytest.mark.slow
@pytest.mark.parametrize("lag", [0, 100])
def test_it_finds_the_attractive_items(lag):
    random, chances = np.random.default_rng(0), np.full(20, 0.03)
    chances[[11, 17]] = 0.4
    learner = ClickLearner(catalog_of(20), Rules(2))
    rewards = visit(
        learner, lambda ids: [i for i in ids if random.random() < chances[i]], 2000, lag
    )
    assert set(learner.schedule().ids) == {11, 17}
    assert np.mean(rewards[-500:]) > 0.55


@pytest.mark.slow
def test_it_serves_the_minority_rather_than_the_majority_twice():
    random, catalog = np.random.default_rng(1), Catalog()
    for item in range(300):
        catalog.upsert(item, topics=[("pop", "jazz", "noise")[item // 100]])
    learner = ClickLearner(catalog, Rules(2))

    def attracted_by(ids):
        audience = random.random() < 0.3
        return [i for i in ids if i // 100 == audience and random.random() < 0.9]

    visit(learner, attracted_by, 1000)
    assert sorted(item // 100 for item in learner.schedule().ids) == [0, 1]


def test_a_late_click_counts_for_the_list_that_was_clicked():
    learner = ClickLearner(catalog_of(6), Rules(3))
    old, new = learner.schedule(exclude=[0, 1, 2]), learner.schedule()
    assert learner.learn(new, [4]) == 0
    assert learner.learn(old, [4]) == 1
    assert learner.schedule().ids[0] == 4
    assert learner.evidence.get(5) is None  # It stood below the click, and was never read.


def test_clicks_give_a_reward_and_no_regret():
    learner = ClickLearner(catalog_of(3))
    for clicked in ([], [1], [], [0, 2]):
        learner.learn(learner.schedule(), clicked)
    result = learner.regret()
    assert (result.jobs, result.reward) == (4, 0.5)
    assert result.hindsight is result.gap is result.regret is None
