"""The learners' state: the same after any restart or cut into batches, small, and bounded."""

import numpy as np
import pytest

from online_submod.online import hedge, learner, window
from online_submod_daemon.engine.schedule.open import decisions
from online_submod_daemon.protocol.limits import MAX_RECORD_BYTES, Limits
from tests.support.engine import Driver, upsert

SIZES = [{"slots": 3}, {"budget": 4.5}, {"budget": 3, "hard_cap": False}, {"slots": 5}]


def mixed_events(seed, kinds):
    random = np.random.default_rng(seed)

    def some(names, most):
        return random.permutation(names)[: random.integers(most + 1)].tolist()

    items, topics = [f"i{n}" for n in range(25)], list("abcde")
    for step in range(240):
        if step % 60 == 0:
            caps = {"author": 2} if step == 60 else None
            yield {"type": "configure", "schedule": SIZES[step // 60], "max_per_group": caps}
        for item in some(items, 2):
            themes = {name: random.random() for name in some(topics, 3)}
            groups = {"author": int(random.integers(4))}
            yield upsert(item, topics=themes, groups=groups, cost=random.uniform(0.5, 2))
        if step % 3 == 0:
            yield {"type": "delete", "id": random.choice(items)}
        if step % 2 == 0:
            yield {"type": "schedule", "request_id": step, "exclude": some(items, 1)}
        late = max(0, step - step % 2 - 2 * int(random.integers(7))) if step % 4 else None
        wants = {
            "liked": {item: random.random() for item in some(items, 4)},
            "topics": some(topics, 2),
            "clicked": some(items, 6),
        }
        given = {kind: wants[kind] for kind in some(kinds, 2) or kinds}
        yield {"type": "feedback", "request_id": late, **given}


@pytest.mark.slow
@pytest.mark.parametrize("kinds", [["liked"], ["clicked"], ["liked", "topics", "clicked"]])
def test_restarts_and_batches_change_no_bit(kinds, monkeypatch):
    monkeypatch.setattr(window, "MAX_JOBS", 50)
    monkeypatch.setattr(learner, "_SWEEP_EVERY", 64)
    monkeypatch.setattr(hedge, "ALLOWANCE", 0.02)  # So that slots do draw at random.
    events, random = list(mixed_events(0, kinds)), np.random.default_rng(1)
    whole, cut = Driver(Limits(max_decisions=6)), Driver(Limits(max_decisions=6))
    expected, answers = whole.send(*events), []
    while events:
        size = random.integers(1, 20)
        answers += cut.send(*events[:size])
        events = events[size:]
        assert cut.state == dict(cut.engine.dump())
        cut.engine.feeds()
        if random.random() < 0.5:
            cut.state = dict(sorted(cut.state.items(), key=lambda _: random.random()))
            cut.restart()
    assert answers == expected
    assert cut.state == whole.state
    assert cut.engine.feeds() == whole.engine.feeds()
    assert {answer.get("code") for answer in answers} == {None, "unknown_decision"}


def test_a_job_writes_in_proportion_to_its_size():
    driver = Driver()
    driver.accept(*(upsert(item) for item in range(3000)))
    driver.accept({"type": "feedback", "liked": list(range(3000))})
    driver.send({"type": "schedule"})
    driver.send({"type": "feedback", "liked": [1, 2]}, {"type": "schedule"})
    assert len(driver.outcome.changes) < 10
    assert sum(len(value or b"") for value in driver.outcome.changes.values()) < 3000


def test_a_huge_decision_is_stored_in_parts_and_counts_against_the_horizon(monkeypatch):
    monkeypatch.setattr(decisions, "MAX_BYTES", 2 << 20)
    driver = Driver()
    topics = [f"{number:0500}" for number in range(100)]
    driver.accept(*(upsert(item, topics=topics) for item in range(25)))
    driver.send(*({"type": "schedule", "request_id": name, "k": 25} for name in "ab"))
    assert max(map(len, driver.state.values())) <= MAX_RECORD_BYTES
    driver.restart()
    driver.accept({"type": "feedback", "request_id": "b", "topics": topics[:1]})
    assert driver.engine.feeds()[0].schedule.reward == 1
    refusal = driver.refuse({"type": "feedback", "request_id": "a", "liked": []})
    assert refusal["code"] == "unknown_decision"
