"""The types of the answers that only HTTP has. Their docstrings appear in schemas/openapi.json."""

from typing import get_type_hints

from msgspec import Struct, defstruct
from msgspec.structs import asdict

from online_submod import Request
from online_submod_daemon.engine.schedule.scheduler import CurvePoint, ScheduleReport
from online_submod_daemon.engine.views.shapes import FeedSummary
from online_submod_daemon.scenario_metrics import ScenarioTraffic

# The engine keeps these two as named tuples, which JSON would encode as arrays.
CurveView = defstruct("CurveView", get_type_hints(CurvePoint).items())
ScheduleView = defstruct(
    "ScheduleView",
    (get_type_hints(ScheduleReport) | {"curve": list[CurveView] | None}).items(),  # type: ignore[valid-type]
)


class ScenarioView(Struct, kw_only=True):
    """A scenario's fields, and its traffic on this process since that started.

    The latencies, in seconds, are those of its last thousand selects. `rate` is the feedback events
    with a positive action for each visit. A private feed shows no count of feedback.
    """

    select: Request
    selects: int
    p50: float | None
    p99: float | None
    visits: int | None
    rate: float | None


class FeedView(FeedSummary, kw_only=True):
    """One feed at a glance. Of a sharded feed, `sessions` and `users` count the `shards_here`."""

    schedule: ScheduleView | None  # type: ignore[valid-type]
    scenarios: dict[str, ScenarioView] = {}  # type: ignore[assignment]  # noqa: RUF012


class RefusalBody(Struct, tag_field="type", tag="error"):
    """Why the request as a whole was refused."""

    code: str
    message: str


def feed_view(
    summary: FeedSummary, traffic: dict[str, ScenarioTraffic], with_curve: bool
) -> FeedView:
    fields = asdict(summary)
    if report := summary.schedule:
        curve = [CurveView(*point) for point in report.curve] if with_curve else None
        fields["schedule"] = ScheduleView(**report._asdict() | {"curve": curve})
    fields["scenarios"] = {
        name: _scenario_view(select, traffic.get(name) or ScenarioTraffic(), summary.private)
        for name, select in summary.scenarios.items()
    }
    return FeedView(**fields)


def _scenario_view(select: Request, traffic: ScenarioTraffic, is_private: bool) -> ScenarioView:
    visits = None if is_private else traffic.visits
    return ScenarioView(
        select=select,
        selects=traffic.selects,
        p50=traffic.latency(0.5),
        p99=traffic.latency(0.99),
        visits=visits,
        rate=traffic.hits / visits if visits else None,
    )
