"""A catalogue that changes between selects."""

import copy
import math
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import compress, filterfalse
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from online_submod.errors import InputError
from online_submod.inputs import checks, frames
from online_submod.inputs.text import text_vector
from online_submod.inputs.vectors import (
    as_matrix,
    as_numbers,
    check_dimension,
    checked_inverse_norms,
    checked_norm,
    unit_query,
)
from online_submod.kernels.arrays import Floats, Floats32, Ints
from online_submod.request.fields import Request
from online_submod.search import SEARCHES
from online_submod.selection.plan import Extras, Plan, new_search, read_keywords
from online_submod.selection.precedents import Precedents
from online_submod.selection.result import Selection
from online_submod.store.arrays import Topics, fill_table
from online_submod.store.columns import Columns
from online_submod.store.estimates import SHARED_SCANS, Estimates
from online_submod.store.expiry import Expiry
from online_submod.store.footprint import DEADLINE_BYTES, ROW_BYTES, VERSION_BYTES
from online_submod.store.item_checks import checked_item, deadline, publication
from online_submod.store.query import Query
from online_submod.store.table import Id, Item, Table
from online_submod.store.versions import Versions

_LOAD_CHUNK = 4096
_FIRST_ROWS = 16
_NO_EXTRAS = Extras()


class Catalog:
    """Items that arrive, change and leave, and selects over all of them.

    Results depend on the live items and their order of arrival, and on nothing else in the
    catalogue's history. A refused call changes nothing. Calls from several threads take turns.

    >>> catalog = Catalog()
    >>> catalog.upsert("alien", [1.0, 0.1], score=0.2)
    True
    >>> catalog.upsert("aliens", [1.0, 0.1], score=0.1)
    True
    >>> catalog.upsert("amelie", [0.4, 1.0])
    True
    >>> catalog.upsert("heat", [-1.0, 0.0])
    True
    >>> catalog.select(k=2, query=[1.0, 0.5]).ids
    ['alien', 'amelie']
    """

    def __init__(self, index: str | None = "certified", dimension: int | None = None) -> None:
        self.lock = threading.RLock()
        """Held by every call. Hold it to make several calls one step, or to read `table`."""
        self.next_arrival = 0
        """What the next new item's `arrival` will be."""
        self.version = 0
        """Rises with every change, for callers that cache what they read."""
        self._items = Table()
        self._expiry = Expiry()
        self._versions = Versions()
        self._estimates: Estimates | None = None
        self._precedents = Precedents()
        self.set_index("certified" if index is None else index)
        if dimension is not None:
            self.dimension = dimension

    def __getstate__(self) -> dict[str, Any]:
        """A copy, because pickle reads the state after the lock is released."""
        return self._snapshot({})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, lock=threading.RLock())

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__setstate__(self._snapshot(memo))
        return twin

    def _snapshot(self, memo: dict[int, Any]) -> dict[str, Any]:
        with self.lock:
            return copy.deepcopy({k: v for k, v in vars(self).items() if k != "lock"}, memo)

    @classmethod
    def from_arrays(
        cls,
        vectors: ArrayLike,
        *,
        ids: Sequence[Id] | None = None,
        scores: ArrayLike | None = None,
        topics: Sequence[Topics] | None = None,
        groups: Mapping[str, ArrayLike] | ArrayLike | None = None,
        costs: ArrayLike | None = None,
        numbers: Mapping[str, ArrayLike] | None = None,
        published_at: ArrayLike | None = None,
        index: str | None = "certified",
    ) -> Self:
        """A copy of `vectors`, one item per row. Ids default to positions."""
        matrix = as_matrix(vectors)
        count = len(matrix)
        catalog = cls(index, matrix.shape[1] or None)
        fill_table(
            catalog._items,
            count,
            frames.index_of(vectors),
            ids,
            scores,
            topics,
            groups,
            costs,
            numbers,
            published_at,
        )
        catalog.next_arrival = count
        if count:
            catalog._admit(matrix.shape[1], 0)
            catalog._fill(np.arange(count), matrix, checked_inverse_norms(matrix))
        return catalog

    @property
    def index(self) -> str:
        return self._index

    @property
    def dimension(self) -> int | None:
        """The length of every vector; None until the first."""
        return self._items.dimension

    @dimension.setter
    def dimension(self, dimension: int) -> None:
        with self.lock:
            self._admit(dimension, 0)

    @property
    def now(self) -> float | None:
        """The time that ages are measured from, unless a call gives one. None is the machine's."""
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
        """Every row number is below this."""
        return self._items.rows

    def __len__(self) -> int:
        with self.lock:
            return len(self._items)

    def __contains__(self, id: Id) -> bool:
        with self.lock:
            return id in self._items.row_of

    def __iter__(self) -> Iterator[Id]:
        """Ids in order of arrival."""
        with self.lock:
            items = self._items
            return iter(items.ids_of(items.by_arrival(np.flatnonzero(items.live)).tolist()))

    def footprint(
        self, newcomers: int = 0, dimension: int | None = None, index: str | None = None
    ) -> int:
        """About how many bytes it holds, or would with more items, a first vector or an index.

        It depends on the live items alone. The rows that deleted ones left are `spare_bytes`.
        """
        items = self._items
        size = self.rows_footprint(newcomers, dimension, index) + items.id_bytes
        size += items.topics.nbytes + items.groups.nbytes + items.numbers.nbytes
        return size + len(self._versions) * VERSION_BYTES + len(self._expiry) * DEADLINE_BYTES

    def rows_footprint(
        self, newcomers: int = 0, dimension: int | None = None, index: str | None = None
    ) -> int:
        """The part of `footprint` that its arguments change."""
        items = self._items
        rows = max(len(items) + newcomers, _FIRST_ROWS)
        if not (dimension := items.dimension or dimension):
            return rows * ROW_BYTES
        # Four bytes for each number of a vector, and one for its code.
        size = rows * (ROW_BYTES + 5 * dimension)
        return size + SEARCHES[index or self._index].index_bytes(dimension, rows)

    @property
    def spare_bytes(self) -> int:
        """What the rows of deleted items hold, until newcomers take them."""
        return self.rows_footprint(self.rows - len(self._items)) - self.rows_footprint()

    def row(self, id: Id) -> int:
        """Where the item is in arrays such as `scores`. A deleted item's row is used again."""
        with self.lock:
            return self._items.row_of[id]

    def get(self, id: Id) -> Item:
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

    def set_index(self, index: str) -> None:
        """Use another search from now on."""
        with self.lock:
            self._search = new_search(index, self._items)
            self._index = index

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
        """Add an item or change it. What is None keeps its value; an infinite expiry is none.

        Returns False, and changes nothing, if `version` is below that of an earlier write.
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
            if version is not None and self._versions.is_late(
                id, version := checks.version(version)
            ):
                return False
            if text is not None:
                if vector is not None:
                    raise InputError("invalid_value", "give vector or text, not both")
                vector = text_vector("text", text, items.dimension)
            if vector is not None:
                vector = as_numbers(vector, "vector", 1, np.float32)
                norm = checked_norm(vector, "vector")
                self._admit(len(vector), row is None)
            elif row is None and items.dimension:
                self._admit(items.dimension, 1)

            self.version += 1
            self._versions.write(id, version)
            estimates = self._estimates if vector is not None or score is not None else None
            if row is None:
                row = items.claim(id)
                items.costs[row], items.arrivals[row] = 1, self.next_arrival
                self.next_arrival += 1
            elif estimates:
                estimates.withdraw(row)
            self._precedents.note_write(row)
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
        """As `upsert`, but passed over unless the item is live."""
        with self.lock:
            return id in self._items.row_of and self.upsert(id, vector, **fields)

    def load(self, stored: Iterable[Item]) -> None:
        """Insert or replace, in bulk, items that `get` returned. They keep their `arrival`.

        It works through them 4,096 at a time, and each such chunk is all or nothing.
        """
        with self.lock:
            latest = list({item.id: item for item in map(checked_item, stored)}.values())
            self.reserve(item.id for item in latest)
            for start in range(0, len(latest), _LOAD_CHUNK):
                self.load_columns(Columns.of(latest[start : start + _LOAD_CHUNK]))

    def load_columns(self, columns: Columns) -> None:
        """`load` without an object for each item. It is all or nothing."""
        with self.lock:
            items, ids = self._items, columns.ids
            replaced = list(filter(items.row_of.__contains__, ids))
            if len(columns.vectors):
                matrix = as_matrix(columns.vectors)
                inverse_norms = checked_inverse_norms(matrix)
                self._admit(matrix.shape[1], len(ids) - len(replaced))
            self.version += 1
            for id in replaced:
                self.evict(id)
            claimed = items.claim_all(ids)
            self._precedents.note_write(claimed)
            items.note_written(claimed)
            for row, topics in compress(zip(claimed, columns.topics, strict=True), columns.topics):
                items.topics.set(row, topics)
            for row, groups in compress(zip(claimed, columns.groups, strict=True), columns.groups):
                items.groups.set(row, groups)
            for row, numbers in compress(
                zip(claimed, columns.numbers, strict=False), columns.numbers
            ):
                items.numbers.set(row, numbers)
            if min(columns.expiries, default=math.inf) < math.inf:
                for row, expiry in zip(claimed, columns.expiries, strict=True):
                    self._expiry.set(row, expiry)
            if columns.versions.count(None) < len(columns.versions):
                for id, version in zip(ids, columns.versions, strict=True):
                    if version is not None:
                        self._versions.write(id, version)
            rows = np.array(claimed, np.int64)
            items.fill_scores(rows, columns.scores)
            items.costs[rows], items.published[rows] = columns.costs, columns.published or -math.inf
            items.arrivals[rows] = columns.arrivals
            self.next_arrival = max(self.next_arrival, max(columns.arrivals, default=-1) + 1)
            if len(columns.vectors):
                self._fill(rows[np.array(columns.embedded)], matrix, inverse_norms)

    def reserve(self, ids: Iterable[Id]) -> None:
        """Make room at once for items that are about to be loaded in several calls."""
        with self.lock:
            self._items.reserve(len(list(filterfalse(self._items.row_of.__contains__, ids))))

    def delete(self, id: Id, *, version: int | None = None) -> bool:
        """Returns whether it removed an item. One with a higher `version` stays.

        To pass over late writes, the latest 100,000 deletes leave their version, or the item's.
        """
        with self.lock:
            if version is not None and self._versions.is_late(
                id, version := checks.version(version)
            ):
                return False
            self._versions.delete(id, version)
            return self.evict(id)

    def evict(self, id: Id) -> bool:
        """Remove an item as expiry does: its version goes with it."""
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
        """The ids of items with `expires_at <= now`, in order of arrival."""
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

    def prepare(self) -> None:
        """Build now what the first select with a query would. Later changes keep it up to date."""
        with self.lock:
            if self._estimates:
                self._estimates.prepare()

    def select(self, k: int | None = 10, **options: Any) -> Selection:
        """Pick `k` relevant items that are unlike each other.

        The keywords are the fields of `Request` and `Extras`.
        """
        return self.answer(*read_keywords(k, options))

    def answer(self, request: Request, extras: Extras = _NO_EXTRAS) -> Selection:
        """`select`, for a request that is already made up."""
        with self.lock:
            search = self._search
            if extras.index and extras.index != self._index:
                search = new_search(extras.index, self._items)
            plan = Plan(
                self._items, search, self._estimates, request, extras, None, self._precedents
            )
            return plan.run()

    def query(self, unit: Floats) -> Query:
        """The cosines with a unit vector. It is valid until the catalogue changes."""
        return Query(self._items, unit, self._estimates)

    def select_many(self, requests: Iterable[Mapping[str, Any]]) -> list[Selection]:
        """`select(**request)` for each, with one scan of the catalogue for every 32."""
        waiting, selections = list(requests), []
        for start in range(0, len(waiting), SHARED_SCANS):
            group = waiting[start : start + SHARED_SCANS]
            self.expect(each["query"] for each in group if each.get("query") is not None)
            selections += [self.select(**request) for request in group]
        return selections

    @property
    def shares_scans(self) -> bool:
        """Whether it is large enough for `expect` to save anything."""
        return self._estimates is not None and self._estimates.pay_off()

    def expect(self, queries: Iterable[ArrayLike]) -> None:
        """Name up to 32 queries that selects are about to bring, so that they share one scan.

        Items may change meanwhile. It alters no result, so a bad query is left to its select.
        """
        with self.lock:
            units = []
            for query in queries:
                with suppress(InputError):
                    units.append(unit_query(query, self.dimension))
            if self._estimates:
                self._estimates.expect(units)

    def _admit(self, dimension: int, newcomers: int) -> None:
        """The last check before vectors are stored. The first to pass it fixes the dimension."""
        items = self._items
        check_dimension("vector", dimension, items.dimension)
        self._search.check_size(dimension, len(items) + newcomers)
        if items.dimension is None:
            items.set_dimension(dimension)
            self._estimates = Estimates(items)
            self.set_index(self._index)

    def _fill(self, rows: Ints, vectors: Floats32, inverse_norms: Floats) -> None:
        items = self._items
        items.vectors[rows], items.inverse_norms[rows] = vectors, inverse_norms
        items.has_vector[rows] = True
        assert self._estimates
        self._estimates.enter_many(rows, vectors)
        self._search.update_many(rows)
