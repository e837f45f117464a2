"""Histories as records: one for each page of each user, so that a visit writes one or two."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

import online_submod as osm
from online_submod.personal import ENTRY, USER_KEY_BYTES, Entries
from online_submod_daemon.engine.personal.history_runs import entries_of, runs_of
from online_submod_daemon.engine.personal.parts import Part
from online_submod_daemon.engine.shards.placement import HISTORY_KEY_BYTES
from online_submod_daemon.engine.state.portable import StoredRun
from online_submod_daemon.engine.state.storage import VERSION, Stored, decoder, encode

_PAGE_BYTES = 4


class StoredPage(Stored):
    runs: list[StoredRun]


_decode = decoder(StoredPage)


class HistoryPages(Part):
    """A record's key holds the history's key and the number of the page."""

    kinds = b"h"

    def __init__(self, feed: osm.PersonalFeed) -> None:
        super().__init__(feed)
        feed.histories.changed = set()

    @property
    def is_empty(self) -> bool:
        return not len(self.feed)

    def changes(self) -> Iterable[tuple[bytes, bytes | None]]:
        histories, pages_of = self.feed.histories, defaultdict(list)
        for user, page in sorted(histories.changed or ()):
            pages_of[user].append(page)
        histories.changed = set()
        return [each for user, pages in pages_of.items() for each in self._records(user, pages)]

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        for user in self.feed.histories:
            pages = np.unique(self.feed.histories.get(user)["page"])
            records = self._records(user, pages[pages >= 0].tolist())
            yield from ((key, value) for key, value in records if value is not None)

    def load(self, key: bytes, value: bytes | None) -> None:
        user, page = history_in(key), int.from_bytes(key[-_PAGE_BYTES:])
        if len(user) not in (USER_KEY_BYTES, HISTORY_KEY_BYTES):
            raise ValueError("a history's key has the wrong length")
        runs = [] if value is None else _decode(value).runs
        replace_page(self.feed, user, page, entries_of(self.feed, runs, page))

    def _records(self, user: bytes, pages: Iterable[int]) -> Iterator[tuple[bytes, bytes | None]]:
        entries = self.feed.histories.get(user)
        page_of = entries["page"]
        for page in pages:
            runs = runs_of(self.feed, entries.take((page_of == page).nonzero()[0]).tolist())
            value = encode(StoredPage(VERSION, runs)) if runs else None
            yield self.kinds + user + page.to_bytes(_PAGE_BYTES), value


def history_in(key: bytes) -> bytes:
    """The key of the history that a page's key names."""
    return key[1:-_PAGE_BYTES]


def replace_page(feed: osm.PersonalFeed, user: bytes, page: int, entries: Entries) -> None:
    """Replace the entries of one page of a history, and keep the history in order.

    Pages fill in order of arrival, so the page's number breaks ties of time and visit.
    """
    if len(others := feed.histories.get(user)):
        entries = np.frombuffer(others[others["page"] != page].tobytes() + entries.tobytes(), ENTRY)
        entries = entries.take(np.lexsort((entries["page"], entries["visit"], entries["time"])))
    feed.histories.put(user, entries, ())
