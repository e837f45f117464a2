"""The jobs that count in one window, and how much of each user's allowance they have used."""

import math
from array import array
from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np
from msgspec import Struct

from online_submod.catalog.table import Id
from online_submod.errors import InputError
from online_submod.kernels.arrays import Floats, Ints

ALLOWANCE = 2**28
"""The weight of all of one user's jobs in a window.

Weights are whole numbers, and `MAX_USERS` keeps two windows' total within 2⁵³, so floats add them
exactly and in any order.
"""
MAX_USERS = 2**24

_JOB_BYTES = 220  # Its numbers and its user's cap.
_ENTRY_BYTES, _NAME_BYTES = 28, 120


class CountedJob(Struct, array_like=True, gc=False):
    """A job under its user's cap. `reward`, `for_liked` and `topics` are parts of its `weight`.

    `shown` is the list that it was judged against, kept only where a draw needs it. `penalty` is
    what a job of clicks alone takes from each item of that list; other jobs have None. `time`
    is kept only for a job that came before the clock had reached its window. `own_terms`
    says that its request's `k` or `exclude` changed the list, which hindsight could not follow.
    """

    user: bytes
    epoch: int
    weight: int
    reward: int
    for_liked: int
    liked: dict[Id, float]
    topics: dict[str, int]
    shown: tuple[Id, ...]
    penalty: int | None
    time: float | None = None
    own_terms: bool = False


class JobStore(Protocol):
    """Keeps a learner's jobs whole, by window. The learner itself holds only their columns."""

    def append(self, window: int, job: CountedJob) -> None: ...

    def read(self, window: int) -> Iterable[CountedJob]:
        """The jobs as they are now, in order. Erasing the window does not affect the result."""

    def erase(self, window: int) -> None: ...


class MemoryStore:
    def __init__(self) -> None:
        self._jobs: dict[int, list[CountedJob]] = {}

    def append(self, window: int, job: CountedJob) -> None:
        self._jobs.setdefault(window, []).append(job)

    def read(self, window: int) -> Iterable[CountedJob]:
        return self._jobs.get(window, ())

    def erase(self, window: int) -> None:
        self._jobs.pop(window, None)


class Entries(NamedTuple):
    """A sparse table with a row for each job. `codes` are positions in `names`."""

    jobs: Ints
    codes: Ints
    values: Floats
    names: list[Id]


class JobColumns(NamedTuple):
    """A window's jobs as arrays. `lists` are positions in `shown`, and a penalty of None is -1."""

    epochs: Ints
    weights: Ints
    rewards: Ints
    for_liked: Ints
    penalties: Ints
    lists: Ints
    own_terms: Ints
    shown: list[tuple[Id, ...]]
    liked: Entries
    topics: Entries


class WindowJobs:
    """One window's jobs, column by column."""

    def __init__(self) -> None:
        self._used: dict[bytes, int] = {}
        self.latest = -math.inf
        """The latest `time` of a job."""
        self._count = 0
        self._numbers = array("q")
        self._lists: dict[tuple[Id, ...], int] = {}
        self._list_bytes = 0
        self._liked, self._topics = _GrowingEntries(), _GrowingEntries()

    @property
    def nbytes(self) -> int:
        wants = self._liked.nbytes + self._topics.nbytes
        return self._count * _JOB_BYTES + self._list_bytes + wants

    def weight_for(self, user: bytes, max_per_user: float) -> int:
        """The weight of this user's next job. No other user's feedback has a say in it."""
        return min(math.ceil(ALLOWANCE / max(max_per_user, 1)), ALLOWANCE - self._used.get(user, 0))

    def check_room(self) -> None:
        if len(self._used) >= MAX_USERS:
            raise InputError(
                "limit_exceeded",
                f"a privacy window holds at most {MAX_USERS:,} users; shorten window_s",
            )

    def columns(self) -> JobColumns:
        epochs, weights, rewards, for_liked, penalties, lists, own = (
            np.array(self._numbers).reshape(-1, 7).T
        )
        shown, liked, topics = list(self._lists), self._liked.snapshot(), self._topics.snapshot()
        return JobColumns(
            epochs, weights, rewards, for_liked, penalties, lists, own, shown, liked, topics
        )

    def add(self, job: CountedJob) -> None:
        self._used[job.user] = self._used.get(job.user, 0) + job.weight
        if job.time is not None:
            self.latest = max(self.latest, job.time)
        penalty = -1 if job.penalty is None else job.penalty
        if job.shown not in self._lists:
            self._lists[job.shown] = len(self._lists)
            self._list_bytes += sum(len(str(item)) + _NAME_BYTES for item in job.shown)
        shown = self._lists[job.shown]
        self._numbers.extend(
            (job.epoch, job.weight, job.reward, job.for_liked, penalty, shown, job.own_terms)
        )
        self._liked.append(self._count, job.liked)
        self._topics.append(self._count, job.topics)
        self._count += 1


class _GrowingEntries:
    def __init__(self) -> None:
        self.nbytes = 0
        self._names: dict[Id, int] = {}
        self._jobs, self._codes, self._values = array("q"), array("q"), array("d")

    def append(self, job: int, values: dict[Id, float] | dict[str, int]) -> None:
        names = self._names
        for name, value in values.items():
            self.nbytes += _ENTRY_BYTES + (0 if name in names else len(str(name)) + _NAME_BYTES)
            self._jobs.append(job)
            self._codes.append(names.setdefault(name, len(names)))
            self._values.append(value)

    def snapshot(self) -> Entries:
        return Entries(
            np.array(self._jobs), np.array(self._codes), np.array(self._values), list(self._names)
        )
