"""The latest jobs, packed for the two things that need whole jobs: overlap and hindsight."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from online_submod.kernels.arrays import Floats, Ints, Mask, grown
from online_submod.kernels.jit import kernel
from online_submod.online.schedule import EVERY_ARRIVAL

MAX_JOBS = 4096
MAX_WANTS = 65_536
WHOLE_LIST = -1
NO_LEADER = -1.0


class Showing(NamedTuple):
    """The `DrawTerms` of the list that a job saw, its `size`, and what the job gave the leader."""

    edition: int = 0
    arrivals: int = EVERY_ARRIVAL
    size: int = WHOLE_LIST
    leader: float = NO_LEADER


_SHOWING = np.dtype(list(Showing.__annotations__.items()))


class PastJob(NamedTuple):
    """`weights` says what each place of the evidence alone was worth to the job.

    A like is not `attainable` if its item had not arrived at the draw, or failed the filter.
    """

    places: Ints
    weights: Floats
    share: float
    reward: float
    attainable: Mask
    showing: Showing


class _Tape:
    """An array that grows at its end and is cut at its start."""

    def __init__(self, dtype: DTypeLike) -> None:
        self._buffer = np.zeros(0, dtype)
        self._start = self._end = 0

    @property
    def view(self) -> NDArray[Any]:
        return self._buffer[self._start : self._end]

    def extend(self, values: NDArray[Any] | list[Any]) -> None:
        if self._end + len(values) > len(self._buffer):
            kept = self.view
            self._buffer = grown(kept, 2 * (len(kept) + len(values)))
            self._start, self._end = 0, len(kept)
        self._buffer[self._end : self._end + len(values)] = values
        self._end += len(values)

    def cut(self, count: int) -> None:
        self._start += count


class Window:
    """Jobs number `first` up to `end`: at most `MAX_JOBS`, naming at most `MAX_WANTS` in all."""

    def __init__(self, first: int = 0) -> None:
        self.first = self.end = first
        self._places, self._weights = _Tape(np.int64), _Tape(np.float64)
        self._sizes, self._shares = _Tape(np.int64), _Tape(np.float64)
        self._rewards, self._showings = _Tape(np.float64), _Tape(_SHOWING)
        self._attainable = _Tape(np.bool_)

    def __len__(self) -> int:
        return self.end - self.first

    @property
    def nbytes(self) -> int:
        """Each tape has room for as much again."""
        return 32 * len(self.places) + 64 * len(self)

    @property
    def places(self) -> Ints:
        return self._places.view

    @property
    def rewards(self) -> Floats:
        return self._rewards.view

    @property
    def shares(self) -> Floats:
        return self._shares.view

    @property
    def attainable(self) -> Mask:
        return self._attainable.view

    @property
    def showings(self) -> NDArray[np.void]:
        """A column for each field of `Showing`."""
        return self._showings.view

    def append(self, job: PastJob) -> None:
        self._places.extend(job.places)
        self._weights.extend(job.weights)
        self._sizes.extend([len(job.places)])
        self._shares.extend([job.share])
        self._rewards.extend([job.reward])
        self._attainable.extend(job.attainable)
        self._showings.extend([job.showing])
        self.end += 1
        while len(self) > MAX_JOBS or len(self.places) > MAX_WANTS:
            size = self._sizes.view.item(0)
            for tape in (self._places, self._weights, self._attainable):
                tape.cut(size)
            for tape in (self._sizes, self._shares, self._rewards, self._showings):
                tape.cut(1)
            self.first += 1

    def since(self, number: int) -> tuple[Ints, Floats, Ints]:
        """The places and weights of the jobs from `number` on, end to end, and the jobs' sizes."""
        sizes = self._sizes.view[number - self.first :]
        start = len(self.places) - int(sizes.sum())
        return self.places[start:], self._weights.view[start:], sizes

    def jobs(self, number: int) -> list[PastJob]:
        """The jobs from `number` on."""
        places, weights, sizes = self.since(number)
        attainable = self.attainable[len(self.places) - len(places) :]
        spans = map(slice, (np.cumsum(sizes) - sizes).tolist(), np.cumsum(sizes).tolist())
        tapes = (self._shares, self._rewards, self._showings)
        columns = (tape.view[number - self.first :].tolist() for tape in tapes)
        return [
            PastJob(places[span], weights[span], share, reward, attainable[span], Showing(*showing))
            for span, share, reward, showing in zip(spans, *columns, strict=True)
        ]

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
