"""Histories are state like any other, and can be erased."""

import json
import logging
import math
from random import Random

import msgspec
import numpy as np
import pytest

from online_submod.personal import counts, user_key
from online_submod.personal import feed as personal_feed
from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.state.storage import StateError
from online_submod_daemon.protocol.limits import Limits
from tests.support.engine import Driver, ids, record, select, upsert
from tests.support.personal_feed import busy_stream, forget, personal, personal_records, restored
from tests.support.private_feed import feedback, privacy, schedule

BOUNDS = {"max_length": 6, "max_users": 15, "max_age_s": 90}
EVERYONE = [select(user=f"user-{number}", k=5, explain=True) for number in range(20)]


@pytest.fixture(scope="module")
def state():
    driver = Driver()
    driver.send(*busy_stream(Random(0), 200))
    return driver.state


@pytest.fixture
def hasty_sweeps(monkeypatch):
    monkeypatch.setattr(personal_feed, "_SWEEP_EVERY", 8)
    monkeypatch.setattr(counts, "_KEPT_VISITS", 4)


def stocked(limits=None, **bounds):
    driver = Driver(limits)
    driver.accept(personal(**bounds), *map(upsert, "abcdef"))
    return driver


def left_out(driver, user, **fields):
    return "".join(sorted({*"abcdef"} - {*driver.pick(user=user, **fields)}))


def shuffled(random, records):
    return random.sample(list(records.items()), len(records))


@pytest.mark.usefixtures("hasty_sweeps")
def test_restarts_batches_and_the_order_of_records_change_no_answer_and_no_byte():
    random, steady, restless, answers = Random(1), Driver(), Driver(), []
    events = list(busy_stream(random, 400, **BOUNDS))
    for start in range(0, len(events), 23):
        answers += restless.send(*events[start : start + 23])
        restless.state = dict(shuffled(random, restless.state))
        restless.restart()
    assert steady.send(*events) == answers and not steady.outcome.dead_letters
    assert steady.state == restless.state == dict(steady.engine.dump())
    assert steady.engine.feeds() == restless.engine.feeds()


@pytest.mark.usefixtures("hasty_sweeps")
@pytest.mark.parametrize("reset", [{"type": "configure", "personal": None}, {"type": "drop"}])
def test_a_replica_gives_the_owners_answers_even_across_a_fresh_start(reset):
    random, owner, replica = Random(2), Driver(), Engine(read_only=True)
    events = [*busy_stream(random, 70, **BOUNDS), reset, *busy_stream(random, 150, **BOUNDS)]
    for start, end in [(0, 40), (40, 65), (65, 150), (150, 160), (160, 222)]:
        owner.send(*events[start:end])
        changes = shuffled(random, owner.outcome.changes)
        replica.load(changes)
        outputs = replica.apply([record(request) for request in EVERYONE[::2]]).outputs
        assert [json.loads(each.value) for each in outputs] == owner.send(*EVERYONE[::2])
        assert dict(replica.dump()) == owner.state


@pytest.mark.parametrize("kind", [b"u", b"n", b"w", b"z"])
def test_any_record_may_be_loaded_before_all_others(state, kind):
    engine, rest = Engine(), dict(state)
    key = min(key for key in state if key.startswith(b"default\0u" + kind))
    engine.load([(key, rest.pop(key))])
    engine.load(rest.items())
    assert dict(engine.dump()) == state


def test_a_select_without_a_session_changes_no_record(state):
    driver = restored(state)
    driver.send(*EVERYONE, select(user="stranger"))
    assert driver.state == state == dict(driver.engine.dump())
    assert not personal_records(driver.outcome.changes)


def test_after_forget_no_record_holds_the_user_and_nobody_is_advised_by_them(state):
    driver, user = restored(state), "user-3"
    driver.send(feedback(user, liked=["i1", "i2"]), select(user=user, session="s"))

    def holders():
        records = [*driver.state.items(), *driver.engine.dump()]
        return {
            key[8:9]
            for key, value in records
            if user.encode() in key + value or user_key(user) in key + value
        }

    assert holders() == {b"u", b"s", b"p"}
    driver.accept(forget(user), forget("stranger"))
    assert not holders()
    assert driver.send(*EVERYONE) == restored(driver.state).send(*EVERYONE)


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
    driver.accept(feedback("unsaved", liked=["i1", "unknown"]), erasure)
    assert not {key[8:9] for key in driver.state} & {b"u", b"s", b"p"}
    assert dict(driver.engine.dump()) == driver.state
    driver.accept(personal())
    assert driver.engine.feeds()[0].personal.visits == 0


def test_a_feed_that_is_not_personal_warns_and_keeps_its_sessions():
    driver = Driver()
    driver.accept(*map(upsert, "ab"))
    answer = driver.ask(select(user="ann", session="s", k=1, objective="coverage"))
    assert "not personal" in answer["warnings"][0]["message"]
    before = driver.state.keys() - {b"default\0c"}
    driver.accept({"type": "configure", "k": 3})
    assert before < driver.state.keys()


def test_length_is_bounded_and_a_lower_bound_cuts_what_is_stored():
    driver = stocked(max_length=3)
    driver.accept(*(feedback("ann", liked=[id]) for id in "abcd"))
    assert left_out(driver, "ann") == "bcd"
    driver.accept(personal(max_length=1), personal(max_length=None))
    assert left_out(restored(driver.state), "ann") == left_out(driver, "ann") == "d"


def test_age_is_bounded_by_the_feeds_clock():
    driver = stocked(max_age_s=100)
    driver.accept(feedback("ann", 10, liked=["a"]), feedback("ann", 60, seen=["b"]))
    driver.restart()
    assert [left_out(driver, "ann", ts=ts) for ts in (110, 111, 160, 161)] == ["ab", "b", "b", ""]
    assert b"u" + user_key("ann") not in personal_records(driver.state)


def test_past_max_users_the_one_who_has_been_away_longest_goes():
    driver = stocked(max_users=3)
    driver.accept(*(feedback(user, liked=[id]) for user, id in ["1a", "2b", "3c", "1d"]))
    driver.restart()
    driver.accept(feedback("4", disliked=["e"]))
    assert [left_out(driver, user) for user in "1234"] == ["ad", "", "c", "e"]
    driver.accept(personal(max_users=1))
    assert [left_out(driver, user) for user in "1234"] == ["", "", "", "e"]


@pytest.mark.usefixtures("hasty_sweeps")
def test_a_place_that_is_used_again_does_not_inherit_its_readers():
    driver = stocked()
    driver.accept(feedback("ann", liked=["gone", "a"]))
    before = dict(driver.state)
    driver.accept(*[feedback("bob", liked=["b"])] * 7)
    [key] = [key for key, value in before.items() if b"gone" in value and key[8:9] == b"u"]
    assert key not in driver.state
    driver.accept(upsert("g"), feedback("eve", liked=["g"]))
    assert msgspec.msgpack.decode(driver.state[key])[1] == "g"
    for each in (driver, restored(driver.state)):
        assert sorted(each.pick(user="ann")) == [*"bcdefg"]
        for user in ("ann", "eve"):
            items = each.ask(select(user=user, explain=True))["items"]
            assert not any("because" in item["why"] for item in items)


def test_a_full_feed_refuses_feedback_but_answers_and_forgets():
    driver = stocked(Limits(max_memory_bytes=400_000))
    late = feedback("late", seen=[*"abcde"])
    users = [f"user-{number}" for number in range(1000)]
    assert driver.send(*(feedback(user, disliked=[*"abcde"]) for user in users))
    assert driver.refuse(late)["code"] == "limit_exceeded"
    assert driver.pick(user=users[0]) == ["f"]
    driver.accept(*map(forget, users[:50]), late)


def test_personal_and_privacy_exclude_each_other():
    assert "both personal and privacy" in stocked().refuse(privacy())["message"]
    driver = Driver()
    driver.refuse(privacy() | personal())
    driver.accept(privacy())
    assert "both personal and privacy" in driver.refuse(personal())["message"]


def test_an_id_too_long_for_any_item_is_passed_over():
    driver = stocked()
    driver.accept(feedback("ann", liked=["x" * 1_048_400, "a"]))
    assert max(map(len, driver.state.values())) < 100_000 and left_out(driver, "ann") == "a"


def test_the_longest_history_fits_in_a_record():
    driver = stocked(max_length=10_000)
    lists = {name: [f"{name}{n}" for n in range(10_000)] for name in ("liked", "seen", "disliked")}
    driver.accept(feedback("ann", **lists))
    assert 480_000 < max(map(len, driver.state.values())) < 500_000
    assert driver.refuse(feedback("ann", seen=[*range(10_001)]))["code"] == "limit_exceeded"


@pytest.mark.parametrize(
    "event",
    [
        feedback("secret", liked={"secret": 7}),
        feedback("secret", seen="secret"),
        feedback("secret", disliked=[["secret"]]),
        feedback("secret" * 200, liked=["secret"]),
        feedback("secret", seen=[f"secret{n}" for n in range(10_001)]),
        feedback("secret", "yesterday", liked=["secret"]),
        {"type": "fedback", "seen": ["secret"], "usr": "secret"},
        {"type": "forget", "user": "secret", "reason": 1},
        b'{"type":"feedback","user":"secret","seen":["secret"',
    ],
    ids=range(9),
)
def test_no_dead_letter_or_log_line_holds_a_history(event, caplog):
    caplog.set_level(logging.DEBUG)
    driver = stocked()
    driver.refuse(event)
    assert "secret" not in f"{driver.outcome.dead_letters}{caplog.text}"


def entry(place=0, time=0, visit=0):
    return np.array([(place, time, visit)], "<i4,<u4,<i8").tobytes()


def floats(value):
    return lambda held: np.full(len(held) // 8, value).tobytes()


DAMAGE = {
    "a negative place": (b"u", [1], entry(place=-1)),
    "a negative visit": (b"u", [1], entry(visit=-1)),
    "a visit past all counting": (b"u", [1], entry(visit=2**63 - 1)),
    "a like twice": (b"u", [1], entry() * 2),
    "a cut entry": (b"u", [3], entry()[:-1]),
    "negative views": (b"n", [6], -20.0),
    "endless clicks": (b"n", [5], math.inf),
    "one trend": (b"n", [7], [0.0]),
    "a trend that is no number": (b"n", [7, 0], math.nan),
    "negative visits": (b"w", [1, 0], -1),
    "few totals": (b"w", [1, 1], [0.0, 0.0]),
    "negative total views": (b"w", [1, 3], -20.0),
    "few hits": (b"w", [1, 7], [0.0]),
    "few ranks": (b"w", [1, 8], [1.0]),
    "few weights": (b"w", [2], bytes(8)),
    "weights that are no numbers": (b"w", [2], floats(math.nan)),
    "one curvature": (b"z", [1], bytes(8)),
    "endless curvature": (b"z", [1], floats(math.inf)),
}


def altered(state, kind, path, value):
    key = b"default\0u" + min(name for name in personal_records(state) if name[:1] == kind)
    whole = part = msgspec.msgpack.decode(state[key])
    for step in path[:-1]:
        part = part[step]
    part[path[-1]] = value(part[path[-1]]) if callable(value) else value
    return state | {key: msgspec.msgpack.encode(whole)}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_record_is_reported(state, damage):
    with pytest.raises(StateError, match="damaged"):
        restored(altered(state, *DAMAGE[damage]))


@pytest.mark.parametrize("ahead", [entry(place=2**31 - 1), entry(visit=2**40)], ids=range(2))
def test_a_history_that_is_ahead_of_the_other_records_is_harmless(state, ahead):
    """A replica may have read only a part of what a batch wrote."""
    driver = restored(altered(state, b"u", [1], lambda liked: liked + ahead))
    for answer in driver.send(*EVERYONE):
        assert all(math.isfinite(item["gain"]) for item in answer["items"])


@pytest.mark.parametrize("is_private", [False, True], ids=["open", "private"])
def test_a_schedule_measures_max_age_s_by_the_feeds_clock(is_private):
    driver, terms = Driver(), privacy(window_s=1000, epoch_s=1000) if is_private else {}
    driver.accept({"type": "configure", "max_age_s": 50} | terms)
    driver.accept(upsert("old", ts=0), upsert("new", ts=30))
    for ts, fresh in [(40, {"old", "new"}), (60, {"new"}), (81, set())]:
        again = restored(driver.state)
        assert {*ids(driver.ask(schedule(ts)))} == {*ids(again.ask(schedule(ts)))} == fresh
