"""Writes and reads items, and keeps everything that is derived from them consistent."""

import copy
import math
import threading
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from itertools import filterfalse
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from online_submod.errors import InputError
from online_submod.inputs import checks
from online_submod.inputs.text import text_vector
from online_submod.inputs.vectors import (
    as_matrix,
    as_numbers,
    check_dimension,
    checked_inverse_norms,
    checked_norm,
)
from online_submod.kernels.arrays import Floats, Floats32, Ints
from online_submod.store.arrays import Topics
from online_submod.store.columns import Columns, fill_rows
from online_submod.store.estimates import Estimates
from online_submod.store.expiry import Expiry
from online_submod.store.item_checks import checked_item, deadline, publication
from online_submod.store.table import Id, Item, Table
from online_submod.store.versions import Versions

_LOAD_CHUNK = 4096


class VectorIndex(Protocol):
    """The part of a `Search` that the store keeps up to date as vectors change."""

    def check_size(self, dimension: int, count: int) -> None: ...

    def update(self, row: int) -> None: ...

    def update_many(self, rows: Ints) -> None: ...

    def delete(self, row: int) -> None: ...


class ItemStore:
    """The base class of `Catalog`, with the methods that write and read items.

    A write runs all its checks before its first change, so a refused call changes nothing.
    Searches lie in a higher layer, so the subclass sets `_search` and overrides the two hooks,
    `_on_dimension_fixed` and `_on_write`.
    """

    _search: VectorIndex

    def __init__(self) -> None:
        self.lock = threading.RLock()
        """Held by every call. Hold it to make several calls atomic, or to read `table`."""
        self.next_arrival = 0
        """The `arrival` that the next new item will get."""
        self.version = 0
        """A counter that rises with every change, for callers that cache what they read."""
        self._items = Table()
        self._expiry = Expiry()
        self._versions = Versions()
        self._estimates: Estimates | None = None  # Created once the dimension is known.

    def __getstate__(self) -> dict[str, Any]:
        """Return a deep copy, because pickle reads the state after the lock is released."""
        return self._snapshot({})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, lock=threading.RLock())

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        duplicate = memo[id(self)] = object.__new__(type(self))
        duplicate.__setstate__(self._snapshot(memo))
        return duplicate

    def _snapshot(self, memo: dict[int, Any]) -> dict[str, Any]:
        with self.lock:
            return copy.deepcopy({k: v for k, v in vars(self).items() if k != "lock"}, memo)

    @property
    def dimension(self) -> int | None:
        """The length of every vector, or None until it is set or the first vector is stored."""
        return self._items.dimension

    @dimension.setter
    def dimension(self, dimension: int) -> None:
        with self.lock:
            self._admit_vectors(dimension, 0)

    @property
    def now(self) -> float | None:
        """The time that ages are measured from, unless a call gives one. None is the clock's."""
        return self._items.now

    @now.setter
    def now(self, now: float | None) -> None:
        self._items.now = now

    @property
    def table(self) -> Table:
        """The columns, for learners and searches to read by row. Never write to them."""
        return self._items

    @property
    def rows(self) -> int:
        """The number of rows ever used, live or not."""
        return self._items.rows

    def __len__(self) -> int:
        with self.lock:
            return len(self._items)

    def __contains__(self, id: Id) -> bool:
        with self.lock:
            return id in self._items.row_of

    def __iter__(self) -> Iterator[Id]:
        """Iterate over the live ids in order of arrival."""
        with self.lock:
            items = self._items
            return iter(items.ids_of(items.by_arrival(np.flatnonzero(items.live)).tolist()))

    def row(self, id: Id) -> int:
        """Return the item's row in arrays such as `scores`. A deleted item's row is reused."""
        with self.lock:
            return self._items.row_of[id]

    def get(self, id: Id) -> Item:
        """Return a copy of the item. Raises `KeyError` if it is not live."""
        with self.lock:
            items = self._items
            row = items.row_of[id]
            return Item(
                id,
                items.vector(row),
                items.scores.item(row),
                items.topics.get(row),
                items.groups.get(row),
                items.costs.item(row),
                self._expiry.get(row),
                items.arrivals.item(row),
                items.numbers.get(row),
                items.published.item(row),
                self._versions.live.get(id),
            )

    def upsert(
        self,
        id: Id,
        vector: ArrayLike | None = None,
        *,
        score: float | None = None,
        topics: Topics | None = None,
        groups: Mapping[str, Any] | None = None,
        cost: float | None = None,
        expires_at: float | None = None,
        numbers: Mapping[str, float] | None = None,
        published_at: float | datetime | None = None,
        version: int | None = None,
        text: str | None = None,
    ) -> bool:
        """Add an item or change it. A field that is None keeps its stored value.

        An infinite `expires_at` removes the expiry. Returns False, and changes nothing, if
        `version` is below that of an earlier write.
        """
        with self.lock:
            items = self._items
            if type(id) is not str:
                checks.item_id(id)
            row = items.row_of.get(id)
            score = None if score is None else checks.number("score", score)
            cost = None if cost is None else checks.number("cost", cost, 0)
            topics = None if topics is None else checks.topic_weights(topics, 1)
            groups = None if groups is None else checks.group_labels(groups)
            numbers = None if numbers is None else checks.keyed_numbers(numbers)
            expires_at = None if expires_at is None else deadline(expires_at)
            published = None if published_at is None else publication(published_at)
            if version is not None:
                version = checks.version(version)
                if self._versions.is_late(id, version):
                    return False
            if text is not None:
                if vector is not None:
                    raise InputError("invalid_value", "give vector or text, not both")
                vector = text_vector("text", text, items.dimension)
            if vector is not None:
                vector = as_numbers(vector, "vector", 1, np.float32)
                norm = checked_norm(vector, "vector")
                self._admit_vectors(len(vector), row is None)
            elif row is None and items.dimension:
                self._admit_vectors(items.dimension, 1)

            # Every check has passed, and nothing below may fail.
            self.version += 1
            self._versions.write(id, version)
            estimates = self._estimates if vector is not None or score is not None else None
            if row is None:
                row = items.claim(id)
                items.costs[row], items.arrivals[row] = 1, self.next_arrival
                self.next_arrival += 1
            elif estimates:
                estimates.withdraw(row)
            self._on_write(row)
            items.note_written((row,))
            if score is not None:
                items.set_score(row, score)
            if cost is not None:
                items.costs[row] = cost
            if topics is not None:
                items.topics.set(row, topics)
            if groups is not None:
                items.groups.set(row, groups)
            if numbers is not None:
                items.numbers.set(row, numbers)
            if published is not None:
                items.published[row] = published
            if expires_at is not None:
                self._expiry.set(row, expires_at)
            if vector is not None:
                items.vectors[row], items.inverse_norms[row] = vector, 1 / norm
                items.has_vector[row] = True
                self._search.update(row)
            if estimates:
                estimates.enter(row, vector is not None)
            return True

    def update(self, id: Id, vector: ArrayLike | None = None, **fields: Any) -> bool:
        """Like `upsert`, but return False and change nothing if the item is not live."""
        with self.lock:
            return id in self._items.row_of and self.upsert(id, vector, **fields)

    def load(self, stored: Iterable[Item]) -> None:
        """Insert or replace, in bulk, items that `get` returned. They keep their `arrival`.

        Items are loaded in chunks of 4,096, and each chunk is all or nothing.
        """
        with self.lock:
            latest = list({item.id: item for item in map(checked_item, stored)}.values())
            self.reserve(item.id for item in latest)
            for start in range(0, len(latest), _LOAD_CHUNK):
                self.load_columns(Columns.of(latest[start : start + _LOAD_CHUNK]))

    def load_columns(self, columns: Columns) -> None:
        """Like `load`, but all or nothing, and without checks on fields other than vectors."""
        with self.lock:
            items, ids = self._items, columns.ids
            replaced = list(filter(items.row_of.__contains__, ids))
            if len(columns.vectors):
                matrix = as_matrix(columns.vectors)
                inverse_norms = checked_inverse_norms(matrix)
                self._admit_vectors(matrix.shape[1], len(ids) - len(replaced))
            self.version += 1
            for id in replaced:
                self.evict(id)
            claimed = items.claim_all(ids)
            self._on_write(claimed)
            items.note_written(claimed)
            rows = fill_rows(items, claimed, columns)
            if min(columns.expiries, default=math.inf) < math.inf:
                for row, expiry in zip(claimed, columns.expiries, strict=True):
                    self._expiry.set(row, expiry)
            if columns.versions.count(None) < len(columns.versions):
                for id, version in zip(ids, columns.versions, strict=True):
                    if version is not None:
                        self._versions.write(id, version)
            self.next_arrival = max(self.next_arrival, max(columns.arrivals, default=-1) + 1)
            if len(columns.vectors):
                self._store_vectors(rows[np.array(columns.embedded)], matrix, inverse_norms)

    def reserve(self, ids: Iterable[Id]) -> None:
        """Allocate rows once for items that are about to be loaded in several calls."""
        with self.lock:
            self._items.reserve(len(list(filterfalse(self._items.row_of.__contains__, ids))))

    def delete(self, id: Id, *, version: int | None = None) -> bool:
        """Remove an item, unless its version is above `version`. Returns whether it did.

        The latest 100,000 deletes leave their version behind, or else the item's, so that a late
        write cannot bring the item back.
        """
        with self.lock:
            if version is not None:
                version = checks.version(version)
                if self._versions.is_late(id, version):
                    return False
            self._versions.delete(id, version)
            return self.evict(id)

    def evict(self, id: Id) -> bool:
        """Remove an item as expiry does, without leaving its version behind."""
        with self.lock:
            self._versions.live.pop(id, None)
            row = self._items.row_of.get(id)
            if row is None:
                return False
            if self._estimates and self._items.has_vector[row]:
                self._estimates.delete(row)
                self._search.delete(row)
            self.version += 1
            self._expiry.set(row, math.inf)
            self._items.release(row)
            return True

    def due(self, now: float) -> list[Id]:
        """Return the ids of items with `expires_at <= now`, in order of arrival."""
        with self.lock:
            rows, items = self._expiry.due(now), self._items
            return items.ids_of(items.by_arrival(np.array(rows)).tolist()) if rows else []

    def expire(self, now: float) -> list[Id]:
        """Delete the items that are due. Returns their ids."""
        with self.lock:
            ids = self.due(now)
            for id in ids:
                self.evict(id)
            return ids

    def _admit_vectors(self, dimension: int, newcomers: int) -> None:
        """Check that vectors of this dimension, and `newcomers` more items, can be stored.

        The first call that passes fixes the dimension, so this must be a write's last check.
        """
        items = self._items
        check_dimension("vector", dimension, items.dimension)
        self._search.check_size(dimension, len(items) + newcomers)
        if items.dimension is None:
            items.set_dimension(dimension)
            self._estimates = Estimates(items)
            self._on_dimension_fixed()

    def _store_vectors(self, rows: Ints, vectors: Floats32, inverse_norms: Floats) -> None:
        items = self._items
        items.vectors[rows], items.inverse_norms[rows] = vectors, inverse_norms
        items.has_vector[rows] = True
        assert self._estimates
        self._estimates.enter_many(rows, vectors)
        self._search.update_many(rows)

    def _on_dimension_fixed(self) -> None:
        """Called once, before the first vector is stored, so that `_search` can be rebuilt."""

    def _on_write(self, rows: int | list[int]) -> None:
        """Called before the fields of these rows are written, so that caches can be invalidated."""
