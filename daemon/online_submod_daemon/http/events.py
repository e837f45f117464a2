"""POST /v1/events, and GET /v1/decisions, which streams the resulting decisions to subscribers."""

import asyncio
import time
from contextlib import suppress

import msgspec
from aiohttp import web

from online_submod_daemon.engine.records import Record
from online_submod_daemon.http.access import Access
from online_submod_daemon.http.body import split_events
from online_submod_daemon.http.intake import EVENT_BYTES, Intake
from online_submod_daemon.http.read_token import check_requests
from online_submod_daemon.logs.base import Log, Overloaded
from online_submod_daemon.protocol.outputs import Error, FileOrigin

INLINE_BYTES = 32 << 10  # Splitting a smaller body costs less than handing it to a thread.
MAX_SUBSCRIBERS = 32
MAX_BACKLOG_BYTES = 8 << 20
KEEP_ALIVE_S = 5
# Without X-Accel-Buffering, nginx holds lines back until they fill its buffer.
_STREAM_HEADERS = {"Content-Type": "application/jsonl", "X-Accel-Buffering": "no"}


class _Envelope(msgspec.Struct):
    type: str
    feed: str


_decode_envelope = msgspec.json.Decoder(_Envelope).decode


class Subscriber:
    """One client of /v1/decisions, with its unsent lines. It is closed if it falls behind."""

    def __init__(self, feed: str | None) -> None:
        self._feed = feed
        self._backlog = bytearray()
        self._changed = asyncio.Event()
        self.closed = False

    def offer(self, outputs: list[bytes]) -> None:
        if self.closed or len(self._backlog) > MAX_BACKLOG_BYTES:
            self.close()
            return
        for output in outputs:
            envelope = _decode_envelope(output)
            # An error goes only to its sender, because it could reveal private feedback.
            if envelope.type == "decision" and self._feed in (None, envelope.feed):
                # A raw newline can only be white space in a pretty-printed payload.
                self._backlog += output.translate(None, b"\r\n") + b"\n"
                self._changed.set()

    def close(self) -> None:
        self.closed = True
        self._changed.set()

    async def take(self) -> bytes:
        """Wait for unsent lines, and return them.

        After `KEEP_ALIVE_S` without any, it returns an empty line. Writing that line detects a
        client that has gone.
        """
        with suppress(TimeoutError):
            await asyncio.wait_for(self._changed.wait(), KEEP_ALIVE_S)
        self._changed.clear()
        lines, self._backlog = self._backlog, bytearray()
        return bytes(lines) or b"\n"


class EventRoutes:
    def __init__(self, log: Log, intake: Intake, access: Access) -> None:
        self._log = log
        self._intake = intake
        self._access = access
        self._subscribers: set[Subscriber] = set()

    async def events(self, request: web.Request) -> web.Response:
        is_reader = self._access.is_reader(request)
        with self._intake.admit() as charge:
            body = await self._intake.read_body(request, charge)
            if len(body) <= INLINE_BYTES:
                records = self._records(body, is_reader)
            else:
                records = await asyncio.to_thread(self._records, body, is_reader)
            charge(EVENT_BYTES * len(records))
            answers = await self._log.submit(records) if records else []
        if request.query.get("lines") == "true":
            outputs = [_with_line(output, index + 1) for index, output in answers]
        else:
            outputs = [output for _, output in answers]
        for subscriber in self._subscribers:
            subscriber.offer(outputs)
        return web.Response(body=b"[%b]\n" % b",".join(outputs), content_type="application/json")

    async def decisions(self, request: web.Request) -> web.StreamResponse:
        if len(self._subscribers) >= MAX_SUBSCRIBERS:
            raise Overloaded(f"{MAX_SUBSCRIBERS} readers are watching already")
        subscriber = Subscriber(request.query.get("feed"))
        response = web.StreamResponse(headers=_STREAM_HEADERS)
        self._subscribers.add(subscriber)
        try:
            with suppress(ConnectionError):
                await response.prepare(request)
                finished = False
                while not finished:
                    lines, finished = await subscriber.take(), subscriber.closed
                    await response.write(lines)
        finally:
            self._subscribers.discard(subscriber)
        return response

    async def close(self, _: web.Application) -> None:
        for subscriber in self._subscribers:
            subscriber.close()

    def _records(self, body: bytes, is_reader: bool) -> list[Record]:
        now = time.time()
        events = split_events(body, self._intake.limits.max_body_events)
        if is_reader:
            check_requests(events, self._intake.limits.max_body_bytes)
        return [
            Record(event, None, now, FileOrigin("http", number))
            for number, event in enumerate(events, start=1)
        ]


def _with_line(output: bytes, line: int) -> bytes:
    """Add to an error the number of its event in the body. Other outputs are unchanged."""
    if _decode_envelope(output).type != "error":
        return output
    error = msgspec.json.decode(output, type=Error)
    return msgspec.json.encode(msgspec.structs.replace(error, line=line))
