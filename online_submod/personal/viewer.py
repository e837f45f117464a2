"""One user at one moment: their history in the catalogue's terms, and what the feed knows."""

import math

import numpy as np

from online_submod.catalog.catalog import Catalog
from online_submod.kernels.arrays import Floats, Ints
from online_submod.personal.counts import NEVER, Counts
from online_submod.personal.histories import Entries, Histories, History, entries
from online_submod.personal.totals import Totals

CONTEXTS = 3

_RECENT = 20
_COMPARED = 200  # Of each list, the latest items whose copies are held back.


class Viewer:
    """Entries from before the time `oldest` no longer count."""

    def __init__(
        self,
        key: bytes | None,
        catalog: Catalog,
        histories: Histories,
        counts: Counts,
        totals: Totals,
        oldest: int,
    ) -> None:
        self.key, self.items, self.next_arrival = key, catalog.table, catalog.next_arrival
        self.histories, self.counts, self.totals = histories, counts, totals
        self.visit, self.oldest, self.query = totals.visits, oldest, catalog.query
        history = (key and histories.get(key)) or History()
        self.slot = history.slot
        self.lists = [self._valid(each) for each in (history.liked, history.disliked, history.seen)]
        liked, disliked, _ = (each["place"].astype(np.int64) for each in self.lists)
        self.recent, self.disliked = liked[::-1][:_RECENT].copy(), disliked[-_RECENT:]
        """Places. The likes are newest first."""

    @property
    def met(self) -> Ints:
        """The rows of all that the user has liked, disliked or seen."""
        return self._rows(None)

    @property
    def met_lately(self) -> Ints:
        return self._rows(-_COMPARED)

    @property
    def context(self) -> Floats:
        """A constant, the length of the history, and the visits since its last like."""
        liked = self.lists[0]
        if not len(liked):
            return np.array([1.0, -1.5, 0.0])
        gap = max(self.visit - liked["visit"].item(-1), 1)
        return np.array([1.0, math.log1p(len(liked)) / 2 - 1.5, math.log(gap) / 3 - 1])

    def _valid(self, packed: bytes) -> Entries:
        held, born = entries(packed), self.counts.born
        if not len(held):
            return held
        held = held[(held["place"] < len(born)) & (held["time"] >= self.oldest)]
        valid: Entries = held[held["visit"] >= born[held["place"]]]
        return valid

    def _rows(self, start: int | None) -> Ints:
        rows: Ints = self.counts.rows[
            np.concatenate([each["place"][start:] for each in self.lists])
        ]
        live: Ints = rows[rows != NEVER]
        return live
