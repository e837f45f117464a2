"""Requests create no feed, and `drop` removes one."""

from random import Random

import pytest

from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.state.storage import StateError
from online_submod_daemon.metrics import Metrics
from online_submod_daemon.protocol.limits import Limits
from tests.support.engine import PRIVACY_KEY, Driver, ids, record, select, upsert
from tests.support.events import event_stream

DROP = {"type": "drop"}


def test_requests_to_misspelt_names_fill_nothing():
    driver, metrics = Driver(Limits(max_feeds=2)), Metrics(max_feeds=2)
    requests = [select(), select(session="s"), {"type": "schedule", "request_id": "r"}, DROP]
    records = [record(each | {"feed": f"hmoe{n}"}) for n in range(5) for each in requests]
    assert [ids(answer) for answer in driver.apply(records)] == [[]] * 15
    assert driver.state == {} and driver.engine.feeds() == []
    metrics.observe_batch(records, driver.outcome, 0)
    assert b"hmoe" not in metrics.render()
    driver.accept(upsert("a", [1, 0], feed="home"), upsert("a", [1, 0], feed="away"))
    assert driver.pick(feed="hmoe") == []


def test_drop_frees_the_name_the_dimension_and_a_feed_of_max_feeds():
    driver = Driver(Limits(max_feeds=1))
    driver.send(*event_stream(1, 200, ["certified"]))
    assert "max_feeds" in driver.refuse(upsert("a", feed="other"))["message"]
    driver.accept(DROP | {"feed": "certified"})
    assert driver.state == {} and driver.engine.memory.used == 0
    driver.accept(upsert("a", [1, 2, 3], feed="certified"))
    fresh = Driver()
    fresh.accept(upsert("a", [1, 2, 3], feed="certified"))
    assert driver.state == fresh.state


def generations(random):
    """A feed that is dropped and made again, with other dimensions, indexes and learners."""
    for generation in range(5):
        dimension, size = random.choice([2, 3, 5]), random.choice([2, 12])
        yield {"type": "configure", "index": random.choice(["certified", "hadamard"])}
        if generation % 2:
            yield {"type": "configure", "privacy": {"epsilon": 1}}
        for number in random.sample(range(14), size):
            vector = [random.random() + 0.1 for _ in range(dimension)]
            yield upsert(number, vector if number % 5 else None, payload=generation)
        yield select(session="s", k=2)
        yield {"type": "schedule", "request_id": generation}
        yield {"type": "feedback", "user": "u", "liked": [1, 2]}
        if generation < 4 or random.random() < 0.3:
            yield DROP


@pytest.mark.parametrize("seed", range(12))
def test_a_follower_ends_up_level_however_the_log_is_cut_and_compacted(seed):
    random = Random(seed)
    events, owner, whole, log = list(generations(random)), Driver(), Driver(), []
    expected, answers = whole.send(*events), []
    while events:
        size = random.randint(1, 25)
        batch, events = events[:size], events[size:]
        answers += owner.send(*batch)
        log += owner.outcome.changes.items()
    assert answers == expected and owner.state == whole.state == dict(owner.engine.dump())

    # The follower has read the start of the log, and the broker has compacted the rest.
    cut = random.randrange(len(log))
    last = {key: offset for offset, (key, _) in enumerate(log)}
    log = [pair for offset, pair in enumerate(log) if offset < cut or last[pair[0]] == offset]
    follower = Engine(None, PRIVACY_KEY)
    while log:
        size = random.randint(1, 9)
        follower.load(log[:size])
        log = log[size:]
    assert dict(follower.dump()) == owner.state
    assert follower.feeds() == owner.engine.feeds()


def test_an_item_of_the_wrong_dimension_is_still_damage():
    one, other = Driver(), Driver()
    one.accept(upsert("a", [1, 0]))
    other.accept(upsert("b", [1, 0, 0]))
    one.state[b"default\0ib"] = other.state[b"default\0ib"]
    one.restart()
    with pytest.raises(StateError, match="dimension is wrong"):
        one.pick()
