"""Checks on the items that a catalogue is given."""

import math
from typing import Any

import numpy as np

from online_submod.errors import InputError
from online_submod.inputs import checks, frames
from online_submod.store.table import Id, Item


def in_row_order(ids: Any, index: Any) -> list[Id]:
    """List the ids. A Series with the same labels as the vectors' `index` is aligned to it."""
    own = frames.index_of(ids)
    if own is not None and index is not None and own.is_unique and {*own} == {*index}:
        ids = ids.loc[index]
    names = ids.tolist() if isinstance(ids, np.ndarray) else frames.listed("ids", ids)
    checks.hashable("each id", names)
    return names


def checked_item(item: Item) -> Item:
    """Check and normalise `item` by the same rules as `upsert`."""
    id, vector, score, topics, groups, cost, expires_at, arrival, numbers, published, version = item
    checks.item_id(id)
    try:
        weights = checks.topic_weights(topics, 1) if topics is not None else {}
        return Item(
            id,
            vector,
            0.0 if score is None else checks.number("score", score),
            # The order of topics decides how sums round, so a restored item keeps its order.
            topics if type(topics) is dict and topics == weights else weights,
            {} if groups is None else checks.group_labels(groups),
            1.0 if cost is None else checks.number("cost", cost, 0),
            math.inf if expires_at is None else deadline(expires_at),
            checks.count("arrival", arrival),
            checks.keyed_numbers(numbers) if numbers is not None else {},
            -math.inf if published is None else publication(published),
            checks.version(version),
        )
    except InputError as error:
        raise InputError(error.code, f"item {id!r:.60}: {error}") from None


def deadline(expires_at: float) -> float:
    """Convert `expires_at` to Unix seconds. Infinity means that the item never expires."""
    never = isinstance(expires_at, float | np.floating) and expires_at == math.inf
    return math.inf if never else checks.moment("expires_at", expires_at)


def publication(published_at: Any) -> float:
    """Convert `published_at` to Unix seconds. A missing time is minus infinity, the oldest."""
    unknown = frames.is_missing(published_at) or published_at == -math.inf
    return -math.inf if unknown else checks.moment("published_at", published_at)
