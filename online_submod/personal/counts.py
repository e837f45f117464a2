"""What all users together have done with each item. No user can be told from it."""

import heapq
import operator
import sys
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from online_submod.catalog.table import Id, Table
from online_submod.kernels.arrays import Floats, Ints, grown, roomier
from online_submod.kernels.jit import brief_kernel
from online_submod.personal.candidates import NEVER, newest
from online_submod.personal.leaders import Leaders

HALF_LIVES = 4.0 ** np.arange(2, 8)
"""Of the trending counts, in visits: 16, 64, ... 16,384."""
VIEW_MEMORY = 20_000.0
"""After this many visits an item's views count for half, so that an unlucky one is tried again."""

_KEPT_VISITS = 16_384  # For how long an item that is not live still links its readers.
_MOST_ABSENT = 100_000
_NEWEST = 128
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
        self.trends: Floats = np.zeros((0, len(HALF_LIVES)))
        self.rows: Ints = np.zeros(0, np.int64)
        """By place: the item's row in the catalogue, or NEVER."""
        self.born, self.first_liked, self.touched = (self.rows.copy() for _ in range(3))
        self.clicks, self.views = np.zeros(0), np.zeros(0)
        self.places: Ints = np.zeros(0, np.int64)
        """By row of the catalogue: the item's place, or NEVER."""
        self.changed: set[int] | None = None
        """Set it to a set to collect the places that are written or freed."""
        self._leaders = Leaders()
        self._free: list[int] | None = []
        self._arrivals: Ints = np.zeros(0, np.int64)
        self._turnover = -1
        self._newest: Ints | None = None
        self._id_bytes = 0

    @property
    def nbytes(self) -> int:
        return len(self.ids) * _PLACE_BYTES + self._id_bytes + 16 * len(self.places)

    @property
    def leaders(self) -> Ints:
        return self._leaders.among(self.trends, len(self.ids))

    def newest(self, items: Table) -> Ints:
        """Some of the live rows that arrived last, newest first. Call `follow` first."""
        if self._newest is None:
            self._newest = newest(items.live[: items.rows], items.arrivals, _NEWEST)
        return self._newest

    def follow(self, items: Table) -> None:
        """Catch up with the rows that have changed hands."""
        if self._turnover == items.turnover:
            return
        known, self._turnover, self._newest = len(self.places), items.turnover, None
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
        self._turnover = -1 if len(rows) else self._turnover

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
        add_likes(self.trends, self.first_liked, places, weights, visit)
        self._leaders.rise(self.trends, places)
        self.view(places, (none := np.zeros(len(places))), none, visit)

    def view(self, places: Ints, views: Floats, clicks: Floats, visit: int) -> None:
        add_views((self.clicks, self.views, self.touched), places, views, clicks, visit)
        if self.changed is not None:
            self.changed.update(places.tolist())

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
        visits = self.born.item(place), self.first_liked.item(place), self.touched.item(place)
        clicks, views = self.clicks.item(place), self.views.item(place)
        return Count(id, *visits, clicks, views, self.trends[place].tolist())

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
        earlier, self.trends[place] = self.trends[place].tolist(), count.trends
        if any(map(operator.lt, count.trends, earlier)):
            self._leaders.fall(place)
        if any(map(operator.gt, count.trends, earlier)):
            self._leaders.rise(self.trends, np.array([place]))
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
            for name in (*_COLUMNS, "trends"):
                setattr(self, name, grown(getattr(self, name), capacity))
            self.trends[known:] = -np.inf
            self.rows[known:], self.born[known:] = NEVER, np.iinfo(np.int64).max
        if size > len(self.ids) + 1:
            self._free = None
        self.ids += [None] * (size - len(self.ids))


@brief_kernel
def kept_share(visit: int, touched: int) -> float:
    """The share of an item's views and clicks that still counts."""
    return 1 / (1 + max(visit - touched, 0) / VIEW_MEMORY)


@brief_kernel
def add_likes(trends: Floats, first_liked: Ints, places: Ints, weights: Floats, visit: int) -> None:
    for i, place in enumerate(places):
        for each, half_life in enumerate(HALF_LIVES):
            added = np.log2(weights[i]) + visit / half_life
            trends[place, each] = np.logaddexp2(trends[place, each], added)
        if first_liked[place] == NEVER:
            first_liked[place] = visit


@brief_kernel
def add_views(
    held: tuple[Floats, Floats, Ints], places: Ints, views: Floats, clicks: Floats, visit: int
) -> None:
    all_clicks, all_views, touched = held
    for i, place in enumerate(places):
        kept = kept_share(visit, touched[place])
        all_views[place] = all_views[place] * kept + views[i]
        all_clicks[place] = all_clicks[place] * kept + clicks[i]
        touched[place] = visit
