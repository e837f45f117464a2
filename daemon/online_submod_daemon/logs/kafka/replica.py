"""A replica: it follows the committed state of every partition, and answers selects from it."""

from __future__ import annotations

import asyncio
import functools
import time
from collections import defaultdict
from collections.abc import Callable, Sequence

import structlog
from aiokafka import TopicPartition

from online_submod_daemon.engine.exchange.routing import first_hops
from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.records import EngineFault, Outcome, Record
from online_submod_daemon.engine.shards.placement import Spread, home_partition
from online_submod_daemon.logs.base import Answers, Result, Unavailable
from online_submod_daemon.logs.kafka.driver.batches import Received
from online_submod_daemon.logs.kafka.lanes.deployment import DeployedLog, Deployment
from online_submod_daemon.logs.kafka.lanes.group import Group
from online_submod_daemon.logs.kafka.lanes.host import EngineHost
from online_submod_daemon.logs.kafka.lanes.lane import Lane, LaneStep
from online_submod_daemon.logs.kafka.lanes.messages import publish, to_records
from online_submod_daemon.logs.kafka.records.transaction import Transactor
from online_submod_daemon.logs.kafka.state.committed import open_state
from online_submod_daemon.logs.kafka.tasks import first_of, keep_trying

logger = structlog.get_logger()

POLL_S = 0.1


class StateMirror:
    """Keeps one read-only engine up to date with its partition of the state topic."""

    def __init__(self, deployment: Deployment, partition: int) -> None:
        self.host = EngineHost(deployment, partition)
        self._deployment = deployment
        self._partition = partition
        self._caught_up_at = time.time()
        lag = deployment.metrics.replica_lag_seconds.labels(partition)
        lag.set_function(lambda: time.time() - self._caught_up_at)

    async def run(self) -> None:
        """Follow until cancelled."""
        try:
            await keep_trying(self._follow, f"state partition {self._partition}")
        finally:
            await self.host.close()

    async def answer(self, records: Sequence[Record]) -> Outcome:
        """Apply requests to the state as it is now, or as soon as it is restored."""
        while self.host.engine is None:
            await asyncio.sleep(0.05)
        return await self.host.call(functools.partial(_apply, records))

    async def _follow(self) -> None:
        """Restore, then load each new transaction. Returns when the engine must be rebuilt."""
        deployment = self._deployment
        lag = deployment.metrics.replica_lag_records.labels(self._partition)
        async with open_state(deployment.settings, self._partition) as reader:
            began = time.time()
            await self.host.restore(reader)
            self._caught_up_at = began
            while True:
                before, next_offset = reader.checkpoint, reader.next_offset
                await reader.poll(POLL_S)
                after = reader.checkpoint
                recreated = before is not None and after and after.lineage != before.lineage
                if reader.next_offset != next_offset and (
                    recreated or not deployment.can_catch_up(self._caught_up_at)
                ):
                    logger.warning("replica_rebuilds", partition=self._partition)
                    return
                caught_up_at = max(self._caught_up_at, reader.caught_up_at() or 0.0)
                await self.host.advance(reader, caught_up_at)
                self._caught_up_at = caught_up_at
                lag.set(reader.lag())


def _apply(records: Sequence[Record], engine: Engine) -> Outcome:
    # Requests change nothing in a replica, so a fault leaves nothing to roll back.
    fault = None
    while True:
        try:
            return engine.apply(records, fault)
        except EngineFault as error:
            fault = error


async def _answer(mirrors: Sequence[StateMirror], records: Sequence[Record]) -> Outcome:
    """Give each record to its shard's engine, and put the outputs back in the records' order."""

    def spread_of(feed: str) -> tuple[Spread, int]:
        home = home_partition(feed, len(mirrors))
        return Spread(home, mirrors[home].host.shards_of(feed) or 1, len(mirrors)), home

    indexes: dict[int, list[int]] = defaultdict(list)
    for index, record in enumerate(records):
        [hop] = first_hops([record], spread_of)
        indexes[hop.partition].append(index)
    parts = await asyncio.gather(
        *(mirrors[at].answer([records[n] for n in own]) for at, own in indexes.items())
    )
    whole = Outcome()
    for part, own in zip(parts, indexes.values(), strict=True):
        for output in part.outputs:
            output.index = own[output.index]
        whole.outputs += part.outputs
        whole.dead_letters += part.dead_letters
        whole.events += part.events
        whole.absent |= part.absent
        whole.qualities += part.qualities
        whole.skewed += (own[index] for index in part.skewed)
    whole.outputs.sort(key=lambda output: output.index)
    return whole


class Responder(Lane):
    """The lane of a requests partition. It has no state, so it resumes at the group's offset."""

    def __init__(
        self,
        deployment: Deployment,
        mirrors: Sequence[StateMirror],
        group: str,
        source: TopicPartition,
    ) -> None:
        super().__init__(deployment, group, source)
        self._mirrors = mirrors

    async def resume(self, transactor: Transactor) -> int | None:
        return await self._group_offset()

    async def compute(self, messages: list[Received]) -> LaneStep:
        began = time.time()
        records = to_records(messages, self._source, began)
        step = LaneStep(began, records, await _answer(self._mirrors, records))
        publish(step.outcome, self._deployment, step.writes)
        return step


class Replica(DeployedLog):
    """Answers HTTP requests and its share of the requests topic. It never writes state."""

    extra_topic = "requests"
    _mirrors: Sequence[StateMirror] = ()
    _stopping = False

    async def serve(self, deployment: Deployment, stop: asyncio.Event) -> None:
        partitions = range(deployment.layout.partitions["state"])
        self._mirrors = [StateMirror(deployment, partition) for partition in partitions]
        following = (mirror.run() for mirror in self._mirrors)
        await first_of(self._respond(deployment, stop), *following)

    async def _respond(self, deployment: Deployment, stop: asyncio.Event) -> None:
        # A replica that joined before it could answer would hold up its share of the requests.
        while not (self.ready or stop.is_set()):
            await asyncio.sleep(0.02)
        name, topic = self._settings.topic("replicas"), self._settings.topic("requests")
        new_lane = functools.partial(Responder, deployment, self._mirrors, name)
        await Group(deployment, name, topic, new_lane).run(stop)
        self._stopping = True

    @property
    def ready(self) -> bool:
        # HTTP answers go on during a rebalance or a broker outage. The lag metric shows an outage.
        engines = [mirror.host.engine for mirror in self._mirrors]
        return bool(engines) and None not in engines and not self._stopping

    async def submit(self, records: Sequence[Record]) -> Answers:
        if not self.ready:
            raise Unavailable("the replica is restoring its state; nothing was accepted")
        began = time.time()
        outcome = await _answer(self._mirrors, records)
        self._metrics.observe_batch(records, outcome, began)
        return [(output.index, output.value) for output in outcome.outputs]

    async def read(self, view: Callable[[Engine], Result]) -> list[Result]:
        hosts = [mirror.host for mirror in self._mirrors]
        calls = [host.call(view) for host in hosts if host.engine is not None]
        return list(await asyncio.gather(*calls))
