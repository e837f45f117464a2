"""Every route of the API. The server, access control and OpenAPI description are built from it."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from msgspec import Meta

from online_submod.request import Count, Share
from online_submod_daemon.engine.views.shapes import ExperimentView, HistoryView, Preview
from online_submod_daemon.http.shapes import FeedView
from online_submod_daemon.protocol.events import Event
from online_submod_daemon.protocol.outputs import Answer, Decision

JSON, JSON_LINES, TEXT = "application/json", "application/jsonl", "text/plain"


class Route(NamedTuple):
    """The declaration of one route.

    `name` is its handler's method in `EventRoutes` or `ViewRoutes`. `answer`, `body` and the values
    of `query` are types. `refusals` lists its error statuses, apart from 401 and 403.
    """

    name: str
    path: str
    summary: str
    answer: Any
    media: str = JSON
    refusals: tuple[int, ...] = ()
    query: Mapping[str, Any] = {}
    required: tuple[str, ...] = ()
    body: Any = None
    is_open: bool = False
    """The route reveals no data and needs no token, which probes cannot always send."""
    for_readers: bool = False
    """The read token opens the route, unless the request is about a user."""

    @property
    def method(self) -> str:
        return "GET" if self.body is None else "POST"


def _text(meaning: str) -> Any:
    return Annotated[str, Meta(description=meaning)]


_FEED = {"feed": _text("The default is `default`.")}
_LOOKUP_REFUSALS = (400, 404, 429, 503)

ROUTES = (
    Route(
        "events",
        "/v1/events",
        "Apply events in order. Answers each request, and each event that is refused.",
        list[Answer],
        refusals=(400, 408, 413, 429, 503),
        query={"lines": Annotated[bool, Meta(description="Give each error its event's line.")]},
        body=Event | list[Event],
        for_readers=True,
    ),
    # The read token does not open this route, which shows other callers' lists.
    Route(
        "decisions",
        "/v1/decisions",
        "Stream the decisions that this process answers over HTTP, one on each line.",
        Decision,
        JSON_LINES,
        refusals=(429,),
        query={"feed": _text("Keep only this feed's.")},
    ),
    Route(
        "feeds",
        "/v1/feeds",
        "Describe each feed that this process holds.",
        list[FeedView],
        query={"curve": _text("The feed whose schedule comes with its curve.")},
        for_readers=True,
    ),
    Route(
        "preview",
        "/v1/preview",
        "Show plain top-k beside the list that a select would get. It changes nothing.",
        Preview,
        refusals=_LOOKUP_REFUSALS,
        query=_FEED
        | {
            "k": Count,
            "diversity": Share,
            "taste": Share,
            "user": str,
            "scenario": str,
            "text": str,
            "like": _text("One id."),
            "recent": _text("One id."),
        },
        for_readers=True,
    ),
    Route(
        "history",
        "/v1/history",
        "Show the latest of a user's history, with payloads. It changes nothing.",
        HistoryView,
        refusals=_LOOKUP_REFUSALS,
        query=_FEED | {"user": str},
        required=("user",),
    ),
    Route(
        "experiment",
        "/v1/experiment",
        "Show the running experiment, with its intervals over time. It changes nothing.",
        ExperimentView,
        refusals=(404, 429, 503),
        query=_FEED,
        for_readers=True,
    ),
    # The read token does not open this route, which shows counts of feedback.
    Route("metrics", "/metrics", "Metrics, for Prometheus.", str, TEXT),
    Route("healthz", "/healthz", "Fails if a restart would help.", str, TEXT, (503,), is_open=True),
    Route("readyz", "/readyz", "Fails unless it takes events.", str, TEXT, (503,), is_open=True),
    Route("openapi", "/openapi.json", "This description.", dict[str, Any], is_open=True),
)

REFUSALS = {
    400: "The body could not be read, or a parameter is wrong.",
    401: "The token is missing or wrong.",
    403: "The token does not allow this, or the request comes from another site's page.",
    404: "This process holds no such feed.",
    408: "The body took too long.",
    413: "The body is past a limit. Send it in smaller parts.",
    429: "Too much is waiting, and nothing was applied. Try again after Retry-After.",
    503: "Starting, stopping or unable to commit. The message says if events may have applied.",
}
