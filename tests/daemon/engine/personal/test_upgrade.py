"""The personal state of release 0.2.0 opens whole, and is replaced a few records at a time.

That release wrote the sample. Its users like either odd items or even ones, and `histories`
lists what each of them sent.
"""

from pathlib import Path
from random import Random

import pytest

from online_submod.personal import user_key
from online_submod_daemon.engine.fold import Engine
from tests.support.engine import select, upsert
from tests.support.personal_feed import (
    QUESTIONS,
    answers_of,
    busy_stream,
    forget,
    history,
    links_of,
    merge,
    model_of,
    personal,
    personal_records,
    restored,
    shuffled,
    stocked,
)
from tests.support.private_feed import feedback
from tests.support.state_samples import read_sample

SAMPLE = read_sample(Path(__file__).parent / "samples" / "before-links.json")
STATE, HISTORIES = SAMPLE["records"], SAMPLE["histories"]
OLD_KINDS = b"unwz"
IDLE = [{"type": "get", "ids": []}] * 8
"""Enough events to replace every record of the sample."""


def test_every_history_is_whole_before_and_after_it_is_replaced():
    driver, replica = restored(STATE), Engine(read_only=True)
    replica.load(STATE.items())
    driver.send(*IDLE)
    assert not personal_records(driver.state, OLD_KINDS)
    for engine in (replica, restored(driver.state).engine):
        answers = answers_of(engine, [{"type": "get", "user": user} for user in HISTORIES])
        held = [sorted([e["id"], e["action"], e["ts"]] for e in a["entries"]) for a in answers]
        assert held == list(HISTORIES.values())


@pytest.mark.slow
def test_the_links_are_those_of_a_feed_that_had_the_same_visits():
    upgraded, visits = restored(STATE), {}
    for user, entries in HISTORIES.items():
        for id, action, ts in entries:
            if action == "liked":
                visits.setdefault(ts, feedback(user, ts, liked=[]))["liked"].append(id)
    (fresh := stocked()).accept(*(visit for _, visit in sorted(visits.items())))
    for id in (f"i{number}" for number in range(50)):
        assert links_of(upgraded, id).keys() == links_of(fresh, id).keys() != set()
    assert all(int(id[1:]) % 2 for id in upgraded.pick(recent=["i1", "i3"], k=3, taste=1))


@pytest.mark.slow
def test_a_restart_a_dump_or_a_replica_at_any_point_gives_the_same_answers():
    random, steady, restless = Random(0), restored(STATE), restored(STATE)
    (replica := Engine(read_only=True)).load(STATE.items())
    replica.settle()
    events = [feedback("user-1", liked=["i2", "i7"]), forget("user-2"), merge("user-3", "user-8")]
    events += [feedback("user-9", undo=[f"i{n}" for n in range(25)]), personal(max_length=3)]
    events += [feedback("user-5", 905_000, liked=["i9"]), feedback("new", liked=["i1", "i3"])]
    left = []
    for event in events:
        assert restless.send(event) == steady.send(event) == []
        assert restless.state == steady.state
        left.append(len(personal_records(steady.state, OLD_KINDS)))
        replica.load(shuffled(random, steady.outcome.changes))
        expected, others = dict(steady.engine.dump()), []
        for records in (steady.state, expected):
            others.append(Engine(read_only=True))
            others[-1].load(shuffled(random, records))
            assert answers_of(others[-1]) == answers_of(replica)
        for engine in (replica, *others):
            assert dict(engine.dump()) == expected
        restless.restart()
        restless.engine.settle()
        assert restless.engine.memory.used == steady.engine.memory.used
    assert left[0] > left[2] > 0 == left[-1]
    later = list(busy_stream(random, 40))
    assert restless.send(*later) == steady.send(*later) and restless.state == steady.state


def test_a_run_of_upserts_replaces_as_many_records_as_single_ones():
    together, alone = restored(STATE), restored(STATE)
    run = [upsert(f"new{number}", [1, 0, 0, 0, number]) for number in range(8)]
    together.accept(*run)
    for event in run:
        alone.accept(event)
    assert together.state == alone.state


def test_forget_erases_a_history_that_is_not_replaced_yet_and_takes_back_its_likes():
    user = min((user for user, own in HISTORIES.items() if len(own) > 5), key=user_key)
    liked = [id for id, action, _ in HISTORIES[user] if action == "liked"]
    driver = restored(STATE)
    before = sum(together for *_, together in links_of(driver, liked[0]).values())
    driver.accept(forget(user))
    assert personal_records(driver.state, b"u")
    assert not any(user_key(user) in key for key in driver.state)
    for each in (restored(driver.state), driver):
        assert history(each, user) == []
        assert sum(together for *_, together in links_of(each, liked[0]).values()) < before


@pytest.mark.parametrize("events", [0, 2])
@pytest.mark.parametrize("reset", [{"type": "configure", "personal": None}, {"type": "drop"}])
def test_a_fresh_start_leaves_nothing_old_with_the_owner_or_a_replica(reset, events):
    owner, replica = restored(STATE), Engine(read_only=True)
    owner.send(*IDLE[:events])
    replica.load(owner.state.items())
    replica.settle()
    owner.accept(reset, personal(), *(upsert(f"i{number}") for number in range(50)))
    assert not personal_records(owner.state)
    replica.load(owner.outcome.changes.items())
    assert answers_of(replica) == owner.send(*QUESTIONS)
    assert not any(model_of(replica).knows(f"i{number}") for number in range(50))


def test_what_visitors_without_a_history_liked_stays_counted():
    driver = restored(STATE)
    driver.send(*IDLE, select())
    assert model_of(restored(driver.state)).get("anonymous").counts[0] == pytest.approx(1, 0.01)
