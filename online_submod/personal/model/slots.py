"""Slots: a small integer for each item that feedback has named, for kernels to index with."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from online_submod.kernels.arrays import Ints, Mask, grown, roomier
from online_submod.kernels.jit import brief_kernel
from online_submod.store.sparse import name_bytes
from online_submod.store.table import Id, Table

NONE = -1
"""Stands for a missing row, slot or list."""
_SLOT_BYTES = 320  # The memory of one slot, summed over all arrays that are indexed by slot.


class Slots:
    """Maps between ids, slots and rows.

    An item keeps its slot when it leaves the catalogue, whereas its row is reused. Slots are never
    stored, and differ after a restart, so no result may depend on their order.
    """

    def __init__(self, items: Table) -> None:
        self.ids: list[Id] = []
        self.slot_of: dict[Id, int] = {}
        self.rows: Ints = np.zeros(0, np.int64)
        """By slot: the item's row in the catalogue, or NONE."""
        self.by_row: Ints = np.zeros(0, np.int64)
        """By row: the item's slot, or NONE."""
        self.mentions: Ints = np.zeros(0, np.int64)
        """By slot: how many entries of all histories name the item."""
        self.sizes: Ints = np.zeros(0, np.int64)
        """By slot: the bytes that the slot takes, with its id."""
        self.scratch: Ints = np.zeros(0, np.int64)
        """A zero for each slot. A kernel may use it as a lookup table, but must zero it again."""
        self.mentioned_bytes = 0
        self.items = items
        self._free: list[int] = []

    def __getstate__(self) -> dict[str, object]:
        """Leave the table out of a copy. `Model.__setstate__` supplies it again."""
        return vars(self) | {"items": None}

    def claim(self, ids: Collection[Id]) -> list[int]:
        """The slots of these items, allocated where missing."""
        slots = list(map(self.slot_of.get, ids))
        if None in slots:
            return [self.slot_of[id] if id in self.slot_of else self._add(id) for id in ids]
        return slots  # type: ignore[return-value]

    def ids_of(self, slots: NDArray[Any]) -> list[Id]:
        return list(map(self.ids.__getitem__, slots.tolist()))

    def mention(self, before: NDArray[Any], after: NDArray[Any]) -> None:
        """Update `mentions` for a history whose entries change from `before` to `after`."""
        self.mentioned_bytes += recount(self.mentions, self.sizes, before, after)

    def follow(self, rows: Ints) -> None:
        """Update the mapping for rows of the catalogue that may now hold other items, or none."""
        items = self.items
        if (known := len(self.by_row)) < len(items.live):
            self.by_row = np.append(self.by_row, np.full(len(items.live) - known, NONE))
        left = self.by_row[rows]
        self.rows[left[left != NONE]] = self.by_row[rows] = NONE
        for row in rows[items.live[rows]].tolist():
            if (slot := self.slot_of.get(items.ids[row])) is not None:
                self.by_row[row], self.rows[slot] = slot, row

    def free_all_but(self, is_used: Mask) -> None:
        """Free the slots that are neither marked in `is_used` nor named by a history."""
        for id, slot in list(self.slot_of.items()):
            if not (is_used[slot] or self.mentions[slot]):
                del self.slot_of[id]
                if self.rows[slot] != NONE:
                    self.by_row[self.rows[slot]] = NONE
                self.ids[slot], self.rows[slot] = None, NONE
                self._free.append(slot)

    def _add(self, id: Id) -> int:
        if not self._free:
            self._free.append(len(self.ids))
            self.ids.append(None)
        if (slot := self._free.pop()) == len(self.rows):
            self.rows, self.mentions, self.sizes, self.scratch = (
                grown(column, roomier(slot))
                for column in (self.rows, self.mentions, self.sizes, self.scratch)
            )
            self.rows[slot:] = NONE
        self.ids[slot], self.slot_of[id], self.sizes[slot] = id, slot, _SLOT_BYTES + name_bytes(id)
        self.rows[slot] = row = self.items.row_of.get(id, NONE)
        if row != NONE:
            self.by_row[row] = slot
        return slot


@brief_kernel
def recount(mentions: Ints, sizes: Ints, before: NDArray[Any], after: NDArray[Any]) -> int:
    """Update `mentions`, and return by how many bytes the slots that have a mention grow."""
    growth = 0
    for entry in after:
        growth += sizes[entry.slot] * (mentions[entry.slot] == 0)
        mentions[entry.slot] += 1
    for entry in before:
        mentions[entry.slot] -= 1
        growth -= sizes[entry.slot] * (mentions[entry.slot] == 0)
    return growth
