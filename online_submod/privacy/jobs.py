"""The jobs that count in one window, and how much of each user's allowance they have used."""

import math
from array import array
from bisect import bisect_left
from collections.abc import Hashable, Iterable
from typing import NamedTuple, Protocol, cast

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from online_submod.errors import InputError
from online_submod.kernels.arrays import Floats, Ints
from online_submod.privacy.accountant import FORGOTTEN
from online_submod.store.sparse import Vocabulary
from online_submod.store.table import Id

ALLOWANCE = 2**28
"""The weight of all of one user's jobs in a window.

Weights are whole numbers, and `MAX_USERS` keeps two windows' total within 2⁵³, so floats add them
exactly and in any order.
"""
MAX_USERS = 2**24

_JOB_BYTES = 220  # A job's numbers, and the record of its user's cap.
_ENTRY_BYTES, _NAME_BYTES = 28, 120
_NUMBERS, _LIST = 7, 5  # How many numbers a job has, and which of them is its list.


class CountedJob(Struct, array_like=True, gc=False):
    """A job within its user's cap. `reward`, `for_liked` and `topics` are parts of its `weight`.

    `shown` is the list that the job was judged against, kept only where a draw needs it. `penalty`
    is what a job of clicks alone subtracts from each item of that list, and is None for other jobs.
    `time` is kept only for a job that came before the clock had reached its window. `own_terms` is
    true if the request's `k` or `exclude` changed the list, which hindsight could not follow.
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

    def forgotten(self) -> "CountedJob":
        """The job with everything erased but what is needed to enforce its user's cap."""
        return CountedJob(self.user, FORGOTTEN, self.weight, 0, 0, {}, {}, (), None, self.time)

    def cut_to(self, weight: int) -> "CountedJob":
        """The same wants, scaled down to `weight`, which must not exceed the job's own."""
        if weight == self.weight:
            return self
        return replace(
            self,
            weight=weight,
            reward=self.reward * weight // self.weight,
            for_liked=self.for_liked * weight // self.weight,
            topics={name: part * weight // self.weight for name, part in self.topics.items()},
            penalty=self.penalty and self.penalty * weight // self.weight,
        )


class JobStore(Protocol):
    """Keeps a learner's jobs whole, by window. The learner itself holds only their columns."""

    def append(self, window: int, job: CountedJob) -> None: ...

    def read(self, window: int) -> Iterable[CountedJob]:
        """The jobs as they are now, in order. Erasing the window does not affect the result."""

    def erase(self, window: int) -> None: ...

    def forget(self, window: int, user: bytes) -> None:
        """Replace each job of this user, who has some in the window, with its `forgotten()`."""


class MemoryStore:
    def __init__(self) -> None:
        self._jobs: dict[int, list[CountedJob]] = {}

    def append(self, window: int, job: CountedJob) -> None:
        self._jobs.setdefault(window, []).append(job)

    def read(self, window: int) -> Iterable[CountedJob]:
        return self._jobs.get(window, ())

    def erase(self, window: int) -> None:
        self._jobs.pop(window, None)

    def forget(self, window: int, user: bytes) -> None:
        self._jobs[window] = [j.forgotten() if j.user == user else j for j in self._jobs[window]]


class SparseEntries(NamedTuple):
    """A sparse table of jobs by names, in coordinate form. `codes` are indexes into `names`.

    A name that no job has any more is None.
    """

    jobs: Ints
    codes: Ints
    values: Floats
    names: list[Id]


class JobColumns(NamedTuple):
    """A window's jobs as arrays. `lists` are indexes into `shown`, and a penalty of None is -1."""

    epochs: Ints
    weights: Ints
    rewards: Ints
    for_liked: Ints
    penalties: Ints
    lists: Ints
    own_terms: Ints
    shown: list[tuple[Id, ...]]
    liked: SparseEntries
    topics: SparseEntries


class WindowJobs:
    """One window's jobs, column by column, and the weight that each user has used.

    The window after the current one holds the jobs of all later windows, which wait for the clock.
    Each of those is added with the `end` of its own window, and a user has a separate cap for each
    such end.
    """

    def __init__(self) -> None:
        self._used: dict[Hashable, int] = {}
        self._users: list[bytes] = []
        self._numbers = array("q")
        self._lists = Vocabulary()
        self._list_bytes = 0
        self._liked, self._topics = _GrowingEntries(), _GrowingEntries()

    @property
    def nbytes(self) -> int:
        wants = self._liked.nbytes + self._topics.nbytes
        return len(self._users) * _JOB_BYTES + self._list_bytes + wants

    def used(self, user: bytes, end: float | None = None) -> int:
        return self._used.get(user if end is None else (user, end), 0)

    def weight_for(self, user: bytes, max_per_user: float, end: float | None = None) -> int:
        """The weight of this user's next job. It depends on no other user or window."""
        return min(math.ceil(ALLOWANCE / max(max_per_user, 1)), ALLOWANCE - self.used(user, end))

    def check_room(self) -> None:
        if len(self._used) >= MAX_USERS:
            raise InputError(
                "limit_exceeded",
                f"a privacy window holds at most {MAX_USERS:,} users; shorten window_s",
            )

    def columns(self) -> JobColumns:
        epochs, weights, rewards, for_liked, penalties, lists, own = (
            np.array(self._numbers).reshape(-1, _NUMBERS).T
        )
        shown = [cast(tuple[Id, ...], each or ()) for each in self._lists.names]
        liked, topics = self._liked.snapshot(), self._topics.snapshot()
        return JobColumns(
            epochs, weights, rewards, for_liked, penalties, lists, own, shown, liked, topics
        )

    def add(self, job: CountedJob, end: float | None = None) -> None:
        cap = job.user if end is None else (job.user, end)
        self._used[cap] = self._used.get(cap, 0) + job.weight
        self._used.setdefault(job.user, 0)  # Every user is a key, which `forget` looks for.
        penalty = -1 if job.penalty is None else job.penalty
        if job.shown not in self._lists.codes:
            self._list_bytes += _list_bytes(job.shown)
        shown = self._lists.acquire(job.shown)
        self._numbers.extend(
            (job.epoch, job.weight, job.reward, job.for_liked, penalty, shown, job.own_terms)
        )
        self._liked.append(len(self._users), job.liked)
        self._topics.append(len(self._users), job.topics)
        self._users.append(job.user)

    def forget(self, user: bytes) -> bool:
        """Reduce the user's jobs as `CountedJob.forgotten` does. Return whether there were any."""
        if user not in self._used:
            return False
        job = -1
        for _ in range(self._users.count(user)):
            job = self._users.index(user, job + 1)
            at = job * _NUMBERS
            code = self._numbers[at + _LIST]
            shown = cast(tuple[Id, ...], self._lists.names[code])
            self._lists.release(code)
            if shown not in self._lists.codes:
                self._list_bytes -= _list_bytes(shown)
            blank = FORGOTTEN, self._numbers[at + 1], 0, 0, -1, self._lists.acquire(()), 0
            self._numbers[at : at + _NUMBERS] = array("q", blank)
            self._liked.remove(job)
            self._topics.remove(job)
        return True


def _list_bytes(shown: tuple[Id, ...]) -> int:
    return sum(len(str(item)) + _NAME_BYTES for item in shown)


class _GrowingEntries:
    def __init__(self) -> None:
        self._names = Vocabulary()
        self._jobs, self._codes, self._values = array("q"), array("q"), array("d")

    @property
    def nbytes(self) -> int:
        return len(self._jobs) * _ENTRY_BYTES + self._names.nbytes

    def append(self, job: int, values: dict[Id, float] | dict[str, int]) -> None:
        for name, value in values.items():
            self._jobs.append(job)
            self._codes.append(self._names.acquire(name))
            self._values.append(value)

    def remove(self, job: int) -> None:
        own = slice(bisect_left(self._jobs, job), bisect_left(self._jobs, job + 1))
        for code in self._codes[own]:
            self._names.release(code)
        del self._jobs[own], self._codes[own], self._values[own]

    def snapshot(self) -> SparseEntries:
        names = list(self._names.names)
        return SparseEntries(
            np.array(self._jobs), np.array(self._codes), np.array(self._values), names
        )
