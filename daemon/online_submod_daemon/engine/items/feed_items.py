"""A feed's items: the library's catalogue, the payloads beside it, and their state records."""

import math
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
from msgspec import UNSET

import online_submod as osm
from online_submod.catalog.columns import Columns
from online_submod.catalog.expiry import DEADLINE_BYTES
from online_submod.catalog.sparse import most_bytes
from online_submod.inputs.vectors import checked_norm
from online_submod_daemon.engine.context import FeedContext
from online_submod_daemon.engine.items.updates import Update, update_of
from online_submod_daemon.engine.state.storage import (
    VERSION,
    StateError,
    StoredItem,
    decoder,
    encode,
    key_text,
)
from online_submod_daemon.protocol.events import Upsert
from online_submod_daemon.protocol.values import FLOAT32

_LOAD_CHUNK = 1024  # Few enough that their vectors stay in the processor's cache.
_PAYLOAD_BYTES = 100  # A payload's place in its table.
_BLANK = StoredItem(VERSION, 0, None, 0.0, {}, {}, 1.0, math.inf, None)
_decode_item = decoder(StoredItem)


class FeedItems:
    """The items of one feed.

    An event must see the items that are live at its own time, yet change nothing if it is
    refused. So expiry has two steps: `hide` takes items out of the catalogue, and then either
    `reveal` puts them back or `drop_hidden` makes it final.
    """

    def __init__(self, feed: FeedContext) -> None:
        self._feed = feed
        self._catalog = feed.catalog
        self._changed: dict[str, StoredItem | None] = {}  # None: ask the catalogue.
        self._hidden: dict[str, osm.Item] = {}
        self._hidden_at = 0.0
        self._misfits: dict[bytes, bytes] = {}
        self._payload_bytes = 0
        self.payloads: dict[str, bytes] = {}

    @property
    def nbytes(self) -> int:
        return self._catalog.footprint() + self._payload_bytes

    def upsert(self, update: Update) -> None:
        """Apply an upsert, or refuse all of it."""
        feed, catalog = self._feed, self._catalog
        if len(catalog) >= feed.limits.max_items and update.id not in catalog:
            raise osm.InputError(
                "limit_exceeded", f"feed {feed.name} is full: max_items is {feed.limits.max_items}"
            )
        feed.memory.require(self._growth(update), "this item")
        catalog.upsert(
            update.id,
            None if update.vector is None else np.frombuffer(update.vector, FLOAT32),
            score=update.score,
            topics=update.topics,
            groups=update.groups,
            cost=update.cost,
            expires_at=update.expires_at,
        )
        if update.id in self._hidden:
            self._set_payload(update.id, None)
        if update.payload is not UNSET:
            self._set_payload(update.id, update.payload)
        self._changed[update.id] = None

    def upsert_all(self, events: Sequence[Upsert], now: float) -> bool:
        """Apply upserts that have vectors with one call to the catalogue.

        Returns False, with nothing changed, if their order or their times could matter: if one
        might be refused, or if an item of theirs expires by `now`.
        """
        feed, catalog = self._feed, self._catalog
        if catalog.dimension is None or len(catalog) + len(events) > feed.limits.max_items:
            return False
        merged: dict[str, StoredItem] = {}
        arrival, known = catalog.next_arrival, catalog.table.row_of
        growth = catalog.footprint(len(events)) - catalog.footprint()
        try:
            for event in events:
                update = update_of(event, feed)
                growth += _own_bytes(update.id, update)
                item = merged.get(update.id)
                if item is not None and item.vector is not None:
                    # The catalogue will never see it.
                    checked_norm(np.frombuffer(item.vector, FLOAT32), "vector")
                elif update.id in known:
                    item = self._stored(catalog.get(update.id))
                if item is None:
                    merged[update.id] = item = update.onto(_BLANK, arrival)
                    arrival += 1
                elif item.expires_at > now:
                    merged[update.id] = item = update.onto(item, item.arrival)
                if item.expires_at <= now:
                    return False
            feed.memory.require(growth, "these items")
            self._store(list(merged), merged.values())
        except osm.InputError:
            return False
        self._changed.update(merged)
        return True

    def delete(self, item_id: str) -> None:
        if self._catalog.delete(item_id):
            self._set_payload(item_id, None)
            self._changed[item_id] = None

    def hide(self, now: float) -> None:
        """Leave in the catalogue the items that are live at `now`."""
        if now < self._hidden_at:
            self.reveal()
        self._hidden_at = now
        for item_id in self._catalog.due(now):
            self._hidden[item_id] = self._catalog.get(item_id)
            self._catalog.delete(item_id)

    def reveal(self) -> None:
        hidden, self._hidden = self._hidden, {}
        if hidden:
            self._catalog.load(reversed(hidden.values()))

    def drop_hidden(self) -> None:
        """Make expiry final."""
        while self._hidden:
            item_id, _ = self._hidden.popitem()
            self._changed[item_id] = None
            if item_id not in self._catalog:
                self._set_payload(item_id, None)

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        changed, self._changed = self._changed, {}
        for item_id, item in changed.items():
            if item is None and item_id in self._catalog:
                item = self._stored(self._catalog.get(item_id))
            yield item_id.encode(), None if item is None else encode(item)

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        for item_id in self._catalog:
            yield item_id.encode(), encode(self._stored(self._catalog.get(item_id)))
        for item_id, item in self._hidden.items():
            yield item_id.encode(), encode(self._stored(item))
        yield from self._misfits.items()

    def keys(self) -> Iterator[bytes]:
        """Those of `dump`, without the cost of its values."""
        return map(str.encode, self._catalog)

    @property
    def is_empty(self) -> bool:
        return not (len(self._catalog) or self._hidden or self._misfits)

    def check_loaded(self) -> None:
        if self._misfits:
            raise StateError(
                f"an item of feed {self._feed.name} is damaged: its dimension is wrong"
            )

    def load(self, records: Mapping[bytes, bytes | None]) -> None:
        """An item of another dimension is set aside until a later record settles it.

        In the log of a feed that was dropped and made again, old and new items interleave.
        """
        ids, values = [], []
        for key in self._misfits.keys() & records.keys():
            del self._misfits[key]
        for item_id, value in zip(map(key_text, records), records.values(), strict=True):
            if self._hidden:
                self._hidden.pop(item_id, None)
            if value is None:
                self._unload(item_id)
            else:
                ids.append(item_id)
                values.append(value)
        self._catalog.reserve(ids)
        for start in range(0, len(ids), _LOAD_CHUNK):
            chunk = slice(start, start + _LOAD_CHUNK)
            self._store(*self._fitting(ids[chunk], values[chunk]))

    def _fitting(self, ids: list[str], values: list[bytes]) -> tuple[list[str], list[StoredItem]]:
        items = list(map(_decode_item, values))
        sizes = [len(item.vector) for item in items if item.vector is not None]
        if not sizes or {*sizes} == {size := 4 * (self._catalog.dimension or 0) or sizes[0]}:
            return ids, items
        kept = {}
        for item_id, item, value in zip(ids, items, values, strict=True):
            if item.vector is None or len(item.vector) == size:
                kept[item_id] = item
            else:
                self._unload(item_id)
                self._misfits[item_id.encode()] = value
        return list(kept), list(kept.values())

    def _unload(self, item_id: str) -> None:
        self._catalog.delete(item_id)
        self._set_payload(item_id, None)

    def _growth(self, update: Update) -> int:
        """About how many bytes the upsert adds. One that changes no size adds none."""
        catalog, known = self._catalog, update.id in self._catalog
        dimension = None if update.vector is None else len(update.vector) // 4
        growth = catalog.footprint(not known, dimension) - catalog.footprint()
        growth += _own_bytes(update.id, update)
        if growth > self._feed.memory.room:  # Only then is it worth counting what leaves.
            leaving = [self._stored(item) for item in self._hidden.values()]
            growth -= sum(map(_own_bytes, self._hidden, leaving))
            if known:
                growth -= _own_bytes(
                    update.id, update.replaced(self._stored(catalog.get(update.id)))
                )
        return growth

    def _store(self, ids: list[str], items: Collection[StoredItem]) -> None:
        self._catalog.load_columns(_columns(ids, items))
        for item_id, item in zip(ids, items, strict=True):
            if item.payload is not None or item_id in self.payloads:
                self._set_payload(item_id, item.payload)

    def _set_payload(self, item_id: str, payload: bytes | None) -> None:
        if (earlier := self.payloads.pop(item_id, None)) is not None:
            self._payload_bytes -= len(earlier) + _PAYLOAD_BYTES
        if payload is not None:
            self.payloads[item_id] = payload
            self._payload_bytes += len(payload) + _PAYLOAD_BYTES

    def _stored(self, item: osm.Item) -> StoredItem:
        vector = None if item.vector is None else item.vector.astype(FLOAT32, copy=False)
        return StoredItem(
            VERSION,
            item.arrival,
            None if vector is None else vector.data.cast("B"),
            item.score,
            item.topics,
            item.groups,
            item.cost,
            item.expires_at,
            self.payloads.get(item.id),
        )


def _own_bytes(item_id: str, item: Update | StoredItem) -> int:
    """The most that an item's id, payload, labels and expiry take, beside its row."""
    size = sys.getsizeof(item_id)
    if item.payload:
        size += len(item.payload) + _PAYLOAD_BYTES
    if item.topics:
        size += most_bytes(item.topics)
    if item.groups:
        size += most_bytes([*item.groups, *item.groups.values()])
    if item.expires_at is not None and item.expires_at < math.inf:
        size += DEADLINE_BYTES
    return size


def _columns(ids: list[str], items: Collection[StoredItem]) -> Columns:
    vectors = [item.vector for item in items if item.vector is not None]
    size = len(vectors[0]) if vectors else 0
    if size % 4:
        raise StateError("an item's vector is cut short")
    return Columns(
        ids,
        [item.vector is not None for item in items],
        np.frombuffer(bytearray().join(vectors), FLOAT32).reshape(len(vectors), size // 4),
        [item.score for item in items],
        [item.topics for item in items],
        [item.groups for item in items],
        [item.cost for item in items],
        [item.expires_at for item in items],
        [item.arrival for item in items],
    )
