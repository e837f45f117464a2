"""Setting `personal.shards`, and what reaches which shard."""

import json

import pytest

from online_submod_daemon.engine.exchange import copies
from online_submod_daemon.engine.records import Leg, Record
from online_submod_daemon.engine.state.storage import StateError
from online_submod_daemon.protocol.limits import Limits
from tests.library.personal.oracle import assert_same_model, held_model
from tests.support.engine import Driver, ids, select, upsert
from tests.support.partitions import Partitions
from tests.support.personal_feed import forget, personal

USERS = [f"user-{number}" for number in range(24)]


def like(user, *items, **fields):
    return {"type": "feedback", "user": user, "liked": list(items), **fields}


def sharded(shards=4, partitions=4, items="abcdef"):
    log = Partitions(partitions)
    log.accept(personal(shards=shards), *map(upsert, items))
    return log


def away(log):
    """A user who is not on the home partition."""
    return next(user for user in USERS if log.of(user) is not log.home)


def history(log, user):
    return [entry["id"] for entry in log.ask({"type": "get", "user": user})["entries"]]


def test_a_record_keyed_by_user_is_not_forwarded():
    log = sharded()
    answers = log.send(*(e for u in USERS for e in (like(u, "a"), select(user=u))), by_user=True)
    assert (len(answers), log.forwarded) == (len(USERS), 0)
    assert all(len(partition.personal) for partition in log.all)


def test_what_one_shard_learns_reaches_the_users_of_all():
    log = sharded()
    log.accept(*(like(user, "a", "b") for user in USERS if log.of(user) is log.of(away(log))))
    for user in ("ann", "bob", "cy", "di", "ed", "flo", "gus", "hal"):
        log.accept(like(user, "a"), by_user=True)
        assert ids(log.ask(select(user=user, k=1), by_user=True)) == ["b"]


@pytest.mark.parametrize("by_user", [False, True])
def test_a_shard_that_is_down_delays_only_its_own_users(by_user):
    log = sharded()
    log.stopped = {down := log.of(away(log))}
    visits = (e for u in USERS for e in (like(u, "a"), select(user=u, request_id=u)))
    answered = {answer["request_id"] for answer in log.send(*visits, by_user=by_user)}
    assert answered == {user for user in USERS if log.of(user) is not down}
    log.stopped = set()
    assert {answer["request_id"] for answer in log.drain()} == {*USERS} - answered


def test_while_the_home_is_down_the_others_serve_and_learn_from_their_own_users():
    log = sharded()
    log.stopped, user = {log.home}, away(log)
    log.accept(like(user, "a", "b"), by_user=True)
    assert ids(log.ask(select(user=user, recent=["a"], taste=1, hide_s=0, k=2), True)) != []
    assert log.of(user).personal.model.totals.visits == 1
    log.stopped = set()
    log.drain()
    assert [feed.model.totals.visits for feed in log.personal] == [1] * 4


def test_a_request_sees_the_item_events_that_were_sent_before_it_with_the_feeds_key():
    log = sharded()
    user = away(log)
    first, second = log.send(
        upsert("new"),
        select(user=user),
        {"type": "delete", "id": "new"},
        {"type": "configure", "exclude": ["a"]},
        select(user=user),
    )
    assert ({*ids(first)}, {*ids(second)}) == ({*"abcdef", "new"}, {*"bcdef"})


def test_an_item_that_a_shard_expired_early_comes_back_with_the_homes_update():
    log = sharded(items="")
    user = away(log)
    log.accept(upsert("a", score=3, expires_at=log.now + 10))
    log.produce({"type": "update", "id": "a", "expires_at": None})
    log.stopped, log.now = {log.home}, log.now + 20
    assert ids(log.ask(select(user=user), by_user=True)) == []
    log.stopped = set()
    log.drain()
    assert ids(log.ask(select(user=user), by_user=True)) == ["a"]


def test_a_session_goes_on_wherever_its_pages_are_sent():
    log = sharded()
    user = away(log)
    for fields in ({"user": user}, {}):
        pages = [log.ask(select(session="s", k=2, **fields), by_user) for by_user in (0, 1, 0)]
        assert sorted(id for page in pages for id in ids(page)) == [*"abcdef"]


def test_the_schedule_learns_from_every_shard():
    log = sharded()
    log.accept({"type": "configure", "schedule": {"slots": 1}})
    log.accept(*(like(user, "e") for user in USERS), by_user=True)
    log.now += 2
    assert ids(log.ask({"type": "schedule", "request_id": "front"})) == ["e"]
    clicks = ({"type": "feedback", "user": u, "request_id": "front", "clicked": []} for u in USERS)
    log.accept(*clicks, by_user=True)
    assert log.home.engine.feeds()[0].schedule.jobs == 2 * len(USERS)


@pytest.mark.parametrize("ending", [{"type": "drop"}, {"type": "configure", "personal": None}])
def test_the_end_of_a_feed_reaches_every_shard_and_no_late_step_outlives_it(ending):
    log = sharded()
    user = away(log)
    log.produce(like(user, "a", "b"), by_user=True)
    log.produce(ending)
    log.fold(log.home)
    log.fold(log.of(user), 1)
    log.drain()
    assert [each for each in log.all if each.state and each is not log.home] == []
    log.produce(personal(shards=4), upsert("a"), upsert("b"))
    log.fold(log.home)
    log.append(log.home, next(record for record in log.home.log if record.leg is Leg.PACK))
    log.drain()
    assert [(len(feed), feed.model.knows("a")) for feed in log.personal] == [(0, False)] * 4


def test_a_feed_with_items_and_counts_is_copied_in_rounds(monkeypatch):
    monkeypatch.setattr(copies, "_ROUND_ITEMS", 7)
    log = Partitions(3)
    log.accept(personal(), *(upsert(n, [1, n], payload=n) for n in range(30)))
    log.accept(*(like(None, n % 30, (n + 1) % 30, "absent") for n in range(60)))
    before = held_model(log.home.personal)
    log.produce(personal(shards=3), {"type": "delete", "id": 9}, upsert(8, score=2))
    assert sum(len(onward.record.value) for onward in log.fold(log.home).onward) < 400_000
    log.drain()
    for partition in log.all:
        partition.restart()
        assert_same_model(held_model(partition.personal), before)
        assert partition.personal.blend.lessons == log.home.personal.blend.lessons > 0
        assert {**partition.personal.catalog.table.row_of}.keys() == {*map(str, range(30))} - {"9"}
        assert partition.personal.catalog.get("8").score == 2
    assert log.ask(select(user=away(log), query=[1, 2, 3]))["code"] == "dimension_mismatch"


@pytest.mark.parametrize("shards", [1, 2, 4])
def test_the_count_changes_only_while_there_is_no_history(shards):
    log = sharded(3)
    log.accept(*(like(user, "a") for user in USERS if log.of(user) is not log.home), by_user=True)
    assert "import with --shards" in log.ask(personal(shards=shards))["message"]
    log.accept(*map(forget, USERS))
    log.accept(personal(shards=shards))
    log.accept(*(like(user, "a") for user in USERS), by_user=True)
    assert len(log.personal) == shards
    assert [feed.model.get("a").counts[0] for feed in log.personal] == [len(USERS)] * shards


@pytest.mark.parametrize("shards", [1, 2])
def test_a_history_that_begins_as_the_count_changes_is_kept_and_counted_once(shards):
    log = sharded()
    others = [user for user in USERS if log.of(user) is not log.home]
    log.produce(*(like(user, "a", "b") for user in others), by_user=True)
    log.accept(personal(shards=shards))
    assert all(history(log, user) == ["a", "b"] for user in others)
    for counts, links in map(held_model, log.personal):
        assert counts["a", "likes"] == len(others)
        assert links["a", "b", "after"] == pytest.approx(len(others) / 2**0.5)


def test_more_shards_than_partitions_are_refused():
    assert "has 4 partitions" in sharded().ask(personal(shards=5))["message"]
    assert "has 1 partitions" in Partitions(1).ask(personal(shards=2))["message"]


def test_a_private_feed_has_no_shards():
    error = sharded().ask({"type": "configure", "privacy": {"epsilon": 1}})
    assert "both personal and privacy" in error["message"]


def test_without_partitions_the_count_changes_nothing():
    plain, other = Driver(), Driver()
    events = [*map(upsert, "abc"), like("ann", "a", "b"), like("bob", "a"), select(user="bob")]
    assert other.send(personal(shards=8), *events) == plain.send(personal(), *events)
    other.accept(personal(shards=2))


def test_a_forgotten_users_steps_leave_every_journal():
    log = sharded()
    log.accept(like(user := away(log), "a", "b"), forget(user))
    log.now += 86_400
    log.accept(upsert("g"))
    assert not any(key.startswith(b"default\0us") for each in log.all for key in each.state)


def test_a_shard_takes_the_homes_items_whatever_its_own_limits():
    log = Partitions(2)
    other = next(each for each in log.all if each is not log.home)
    other.limits = Limits(max_items=1, max_memory_bytes=1)
    other.restart()
    log.accept(personal(shards=2), *map(upsert, "abc"))
    assert len(other.personal.catalog) == 3


def test_a_damaged_pack_is_set_aside_unquoted_and_a_later_version_stops_the_fold():
    log = sharded()
    log.append(log.home, Record(b"\x95\x01a history", b"default", leg=Leg.PACK))
    assert log.drain() == []
    [letter] = log.home.letters
    assert (letter.message, letter.record) == ("a record between shards is damaged", None)
    log.append(log.home, Record(b"\x95\x02", b"default", leg=Leg.PACK))
    with pytest.raises(StateError, match="later release"):
        log.drain()


def test_a_preview_finds_its_users_shard_and_changes_nothing():
    log = sharded()
    user = away(log)
    log.accept(like(user, *"abcde"))
    before = [dict(each.state) for each in log.all]
    log.now += 100
    for asked in (select(user=user), select(user=user, like=["none"])):
        log.append(log.home, Record(json.dumps(asked).encode(), leg=Leg.LOOKUP))
    preview, error = log.drain()
    assert ([item["id"] for item in preview["curated"]], error["code"]) == (["f"], "unknown_item")
    assert [each.state for each in log.all] == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("per_second", "visits", "counted", "jobs"), [(60, 150, 1, 1), (2000, 1200, 1 / 2, 1 / 8)]
)
def test_only_a_busy_feed_learns_from_a_sample(per_second, visits, counted, jobs):
    log = sharded(8, 8)
    for shard in log.all:  # It takes a second to notice.
        user = next(user for user in map(str, range(99)) if log.of(user) is shard)
        log.produce(
            *[{"type": "feedback", "user": user, "seen": []}] * (per_second // 8), by_user=True
        )
    log.drain()
    before = log.home.personal.model.totals.visits
    for n in range(visits):
        log.now += 1 / per_second + (n == 0)
        log.produce(like(f"visitor-{n}", "a"), by_user=True)
    log.drain()
    assert sum(map(len, log.personal)) == visits
    assert (log.home.personal.model.totals.visits - before) / visits == pytest.approx(counted, 0.1)
    assert log.home.engine.feeds()[0].schedule.jobs / visits == pytest.approx(jobs, 0.2)
