"""A personal feed's answers, records and size depend on its events alone."""

from itertools import cycle
from random import Random

import pytest

from online_submod_daemon.engine.fold import Engine
from tests.support.engine import Driver, select, upsert
from tests.support.personal_feed import (
    QUESTIONS,
    START,
    answers_of,
    busy_stream,
    forget,
    personal_records,
    restored,
    shuffled,
    stocked,
)
from tests.support.private_feed import feedback
from tests.support.transfer import command, store, stored

pytestmark = pytest.mark.usefixtures("hasty")

BOUNDS = {"max_length": 30, "max_users": 15, "max_age_s": 20_000}
RESETS = {"off": {"type": "configure", "personal": None}, "drop": {"type": "drop"}}


def restart_in_any_order(driver, random):
    driver.engine, records = Engine(), shuffled(random, driver.state)
    for start in range(0, len(records), 97):
        driver.engine.load(records[start : start + 97])


def rebuild_from_dump(driver, random):
    records, driver.engine = shuffled(random, dict(driver.engine.dump())), Engine()
    driver.engine.load(records)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1], ids=["bounded", "unbounded"])
def test_batches_restarts_and_dumps_change_no_answer_no_byte_and_no_size(seed):
    random, steady, expected, sizes = Random(seed), Driver(), [], []
    events = list(busy_stream(random, 950, **(BOUNDS if seed % 2 == 0 else {})))
    for event in events:
        expected.append(steady.send(event))
        sizes.append(steady.engine.memory.used)
        assert not steady.outcome.dead_letters
    assert {name[0] for name in personal_records(steady.state)} >= {*b"bdhlrst"}

    restless, done = Driver(), 0
    lengths, restarts = cycle([1, 150, 40, 7, 90]), cycle([restart_in_any_order, rebuild_from_dump])
    while batch := events[done : done + next(lengths)]:
        answers = restless.send(*batch)
        assert answers == [a for each in expected[done : done + len(batch)] for a in each]
        done += len(batch)
        assert restless.engine.memory.used == sizes[done - 1]
        next(restarts)(restless, random)
        restless.engine.settle()
        assert restless.engine.memory.used == sizes[done - 1]
    assert restless.state == steady.state
    assert dict(restless.engine.dump()) == dict(steady.engine.dump())
    assert restless.engine.feeds() == steady.engine.feeds()


@pytest.mark.slow
@pytest.mark.parametrize("reset", RESETS)
def test_a_replica_gives_the_owners_answers_even_across_a_fresh_start(reset):
    random, owner, replica = Random(2), Driver(), Engine(read_only=True)
    events = [*busy_stream(random, 130, **BOUNDS), RESETS[reset]]
    events += busy_stream(random, 200, START + 13_000, **BOUNDS)
    for start, end in [(0, 60), (60, 61), (61, 140), (140, 230), (230, 240), (240, 400)]:
        owner.send(*events[start:end])
        replica.load(shuffled(random, owner.outcome.changes))
        assert answers_of(replica) == owner.send(*QUESTIONS)
        assert dict(replica.dump()) == dict(owner.engine.dump())


@pytest.mark.slow
@pytest.mark.parametrize("batches", [1, 3], ids=["one batch", "several in a transaction"])
def test_a_replica_that_is_asked_halfway_through_a_commit_catches_up(batches):
    random, owner, replica = Random(3), Driver(), Engine(read_only=True)
    events = iter(busy_stream(random, 300, **BOUNDS))
    for _ in range(6 // batches):
        changes = {}
        for _ in range(batches):
            owner.send(*(next(events) for _ in range(50)))
            changes |= owner.outcome.changes
        records = list(changes.items())
        for start in range(0, len(records), 17):
            replica.load(records[start : start + 17])
            assert answers_of(replica, QUESTIONS[:1])[0]["type"] == "decision"
        assert answers_of(replica) == owner.send(*QUESTIONS)
        assert dict(replica.dump()) == dict(owner.engine.dump())


def test_a_replica_that_runs_ahead_of_an_expiry_agrees_once_the_owner_gets_there():
    owner, replica = stocked(), Engine(read_only=True)
    owner.accept(upsert("old", [1, 0], expires_at=100), upsert("new", [1, 0.5]))
    owner.accept(feedback("ann", liked=["old"]))
    replica.load(owner.state.items())
    late = select(user="ann", explain=True, ts=200)
    assert answers_of(replica, [late]) == restored(owner.state).send(late)
    owner.send(forget("ann"), late, feedback("bob", liked=["old"]))
    replica.load(owner.outcome.changes.items())
    assert dict(replica.dump()) == dict(owner.engine.dump())


def test_an_item_that_only_a_request_has_named_leaves_no_trace():
    driver = stocked()
    driver.accept(*(feedback(n, liked=pair) for n, pair in enumerate([[*"ab"], [*"cd"]] * 5)))
    driver.send(select(recent=["f"]), {"type": "delete", "id": "f"})
    request = select(recent=["a", "c", "f"], explain=True)
    assert driver.ask(request) == restored(driver.state).ask(request)


@pytest.mark.slow
def test_an_exported_feed_goes_on_as_the_original_does(tmp_path):
    events, original = list(busy_stream(Random(4), 280, **BOUNDS)), Driver()
    original.send(*events[:250])
    command("export", tmp_path / "file", "--state-dir", store(tmp_path / "old", original.state))
    command("import", tmp_path / "file", "--state-dir", tmp_path / "new")
    moved = restored(stored(tmp_path / "new"))
    assert moved.send(*events[250:], *QUESTIONS) == original.send(*events[250:], *QUESTIONS)
    assert moved.state == original.state
    assert moved.engine.memory.used == original.engine.memory.used


def test_requests_without_a_session_change_no_record():
    driver = Driver()
    driver.send(*busy_stream(Random(5), 100))
    before = dict(driver.state), dict(driver.engine.dump())
    driver.send(*QUESTIONS, select(user="stranger"))
    assert (driver.state, dict(driver.engine.dump())) == before
    assert not personal_records(driver.outcome.changes)
