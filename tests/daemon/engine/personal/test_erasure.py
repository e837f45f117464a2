"""What is left of a user after `forget`, and of all users once a feed is no longer personal."""

from random import Random

import pytest

from online_submod.personal import user_key
from online_submod_daemon.engine.personal.journal import ERASE_WITHIN_S
from tests.support.engine import Driver, select, upsert
from tests.support.personal_feed import (
    QUESTIONS,
    busy_stream,
    forget,
    merge,
    personal,
    restored,
    stocked,
)
from tests.support.private_feed import feedback

SECRETS = ["secret-1", "secret-2", "secret-3"]


@pytest.fixture(scope="module")
def state():
    driver = Driver()
    driver.send(*busy_stream(Random(0), 100))
    return driver.state


def kinds_that_hold(driver, is_held):
    """Of the records in the log, and of those that the engine would write."""
    records = [*driver.state.items(), *driver.engine.dump()]
    return {key[8:10] if key[8:9] in b"ul" else key[8:9] for key, v in records if is_held(key + v)}


@pytest.mark.slow
def test_after_forget_no_record_holds_the_users_name_or_its_hash(state):
    driver, names = restored(state), ["user-3", "a guest"]
    for name in names:
        driver.send(feedback(name, liked=["i1", "i2"]), select(user=name, session="s"))

    def names_them(record):
        return any(name.encode() in record or user_key(name) in record for name in names)

    assert kinds_that_hold(driver, names_them) == {b"uh", b"s", b"p"}
    driver.accept(merge(*names), forget(names[0]), forget("stranger"))
    assert not kinds_that_hold(driver, names_them)
    assert driver.send(*QUESTIONS) == restored(driver.state).send(*QUESTIONS)


def test_a_day_after_forget_no_record_says_that_one_user_liked_those_items(state):
    driver = restored(state)
    driver.accept(*map(upsert, SECRETS), *(feedback("ann", liked=[id]) for id in SECRETS))
    now = driver.ask({"type": "get", "user": "ann"})["entries"][0]["ts"]

    def joins_them(record):
        return sum(id.encode() in record for id in SECRETS) > 1

    driver.accept(forget("ann"))
    assert b"us" in kinds_that_hold(driver, joins_them)
    driver.restart()
    driver.send(select(ts=now + ERASE_WITHIN_S))
    assert not kinds_that_hold(driver, joins_them)
    assert driver.send(*QUESTIONS) == restored(driver.state).send(*QUESTIONS)


def test_forget_makes_no_feed_and_spares_the_sessions_of_others():
    driver = Driver()
    driver.accept(forget("ann"))
    assert driver.state == {}
    driver = stocked()
    first = {user: driver.pick(user=user, session="s", k=3) for user in ("ann", "bob")}
    driver.accept(forget("ann"))
    assert len(driver.pick(user="ann", session="s")) == 6
    assert sorted(first["bob"] + driver.pick(user="bob", session="s")) == [*"abcdef"]


@pytest.mark.parametrize("erasure", [{"type": "configure", "personal": None}, {"type": "drop"}])
def test_turning_it_off_erases_every_history_and_personal_session(state, erasure):
    driver = restored(state)
    driver.send(select(user="ann", session="s"))
    driver.accept(feedback("unsaved", liked=["i1", "unknown"]), erasure)
    assert not any(key.startswith(b"default\0u") for key in driver.state)
    assert not any(user_key("ann") in key for key in driver.state)
    assert dict(driver.engine.dump()) == driver.state
    driver.accept(personal())
    assert driver.engine.feeds()[0].personal.visits == 0
