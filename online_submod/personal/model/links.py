"""Links: for each item, the items that the same users liked, and how close in time they did."""

import math

import numpy as np
from numpy.typing import NDArray

from online_submod.kernels.arrays import Floats32, Ints, Mask, grown, roomier
from online_submod.kernels.jit import brief_kernel, inner_kernel
from online_submod.personal.model.slots import NONE
from online_submod.personal.model.step import Likes

MAX_LINKS = 64
# The four weights of a link from item a to item b, whose order is a stored format. AFTER sums over
# the users who liked b after a, and weighs each more the sooner that was. BEFORE is the same for b
# before a. TOGETHER ignores the order, and gives more weight to a user with few likes. LINKED_AT is
# the visit that last added to the link.
AFTER, BEFORE, TOGETHER, LINKED_AT = range(4)
LIST_BYTES = MAX_LINKS * 20 + 16

Targets = NDArray[np.int32]
Arrays = tuple[Ints, Ints, Targets, Floats32]


class Links:
    """A list of up to `MAX_LINKS` links for each item that has any.

    Lists are large and many items have none, so lists come from a pool. `sizes`, `targets` and
    `weights` are indexed by the number of the list, not by slot.
    """

    def __init__(self) -> None:
        self.list_of: Ints = np.zeros(0, np.int64)
        """By slot: the number of the item's list, or NONE."""
        self.sizes: Ints = np.zeros(0, np.int64)
        self.targets: Targets = np.zeros((0, MAX_LINKS), np.int32)
        self.weights: Floats32 = np.zeros((0, 4, MAX_LINKS), np.float32)
        self._free: list[int] = []

    @property
    def nbytes(self) -> int:
        return (len(self.sizes) - len(self._free)) * LIST_BYTES

    @property
    def arrays(self) -> Arrays:
        return self.list_of, self.sizes, self.targets, self.weights

    def grow(self, capacity: int) -> None:
        self.list_of = np.append(self.list_of, np.full(capacity - len(self.list_of), NONE))

    def add(self, slots: Ints, applies: Mask, likes: Likes) -> None:
        for slot in unlisted(self.list_of, slots, likes).tolist():
            self._open(slot)
        for slot in link_likes(self.arrays, slots, applies, likes).tolist():
            self.clear(slot)

    def get(self, slot: int) -> tuple[Targets, Floats32]:
        """The slots that an item links to, and the weights, with shape (4, links)."""
        if (own := self.list_of[slot]) == NONE:
            return np.zeros(0, np.int32), np.zeros((4, 0), np.float32)
        return self.targets[own, : self.sizes[own]], self.weights[own, :, : self.sizes[own]]

    def put(self, slot: int, targets: list[int], weights: Floats32) -> None:
        self.clear(slot)
        if size := len(targets):
            own = self._open(slot)
            self.sizes[own], self.targets[own, :size] = size, targets
            self.weights[own, :, :size] = weights

    def clear(self, slot: int) -> None:
        if (own := self.list_of.item(slot)) != NONE:
            self.list_of[slot], self.sizes[own] = NONE, 0
            self._free.append(own)

    def all_targets(self) -> Targets:
        targets: Targets = self.targets[np.arange(MAX_LINKS) < self.sizes[:, None]]
        return targets

    def _open(self, slot: int) -> int:
        if not self._free:
            capacity = roomier(known := len(self.sizes))
            self.sizes, self.targets = grown(self.sizes, capacity), grown(self.targets, capacity)
            self.weights = grown(self.weights, capacity)
            self._free += reversed(range(known, capacity))
        self.list_of[slot] = own = self._free.pop()
        return own


@brief_kernel
def unlisted(list_of: Ints, slots: Ints, likes: Likes) -> Ints:
    """The slots of the liked items that have no list yet."""
    needs_list = np.zeros(len(slots), np.bool_)
    for like in likes:
        needs_list[like.item] = list_of[slots[like.item]] == NONE
    return slots[needs_list]


@brief_kernel
def link_likes(links: Arrays, slots: Ints, applies: Mask, likes: Likes) -> Ints:
    """Link each like with its predecessors, both ways. Return the slots whose lists are empty.

    A list changes only if `applies` is true for its item.
    """
    for i, like in enumerate(likes):
        if not like.share:
            continue
        visits_back, together = 0, np.sign(like.share) / math.sqrt(2 + like.predecessors)
        for earlier in range(i - 1, i - 1 - like.predecessors, -1):
            visits_back += likes[earlier + 1].starts_visit
            strength = np.float64(like.strength) * likes[earlier].strength
            weights = strength * like.share / max(visits_back, 1), strength * together
            first, second = likes[earlier].item, like.item
            if applies[first]:
                _link(links, slots[first], slots[second], AFTER, weights, like.visit)
            if applies[second]:
                _link(links, slots[second], slots[first], BEFORE, weights, like.visit)
    (list_of, sizes, _, _), is_empty = links, np.zeros(len(slots), np.bool_)
    for like in likes:
        is_empty[like.item] = sizes[list_of[slots[like.item]]] == 0
    return slots[is_empty]


@inner_kernel
def _link(
    links: Arrays, source: int, target: int, order: int, added: tuple[float, float], visit: int
) -> None:
    """Add `added` to the `order` (AFTER or BEFORE) and TOGETHER weights of one link.

    Negative amounts take a like back. A new link in a full list evicts the weakest one.
    """
    list_of, sizes, all_targets, all_weights = links
    own = list_of[source]
    targets, weights, size = all_targets[own], all_weights[own], sizes[own]
    at = 0
    while at < size and targets[at] != target:
        at += 1
    if at == size:
        if added[1] < 0:
            return  # The link to subtract from has been evicted.
        if size == MAX_LINKS:
            at = _weakest(weights, visit)
        sizes[own], targets[at] = min(size + 1, MAX_LINKS), target
        weights[AFTER, at] = weights[BEFORE, at] = weights[TOGETHER, at] = 0
        weights[LINKED_AT, at] = visit
    weights[order, at] = max(weights[order, at] + added[0], 0.0)
    weights[TOGETHER, at] += added[1]
    if added[1] > 0:
        weights[LINKED_AT, at] = max(weights[LINKED_AT, at], visit)
    # Only rounding error is left, so delete the link.
    elif weights[TOGETHER, at] < -1e-3 * added[1]:
        sizes[own], targets[at] = size - 1, targets[size - 1]
        for kind in range(4):
            weights[kind, at] = weights[kind, size - 1]


@inner_kernel
def _weakest(weights: Floats32, visit: int) -> int:
    """The index of the link to evict. One that was idle for a tenth of all visits counts half."""
    patience, now = np.float32(100 + abs(visit) / 10), np.float32(visit)
    weakest, least = 0, np.float32(np.inf)
    for at in range(MAX_LINKS):
        total = weights[AFTER, at] + np.float32(0.5) * weights[BEFORE, at] + weights[TOGETHER, at]
        worth = total / (patience + max(now - weights[LINKED_AT, at], np.float32(0)))
        if worth < least:
            weakest, least = at, worth
    return weakest
