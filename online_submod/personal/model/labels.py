"""An index from each label to the live items that have it, and to the most liked of those."""

import math
from collections import defaultdict
from collections.abc import Callable
from itertools import islice

import numpy as np

from online_submod.kernels.arrays import Floats, Ints, Mask, grown, roomier
from online_submod.personal.model.leaders import highest
from online_submod.store.sparse import SparseRows
from online_submod.store.table import Table

MAX_LABELS = 128
"""The most labels of one item that personal lists read. Further ones are ignored."""
_FAVOURITES = 24
_ENTRY_BYTES = 100


def labels_of(items: Table, row: int) -> dict[str, float]:
    """An item's topics, weighted by their shares, and its groups' labels, each with weight 1."""
    labels = {name: share for name, share in items.topics.pairs(row) if share}
    for key, own in items.groups.get(row).items():
        labels |= {f"{key}\0{label}": 1.0 for label in (own if type(own) is list else [own])}
    return dict(islice(labels.items(), MAX_LABELS))


class LabelIndex:
    """The index is derived from the catalogue and the counts, so it is not stored."""

    def __init__(self, items: Table, likes_of: Callable[[Ints], Floats]) -> None:
        self.by_row = SparseRows(0)
        self.log_sizes: Floats = np.zeros(0)
        """By label code: the logarithm of the number of items that have the label."""
        self.scratch: Ints = np.zeros(0, np.int64)
        """A zero for each label code, for use like `Slots.scratch`."""
        self.items, self._likes_of = items, likes_of
        self._rows: defaultdict[int, set[int]] = defaultdict(set)
        self._favourites: dict[int, dict[int, None]] = {}
        """A cache by label code: the label's most liked rows, as an ordered set."""

    def __getstate__(self) -> dict[str, object]:
        """Leave the table out of a copy. `Model.__setstate__` supplies it again."""
        return vars(self) | {"items": None}

    @property
    def nbytes(self) -> int:
        """An estimate from the catalogue, so that it does not depend on when `follow` last ran."""
        return (self.items.groups.entries + self.items.topics.entries_in_use) * _ENTRY_BYTES

    @property
    def is_empty(self) -> bool:
        return not self._rows

    def follow(self, rows: list[int]) -> None:
        """Update the index for rows of the catalogue that were written or freed."""
        if self._rows or self.nbytes:
            self._invalidate(rows)
            for row in rows:
                if [*(labels := labels_of(self.items, row)).items()] != self.by_row.pairs(row):
                    self._relabel(row, labels)
            self.recount([], rows)

    def recount(self, fallen: list[int], risen: list[int]) -> None:
        """Update the cached favourites for rows whose likes have fallen or risen."""
        self._invalidate(fallen)
        for row in risen if self._favourites else ():
            for code in self._codes(row):
                if (known := self._favourites.get(code)) is not None and row not in known:
                    self._favourites[code] = self._most_liked(np.array([*known, row]))

    def favourites(self, code: int, eligible: Mask, count: int) -> Ints:
        """The most liked eligible rows with the label: at least `count`, if there are so many."""
        own = self._rows[code]
        if code not in self._favourites:
            self._favourites[code] = self._most_liked(np.fromiter(own, np.int64))
        rows = np.fromiter(self._favourites[code], np.int64)
        if len(rows := rows[eligible[rows]]) >= count or len(own) <= _FAVOURITES:
            return rows
        rows = np.fromiter(own, np.int64)
        arrivals, count = self.items.arrivals[rows], max(count, _FAVOURITES)
        return rows[highest(self._likes_of(rows), eligible[rows], arrivals, count)]

    def _invalidate(self, rows: list[int]) -> None:
        """Drop each cached list that holds one of the rows, as an unlisted row may now beat it."""
        for row in rows if self._favourites else ():
            for code in self._codes(row):
                if row in self._favourites.get(code, ()):
                    del self._favourites[code]

    def _most_liked(self, rows: Ints) -> dict[int, None]:
        everyone, arrivals = np.ones(len(rows), np.bool_), self.items.arrivals[rows]
        best = highest(self._likes_of(rows), everyone, arrivals, _FAVOURITES)
        return dict.fromkeys(rows[best].tolist())

    def _codes(self, row: int) -> list[int]:
        codes: list[int] = self.by_row.entries(row)[0].tolist()
        return codes

    def _relabel(self, row: int, labels: dict[str, float]) -> None:
        earlier = self._codes(row)
        for code in earlier:
            self._rows[code].remove(row)
        self.by_row.set(row, labels)
        if (needed := len(self.by_row.vocabulary.names)) > len(self.log_sizes):
            self.log_sizes = grown(self.log_sizes, roomier(needed))
            self.scratch = grown(self.scratch, roomier(needed))
        for code in (codes := self._codes(row)):
            self._rows[code].add(row)
        for code in {*earlier, *codes}:
            if self._rows[code]:
                self.log_sizes[code] = math.log(len(self._rows[code]))
            else:
                del self._rows[code]
