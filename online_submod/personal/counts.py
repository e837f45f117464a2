"""What all users together have done with each item. No user can be told from it."""

import heapq
import sys
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from online_submod.catalog.table import Id, Table
from online_submod.kernels.arrays import Floats, Ints, grown, roomier

HALF_LIVES = 4.0 ** np.arange(2, 8)
"""Of the trending counts, in visits: 16, 64, ... 16,384."""
NEVER = -1
VIEW_MEMORY = 20_000.0
"""After this many visits an item's views count for half, so that an unlucky one is tried again."""

_KEPT_VISITS = 16_384  # For how long an item that is not live still links its readers.
_MOST_ABSENT = 100_000
_PLACE_BYTES = 260
_COLUMNS = ("rows", "born", "first_liked", "touched", "clicks", "views")


class Count(NamedTuple):
    """One item's record. `born`, `first_liked` and `touched` are numbers of visits."""

    id: Id
    born: int
    first_liked: int
    touched: int
    clicks: float
    views: float
    trends: list[float]


class Counts:
    """Each item that feedback names has a place, by which histories refer to it.

    A place is used again once its item is long gone. What a history says of it from before it was
    `born` is then void. `trends` holds log₂(count) + visit / half-life, whose order never decays.
    """

    def __init__(self) -> None:
        self.ids: list[Id] = []
        self.place_of: dict[Id, int] = {}
        self.trends: Floats = np.zeros((len(HALF_LIVES), 0))
        self.rows: Ints = np.zeros(0, np.int64)
        """By place: the item's row in the catalogue, or NEVER."""
        self.born, self.first_liked, self.touched = (self.rows.copy() for _ in range(3))
        self.clicks, self.views = np.zeros(0), np.zeros(0)
        self.places: Ints = np.zeros(0, np.int64)
        """By row of the catalogue: the item's place, or NEVER."""
        self.changed: set[int] | None = None
        """Set it to a set to collect the places that are written or freed."""
        self._free: list[int] | None = []
        self._arrivals: Ints = np.zeros(0, np.int64)
        self._id_bytes = 0

    @property
    def nbytes(self) -> int:
        return len(self.ids) * _PLACE_BYTES + self._id_bytes + 16 * len(self.places)

    def follow(self, items: Table) -> None:
        """Catch up with the rows that have changed hands."""
        known = len(self.places)
        if known < items.rows:
            self.places = np.append(self.places, np.full(len(items.live) - known, NEVER))
            self._arrivals = np.append(self._arrivals, self.places[known:])
        arrivals = np.where(items.live[: items.rows], items.arrivals[: items.rows], NEVER)
        [changed] = (arrivals != self._arrivals[: items.rows]).nonzero()
        left = self.places[changed]
        self.rows[left[left != NEVER]] = NEVER
        self._arrivals[changed], self.places[changed] = arrivals[changed], NEVER
        for row in changed[arrivals[changed] != NEVER].tolist():
            if (place := self.place_of.get(items.ids[row])) is not None:
                self.places[row], self.rows[place] = place, row

    def doubt(self, rows: Ints) -> None:
        """Have `follow` look at these rows again, whose items may differ but not their arrivals."""
        self._arrivals[rows[rows < len(self._arrivals)]] = NEVER - 1

    def claim(self, ids: Iterable[Id], visit: int, items: Table) -> Ints:
        """The places of `ids`, made where missing."""
        places = []
        for id in ids:
            if (place := self.place_of.get(id)) is None:
                blank = Count(id, visit, NEVER, visit, 0.0, 0.0, [-np.inf] * len(HALF_LIVES))
                self.put(place := self._lowest_free(), blank, items)
            places.append(place)
        return np.array(places, np.int64)

    def like(self, places: Ints, weights: Floats, visit: int) -> None:
        added = np.log2(weights) + visit / HALF_LIVES[:, None]
        self.trends[:, places] = np.logaddexp2(self.trends[:, places], added)
        self.first_liked[places[self.first_liked[places] == NEVER]] = visit
        self.view(places, 0.0, 0.0, visit)

    def view(self, places: Ints, views: Floats | float, clicks: Floats | float, visit: int) -> None:
        kept = self.kept(places, visit)
        self.views[places] = self.views[places] * kept + views
        self.clicks[places] = self.clicks[places] * kept + clicks
        self.touched[places] = visit
        if self.changed is not None:
            self.changed.update(places.tolist())

    def kept(self, places: Ints, visit: int) -> Floats:
        """The share of their views and clicks that still counts."""
        return 1 / (1 + np.maximum(visit - self.touched[places], 0) / VIEW_MEMORY)

    def sweep(self, visit: int, items: Table) -> None:
        """Free the places of items that are not live, once nobody names them or they are many."""
        used = np.fromiter(self.place_of.values(), np.int64, len(self.place_of))
        absent = np.sort(used[self.rows[used] == NEVER])
        absent = absent[np.argsort(-self.touched[absent], kind="stable")]
        stale = (self.touched[absent] < visit - _KEPT_VISITS) | (
            np.arange(len(absent)) >= _MOST_ABSENT
        )
        for place in absent[stale].tolist():
            self.put(place, None, items)

    def __iter__(self) -> Iterator[int]:
        return iter(self.place_of.values())

    def get(self, place: int) -> Count | None:
        if self.place_of.get(id := self.ids[place]) != place:
            return None
        numbers = (getattr(self, name).item(place) for name in _COLUMNS[1:])
        return Count(id, *numbers, self.trends[:, place].tolist())  # type: ignore[call-arg]

    def put(self, place: int, count: Count | None, items: Table) -> None:
        """Write a place's record, or free the place. Call `follow` first."""
        self._reserve(place + 1)
        if self.get(place) is not None:
            self._id_bytes -= sys.getsizeof(self.ids[place])
            del self.place_of[self.ids[place]]
            self._link(place, NEVER)
            self._free = None
        if self.changed is not None:
            self.changed.add(place)
        if count is None:
            self.ids[place], self.born[place] = None, np.iinfo(np.int64).max
            return
        if count.id in self.place_of:  # A follower may meet its new place before the old is freed.
            self.put(self.place_of[count.id], None, items)
        self.ids[place], self.place_of[count.id] = count.id, place
        self._id_bytes += sys.getsizeof(count.id)
        for name, value in zip(_COLUMNS[1:], count[1:], strict=False):
            getattr(self, name)[place] = value
        self.trends[:, place] = count.trends
        self._link(place, items.row_of.get(count.id, NEVER))

    def _link(self, place: int, row: int) -> None:
        if self.rows[place] != NEVER:
            self.places[self.rows[place]] = NEVER
        self.rows[place] = row
        if row != NEVER:
            self.places[row] = place

    def _lowest_free(self) -> int:
        """The same place whatever the order in which the others were loaded or freed."""
        if self._free is None:
            self._free = [place for place, id in enumerate(self.ids) if id is None]
        while self._free:
            if self.ids[place := heapq.heappop(self._free)] is None:
                return place
        return len(self.ids)

    def _reserve(self, size: int) -> None:
        if size > (known := len(self.rows)):
            capacity = max(size, roomier(known))
            for name in _COLUMNS:
                setattr(self, name, grown(getattr(self, name), capacity))
            self.trends = np.pad(self.trends, ((0, 0), (0, capacity - known)))
            self.rows[known:], self.born[known:] = NEVER, np.iinfo(np.int64).max
        if size > len(self.ids) + 1:
            self._free = None
        self.ids += [None] * (size - len(self.ids))
