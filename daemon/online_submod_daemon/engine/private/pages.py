"""A private feed's jobs, in pages, so that a batch rewrites at most one that it did not start."""

import struct
from collections.abc import Iterator, Mapping

import msgspec
from msgspec.structs import astuple

from online_submod.privacy import CountedJob
from online_submod_daemon.engine.records import Changes
from online_submod_daemon.engine.state import storage

_PREFIX = b"j"
_PAGE_BYTES = 8192
_KEY = struct.Struct(">cQI")


class _StoredJob(CountedJob):
    """A feed's ids are text."""

    liked: dict[str, float]
    shown: tuple[str, ...]


class _Page(storage.Revised):
    jobs: list[_StoredJob]


class _EncodedPage(storage.Revised):
    jobs: list[msgspec.Raw]


_decode_page = storage.decoder(_Page)


class JobPages:
    """The learner's store of jobs."""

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
            self._windows[window] = _WindowPages(window)
        self._windows[window].append(job)

    def read(self, window: int) -> Iterator[CountedJob]:
        pages = dict(self._windows[window].dump()) if window in self._windows else {}
        return (job for _, job in stored_jobs(pages))

    def erase(self, window: int) -> None:
        if (pages := self._windows.pop(window, None)) is not None:
            self._erased.update(dict.fromkeys(key for key, _ in pages.dump()))

    def changes(self) -> Changes:
        changes, self._erased = self._erased, {}
        for pages in self._windows.values():
            changes.update(pages.changes())
        return changes

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        for pages in self._windows.values():
            yield from pages.dump()


def stored_jobs(records: Mapping[bytes, bytes]) -> Iterator[tuple[int, CountedJob]]:
    """Each job in the pages among `records`, in order, after the number of its window."""
    for key in sorted(key for key in records if key.startswith(_PREFIX)):
        window = _KEY.unpack(key)[1]
        for job in _decode_page(records[key]).jobs:
            yield window, job


class _WindowPages:
    def __init__(self, window: int) -> None:
        self.size = 0
        self._window = window
        self._full: list[bytes] = []
        self._last: list[msgspec.Raw] = []
        self._last_bytes = 0
        self._last_is_revised = False
        self._unsaved_from: int | None = None

    def append(self, job: CountedJob) -> None:
        if self._unsaved_from is None:
            self._unsaved_from = len(self._full)
        # Pages are cut by size, so a job that was loaded must encode as it was stored.
        is_revised = job.time is not None or job.own_terms
        encoded = storage.encode(job if is_revised else astuple(job)[:-2])
        self._last_is_revised |= is_revised
        self.size += len(encoded)
        self._last.append(msgspec.Raw(encoded))
        self._last_bytes += len(encoded)
        if self._last_bytes >= _PAGE_BYTES:
            self._full.append(self._encode_last())
            self._last, self._last_bytes, self._last_is_revised = [], 0, False

    def changes(self) -> Changes:
        first, self._unsaved_from = self._unsaved_from, None
        return {} if first is None else dict(self.dump(first))

    def dump(self, first: int = 0) -> Iterator[tuple[bytes, bytes]]:
        for number in range(first, len(self._full)):
            yield _KEY.pack(_PREFIX, self._window, number), self._full[number]
        if self._last:
            yield _KEY.pack(_PREFIX, self._window, len(self._full)), self._encode_last()

    def _encode_last(self) -> bytes:
        return storage.encode(_EncodedPage(storage.version_for(self._last_is_revised), self._last))
