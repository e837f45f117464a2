"""An item as a state record, as the catalogue's columns, and as `get` answers it."""

import math
from collections.abc import Collection

import numpy as np
from msgspec import UNSET, Raw
from msgspec.structs import astuple

import online_submod as osm
from online_submod.catalog import Columns
from online_submod_daemon.engine.state.storage import Revised, Serial, StateError, decoder, encode
from online_submod_daemon.protocol.outputs import ItemFields
from online_submod_daemon.protocol.values import FLOAT32


class StoredItem(Revised):
    """`vector` is little-endian float32, and `payload` is JSON. Version 1 ends at `payload`."""

    arrival: Serial
    vector: memoryview | None
    score: float
    topics: dict[str, float]
    groups: dict[str, str | list[str]]
    cost: float
    expires_at: float
    payload: bytes | None
    published_at: float = -math.inf
    numbers: dict[str, float] = {}  # noqa: RUF012
    item_version: int | None = None


decode_item = decoder(StoredItem)


def encode_item(item: StoredItem) -> bytes:
    """Encode as version 1, which release 0.1.0 can read, unless the item needs version 2."""
    if (
        item.published_at > -math.inf
        or item.numbers
        or item.item_version is not None
        or list in map(type, item.groups.values())
    ):
        return encode(item)
    return encode((1, *astuple(item)[1:-3]))


def stored(item: osm.Item, payload: bytes | None) -> StoredItem:
    vector = None if item.vector is None else item.vector.astype(FLOAT32, copy=False)
    return StoredItem(
        2,
        item.arrival,
        None if vector is None else vector.data.cast("B"),
        item.score,
        item.topics,
        item.groups,
        item.cost,
        item.expires_at,
        payload,
        item.published_at,
        item.numbers,
        item.version,
    )


def described(item: osm.Item, payload: bytes | None) -> ItemFields:
    return ItemFields(
        id=item.id,
        # As text, a float32 has its shortest digits: 0.1 comes back as 0.1.
        vector=None if item.vector is None else list(map(float, item.vector.astype(str))),
        score=item.score,
        topics=item.topics,
        groups=item.groups,
        numbers=item.numbers,
        cost=item.cost,
        published_at=item.published_at if item.published_at > -math.inf else None,
        expires_at=item.expires_at if item.expires_at < math.inf else None,
        version=item.version,
        payload=UNSET if payload is None else Raw(payload),
    )


def columns(ids: list[str], items: Collection[StoredItem]) -> Columns:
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
        [item.numbers for item in items],
        [item.published_at for item in items],
        [item.item_version for item in items],
    )
