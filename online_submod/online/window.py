"""The latest jobs, packed for the two things that need whole jobs: overlap and hindsight."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from online_submod.kernels.arrays import Floats, Ints, Mask, grown
from online_submod.kernels.jit import kernel

MAX_JOBS = 4096
MAX_WANTS = 65_536
WHOLE_LIST = -1
NO_LEADER = -1.0
_MAX_WAITING = 512


Facts = tuple[float, float, int, int, int, float]
"""A job's `share` and reward; of the list that it saw, the `edition` and `arrivals` of its
`DrawTerms` and its `size`; and what the job gave the `leader`."""

_FACTS = np.dtype(
    {"names": ["share", "reward", "edition", "arrivals", "size", "leader"], "formats": [*"ddqqqd"]}
)


class _Tape:
    """An array that grows at its end and is cut at its start.

    What is added waits in a list until it is read, since NumPy is slow for a few numbers at a time.
    """

    def __init__(self, dtype: DTypeLike) -> None:
        self.added: list[Any] = []
        self._buffer = np.zeros(0, dtype)
        self._first = self._end = 0  # The numbers of the buffer's first entry, and past its last.

    def since(self, number: int, first: int) -> NDArray[Any]:
        """The entries from `number` on. None before `first` will be asked for again."""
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

    A want is a place of the evidence, and the weight that it alone had for the job. It is not
    attainable if its item had not arrived at the draw, or failed the filter.
    """

    def __init__(self, first: int = 0) -> None:
        self.first = self.end = self._opened_at = first
        self._places, self._weights = _Tape(np.int64), _Tape(np.float64)
        self._attainable, self._facts = _Tape(np.bool_), _Tape(_FACTS)
        self._sizes: deque[int] = deque()
        self._first_want = self._end_want = 0

    def __len__(self) -> int:
        return self.end - self.first

    @property
    def nbytes(self) -> int:
        """Each tape has room for as much again."""
        return 34 * (self._end_want - self._first_want) + 104 * (self.end - self.first)

    @property
    def places(self) -> Ints:
        return self._places.since(self._first_want, self._first_want)

    @property
    def attainable(self) -> Mask:
        return self._attainable.since(self._first_want, self._first_want)

    @property
    def facts(self) -> NDArray[np.void]:
        """A column for each of the `Facts`."""
        return self._facts.since(first := self.first - self._opened_at, first)

    @property
    def rewards(self) -> Floats:
        return self.facts["reward"].copy()

    @property
    def shares(self) -> Floats:
        return self.facts["share"].copy()

    def append(
        self, places: list[int], weights: list[float], attainable: list[bool], facts: Facts
    ) -> None:
        self._places.added += places
        self._weights.added += weights
        self._attainable.added += attainable
        self._facts.added.append(facts)
        self._sizes.append(len(places))
        self._end_want += len(places)
        self.end += 1
        while len(self._sizes) > MAX_JOBS or self._end_want - self._first_want > MAX_WANTS:
            self._first_want += self._sizes.popleft()
            self.first += 1
        if len(self._attainable.added) + len(self._facts.added) > _MAX_WAITING:
            _ = self.attainable, self.facts

    def since(self, number: int) -> tuple[Ints, Floats, Ints]:
        """The places and weights of the jobs from `number` on, end to end, and the jobs' sizes."""
        sizes = np.fromiter(reversed(self._sizes), np.int64, self.end - number)[::-1].copy()
        span = self._end_want - int(sizes.sum()), self._first_want
        return self._places.since(*span), self._weights.since(*span), sizes

    def wants(self, places: int) -> "OpenWants":
        return OpenWants(*self.since(self.first), self.shares, places)


class OpenWants:
    """What each place would still add to the window's jobs, as items are shown one by one."""

    def __init__(
        self, places: Ints, weights: Floats, sizes: Ints, shares: Floats, count: int
    ) -> None:
        self.total: Floats = np.bincount(places, weights, count).astype(np.float64)
        self.open = self.total.copy()
        self._jobs = places, weights, np.cumsum(sizes), shares
        self._unmet = np.ones(len(sizes))

    def show(self, place: int) -> None:
        satisfy(*self._jobs, place, self._unmet, self.open)


@kernel
def satisfy(
    places: Ints,
    weights: Floats,
    ends: Ints,
    shares: Floats,
    shown: int,
    unmet: Floats,
    wants: Floats,
) -> None:
    """Lower `unmet` for each job that liked `shown`, and `wants` for all else that it named."""
    for entry in range(len(places)):
        if places[entry] == shown:
            job = np.searchsorted(ends, entry, side="right")
            met = unmet[job] * weights[entry] / shares[job]
            unmet[job] -= met
            for other in range(ends[job - 1] if job else 0, ends[job]):
                wants[places[other]] = max(wants[places[other]] - met * weights[other], 0.0)
