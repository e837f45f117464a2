"""Counted state stays under `max_memory_bytes`, and the count follows what is really held."""

import gc
import tracemalloc
from random import Random

import numpy as np
import pytest

from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.state.memory import Memory
from online_submod_daemon.protocol.limits import Limits
from tests.support.engine import PRIVACY_KEY, Driver, as_base64, ids, record, select, upsert
from tests.support.personal_feed import personal
from tests.support.private_feed import feedback, privacy, schedule

LIMIT = 2 << 20


def vector(number, dimension=32):
    return as_base64(np.random.default_rng(number).normal(size=dimension))


def item(number, **fields):
    return upsert(f"i{number}", **fields) | {"vector": vector(number)}


HISTORIES = b"default\0uh"
START = [item(number) for number in range(40)]
# For each kind of state: the events that prepare it, and the n-th event that adds to it.
GROWTH = {
    "vectors": ([], item),
    "long ids": ([], lambda n: upsert(f"{n:0500}")),
    "payloads": ([], lambda n: upsert(n, payload="x" * 900, expires_at=1e9 + n)),
    "topics": ([], lambda n: upsert(n, topics=[f"{n}/{each}" for each in range(9)])),
    "groups": ([], lambda n: upsert(n, groups={"author": f"{n:0200}", "lang": "en"})),
    "an index": ([{"type": "configure", "index": "lsh"}], item),
    "feeds": ([], lambda n: {"type": "feedback", "feed": n, "liked": [1]}),
    "settings": ([], lambda n: {"type": "configure", "feed": n, "exclude": list(range(9000))}),
    "sessions": (START, lambda n: select(session=n, k=3)),
    "feedback": (START, lambda n: feedback(n, topics=[f"{n}/{each:040}" for each in range(9)])),
    "histories": (
        [personal(), *START],
        lambda n: feedback(n, disliked=[f"i{each}" for each in range(n % 9, 40)]),
    ),
    "readers and unknown items": (
        [personal(), *START],
        lambda n: feedback(n, liked=[f"{n + each:0100}" for each in range(0, 90_000, 9000)]),
    ),
    "private feedback": ([privacy(), *START], lambda n: feedback(n, liked=["i1", "i2", "i3"])),
}


def fill(engine, event_of):
    """Send until an event is refused for want of memory, or a history is dropped to make room."""
    for start in range(0, 20_000, 20):
        outcome = engine.apply([record(event_of(n)) for n in range(start, start + 20)])
        if outcome.dead_letters:
            assert outcome.dead_letters[0].code == "limit_exceeded"
            assert "max_memory_bytes" in outcome.dead_letters[0].message
            return
        if any(key.startswith(HISTORIES) and not value for key, value in outcome.changes.items()):
            return
    raise AssertionError("the limit was never reached")


@pytest.mark.parametrize("kind", GROWTH)
@pytest.mark.slow
def test_every_kind_of_growth_stops_near_what_python_really_allocates(kind):
    preparation, event_of = GROWTH[kind]
    Driver().send(*preparation, *map(event_of, range(20)))  # The kernels are not state.
    tracemalloc.start()
    try:
        engine = Engine(Limits(max_memory_bytes=LIMIT), PRIVACY_KEY)
        engine.apply([record(event) for event in preparation])
        fill(engine, event_of)
        gc.collect()
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert engine.memory.used <= LIMIT
    assert 0.4 < held / engine.memory.used < 1.35


def full_driver():
    driver = Driver(Limits(max_memory_bytes=LIMIT))
    driver.send(*(item(number, payload="x" * 500, topics=["t"]) for number in range(3000)))
    driver.send(*(upsert(f"{number:03}") for number in range(50)))
    return driver


@pytest.mark.slow
def test_a_full_engine_answers_and_takes_what_needs_no_room():
    driver = full_driver()
    for _ in range(2):
        assert driver.refuse(item(9999))["code"] == "limit_exceeded"
        assert driver.refuse(upsert("i0", payload="x" * 5000))["code"] == "limit_exceeded"
        assert "no room" in driver.refuse({"type": "configure", "index": "hadamard"})["message"]
        driver.accept(item(0, score=9, payload="y" * 500, topics=["t"]), upsert("i1", score=8))
        assert driver.pick(k=2) == ["i0", "i1"]
        assert all(len(ids(driver.ask(schedule(request_id=n)))) == 10 for n in range(100))
        assert driver.engine.memory.used < LIMIT + 2000  # The latest schedule is always kept.
        driver.restart()
    driver.accept(*({"type": "delete", "id": f"i{number}"} for number in range(5)), item(9999))


@pytest.mark.slow
@pytest.mark.parametrize("way_out", ["drop", "delete"])
def test_room_that_one_feed_gives_up_goes_to_another(way_out):
    driver = full_driver()
    before = driver.pick(candidates=[f"i{number}" for number in range(20)])
    if way_out == "drop":
        driver.accept({"type": "drop"})
    else:
        driver.accept(*({"type": "delete", "id": f"i{number}"} for number in range(20, 3000)))
    for number in range(0, 4500, 100):
        driver.accept(*(item(each, feed="other") for each in range(number, number + 100)))
    assert driver.pick(candidates=[f"i{n}" for n in range(20)]) == before * (way_out == "delete")
    assert dict(driver.engine.dump()) == driver.state


@pytest.mark.slow
@pytest.mark.parametrize(
    "event_of",
    [
        lambda n, ts: upsert(n, payload="x" * 9000, ts=ts, expires_at=ts + 3600),
        lambda n, ts: select(session=n, ts=ts),
    ],
)
def test_what_has_expired_makes_room_though_only_refusals_came_meanwhile(event_of):
    driver = Driver(Limits(max_memory_bytes=LIMIT))
    driver.accept(*START)
    fill(driver.engine, lambda n: event_of(n, 0))
    assert "error" not in [answer["type"] for answer in driver.send(event_of("late", 3601))]


def test_the_engines_of_a_process_share_the_limit_while_they_live():
    memory = Memory(LIMIT)
    one, other = Engine(memory=memory), Engine(memory=memory)
    fill(one, item)
    assert other.apply([record(item(0))]).dead_letters
    del one
    assert memory.used == 0 and not other.apply([record(item(0))]).dead_letters


def test_state_past_a_lowered_limit_opens_whole():
    driver = full_driver()
    before, driver.limits = driver.pick(), Limits(max_memory_bytes=1000)
    driver.restart()
    assert dict(driver.engine.dump()) == driver.state and driver.pick() == before


def test_the_answers_to_one_batch_and_the_work_of_one_select_are_bounded():
    driver = Driver(Limits(max_memory_bytes=64 << 20))
    driver.accept(*(item(number, payload="x" * 80_000) for number in range(10)))
    kinds = [output.kind for output in driver.engine.apply([record(select())] * 100).outputs]
    assert kinds == ["decision"] * 42 + ["error"] * 58
    wide = [upsert(n, feed="wide") | {"vector": vector(n, 8192)} for n in range(300)]
    driver.accept(*wide)
    assert "lower k" in driver.refuse(select(feed="wide", k=300))["message"]


@pytest.mark.slow
def test_batches_change_no_refusal():
    random = Random(0)
    events = [item(n % 2500, payload="x" * random.randrange(900)) for n in range(4000)]
    whole, single = (Driver(Limits(max_memory_bytes=LIMIT)) for _ in range(2))
    whole.accept(events[0])
    refusals = [answer for event in events for answer in single.send(event)]
    assert whole.send(*events[1:]) == refusals != [] and whole.state == single.state
