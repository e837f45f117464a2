"""A feed's users: the library's personal feed, and its state records.

There is a record for each user and for each item that feedback has named, and two for the blend.
A replica takes them in one by one, in any order, and answers as the owner does.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated

from msgspec import Meta
from msgspec.structs import astuple

import online_submod as osm
from online_submod.personal import RANKINGS, Count, History, Sum, Totals, Trends
from online_submod_daemon.engine.context import FeedContext
from online_submod_daemon.engine.records import Changes
from online_submod_daemon.engine.schedule.scheduler import Visit
from online_submod_daemon.engine.state.storage import (
    VERSION,
    Serial,
    StateError,
    Stored,
    decoder,
    encode,
    key_text,
)
from online_submod_daemon.protocol.limits import MAX_NAME_BYTES

# The first byte of a key. A user's is followed by a hash of the name, and an item's by its place.
_USER, _COUNT, _WEIGHTS, _CURVATURE = b"u", b"n", b"w", b"z"
_MAX_PLACE = 1 << 26


class StoredHistory(Stored):
    """Entries of 16 bytes, little-endian: an int32 place, uint32 seconds and an int64 visit."""

    liked: bytes
    disliked: bytes
    seen: bytes


class StoredCount(Stored):
    id: str
    born: Serial
    first_liked: Annotated[int, Meta(ge=-1, lt=2**62)]
    touched: Serial
    clicks: Sum
    views: Sum
    trends: Trends


class StoredWeights(Stored):
    totals: Totals
    weights: bytes


class StoredCurvature(Stored):
    curvature: bytes


_decode_history, _decode_count = decoder(StoredHistory), decoder(StoredCount)
_decode_weights, _decode_curvature = decoder(StoredWeights), decoder(StoredCurvature)


class Audience:
    """`feed` is None unless the feed is personal, or records have come before its settings."""

    def __init__(self, context: FeedContext) -> None:
        self.feed: osm.PersonalFeed | None = None
        self._context = context
        self._retired: Changes = {}
        self._saved_visits = self._saved_lessons = 0

    @property
    def nbytes(self) -> int:
        return 0 if self.feed is None else self.feed.nbytes

    @property
    def is_empty(self) -> bool:
        feed = self.feed
        return feed is None or not (
            len(feed) or feed.counts.place_of or feed.totals.visits or feed.blend.lessons
        )

    def configure(self, retention: osm.Retention | None, now: float) -> None:
        if retention is not None:
            before = self.retain(None).retention
            feed = self.retain(retention)
            feed.expire(now)
            if retention.max_length < before.max_length:
                feed.trim()
        elif self.feed is not None:
            self._retired = dict.fromkeys([*dict(self.changes()), *dict(self.dump())])
            self.feed, self._saved_visits, self._saved_lessons = None, 0, 0

    def retain(self, retention: osm.Retention | None) -> osm.PersonalFeed:
        if self.feed is None:
            self.feed = osm.PersonalFeed(self._context.catalog)
            self.feed.histories.changed, self.feed.counts.changed = set(), set()
        self.feed.retention = retention or self.feed.retention
        return self.feed

    def check_feedback(self, visit: Visit) -> None:
        for name in ("liked", "clicked", "seen", "disliked"):
            osm.PersonalFeed.check_size(name, getattr(visit, name) or ())
        self._context.memory.require(2 * visit.nbytes, "this feedback")

    def feedback(self, visit: Visit) -> None:
        if self.feed is not None and (visit.topics is None or visit.names_items):
            given = {"clicked": visit.clicked, "seen": visit.seen, "disliked": visit.disliked}
            lists = {name: ids and [*filter(_may_exist, ids)] for name, ids in given.items()}
            liked = visit.liked and {id: x for id, x in visit.liked.items() if _may_exist(id)}
            stride = self._context.pace.stride(visit.time)
            self.feed.learn(visit.user, liked, **lists, now=visit.time, stride=stride)

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        retired, self._retired = self._retired, {}
        yield from retired.items()
        if (feed := self.feed) is None:
            return
        users, places = feed.histories.changed or (), feed.counts.changed or ()
        feed.histories.changed, feed.counts.changed = set(), set()
        yield from _records(feed, sorted(users), sorted(places))
        yield from _blend_records(feed, self._saved_visits, self._saved_lessons)
        self._saved_visits, self._saved_lessons = feed.totals.visits, feed.blend.lessons

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        if (feed := self.feed) is not None:
            yield from ((key, v) for key, v in _records(feed, feed.histories, feed.counts) if v)
            yield from _blend_records(feed, 0, 0)

    def load(self, records: Mapping[bytes, bytes | None], items: Iterable[bytes]) -> None:
        """`items` came with them. After a `drop`, the arrivals of items are counted afresh."""
        if self.feed is not None:
            self.feed.counts.doubt(self.feed.catalog.table.rows_of(map(key_text, items)))
        if not records:
            return
        feed = self.retain(None)
        feed.follow()
        feed.histories.changed = feed.counts.changed = None
        try:
            for key, value in records.items():
                _load(feed, key[:1], key[1:], value)
        except (ValueError, OverflowError) as error:
            raise StateError(f"a personal record is damaged ({type(error).__name__})") from None
        feed.histories.changed, feed.counts.changed = set(), set()
        self._saved_visits, self._saved_lessons = feed.totals.visits, feed.blend.lessons


def _may_exist(item_id: str) -> bool:
    """No item has a longer id, and its count might not fit in a record."""
    return len(item_id) <= MAX_NAME_BYTES


def _records(
    feed: osm.PersonalFeed, users: Iterable[bytes], places: Iterable[int]
) -> Iterator[tuple[bytes, bytes | None]]:
    for place in places:
        count = feed.counts.get(place)
        yield (
            _COUNT + place.to_bytes(4),
            None if count is None else encode(StoredCount(VERSION, *count)),
        )
    for user in users:
        held = feed.histories.get(user)
        stored = held and StoredHistory(VERSION, held.liked, held.disliked, held.seen)
        yield _USER + user, None if stored is None else encode(stored)


def _blend_records(
    feed: osm.PersonalFeed, visits: int, lessons: int
) -> Iterator[tuple[bytes, bytes]]:
    """Those that have changed since that many visits and lessons. The curvature is large."""
    if feed.totals.visits != visits:
        yield _WEIGHTS, encode(StoredWeights(VERSION, feed.totals, feed.blend.weights))
    if feed.blend.lessons != lessons:
        yield _CURVATURE, encode(StoredCurvature(VERSION, feed.blend.curvature))


def _load(feed: osm.PersonalFeed, kind: bytes, name: bytes, value: bytes | None) -> None:
    if kind == _USER:
        history = None if value is None else History(*astuple(_decode_history(value))[1:]).checked()
        feed.histories.put(name, history)
    elif kind == _COUNT and (place := int.from_bytes(name)) < _MAX_PLACE:
        count = None if value is None else Count(*astuple(_decode_count(value))[1:])
        feed.counts.put(place, count, feed.catalog.table)
    elif kind == _WEIGHTS:
        stored = None if value is None else _decode_weights(value)
        if stored and len(stored.totals.hits) != bool(stored.totals.judged) * (1 + len(RANKINGS)):
            raise ValueError("the hit rates are not those of these advisers")
        feed.totals = Totals() if stored is None else stored.totals
        feed.blend.resume_weights(None if stored is None else stored.weights)
    elif kind == _CURVATURE:
        feed.blend.resume_curvature(None if value is None else _decode_curvature(value).curvature)
    else:
        raise StateError("a record is of a kind that this release does not know")
