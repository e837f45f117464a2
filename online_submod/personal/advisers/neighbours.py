"""Neighbours: items that other users liked together with the visitor's latest likes.

Each like votes for the items that it links to, and the best of those vote in a second step. The
votes are summed in several ways, because feeds differ in what matters: what came next, what came in
the same visit, or what the same people like in any order. The work is bounded by the numbers of
likes and links, however many users there are.
"""

import math

import numpy as np

from online_submod.kernels.arrays import Floats, Floats32, Ints, Mask
from online_submod.kernels.jit import brief_kernel, inner_kernel
from online_submod.kernels.prefetch import prefetch_row
from online_submod.personal.advisers.base import Adviser, share_features, write_shares
from online_submod.personal.model.counts import LIKES
from online_submod.personal.model.links import (
    AFTER,
    BEFORE,
    LINKED_AT,
    MAX_LINKS,
    TOGETHER,
    Arrays,
    Targets,
)
from online_submod.personal.model.slots import NONE
from online_submod.personal.viewer import BY_RANK, BY_VISIT, LAST_VISIT, Viewer

SUMS = {
    "next": "liked right after the last visit's likes",
    "previous": "liked right before them",
    "near": "liked soon after or before the latest likes",
    "plain": "liked by the same users, over what popularity alone would give",
    "session": "the same, with more weight on the latest visits",
    "recent": "linked in any way, and lately",
    "second": "liked by the same users as the best candidates so far",
    "second next": "liked after those",
}
_NEXT, _PREVIOUS, _NEAR, _PLAIN, _SESSION, _RECENT, _SECOND, _SECOND_NEXT = range(len(SUMS))
_SUMS = len(SUMS)
_CANDIDATES, _SECOND_SOURCES = 100, 20
_LINK_VISITS = 2000.0  # A link that was idle for this many visits counts a quarter in "recent".
_PRIOR_LIKES = 3  # Added to an item's likes, so that one chance pair does not make it look close.

BySlot = tuple[Floats, Ints, Ints]
"""`Model.counts`, `Slots.rows` and `Slots.scratch`."""


class Neighbours(Adviser):
    rankings = ("plain", "recent", "near", "next")
    features = share_features(SUMS, 0.07)
    reason = "people who liked {} also liked this"

    def __init__(self, viewer: Viewer, eligible: Mask) -> None:
        super().__init__(viewer, eligible)
        model, profile = self.model, viewer.profile
        self._rows, self._shares, self._totals = votes(
            model.links.arrays,
            (model.counts, model.slots.rows, model.slots.scratch),
            (profile.likes, profile.weights),
            eligible,
            viewer.visit,
        )

    @classmethod
    def has_advice(cls, viewer: Viewer) -> bool:
        return viewer.profile.like_count > 0

    def candidates(self, eligible: Mask, k: int) -> Ints:
        return most_voted(self._rows, self._totals, eligible, _CANDIDATES + k)

    def describe(self, rows: Ints, features: Floats32) -> None:
        describe_votes(rows, self._rows, self._shares, self.model.row_scratch, features)

    def affinity(self, features: Floats32) -> Floats32:
        return features[:, _SUMS + 1 + _PLAIN] ** 2

    def because(self, row: int) -> int | None:
        """The like with the strongest link to the row, or the latest if none links to it."""
        model, profile = self.model, self.viewer.profile
        closeness = np.zeros(len(profile.likes))
        for i, slot in enumerate(profile.likes.tolist()):
            targets, weights = model.links.get(slot)
            together = weights[TOGETHER, targets == model.slots.by_row[row]].sum()
            closeness[i] = together / math.sqrt(max(model.counts[slot, LIKES], 1))
        return profile.likes.item((closeness * profile.weights[:, BY_RANK]).argmax())


@brief_kernel
def votes(
    links: Arrays, by_slot: BySlot, profile: tuple[Ints, Floats], eligible: Mask, visit: int
) -> tuple[Ints, Floats32, Floats32]:
    """Return the eligible rows that have votes, their shares of each sum, and their totals.

    The shares have the shape (sums, rows). While votes are counted, `voted[i]` is the slot whose
    votes are in `sums[:, i]`. Column 0 collects the votes for ineligible items, so that the inner
    loops need no branch.
    """
    (counts, rows, scratch), room = by_slot, (len(profile[0]) + _SECOND_SOURCES) * MAX_LINKS + 1
    voted, sums = np.zeros(room, np.int64), np.zeros((_SUMS, room), np.float32)
    count = _first_step(links, by_slot, profile, eligible, visit, voted, sums)
    damping, totals = np.ones(room, np.float32), np.zeros(room, np.float32)
    _damp(counts, voted[1:count], damping[1:count])
    for each in range(_SECOND):
        _to_shares(
            sums[each, 1:count], damping[1:count], each in (_PLAIN, _SESSION), totals[1:count]
        )
    sources = 1 + _best(totals[1:count], _SECOND_SOURCES)
    first = count
    count = _second_step(links, by_slot, sources, totals, eligible, voted, sums, count)
    _damp(counts, voted[first:count], damping[first:count])
    for each in range(_SECOND, _SUMS):
        _to_shares(sums[each, 1:count], damping[1:count], each == _SECOND, totals[1:count])
    for i in range(1, count):
        scratch[voted[i]], voted[i] = 0, rows[voted[i]]
    return voted[1:count], sums[:, 1:count], totals[1:count]


@inner_kernel
def _first_step(
    links: Arrays,
    by_slot: BySlot,
    profile: tuple[Ints, Floats],
    eligible: Mask,
    visit: int,
    voted: Ints,
    sums: Floats32,
) -> int:
    """Add the votes of the visitor's likes, and return the number of columns in use."""
    (list_of, sizes, targets, weights), (counts, _, scratch) = links, by_slot
    (likes, weighing), count = profile, 1
    for slot in likes:
        prefetch_row(targets, list_of[slot])
        prefetch_row(weights, list_of[slot])
    for i, slot in enumerate(likes):
        own = list_of[slot]
        if own == NONE:
            continue
        count = _enter(targets[own, : sizes[own]], by_slot, eligible, voted, count)
        damping = 1 / math.sqrt(max(counts[slot, LIKES], 1.0))
        last = np.float32(weighing[i, LAST_VISIT] * damping)
        by_visit = np.float32(weighing[i, BY_VISIT] * damping)
        by_rank, near = np.float32(weighing[i, BY_RANK] * damping), np.float32(by_visit * damping)
        for link in range(np.uintp(sizes[own])):
            at = np.uintp(scratch[np.uintp(targets[own, link])])
            after, before = weights[own, AFTER, link], weights[own, BEFORE, link]
            together = weights[own, TOGETHER, link]
            idle = max(np.float32(visit) - weights[own, LINKED_AT, link], np.float32(0))
            fading = np.float32(1) + idle * np.float32(1 / _LINK_VISITS)
            sums[_NEXT, at] += last * after
            sums[_PREVIOUS, at] += last * before
            sums[_NEAR, at] += near * (after + np.float32(0.5) * before)
            sums[_PLAIN, at] += by_rank * together
            sums[_SESSION, at] += by_visit * together
            sums[_RECENT, at] += by_rank * (after + before + together) / (fading * fading)
    return count


@inner_kernel
def _second_step(
    links: Arrays,
    by_slot: BySlot,
    sources: Ints,
    totals: Floats32,
    eligible: Mask,
    voted: Ints,
    sums: Floats32,
    count: int,
) -> int:
    """Add the votes of the columns `sources`, and return the number of columns in use."""
    (list_of, sizes, targets, weights), (counts, _, scratch) = links, by_slot
    for source in sources:
        prefetch_row(targets, list_of[voted[source]])
        prefetch_row(weights, list_of[voted[source]])
    for source in sources:
        own = list_of[voted[source]]
        if own == NONE:
            continue
        count = _enter(targets[own, : sizes[own]], by_slot, eligible, voted, count)
        weight = np.float32(totals[source] / math.sqrt(max(counts[voted[source], LIKES], 1.0)))
        for link in range(np.uintp(sizes[own])):
            at = np.uintp(scratch[np.uintp(targets[own, link])])
            sums[_SECOND, at] += weight * weights[own, TOGETHER, link]
            sums[_SECOND_NEXT, at] += weight * weights[own, AFTER, link]
    return count


@inner_kernel
def _enter(targets: Targets, by_slot: BySlot, eligible: Mask, voted: Ints, count: int) -> int:
    """Give each new eligible target a column, noted in the scratch, and return the new count."""
    _, rows, scratch = by_slot
    for target in targets:
        slot = np.uintp(target)
        row, known = rows[slot], scratch[slot]
        is_new = (known == 0) & (row != NONE) & eligible[np.uintp(max(row, 0))]
        voted[np.uintp(count)], scratch[slot] = target, known + is_new * count
        count += is_new
    return count


@inner_kernel
def _damp(counts: Floats, slots: Ints, damping: Floats32) -> None:
    """Write 1/√(likes + prior) for each slot, the factor that discounts mere popularity."""
    for i, slot in enumerate(slots):
        damping[i] = counts[np.uintp(slot), LIKES] + _PRIOR_LIKES
    for i in range(len(damping)):
        damping[i] = np.float32(1) / np.sqrt(damping[i])


@inner_kernel
def _to_shares(sums: Floats32, damping: Floats32, is_damped: bool, totals: Floats32) -> None:
    """Damp the sums if asked to, scale them to add up to 1, and add them to `totals`."""
    total = np.float32(0)
    for i in range(len(sums) * is_damped):
        sums[i] *= damping[i]
    for i in range(len(sums)):
        total += sums[i]
    factor = np.float32(1 / total if total > 1e-30 else 0.0)
    for i in range(len(sums)):
        sums[i] *= factor
        totals[i] += sums[i]


@brief_kernel
def _best(totals: Floats32, count: int) -> Ints:
    """The indexes of about the `count` highest positive totals, found in linear time.

    Totals are bucketed by their exponent and top three bits of mantissa, so those within about a
    tenth of each other can tie. Ties go to the lower index.
    """
    levels, sizes = totals.view(np.int32), np.zeros(2048, np.int32)
    for level in levels:  # Positive floats sort in the same order as their bit patterns.
        sizes[np.uintp(level >> 20 & 2047)] += 1
    bar, above = 2047, 0
    while bar and above + sizes[bar] < count:
        bar, above = bar - 1, above + sizes[bar]
    best, size, at_bar = np.empty(len(totals) + 1, np.int64), 0, count - above
    for i, level in enumerate(levels):
        is_at_bar = (level >> 20 == bar) & (at_bar > 0)
        best[np.uintp(size)], at_bar = i, at_bar - is_at_bar
        size += (level > 0) & ((level >> 20 > bar) | is_at_bar)
    return best[:size]


@brief_kernel
def most_voted(rows: Ints, totals: Floats32, eligible: Mask, count: int) -> Ints:
    allowed = np.empty(len(rows), np.float32)
    for i, row in enumerate(rows):
        allowed[i] = totals[i] * eligible[np.uintp(row)]
    return rows[_best(allowed, count)]


@inner_kernel
def describe_votes(
    rows: Ints, voted: Ints, shares: Floats32, scratch: Ints, features: Floats32
) -> None:
    for i, row in enumerate(rows):
        scratch[row] = i + 1
    for i, row in enumerate(voted):
        if scratch[row]:
            write_shares(shares[:, i], features[scratch[row] - 1])
    for row in rows:
        scratch[row] = 0
