"""Build the aiohttp application: the routes, the access check, refusals and security headers."""

import asyncio
from importlib import resources

from aiohttp import web
from aiohttp.typedefs import Handler

from online_submod_daemon.http.access import Access
from online_submod_daemon.http.events import EventRoutes
from online_submod_daemon.http.intake import HttpLimits, Intake
from online_submod_daemon.http.refusal import Refusal
from online_submod_daemon.http.routes import JSON_LINES, ROUTES
from online_submod_daemon.http.views import ViewRoutes
from online_submod_daemon.logs.base import Log, Overloaded, TooLarge, Unavailable
from online_submod_daemon.metrics import Metrics

_PAGE = resources.files(__package__) / "page"
_PAGE_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "svg": "image/svg+xml",
    "js": "text/javascript",
}
PAGE_FILES = {
    "/" if name == "index.html" else f"/page/{name}": (name, _PAGE_TYPES[suffix])
    for name in sorted(file.name for file in _PAGE.iterdir())
    if (suffix := name.rpartition(".")[2]) in _PAGE_TYPES
}
# The page's files hold no data, and must load before the page can ask for a token.
OPEN_ROUTES = frozenset({*(route.path for route in ROUTES if route.is_open), *PAGE_FILES})

SECURITY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def build_app(
    log: Log, metrics: Metrics, access: Access, limits: HttpLimits, stop: asyncio.Event
) -> web.Application:
    @web.middleware
    async def guard_and_count(request: web.Request, handler: Handler) -> web.StreamResponse:
        resource = request.match_info.route.resource
        route = "(unknown)" if resource is None else resource.canonical
        status = 500
        try:
            response = await _answer(request, handler, None if route in OPEN_ROUTES else access)
            status = response.status
            return response
        finally:
            metrics.http_requests.labels("/" if route in PAGE_FILES else route, status).inc()

    intake = Intake(limits)
    events, views = EventRoutes(log, intake, access), ViewRoutes(log, metrics, intake, stop)
    app = web.Application(middlewares=[guard_and_count])
    for route in ROUTES:
        handler = getattr(events, route.name, None) or getattr(views, route.name)
        if route.method == "POST":
            app.router.add_post(route.path, handler)
        else:  # A stream never ends, so it cannot answer HEAD.
            app.router.add_get(route.path, handler, allow_head=route.media != JSON_LINES)
    app.add_routes(web.get(path, _page_file(*file)) for path, file in PAGE_FILES.items())
    app.on_response_prepare.append(_add_security_headers)
    app.on_shutdown.append(events.close)
    return app


async def _answer(
    request: web.Request, handler: Handler, access: Access | None
) -> web.StreamResponse:
    """Check access unless `access` is None, run the handler, and turn an error into a refusal."""
    try:
        if access is not None:
            access.check(request)
        return await handler(request)
    except Refusal as refusal:
        return refusal.response()
    except TooLarge as error:
        return Refusal(413, "too_large", str(error)).response()
    except Overloaded as error:
        return Refusal(429, "overloaded", str(error)).response()
    except Unavailable as error:
        return Refusal(503, "unavailable", str(error)).response()
    except web.HTTPNotFound:
        return Refusal(404, "not_found", "no such route; events go to POST /v1/events").response()
    except web.HTTPMethodNotAllowed as error:
        allowed = error.headers["Allow"]
        response = Refusal(405, "method_not_allowed", f"this route takes {allowed}").response()
        response.headers["Allow"] = allowed
        return response


def _page_file(name: str, content_type: str) -> Handler:
    content = (_PAGE / name).read_bytes()

    async def serve(_: web.Request) -> web.Response:
        return web.Response(body=content, content_type=content_type, charset="utf-8")

    return serve


async def _add_security_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(SECURITY_HEADERS)
