"""One user at one moment: their history in the catalogue's terms, and what the feed knows."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from online_submod.catalog.catalog import Catalog
from online_submod.kernels.arrays import Floats, Ints
from online_submod.kernels.jit import brief_kernel
from online_submod.kernels.products import weighted_sum
from online_submod.personal.candidates import NEVER
from online_submod.personal.counts import Counts
from online_submod.personal.histories import Entries, Histories, History, entries
from online_submod.personal.totals import Totals

CONTEXTS = 3

_RECENT = 20
_COMPARED = 200  # Of each list, the latest items whose copies are held back.
_FADING = 1 / np.sqrt(1 + np.arange(_RECENT))
_NONE = entries(b"")


class Taste(NamedTuple):
    """The latest likes that have vectors, and their mean direction, in which later ones weigh more.

    That is the sum of their unit vectors times `weights`. Without one, `weights` is empty.
    """

    rows: Ints
    places: Ints
    unit: Floats | None
    weights: Floats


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
        self.places = liked, disliked, _ = [each["place"].astype(np.int64) for each in self.lists]
        self.recent, self.disliked = liked[::-1][:_RECENT].copy(), disliked[-_RECENT:]
        """Places. The likes are newest first."""

    @cached_property
    def met(self) -> Ints:
        """The rows of all that the user has liked, disliked or seen."""
        return self._rows(None)

    @property
    def met_lately(self) -> Ints:
        return self._rows(-_COMPARED) if max(map(len, self.places)) > _COMPARED else self.met

    @cached_property
    def taste(self) -> Taste:
        rows, places = self.embedded(self.recent)
        if len(rows):
            weights = _FADING[: len(rows)]
            mean, length = weighted_sum(self.items.vectors, self.items.inverse_norms, rows, weights)
            if length > 1e-9:
                return Taste(rows, places, mean / length, weights / length)
        return Taste(rows, places, None, np.zeros(0))

    def embedded(self, places: Ints) -> tuple[Ints, Ints]:
        """The rows and places of those that are live and have a vector."""
        rows = self.counts.rows[places]
        if not (len(rows) and self.items.dimension):
            return rows[:0], places[:0]
        kept = (rows != NEVER) & self.items.has_vector[rows]
        return rows[kept], places[kept]

    @property
    def context(self) -> Floats:
        """A constant, the length of the history, and the visits since its last like."""
        liked = self.lists[0]
        if not len(liked):
            return np.array([1.0, -1.5, 0.0])
        gap = max(self.visit - liked["visit"].item(-1), 1)
        return np.array([1.0, math.log1p(len(liked)) / 2 - 1.5, math.log(gap) / 3 - 1])

    def _valid(self, packed: bytes) -> Entries:
        return valid_entries(entries(packed), self.counts.born, self.oldest) if packed else _NONE

    def _rows(self, start: int | None) -> Ints:
        rows: Ints = self.counts.rows[np.concatenate([each[start:] for each in self.places])]
        live: Ints = rows[rows != NEVER]
        return live


@brief_kernel
def valid_entries(held: Entries, born: Ints, oldest: int) -> Entries:
    valid, count = np.empty_like(held), 0
    for entry in held:
        if entry.place < len(born) and entry.time >= oldest and entry.visit >= born[entry.place]:
            valid[count] = entry
            count += 1
    return valid[:count]
