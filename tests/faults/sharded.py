"""A sharded feed's events for the fault harness, and what must hold of it afterwards."""

import json
import struct
from collections import Counter
from random import Random

from online_submod_daemon.engine.records import Leg, Record
from online_submod_daemon.engine.shards.placement import Assignment
from online_submod_daemon.protocol.outputs import KafkaOrigin
from tests.library.personal.oracle import expected_model, held_model
from tests.support.partitions import Partition
from tests.support.personal_feed import busy_stream

FEED = "sharded"
_PREFIX = FEED.encode() + b"\0"


def event_stream(seed, count, shards):
    """Every kind of event, live. No list of links fills up, and every visit has a user."""
    for number, event in enumerate(busy_stream(Random(seed), count, shards=shards)):
        event = json.loads(json.dumps(event).replace('"x', '"i')) | {"feed": FEED}
        event.pop("ts", None)
        event.pop("expires_at", None)
        if event["type"] in ("select", "schedule", "get"):
            event["request_id"] = f"{FEED}-{number}"
        if event["type"] != "feedback" or event.get("user"):
            yield event


def violations(events, cluster):
    """One line for each promise that was broken."""
    decisions = [x for x in cluster.records("decisions") if x.key() == FEED.encode()]
    counts = Counter(json.loads(each.value())["request_id"] for each in decisions)
    asked = [e["request_id"] for e in events if e["type"] in ("select", "schedule", "get")]
    stored, replays = cluster.states(), _replays(cluster)
    feeds = [each.engine._feeds[FEED].audience.feed for each in replays]
    visits = sum(event["type"] == "feedback" for event in events)
    found = {
        "requests to shards had no answer": [each for each in asked if not counts[each]],
        "requests to shards had several answers": [each for each in counts if counts[each] > 1],
        "events were refused by shards": [x for each in replays for x in each.letters],
        "partitions' answers differ from their replay": [
            n
            for n, replay in enumerate(replays)
            if replay.answers != [json.loads(x.value()) for x in decisions if x.partition() == n]
        ],
        "partitions' states differ from their replay": [
            n
            for n, replay in enumerate(replays)
            if replay.state != {k: v for k, v in stored[n].items() if k.startswith(_PREFIX)}
        ],
        f"shards did not count {visits} visits": [
            count for feed in feeds if (count := feed.model.totals.visits) != visits
        ],
        "counts or links are not those of the histories": _miscounted(feeds),
    }
    return [f"{len(cases)} {what}, such as {cases[0]!r}" for what, cases in found.items() if cases]


def _replays(cluster):
    """Each partition's committed records of the feed, folded in one go by a new engine."""
    count = len(cluster.partitions("events"))
    replays = [Partition(Assignment(n, count)) for n in range(count)]
    for message in cluster.records("events"):
        if message.key() == FEED.encode() or message.key().startswith(b"user-"):
            replays[message.partition()].log.append(_record(message))
    for replay in replays:
        replay.fold(len(replay.log))
    return replays


def _record(message):
    headers, source = dict(message.headers() or ()), (message.partition(), message.offset())
    if "submod-origin-1" in headers:
        source = struct.unpack(">iq", headers["submod-origin-1"])
    time = int.from_bytes(headers.get("submod-time-1", b"")) or message.timestamp()[1]
    origin, leg = KafkaOrigin(message.topic(), *source), headers.get("submod-leg-1", b"\0")
    return Record(message.value(), message.key(), time / 1000, origin, Leg(leg[0]))


def _miscounted(feeds):
    """A step that was lost, or applied twice, leaves a count that no history accounts for."""
    counts, links = expected_model(*feeds)
    wanted = {key: x for key, x in counts.items() if key[1] in ("likes", "dislikes")} | links
    return [
        (key, held[key], wanted.get(key, 0))
        for counts, links in map(held_model, feeds)
        for held in [Counter({**counts, **links})]
        for key in {*wanted, *links}
        if abs(held[key] - wanted.get(key, 0)) > 2e-3
    ]
