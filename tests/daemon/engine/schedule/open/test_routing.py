"""Likes that follow exposure are not full information."""

from collections import deque
from random import Random

import pytest

from online_submod import Catalog, OnlineGreedy, Rules
from tests.support.engine import Driver, ids, upsert

REPORTS = {
    "together": lambda clicked, liked: [{"clicked": clicked} | ({"liked": liked} if liked else {})],
    "always both": lambda clicked, liked: [{"clicked": clicked, "liked": liked}],
    "apart": lambda clicked, liked: [{"clicked": clicked}] + [{"liked": liked}] * bool(liked),
}


def stocked():
    driver = Driver()
    driver.accept({"type": "configure", "schedule": {"slots": 3}}, *map(upsert, "abcdefgh"))
    return driver


@pytest.mark.slow
@pytest.mark.parametrize(
    ("report", "is_named"), [*((report, True) for report in REPORTS), ("apart", False)]
)
def test_a_far_better_item_is_found_though_one_visit_in_seven_also_likes(report, is_named):
    driver, random, held = stocked(), Random(0), deque(maxlen=30)
    for turn in range(160):
        if turn == 90:
            driver.accept(upsert("better"))
            driver.restart()
        shown = ids(driver.ask({"type": "schedule", "request_id": turn}))
        held.append(shown[0] == "better")
        events = []
        for _ in range(10):
            clicked = [id for id in shown if random.random() < (0.6 if id == "better" else 0.11)]
            events += REPORTS[report](clicked[:1], clicked[:1] * (random.random() < 0.55))
        heading = {"type": "feedback", "request_id": turn if is_named else None}
        driver.accept(*(heading | event for event in events))
    assert all(held)
    assert driver.engine.feeds()[0].schedule.hindsight is None
    assert driver.state == dict(driver.engine.dump())


@pytest.mark.slow
@pytest.mark.parametrize("is_organic", [False, True], ids=["likes alone", "organic amid clicks"])
def test_other_likes_teach_online_greedy_alone(is_organic):
    driver, random, catalog = stocked(), Random(0), Catalog()
    for id in "abcdefgh":
        catalog.upsert(id)
    greedy = OnlineGreedy(catalog, Rules(slots=3), "default")
    for _ in range(40):
        shown = greedy.schedule()
        assert ids(driver.ask({"type": "schedule"})) == shown.ids
        for _ in range(5):
            liked = [random.choice("abcdefgh" if is_organic else shown.ids)]
            greedy.learn(shown, liked)
            events = [{"liked": liked}] + [{"clicked": shown.ids[:1]}] * is_organic
            driver.accept(*({"type": "feedback"} | event for event in events))
    assert driver.engine.feeds()[0].schedule.hindsight is not None
