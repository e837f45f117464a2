"""A step: how one change to one history changes the shared counts. It names no user."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.kernels.jit import brief_kernel
from online_submod.personal.history.standings import Standings
from online_submod.store.table import Id

WINDOW = 20
"""A like is linked with this many of the user's likes before it."""

# The daemon stores these arrays as raw bytes, so LIKE and TALLY are stored formats.
LIKE = np.dtype(
    [
        ("visit", "<i8"),
        ("item", "<i4"),  # An index into the step's `ids`.
        ("strength", "<f4"),
        # 1/√(likes in its visit) to add the like, and the negative of that to take it back. A share
        # of 0 means that the like is listed only as a predecessor of others.
        ("share", "<f4"),
        ("predecessors", "u1"),  # How many of the likes just before this one it is linked with.
        ("starts_visit", "u1"),
        ("repeated", "u1"),
    ]
)
TALLY = np.dtype(
    [("visit", "<i8"), ("item", "<i4"), ("views", "<f4"), ("clicks", "<f4"), ("dislikes", "<f4")]
)
Likes = NDArray[Any]
Tallies = NDArray[Any]

# The most likes or tallies that one part of a step changes. Even with the longest ids, such a part
# fits in a state record.
_MOST_ROWS = 200


class Step(NamedTuple):
    """Likes and tallies (views, clicks and dislikes) to add to or subtract from items' records.

    A step with `drops` erases the records of its `ids` instead.
    """

    ids: list[Id]
    likes: Likes = np.empty(0, LIKE)
    tallies: Tallies = np.empty(0, TALLY)
    drops: bool = False

    def parts(self) -> Iterator["Step"]:
        """Split the step into steps of bounded size that together have the same effect."""
        if max(len(self.ids), len(self.likes), len(self.tallies)) <= _MOST_ROWS:
            yield self
            return
        for start in range(0, len(self.likes), _MOST_ROWS):
            likes = self.likes[max(start - WINDOW, 0) : start + _MOST_ROWS].copy()
            likes["share"][: min(start, WINDOW)] = 0
            yield Step(self._renumbered(likes), likes=likes)
        for start in range(0, len(self.tallies), _MOST_ROWS):
            tallies = self.tallies[start : start + _MOST_ROWS].copy()
            yield Step(self._renumbered(tallies), tallies=tallies)
        for start in range(0, len(self.ids) * self.drops, _MOST_ROWS):
            yield Step(self.ids[start : start + _MOST_ROWS], drops=True)

    def check(self) -> None:
        """Raise `ValueError` if the step is damaged. Kernels do not check its indexes."""
        likes, tallies = self.likes, self.tallies
        if not is_well_formed(len(self.ids), likes, tallies) or len({*self.ids}) < len(self.ids):
            raise ValueError("a step is damaged")

    def _renumbered(self, rows: NDArray[Any]) -> list[Id]:
        """Renumber `rows["item"]` from 0, in place, and return the ids that go with that."""
        items, rows["item"] = np.unique(rows["item"], return_inverse=True)
        return [self.ids[item] for item in items.tolist()]


@brief_kernel
def is_well_formed(items: int, likes: Likes, tallies: Tallies) -> bool:
    for i, like in enumerate(likes):
        if not (0 <= like.item < items and 0 < like.strength <= 1 and abs(like.share) <= 1):
            return False
        if like.share and like.predecessors > i:
            return False
    for tally in tallies:
        amount = abs(tally.views) + abs(tally.clicks) + abs(tally.dislikes)
        if not (0 <= tally.item < items and amount <= 3):
            return False
    return True


@brief_kernel
def difference(old: Standings, new: Standings, scratch: Ints) -> tuple[Ints, Likes, Tallies]:
    """Compute the step that takes the counts from one user's `old` standings to the `new` ones.

    Returns the slots of the step's items, its likes and its tallies.
    """
    likes = _changed_likes(old[_is_like(old)], new[_is_like(new)], scratch)
    tallies = _changed_tallies(old, new, scratch)
    slots, count = np.empty(len(likes) + len(tallies), np.int64), 0
    for i in range(len(slots)):
        slot = likes[i].item if i < len(likes) else tallies[i - len(likes)].item
        if not scratch[slot]:
            slots[count], scratch[slot] = slot, count + 1
            count += 1
    for like in likes:
        like.item = scratch[like.item] - 1
    for tally in tallies:
        tally.item = scratch[tally.item] - 1
    for slot in slots[:count]:
        scratch[slot] = 0
    return slots[:count], likes, tallies


@brief_kernel
def _changed_likes(old: Standings, new: Standings, scratch: Ints) -> Likes:
    """Take back and add again each like that has changed, or whose predecessors or share have."""
    old_shares, new_shares = _shares(old), _shares(new)
    earlier = _indexes_in(old, new, scratch)
    old_moved, new_moved = np.ones(len(old), np.bool_), np.ones(len(new), np.bool_)
    # Late feedback with the time of an earlier visit can reorder that visit's likes. So a like
    # counts as unmoved only if it also keeps its order among the unmoved ones.
    last = -1
    for i, at in enumerate(earlier):
        if at > last and _as_like(old[at]) == _as_like(new[i]):
            old_moved[at] = new_moved[i] = False
            last = at
    old_stale, new_stale = _within_window(old_moved), _within_window(new_moved)
    for i, at in enumerate(earlier):
        if not new_moved[i]:
            is_stale = old_stale[at] or new_stale[i] or old_shares[at] != new_shares[i]
            old_stale[at] = new_stale[i] = is_stale
    likes = np.empty(len(old) + len(new), LIKE)
    count = _write_likes(old, -old_shares, old_stale, likes, 0)
    return likes[: _write_likes(new, new_shares, new_stale, likes, count)]


@brief_kernel
def _write_likes(own: Standings, shares: Floats, is_stale: Mask, likes: Likes, count: int) -> int:
    """Write each stale, counted like to `likes[count:]`, and return the new count.

    Each is preceded by its predecessors, counted or not, because its links are made from them.
    """
    written = 0
    for stale in range(len(own)):
        if not (is_stale[stale] and own[stale].is_counted):
            continue
        for i in range(max(stale - WINDOW, written), stale + 1):
            like = likes[count]
            like.visit, like.item, like.strength = own[i].visit, own[i].slot, own[i].strength
            like.share, like.predecessors = shares[i] * (i == stale), min(i, WINDOW)
            like.starts_visit, like.repeated = starts_visit(own, i), own[i].times > 1
            count, written = count + 1, i + 1
    return count


@brief_kernel
def _changed_tallies(old: Standings, new: Standings, scratch: Ints) -> Tallies:
    """Subtract the old tallies and add the new ones, for each item whose standing changed."""
    is_same = np.zeros(len(old) + len(new), np.bool_)
    for i, at in enumerate(_indexes_in(old, new, scratch)):
        if at >= 0 and _as_tally(old[at]) == _as_tally(new[i]):
            is_same[at] = is_same[len(old) + i] = True
    tallies, count = np.zeros(2 * (len(is_same) - is_same.sum()), TALLY), 0
    for i in range(len(is_same)):
        if is_same[i]:
            continue
        own, sign = (old[i], -1) if i < len(old) else (new[i - len(old)], 1)
        if own.is_view_counted:
            tally, count = tallies[count], count + 1
            tally.visit, tally.item, tally.views = own.seen, own.slot, sign
        if own.is_counted and (own.prompted or own.strength < 0):
            tally, count = tallies[count], count + 1
            tally.visit, tally.item = own.visit, own.slot
            tally.clicks, tally.dislikes = sign * max(own.strength, 0), sign * max(-own.strength, 0)
    return tallies[:count]


@brief_kernel
def starts_visit(own: Standings, i: int) -> bool:
    """Whether standing `i` belongs to another visit than the standing before it."""
    return i == 0 or own[i].visit != own[i - 1].visit or own[i].time != own[i - 1].time


@brief_kernel
def _as_like(own: Any) -> tuple[float, int, float, bool, int]:
    return own.time, own.visit, own.strength, own.times > 1, own.is_counted


@brief_kernel
def _as_tally(own: Any) -> tuple[int, int, float, int, int, int]:
    return own.seen, own.visit, own.strength, own.prompted, own.is_counted, own.is_view_counted


@brief_kernel
def _is_like(standings: Standings) -> Mask:
    is_like = np.empty(len(standings), np.bool_)
    for i, own in enumerate(standings):
        is_like[i] = own.strength > 0
    return is_like


@brief_kernel
def _indexes_in(old: Standings, new: Standings, scratch: Ints) -> Ints:
    """For each standing of `new`, the index of its item in `old`, or -1."""
    indexes = np.empty(len(new), np.int64)
    for i, own in enumerate(old):
        scratch[own.slot] = i + 1
    for i, own in enumerate(new):
        indexes[i] = scratch[own.slot] - 1
    for own in old:
        scratch[own.slot] = 0
    return indexes


@brief_kernel
def _shares(likes: Standings) -> Floats:
    """Each like's share, 1/√(total strength of its visit): a like among many says less."""
    shares, start, total = np.empty(len(likes)), 0, 0.0
    for i in range(len(likes)):
        total += likes[i].strength
        if i + 1 == len(likes) or starts_visit(likes, i + 1):
            shares[start : i + 1] = 1 / math.sqrt(max(total, 1.0))
            start, total = i + 1, 0.0
    return shares


@brief_kernel
def _within_window(is_moved: Mask) -> Mask:
    """Mark each like that has moved, or that has a moved like among the `WINDOW` before it."""
    is_stale, last = np.empty(len(is_moved), np.bool_), -WINDOW - 1
    for i in range(len(is_moved)):
        last = i if is_moved[i] else last
        is_stale[i] = i - last <= WINDOW
    return is_stale
