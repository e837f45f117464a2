"""A feed's items: the library's catalogue, the payloads beside it, and their state records."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from msgspec import UNSET, UnsetType

import online_submod as osm
from online_submod.arrays import Floats32
from online_submod_daemon.engine.scheduler import FeedContext
from online_submod_daemon.engine.storage import (
    VERSION,
    StateError,
    StoredItem,
    decoder,
    encode,
    key_text,
)
from online_submod_daemon.protocol.events import Time, Upsert, Vector
from online_submod_daemon.protocol.limits import MAX_LABELS_BYTES
from online_submod_daemon.protocol.values import (
    FLOAT32,
    as_payload,
    as_seconds,
    as_shares,
    as_vector,
)

# The years 2010 to 2100 in milliseconds. Read as seconds, such an expiry would never come.
_MILLISECONDS = (1_262_304_000_000, 4_102_444_800_000)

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
        self._changed: dict[str, None] = {}
        self._hidden: dict[str, osm.Item] = {}
        self._hidden_at = 0.0
        self.payloads: dict[str, bytes] = {}

    def upsert(self, item_id: str, event: Upsert) -> bool:
        """Apply an upsert, or refuse all of it. Returns whether the item is new."""
        feed, catalog = self._feed, self._catalog
        arrived = item_id not in catalog
        if arrived and len(catalog) >= feed.limits.max_items:
            raise osm.InputError(
                "limit_exceeded", f"feed {feed.name} is full: max_items is {feed.limits.max_items}"
            )
        topics = groups = payload = None
        if event.topics is not None:
            topics = as_shares(event.topics)
            _check_size(topics, "topics")
        if event.groups is not None:
            groups = {key: str(label) for key, label in event.groups.items()}
            _check_size(groups, "groups")
        if event.payload is not UNSET:
            payload = as_payload(event.payload, feed.limits)
        catalog.upsert(
            item_id,
            None if event.vector is None else checked_vector(event.vector, "vector", feed),
            score=event.score,
            topics=topics,
            groups=groups,
            cost=event.cost,
            expires_at=_expiry(event.expires_at),
        )
        self._changed[item_id] = None
        if payload is not None:
            self.payloads[item_id] = payload
        elif event.payload is not UNSET or item_id in self._hidden:
            self.payloads.pop(item_id, None)
        return arrived

    def delete(self, item_id: str) -> bool:
        if not self._catalog.delete(item_id):
            return False
        self.payloads.pop(item_id, None)
        self._changed[item_id] = None
        return True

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

    def drop_hidden(self) -> list[str]:
        """Make expiry final, and return the ids that expired."""
        expired = list(self._hidden)
        self._hidden.clear()
        for item_id in expired:
            self._changed[item_id] = None
            if item_id not in self._catalog:
                self.payloads.pop(item_id, None)
        return expired

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        changed, self._changed = self._changed, {}
        catalog = self._catalog
        for item_id in changed:
            live = item_id in catalog
            yield item_id.encode(), self._record(catalog.get(item_id)) if live else None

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


def checked_vector(value: Vector, field: str, feed: FeedContext) -> Floats32 | list[float]:
    """The numbers of a vector or a query, if there are as many as the feed uses."""
    numbers = as_vector(value, field, feed.limits)
    dimension = feed.catalog.dimension
    if dimension is not None and len(numbers) != dimension:
        raise osm.InputError(
            "dimension_mismatch",
            f"{field} has {len(numbers)} numbers; feed {feed.name} uses {dimension}",
        )
    return numbers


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


def _expiry(given: Time | UnsetType | None) -> float | None:
    if given is UNSET:
        return None
    if given is None:
        return math.inf
    seconds = as_seconds(given, "expires_at")
    if _MILLISECONDS[0] < seconds < _MILLISECONDS[1]:
        raise osm.InputError("out_of_range", "expires_at looks like milliseconds; give seconds")
    return seconds


def _check_size(labels: Mapping[str, object], field: str) -> None:
    if len(encode(labels)) > MAX_LABELS_BYTES:
        raise osm.InputError("limit_exceeded", f"{field} take more than {MAX_LABELS_BYTES} bytes")
