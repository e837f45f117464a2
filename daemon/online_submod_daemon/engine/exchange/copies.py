"""How the home gives the other shards its items and settings.

The home sends an item's resulting state record, not the event. So a copy needs no check or
embedding, and a shard whose clock has expired an item early still ends up with the home's item.
"""

import heapq
from itertools import chain

from online_submod_daemon.engine.feed import Feed
from online_submod_daemon.engine.records import Changes
from online_submod_daemon.engine.shards.packs import (
    PACK_BYTES,
    CopyMore,
    CountsCopy,
    ItemCopy,
    NewLayout,
)
from online_submod_daemon.engine.shards.placement import HOME
from online_submod_daemon.engine.state import storage

# New shards get the catalogue in rounds. The limit on a round's bytes is for all shards together.
_ROUND_ITEMS, _ROUND_BYTES = 8192, 8 << 20


def layout_of(feed: Feed, shards: int) -> NewLayout:
    """All that a new shard needs before its first user, except the items."""
    records = {
        storage.HEADER: {b"": feed.header(for_a_copy=True)},
        storage.SETTINGS: {b"": feed.stored_settings},
        storage.PERSONAL: feed.audience.starting_records(),
    }
    return NewLayout(shards, records)


def start_from(layout: NewLayout, feed: Feed, changes: Changes) -> None:
    """Load the layout's records into a blank feed, and add them to `changes`."""
    feed.load(layout.records)
    prefix = storage.feed_prefix(feed.context.name)
    for kind, records in layout.records.items():
        changes.update({prefix + kind + name: value for name, value in records.items()})


def copy_changed_items(feed: Feed, changes: Changes) -> None:
    """Collect the changed items' records into `changes`, and queue a copy for every shard."""
    prefix = storage.feed_prefix(feed.context.name) + storage.ITEM
    for id, record in feed.items.changes():
        changes[prefix + id] = record
        feed.shard.announce(ItemCopy(id, record))


def copy_catalogue(feed: Feed, after: str) -> None:
    """Queue one round of the items whose ids sort after `after`, and a `CopyMore` for the rest.

    Items go with their counts, which anonymous visitors can leave even in a feed without histories.
    """
    journal, shard = feed.audience.journal, feed.shard
    known = chain(feed.catalog, (id for id in journal if id not in feed.catalog))
    ids = heapq.nsmallest(_ROUND_ITEMS + 1, (id for id in known if id > after))
    room = max(_ROUND_BYTES // shard.layout.shards, PACK_BYTES)
    for copied, id in enumerate(ids):
        if room <= 0 or copied == _ROUND_ITEMS:
            shard.send(HOME, CopyMore(ids[copied - 1]))
            return
        if id in feed.catalog:
            shard.announce(ItemCopy(id.encode(), record := feed.items.record_of(id)))
            room -= len(id) + len(record)
        if journal.has_touched(id):  # Counts take the same route as steps, to stay in order.
            shard.share(CountsCopy(id, record := journal.record_of(id)))
            room -= len(id) + len(record)
