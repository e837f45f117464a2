"""The processor time that a sharded feed's busiest partition spends for each visit to the feed.

A visit is a select and then feedback with ten `seen`, keyed by user. Each shard gets `--rate`
visits a second by the log's clock. The engines take turns here, in commits of `COMMIT_S`.
Then the busiest one's log is given to its lane again, as a backlog on a real broker, which adds the
cost of Kafka's client. Those lanes take turns too, and the median counts.
The feed has had `HISTORY` visits, so its links and its journal are full.
"""

import argparse
import asyncio
import functools
import gc
import json
import time
from collections.abc import Iterator

import numpy as np
from aiokafka import TopicPartition
from threadpoolctl import threadpool_limits

from benchmarks.kafka.rig import broker, new_cluster
from benchmarks.support.timing import print_table
from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.logs.kafka.cluster.topics import prepare_layout
from online_submod_daemon.logs.kafka.lanes.deployment import Deployment
from online_submod_daemon.logs.kafka.lanes.messages import leg_headers
from online_submod_daemon.logs.kafka.lanes.owner import Owner
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.logs.kafka.state.committed import CHECKPOINT_KEY
from online_submod_daemon.metrics import Metrics
from online_submod_daemon.process.logging_setup import configure_logging
from online_submod_daemon.service import tune_process
from tests.support.partitions import Partition, Partitions, dealt

ITEMS, USERS, TASTES, HISTORY = 4000, 20_000, 200, 16_000
COMMIT_S = 0.02
VISITS_PER_SHARD, LEAST_VISITS, ROUNDS = 300, 1500, 5
START = 1_000_000.0


def visits(seed: int, count: int) -> Iterator[list[dict]]:
    """Each user likes an item near their taste and a popular one, both by Zipf's law."""
    random, shares = np.random.default_rng(seed), np.cumsum(1 / np.arange(1, ITEMS + 1))
    for user in random.integers(USERS, size=count).tolist():
        seen = np.searchsorted(shares, random.random(10) * shares[-1]).tolist()
        seen[0] = (seen[0] + user % TASTES * (ITEMS // TASTES)) % ITEMS
        feedback = {"type": "feedback", "user": user, "liked": seen[:2], "seen": seen}
        yield [{"type": "select", "user": user}, feedback]


def taught() -> dict[bytes, bytes]:
    log = Partitions(1)
    log.accept({"type": "configure", "personal": {}})
    log.accept(*({"type": "upsert", "id": item} for item in range(ITEMS)))
    log.accept(*(feedback for _, feedback in visits(0, HISTORY)))
    return dict(log.home.engine.dump())


def warmed(state: dict[bytes, bytes], shards: int, rate: int) -> Partitions:
    """After a second of empty visits, by which each shard knows how busy it is."""
    log = Partitions(shards, dealt(state, shards, shards))
    log.now = START + 10
    empty = ({"type": "feedback", "user": user, "topics": []} for user in range(rate * shards))
    log.accept(*empty, by_user=True)
    log.now += 1
    for partition in log.all:
        partition.log, partition.position = [], 0
    return log


def simulate(
    log: Partitions, count: int, rate: int, by_user: bool
) -> tuple[list[float], dict[str, int]]:
    """Each engine's seconds, and the bytes that all write to Kafka."""
    seconds, written = [0.0] * len(log.all), dict.fromkeys(("events", "state", "decisions"), 0)

    def commit_all() -> None:
        for partition in log.waiting():
            records, began = partition.log[partition.position :], time.process_time()
            outcome = partition.engine.apply(records)
            seconds[partition.assignment.partition] += time.process_time() - began
            assert not outcome.dead_letters
            partition.position += len(records)
            for onward in outcome.onward:
                log.append(log.all[onward.partition], onward.record)
            written["events"] += sum(len(record.value) for record in records)
            written["state"] += sum(len(k) + len(v or b"") for k, v in outcome.changes.items())
            written["decisions"] += sum(len(output.value) for output in outcome.outputs)

    due = log.now
    for visit in visits(1, count):
        log.produce(*visit, by_user=by_user)
        log.now += 1 / (rate * len(log.all))
        if log.now >= due:
            due += COMMIT_S
            commit_all()
    while log.waiting():
        commit_all()
    return seconds, written


async def on_kafka(bootstrap: str, partition: Partition) -> float:
    """The seconds of this whole process while one lane works off that partition's log."""
    cluster, (number, partitions) = new_cluster(bootstrap), partition.assignment
    cluster.create("events", partitions, max_message_bytes=2 << 20)  # It keeps the records' times.
    settings = KafkaSettings(bootstrap, cluster.prefix)
    layout, producer = await prepare_layout(settings, "replies"), cluster.producer()
    checkpoint = {"version": 1, "lineage": "", "partitions": partitions, "next_offset": 0}
    for key, value in (partition.state | {CHECKPOINT_KEY: json.dumps(checkpoint)}).items():
        producer.produce(cluster.topic("state"), value, key, number)
    producer.flush()
    deployment = Deployment(settings, layout, Engine, Metrics(), None)
    source, stop = TopicPartition(cluster.topic("events"), number), asyncio.Event()
    lane = Owner(deployment, cluster.topic("daemons"), source)
    running = asyncio.create_task(lane.run(stop, functools.partial(asyncio.sleep, 0, True)))
    while not lane.running:
        await asyncio.sleep(0.1)
    for record in partition.log:  # The loop stands still meanwhile.
        headers, logged = leg_headers(record.leg), round(1000 * record.timestamp)
        producer.produce(
            source.topic, record.value, record.key, number, timestamp=logged, headers=headers
        )
    producer.flush()
    began = time.process_time()
    while lane.committed < len(partition.log):
        await asyncio.sleep(0.05)
    seconds = time.process_time() - began
    stop.set()
    await running
    return seconds


def measure(
    state: dict[bytes, bytes], shards: int, rate: int, by_user: bool
) -> tuple[Partition, int, list]:
    """The busiest partition, the visits to the feed, and a row of the table."""
    log, count = warmed(state, shards, rate), max(VISITS_PER_SHARD * shards, LEAST_VISITS)
    before = log.home.personal.model.totals.visits
    gc.collect()
    gc.freeze()
    seconds, written = simulate(log, count, rate, by_user)
    gc.unfreeze()
    counted = log.home.personal.model.totals.visits - before
    busiest = log.all[int(np.argmax(seconds))]
    row = [
        shards,
        f"{counted / count:.0%}",
        *(f"{size / count:,.0f}" for size in written.values()),
        *(f"{each / count * 1e3:.3f}" for each in (np.median(seconds), max(seconds))),
    ]
    return busiest, count, row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shards", type=int, nargs="+", default=[1, 4, 16, 64])
    parser.add_argument("--rate", type=int, default=130, help="visits a second to each shard")
    parser.add_argument("--by-feed", action="store_true", help="the home forwards every event")
    options = parser.parse_args()
    configure_logging("warning", "console")
    tune_process()
    threadpool_limits(1)
    state = taught()
    measured = [
        measure(state, shards, options.rate, not options.by_feed) for shards in options.shards
    ]
    gc.collect()
    with broker() as bootstrap:
        rounds = [
            [asyncio.run(on_kafka(bootstrap, busiest)) / count for busiest, count, _ in measured]
            for _ in range(ROUNDS)
        ]
    lanes = np.median(rounds, axis=0) * 1e3
    rows = [[*row, f"{lane:.3f}"] for (*_, row), lane in zip(measured, lanes, strict=True)]
    sizes = "Bytes of events", "Of state", "Of decisions"
    times = "Median engine, ms", "Busiest engine, ms", "Its whole lane, ms"
    print_table(["Shards", "Visits counted", *sizes, *times], rows)


if __name__ == "__main__":
    main()
