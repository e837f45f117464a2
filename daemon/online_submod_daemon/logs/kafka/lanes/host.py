"""The engine of one partition, with its thread and its cache, and how it is restored."""

from __future__ import annotations

import asyncio
import contextlib
import functools
import gc
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor

import structlog

from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.records import Changes
from online_submod_daemon.engine.shards.placement import Assignment
from online_submod_daemon.engine.state.storage import StateError
from online_submod_daemon.logs.base import LogError, Result
from online_submod_daemon.logs.kafka.cluster.layout import require_partitions
from online_submod_daemon.logs.kafka.lanes.deployment import Deployment
from online_submod_daemon.logs.kafka.state.cache import Cache, CacheError, Mark
from online_submod_daemon.logs.kafka.state.committed import StateReader

logger = structlog.get_logger()


class _Unloadable(LogError):
    """The engine refused a state record."""


class EngineHost:
    """Owns one engine. All work on it goes through `call`, so the event loop is never blocked."""

    def __init__(self, deployment: Deployment, partition: int) -> None:
        self.engine: Engine | None = None
        self._deployment = deployment
        self._partition = partition
        self._built = False
        self._thread = ThreadPoolExecutor(1, f"engine-{partition}")
        folder = deployment.cache_folder
        self._cache = None if folder is None else Cache(folder / f"{partition}.cache")

    def shards_of(self, feed: str) -> int:
        """Return the feed's number of shards, or 0 unless this engine is restored and has one."""
        return 0 if (engine := self.engine) is None else engine.shards_of(feed)

    def call(self, job: Callable[[Engine], Result]) -> asyncio.Future[Result]:
        """Run `job` on the engine's thread, after the jobs before it."""
        assert self.engine is not None
        return self._on_thread(job, self.engine)

    async def restore(self, reader: StateReader) -> None:
        """Build a new engine from the committed state, using the cache as far as it is valid."""
        deployment, began = self._deployment, time.time()
        first, end = await reader.bounds()
        logger.info("restoring", partition=self._partition, offsets=end - first)
        await self.drop()
        source, engine = "cache", await self._from_cache(reader, first, end)
        if engine is None:
            await self.drop()
            if self._cache is not None:
                await self._cache.clear()
            source, engine = "kafka", self._new_engine()
            await self._load(engine, reader.read(first, end), write_cache=True)
        await self.write_cache({}, _mark(reader, began))
        if reader.checkpoint is not None:
            partitions = deployment.layout.partitions["events"]
            require_partitions(deployment.settings, partitions, reader.checkpoint.partitions)
        # `settle` may replay a long journal, which must not happen inside a transaction.
        await asyncio.get_running_loop().run_in_executor(self._thread, engine.settle)
        self.engine = engine
        seconds = time.time() - began
        deployment.metrics.restore_seconds.set(seconds)
        logger.info("restored", partition=self._partition, source=source, seconds=round(seconds, 3))

    async def advance(self, reader: StateReader, current_at: float) -> None:
        """Load the transactions that `reader` has completed into the engine and the cache."""
        if changes := reader.take():
            await self.call(functools.partial(_load, changes))
            await self.write_cache(changes, _mark(reader, current_at))

    async def write_cache(self, changes: Changes, mark: Mark | None) -> None:
        """Add committed changes to the cache. A restore uses them only once a mark follows."""
        if self._cache is not None:
            await self._cache.append(changes, mark)

    async def drop(self) -> None:
        """Free the engine's memory, once the jobs that hold it have ended."""
        self.engine = None
        if self._built:
            self._built = False
            # Tracebacks hold the engine in reference cycles, which may otherwise last for long.
            await asyncio.get_running_loop().run_in_executor(self._thread, gc.collect)

    async def close(self) -> None:
        """Release the engine, and finish writing the cache."""
        await self.drop()
        self._thread.shutdown(wait=False)
        if self._cache is not None:
            await self._cache.close()

    def _new_engine(self) -> Engine:
        self._built = True
        partitions = self._deployment.layout.partitions["events"]
        return self._deployment.new_engine(assignment=Assignment(self._partition, partitions))

    async def _from_cache(self, reader: StateReader, first: int, end: int) -> Engine | None:
        """Load the cache and catch up from Kafka. Returns None if the cache is not usable."""
        if self._cache is None or (mark := await self._cache.open()) is None:
            return None
        if not (first <= mark.offset < end and self._deployment.can_catch_up(mark.current_at)):
            return None
        engine = self._new_engine()
        # If the bad record is in the topic, the full restore that follows reports it.
        with contextlib.suppress(CacheError, _Unloadable):
            await self._load(engine, self._cache.chunks(), write_cache=False)
            # Read from the cached checkpoint itself, so that there is always a lineage to compare.
            await self._load(engine, reader.read(mark.offset, end), write_cache=True)
            same = reader.checkpoint is not None and reader.checkpoint.lineage == mark.lineage
            if same and self._deployment.can_catch_up(mark.current_at):
                return engine
        return None

    async def _load(
        self, engine: Engine, chunks: AsyncIterator[Changes], write_cache: bool
    ) -> None:
        """Load each chunk while the next is read, so that at most two are in memory."""
        loading = self._on_thread(lambda _: None, engine)
        try:
            async for chunk in chunks:
                await loading
                loading = self._on_thread(functools.partial(_load, chunk), engine)
                if write_cache:
                    await self.write_cache(chunk, None)
            await loading
        finally:
            loading.cancel()

    def _on_thread(self, job: Callable[[Engine], Result], engine: Engine) -> asyncio.Future[Result]:
        def run() -> Result:
            try:
                return job(engine)
            except StateError as error:
                topic = self._deployment.settings.topic("state")
                raise _Unloadable(f"{topic} partition {self._partition}: {error}") from None
            except MemoryError:
                raise LogError(
                    f"partition {self._partition} does not fit in memory; give the daemon more, "
                    "or run more daemons"
                ) from None

        return asyncio.get_running_loop().run_in_executor(self._thread, run)


def _load(changes: Changes, engine: Engine) -> None:
    engine.load(changes.items())


def _mark(reader: StateReader, current_at: float) -> Mark | None:
    if reader.checkpoint is None:
        return None
    return Mark(reader.checkpoint.lineage, reader.checkpoint_offset, current_at)
