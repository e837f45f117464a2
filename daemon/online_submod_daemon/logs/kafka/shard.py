"""The engine of one partition, with its thread and its cache, and how it is restored."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import structlog

from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.records import Changes
from online_submod_daemon.engine.storage import StateError
from online_submod_daemon.logs.base import LogError, Result
from online_submod_daemon.logs.kafka.cache import Cache, Mark
from online_submod_daemon.logs.kafka.deployment import Deployment
from online_submod_daemon.logs.kafka.state import StateReader
from online_submod_daemon.logs.kafka.topics import require_partitions

logger = structlog.get_logger()


class Shard:
    """All use of `engine` goes through `call`, so that it never holds up the event loop."""

    def __init__(self, deployment: Deployment, partition: int) -> None:
        self.engine: Engine | None = None
        self._deployment = deployment
        self._partition = partition
        self._thread = ThreadPoolExecutor(1, f"engine-{partition}")
        folder = deployment.cache_folder
        self._cache = None if folder is None else Cache(folder / f"{partition}.cache")

    def call(self, job: Callable[[Engine], Result]) -> asyncio.Future[Result]:
        """Run `job` on the engine's thread, after the jobs before it."""
        assert self.engine is not None
        return self._on_thread(job, self.engine)

    async def restore(self, reader: StateReader) -> None:
        """Build a new engine from the committed state, using the cache as far as it is valid."""
        deployment, began = self._deployment, time.time()
        self.engine = None
        first, end = await reader.bounds()
        state = await self._from_cache(reader, first, end, began)
        source = "kafka" if state is None else "cache"
        if state is None:
            state = await reader.read(first, end)
            if self._cache is not None:
                await self._cache.replace(state, _mark(reader, began))
        if reader.checkpoint is not None:
            partitions = deployment.layout.partitions["events"]
            require_partitions(deployment.settings, partitions, reader.checkpoint.partitions)
        engine = deployment.new_engine()
        await self._on_thread(lambda engine: engine.load(state.items()), engine)
        self.engine = engine
        seconds = time.time() - began
        deployment.metrics.restore_seconds.set(seconds)
        logger.info("restored", partition=self._partition, source=source, seconds=round(seconds, 3))

    async def advance(self, reader: StateReader, current_at: float) -> None:
        """Take in the transactions that `reader` has completed."""
        if changes := reader.take():
            await self.call(lambda engine: engine.load(changes.items()))
            await self.remember(changes, _mark(reader, current_at))

    async def remember(self, changes: Changes, mark: Mark | None) -> None:
        """Add committed changes to the cache."""
        if self._cache is not None and mark is not None:
            await self._cache.append(changes, mark)

    async def close(self) -> None:
        """Release the engine, and finish writing the cache."""
        self.engine = None
        self._thread.shutdown(wait=False)
        if self._cache is not None:
            await self._cache.close()

    async def _from_cache(
        self, reader: StateReader, first: int, end: int, began: float
    ) -> Changes | None:
        if self._cache is None or (cached := await self._cache.read()) is None:
            return None
        state, mark = cached
        if not (first <= mark.offset < end and self._deployment.can_catch_up(mark.current_at)):
            return None
        # From the cached checkpoint itself, so that there is always a lineage to compare.
        changes = await reader.read(mark.offset, end)
        if reader.checkpoint is None or reader.checkpoint.lineage != mark.lineage:
            return None
        if not self._deployment.can_catch_up(mark.current_at):
            return None
        await self.remember(changes, _mark(reader, began))
        state.update(changes)
        return state

    def _on_thread(self, job: Callable[[Engine], Result], engine: Engine) -> asyncio.Future[Result]:
        def run() -> Result:
            try:
                return job(engine)
            except StateError as error:
                topic = self._deployment.settings.topic("state")
                raise LogError(f"{topic} partition {self._partition}: {error}") from None

        return asyncio.get_running_loop().run_in_executor(self._thread, run)


def _mark(reader: StateReader, current_at: float) -> Mark | None:
    if reader.checkpoint is None:
        return None
    return Mark(reader.checkpoint.lineage, reader.checkpoint_offset, current_at)
