"""What a learner holds on each item and topic that feedback has named."""

from collections.abc import Iterable, Iterator
from itertools import filterfalse

import numpy as np

from online_submod.kernels.arrays import Floats, Ints, grown, roomier
from online_submod.store.sparse import name_bytes
from online_submod.store.table import Table

Key = int | str
"""An item's arrival number, or a topic's name. An id that is deleted and returns is a new item."""

HALF_LIVES = 4.0 ** np.arange(2, 9)
"""In jobs: 16, 64, ... 65,536."""
MAX_ENTRIES = 100_000

_KEY_BYTES = 170  # A key's places in the tables, beside its values.
_TOPIC, _FREE, _GONE = -1, -2, -1


def decay(ages: Ints | int) -> Floats:
    """What is left of one unit at each age, with a last axis for the half-lives."""
    left: Floats = np.exp2(np.divide.outer(ages, -HALF_LIVES))
    return left


class Evidence:
    """A row of `values` for each key. `stamps` holds the job count that the row was aged to.

    Places are reused and differ after a restore, so no result may depend on their order.
    """

    def __init__(self, width: int) -> None:
        self.values: Floats = np.zeros((0, width))
        self.stamps: Ints = np.zeros(0, np.int64)
        self.keys: list[Key] = []
        self.topics: dict[str, int] = {}
        self._changed: set[Key] | None = None
        self._places: dict[Key, int] = {}
        self._arrivals: Ints = np.zeros(0, np.int64)
        self._rows: Ints = np.zeros(0, np.int64)
        self._free: list[int] = []
        self._name_bytes = 0

    @property
    def nbytes(self) -> int:
        """For the keys that are held, with room to grow. A restore gives the same."""
        return len(self) * (10 * int(self.values.shape[1]) + _KEY_BYTES) + self._name_bytes

    def __len__(self) -> int:
        return len(self._places)

    def __iter__(self) -> Iterator[Key]:
        return iter(self._places)

    def get(self, key: Key) -> tuple[int, Floats] | None:
        place = self._places.get(key)
        return None if place is None else (self.stamps.item(place), self.values[place])

    def saved(self, keys: Iterable[Key]) -> tuple[list[Key], list[Key], list[int], Floats]:
        """The keys that are held, those that are not, and the stamps and values of the former."""
        known, listed = self._places, list(keys)
        held = list(filter(known.__contains__, listed))
        places = np.fromiter(map(known.__getitem__, held), np.int64, len(held))
        gone = list(filterfalse(known.__contains__, listed))
        return held, gone, self.stamps[places].tolist(), self.values[places]

    def place(self, key: Key) -> int | None:
        return self._places.get(key)

    def claim_item(self, arrival: int, stamp: int, row: int) -> int:
        """`claim` for one live item."""
        if (place := self._places.get(arrival)) is None:
            place = self._add(arrival, stamp)
        self._rows[place] = row
        return place

    def claim(self, keys: Iterable[Key], stamp: int, rows: Iterable[int] = ()) -> Ints:
        """The places of `keys`, made where missing. `rows` hints where the first of them live."""
        known = self._places
        places = np.array([known[k] if k in known else self._add(k, stamp) for k in keys], np.int64)
        hints = list(rows)
        self._rows[places[: len(hints)]] = hints
        return places

    def resume(self, keys: list[Key], stamps: list[int], values: Floats) -> None:
        """Take in what `saved` gave, rows end to end, and start to track changes."""
        places = self.claim(keys, 0)
        self.stamps[places] = stamps
        self.values[places] = values.reshape(len(keys), self.values.shape[1])
        self._changed = set()

    def take_changed(self) -> list[Key]:
        """The keys that were written or dropped since `resume`, or the last call."""
        changed, self._changed = self._changed, set()
        return sorted(changed or (), key=repr)

    def touch(self, places: Iterable[int]) -> None:
        """Note that these places were written."""
        if self._changed is not None:
            self._changed.update(map(self.keys.__getitem__, places))

    def reshape(self, kept: int, width: int) -> None:
        """Keep the first `kept` columns, and follow them with zeros up to `width`."""
        self.values = np.pad(self.values[:, :kept], ((0, 0), (0, width - kept)))
        if self._changed is not None:
            self._changed.update(self._places)

    def live(self, items: Table) -> tuple[Ints, Ints]:
        """The places of the items that are still live, and their rows in the catalogue."""
        places = np.flatnonzero((self._arrivals >= 0) & (self._rows != _GONE))
        if not items.rows:
            return places[:0], places[:0]
        rows = self._rows[places]
        moved = places[~items.live[rows] | (items.arrivals[rows] != self._arrivals[places])]
        if len(moved):
            self._rows[moved] = _GONE
            found = np.flatnonzero(np.isin(items.arrivals, self._arrivals[moved]) & items.live)
            self._rows[[self._places[key] for key in items.arrivals[found].tolist()]] = found
            places = places[self._rows[places] != _GONE]
        return places, self._rows[places]

    def sweep(self, items: Table, needed: Ints) -> None:
        """Drop items that have left, then the stalest keys beyond the limit, but none `needed`."""
        spare = self._arrivals != _FREE
        spare[needed] = False
        gone = spare & (self._arrivals >= 0)
        gone[self.live(items)[0]] = False
        self._drop(np.flatnonzero(gone))
        if len(self) > MAX_ENTRIES:
            stalest = np.flatnonzero(spare & ~gone).tolist()
            stalest.sort(key=lambda place: (self.stamps.item(place), repr(self.keys[place])))
            self._drop(np.array(stalest[: len(self) - MAX_ENTRIES * 9 // 10], np.int64))

    def _add(self, key: Key, stamp: int) -> int:
        if not self._free:
            self._free.append(len(self.keys))
            self.keys.append(key)
            if len(self.keys) > len(self.stamps):
                self._grow(roomier(len(self.stamps)))
        place = self._places[key] = self._free.pop()
        self.keys[place], self.stamps[place], self._rows[place] = key, stamp, 0
        if isinstance(key, str):
            self.topics[key], self._arrivals[place] = place, _TOPIC
            self._name_bytes += name_bytes(key)
        else:
            self._arrivals[place] = key
        return place

    def _grow(self, capacity: int) -> None:
        used = len(self.stamps)
        self.values, self.stamps = grown(self.values, capacity), grown(self.stamps, capacity)
        self._arrivals, self._rows = grown(self._arrivals, capacity), grown(self._rows, capacity)
        self._arrivals[used:] = _FREE

    def _drop(self, places: Ints) -> None:
        self.touch(places.tolist())
        for place in places.tolist():
            key = self.keys[place]
            del self._places[key]
            if isinstance(key, str):
                del self.topics[key]
                self._name_bytes -= name_bytes(key)
            self._free.append(place)
        self.values[places], self._arrivals[places] = 0, _FREE
