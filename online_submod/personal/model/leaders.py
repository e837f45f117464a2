"""The top rows of the catalogue in several rankings, kept sorted so that a select reads few."""

import heapq

import numpy as np

from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.kernels.jit import brief_kernel, inner_kernel

SURE = 256
"""Each ranking always lists at least this many top rows, if so many rows have a level."""
_ROOM = 2 * SURE

Arrays = tuple[Floats, Ints, Ints, Mask]


class Leaders:
    """For each ranking, every row's level, and a sorted list of up to `_ROOM` top rows.

    Rows are ordered by level, and then by arrival, the later first. A row whose level is minus
    infinity is not in that ranking. A list shrinks as its rows fall, and is rebuilt by a full scan
    when it is shorter than `SURE`. All of this is derived from the model, so it is not stored.
    """

    def __init__(self, rankings: int) -> None:
        self.levels: Floats = np.zeros((rankings, 0))
        self._best: Ints = np.zeros((rankings, _ROOM), np.int64)
        self._sizes: Ints = np.zeros(rankings, np.int64)
        self._holds_all: Mask = np.ones(rankings, np.bool_)
        """By ranking: whether the list holds every row that has a level."""

    def grow(self, capacity: int) -> None:
        added = np.full((len(self.levels), capacity - self.levels.shape[1]), -np.inf)
        self.levels = np.concatenate((self.levels, added), axis=1)

    def set(self, rows: Ints, levels: Floats, arrivals: Ints, is_new: bool) -> None:
        """Give `rows[i]` the levels `levels[i]`, which has one for each ranking.

        Pass `is_new` if the rows may hold other items than before: their arrivals may then have
        changed even where their levels have not.
        """
        set_levels(self._arrays, rows, levels, arrivals, is_new)

    def first(self, ranking: int) -> Ints:
        """The top `SURE` rows of one ranking, best first."""
        return self._best[ranking, : min(self._sizes[ranking], SURE)]

    def top(self, rankings: range, eligible: Mask, arrivals: Ints, count: int) -> Ints:
        """The top `count` eligible rows of each of these rankings, concatenated."""
        return top_eligible(self._arrays, rankings.start, rankings.stop, eligible, arrivals, count)

    @property
    def _arrays(self) -> Arrays:
        return self.levels, self._best, self._sizes, self._holds_all


@brief_kernel
def highest(levels: Floats, eligible: Mask, arrivals: Ints, count: int) -> Ints:
    """The indexes of the `count` highest eligible levels, best first. Later arrivals win ties."""
    heap = [(-np.inf, np.int64(0), np.int64(-1))] * min(count, len(eligible))
    for i in range(len(eligible) - 1, -1, -1):
        if levels[i] >= heap[0][0] and levels[i] > -np.inf and eligible[i]:
            heapq.heappushpop(heap, (levels[i], arrivals[i], np.int64(i)))
    best = np.empty(len(heap), np.int64)
    for rank in range(len(best) - 1, -1, -1):
        best[rank] = heapq.heappop(heap)[2]
    return best[best >= 0]


@brief_kernel
def top_eligible(
    leaders: Arrays, start: int, stop: int, eligible: Mask, arrivals: Ints, count: int
) -> Ints:
    """`Leaders.top`. It scans all levels of a ranking whose list has too few eligible rows."""
    levels, best, sizes, holds_all = leaders
    found, size = np.empty((stop - start) * count, np.int64), 0
    for ranking in range(start, stop):
        first = size
        for row in best[ranking, : sizes[ranking]]:
            found[size] = row
            size += eligible[row]
            if size == first + count:
                break
        if size < first + count and not holds_all[ranking]:
            size = first
            for row in highest(levels[ranking], eligible, arrivals, count):
                found[size] = row
                size += 1
    return found[:size]


@brief_kernel
def set_levels(leaders: Arrays, rows: Ints, new: Floats, arrivals: Ints, is_new: bool) -> None:
    """`Leaders.set`. It takes all changed rows out of each list, and then inserts them again."""
    all_levels, all_best, sizes, holds_all = leaders
    changed = np.empty(len(rows), np.int64)
    for ranking in range(len(sizes)):
        levels, best, size, count = all_levels[ranking], all_best[ranking], sizes[ranking], 0
        for i, row in enumerate(rows):
            if row >= 0 and (is_new or levels[row] != new[i, ranking]):
                if size and levels[row] >= levels[best[size - 1]]:
                    size = _remove(best, size, row)
                levels[row], changed[count] = new[i, ranking], row
                count += 1
        for row in changed[:count]:
            if levels[row] == -np.inf:
                continue
            at = _rank_among(best[:size], levels, arrivals, row)
            # A row that ranks after the whole list may also rank after unlisted rows, so it is
            # appended only if there are none.
            if at < size or (holds_all[ranking] and at < _ROOM):
                for later in range(min(size, _ROOM - 1), at, -1):
                    best[np.uintp(later)] = best[np.uintp(later - 1)]
                best[at] = row
                size += 1
            holds_all[ranking] &= max(size, at + 1) <= _ROOM
            size = min(size, _ROOM)
        if size < SURE and not holds_all[ranking]:
            size = 0
            for row in highest(levels, np.ones(len(levels), np.bool_), arrivals, _ROOM):
                best[size] = row
                size += 1
            holds_all[ranking] = size < _ROOM
        sizes[ranking] = size


@inner_kernel
def _rank_among(best: Ints, levels: Floats, arrivals: Ints, row: int) -> int:
    """Binary search for the rank that the row would have in the sorted list `best`."""
    low, high = 0, len(best)
    while low < high:
        # Most rows rank after the whole list, so the first probe is at its end.
        middle = (low + high) // 2 if high < len(best) else high - 1
        if (levels[row], arrivals[row]) > (levels[best[middle]], arrivals[best[middle]]):
            high = middle
        else:
            low = middle + 1
    return low


@inner_kernel
def _remove(best: Ints, size: int, row: int) -> int:
    at = 0
    while at < size and best[np.uintp(at)] != row:
        at += 1
    for later in range(at + 1, size):
        best[np.uintp(later - 1)] = best[np.uintp(later)]
    return size - (at < size)
