"""What the Kafka log and its replica both set up before they start."""

from __future__ import annotations

import asyncio
import time
from abc import abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Protocol

from aiokafka.admin import AIOKafkaAdminClient

from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.shards.placement import Assignment
from online_submod_daemon.logs.base import Log
from online_submod_daemon.logs.kafka.cluster.layout import Layout
from online_submod_daemon.logs.kafka.cluster.topics import prepare_layout, with_admin
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.logs.kafka.state.cache import cache_folder
from online_submod_daemon.metrics import Metrics

# Old state is trusted for this share of `delete.retention.ms`. The rest allows for clock skew.
TRUSTED_SHARE = 0.9


class NewEngine(Protocol):
    def __call__(self, *, assignment: Assignment) -> Engine: ...


@dataclass(frozen=True)
class Deployment:
    """What all partitions of one process share."""

    settings: KafkaSettings
    layout: Layout
    new_engine: NewEngine
    metrics: Metrics
    cache_folder: Path | None

    def can_catch_up(self, current_at: float) -> bool:
        """Whether Kafka still has every tombstone written since the time `current_at`.

        If not, state from that time must be discarded, or deleted items would come back.
        """
        trusted_s = TRUSTED_SHARE * self.layout.topics["state"].tombstone_s
        return 0 <= time.time() - current_at < trusted_s


async def deployment_name(settings: KafkaSettings) -> str:
    """Return the cluster id and prefix, which all daemons of a deployment share, and no others."""
    cluster = await with_admin(settings, AIOKafkaAdminClient.describe_cluster)
    return f"{cluster.get('cluster_id') or ''}/{settings.prefix}"


class DeployedLog(Log):
    """The base of both Kafka logs. It prepares the topics, and locks the cache folder."""

    extra_topic: ClassVar[str]

    def __init__(
        self,
        settings: KafkaSettings,
        new_engine: NewEngine,
        metrics: Metrics,
        state_dir: Path,
    ) -> None:
        self._settings = settings
        self._new_engine = new_engine
        self._metrics = metrics
        self._cache_folder = state_dir / "kafka" / settings.prefix

    async def run(self, stop: asyncio.Event) -> None:
        layout = await prepare_layout(self._settings, self.extra_topic)
        with cache_folder(self._cache_folder) as folder:
            deployment = Deployment(self._settings, layout, self._new_engine, self._metrics, folder)
            await self.serve(deployment, stop)

    @abstractmethod
    async def serve(self, deployment: Deployment, stop: asyncio.Event) -> None:
        """Process records until `stop` is set."""
