"""A feed's items: the library's catalogue, the payloads beside it, and their state records."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np
from msgspec import UNSET

import online_submod as osm
from online_submod.catalog import item_bytes
from online_submod.inputs import checked_norm
from online_submod_daemon.engine.context import FeedContext
from online_submod_daemon.engine.items.deletions import Deletions
from online_submod_daemon.engine.items.stored import (
    StoredItem,
    columns,
    decode_item,
    described,
    encode_item,
    stored,
)
from online_submod_daemon.engine.items.updates import Update, update_of
from online_submod_daemon.engine.state.storage import StateError, key_text
from online_submod_daemon.protocol.events import Upsert
from online_submod_daemon.protocol.limits import MAX_NAME_BYTES
from online_submod_daemon.protocol.outputs import ItemFields
from online_submod_daemon.protocol.values import FLOAT32

_LOAD_CHUNK = 1024  # Few enough that their vectors stay in the processor's cache.
_PAYLOAD_BYTES = 100  # The overhead of an entry in `payloads`.
_MOST_FOR_ID_AND_TIMES = item_bytes(chr(0x10FFFF) * MAX_NAME_BYTES, None, None, None, 0.0, 0)


class FeedItems:
    """The items of one feed.

    An event must see the items that are live at its own time, yet change nothing if it is
    refused. So expiry has two steps: `hide` takes items out of the catalogue, and then either
    `reveal` puts them back or `expire` makes it final.
    """

    def __init__(self, feed: FeedContext) -> None:
        self._feed = feed
        self._catalog = feed.catalog
        # The items to write. For None, the record is made from the catalogue when it is collected.
        self._changed: dict[str, StoredItem | None] = {}
        self._hidden: dict[str, osm.Item] = {}
        self._hidden_at = 0.0
        self._wrong_dimension: dict[bytes, bytes] = {}
        self._payload_bytes = 0
        self.payloads: dict[str, bytes] = {}
        self.deletions = Deletions(feed.limits.delete_memory_s)

    @property
    def nbytes(self) -> int:
        return self._catalog.footprint() + self._payload_bytes + self.deletions.nbytes

    def is_late(self, item_id: str, version: int | None, now: float) -> bool:
        """Whether a newer version of the item has already been written or deleted."""
        return version is not None and _is_below(version, self._version_of(item_id, now))

    def get(self, ids: Iterable[str]) -> Iterator[ItemFields]:
        live = filter(self._catalog.__contains__, dict.fromkeys(ids))
        return (described(self._catalog.get(each), self.payloads.get(each)) for each in live)

    def upsert(self, update: Update, now: float) -> None:
        """Apply an upsert, or refuse all of it."""
        feed, catalog = self._feed, self._catalog
        is_new = update.id not in catalog
        if update.published_at is None and is_new:
            update.published_at = now
        if update.item_version is None:
            update.item_version = self.deletions.version_of(update.id, now)
        if is_new and len(catalog) >= feed.limits.max_items:
            raise osm.InputError(
                "limit_exceeded", f"feed {feed.name} is full: max_items is {feed.limits.max_items}"
            )
        feed.memory.require(self._growth(update, is_new), "this item")
        catalog.upsert(
            update.id,
            None if update.vector is None else np.frombuffer(update.vector, FLOAT32),
            score=update.score,
            topics=update.topics,
            groups=update.groups,
            cost=update.cost,
            expires_at=update.expires_at,
            numbers=update.numbers,
            published_at=update.published_at,
            version=update.item_version,
        )
        self.deletions.forget(update.id)
        if update.id in self._hidden:
            self._set_payload(update.id, None)
        if update.payload is not UNSET:
            self._set_payload(update.id, update.payload)
        self._changed[update.id] = None

    def upsert_all(self, events: Sequence[Upsert], times: Sequence[float]) -> bool:
        """Apply upserts that have vectors, each at its own time, with one call to the catalogue.

        Returns False, with nothing changed, if their order or their times could matter: if one
        might be refused, be passed over or cause an eviction, or if one of the items expires during
        the run.
        """
        feed, catalog = self._feed, self._catalog
        if catalog.dimension is None or len(catalog) + len(events) > feed.limits.max_items:
            return False
        merged: dict[str, StoredItem] = {}
        arrival, known, now = catalog.next_arrival, catalog.table.row_of, times[-1]
        blank = StoredItem(2, 0, None, 0.0, {}, {}, 1.0, math.inf, None)
        growth = self._rows_bytes(len(events), None) + len(events) * _MOST_FOR_ID_AND_TIMES
        has_deletions = self.deletions.nbytes > 0
        try:
            for event, time in zip(events, times, strict=True):
                update = update_of(event, feed)
                if update.topics or update.groups or update.numbers or update.payload:
                    growth += _own_bytes(update.id, update)
                item = merged.get(update.id)
                if item is not None and item.vector is not None:
                    # This vector is overwritten within the run, so the catalogue cannot check it.
                    checked_norm(np.frombuffer(item.vector, FLOAT32), "vector")
                elif update.id in known:
                    item = self._stored(catalog.get(update.id))
                if item is None:
                    if has_deletions and update.id in self.deletions:
                        return False
                    blank.published_at = time
                    merged[update.id] = item = update.onto(blank, arrival)
                    arrival += 1
                elif _is_below(update.item_version, item.item_version):
                    return False
                elif item.expires_at > now:
                    merged[update.id] = item = update.onto(item, item.arrival)
                if item.expires_at <= now:
                    return False
            feed.memory.require(growth + feed.memory.headroom, "these items")
            self._store(list(merged), merged.values())
        except osm.InputError:
            return False
        self._changed.update(merged)
        return True

    def check_delete(self, item_id: str, version: int | None) -> None:
        if version is not None and item_id not in self._catalog:
            self._feed.memory.require(self.deletions.growth(item_id), "this delete's version")

    def delete(self, item_id: str, version: int | None, now: float) -> None:
        """Delete an item. Without a `version`, the item's last one is remembered."""
        if version is None and item_id in self._catalog:
            version = self._version_of(item_id, now)
        if version is not None:
            self.deletions.remember(item_id, version, now)
        if self._catalog.evict(item_id):
            self._set_payload(item_id, None)
            self._changed[item_id] = None

    def hide(self, now: float) -> None:
        """Take the items that have expired by `now` out of the catalogue, provisionally."""
        if now < self._hidden_at:
            self.reveal()
        self._hidden_at = now
        for item_id in self._catalog.due(now):
            self._hidden[item_id] = self._catalog.get(item_id)
            self._catalog.evict(item_id)

    def reveal(self) -> None:
        """Undo `hide`."""
        hidden, self._hidden = self._hidden, {}
        if hidden:
            self._catalog.load(reversed(hidden.values()))

    def hidden_among(self, records: Mapping[bytes, object]) -> list[str]:
        """The ids of the hidden items that these state records are about."""
        return [id for id in map(key_text, records) if id in self._hidden] if self._hidden else []

    def expire(self, now: float) -> None:
        """Remove for good the items that have expired by `now`."""
        self.hide(now)
        while self._hidden:
            item_id, _ = self._hidden.popitem()
            self._changed[item_id] = None
            if item_id not in self._catalog:
                self._set_payload(item_id, None)

    def take_copies(self, records: Mapping[bytes, bytes | None]) -> None:
        """Replace these items with the home shard's records of them."""
        self.load(records)
        self.check_loaded()
        self._changed.update(dict.fromkeys(map(key_text, records)))

    def record_of(self, item_id: str) -> bytes:
        return encode_item(self._stored(self._catalog.get(item_id)))

    @property
    def has_changes(self) -> bool:
        return bool(self._changed)

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        changed, self._changed = self._changed, {}
        for item_id, item in changed.items():
            if item is None and item_id in self._catalog:
                item = self._stored(self._catalog.get(item_id))
            yield item_id.encode(), None if item is None else encode_item(item)

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        for item_id in self._catalog:
            yield item_id.encode(), self.record_of(item_id)
        for item_id, item in self._hidden.items():
            yield item_id.encode(), encode_item(self._stored(item))
        yield from self._wrong_dimension.items()

    def keys(self) -> Iterator[bytes]:
        """The keys of `dump` when no item is hidden, without the cost of encoding the values."""
        return map(str.encode, self._catalog)

    @property
    def is_empty(self) -> bool:
        return not (
            len(self._catalog) or self._hidden or self._wrong_dimension or self.deletions.nbytes
        )

    def check_loaded(self) -> None:
        if self._wrong_dimension:
            raise StateError(
                f"an item of feed {self._feed.name} is damaged: its dimension is wrong"
            )

    def load(self, records: Mapping[bytes, bytes | None]) -> None:
        """Take in item records. One of another dimension is set aside until it is overwritten.

        That happens in the log of a feed that was dropped and created again, where old and new
        items interleave. `check_loaded` raises if one is still set aside when the feed is written
        to.
        """
        ids, values = [], []
        for key in self._wrong_dimension.keys() & records.keys():
            del self._wrong_dimension[key]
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
        """Decode the records, and set aside those of another dimension."""
        items = list(map(decode_item, values))
        sizes = [len(item.vector) for item in items if item.vector is not None]
        if not sizes or {*sizes} == {size := 4 * (self._catalog.dimension or 0) or sizes[0]}:
            return ids, items
        kept = {}
        for item_id, item, value in zip(ids, items, values, strict=True):
            if item.vector is None or len(item.vector) == size:
                kept[item_id] = item
            else:
                self._unload(item_id)
                self._wrong_dimension[item_id.encode()] = value
        return list(kept), list(kept.values())

    def _version_of(self, item_id: str, now: float) -> int | None:
        if item_id in self._catalog:
            return self._catalog.get(item_id).version
        return self.deletions.version_of(item_id, now)

    def _unload(self, item_id: str) -> None:
        self._catalog.evict(item_id)
        self._set_payload(item_id, None)

    def _growth(self, update: Update, is_new: bool) -> int:
        """About how many bytes the upsert adds. An update that changes no size adds none."""
        catalog = self._catalog
        dimension = None if update.vector is None else len(update.vector) // 4
        growth = self._rows_bytes(is_new, dimension) + _own_bytes(update.id, update)
        if growth > self._feed.memory.room:  # Only then is it worth counting what is freed.
            leaving = [self._stored(item) for item in self._hidden.values()]
            growth -= sum(map(_own_bytes, self._hidden, leaving))
            growth -= self._rows_bytes(len(leaving), None)
            if not is_new:
                growth -= _own_bytes(
                    update.id, update.replaced(self._stored(catalog.get(update.id)))
                )
        return growth

    def _rows_bytes(self, newcomers: int, dimension: int | None) -> int:
        """The bytes by which the item table grows for this many new items."""
        catalog = self._catalog
        if not newcomers and catalog.dimension:
            return 0
        return catalog.rows_footprint(newcomers, dimension) - catalog.rows_footprint()

    def _store(self, ids: list[str], items: Collection[StoredItem]) -> None:
        self._catalog.load_columns(columns(ids, items))
        payloads = self.payloads
        for item_id, item in zip(ids, items, strict=True):
            if item.payload is not None or (payloads and item_id in payloads):
                self._set_payload(item_id, item.payload)

    def _set_payload(self, item_id: str, payload: bytes | None) -> None:
        if (earlier := self.payloads.pop(item_id, None)) is not None:
            self._payload_bytes -= len(earlier) + _PAYLOAD_BYTES
        if payload is not None:
            self.payloads[item_id] = payload
            self._payload_bytes += len(payload) + _PAYLOAD_BYTES

    def _stored(self, item: osm.Item) -> StoredItem:
        return stored(item, self.payloads.get(item.id))


def _is_below(version: int | None, latest: int | None) -> bool:
    return version is not None and latest is not None and version < latest


def _own_bytes(item_id: str, item: Update | StoredItem) -> int:
    """The most memory that an item takes outside its row."""
    size = item_bytes(
        item_id, item.topics, item.groups, item.numbers, item.expires_at, item.item_version
    )
    return size + (len(item.payload) + _PAYLOAD_BYTES if item.payload else 0)
