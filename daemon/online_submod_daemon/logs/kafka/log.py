"""The Kafka log: a member of the group that shares the events topic."""

from __future__ import annotations

import asyncio
import functools
from collections.abc import Callable, Sequence

from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.records import Record
from online_submod_daemon.engine.shards.placement import Spread
from online_submod_daemon.logs.base import Answers, Result, Unavailable
from online_submod_daemon.logs.kafka.lanes.deployment import DeployedLog, Deployment
from online_submod_daemon.logs.kafka.lanes.group import Group
from online_submod_daemon.logs.kafka.lanes.owner import Owner
from online_submod_daemon.logs.kafka.producing.sender import Sender
from online_submod_daemon.logs.kafka.producing.submit import Submitter
from online_submod_daemon.logs.kafka.tasks import all_of, first_of

# How long HTTP requests that are under way may delay a shutdown.
DRAIN_S = 5.0


class KafkaLog(DeployedLog):
    """Owns the partitions that the group gives it, and accepts HTTP events for any feed."""

    extra_topic = "replies"
    _group: Group[Owner] | None = None
    _submitter: Submitter | None = None

    async def serve(self, deployment: Deployment, stop: asyncio.Event) -> None:
        settings, layout = deployment.settings, deployment.layout
        name = settings.topic("daemons")
        new_lane = functools.partial(Owner, deployment, name)
        self._group = Group(deployment, name, settings.topic("events"), new_lane)
        partitions = layout.partitions["events"]
        sender = Sender(settings, partitions, functools.partial(self._spread_of, partitions))
        self._submitter = submitter = Submitter(settings, sender)
        drained = asyncio.Event()

        async def drain_when_stopped() -> None:
            await stop.wait()
            await submitter.drain(DRAIN_S)
            drained.set()

        submitting = first_of(sender.run(), submitter.run(), drain_when_stopped())
        await all_of(submitting, self._group.run(drained))

    @property
    def ready(self) -> bool:
        return all(part is not None and part.ready for part in (self._group, self._submitter))

    async def submit(self, records: Sequence[Record]) -> Answers:
        if self._submitter is None:
            raise Unavailable("the daemon is starting; nothing was accepted")
        return await self._submitter.submit(records)

    def _spread_of(self, partitions: int, feed: str) -> tuple[Spread, int]:
        """Return a feed's shards, and a partition of this process that holds one of them.

        Only a daemon that holds a shard knows how many there are. Any other treats the feed as
        unsharded and sends to its home partition, whose owner forwards the record.
        """
        for partition, owner in self._group.lanes.items() if self._group else ():
            if shards := owner.shards_of(feed):
                return Spread.of(feed, shards, partitions), partition
        return Spread.of(feed, 1, partitions), 0

    async def read(self, view: Callable[[Engine], Result]) -> list[Result]:
        owners = list(self._group.lanes.values()) if self._group else []
        views = await asyncio.gather(*(owner.read(view) for owner in owners))
        return [result for results in views for result in results]
