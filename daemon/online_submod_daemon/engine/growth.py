"""Cheap upper bounds on the counted memory that an event can add.

Far from the memory limit, they let the engine skip a count or reorder events of different feeds,
because neither can then change which events are refused.
"""

import math

from online_submod_daemon.engine.feed_state import FeedState
from online_submod_daemon.engine.records import Record
from online_submod_daemon.engine.shards.packs import Pack
from online_submod_daemon.protocol.events import (
    Delete,
    Event,
    Feedback,
    ScheduleEvent,
    Upsert,
    is_read,
)

_SMALL_RECORD_BYTES = 8192
_MAX_GROWTH_IF_SMALL = 8 << 20
# For an item event. The second is high because a label of a few bytes takes some hundreds.
_MAX_GROWTH_PER_ITEM, _MAX_GROWTH_PER_BYTE = 16 << 10, 128


def is_small(event: Event, record: Record, feed: FeedState) -> bool:
    """Whether the event adds at most `_MAX_GROWTH_IF_SMALL` to the feed."""
    if len(record.value or b"") > _SMALL_RECORD_BYTES or feed.settings.privacy is not None:
        return False
    if isinstance(event, Upsert):
        return feed.catalog.dimension is not None  # The first vector adds a column for all items.
    return type(event) in (Feedback, ScheduleEvent, Delete) or is_read(event)


def is_small_pack(pack: Pack, record: Record) -> bool:
    return len(record.value or b"") <= _SMALL_RECORD_BYTES and pack.is_only_learning


def max_growth(event: Event | Pack, record: Record, feed: FeedState | None) -> float:
    """The bound in bytes, or infinity if there is no cheap one."""
    if isinstance(event, Pack):
        return math.inf
    if is_read(event):
        return 0
    if feed is None:
        return math.inf
    if isinstance(event, Upsert | Delete) and feed.catalog.dimension and not feed.private:
        return _MAX_GROWTH_PER_ITEM + _MAX_GROWTH_PER_BYTE * len(record.value or b"")
    return _MAX_GROWTH_IF_SMALL if is_small(event, record, feed) else math.inf
