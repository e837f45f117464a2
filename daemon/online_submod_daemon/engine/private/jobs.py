"""The jobs that count in one window, and how much of each user's allowance they have used."""

import hashlib
import math
import struct
from array import array
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from online_submod.kernels.arrays import Floats, Ints
from online_submod_daemon.engine.records import Changes
from online_submod_daemon.engine.state import storage

ALLOWANCE = 2**28
"""The weight of all of one user's jobs in a window.

Weights are whole numbers, and `MAX_WINDOW_BYTES` keeps two windows' total below 2⁵³, so floats
add them exactly and in any order.
"""
MAX_WINDOW_BYTES = 256 << 20
PREFIX = b"j"

_PAGE_BYTES = 8192
_JOB_BYTES = 220  # In memory, beside its page: its numbers and its user's cap.
_ENTRY_BYTES, _NAME_BYTES = 28, 120
_KEY = struct.Struct(">cQI")


class CountedJob(Struct, array_like=True, gc=False):
    """A job under its user's cap. `reward`, `for_liked` and `topics` are parts of its `weight`.

    `shown` is the list that it was judged against, kept only where a draw needs it. `rent` is
    what a job of clicks alone takes from each item of that list; other jobs have None. `time`
    is kept only for a job that came before the clock had reached its window. `own_terms`
    says that its request's `k` or `exclude` changed the list, which hindsight could not follow.
    """

    user: bytes
    epoch: int
    weight: int
    reward: int
    for_liked: int
    liked: dict[str, float]
    topics: dict[str, int]
    shown: tuple[str, ...]
    rent: int | None
    time: float | None = None
    own_terms: bool = False


class _Page(storage.Revised):
    jobs: list[CountedJob]


class _EncodedPage(storage.Revised):
    jobs: list[msgspec.Raw]


_decode_page = storage.decoder(_Page)


class Entries(NamedTuple):
    """A sparse table with a row for each job. `codes` are positions in `names`."""

    jobs: Ints
    codes: Ints
    values: Floats
    names: list[str]


class JobColumns(NamedTuple):
    """A window's jobs as arrays. `lists` are positions in `shown`, and a rent of None is -1."""

    epochs: Ints
    weights: Ints
    rewards: Ints
    for_liked: Ints
    rents: Ints
    lists: Ints
    own_terms: Ints
    shown: list[tuple[str, ...]]
    liked: Entries
    topics: Entries


class WindowJobs:
    """Stored in pages, so that a batch rewrites at most one that it did not start."""

    def __init__(self, window: int) -> None:
        self._window = window
        self._used: dict[bytes, int] = {}
        self._pages: list[bytes] = []
        self._last_page: list[msgspec.Raw] = []
        self._last_page_bytes = 0
        self._last_page_is_revised = False
        self._unsaved_from: int | None = None
        self.size = 0
        self.latest = -math.inf
        """The latest `time` of a job."""
        self._count = 0
        self._numbers = array("q")
        self._lists: dict[tuple[str, ...], int] = {}
        self._list_bytes = 0
        self._liked, self._topics = _GrowingEntries(), _GrowingEntries()

    @property
    def nbytes(self) -> int:
        wants = self._liked.nbytes + self._topics.nbytes
        return self.size + self._count * _JOB_BYTES + self._list_bytes + wants

    def weight_for(self, user: bytes, max_per_user: float) -> int:
        """The weight of this user's next job. No other user's feedback has a say in it."""
        return min(math.ceil(ALLOWANCE / max(max_per_user, 1)), ALLOWANCE - self._used.get(user, 0))

    def add(self, job: CountedJob) -> None:
        if self._unsaved_from is None:
            self._unsaved_from = len(self._pages)
        self._append(job)

    def load(self, page: bytes) -> None:
        """Take in the next page."""
        for job in _decode_page(page).jobs:
            self._append(job)

    def __iter__(self) -> Iterator[CountedJob]:
        for _, page in self.dump():
            yield from _decode_page(page).jobs

    def columns(self) -> JobColumns:
        epochs, weights, rewards, for_liked, rents, lists, own = (
            np.array(self._numbers).reshape(-1, 7).T
        )
        liked, topics = self._liked.snapshot(), self._topics.snapshot()
        return JobColumns(
            epochs, weights, rewards, for_liked, rents, lists, own, list(self._lists), liked, topics
        )

    def changes(self) -> Changes:
        first, self._unsaved_from = self._unsaved_from, None
        return {} if first is None else dict(self.dump(first))

    def dump(self, first: int = 0) -> Iterator[tuple[bytes, bytes]]:
        for number in range(first, len(self._pages)):
            yield _KEY.pack(PREFIX, self._window, number), self._pages[number]
        if self._last_page:
            yield _KEY.pack(PREFIX, self._window, len(self._pages)), self._encode_last_page()

    def _append(self, job: CountedJob) -> None:
        self._used[job.user] = self._used.get(job.user, 0) + job.weight
        if job.time is not None:
            self.latest = max(self.latest, job.time)
        rent = -1 if job.rent is None else job.rent
        if job.shown not in self._lists:
            self._lists[job.shown] = len(self._lists)
            self._list_bytes += sum(len(item) + _NAME_BYTES for item in job.shown)
        shown = self._lists[job.shown]
        self._numbers.extend(
            (job.epoch, job.weight, job.reward, job.for_liked, rent, shown, job.own_terms)
        )
        self._liked.append(self._count, job.liked)
        self._topics.append(self._count, job.topics)
        self._count += 1

        # Pages are cut by size, so a job that was loaded must encode as it was stored.
        is_revised = job.time is not None or job.own_terms
        encoded = storage.encode(job if is_revised else astuple(job)[:-2])
        self._last_page_is_revised |= is_revised
        self.size += len(encoded)
        self._last_page.append(msgspec.Raw(encoded))
        self._last_page_bytes += len(encoded)
        if self._last_page_bytes >= _PAGE_BYTES:
            self._pages.append(self._encode_last_page())
            self._last_page, self._last_page_bytes, self._last_page_is_revised = [], 0, False

    def _encode_last_page(self) -> bytes:
        version = storage.version_for(self._last_page_is_revised)
        return storage.encode(_EncodedPage(version, self._last_page))


class _GrowingEntries:
    def __init__(self) -> None:
        self.nbytes = 0
        self._names: dict[str, int] = {}
        self._jobs, self._codes, self._values = array("q"), array("q"), array("d")

    def append(self, job: int, values: dict[str, float] | dict[str, int]) -> None:
        names = self._names
        for name, value in values.items():
            self.nbytes += _ENTRY_BYTES + (0 if name in names else len(name) + _NAME_BYTES)
            self._jobs.append(job)
            self._codes.append(names.setdefault(name, len(names)))
            self._values.append(value)

    def snapshot(self) -> Entries:
        return Entries(
            np.array(self._jobs), np.array(self._codes), np.array(self._values), list(self._names)
        )


def pseudonym(feed: str, user: str) -> bytes:
    """Not keyed, so that a new secret does not give everyone a new allowance."""
    return hashlib.blake2b(f"{feed}\0{user}".encode(), digest_size=16).digest()


def window_of(key: bytes) -> int:
    return int(_KEY.unpack(key)[1])
