"""`Catalog`: the item store, with selects on top."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from online_submod.errors import InputError
from online_submod.inputs import frames
from online_submod.inputs.vectors import as_matrix, checked_inverse_norms, unit_query
from online_submod.kernels.arrays import Floats
from online_submod.request.fields import Request
from online_submod.search import SEARCHES, Search, new_search
from online_submod.selection.plan import Extras, Plan, read_keywords
from online_submod.selection.precedents import Precedents
from online_submod.selection.result import Selection
from online_submod.store.arrays import Topics, fill_table
from online_submod.store.estimates import SHARED_SCANS
from online_submod.store.footprint import DEADLINE_BYTES, ROW_BYTES, VERSION_BYTES
from online_submod.store.item_store import ItemStore
from online_submod.store.query import Query
from online_submod.store.table import Id

_FIRST_ROWS = 16  # The smallest capacity that a table allocates.
_NO_EXTRAS = Extras()


class Catalog(ItemStore):
    """A changing set of items, and selects over them. `ItemStore` has the writes and reads.

    Results depend on the live items and their order of arrival, and on nothing else in the
    catalogue's history. A refused call changes nothing. Calls from several threads are serialised.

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

    _search: Search

    def __init__(self, index: str | None = "certified", dimension: int | None = None) -> None:
        super().__init__()
        self._precedents = Precedents()
        self.set_index("certified" if index is None else index)
        if dimension is not None:
            self.dimension = dimension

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
        """Build a catalogue from a copy of `vectors`, one item per row. Ids default to rows."""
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
            catalog._admit_vectors(matrix.shape[1], 0)
            catalog._store_vectors(np.arange(count), matrix, checked_inverse_norms(matrix))
        return catalog

    @property
    def index(self) -> str:
        """The name of the search in use, which is a key of `SEARCHES`."""
        return self._index

    def set_index(self, index: str) -> None:
        """Use another search from now on."""
        with self.lock:
            self._search = new_search(index, self._items)
            self._index = index

    def select(self, k: int | None = 10, **options: Any) -> Selection:
        """Pick `k` relevant items that are unlike each other.

        The keywords are the fields of `Request` and `Extras`.
        """
        return self.answer(*read_keywords(k, options))

    def answer(self, request: Request, extras: Extras = _NO_EXTRAS) -> Selection:
        """Like `select`, for a `Request` that has already been built."""
        with self.lock:
            search = self._search
            if extras.index and extras.index != self._index:
                search = new_search(extras.index, self._items)
            plan = Plan(
                self._items, search, self._estimates, request, extras, None, self._precedents
            )
            return plan.run()

    def select_many(self, requests: Iterable[Mapping[str, Any]]) -> list[Selection]:
        """Run `select(**request)` for each request. Every 32 of them share one scan."""
        waiting, selections = list(requests), []
        for start in range(0, len(waiting), SHARED_SCANS):
            group = waiting[start : start + SHARED_SCANS]
            self.expect(each["query"] for each in group if each.get("query") is not None)
            selections += [self.select(**request) for request in group]
        return selections

    def query(self, unit: Floats) -> Query:
        """Return the items' cosines with a unit vector, valid until the catalogue changes."""
        return Query(self._items, unit, self._estimates)

    def prepare(self) -> None:
        """Build now the running sums that the first select with a query would have to build."""
        with self.lock:
            if self._estimates:
                self._estimates.prepare()

    @property
    def shares_scans(self) -> bool:
        """Whether the catalogue is large enough for `expect` to save any time."""
        return self._estimates is not None and self._estimates.is_worthwhile()

    def expect(self, queries: Iterable[ArrayLike]) -> None:
        """Announce up to 32 queries of coming selects, so that they share one scan.

        Items may change in between. No result is altered, so an invalid query is ignored here and
        refused by its own select.
        """
        with self.lock:
            units = []
            for query in queries:
                with suppress(InputError):
                    units.append(unit_query(query, self.dimension))
            if self._estimates:
                self._estimates.expect(units)

    def footprint(
        self, newcomers: int = 0, dimension: int | None = None, index: str | None = None
    ) -> int:
        """Estimate the bytes held, optionally with more items, a first dimension or another index.

        The estimate depends only on the live items. `spare_bytes` covers the rows of deleted ones.
        """
        items = self._items
        size = self.rows_footprint(newcomers, dimension, index) + items.id_bytes
        size += items.topics.nbytes + items.groups.nbytes + items.numbers.nbytes
        return size + len(self._versions) * VERSION_BYTES + len(self._expiry) * DEADLINE_BYTES

    def rows_footprint(
        self, newcomers: int = 0, dimension: int | None = None, index: str | None = None
    ) -> int:
        """Return the part of `footprint` that depends on its arguments."""
        items = self._items
        rows = max(len(items) + newcomers, _FIRST_ROWS)
        if not (dimension := items.dimension or dimension):
            return rows * ROW_BYTES
        # Four bytes for each number of a vector, and one for its code.
        size = rows * (ROW_BYTES + 5 * dimension)
        return size + SEARCHES[index or self._index].index_bytes(dimension, rows)

    @property
    def spare_bytes(self) -> int:
        """The memory held by the rows of deleted items, until new items reuse them."""
        return self.rows_footprint(self.rows - len(self._items)) - self.rows_footprint()

    def _on_dimension_fixed(self) -> None:
        self.set_index(self._index)

    def _on_write(self, rows: int | list[int]) -> None:
        self._precedents.note_write(rows)
