"""Follows every partition of a topic. Copies of one follower share them in a consumer group."""

import asyncio
import functools
import hashlib
import math
import re
import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import structlog
from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient

from online_submod_daemon.client import Client, Error
from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.follow.bookmarks import layout_with_bookmarks
from online_submod_daemon.follow.lane import RETRY_S, FollowedLane, LaneResources
from online_submod_daemon.follow.metrics import FollowerMetrics
from online_submod_daemon.follow.tally import Tally
from online_submod_daemon.follow.translation import Translator
from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka.cluster.topics import with_admin
from online_submod_daemon.logs.kafka.driver.connection import (
    STEP_TIMEOUT_S,
    check_connection,
    deadline,
    started,
)
from online_submod_daemon.logs.kafka.driver.failover import FailoverClient
from online_submod_daemon.logs.kafka.driver.internals import metadata_request
from online_submod_daemon.logs.kafka.failures import Wait
from online_submod_daemon.logs.kafka.lanes.deployment import Deployment
from online_submod_daemon.logs.kafka.lanes.group import Group
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.logs.kafka.tasks import first_of, keep_trying
from online_submod_daemon.metrics import Metrics

logger = structlog.get_logger()

CHECK_INTERVAL_S = 2.0
REPORT_INTERVAL_S = 5.0


def group_name(settings: KafkaSettings, topic: str, feed: str, name: str | None) -> str:
    """Return the follower's group. A digest separates names that look alike once sanitised."""
    digest = hashlib.sha256(repr((topic, feed, name)).encode()).hexdigest()[:8]
    words = re.sub(r"[^\w.-]", "_", ".".join(filter(None, (topic, feed, name))), flags=re.A)
    return settings.topic(f"follow.{words[:120]}.{digest}")


class Follower:
    """One `follow` process. `moved_from` is an earlier prefix, whose offsets it takes over."""

    def __init__(
        self,
        settings: KafkaSettings,
        translator: Translator,
        name: str | None,
        moved_from: str | None,
    ) -> None:
        self._settings = settings
        self._translator = translator
        self._topic = translator.topic
        self._group = group_name(settings, translator.topic, translator.feed, name)
        self._earlier_group = None
        if moved_from is not None:
            earlier = replace(settings, prefix=moved_from)
            self._earlier_group = group_name(earlier, translator.topic, translator.feed, name)
        self._lane_metrics, self._tally = Metrics(), Tally()
        lag = self._lane_metrics.lag_records
        self.metrics = FollowerMetrics(self._topic, translator.feed, self._tally, lag)
        self._partitions = 0
        self._stop, self._regroup = asyncio.Event(), asyncio.Event()

    async def run(self) -> None:
        """Follow until SIGTERM or SIGINT. Raises `LogError` for what the operator must fix."""
        await check_connection(self._settings)
        if self._earlier_group is not None:
            await self._require_offsets(self._earlier_group)
        layout = await layout_with_bookmarks(self._settings)
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self._on_signal)
        logger.info("following", topic=self._topic, feed=self._translator.feed, group=self._group)
        deployment = Deployment(self._settings, layout, Engine, self._lane_metrics, None)
        async with Client.kafka(self._settings, timeout=math.inf) as client:
            with ThreadPoolExecutor(1, "translate") as worker:
                shared = LaneResources(
                    self._translator, worker, client, self._tally, self._earlier_group
                )
                await first_of(
                    self._stay_in_group(deployment, shared),
                    keep_trying(self._count_partitions, f"the partitions of {self._topic}"),
                    self._report(),
                )
        logger.info("stopped", **self._tally.counts)

    async def _require_offsets(self, earlier: str) -> None:
        """Stop if neither group has offsets, so that a misspelt prefix cannot reread the topic."""

        async def has_offsets(admin: AIOKafkaAdminClient) -> bool:
            return any([await admin.list_consumer_group_offsets(g) for g in (self._group, earlier)])

        if not await with_admin(self._settings, has_offsets):
            raise LogError(
                f"the group {earlier} has no offsets; --moved-from needs the old prefix, and the "
                "same topic, --feed and --name. Kafka drops a stopped follower's offsets in the "
                "end: one start without --moved-from, under the prefix that it last ran on, "
                "brings them back"
            )

    def _on_signal(self) -> None:
        self._stop.set()
        self._regroup.set()

    async def _stay_in_group(self, deployment: Deployment, shared: LaneResources) -> None:
        """Run the lanes, and rejoin when partitions are added: aiokafka would take 5 minutes."""
        if self._translator.settings:
            await first_of(self._configure(shared.client), self._until_stopped())
        new_lane = functools.partial(FollowedLane, deployment, self._group, shared)
        while not self._stop.is_set():
            self._regroup.clear()
            if self._partitions:
                # A member that returns under its old name would be given its old partitions.
                if name := (settings := self._settings).instance_id:
                    settings = replace(settings, instance_id=f"{name}-{self._partitions}")
                member = replace(deployment, settings=settings)
                await Group(member, self._group, self._topic, new_lane).run(self._regroup)
            await self._regroup.wait()

    async def _configure(self, client: Client) -> None:
        """Apply the feed's settings first, or it would refuse clicks that are never read again."""
        assert self._translator.settings is not None
        for answer in await client.send([self._translator.settings]):
            if isinstance(answer, Error):
                raise LogError(
                    "--action and --rating need a personal feed with their strengths, so nothing "
                    f"was read: {answer.message}"
                )
        logger.info("configured", feed=self._translator.feed)

    async def _until_stopped(self) -> None:
        wait = Wait("a daemon, which must take the feed's settings first")
        while not self._stop.is_set():
            await asyncio.sleep(RETRY_S)
            wait.continues("it has not answered")

    async def _count_partitions(self) -> None:
        missing = Wait(self._topic)
        request = metadata_request([self._topic])
        async with started(FailoverClient(**self._settings.client_options())) as client:
            while True:
                async with deadline(STEP_TIMEOUT_S, "the brokers to describe it"):
                    metadata = await client.send(client.get_random_node(), request)
                [(code, _, _, partitions)] = metadata.topics
                if code == errors.UnknownTopicOrPartitionError.errno:
                    missing.continues("the topic does not exist yet")
                elif code:
                    raise errors.for_code(code)(self._topic)
                elif len(partitions) > self._partitions:  # A broker that lags may know of fewer.
                    self._partitions = len(partitions)
                    self._regroup.set()
                await asyncio.sleep(CHECK_INTERVAL_S)

    async def _report(self) -> None:
        reported = None
        while True:
            await asyncio.sleep(REPORT_INTERVAL_S)
            figures = {**self._tally.counts, "lag": sum(self.metrics.lags().values())}
            if figures != reported:
                logger.info("progress", **(reported := figures))
