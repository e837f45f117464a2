"""A feed's items: the library's catalogue, the payloads beside it, and their state records."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from msgspec import UNSET

import online_submod as osm
from online_submod.vectors import checked_norm
from online_submod_daemon.engine.scheduler import FeedContext
from online_submod_daemon.engine.storage import (
    VERSION,
    StateError,
    StoredItem,
    decoder,
    encode,
    key_text,
)
from online_submod_daemon.engine.updates import Update, update_of
from online_submod_daemon.protocol.events import Upsert
from online_submod_daemon.protocol.values import (
    FLOAT32,
)

_BLANK = osm.Item("")
_decode_item = decoder(StoredItem)


class Items:
    """The items of one feed.

    An event must see the items that are live at its own time, yet change nothing if it is
    refused. So expiry has two steps: `hide` takes items out of the catalogue, and then either
    `reveal` puts them back or `drop_hidden` makes it final.
    """

    def __init__(self, feed: FeedContext) -> None:
        self._feed = feed
        self._catalog = feed.catalog
        self._changed: dict[str, osm.Item | None] = {}  # None: ask the catalogue.
        self._hidden: dict[str, osm.Item] = {}
        self._hidden_at = 0.0
        self.payloads: dict[str, bytes] = {}

    def upsert(self, update: Update) -> None:
        """Apply an upsert, or refuse all of it."""
        feed, catalog = self._feed, self._catalog
        if len(catalog) >= feed.limits.max_items and update.id not in catalog:
            raise osm.InputError(
                "limit_exceeded", f"feed {feed.name} is full: max_items is {feed.limits.max_items}"
            )
        catalog.upsert(
            update.id,
            update.vector,
            score=update.score,
            topics=update.topics,
            groups=update.groups,
            cost=update.cost,
            expires_at=update.expires_at,
        )
        if update.id in self._hidden:
            self.payloads.pop(update.id, None)
        self._note(update, None)

    def upsert_all(self, events: Sequence[Upsert], now: float) -> bool:
        """Apply upserts that have vectors with one call to the catalogue.

        Returns False, with nothing changed, if their order or their times could matter: if one
        might be refused, or if an item of theirs expires by `now`.
        """
        feed, catalog = self._feed, self._catalog
        if catalog.dimension is None or len(catalog) + len(events) > feed.limits.max_items:
            return False
        merged: dict[str, osm.Item] = {}
        arrival = catalog.next_arrival
        try:
            updates = [update_of(event, feed) for event in events]
            for update in updates:
                item = merged.get(update.id)
                if item is not None and item.vector is not None:
                    checked_norm(item.vector, "vector")  # The catalogue will never see it.
                elif update.id in catalog:
                    item = catalog.get(update.id)
                if item is None:
                    merged[update.id] = item = update.onto(_BLANK, arrival)
                    arrival += 1
                elif item.expires_at > now:
                    merged[update.id] = item = update.onto(item, item.arrival)
                if item.expires_at <= now:
                    return False
            catalog.load(merged.values())
        except osm.InputError:
            return False
        for update in updates:
            self._note(update, merged[update.id])
        return True

    def delete(self, item_id: str) -> None:
        if self._catalog.delete(item_id):
            self.payloads.pop(item_id, None)
            self._changed[item_id] = None

    def hide(self, now: float) -> bool:
        """Leave in the catalogue the items that are live at `now`. Returns whether it changed."""
        revealed = now < self._hidden_at and self.reveal()
        self._hidden_at = now
        due = self._catalog.due(now)
        for item_id in due:
            self._hidden[item_id] = self._catalog.get(item_id)
            self._catalog.delete(item_id)
        return revealed or bool(due)

    def reveal(self) -> bool:
        hidden, self._hidden = self._hidden, {}
        if hidden:
            self._catalog.load(reversed(hidden.values()))
        return bool(hidden)

    def drop_hidden(self) -> None:
        """Make expiry final."""
        while self._hidden:
            item_id, _ = self._hidden.popitem()
            self._changed[item_id] = None
            if item_id not in self._catalog:
                self.payloads.pop(item_id, None)

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        changed, self._changed = self._changed, {}
        for item_id, item in changed.items():
            if item is None and item_id in self._catalog:
                item = self._catalog.get(item_id)
            yield item_id.encode(), None if item is None else self._record(item)

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        for item_id in self._catalog:
            yield item_id.encode(), self._record(self._catalog.get(item_id))
        for item_id, item in self._hidden.items():
            yield item_id.encode(), self._record(item)

    def load(self, records: Mapping[bytes, bytes | None]) -> None:
        items = []
        for key, value in records.items():
            item_id = key_text(key)
            self._hidden.pop(item_id, None)
            self.payloads.pop(item_id, None)
            if value is None:
                self._catalog.delete(item_id)
                continue
            stored = _decode_item(value)
            if stored.payload is not None:
                self.payloads[item_id] = stored.payload
            items.append(_item(item_id, stored))
        if items:
            self._catalog.load(items)

    def _note(self, update: Update, item: osm.Item | None) -> None:
        self._changed[update.id] = item
        if update.payload is None:
            self.payloads.pop(update.id, None)
        elif update.payload is not UNSET:
            self.payloads[update.id] = update.payload

    def _record(self, item: osm.Item) -> bytes:
        vector = None if item.vector is None else item.vector.astype(FLOAT32, copy=False).data
        return encode(
            StoredItem(
                VERSION,
                item.arrival,
                vector,
                item.score,
                item.topics,
                item.groups,
                item.cost,
                item.expires_at,
                self.payloads.get(item.id),
            )
        )


def _item(item_id: str, stored: StoredItem) -> osm.Item:
    try:
        vector = None if stored.vector is None else np.frombuffer(stored.vector, FLOAT32)
    except ValueError:
        raise StateError("an item's vector is cut short") from None
    return osm.Item(
        item_id,
        vector,
        stored.score,
        stored.topics,
        stored.groups,
        stored.cost,
        stored.expires_at,
        stored.arrival,
    )
