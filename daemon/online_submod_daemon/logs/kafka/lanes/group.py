"""Membership of a consumer group, which decides the partitions whose lanes run here."""

from __future__ import annotations

import asyncio
import functools
import uuid
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

import structlog
from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor

from online_submod_daemon.logs.kafka.cluster.layout import NoSuchTopic, deleted, describe
from online_submod_daemon.logs.kafka.driver.connection import deadline, open_admin, started
from online_submod_daemon.logs.kafka.driver.internals import decode_assignment
from online_submod_daemon.logs.kafka.failures import Wait
from online_submod_daemon.logs.kafka.lanes.deployment import Deployment
from online_submod_daemon.logs.kafka.lanes.lane import Lane
from online_submod_daemon.logs.kafka.tasks import first_of, keep_trying

logger = structlog.get_logger()

WATCH_INTERVAL_S = 2.0
WATCH_TIMEOUT_S = 5.0
# A topic counts as deleted once the brokers have reported it missing for this long.
DELETED_S = 4.0
# How long a lane that is told to stop may take to commit its pending steps.
LAST_COMMIT_S = 20.0

AnyLane = TypeVar("AnyLane", bound=Lane)


class _RebalanceListener(ConsumerRebalanceListener):  # type: ignore[misc]
    """Its methods never await: aiokafka sends no heartbeat during them, and only logs errors."""

    def __init__(self, member: AIOKafkaConsumer, assign: Callable[[set[int]], None]) -> None:
        self._member = member
        self._assign = assign

    def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        """Do nothing, since every rebalance revokes everything. A new owner fences our lane."""

    def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        # The member only holds the assignment. Each lane fetches with its own reader.
        for partition in assigned:
            self._member.seek(partition, 0)
            self._member.pause(partition)
        self._assign({partition.partition for partition in assigned})


class Group(Generic[AnyLane]):
    """Keeps one lane running for each partition of `topic` that the group gives this process."""

    def __init__(
        self,
        deployment: Deployment,
        name: str,
        topic: str,
        new_lane: Callable[[TopicPartition], AnyLane],
    ) -> None:
        self.lanes: dict[int, AnyLane] = {}
        self._settings = settings = deployment.settings
        self._layout = deployment.layout
        self._name = name
        self._topic = topic
        self._new_lane = new_lane
        self._metrics = deployment.metrics
        self._client_id = f"online-submod-{settings.instance_id or uuid.uuid4().hex}"
        self._assigned: set[int] | None = None
        self._changed = asyncio.Event()
        self._reachable = True
        self._unassigned = Wait(f"group {name}")

    @property
    def ready(self) -> bool:
        """Whether the cluster answers, and every partition given to this process is running."""
        return (
            self._reachable
            and self._assigned == self.lanes.keys()
            and all(lane.running for lane in self.lanes.values())
        )

    async def run(self, stop: asyncio.Event) -> None:
        """Stay in the group until `stop` is set. Lanes commit before the group is left."""
        await first_of(
            self._run_lanes(stop),
            keep_trying(self._stay_in_group, f"group {self._name}"),
            keep_trying(self._watch, "cluster metadata"),
        )

    async def _stay_in_group(self) -> None:
        timeout_ms = int(1000 * self._settings.session_timeout_s)
        member = AIOKafkaConsumer(
            **self._settings.client_options(),
            enable_auto_commit=False,
            auto_offset_reset="none",
            client_id=self._client_id,
            group_id=self._name,
            group_instance_id=self._settings.instance_id,
            session_timeout_ms=timeout_ms,
            heartbeat_interval_ms=min(500, timeout_ms // 5),
            request_timeout_ms=timeout_ms + 30_000,
            partition_assignment_strategy=[StickyPartitionAssignor],
        )
        async with started(member):
            member.subscribe([self._topic], listener=_RebalanceListener(member, self._assign))
            while True:
                await member.getmany(timeout_ms=1000)

    def _assign(self, partitions: set[int]) -> None:
        logger.info("assigned", topic=self._topic, partitions=sorted(partitions))
        self._metrics.rebalances.inc()
        self._metrics.partitions.set(len(partitions))
        self._assigned = partitions
        self._changed.set()

    async def _watch(self) -> None:
        """Poll the topics' settings, which can change at any time, and note any outage."""
        missing = Wait("the topics")
        try:
            async with started(AIOKafkaAdminClient(**self._settings.client_options())) as admin:
                while True:
                    try:
                        async with deadline(WATCH_TIMEOUT_S, "the topics' settings"):
                            await self._renew_layout(admin)
                        missing.end()
                    except NoSuchTopic as error:
                        if missing.continues(f"{error.args[0]} does not exist") >= DELETED_S:
                            raise deleted(error.args[0]) from None
                    self._reachable = True
                    if self._assigned is None:
                        self._unassigned.continues("it waits for its coordinator, or a lost member")
                    await asyncio.sleep(WATCH_INTERVAL_S)
        finally:
            self._reachable = False

    async def _renew_layout(self, admin: AIOKafkaAdminClient) -> None:
        topics = await describe(admin, self._settings, self._layout.partitions)
        self._layout.renew(self._settings, topics)

    async def _owns(self, partition: int) -> bool:
        """Ask the coordinator who owns the partition. Our assignment is stale after a freeze."""
        async with open_admin(self._settings, f"the members of the group {self._name}") as admin:
            await self._renew_layout(admin)
            [response] = await admin.describe_consumer_groups([self._name])
        [group] = response.to_object()["groups"]
        if group["error_code"]:
            raise errors.for_code(group["error_code"])(self._name)
        for member in group["members"] if group["state"] == "Stable" else []:
            if member["client_id"] == self._client_id and member["member_assignment"]:
                assignment = decode_assignment(member["member_assignment"])
                if TopicPartition(self._topic, partition) in assignment:
                    return True
        return False

    async def _run_lanes(self, stop: asyncio.Event) -> None:
        """Start and stop lanes to match the assignment. Raises the error of a lane that fails."""
        tasks: dict[int, asyncio.Task[None]] = {}
        leave: dict[int, asyncio.Event] = {}
        stopping = asyncio.create_task(stop.wait())
        stopping.add_done_callback(lambda _: self._changed.set())
        try:
            while tasks or not stop.is_set():
                await self._changed.wait()
                self._changed.clear()
                wanted = set() if stop.is_set() else self._assigned or set()
                for partition in [partition for partition in tasks if tasks[partition].done()]:
                    tasks.pop(partition).result()
                for partition in tasks.keys() - wanted:
                    leave[partition].set()
                if tasks.keys() - wanted:
                    # Free the leaving engines before loading others, or memory holds both.
                    continue
                for partition in wanted - tasks.keys():
                    leave[partition] = asyncio.Event()
                    task = asyncio.create_task(self._run_lane(partition, leave[partition]))
                    task.add_done_callback(lambda _: self._changed.set())
                    tasks[partition] = task
        finally:
            stopping.cancel()
            for task in tasks.values():
                task.cancel()
            await asyncio.gather(*tasks.values(), return_exceptions=True)

    async def _run_lane(self, partition: int, leave: asyncio.Event) -> None:
        lane = self.lanes[partition] = self._new_lane(TopicPartition(self._topic, partition))

        async def out_of_time() -> None:
            await leave.wait()
            if lane.running:
                await asyncio.sleep(LAST_COMMIT_S)

        try:
            await first_of(lane.run(leave, functools.partial(self._owns, partition)), out_of_time())
        finally:
            del self.lanes[partition]
            self._metrics.lag_records.remove(partition)
