"""Whatever the order in which partitions run and restart, they end as one feed."""

from random import Random
from unittest import mock

import pytest

from online_submod_daemon.engine.shards import sampling, shard
from tests.library.personal.oracle import assert_same_model, expected_model, held_model
from tests.support.engine import Driver
from tests.support.partitions import Partition, Partitions
from tests.support.personal_feed import USERS, busy_stream

pytestmark = pytest.mark.slow


def stream(seed, count, shards):
    """Without feedback that has no user, which no history accounts for."""
    events = busy_stream(Random(seed), count, shards=shards)
    return [e for e in events if e["type"] != "feedback" or e.get("user") is not None]


def run(events, partitions, seed, by_user):
    random, log = Random(seed), Partitions(partitions)
    log.now = 10_000_000.0
    log.accept(events[0])
    for event in events[1:]:
        log.produce(event, by_user=by_user)
        while random.random() < 0.55 and (waiting := log.waiting()):
            log.fold(partition := random.choice(waiting), random.choice([1, 2, 10]))
            if random.random() < 0.02:
                partition.restart()
    return log, log.drain()


def assert_each_history_counts_once(feeds):
    """The histories do not say which views the feed inferred."""
    counts, links = expected_model(*feeds)
    totals = {key: counts.pop(key) for key in list(counts) if key[0] is None}
    for held in map(held_model, feeds):
        # A merged history can be a visit or two ahead of its new shard's clock.
        assert {key: held[0].pop(key) for key in totals} == pytest.approx(totals, rel=0.01)
        assert_same_model(held, (counts, links), apart_from=["views"])


def items_of(partition):
    return {key: value for key, value in partition.state.items() if key.startswith(b"default\0i")}


@pytest.fixture(
    scope="module",
    params=[(4, 4, True, 16), (4, 4, False, 2), (3, 5, True, 1)],
    ids=lambda each: "{} shards on {}, by user: {}, {} branches".format(*each),
)
def ran(request):
    shards, partitions, by_user, branches = request.param
    events = stream(shards + by_user, 300, shards)
    with mock.patch.object(shard, "_BRANCHES", branches):
        yield events, *run(events, partitions, partitions, by_user)


def test_every_request_has_one_answer(ran):
    events, _, answers = ran
    assert {a["code"] for a in answers if a["type"] == "error"} == set()
    assert len(answers) == sum(e["type"] in ("select", "get", "schedule") for e in events)


def test_each_partition_is_a_fold_over_its_own_log(ran):
    for partition in ran[1].all:
        again = Partition(partition.assignment)
        again.log = partition.log
        again.fold(len(again.log))
        assert again.answers == partition.answers
        assert again.state == partition.state


def test_every_shard_has_the_homes_items(ran):
    log = ran[1]
    log.accept({"type": "upsert", "id": "last"})  # It brings every clock to the present.
    holders = [partition for partition in log.all if partition.state]
    assert len(holders) == ran[0][0]["personal"]["shards"]
    assert all(items_of(partition) == items_of(log.home) for partition in holders)


def test_every_shard_counts_each_history_once(ran):
    feeds = ran[1].personal
    assert len({feed.model.totals.visits for feed in feeds}) == 1
    assert len({feed.blend.lessons for feed in feeds}) == 1
    assert feeds[0].blend.lessons > 20
    assert sum(map(len, feeds)) == len({key for feed in feeds for key in feed.histories})
    assert_each_history_counts_once(feeds)


@pytest.mark.parametrize("by_user", [False, True])
def test_events_that_wait_for_each_other_leave_the_histories_of_one_shard(by_user):
    events, single, log = stream(9, 200, 4), Driver(), Partitions(4)
    log.now = 10_000_000.0
    single.send(*events, timestamp=log.now)
    for event in events:
        log.send(event, by_user=by_user)
    gets = [{"type": "get", "user": user} for user in USERS]
    histories = [log.ask(get, by_user) for get in gets]
    assert histories == single.send(*gets)
    assert sum(len(history["entries"]) for history in histories) > 200


def test_what_a_sample_has_passed_on_is_what_is_taken_back(monkeypatch):
    """A user goes in and out of the sample, as when a feed's traffic rises and falls."""
    draws = Random(0)
    monkeypatch.setattr(sampling.Sample, "holds", lambda *_: draws.random() < 0.5)
    events = stream(3, 400, 4)
    log, _ = run(events, 4, 1, by_user=True)
    feeds, visits = log.personal, sum(event["type"] == "feedback" for event in events)
    assert 0.35 * visits < feeds[0].model.totals.visits < 0.6 * visits
    assert_each_history_counts_once(feeds)
    log.accept(*({"type": "forget", "user": user} for user in USERS), by_user=True)
    for counts, links in map(held_model, log.personal):
        assert not links
        assert not any(count for (_, name), count in counts.items() if name == "likes")
