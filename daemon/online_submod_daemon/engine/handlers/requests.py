"""The handlers of the events that get an answer: `select`, `get` and `schedule`."""

import online_submod as osm
from online_submod_daemon.engine.answers import (
    Reply,
    Shown,
    check_schedule_fits,
    encode_answer,
    history_answer,
    items_answer,
    schedule_answer,
)
from online_submod_daemon.engine.clock import Clock
from online_submod_daemon.engine.experiments.report import report
from online_submod_daemon.engine.feed_state import FeedState
from online_submod_daemon.engine.schedule.scheduler import ScheduleRequest
from online_submod_daemon.engine.select.presets import preset_for
from online_submod_daemon.engine.select.sessions import owner_prefix
from online_submod_daemon.protocol.events import Get, ScheduleEvent, Select
from online_submod_daemon.protocol.values import as_name, check_k, optional_name


def select(feed: FeedState, event: Select, clock: Clock) -> Reply:
    if event.session is None or (preset := preset_for(event, feed.settings)).is_external:
        return read(feed, event, clock)
    name = as_name(event.session, "session").encode()
    if event.user is not None:
        name = owner_prefix(str(event.user)) + name
    feed.items.hide(clock.now)
    reply = feed.selector.in_session(event, name, preset, clock.now)
    feed.accept(clock)
    if reply.page is None:
        feed.sessions.touch(name, clock.now)
    else:
        feed.sessions.append(name, reply.page_number, reply.page, clock.now)
    return reply


def read(feed: FeedState, event: Select | Get, clock: Clock) -> Reply:
    """Handle a `get`, or a `select` without a session. Either only moves the clock."""
    reply = answer_read(feed, event, clock.now)
    feed.accept(clock)
    return reply


def answer_read(feed: FeedState, event: Select | Get, now: float) -> Reply:
    """The first half of `read`, which is all that a replica runs.

    On a replica, expired items stay hidden until the owner's state records remove them.
    """
    feed.audience.settle()  # First, because the model keeps the traits of liked items that leave.
    feed.items.hide(now)
    if isinstance(event, Select):
        return feed.selector.alone(event, preset_for(event, feed.settings), now)
    request_id = optional_name(event.request_id, "request_id")
    return Reply(request_id, _answer_get(feed, event, request_id, now))


def _answer_get(feed: FeedState, event: Get, request_id: str | None, now: float) -> bytes:
    context = feed.context
    if event.experiment:
        if (event.ids, event.user) != (None, None):
            raise osm.InputError("invalid_value", "get with experiment takes no ids or user")
        return encode_answer(context, report(context.name, request_id, feed.settings, feed.tallies))
    if event.user is not None:
        if event.ids is not None:
            raise osm.InputError("invalid_value", "get takes ids or user, not both")
        personal, user = feed.audience.feed, as_name(event.user, "user")
        entries = [] if personal is None else personal.history(user, now)
        return history_answer(context, request_id, entries)
    if event.ids is None:
        raise osm.InputError("missing_field", "get needs the field ids, or user, or experiment")
    check_k(len(event.ids), "the number of ids", context.limits)
    return items_answer(context, request_id, feed.items.get(map(str, event.ids)))


def schedule(feed: FeedState, event: ScheduleEvent, clock: Clock) -> Reply:
    check_k(event.k, "k", feed.context.limits)
    request_id = optional_name(event.request_id, "request_id")
    request = ScheduleRequest(request_id, event.k, frozenset(map(str, event.exclude or ())))
    check_schedule_fits(feed.context, request_id)
    scheduler = feed.scheduler.propose(feed.settings)
    scheduler.check_schedule(request, clock.now)
    feed.scheduler.install(scheduler, feed.settings)
    feed.accept(clock)

    def show(k: int | None) -> Shown:
        shown = scheduler.schedule(request._replace(k=k), clock.now)
        return shown._replace(warnings=feed.settings.rules.warnings(feed.catalog.table))

    answer = schedule_answer(feed.context, request_id, show, event.k, feed.items.payloads)
    return Reply(request_id, answer)
