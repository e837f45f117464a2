"""What is refused for memory, and what is printed, depends on no restart and no cut of batches."""

import json
from itertools import cycle
from random import Random

import pytest

from online_submod_daemon.protocol.limits import Limits
from tests.support.engine import Driver, ids, select, upsert
from tests.support.private_feed import feedback, privacy, schedule

LIMITS = Limits(max_memory_bytes=600_000)


def item(name, random, **fields):
    return upsert(name, [random.randint(1, 9) for _ in range(64)], **fields)


def delete(name, **fields):
    return {"type": "delete", "id": name, **fields}


def one_shrinks_and_another_fills(random):
    yield from (item(n, random, feed="old") for n in range(700))
    yield from (delete(n, feed="old") for n in range(300))
    yield from (item(n, random, feed="new") for n in range(700))


def two_fill_in_turn(random):
    for number in range(600):
        if number % 10:
            yield upsert(number, feed="other", payload="x" * random.randrange(3000))
        else:
            yield item(number, random, feed="one")


def names_beyond_ascii(random):
    for number in range(1500):
        name = f"фильм {random.randrange(900)}"
        yield item(name, random, topics=[f"тема {number % 50}"], groups={"автор": name})
        if random.random() < 0.2:
            yield delete(f"фильм {random.randrange(900)}")


def learners_and_expiry(random):
    yield privacy(0, method="counts") | {"feed": "private"}
    for second in range(1500):
        at = {"feed": random.choice(["open", "private"]), "ts": second}
        liked = [random.randrange(second + 1) for _ in range(3)]
        yield item(second, random, expires_at=second + random.choice([40, 2000]), **at)
        yield random.choice(
            [
                feedback(second % 70, liked=liked, topics=[f"é{second % 90}"]) | at,
                schedule(request_id=second % 30) | at,
                select(session=second % 9, k=1) | at,
                {"type": "forget", "user": second % 70} | at,
                delete(liked[0], version=1) | at,
            ]
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "stream",
    [one_shrinks_and_another_fills, two_fill_in_turn, names_beyond_ascii, learners_and_expiry],
)
def test_refusals_for_memory_depend_on_the_records_alone(stream):
    events, single, expected, counted = list(stream(Random(0))), Driver(LIMITS), [], []
    for event in events:
        expected += single.send(event)
        counted.append(single.engine.memory.used)
    assert any("max_memory_bytes" in answer.get("message", "") for answer in expected)
    for restarts in (False, True):
        driver, answers, done, sizes = Driver(LIMITS), [], 0, cycle([30, 500, 100])
        while batch := events[done : done + next(sizes)]:
            answers += driver.send(*batch)
            done += len(batch)
            if restarts:
                driver.restart()
        assert answers == expected and driver.state == single.state
        driver.send()
        assert driver.engine.memory.used == counted[-1]


@pytest.mark.parametrize("fields", [{}, {"weights": {"score": 1}}])
def test_a_reused_row_keeps_no_sign_of_its_old_vector(fields):
    driver = Driver()
    driver.accept(upsert("old", [-1, -1]), upsert("other", [1, 0], topics=["x"]), delete("old"))
    driver.accept(upsert("new", topics=["y"]))
    request = select(query=[1, 1], objective="coverage", explain=True, **fields)
    before = driver.ask(request)
    driver.restart()
    assert "new" in ids(before) and json.dumps(before) == json.dumps(driver.ask(request))
