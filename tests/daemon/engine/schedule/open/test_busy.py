"""A busy feed shares one draw among its visits, and is still a fold that obeys its rules."""

import numpy as np
import pytest

from online_submod.online import OnlineGreedy
from online_submod_daemon.engine import pace
from online_submod_daemon.engine.fold import Engine
from tests.daemon.engine.schedule.open.test_learner_state import mixed_events
from tests.support.engine import Driver, ids, upsert
from tests.support.events import START

SCHEDULE = {"type": "schedule"}
RUSH = pace.PER_SECOND * pace.MAX_STRIDE


def liking(*items, count=1):
    return [{"type": "feedback", "liked": list(items)}] * count


@pytest.fixture
def draws(monkeypatch):
    made, draw = [], OnlineGreedy._draw
    monkeypatch.setattr(OnlineGreedy, "_draw", lambda *given: made.append(1) or draw(*given))
    return made


def busy(**settings):
    """Its list of two is `a, b`, and has just been drawn."""
    driver = Driver()
    items = [upsert(id, groups={"by": id}, numbers={"price": 1}) for id in "abcde"]
    driver.send({"type": "configure", "schedule": {"slots": 2}} | settings, *items, SCHEDULE)
    driver.accept(*(liking("a", count=2) + liking("b")) * 100, timestamp=float(START))
    assert ids(driver.ask(SCHEDULE)) == ["a", "b"]
    return driver


def visits(numbers, gap_s, item=lambda _: 0):
    for n in numbers:
        yield from (SCHEDULE, liking(item(n))[0] | {"ts": START + n * gap_s})


@pytest.mark.slow
@pytest.mark.parametrize(("gap_s", "expected"), [(1 / 50, 320), (1 / 330, 32), (1e-5, 10)])
def test_draws_follow_the_rate_of_visits(draws, gap_s, expected):
    driver = Driver()
    driver.send(upsert(0), *visits(range(700), gap_s))
    draws.clear()
    driver.send(*visits(range(700, 1020), gap_s))
    assert len(draws) == pytest.approx(expected, abs=1)


@pytest.mark.slow
def test_a_feed_whose_tastes_move_within_a_few_jobs_keeps_drawing(draws):
    driver = Driver()
    driver.send({"type": "configure", "schedule": {"slots": 1}}, *map(upsert, range(50)))
    driver.send(*visits(range(600), 1e-5, lambda n: n // 20))
    draws.clear()
    driver.send(*visits(range(600, 900), 1e-5, lambda n: n // 20))
    assert len(draws) >= 100  # Against ten, were the list to age slowly.


def test_events_without_times_are_never_busy(draws):
    driver = Driver()
    driver.send(upsert("a"), SCHEDULE, *liking("a", count=RUSH))
    draws.clear()
    driver.send(*[SCHEDULE, *liking("a")] * 5)
    assert len(draws) == 5


def test_a_held_list_gives_way_two_seconds_after_the_rush(draws):
    driver = busy()
    driver.accept(*liking("c"))
    draws.clear()
    driver.ask(SCHEDULE, START + 1.9)
    assert not draws
    driver.ask(SCHEDULE, START + 2)
    assert draws


@pytest.mark.parametrize(
    ("settings", "change"),
    [
        ({}, [{"type": "delete", "id": "b"}]),
        ({}, [{"type": "delete", "id": "b"}, upsert("b", score=-1)]),
        ({}, [upsert("b", expires_at=START)]),
        ({}, [{"type": "configure", "exclude": ["b"]}]),
        ({"max_per_group": {"by": 1}}, [upsert("b", groups={"by": "a"})]),
        ({"spacing": {"by": 2}}, [upsert("b", groups={"by": "a"})]),
        ({"filter": {"price": {"lt": 5}}}, [upsert("b", numbers={"price": 9})]),
        ({"schedule": {"budget": 2}}, [upsert("b", cost=1.5)]),
        ({"max_similarity": 0.5}, [upsert("a", [1, 0]), upsert("b", [1, 0.1])]),
    ],
)
def test_a_held_list_never_breaks_a_rule(settings, change):
    driver = busy(**settings)
    driver.accept(*change)
    assert ids(driver.ask(SCHEDULE)) == ["a", "c"]


def test_its_records_load_one_at_a_time_in_any_order():
    state = busy().state
    for last in (b"default\0h", b"default\0f"):
        engine = Engine()
        for key in sorted(state, key=lambda key: (key == last, key != b"default\0f")):
            engine.load([(key, state[key])])
        assert dict(engine.dump()) == state


def test_a_request_with_terms_of_its_own_gets_its_own_list():
    driver = busy()
    assert ids(driver.ask(SCHEDULE | {"exclude": ["a"]}))[0] == "b"
    assert ids(driver.ask(SCHEDULE | {"k": 1})) == ["a"]


@pytest.mark.slow
@pytest.mark.parametrize("personal", [False, True])
def test_restarts_and_batches_change_no_bit(personal, monkeypatch):
    monkeypatch.setattr(pace, "PER_SECOND", 4)
    random = np.random.default_rng(0)
    events = [{"type": "configure", "personal": {}}] if personal else []
    for n, event in enumerate(mixed_events(0, ["liked", "topics", "clicked"])):
        events.append(event | {"ts": START + n / 200 + 3 * (n > 500)})
        if event["type"] == "feedback":
            events[-1]["user"] = user = int(random.integers(9))
            events += [SCHEDULE, {"type": "select", "user": user, "objective": "coverage"}]
    whole, cut, calm = Driver(), Driver(), Driver()
    expected, answers = whole.send(*events), []
    for start in range(0, len(events), 53):
        answers += cut.send(*events[start : start + 53])
        held = dict(cut.engine.dump())
        assert personal or held == cut.state
        if random.random() < 0.5:
            cut.restart()
            assert dict(cut.engine.dump()) == held
    assert answers == expected
    assert cut.state == whole.state
    monkeypatch.setattr(pace, "MAX_STRIDE", 1)
    early = calm.send(*events[:300])
    assert early != expected[: len(early)]
