"""An `upsert` event, checked against its feed and turned into the library's values."""

import math
from collections.abc import Mapping

import numpy as np
from msgspec import UNSET, Struct, UnsetType
from msgspec.structs import replace
from numpy.typing import ArrayLike

import online_submod as osm
from online_submod.inputs import text_vector
from online_submod.request import Vector, as_shares
from online_submod_daemon.engine.context import FeedContext
from online_submod_daemon.engine.items.stored import StoredItem
from online_submod_daemon.engine.state.storage import encode
from online_submod_daemon.protocol.events import Time, Upsert
from online_submod_daemon.protocol.limits import MAX_LABELS_BYTES
from online_submod_daemon.protocol.values import (
    FLOAT32,
    as_name,
    as_payload,
    as_seconds,
    as_vector_bytes,
)

# The years 2010 to 2100 in milliseconds. Read as seconds, such a time would never come.
_MILLISECONDS = (1_262_304_000_000, 4_102_444_800_000)


class Update(Struct, gc=False):
    """A checked upsert. None keeps a field's value, except that it clears `payload`.

    UNSET keeps the payload.
    """

    id: str
    vector: memoryview | None
    score: float | None
    topics: dict[str, float] | None
    groups: dict[str, str | list[str]] | None
    cost: float | None
    expires_at: float | None
    payload: bytes | UnsetType | None
    published_at: float | None
    numbers: dict[str, float] | None
    item_version: int | None

    def onto(self, item: StoredItem, arrival: int) -> StoredItem:
        """The item that `FeedItems.upsert` would make of `item`."""
        return StoredItem(
            2,
            arrival,
            item.vector if self.vector is None else self.vector,
            item.score if self.score is None else self.score,
            item.topics if self.topics is None else self.topics,
            item.groups if self.groups is None else self.groups,
            item.cost if self.cost is None else self.cost,
            item.expires_at if self.expires_at is None else self.expires_at,
            item.payload if self.payload is UNSET else self.payload,
            item.published_at if self.published_at is None else self.published_at,
            item.numbers if self.numbers is None else self.numbers,
            item.item_version if self.item_version is None else self.item_version,
        )

    def replaced(self, item: StoredItem) -> "Update":
        """The values of `item` that this update overwrites, among those that take memory."""
        return replace(
            self,
            topics=None if self.topics is None else item.topics,
            groups=None if self.groups is None else item.groups,
            numbers=None if self.numbers is None else item.numbers,
            item_version=None if self.item_version is None else item.item_version,
            expires_at=None if self.expires_at is None else item.expires_at,
            payload=UNSET if self.payload is UNSET else item.payload,
        )


def update_of(event: Upsert, feed: FeedContext) -> Update:
    topics = groups = None
    if event.topics is not None:
        topics = dict(sorted(as_shares(event.topics).items()))  # The catalogue's own order.
        _check_size(topics, "topics")
    if event.groups is not None:
        groups = {
            key: [*dict.fromkeys(map(str, labels))] if type(labels) is list else str(labels)
            for key, labels in event.groups.items()
            if labels != []
        }
        _check_size(groups, "groups")
    if event.numbers is not None:
        _check_size(event.numbers, "numbers")
    item_id, vector = as_name(event.id, "id"), None
    if event.text is not None:
        vector = _embedded(event, feed)
    elif event.vector is not None:
        vector = _checked_bytes(event.vector, "vector", feed)
    return Update(
        item_id,
        vector,
        event.score,
        topics,
        groups,
        event.cost,
        None if event.expires_at is UNSET else _expiry(event.expires_at),
        UNSET if event.payload is UNSET else as_payload(event.payload, feed.limits),
        None if event.published_at is None else _time(event.published_at, "published_at"),
        event.numbers,
        event.version,
    )


def checked_query(value: Vector, feed: FeedContext) -> ArrayLike:
    """Refuse a query that lacks the feed's dimension. A list of numbers stays float64."""
    data = _checked_bytes(value, "query", feed)
    return value if isinstance(value, list) else np.frombuffer(data, FLOAT32)


def _embedded(event: Upsert, feed: FeedContext) -> memoryview:
    if event.vector is not None:
        raise osm.InputError("invalid_value", "give vector or text, not both")
    embedded = text_vector("text", event.text, feed.catalog.dimension)
    return _checked_bytes(embedded.astype(FLOAT32).tobytes(), "text", feed)


def _checked_bytes(value: Vector, field: str, feed: FeedContext) -> memoryview:
    dimension = feed.catalog.dimension
    if type(value) is bytes and dimension == len(value) / 4 <= feed.limits.max_dimensions:
        return memoryview(value)
    data = as_vector_bytes(value, field, feed.limits)
    count = len(data) // 4
    if dimension is not None and count != dimension:
        raise osm.InputError(
            "dimension_mismatch", f"{field} has {count} numbers; feed {feed.name} uses {dimension}"
        )
    return memoryview(data)


def _expiry(given: Time | None) -> float:
    return math.inf if given is None else _time(given, "expires_at")


def _time(given: Time, field: str) -> float:
    seconds = as_seconds(given, field)
    if _MILLISECONDS[0] < seconds < _MILLISECONDS[1]:
        raise osm.InputError("out_of_range", f"{field} looks like milliseconds; give seconds")
    return seconds


def _check_size(labels: Mapping[str, object], field: str) -> None:
    if len(encode(labels)) > MAX_LABELS_BYTES:
        raise osm.InputError("limit_exceeded", f"{field} take more than {MAX_LABELS_BYTES} bytes")
