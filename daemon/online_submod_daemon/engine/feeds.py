"""The feeds of one engine: how each is created, counted against memory, loaded and dropped."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import islice

import online_submod as osm
from online_submod_daemon.engine.feed import Feed
from online_submod_daemon.engine.records import Changes
from online_submod_daemon.engine.shards.placement import Assignment
from online_submod_daemon.engine.state import storage
from online_submod_daemon.engine.state.memory import MemoryShare, Size
from online_submod_daemon.engine.state.storage import StateError, key_text
from online_submod_daemon.protocol.limits import Limits
from online_submod_daemon.protocol.values import quote

# A catalogue keeps the rows of deleted items, which are not counted. Feeds are rebuilt when such
# rows take this share of the memory limit.
_MOST_SPARE = 1 / 64
_LEAST_SPARE_ROWS = 64
_COPY_CHUNK = 256
_LEDGER_BYTES = 400
# This many small events (see `growth.py`) cannot use up this much room, even if every table grows.
_MAX_DEFERRED_EVENTS, _AMPLE_ROOM = 32, 256 << 20


class Feeds(Mapping[str, Feed]):
    """The feeds that exist, by name, and the privacy ledgers of those that were dropped."""

    def __init__(
        self,
        limits: Limits,
        privacy_key: bytes | None,
        share: MemoryShare,
        assignment: Assignment | None = None,
    ) -> None:
        self._limits, self._privacy_key, self._share = limits, privacy_key, share
        self._assignment = assignment
        self._feeds: dict[str, Feed] = {}
        self._ledgers: dict[str, bytes] = {}
        self._sparse: dict[str, int] = {}  # The spare bytes of each feed that has shrunk by half.
        self._loaded: set[str] = set()
        self._deferred: Feed | None = None
        self._deferrals_left = 0

    def __getitem__(self, name: str) -> Feed:
        return self._feeds[name]

    def find(self, name: str) -> Feed | None:
        return self._feeds.get(name)

    def __contains__(self, name: object) -> bool:
        return name in self._feeds

    def __iter__(self) -> Iterator[str]:
        return iter(self._feeds)

    def __len__(self) -> int:
        return len(self._feeds)

    def blank(self, name: str) -> Feed:
        """A new, empty feed. It exists only once it has been passed to `keep`."""
        memory = self._share.memory
        return Feed(name, self._limits, self._privacy_key, memory, self._ledgers, self._assignment)

    def propose(self, name: str) -> Feed:
        """A blank feed that is already counted in memory. Call `count` if it is not kept."""
        if len(self) >= self._limits.max_feeds:
            raise osm.InputError(
                "limit_exceeded", f"no room for feed {name}: max_feeds is {self._limits.max_feeds}"
            )
        feed = self.blank(name)
        self._share.memory.require(feed.size().public, f"feed {name}")
        self._share.count(name, feed.size())
        return feed

    def keep(self, feed: Feed) -> None:
        """Hold the feed, and count its memory again. Call this after each change to a feed."""
        name, table = feed.context.name, feed.catalog.table
        self._feeds[name] = feed
        if feed.settings.personal is None and feed.settings.select.weights is None:
            # Start the running sums while the catalogue is small, so that no select waits for them.
            feed.catalog.prepare()
        feed.audience.prepare()
        self._share.count(name, feed.size())
        if table.rows > 2 * len(table) + _LEAST_SPARE_ROWS:
            self._sparse[name] = feed.catalog.spare_bytes
        elif self._sparse:
            self._sparse.pop(name, None)

    def keep_deferred(self, feed: Feed) -> None:
        """`keep` after a small event, which is skipped for a few in a row far from the limit.

        Counting is a large part of a small event's cost, and with ample room no refusal depends on
        it.
        """
        if feed is not self._deferred or not self._deferrals_left:
            self.count_deferred()
            self.keep(feed)
            if self._share.memory.room > _AMPLE_ROOM:
                self._deferred, self._deferrals_left = feed, _MAX_DEFERRED_EVENTS
        else:
            self._deferrals_left -= 1

    def count_deferred(self) -> None:
        """Make up for skipped counts. Call this before any larger event, and after a batch."""
        feed, self._deferred = self._deferred, None
        if feed is not None and self._deferrals_left < _MAX_DEFERRED_EVENTS:
            self.keep(feed)

    def resume(self) -> None:
        """Build the learners whose records were loaded, so that their memory counts as before."""
        while self._loaded:
            if (feed := self.find(self._loaded.pop())) is not None:
                with suppress(StateError):  # The feed's own next event raises it again.
                    feed.scheduler.current(feed.settings)
                    feed.audience.settle()
                    self.keep(feed)

    def make_room(self, growth: int, taught: Feed | None) -> tuple[str, int] | None:
        """Near the memory limit, evict histories to offset an event's `growth`.

        They come from the feed whose histories are largest, if those take a quarter of the limit.
        Otherwise they come from `taught`, the feed that the event was feedback for. Returns that
        feed's name and the number evicted, or None if no feed qualifies.
        """
        memory = self._share.memory
        if growth <= 0 or (short := memory.headroom - memory.room) <= 0:
            return None
        feed = max(self.values(), key=lambda each: (each.audience.history_bytes, each.context.name))
        if feed.audience.history_bytes < memory.limit // 4:
            if taught is None or not taught.audience.history_bytes:
                return None
            feed = taught
        evicted = feed.audience.make_room(min(short, 2 * growth))
        self.keep(feed)
        return feed.context.name, evicted

    def count(self, name: str) -> None:
        """Count the memory of a feed, or of the ledger that is left of it."""
        size = self._feeds[name].size() if name in self._feeds else None
        if size is None and name in self._ledgers:
            size = Size(len(self._ledgers[name]) + _LEDGER_BYTES)
        self._share.count(name, size)

    def drop(self, name: str, changes: Changes) -> None:
        if name not in self._feeds:
            return
        if (ledger := self._feeds.pop(name).erase(changes)) is not None:
            self._ledgers[name] = changes[storage.feed_prefix(name) + storage.SPENT] = ledger
        self.count(name)

    def compact(self) -> None:
        """Rebuild the feeds that have shrunk, which alters no count. Collect all changes first."""
        if sum(self._sparse.values()) > _MOST_SPARE * self._share.memory.limit:
            sparse, self._sparse = self._sparse, {}
            for name in sparse.keys() & self._feeds.keys():
                self._rebuild(name)

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        for feed in self._feeds.values():
            yield from feed.dump()
        for name, ledger in self._ledgers.items():
            yield storage.feed_prefix(name) + storage.SPENT, ledger

    def load(self, pairs: Iterable[tuple[bytes, bytes | None]]) -> None:
        grouped: defaultdict[bytes, defaultdict[bytes, Changes]]
        grouped = defaultdict(lambda: defaultdict(dict))
        for key, value in pairs:
            feed, _, rest = key.partition(b"\x00")
            if feed:  # Keys without a feed belong to the log.
                grouped[feed][rest[:1]][rest[1:]] = value
        for feed, records in grouped.items():
            name = key_text(feed)
            try:
                self._load_feed(name, records)
            except (StateError, osm.InputError) as error:
                raise StateError(f"cannot load feed {quote(name)}: {error}") from None

    def _load_feed(self, name: str, records: dict[bytes, Changes]) -> None:
        if ledger := records.pop(storage.SPENT, {}).get(b""):
            self._ledgers[name] = ledger
        header = records.get(storage.HEADER, {}).get(b"")
        if name in self._feeds and self._feeds[name].is_superseded_by(header):
            self._rebuild(name, header)
        feed = self._feeds.get(name) or self.blank(name)
        feed.load(records)
        self._loaded.add(name)
        self.keep(feed)
        if feed.is_erased:
            del self._feeds[name]
            self.count(name)

    def _rebuild(self, name: str, header: bytes | None = None) -> None:
        """Replace a feed with one loaded from its own records, under another `header` if given."""
        pairs = self._feeds.pop(name).dump()
        key, own_header = next(pairs)
        self.load([(key, header or own_header)])
        while chunk := list(islice(pairs, _COPY_CHUNK)):
            self.load(chunk)
