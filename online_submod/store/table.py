"""The table of items, one column per field. Objectives and searches read it by row."""

import math
import time
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from itertools import repeat
from typing import Any, NamedTuple, Protocol, Self
from weakref import WeakSet

import numpy as np

from online_submod.inputs.vectors import checked_inverse_norms
from online_submod.kernels.arrays import Floats, Floats32, Ints, Mask, filled, grown, roomier
from online_submod.kernels.products import cosines
from online_submod.store import pages
from online_submod.store.groups import Groups
from online_submod.store.magnitude import Magnitude
from online_submod.store.sparse import SparseRows, name_bytes

Id = Any  # Any hashable value: text in the daemon, and row numbers for plain arrays.

_NO_NUMBERS: Floats = np.zeros(0)
_NO_ROWS: Ints = np.zeros(0, np.int64)
_NO_FLAGS: Mask = np.zeros(0, np.bool_)


class Item(NamedTuple):
    """All that a catalogue holds of one item. `arrival` orders items, and breaks ties."""

    id: Id
    vector: Floats32 | None = None
    score: float = 0.0
    topics: dict[str, float] = {}  # noqa: RUF012
    groups: dict[str, Any] = {}  # noqa: RUF012
    cost: float = 1.0
    expires_at: float = math.inf
    arrival: int = 0
    numbers: dict[str, float] = {}  # noqa: RUF012
    published_at: float = -math.inf
    version: int | None = None


class Watcher(Protocol):
    """An object that keeps data by row, and so must be told when rows change."""

    def rows_written(self, rows: Iterable[int]) -> None:
        """Called once the rows have their ids, but before their new fields are stored."""

    def row_leaving(self, row: int) -> None:
        """Called before the row is freed, while it still holds its item."""


class Table:
    """One array per field, indexed by row. The row of a deleted item is reused.

    `rows` is the number of rows ever used, and `live` marks those in use now. The arrays may be
    longer than `rows`. Vectors are stored unnormalised, beside their inverse lengths, so that
    storing and restoring an item changes no bit of it.
    """

    _COLUMNS = ("inverse_norms", "scores", "costs", "published", "arrivals", "live", "has_vector")

    def __init__(self, dimension: int | None = None) -> None:
        self.dimension = dimension
        self.rows = 0
        self._ids: list[Id] | None = None  # None while every id equals its row.
        self.vectors: Floats32 = np.zeros((0, dimension or 0), np.float32)
        self.inverse_norms = self.scores = self.costs = self.published = _NO_NUMBERS
        self.magnitude = Magnitude()
        self.arrivals = _NO_ROWS
        self.live = self.has_vector = _NO_FLAGS
        self.id_bytes = 0
        self.now: float | None = None
        self._free: list[int] = []

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the watchers, which belong to the original and not to a copy."""
        return {name: value for name, value in vars(self).items() if name != "watchers"}

    @cached_property
    def watchers(self) -> WeakSet[Watcher]:
        """The objects to notify of every change. They are held by weak reference."""
        return WeakSet()

    @classmethod
    def around(cls, vectors: Floats32) -> Self:
        """Wrap `vectors` in a table without copying them. Each item's id is its row."""
        count, dimension = vectors.shape
        items = cls(dimension or None)
        items.rows = count
        items.vectors = vectors
        items.inverse_norms = checked_inverse_norms(vectors)
        items.scores = np.zeros(count)
        items.costs, items.published = filled(count, 1.0), filled(count, -math.inf)
        items.arrivals = np.arange(count)
        items.live = filled(count, True)
        items.has_vector = items.live.copy()
        return items

    @property
    def ids(self) -> list[Id]:
        if self._ids is None:
            self._ids = list(range(self.rows))
        return self._ids

    def ids_of(self, rows: Iterable[int]) -> list[Id]:
        return list(rows) if self._ids is None else [self._ids[row] for row in rows]

    @cached_property
    def row_of(self) -> dict[Hashable, int]:
        return {id: row for row, id in enumerate(self.ids)}

    @cached_property
    def topics(self) -> SparseRows:
        return SparseRows(len(self.live))

    @cached_property
    def numbers(self) -> SparseRows:
        return SparseRows(len(self.live))

    @cached_property
    def groups(self) -> Groups:
        return Groups(len(self.live))

    def __len__(self) -> int:
        return self.rows - len(self._free)

    def time(self) -> float:
        """Return `now` if it is set, and otherwise the wall clock."""
        return time.time() if self.now is None else self.now

    def find(self, ids: Iterable[Id]) -> Ints:
        """Return the row of each id, or -1 if it is not live."""
        return np.fromiter(map(self.row_of.get, ids, repeat(-1)), np.int64)

    def rows_of(self, ids: Iterable[Id]) -> Ints:
        """Return the rows of the ids that are live, skipping the others."""
        rows = self.find(ids)
        return rows[rows >= 0]

    def by_arrival(self, rows: Ints) -> Ints:
        return rows[np.argsort(self.arrivals[rows])]

    def units(self, rows: Ints | Sequence[int]) -> Floats:
        """Return unit vectors in float64, with zeros for an item without a vector."""
        return self.vectors[rows] * self.inverse_norms[rows][:, None]

    def cosines(self, rows: Ints, unit: Floats) -> Floats:
        return cosines(self.vectors, self.inverse_norms, rows, unit)

    def vector(self, row: int) -> Floats32 | None:
        return self.vectors[row].copy() if self.has_vector[row] else None

    def set_score(self, row: int, score: float) -> None:
        self.magnitude.replace(self.scores.item(row), score)
        self.scores[row] = score

    def fill_scores(self, rows: Ints, scores: Sequence[float]) -> None:
        """Set the scores of newly claimed rows, whose old scores are all 0."""
        self.scores[rows] = scores
        self.magnitude.add(scores)

    def set_dimension(self, dimension: int) -> None:
        self.dimension = dimension
        self.vectors = pages.zeros(len(self.live), dimension)

    def reserve(self, count: int) -> None:
        """Make room for `count` more items."""
        needed = len(self) + count
        if needed > len(self.live):
            capacity = max(needed, roomier(len(self.live)))
            capacity += -capacity % 16  # The scan reads scores in whole blocks.
            self._grow_vectors(capacity)
            self.topics.grow(capacity)
            self.groups.grow(capacity)
            self.numbers.grow(capacity)
            for name in self._COLUMNS:
                setattr(self, name, grown(getattr(self, name), capacity))
            self.published[self.rows :] = -math.inf

    def _grow_vectors(self, capacity: int) -> None:
        """Grow in place if possible: a copy stalls the caller, and briefly doubles the memory."""
        rows, dimension = self.vectors.shape
        if (mapped := pages.pages_of(self.vectors)) is not None:
            del self.vectors  # A mapping cannot be resized while an array refers to it.
            rows = capacity if pages.extend(mapped, capacity, dimension) else rows
            self.vectors = pages.matrix_on(mapped, rows, dimension)
        if rows < capacity:
            larger = pages.zeros(capacity, dimension)
            larger[:rows] = self.vectors
            self.vectors = larger

    def claim(self, id: Id) -> int:
        """Allocate a row for a new id, reusing a free one if possible. The caller fills it."""
        row_of = self.row_of
        if self._free:
            row = self._free.pop()
            self.ids[row] = id
        else:
            if self.rows == len(self.live):
                self.reserve(1)
            row = self.rows
            self.rows += 1
            self.ids.append(id)
        row_of[id] = row
        self.id_bytes += name_bytes(id)
        self.live[row] = True
        return row

    def claim_all(self, ids: Sequence[Id]) -> list[int]:
        """Allocate a row for each new id, as repeated calls of `claim` would."""
        self.reserve(len(ids))
        rows = [self.claim(id) for id in ids[: len(self._free)]]
        row_of, rest = self.row_of, ids[len(rows) :]
        fresh = range(self.rows, self.rows + len(rest))
        self.ids.extend(rest)
        self.id_bytes += sum(map(name_bytes, rest))
        row_of.update(zip(rest, fresh, strict=True))
        self.live[fresh.start : fresh.stop] = True
        self.rows = fresh.stop
        return [*rows, *fresh]

    def note_written(self, rows: Sequence[int]) -> None:
        for watcher in self.watchers or ():
            watcher.rows_written(rows)

    def release(self, row: int) -> None:
        """Free a row, and clear what a later item in it must not inherit."""
        for watcher in self.watchers or ():
            watcher.row_leaving(row)
        self.id_bytes -= name_bytes(self.ids[row])
        del self.row_of[self.ids[row]]
        self.ids[row] = None
        self.live[row] = self.has_vector[row] = False
        # Otherwise `units` would give -0.0 wherever the old vector was negative.
        self.vectors[row] = 0
        self.inverse_norms[row], self.published[row] = 0, -math.inf
        self.set_score(row, 0.0)
        self.numbers.set(row, {})
        self.topics.set(row, {})
        self.groups.set(row, {})
        self._free.append(row)
