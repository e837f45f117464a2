"""Send a file's events to the daemon, showing progress and reporting each refusal by line."""

import asyncio
import sys
import tempfile
import threading
from collections.abc import AsyncIterator, Iterator, Mapping
from concurrent.futures import Future
from contextlib import nullcontext
from typing import IO, Any

import msgspec

from online_submod import InputError
from online_submod_daemon.client import Client, ClientError, Error
from online_submod_daemon.files.source import Batch, Source, batched
from online_submod_daemon.process.terminal import new_console, new_progress
from online_submod_daemon.protocol.decoding import decode_event
from online_submod_daemon.protocol.limits import Limits
from online_submod_daemon.protocol.outputs import Answer

MAX_LISTED_REFUSALS = 100

# The daemon's own limits may have been raised, so only the form of an event is judged here.
_ANY_SIZE = Limits(max_event_bytes=sys.maxsize, max_depth=200)


class Delivery:
    """Sends the events of the file `name`, and counts those that are `refused`.

    Without a client, it prints the events instead. Without `wait`, it writes them to Kafka and does
    not wait for a daemon's answers.
    """

    def __init__(self, name: str, client: Client | None, wait: bool) -> None:
        self._name = name
        self._client = client
        self._wait = wait
        self._console = new_console(stderr=True)
        self._progress = new_progress(self._console)
        self._unit = "line"
        self._done = 0
        self._last_line: int | None = None
        self.refused = 0

    async def spool_and_send(self, source: Source) -> None:
        """Read to the end before sending, so that a faulty catalogue loads nothing."""
        with tempfile.TemporaryFile() as spool:
            total = 0
            with self._progress:
                task = self._progress.add_task("Reading", total=None)
                async for batch in _in_background(source.batches):
                    spool.writelines(b"%d %b\n" % numbered for numbered in batch)
                    total += len(batch)
                    self._progress.update(task, completed=total)
                self._progress.remove_task(task)
            for note in source.notes:
                self.say(note)
            spool.seek(0)
            await self.stream(Source(batched(_spooled(spool)), source.unit), total)

    async def stream(self, source: Source, total: int | None = None) -> None:
        """Send each batch as it comes, and wait until it is durable."""
        self._unit = source.unit
        async with self._client or nullcontext():
            await self._until_ready()
            with self._progress:
                task = self._progress.add_task("Sending", total=total)
                async for batch in _in_background(source.batches):
                    await self._deliver(self._well_formed(batch))
                    self._done += len(batch)
                    self._last_line = batch[-1][0]
                    self._progress.update(task, completed=self._done)
        if self.refused > MAX_LISTED_REFUSALS:
            self.say(f"and {self.refused - MAX_LISTED_REFUSALS:,} more refusals")
        if not self._wait:
            self.say(
                "No daemon is running on this prefix yet. Kafka keeps the events for it; "
                "its answers will be on the decisions and errors topics"
            )
        outcome = "printed" if self._client is None else "accepted" if self._wait else "queued"
        self.say(f"Events: {self._done - self.refused:,} {outcome}, {self.refused:,} refused")

    async def ask(self, event: Mapping[str, Any]) -> list[Answer] | None:
        """Send one extra event and return its answers, or None if there is no daemon to answer."""
        if self._client is None or not self._wait:
            return None
        async with self._client:
            await self._until_ready()
            return await self._client.send([event])

    async def _until_ready(self) -> None:
        if self._client is not None:
            await self._client.until_ready(self.say)

    def _well_formed(self, batch: Batch) -> Batch:
        """Refuse malformed events here: in an HTTP body, one could swallow its neighbours."""
        kept = []
        for line, event in batch:
            try:
                decode_event(event, _ANY_SIZE)
            except InputError as error:
                self._refuse(line, error.code, str(error))
            else:
                kept.append((line, event))
        return kept

    async def _deliver(self, batch: Batch) -> None:
        events = [event for _, event in batch]
        if self._client is None:
            self._print(events)
            return
        try:
            answers = await self._client.send(events, wait=self._wait)
        except ClientError as error:
            if self._last_line is None:
                raise
            raise ClientError(
                f"{error}. Events up to {self._unit} {self._last_line} were confirmed"
            ) from None
        for answer in answers:
            if isinstance(answer, Error):
                self._refuse(batch[(answer.line or 1) - 1][0], answer.code, answer.message)
        self._print([msgspec.json.encode(a) for a in answers if not isinstance(a, Error)])

    def _refuse(self, line: int, code: str, message: str) -> None:
        self.refused += 1
        if self.refused <= MAX_LISTED_REFUSALS:
            self.say(f"{self._name}: {self._unit} {line}: {code}: {message}")

    def say(self, text: str) -> None:
        self._console.print(text, soft_wrap=True)

    def _print(self, lines: list[bytes]) -> None:
        if lines and sys.stdout.isatty():
            self._progress.stop()  # The bar would be drawn over them.
        sys.stdout.buffer.writelines(line + b"\n" for line in lines)
        sys.stdout.buffer.flush()


def _spooled(spool: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    for entry in spool:
        line, _, event = entry.partition(b" ")
        yield int(line), event[:-1]


async def _in_background(batches: Iterator[Batch]) -> AsyncIterator[Batch]:
    """Read batches outside the event loop.

    Each read has a daemon thread of its own. An executor's threads are joined at exit, so a pipe
    that stays silent would keep the process alive.
    """

    def read(result: Future[Batch | None]) -> None:
        try:
            if result.set_running_or_notify_cancel():
                result.set_result(next(batches, None))
        except Exception as error:
            result.set_exception(error)

    while True:
        result: Future[Batch | None] = Future()
        threading.Thread(target=read, args=[result], daemon=True).start()
        if (batch := await asyncio.wrap_future(result)) is None:
            return
        yield batch
