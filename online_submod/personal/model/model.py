"""The shared model: it applies steps, and keeps its indexes in line with counts and catalogue."""

from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

import numpy as np

from online_submod.catalog.catalog import Catalog
from online_submod.kernels.arrays import Floats, Floats32, Ints, Mask, filled, grown
from online_submod.kernels.jit import inner_kernel
from online_submod.personal.model.counts import (
    CLICKS,
    COUNT_COLUMNS,
    DISLIKES,
    FIRST_LIKED_AT,
    HALF_LIVES,
    LIKED_AT,
    LIKES,
    SQUARES,
    TALLIED_AT,
    TRENDS,
    VIEWS,
    add_likes,
    add_tallies,
)
from online_submod.personal.model.departed import Departed, Traits
from online_submod.personal.model.labels import LabelIndex, labels_of
from online_submod.personal.model.leaders import Leaders
from online_submod.personal.model.links import Links
from online_submod.personal.model.rankings import NEWEST, RANKING_COUNT, levels_of
from online_submod.personal.model.slots import NONE, Slots
from online_submod.personal.model.step import Step
from online_submod.personal.model.timeline import Timeline
from online_submod.personal.model.totals import Habits, Totals
from online_submod.store.table import Id

_ROW_BYTES = 8 * (RANKING_COUNT + 5)
# How long the record of an item outlasts its last feedback, if the item is not live and no history
# names it.
_KEPT_VISITS = 16_384
_MOST_ABSENT = 100_000
_SPARE_SLOTS = 1024


class ItemRecord(NamedTuple):
    """All that steps have taught about one item: its counts, and its links' targets and weights."""

    counts: Floats
    targets: list[Id]
    weights: Floats32


class Model:
    """The counts and links of all items, with the indexes that advisers read.

    The model watches the catalogue's table, but only notes which rows change. Call `follow` before
    any other use if the catalogue may have changed.
    """

    def __init__(self, catalog: Catalog) -> None:
        self.catalog, self.items = catalog, catalog.table
        self.slots, self.links, self.departed = Slots(self.items), Links(), Departed()
        self.totals, self.habits, self.timeline = Totals(), Habits(), Timeline()
        self.counts: Floats = np.zeros((0, COUNT_COLUMNS))
        self.is_recorded: Mask = np.zeros(0, np.bool_)
        """By slot: whether the item has a record, which it gets when a step names it."""
        self.leaders = Leaders(RANKING_COUNT)
        self.labels = LabelIndex(self.items, self.likes_of)
        self.newer: Ints = np.zeros(0, np.int64)
        """By row: the item's rank by publication time, from 1 for the latest.

        It is 0 past `SURE`.
        """
        self.row_scratch: Ints = np.zeros(0, np.int64)
        """A zero for each row, for use like `Slots.scratch`."""
        self.on_step: Callable[[Step], None] | None = None
        """Called with each step after `take` has applied it, in parts of bounded size."""
        self.keeps_traits = True
        """Whether an item that leaves the catalogue is remembered in `departed`."""
        self.written: set[int] = set(range(self.items.rows))
        """The rows that the catalogue has changed since `follow` last ran."""
        self._newest: Ints = np.zeros(0, np.int64)
        self._recorded_bytes = self._slots_in_use = 0
        self.items.watchers.add(self)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"items": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        """A catalogue pickles a copy of its table, so point every part at that copy."""
        vars(self).update(state)
        self.items = self.slots.items = self.labels.items = self.catalog.table
        self.items.watchers.add(self)

    @property
    def nbytes(self) -> int:
        own = self._recorded_bytes + len(self.items) * _ROW_BYTES
        return own + self.links.nbytes + self.labels.nbytes + self.departed.nbytes

    def rows_written(self, rows: Iterable[int]) -> None:
        """Called by the table. An item that is live again needs no remembered traits."""
        self.written.update(rows)
        for row in rows if len(self.departed) else ():
            self.departed.put(self.items.ids[row], None)

    def row_leaving(self, row: int) -> None:
        """Called by the table. Keep the traits of an item that somebody likes or dislikes."""
        self.written.add(row)
        items, slot = self.items, self.slots.slot_of.get(self.items.ids[row])
        if self.keeps_traits and slot is not None and self.counts[slot, [LIKES, DISLIKES]].any():
            unit = items.units([row])[0].astype(np.float32) if items.has_vector[row] else None
            if (labels := labels_of(items, row)) or unit is not None:
                self.departed.put(items.ids[row], Traits(unit, labels))

    def follow(self) -> None:
        """Bring the slots and indexes up to date with the rows that the catalogue has changed."""
        if not self.written:
            return
        rows, self.written = np.fromiter(self.written, np.int64), set()
        if (capacity := len(self.items.live)) > len(self.newer):
            self.leaders.grow(capacity)
            self.labels.by_row.grow(capacity)
            self.newer = grown(self.newer, capacity)
            self.row_scratch = grown(self.row_scratch, capacity)
        self.slots.follow(rows)
        self.labels.follow(rows.tolist())
        self._rank(rows, is_new=True)
        self.newer[self._newest] = 0
        self._newest = self.leaders.first(NEWEST).copy()
        self.newer[self._newest] = np.arange(1, len(self._newest) + 1)

    def claim(self, ids: Collection[Id]) -> list[int]:
        """The slots of these items, allocated where missing."""
        slots = self.slots.claim(ids)
        if (capacity := len(self.slots.rows)) > len(self.counts):
            self.counts = grown(self.counts, capacity)
            self.is_recorded = grown(self.is_recorded, capacity)
            self.links.grow(capacity)
        return slots

    def likes_of(self, rows: Ints) -> Floats:
        slots = self.slots.by_row[rows]
        return np.where(slots == NONE, 0.0, self.counts[slots, LIKES] if len(self.counts) else 0.0)

    def take(self, step: Step, known_slots: Ints | None = None) -> None:
        """Apply a new step to the items and the totals, and report it to `on_step`.

        `known_slots` are the slots of the step's ids, if the caller has them already.
        """
        for part in step.parts() if step.ids else ():
            slots = known_slots
            if slots is None or part is not step:
                slots = np.array(self.claim(part.ids), np.int64)
            is_closed = self.habits.is_closed_loop
            self.totals.add(self.counts, slots, part.likes, part.tallies, prior=is_closed)
            self.apply(part, slots, filled(len(slots), True))
            self.totals.steps += 1
            if self.on_step is not None:
                self.on_step(part)

    def apply(self, step: Step, slots: Ints, applies: Mask) -> None:
        """Change the records of the step's items for which `applies` is true, but not the totals.

        An item's new record depends only on its old record and the step. So a restore can replay a
        step on just those items whose stored records are older than the step.
        """
        if step.drops:
            for slot in slots[applies].tolist():
                self.put(self.slots.ids[slot], None)
            return
        self._recorded_bytes += mark(self.is_recorded, slots, applies, self.slots.sizes)
        rows = self.slots.rows[slots]
        if len(step.likes):
            before = None if self.labels.is_empty else self.counts[slots, LIKES]
            add_likes(self.counts, slots, applies, step.likes)
            self.links.add(slots, applies, step.likes)
            if before is not None:
                self._recount_labels(rows, self.counts[slots, LIKES] - before)
        if len(step.tallies):
            add_tallies(self.counts, slots, applies, step.tallies)
        self._rank(rows, is_new=False)

    def knows(self, id: Id) -> bool:
        return (slot := self.slots.slot_of.get(id)) is not None and self.is_recorded.item(slot)

    def get(self, id: Id) -> ItemRecord | None:
        if not self.knows(id):
            return None
        slot = self.slots.slot_of[id]
        targets, weights = self.links.get(slot)
        return ItemRecord(self.counts[slot], self.slots.ids_of(targets), weights)

    def put(self, id: Id, record: ItemRecord | None) -> None:
        """Replace an item's record, or erase it if `record` is None."""
        slot, *targets = self.claim([id, *(record.targets if record else ())])
        was_recorded, self.is_recorded[slot] = self.is_recorded.item(slot), record is not None
        self._recorded_bytes += self.slots.sizes.item(slot) * ((record is not None) - was_recorded)
        before = self.counts.item(slot, LIKES)
        self.counts[slot] = 0 if record is None else record.counts
        if record is None:
            self.links.clear(slot)
        else:
            self.links.put(slot, targets, record.weights)
        rows = self.slots.rows[slot : slot + 1]
        if not self.labels.is_empty:
            self._recount_labels(rows, self.counts[slot : slot + 1, LIKES] - before)
        self._rank(rows, is_new=False)

    def adopt(
        self, id: Id, visit: int, first_liked: int, trends: list[float], clicks: float, views: float
    ) -> None:
        """Set an item's counts, as of `visit`, from a record of 0.2.0. Its links stay unchanged."""
        record = self.get(id) or ItemRecord(
            np.zeros(COUNT_COLUMNS), [], np.zeros((4, 0), np.float32)
        )
        own = record.counts.copy()
        own[CLICKS], own[VIEWS], own[TALLIED_AT] = clicks, views, visit
        if trends[-1]:
            own[SQUARES:] *= 0.25 ** (max(visit - own[LIKED_AT], 0) / HALF_LIVES)
            own[TRENDS:SQUARES], own[LIKED_AT], own[FIRST_LIKED_AT] = trends, visit, first_liked
            own[LIKES] = max(own[LIKES], trends[-1])
        self.put(id, ItemRecord(own, record.targets, record.weights.copy()))

    def sweep(self) -> None:
        """Drop the records of items that are not live and that are stale or too many.

        A record is stale if no history names its item, and the item has had no feedback for
        `_KEPT_VISITS`. Beyond `_MOST_ABSENT` records, those with the oldest feedback go in any
        case.
        """
        [absent] = np.nonzero(self.is_recorded & (self.slots.rows == NONE))
        last_named = self.counts[absent][:, [LIKED_AT, TALLIED_AT]].max(axis=1)
        is_stale = last_named < self.totals.visits - _KEPT_VISITS
        is_stale &= self.slots.mentions[absent] == 0
        if len(absent) > _MOST_ABSENT:
            is_stale |= last_named <= np.sort(last_named)[-_MOST_ABSENT - 1]
        ids = sorted(self.slots.ids_of(absent[is_stale]), key=str)
        self.take(Step(ids, drops=True))
        for id in ids:
            self.departed.put(id, None)

    def free_slots(self) -> None:
        """Free the slots that nothing refers to, once the number of slots has doubled."""
        if len(self.slots.slot_of) > 2 * self._slots_in_use + _SPARE_SLOTS:
            is_used = self.is_recorded.copy()
            is_used[self.links.all_targets()] = True
            self.slots.free_all_but(is_used)
            self._slots_in_use = len(self.slots.slot_of)

    def _recount_labels(self, rows: Ints, changes: Floats) -> None:
        fallen, risen = (rows[(rows != NONE) & moved] for moved in (changes < 0, changes > 0))
        self.labels.recount(fallen.tolist(), risen.tolist())

    def _rank(self, rows: Ints, is_new: bool) -> None:
        items = self.items
        levels = levels_of(
            rows, self.slots.by_row, self.counts, items.live, items.scores, items.published
        )
        self.leaders.set(rows, levels, items.arrivals, is_new)


@inner_kernel
def mark(is_recorded: Mask, slots: Ints, applies: Mask, sizes: Ints) -> int:
    """Mark the slots as recorded, and return the bytes of those that were not marked before."""
    added = 0
    for i, slot in enumerate(slots):
        added += sizes[slot] * (applies[i] and not is_recorded[slot])
        is_recorded[slot] |= applies[i]
    return added
