"""A private feed's jobs, in pages, so that a batch rewrites at most one existing record."""

import struct
from collections.abc import Iterator, Mapping
from typing import Literal

import msgspec
from msgspec.structs import astuple

from online_submod.privacy import FORGOTTEN, WAITING, CountedJob
from online_submod_daemon.engine.records import Changes
from online_submod_daemon.engine.state import storage

_PREFIX = b"j"
_PAGE_BYTES = 8192
_KEY = struct.Struct(">cQI")

_Version = Literal[1, 2, 3]
"""Version 2 adds a job's `time` and `own_terms`, and 3 jobs that are `WAITING` or `FORGOTTEN`."""


class _StoredJob(CountedJob):
    """A job whose ids are narrowed to text, as they always are in a feed."""

    liked: dict[str, float]
    shown: tuple[str, ...]


class _JobPage(msgspec.Struct, array_like=True, gc=False):
    version: _Version
    jobs: list[_StoredJob]


class _EncodedPage(msgspec.Struct, array_like=True, gc=False):
    version: _Version
    jobs: list[msgspec.Raw]


_decode_page, _split_page = storage.decoder(_JobPage), storage.decoder(_EncodedPage)


class JobPages:
    """The `store` in which the private learner keeps its jobs, by privacy window."""

    def __init__(self) -> None:
        self._windows: dict[int, _WindowPages] = {}
        self._erased: Changes = {}

    @property
    def nbytes(self) -> int:
        return sum(pages.size for pages in self._windows.values())

    def size(self, window: int) -> int:
        return self._windows[window].size if window in self._windows else 0

    def append(self, window: int, job: CountedJob) -> None:
        if window not in self._windows:
            self._windows[window] = _WindowPages(window, [])
        self._windows[window].append(job)

    def read(self, window: int) -> Iterator[CountedJob]:
        pages = dict(self._windows[window].dump()) if window in self._windows else {}
        return (job for _, job in stored_jobs(pages))

    def erase(self, window: int) -> None:
        if (pages := self._windows.pop(window, None)) is not None:
            self._erased.update(dict.fromkeys(key for key, _ in pages.dump()))

    def forget(self, window: int, user: bytes) -> None:
        self._windows[window].forget(user)

    def adopt(self, records: Mapping[bytes, bytes]) -> None:
        """Hold the pages among `records` as they are, since `forget` may have left some short."""
        pages: dict[int, list[bytes]] = {}
        for key in sorted(key for key in records if key.startswith(_PREFIX)):
            pages.setdefault(_KEY.unpack(key)[1], []).append(records[key])
        self._windows = {window: _WindowPages(window, each) for window, each in pages.items()}

    def changes(self) -> Changes:
        changes, self._erased = self._erased, {}
        for pages in self._windows.values():
            changes.update(pages.changes())
        return changes

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        for pages in self._windows.values():
            yield from pages.dump()


def stored_jobs(records: Mapping[bytes, bytes]) -> Iterator[tuple[int, CountedJob]]:
    """Each job in the pages among `records`, in order, with the number of its window."""
    for key in sorted(key for key in records if key.startswith(_PREFIX)):
        window = _KEY.unpack(key)[1]
        for job in _decode_page(records[key]).jobs:
            yield window, job


class _WindowPages:
    """The pages of one window. Jobs are added to the last page until it is full."""

    def __init__(self, window: int, stored: list[bytes]) -> None:
        self.size = sum(_job_bytes(_split_page(page)) for page in stored)
        self._window = window
        self._full = stored[:-1]
        self._last = _split_page(stored[-1]) if stored else _EncodedPage(1, [])
        self._last_bytes = _job_bytes(self._last)
        self._unsaved: set[int] = set()

    def append(self, job: CountedJob) -> None:
        if self._last_bytes >= _PAGE_BYTES:
            self._full.append(storage.encode(self._last))
            self._last, self._last_bytes = _EncodedPage(1, []), 0
        added = _add(job, self._last)
        self.size += added
        self._last_bytes += added
        self._unsaved.add(len(self._full))

    def forget(self, user: bytes) -> None:
        for number, stored in enumerate([*self._full, storage.encode(self._last)]):
            if user not in stored:
                continue
            page = _EncodedPage(1, [])
            for job in _decode_page(stored).jobs:
                _add(job.forgotten() if job.user == user else job, page)
            self.size += _job_bytes(page) - _job_bytes(_split_page(stored))
            self._unsaved.add(number)
            if number < len(self._full):
                self._full[number] = storage.encode(page)
            else:
                self._last, self._last_bytes = page, _job_bytes(page)

    def changes(self) -> Changes:
        unsaved, self._unsaved = self._unsaved, set()
        return dict(map(self._record, sorted(unsaved)))

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        return map(self._record, range(len(self._full) + 1))

    def _record(self, number: int) -> tuple[bytes, bytes]:
        page = self._full[number] if number < len(self._full) else storage.encode(self._last)
        return _KEY.pack(_PREFIX, self._window, number), page


def _add(job: CountedJob, page: _EncodedPage) -> int:
    """Add a job, and raise the page's version only as far as it needs. Returns the job's bytes."""
    is_revised = job.time is not None or job.own_terms
    if job.epoch in (WAITING, FORGOTTEN):
        page.version = 3
    elif is_revised and page.version == 1:
        page.version = 2
    encoded = storage.encode(job if is_revised else astuple(job)[:-2])
    page.jobs.append(msgspec.Raw(encoded))
    return len(encoded)


def _job_bytes(page: _EncodedPage) -> int:
    return sum(map(len, page.jobs))
