"""The handlers of `upsert`, `update` and `delete`."""

from online_submod_daemon.engine.clock import Clock
from online_submod_daemon.engine.feed_state import FeedState
from online_submod_daemon.engine.items.updates import update_of
from online_submod_daemon.engine.records import PassedOver
from online_submod_daemon.protocol.events import Delete, UpdateEvent, Upsert
from online_submod_daemon.protocol.values import as_name


def upsert(feed: FeedState, event: Upsert, clock: Clock) -> PassedOver | None:
    update, passed_over = update_of(event, feed.context), None
    feed.items.hide(clock.now)
    if feed.items.is_late(update.id, event.version, clock.now):
        passed_over = PassedOver("old_version")
    elif type(event) is UpdateEvent and update.id not in feed.catalog:
        passed_over = PassedOver("not_live")
    else:
        feed.items.upsert(update, clock.now)  # The last check too: it applies all or nothing.
    feed.accept(clock)
    return passed_over


def delete(feed: FeedState, event: Delete, clock: Clock) -> PassedOver | None:
    item_id = as_name(event.id, "id")
    feed.items.hide(clock.now)
    feed.items.check_delete(item_id, event.version)
    feed.accept(clock)
    if feed.items.is_late(item_id, event.version, clock.now):
        return PassedOver("old_version")
    feed.items.delete(item_id, event.version, clock.now)
    return None
