"""A server with only GET /metrics, for `follow`."""

import contextlib
import socket
from collections.abc import AsyncIterator, Callable

from aiohttp import web
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4

from online_submod_daemon.http.access import Access
from online_submod_daemon.http.listener import serving
from online_submod_daemon.http.refusal import Refusal


@contextlib.asynccontextmanager
async def serving_metrics(
    render: Callable[[], bytes], listener: socket.socket, access: Access
) -> AsyncIterator[None]:
    """Serve /metrics during the block, under the same access rules as the daemon."""

    async def metrics(request: web.Request) -> web.Response:
        try:
            access.check(request)
        except Refusal as refusal:
            return refusal.response()
        return web.Response(body=render(), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    app = web.Application()
    app.router.add_get("/metrics", metrics)
    async with serving(app, listener, shutdown_s=1):
        yield
