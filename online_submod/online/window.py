"""The latest jobs, kept whole in arrays, to measure overlap between items and for hindsight."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from online_submod.kernels.arrays import Floats, Ints, Mask, grown
from online_submod.kernels.jit import kernel

MAX_JOBS = 4096
MAX_WANTS = 65_536
WHOLE_LIST = -1
"""Stands for the size of a list that ended by its budget, not by a count."""
NO_LEADER = -1.0
"""Stands for the leader's reward when no leader was drawn."""
_MAX_WAITING = 512


Facts = tuple[float, float, int, int, int, float]
"""What is kept of a job besides its wants.

These are its `share` and its reward, the `edition` and `arrivals` of its list's `DrawTerms`, that
list's `size`, and the reward that the job gave the `leader`.
"""

_FACTS = np.dtype(
    {"names": ["share", "reward", "edition", "arrivals", "size", "leader"], "formats": [*"ddqqqd"]}
)


class _Tape:
    """An array that grows at its end and is cut at its start.

    New entries wait in the list `added` until they are read, since NumPy is slow for a few numbers
    at a time.
    """

    def __init__(self, dtype: DTypeLike) -> None:
        self.added: list[Any] = []
        self._buffer = np.zeros(0, dtype)
        # Entries are numbered from the first ever added. The buffer holds `_first` up to `_end`.
        self._first = self._end = 0

    def since(self, number: int, first: int) -> NDArray[Any]:
        """The entries from `number` on. The caller will never again ask for any before `first`."""
        if added := self.added:
            end = self._end + len(added)
            if end - self._first > len(self._buffer):
                first = min(first, self._end)
                kept = self._buffer[first - self._first : self._end - self._first]
                self._buffer, self._first = grown(kept, 2 * (end - first)), first
            self._buffer[self._end - self._first : end - self._first] = added
            self._end = end
            added.clear()
        return self._buffer[number - self._first : self._end - self._first]


class Window:
    """Jobs number `first` up to `end`: at most `MAX_JOBS`, with at most `MAX_WANTS` wants in all.

    A want is one liked item or wanted topic of a job. It has an evidence index, and a weight, which
    is the reward that it alone would give. A want is not attainable if its item had not arrived at
    the draw, or failed the rules' conditions.
    """

    def __init__(self, first: int = 0) -> None:
        self.first = self.end = self._opened_at = first
        self._indexes, self._weights = _Tape(np.int64), _Tape(np.float64)
        self._attainable, self._facts = _Tape(np.bool_), _Tape(_FACTS)
        self._sizes: deque[int] = deque()
        self._first_want = self._end_want = 0

    def __len__(self) -> int:
        return self.end - self.first

    @property
    def nbytes(self) -> int:
        """An estimate that allows for each tape's buffer being twice its contents."""
        return 34 * (self._end_want - self._first_want) + 104 * (self.end - self.first)

    @property
    def indexes(self) -> Ints:
        return self._indexes.since(self._first_want, self._first_want)

    @property
    def attainable(self) -> Mask:
        return self._attainable.since(self._first_want, self._first_want)

    @property
    def facts(self) -> NDArray[np.void]:
        """A record array with the `Facts` of each job."""
        return self._facts.since(first := self.first - self._opened_at, first)

    @property
    def rewards(self) -> Floats:
        return self.facts["reward"].copy()

    @property
    def shares(self) -> Floats:
        return self.facts["share"].copy()

    def append(
        self, indexes: list[int], weights: list[float], attainable: list[bool], facts: Facts
    ) -> None:
        self._indexes.added += indexes
        self._weights.added += weights
        self._attainable.added += attainable
        self._facts.added.append(facts)
        self._sizes.append(len(indexes))
        self._end_want += len(indexes)
        self.end += 1
        while len(self._sizes) > MAX_JOBS or self._end_want - self._first_want > MAX_WANTS:
            self._first_want += self._sizes.popleft()
            self.first += 1
        if len(self._attainable.added) + len(self._facts.added) > _MAX_WAITING:
            # Reading the tapes moves their waiting entries into the compact buffers.
            _ = self.attainable, self.facts

    def since(self, number: int) -> tuple[Ints, Floats, Ints]:
        """The evidence indexes and weights of the jobs from `number` on, and each job's size."""
        sizes = np.fromiter(reversed(self._sizes), np.int64, self.end - number)[::-1].copy()
        span = self._end_want - int(sizes.sum()), self._first_want
        return self._indexes.since(*span), self._weights.since(*span), sizes

    def wants(self, count: int) -> "OpenWants":
        """The open wants of all jobs, for an evidence table with `count` indexes."""
        return OpenWants(*self.since(self.first), self.shares, count)


class OpenWants:
    """By evidence index, what a key would add to the window's jobs as items are shown.

    `total` is for an empty list, and `open` for the items that have been passed to `show`.
    """

    def __init__(
        self, indexes: Ints, weights: Floats, sizes: Ints, shares: Floats, count: int
    ) -> None:
        self.total: Floats = np.bincount(indexes, weights, count).astype(np.float64)
        self.open = self.total.copy()
        self._jobs = indexes, weights, np.cumsum(sizes), shares
        self._unmet = np.ones(len(sizes))

    def show(self, index: int) -> None:
        satisfy(*self._jobs, index, self._unmet, self.open)


@kernel
def satisfy(
    indexes: Ints,
    weights: Floats,
    ends: Ints,
    shares: Floats,
    shown: int,
    unmet: Floats,
    wants: Floats,
) -> None:
    """Lower `unmet` for each job that liked `shown`, and `wants` for each key that it named."""
    for entry in range(len(indexes)):
        if indexes[entry] == shown:
            job = np.searchsorted(ends, entry, side="right")
            met = unmet[job] * weights[entry] / shares[job]
            unmet[job] -= met
            for other in range(ends[job - 1] if job else 0, ends[job]):
                wants[indexes[other]] = max(wants[indexes[other]] - met * weights[other], 0.0)
