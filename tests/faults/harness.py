"""Send numbered requests to two daemons while things break, then check every answer.

    python -m tests.faults.harness --faults 100 --seed 1

The seed fixes the events, the order of the faults and their victims. A fault strikes as soon as
an uncommitted decision appears, which is when a daemon without transactions is most exposed.
Beside the feeds of one partition each, one personal feed has a shard on every partition.
"""

import argparse
import contextlib
import itertools
import json
import random
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from unittest import mock

from online_submod_daemon.engine.shards.placement import home_partition
from online_submod_daemon.local_kafka import LocalKafka
from online_submod_daemon.logs.kafka.cluster.topics import MAX_MESSAGE_BYTES
from tests.faults import sharded
from tests.faults.brokers import ThreeBrokers
from tests.faults.verdict import violations
from tests.support.daemon import Daemon, wait_until
from tests.support.events import FEEDS, PRIVACY_ENV, START, event_stream
from tests.support.kafka import Cluster

FAULTS = ("kill", "zombie", "leave", "join", "broker_restart", "wiped_disk", "failed_send")
REPLICATED_FAULTS = (*FAULTS, "broker_freeze")
FREEZE_LIMIT_S = 30
PARTITIONS = 3
BURST, SHARDED_BURST = 200, 40
# Payloads that make a transaction's state several batches long, so that faults land inside it.
BALLAST_ITEMS, BALLAST_BYTES = 8, 200_000


class Harness:
    """Each fault is a method. It ends with two daemons that are ready, but not caught up."""

    def __init__(self, broker, cluster, folder, seed, faults, transactions):
        self.broker, self.cluster, self.folder = broker, cluster, folder
        self.transactions = transactions
        self.random = random.Random(seed)
        self.unsent = iter(event_stream(seed, 2 * BURST * faults))
        self.sent, self.sent_to_shards = [], []
        self.for_shards = sharded.event_stream(seed, 4 * SHARDED_BURST * faults, PARTITIONS)
        self.freezes = []  # For each, the seconds until every partition had answered.
        self.logged = int(time.time())  # Feeds remember it, so the fault-free run must know it.
        self.daemons = [self.daemon("a"), self.daemon("b")]
        self.third = self.daemon("c")
        homes = {home_partition(f"ballast-{n}", PARTITIONS): f"ballast-{n}" for n in range(20)}
        self.ballast_feeds = list(homes.values())

    def daemon(self, name):
        flags = ["--partitions", PARTITIONS, "--session-timeout", 2]
        return Daemon(self.folder / name, *self.cluster.flags, *flags, env=PRIVACY_ENV)

    def kill(self, victim):
        self.strike()
        victim.kill()
        victim.start()

    def wiped_disk(self, victim):
        self.strike()
        victim.kill()
        shutil.rmtree(victim.state_dir)
        victim.start()

    def zombie(self, victim):
        [other] = [daemon for daemon in self.daemons if daemon is not victim]
        self.strike()
        victim.process.send_signal(signal.SIGSTOP)
        wait_until(lambda: other.metric("partitions") == PARTITIONS, "a takeover")
        self.strike()
        victim.process.send_signal(signal.SIGCONT)
        wait_until(lambda: other.metric("partitions") < PARTITIONS, "the zombie to rejoin")

    def leave(self, victim):
        self.strike()
        assert victim.stop() == 0, victim.output()
        victim.start()

    def join(self, victim):
        self.third.start(wait=False)
        wait_until(lambda: "kernels_loaded" in self.third.output(), "the newcomer to join")
        self.send(self.burst())
        self.third.wait_ready()
        self.strike()
        assert self.third.stop() == 0, self.third.output()

    def broker_restart(self, victim):
        self.strike()
        self.broker.stop()
        self.broker.start()
        # An admin client that has outlived its broker can time out, where a new one does not.
        self.cluster = Cluster(self.broker.bootstrap, self.cluster.prefix)
        if isinstance(self.broker, ThreeBrokers):
            self.settle()

    def broker_freeze(self, victim):
        """The broker stays frozen until every partition has answered a request sent after that."""
        leaders = self.cluster.leaders("events")
        frozen = self.broker.nodes[self.random.choice(leaders)]
        others = ",".join(node.bootstrap for node in self.broker.nodes if node is not frozen)
        survivors = Cluster(others, self.cluster.prefix)
        ends = self.cluster.ends("decisions")
        self.strike()
        frozen.freeze()
        began = time.monotonic()
        try:
            self.ask_all(self.ballast_feeds, survivors, ends)
            self.freezes.append(time.monotonic() - began)
        finally:
            frozen.thaw()
        self.settle()

    def settle(self):
        """Wait until every copy is in sync, so that the next fault is the only one."""
        wait_until(self.cluster.in_sync, "the brokers to catch up")
        self.cluster.elect_preferred_leaders()

    def failed_send(self, victim):
        def failures():
            return sum(daemon.metric("commit_failures_total") for daemon in self.daemons)

        topic, before = self.random.choice(["decisions", "state"]), failures()
        self.cluster.alter(topic, max_message_bytes=100)
        self.send_to_shards(SHARDED_BURST)
        self.send(self.burst())
        wait_until(lambda: failures() > before + 1, "sends to fail")
        self.cluster.alter(topic, max_message_bytes=MAX_MESSAGE_BYTES)

    def send_to_shards(self, count):
        """Half are keyed by feed, and half by user."""
        if not self.transactions:  # That run judges no shard, so its faults must hit the others.
            return
        events = list(itertools.islice(self.for_shards, count))
        self.sent_to_shards += events
        for keyed, own in (("feed", events[::2]), ("user", events[1::2])):
            self.cluster.send(own, keyed=keyed, timestamp=1000 * self.logged)

    def wait_consumed(self):
        if self.transactions:  # Without them, no offset is committed.
            self.cluster.wait_consumed()

    def burst(self):
        return list(itertools.islice(self.unsent, BURST))

    def send(self, events, cluster=None):
        self.sent += events
        # Partitioned by CRC32, so that most records are forwarded as well.
        (cluster or self.cluster).send(events, timestamp=1000 * self.logged)

    def strike(self):
        """Send a heavy burst, and return when one of its decisions is written."""
        ballast = [
            {"type": "upsert", "feed": feed, "id": n, "ts": START}
            | {"payload": str(len(self.sent)).ljust(BALLAST_BYTES, "x")}
            for n in range(BALLAST_ITEMS)
            for feed in self.ballast_feeds
        ]
        events = self.burst()
        # The ballast comes first and goes straight home, so it shares the decisions' transaction.
        homes = [home_partition(event["feed"], PARTITIONS) for event in ballast]
        with self.watching(self.cluster, self.cluster.ends("decisions"), False) as next_ids:
            producer = self.cluster.producer(
                linger_ms=1000, batch_size=2_000_000, message_max_bytes=2_000_000
            )
            self.send_to_shards(SHARDED_BURST)  # Their packs are on the way when the fault comes.
            for event, home in itertools.zip_longest(ballast + events, homes, fillvalue=-1):
                producer.produce(
                    self.cluster.topic("events"),
                    json.dumps(event),
                    event["feed"],
                    home,
                    timestamp=1000 * self.logged,
                )
            assert producer.flush() == 0
            self.sent += ballast + events
            fresh = {event["request_id"] for event in events if event["type"] == "select"}
            while not fresh & next_ids():
                pass

    @contextlib.contextmanager
    def watching(self, cluster, ends, committed):
        """Gives a function that returns the ids of the decisions written since its last call."""
        deadline = time.monotonic() + 180
        with contextlib.closing(cluster.consumer("decisions", committed, ends)) as consumer:

            def next_ids():
                assert time.monotonic() < deadline, "no decision came\n" + self.last_logs()
                message = consumer.poll(1)
                if message is None or message.error():
                    return set()
                return {json.loads(message.value())["request_id"]}

            yield next_ids

    def last_logs(self):
        return "\n".join(daemon.output()[-8000:] for daemon in self.daemons)

    def ask_all(self, feeds, cluster, ends):
        """Send each feed a request, and wait for the committed answers, which come after `ends`."""
        asked = {f"after-{len(self.sent)}-{feed}": feed for feed in feeds}
        selects = [{"type": "select", "feed": asked[r], "request_id": r, "k": 1} for r in asked]
        self.send([select | {"ts": START} for select in selects], cluster)
        with self.watching(cluster, ends, committed=True) as next_ids:
            waiting = set(asked)
            while waiting:
                waiting -= next_ids()

    def finish(self):
        """Wait until every feed has answered a last request, and stop the daemons."""
        self.ask_all((*FEEDS, *self.ballast_feeds), self.cluster, self.cluster.ends("decisions"))
        self.wait_consumed()
        for daemon in self.daemons:
            assert daemon.stop() == 0, daemon.output()

    def run(self, plan, report):
        try:
            for daemon in self.daemons:
                daemon.start(wait=False)
            for number, fault in enumerate(plan, 1):
                for daemon in self.daemons:
                    daemon.wait_ready()
                if number == 1:  # The records' times must be those that the replay is given.
                    self.cluster.alter("events", message_timestamp_type="CreateTime")
                    self.send_to_shards(1)
                    self.wait_consumed()
                began = time.monotonic()
                getattr(self, fault)(self.random.choice(self.daemons))
                note = f", answers after {self.freezes[-1]:.1f} s" if "freeze" in fault else ""
                report(f"{number:4} {fault:15} {time.monotonic() - began:5.1f} s{note}")
                if note and self.freezes[-1] > FREEZE_LIMIT_S * 2 / 3:
                    report(self.last_logs())
            self.finish()
        finally:
            for daemon in (*self.daemons, self.third):
                daemon.__exit__()


def run_faults(broker, prefix, folder, seed, count, kinds=FAULTS, transactions=True, report=print):
    """Apply `count` faults, each kind in turn in a shuffled order. Returns the violations."""
    shuffle = random.Random(seed).sample
    rounds = (fault for _ in itertools.count() for fault in shuffle(kinds, len(kinds)))
    plan = list(itertools.islice(rounds, count))
    cluster = Cluster(broker.bootstrap, prefix)
    harness = Harness(broker, cluster, folder, seed, count, transactions)
    unsafe = [sys.executable, str(Path(__file__).with_name("without_transactions.py"))]
    with (
        contextlib.nullcontext()
        if transactions
        else mock.patch("tests.support.daemon.COMMAND", unsafe)
    ):
        harness.run(plan, report)
    report(f"faults: {dict(Counter(plan))}")
    return judge(harness, report)


def judge(harness, report):
    cluster = harness.cluster
    outputs = cluster.answers()
    aborted = len(cluster.records("decisions", committed=False)) - len(outputs)
    report(f"{len(harness.sent)} events, and {len(harness.sent_to_shards)} to the sharded feed")
    report(f"{len(outputs)} outputs committed, {aborted} aborted")
    outputs = [output for output in outputs if output["feed"] != sharded.FEED]
    state = {k: v for k, v in cluster.state().items() if not k.startswith(sharded.FEED.encode())}
    found = violations(harness.sent, harness.logged, outputs, state)
    if harness.transactions:
        found += sharded.violations(harness.sent_to_shards, cluster)
    if harness.freezes:
        report(f"longest wait for every partition after a freeze: {max(harness.freezes):.1f} s")
    if slow := [seconds for seconds in harness.freezes if seconds > FREEZE_LIMIT_S]:
        found.append(f"{len(slow)} freezes held up a partition for over {FREEZE_LIMIT_S} s")
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--kinds", nargs="+", choices=REPLICATED_FAULTS)
    parser.add_argument("--without-transactions", action="store_true")
    parser.add_argument("--three-brokers", action="store_true")
    flags = parser.parse_args()
    kinds = flags.kinds or (REPLICATED_FAULTS if flags.three_brokers else FAULTS)
    if "broker_freeze" in kinds and not flags.three_brokers:
        parser.error("broker_freeze needs --three-brokers")
    kafka = ThreeBrokers if flags.three_brokers else LocalKafka
    with tempfile.TemporaryDirectory() as folder, kafka(Path(folder, "kafka")) as broker:
        plan = flags.seed, flags.faults, kinds, not flags.without_transactions
        found = run_faults(broker, "faults", Path(folder), *plan)
    print("\n".join(found) or "every answer exactly once; answers and state equal replay")
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
