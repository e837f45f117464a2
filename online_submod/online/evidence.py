"""A learner's table of statistics for each item and topic that feedback has named."""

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

_KEY_BYTES = 170  # The memory of one key in the lookup tables, besides its values.
# In `_arrivals`, _TOPIC marks a topic and _FREE an unused index. In `_rows`, _GONE marks an item
# that has left the catalogue.
_TOPIC, _FREE, _GONE = -1, -2, -1


def decay(ages: Ints | int) -> Floats:
    """The share that is left after each age, with an added last axis for the half-lives."""
    left: Floats = np.exp2(np.divide.outer(ages, -HALF_LIVES))
    return left


class Evidence:
    """Each key has an index. `values[index]` holds its numbers, whose meaning is the learner's.

    Decay is applied lazily, and `stamps[index]` is the job count that the numbers are decayed to.
    Indexes are reused, and differ after a restore, so no result may depend on their order.
    """

    def __init__(self, width: int) -> None:
        self.values: Floats = np.zeros((0, width))
        self.stamps: Ints = np.zeros(0, np.int64)
        self.keys: list[Key] = []
        self.topics: dict[str, int] = {}
        self._changed: set[Key] | None = None
        self._indexes: dict[Key, int] = {}
        self._arrivals: Ints = np.zeros(0, np.int64)
        self._rows: Ints = np.zeros(0, np.int64)
        """By index: the item's last known row in the catalogue. `live` checks and corrects it."""
        self._free: list[int] = []
        self._name_bytes = 0

    @property
    def nbytes(self) -> int:
        """An estimate from the keys held, not from capacity, so a restore gives the same."""
        return len(self) * (10 * int(self.values.shape[1]) + _KEY_BYTES) + self._name_bytes

    def __len__(self) -> int:
        return len(self._indexes)

    def __iter__(self) -> Iterator[Key]:
        return iter(self._indexes)

    def get(self, key: Key) -> tuple[int, Floats] | None:
        index = self._indexes.get(key)
        return None if index is None else (self.stamps.item(index), self.values[index])

    def saved(self, keys: Iterable[Key]) -> tuple[list[Key], list[Key], list[int], Floats]:
        """Split `keys` into those held and those not, and add the held ones' stamps and values."""
        known, listed = self._indexes, list(keys)
        held = list(filter(known.__contains__, listed))
        indexes = np.fromiter(map(known.__getitem__, held), np.int64, len(held))
        gone = list(filterfalse(known.__contains__, listed))
        return held, gone, self.stamps[indexes].tolist(), self.values[indexes]

    def index_of(self, key: Key) -> int | None:
        """The index of a key, or None if it is not held."""
        return self._indexes.get(key)

    def claim_item(self, arrival: int, stamp: int, row: int) -> int:
        """Like `claim` for one live item, without the cost of making arrays."""
        if (index := self._indexes.get(arrival)) is None:
            index = self._add(arrival, stamp)
        self._rows[index] = row
        return index

    def claim(self, keys: Iterable[Key], stamp: int, rows: Iterable[int] = ()) -> Ints:
        """The indexes of `keys`, allocated where missing. `rows` hints at the first keys' rows."""
        known = self._indexes
        indexes = np.array(
            [known[k] if k in known else self._add(k, stamp) for k in keys], np.int64
        )
        hints = list(rows)
        self._rows[indexes[: len(hints)]] = hints
        return indexes

    def resume(self, keys: list[Key], stamps: list[int], values: Floats) -> None:
        """Load what `saved` returned, with the values flattened, and start to track changes."""
        indexes = self.claim(keys, 0)
        self.stamps[indexes] = stamps
        self.values[indexes] = values.reshape(len(keys), self.values.shape[1])
        self._changed = set()

    def take_changed(self) -> list[Key]:
        """The keys that were written or dropped since `resume`, or the last call."""
        changed, self._changed = self._changed, set()
        return sorted(changed or (), key=repr)

    def touch(self, indexes: Iterable[int]) -> None:
        """Note that the values at these indexes were written, for `take_changed`."""
        if self._changed is not None:
            self._changed.update(map(self.keys.__getitem__, indexes))

    def reshape(self, kept: int, width: int) -> None:
        """Keep the first `kept` columns, and follow them with zeros up to `width`."""
        self.values = np.pad(self.values[:, :kept], ((0, 0), (0, width - kept)))
        if self._changed is not None:
            self._changed.update(self._indexes)

    def live(self, items: Table) -> tuple[Ints, Ints]:
        """The indexes of the items that are still live, and their rows in the catalogue."""
        indexes = np.flatnonzero((self._arrivals >= 0) & (self._rows != _GONE))
        if not items.rows:
            return indexes[:0], indexes[:0]
        rows = self._rows[indexes]
        moved = indexes[~items.live[rows] | (items.arrivals[rows] != self._arrivals[indexes])]
        if len(moved):
            self._rows[moved] = _GONE
            found = np.flatnonzero(np.isin(items.arrivals, self._arrivals[moved]) & items.live)
            self._rows[[self._indexes[key] for key in items.arrivals[found].tolist()]] = found
            indexes = indexes[self._rows[indexes] != _GONE]
        return indexes, self._rows[indexes]

    def sweep(self, items: Table, needed: Ints) -> None:
        """Drop items that have left, then the stalest keys past the limit, except `needed` ones."""
        spare = self._arrivals != _FREE
        spare[needed] = False
        gone = spare & (self._arrivals >= 0)
        gone[self.live(items)[0]] = False
        self._drop(np.flatnonzero(gone))
        if len(self) > MAX_ENTRIES:
            stalest = np.flatnonzero(spare & ~gone).tolist()
            stalest.sort(key=lambda index: (self.stamps.item(index), repr(self.keys[index])))
            self._drop(np.array(stalest[: len(self) - MAX_ENTRIES * 9 // 10], np.int64))

    def _add(self, key: Key, stamp: int) -> int:
        if not self._free:
            self._free.append(len(self.keys))
            self.keys.append(key)
            if len(self.keys) > len(self.stamps):
                self._grow(roomier(len(self.stamps)))
        index = self._indexes[key] = self._free.pop()
        self.keys[index], self.stamps[index], self._rows[index] = key, stamp, 0
        if isinstance(key, str):
            self.topics[key], self._arrivals[index] = index, _TOPIC
            self._name_bytes += name_bytes(key)
        else:
            self._arrivals[index] = key
        return index

    def _grow(self, capacity: int) -> None:
        used = len(self.stamps)
        self.values, self.stamps = grown(self.values, capacity), grown(self.stamps, capacity)
        self._arrivals, self._rows = grown(self._arrivals, capacity), grown(self._rows, capacity)
        self._arrivals[used:] = _FREE

    def _drop(self, indexes: Ints) -> None:
        self.touch(indexes.tolist())
        for index in indexes.tolist():
            key = self.keys[index]
            del self._indexes[key]
            if isinstance(key, str):
                del self.topics[key]
                self._name_bytes -= name_bytes(key)
            self._free.append(index)
        self.values[indexes], self._arrivals[indexes] = 0, _FREE
