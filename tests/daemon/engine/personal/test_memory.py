"""At the memory limit, the idlest histories make room."""

from itertools import cycle

import pytest

from online_submod_daemon.protocol.limits import Limits
from tests.support.engine import Driver, upsert
from tests.support.personal_feed import forget, history, personal, restored, stocked
from tests.support.private_feed import feedback

ITEMS = [f"i{number}" for number in range(60)]
USERS = 300

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def limits():
    return Limits(max_memory_bytes=stocked(ITEMS).engine.memory.used + 600_000)


def crowd():
    """User 0 keeps coming back, and the others come once."""
    yield from (personal(), *map(upsert, ITEMS), upsert("first", [1, 1], feed="other"))
    for user in range(USERS):
        yield feedback(user, user, seen=ITEMS)
        if user % 20 == 0:
            yield feedback(0, user, seen=ITEMS[:1])
    for number in range(100):
        yield upsert(number, [1, number], feed="other", payload="x" * 500)
        if number % 25 == 0:
            yield feedback(0, USERS + number, seen=ITEMS[:1])


@pytest.fixture(scope="module")
def full(limits):
    """A driver that took the crowd one event at a time, and the histories that went."""
    driver, evicted = Driver(limits), 0
    for event in crowd():
        driver.accept(event)
        evicted += driver.outcome.evicted["default"]
        assert driver.engine.memory.used <= limits.max_memory_bytes
    return driver, evicted


def test_the_idlest_go_and_are_counted_while_other_feeds_take_items(full, limits):
    driver = restored(full[0].state, limits)
    kept = [user for user in range(USERS) if history(driver, user)]
    assert 1 < len(kept) < USERS and kept == [0, *range(full[1] + 1, USERS)]
    assert driver.engine.feeds()[1].items == 101


def test_a_full_feed_still_learns_and_forgets(full, limits):
    driver = restored(full[0].state, limits)
    driver.accept(*(feedback(f"fan{number}", liked=["i7", "i9"]) for number in range(5)))
    assert driver.pick(like=["i7"], k=1) == ["i9"]
    driver.accept(forget("fan4"))
    assert history(driver, "fan4") == [] != history(driver, "fan3")


def test_which_histories_go_depends_on_the_records_alone(full, limits):
    driver, events, sizes, evicted = Driver(limits), list(crowd()), cycle([200, 33, 120]), 0
    while events:
        size = next(sizes)
        driver.accept(*events[:size])
        events, evicted = events[size:], evicted + driver.outcome.evicted["default"]
        driver.restart()
    driver.engine.settle()
    assert (driver.state, evicted) == (full[0].state, full[1])
    assert driver.engine.memory.used == full[0].engine.memory.used


def test_one_large_event_makes_room_at_once_though_the_limit_was_far_off(limits):
    driver, headroom = stocked(ITEMS, limits), limits.max_memory_bytes // 16
    for user in range(USERS):
        if driver.engine.memory.room > 3 * headroom:
            driver.accept(feedback(user, seen=ITEMS))
    driver.accept(feedback("late", liked=[f"new{number}" for number in range(100)]))
    assert driver.outcome.evicted["default"] and driver.engine.memory.room >= headroom
    assert len(history(driver, "late")) == 100


def test_feedback_that_could_never_fit_is_refused_and_erases_nobody(full, limits):
    error = restored(full[0].state, limits).refuse(feedback("greedy", liked=[*range(5000)]))
    assert error["code"] == "limit_exceeded" and "max_memory_bytes" in error["message"]
