"""The read-only routes: probes, metrics, and the data of the live page."""

import asyncio
import functools
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import msgspec
from aiohttp import web
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4

from online_submod import InputError
from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.records import Leg, Record
from online_submod_daemon.engine.views.lookups import Lookup, View
from online_submod_daemon.engine.views.preview import by_feed
from online_submod_daemon.engine.views.shapes import FeedSummary
from online_submod_daemon.http.intake import Intake
from online_submod_daemon.http.openapi import openapi
from online_submod_daemon.http.refusal import Refusal
from online_submod_daemon.http.routes import JSON
from online_submod_daemon.http.shapes import feed_view
from online_submod_daemon.logs.base import Log, Unavailable
from online_submod_daemon.metrics import Metrics
from online_submod_daemon.protocol.events import DEFAULT_FEED, Get, Select
from online_submod_daemon.protocol.outputs import Error

Number = TypeVar("Number", int, float)

_SUMMARY_WAIT_S = 0.5


class ViewRoutes:
    def __init__(self, log: Log, metrics: Metrics, intake: Intake, stop: asyncio.Event) -> None:
        self._log = log
        self._metrics = metrics
        self._intake = intake
        self._stop = stop
        self._summaries: list[FeedSummary] = []
        self._refresh: asyncio.Task[None] | None = None
        metrics.ready.set_function(self._is_ready)

    async def healthz(self, _: web.Request) -> web.Response:
        if not self._log.healthy:
            raise Refusal(503, "unhealthy", "the log is stuck; restart the daemon")
        return web.Response(text="ok\n")

    async def readyz(self, _: web.Request) -> web.Response:
        if not self._is_ready():
            raise Unavailable("not ready")
        return web.Response(text="ready\n")

    async def metrics(self, _: web.Request) -> web.Response:
        self._metrics.observe_feeds(await self._recent_summaries())
        text = await asyncio.to_thread(self._metrics.render)
        return web.Response(body=text, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    async def feeds(self, request: web.Request) -> web.Response:
        """Describe every feed of this process. Only the one named by `curve` has its curve."""
        wanted, traffic_of = request.query.get("curve"), self._metrics.scenarios.of
        summaries = await self._recent_summaries()
        return _json(
            [feed_view(x, traffic_of(x.name, x.scenarios), x.name == wanted) for x in summaries]
        )

    async def preview(self, request: web.Request) -> web.Response:
        query = request.query
        asked = Select(
            feed=query.get("feed"),
            k=_number(request, "k", int),
            diversity=_number(request, "diversity", float),
            taste=_number(request, "taste", float),
            user=query.get("user"),
            scenario=query.get("scenario"),
            text=query.get("text"),
            like=[query["like"]] if "like" in query else None,
            recent=[query["recent"]] if "recent" in query else None,
        )
        return await self._look_up(asked)

    async def history(self, request: web.Request) -> web.Response:
        if not request.query.get("user"):
            raise Refusal(400, "missing_field", "history needs the parameter user")
        return await self._look_up(Get(feed=request.query.get("feed"), user=request.query["user"]))

    async def experiment(self, request: web.Request) -> web.Response:
        return await self._look_up(Get(feed=request.query.get("feed"), experiment=True))

    async def openapi(self, _: web.Request) -> web.Response:
        return web.Response(body=await asyncio.to_thread(_description), content_type=JSON)

    async def _look_up(self, asked: Lookup) -> web.Response:
        """Answer from this process's engines, or through the log for another daemon's shard."""
        if not self._is_ready():
            raise Unavailable("not ready")
        feed = DEFAULT_FEED if asked.feed is None else str(asked.feed)

        def view(engine: Engine) -> list[View | None]:
            """Return nothing if the engine lacks the feed, and [None] if it lacks the shard."""
            return [engine.look_up(asked)] if feed in engine else []

        try:
            with self._intake.admit():
                if not (views := [x for found in await self._log.read(view) for x in found]):
                    raise Refusal(404, "unknown_feed", f"this daemon holds no feed {feed!r}")
                if any(views):
                    return _json(next(filter(None, views)))
                record = Record(msgspec.json.encode(asked), leg=Leg.LOOKUP)
                [(_, answer)] = await self._log.submit([record])
        except InputError as error:
            raise Refusal(400, error.code, str(error)) from None
        with suppress(msgspec.ValidationError):
            refusal = msgspec.json.decode(answer, type=Error)
            raise Refusal(
                404 if refusal.code == "unknown_feed" else 400, refusal.code, refusal.message
            )
        return web.Response(body=answer, content_type=JSON)

    def _is_ready(self) -> bool:
        return self._log.ready and not self._stop.is_set()

    async def _recent_summaries(self) -> list[FeedSummary]:
        """Return fresh summaries, or the previous ones if the engines stay busy.

        A long batch must not make a scrape time out.
        """
        if self._refresh is None or self._refresh.done():
            self._refresh = asyncio.create_task(self._read_summaries())
        await asyncio.wait([self._refresh], timeout=_SUMMARY_WAIT_S)
        return self._summaries

    async def _read_summaries(self) -> None:
        by_engine = await self._log.read(Engine.feeds)
        self._summaries = by_feed(summary for summaries in by_engine for summary in summaries)


@functools.cache
def _description() -> bytes:
    return msgspec.json.encode(openapi())


def _number(request: web.Request, name: str, parse: Callable[[str], Number]) -> Number | None:
    text = request.query.get(name)
    try:
        return None if text is None else parse(text)
    except ValueError:
        raise Refusal(400, "bad_request", f"{name} cannot be {text!r}") from None


def _json(value: object) -> web.Response:
    return web.Response(body=msgspec.json.encode(value), content_type=JSON)
