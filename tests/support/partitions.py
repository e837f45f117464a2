"""Kafka's partitions as lists, each folded by an engine, so that a test decides what runs when."""

import json
from collections import defaultdict
from itertools import chain

from aiokafka.partitioner import DefaultPartitioner
from msgspec.structs import replace

from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.records import Record
from online_submod_daemon.engine.shards.placement import Assignment, Spread
from online_submod_daemon.protocol.outputs import KafkaOrigin
from online_submod_daemon.transfer.shards import Users, deal, layouts, with_shards

FEED = "default"


def partition_of(key, partitions):
    """Where aiokafka's producer, and Java's, put a record with this key."""
    every = list(range(partitions))
    return DefaultPartitioner()(str(key).encode(), every, every)


def dealt(state, shards, partitions):
    """By partition, the records that `import --shards` writes for those of the default feed."""
    spread, users, states = Spread.of(FEED, shards, partitions), Users(), defaultdict(dict)
    settings = FEED.encode() + b"\0c"
    pairs = sorted((state | {settings: with_shards(state[settings], shards)}).items())
    for pair in pairs:
        users.add(*pair)
    for partition, (key, value) in chain(
        *(deal(pair, spread, users) for pair in pairs), layouts(FEED, spread, users)
    ):
        states[partition][key] = value
    return states


class Partition:
    def __init__(self, assignment, limits=None, state=()):
        self.assignment, self.limits, self.state = assignment, limits, dict(state)
        self.log, self.position, self.answers, self.letters = [], 0, [], []
        self.restart()

    def restart(self):
        self.engine = Engine(self.limits, assignment=self.assignment)
        self.engine.load(self.state.items())
        self.engine.settle()

    @property
    def backlog(self):
        return len(self.log) - self.position

    @property
    def personal(self):
        """The library's feed, or None. No event reads it."""
        feed = self.engine._feeds.find(FEED)
        return feed and feed.audience.feed

    def fold(self, count):
        records = self.log[self.position : self.position + count]
        outcome = self.engine.apply(records)
        self.position += len(records)
        for key, value in outcome.changes.items():
            if value is None:
                self.state.pop(key, None)
            else:
                self.state[key] = value
        self.answers += [json.loads(output.value) for output in outcome.outputs]
        self.letters += outcome.dead_letters
        return outcome


class Partitions:
    """`now` is the time that the log gives its records. Those in `stopped` fold nothing."""

    def __init__(self, count, states=None):
        self.all = [
            Partition(Assignment(n, count), None, (states or {}).get(n, ())) for n in range(count)
        ]
        self.home = self.all[partition_of(FEED, count)]
        self.now, self.stopped, self.answers, self.forwarded = 1_000_000.0, set(), [], 0

    def of(self, key):
        return self.all[partition_of(key, len(self.all))]

    @property
    def personal(self):
        return [each.personal for each in self.all if each.personal is not None]

    def produce(self, *events, by_user=False):
        """Keyed by feed, or `by_user` where an event has one."""
        for event in events:
            key = event["user"] if by_user and event.get("user") is not None else FEED
            value = json.dumps({"feed": FEED} | event).encode()
            self.append(self.of(key), Record(value, str(key).encode()))

    def append(self, partition, record):
        if record.origin is None:
            origin = KafkaOrigin("events", partition.assignment.partition, len(partition.log))
            record = replace(record, timestamp=self.now, origin=origin)
        partition.log.append(record)

    def fold(self, partition, count=500):
        before = len(partition.answers)
        outcome = partition.fold(count)
        self.answers += partition.answers[before:]
        for onward in outcome.onward:
            self.append(self.all[onward.partition], onward.record)
            self.forwarded += onward.index is not None
        return outcome

    def waiting(self):
        return [each for each in self.all if each.backlog and each not in self.stopped]

    def drain(self):
        """Fold until nothing is left. Returns the answers since the last call."""
        while waiting := self.waiting():
            for partition in waiting:
                self.fold(partition)
        answers, self.answers = self.answers, []
        return answers

    def send(self, *events, by_user=False):
        self.produce(*events, by_user=by_user)
        return self.drain()

    def accept(self, *events, by_user=False):
        assert self.send(*events, by_user=by_user) == []

    def ask(self, event, by_user=False):
        [answer] = self.send(event, by_user=by_user)
        return answer
