"""A feed's default rules bind its schedules, whatever has been learnt and whenever they are set."""

import pytest

from tests.support.engine import Driver, ids
from tests.support.exact_greedy import ExactGreedy
from tests.support.newsroom import Newsroom
from tests.support.private_feed import crowd, privacy, schedule

BINDING = ("filter", "max_per_group", "max_similarity", "spacing", "exclude")
LEARNERS = {
    "open": {},
    "greedy": {"privacy": privacy(epsilon=50)["privacy"]},
    "counts": {"privacy": privacy(epsilon=50, method="counts")["privacy"]},
    "hedge": {"privacy": privacy(epsilon=50, method="hedge")["privacy"]},
}


@pytest.mark.slow
@pytest.mark.parametrize("size", [{"slots": 6}, {"budget": 9}], ids=["slots", "budget"])
@pytest.mark.parametrize("learner", LEARNERS)
def test_every_pick_keeps_the_rules_as_they_stand(learner, size):
    room, driver = Newsroom(len(learner), 40, 6), Driver()
    driver.accept({"type": "configure", "schedule": size, **LEARNERS[learner]})
    writes, rules, shown = room.first_writes(), {}, 0
    for turn in range(30):
        driver.accept(*({"type": kind, **fields} for kind, fields, _ in writes))
        if turn % 2 == 0:
            asked = room.rules() | room.rules()
            rules = {name: asked[name] for name in BINDING if name in asked}
            driver.accept({"type": "configure", **dict.fromkeys(BINDING), **rules})
        if turn % 7 == 0:
            driver.restart()
        picks = ids(driver.ask(schedule(turn * 4)))
        limit = {"k": size.get("slots", 40), "budget": size.get("budget", 1e9)}
        oracle = ExactGreedy(room.items, objective="coverage", **limit, **rules)
        for count, id in enumerate(picks):
            assert id in oracle.preferred(picks[:count], copies_last=False), (turn, count, rules)
        assert "budget" in size or len(picks) == 6 or not oracle.feasible(picks)
        shown += len(picks)
        driver.accept(*crowd(4, f"u{turn}-", liked=room.ids(6), ts=turn * 4))
        writes = room.later_writes(4)
    assert shown > 80


@pytest.mark.parametrize("learner", LEARNERS)
def test_a_schedule_warns_of_a_default_that_does_nothing(learner):
    driver = Driver()
    driver.accept({"type": "configure", "spacing": {"sorce": 2}, **LEARNERS[learner]})
    driver.accept({"type": "upsert", "id": "a", "groups": {"source": "x"}})
    [warning] = driver.ask(schedule())["warnings"]
    assert warning["code"] == "unknown_key" and "sorce" in warning["message"]
