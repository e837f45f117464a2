"""Every field through the engine: against float64 greedy, across restarts, and on a replica."""

import json

import pytest

from online_submod_daemon.engine.fold import Engine
from tests.support.engine import Driver, ids, record, select
from tests.support.exact_greedy import ExactGreedy
from tests.support.newsroom import Newsroom

INHERITED = {"candidates", "filter", "max_per_group", "budget", "max_age_s", "min_cosine"}
INHERITED |= {"max_similarity", "spacing"}


class Feed(Newsroom):
    def new_item(self):
        return {"published_at": self.now}

    def events(self, writes):
        return [{"type": kind, "ts": self.now, **fields} for kind, fields, _ in writes]


def script(seed):
    """Events, and the ids that each select must be given."""
    feed = Feed(seed, (15, 60, 150)[seed % 3], 6)
    events, expected = feed.events(feed.first_writes()), []
    for number in range(15):
        terms, first, oracle = feed.terms(), feed.rules(), None
        pages = feed.whole(0, 3)
        for page in range(pages or 1):
            own = feed.rules() if page else terms | first
            session = f"s{number}" if pages else None
            events.append(select(ts=feed.now, session=session, explain=feed.ids(5), **own))
            request = terms | {name: first[name] for name in INHERITED & first.keys()} | own
            request["exclude"] = [*first.get("exclude", ()), *own.get("exclude", ())]
            oracle = ExactGreedy(feed.items, oracle, feed.now, **request)
            expected.append(oracle.picks())
            events += feed.events(feed.later_writes(10))
    return events, expected, feed


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_decisions_are_exact_whatever_the_batches_and_restarts(seed):
    events, expected, feed = script(seed)
    whole, cut, answers = Driver(), Driver(), []
    decisions = whole.send(*events)
    assert [ids(decision) for decision in decisions] == expected
    while events:
        size = feed.whole(1, 12)
        answers += cut.send(*events[:size])
        events = events[size:]
        if feed.whole(0, 1):
            cut.restart()
    assert answers == decisions
    assert cut.state == whole.state == dict(cut.engine.dump())


@pytest.mark.slow
def test_a_replica_gives_the_owners_answers():
    feed, owner, replica = Feed(0, 50, 6), Driver(), Engine(read_only=True)
    writes = feed.first_writes()
    for _ in range(25):
        owner.accept(*feed.events(writes), {"type": "configure", **feed.some(0.2, **feed.rules())})
        replica.load(owner.outcome.changes.items())
        asked = select(explain=feed.ids(5), **feed.terms(), **feed.rules())
        requests = [asked, {"type": "get", "ids": feed.ids(50)}]
        outputs = replica.apply([record(request) for request in requests]).outputs
        decision, got = owner.send(*requests)
        assert [json.loads(output.value) for output in outputs] == [decision, got]
        assert decision["type"] == "decision"
        assert [item["id"] for item in got["items"]] == [
            id for id in requests[1]["ids"] if id in feed.items
        ]
        for item in got["items"]:
            for name in ("groups", "numbers", "published_at"):
                assert item.get(name, {}) == feed.items[item["id"]].get(name, {})
            assert item.get("version") == feed.versions.get(item["id"])
        writes = feed.later_writes(15)
