"""The embedded log. It uses group commit: all that arrives during one commit shares the next."""

import asyncio
import sqlite3
import time
import traceback
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

import structlog

from online_submod_daemon.engine.answers import too_many_answers
from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.records import EngineFault, Outcome, Record
from online_submod_daemon.engine.state.storage import StateError
from online_submod_daemon.logs.base import Answers, Log, LogError, Result, TooLarge, Unavailable
from online_submod_daemon.logs.embedded.store import Store
from online_submod_daemon.metrics import Metrics

logger = structlog.get_logger()

BATCH_RECORDS = 1000
MAX_ANSWER_BYTES = 256 << 20
RETRY_S = 1.0


class Submission(NamedTuple):
    records: Sequence[Record]
    answer: asyncio.Future[Answers]


class EmbeddedLog(Log):
    """One engine on one store. A submission takes effect whole or not at all.

    The engine and the store are touched only on one worker thread, and between two jobs of that
    thread the engine's memory equals the store.
    """

    def __init__(self, store: Store, new_engine: Callable[[], Engine], metrics: Metrics) -> None:
        self._store = store
        self._new_engine = new_engine
        self._metrics = metrics
        self._engine: Engine | None = None
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="engine")
        self._waiting: deque[Submission] = deque()
        self._wake = asyncio.Event()
        self._lag = metrics.lag_records.labels("0")
        self._why_unavailable: str | None = "the daemon is starting"

    @property
    def ready(self) -> bool:
        return self._why_unavailable is None

    async def submit(self, records: Sequence[Record]) -> Answers:
        if self._why_unavailable is not None:
            raise _not_applied(self._why_unavailable)
        submission = Submission(records, asyncio.get_running_loop().create_future())
        self._waiting.append(submission)
        self._wake.set()
        self._lag.inc(len(records))
        try:
            return await asyncio.shield(submission.answer)
        finally:
            self._lag.dec(len(records))

    async def read(self, view: Callable[[Engine], Result]) -> list[Result]:
        return await self._on_worker(lambda: [] if self._engine is None else [view(self._engine)])

    async def run(self, stop: asyncio.Event) -> None:
        stopping = asyncio.create_task(stop.wait())
        stopping.add_done_callback(lambda _: self._wake.set())
        try:
            await self._on_worker(self._restore)
            self._metrics.partitions.set(1)
            self._why_unavailable = None
            while not stop.is_set():
                if self._waiting:
                    await self._process(self._take_batch(), stop)
                else:
                    self._wake.clear()
                    await self._wake.wait()
        finally:
            stopping.cancel()
            self._become_unavailable("the daemon is stopping")
            # Even if cancelled, wait until the worker has finished with the store.
            await self._on_worker(lambda: None)

    def _take_batch(self) -> list[Submission]:
        """Submissions that fit in `BATCH_RECORDS` together, or one larger submission alone."""
        batch = [self._waiting.popleft()]
        size = len(batch[0].records)
        while self._waiting and (size := size + len(self._waiting[0].records)) <= BATCH_RECORDS:
            batch.append(self._waiting.popleft())
        return batch

    async def _process(self, batch: list[Submission], stop: asyncio.Event) -> None:
        records = [record for submission in batch for record in submission.records]
        started = time.time()
        try:
            parts = await self._on_worker(lambda: self._commit(records, started))
        except TooLarge as error:
            _fail(batch, error)
        except sqlite3.Error as error:
            reason = f"cannot write to the embedded log: {error}"
            self._metrics.commit_failures.inc()
            logger.error("commit_failed", path=str(self._store.path), reason=str(error))
            _fail(batch, _not_applied(reason))
            self._become_unavailable(reason)
            await self._wait_for_disk(stop)
        except BaseException:
            _fail(batch, Unavailable("the daemon failed; the events may have been applied"))
            raise
        else:
            origins = [(i, n) for i, entry in enumerate(batch) for n in range(len(entry.records))]
            answers: list[Answers] = [[] for _ in batch]
            for start, outcome in parts.items():
                self._metrics.observe_batch(
                    records[start : start + BATCH_RECORDS], outcome, started
                )
                for output in outcome.outputs:
                    owner, index = origins[start + output.index]
                    answers[owner].append((index, output.value))
            for submission, outputs in zip(batch, answers, strict=True):
                submission.answer.set_result(outputs)

    def _commit(self, records: list[Record], now: float) -> dict[int, Outcome]:
        """Apply and store records in one transaction. Outcomes are keyed by their first record."""
        parts: dict[int, Outcome] = {}
        try:
            with self._store.transaction():
                for start in range(0, len(records), BATCH_RECORDS):
                    part = records[start : start + BATCH_RECORDS]
                    outcome = parts[start] = self._overflow(part, parts) or self._apply(part)
                    self._store.write(outcome.changes)
                    self._store.set_aside(outcome.dead_letters, now)
                    outcome.changes = {}
        except (TooLarge, sqlite3.Error) as error:
            # The traceback's frames would keep the old engine in memory beside the new one.
            traceback.clear_frames(error.__traceback__)
            self._restore()
            raise
        return parts

    def _overflow(self, records: list[Record], earlier: dict[int, Outcome]) -> Outcome | None:
        """Enforce the limit on one submission's answers. Returns None while they are within it.

        Past the limit, `TooLarge` rolls the whole submission back. That would also undo the charge
        for a private draw, so after such a draw only the remaining records are refused.
        """
        assert self._engine is not None
        limit = min(MAX_ANSWER_BYTES, self._engine.memory.for_answers)
        if sum(outcome.answer_bytes for outcome in earlier.values()) <= limit:
            return None
        if any(output.private for outcome in earlier.values() for output in outcome.outputs):
            return self._engine.refuse_all(records, too_many_answers(limit))
        raise TooLarge(f"the answers pass {limit >> 20} MiB; send fewer requests at once")

    def _apply(self, records: list[Record]) -> Outcome:
        """Apply records. If one trips a bug, restore the engine and retry with it set aside."""
        fault = None
        while True:
            assert self._engine is not None
            try:
                return self._engine.apply(records, fault)
            except EngineFault as raised:
                # A copy without the traceback, whose frames would keep the old engine alive.
                fault = EngineFault(raised.suspects)
            except StateError as error:
                raise self._unreadable(error) from None
            self._restore()

    def _restore(self) -> None:
        """Replace the engine with one that holds exactly what the store does."""
        started = time.monotonic()
        self._engine = None
        engine = self._new_engine()
        try:
            for chunk in self._store.state():
                engine.load(chunk)
        except (sqlite3.Error, StateError) as error:
            raise self._unreadable(error) from None
        except MemoryError:
            raise LogError(
                f"the state in {self._store.path} does not fit in memory; give the daemon more"
            ) from None
        self._engine = engine
        seconds = time.monotonic() - started
        self._metrics.restore_seconds.set(seconds)
        logger.info("restored", path=str(self._store.path), seconds=round(seconds, 3))

    def _unreadable(self, error: Exception) -> LogError:
        return LogError(f"cannot restore from {self._store.path}: {error}")

    async def _wait_for_disk(self, stop: asyncio.Event) -> None:
        # Each failed batch costs a restore, so none is tried until the disk takes writes again.
        while not stop.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), RETRY_S)
            if await self._on_worker(self._store.can_write):
                self._why_unavailable = None
                logger.info("writable_again", path=str(self._store.path))
                return

    def _become_unavailable(self, reason: str) -> None:
        self._why_unavailable = reason
        _fail(list(self._waiting), _not_applied(reason))
        self._waiting.clear()

    async def _on_worker(self, job: Callable[[], Result]) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._worker, job)


def _not_applied(reason: str) -> Unavailable:
    return Unavailable(f"{reason}; nothing in this request was applied")


def _fail(submissions: list[Submission], error: Exception) -> None:
    for submission in submissions:
        submission.answer.set_exception(error)
