"""The live page's queries of a feed. A lookup has the form of an event, but changes nothing."""

import msgspec
from msgspec import Raw

import online_submod as osm
from online_submod.personal import user_key
from online_submod_daemon.engine.experiments.report import report
from online_submod_daemon.engine.experiments.tallies import arm_of
from online_submod_daemon.engine.feed import Feed
from online_submod_daemon.engine.views.preview import preview
from online_submod_daemon.engine.views.shapes import (
    ArmView,
    ExperimentView,
    HistoryView,
    LiftPoint,
    MetItem,
    Preview,
)
from online_submod_daemon.protocol.events import Get, Select
from online_submod_daemon.protocol.outputs import Error
from online_submod_daemon.protocol.values import quote

Lookup = Select | Get
View = Preview | HistoryView | ExperimentView

_LATEST_ACTIONS, _LATEST_VIEWS = 50, 20


def is_answered_here(feed: Feed, asked: Lookup) -> bool:
    """Whether this shard has what the lookup asks for."""
    if asked.user is not None:
        return feed.shard.serves(str(asked.user))
    return type(asked) is Select or feed.shard.is_home


def look_up(feed: Feed, asked: Lookup) -> View:
    if isinstance(asked, Select):
        return preview(feed, asked)
    return _experiment(feed) if asked.user is None else _history(feed, str(asked.user))


def encoded_for_another_daemon(name: str, feed: Feed | None, asked: Lookup) -> bytes:
    """The view as JSON that fits in a Kafka record, or else an error as JSON."""
    try:
        if feed is None:
            raise osm.InputError("unknown_feed", f"there is no feed {quote(name)}")
        value = msgspec.json.encode(look_up(feed, asked))
        if len(value) > feed.context.limits.max_decision_bytes:
            raise osm.InputError("limit_exceeded", "the answer would pass max_decision_bytes")
    except osm.InputError as error:
        refusal = Error(feed=name, request_id=None, code=error.code, message=str(error))
        return msgspec.json.encode(refusal)
    return value


def _history(feed: Feed, user: str) -> HistoryView:
    personal, experiment = feed.audience.feed, feed.settings.experiment
    entries = [] if personal is None else personal.history(user, feed.clock.now)[::-1]

    def met(entries: list[osm.HistoryEntry]) -> list[MetItem]:
        payloads = feed.items.payloads
        return [MetItem(*entry, Raw(payloads.get(entry.id, b"null"))) for entry in entries]

    return HistoryView(
        feed=feed.context.name,
        entries=len(entries),
        actions=met([entry for entry in entries if entry.strength][:_LATEST_ACTIONS]),
        seen=met([entry for entry in entries if not entry.strength][:_LATEST_VIEWS]),
        arm=experiment.arms[arm_of(experiment, user_key(user))].name if experiment else None,
    )


def _experiment(feed: Feed) -> ExperimentView:
    name, experiment = feed.context.name, feed.settings.experiment
    arms = experiment.arms if experiment else []
    others = [arm.name for arm in arms[1:]]
    return ExperimentView(
        report=report(name, None, feed.settings, feed.tallies),
        started=experiment.started if experiment else None,
        scenario=experiment.scenario if experiment else None,
        arms=[ArmView(arm.name, arm.share, arm.external, arm.select) for arm in arms],
        curve=[
            LiftPoint(x.time, x.users, x.visits, dict(zip(others, x.lifts, strict=False)))
            for x in feed.tallies.curve
        ],
    )
