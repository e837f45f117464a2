"""The parts of one feed, their size, and their state records."""

from collections.abc import Iterator, Mapping

import online_submod as osm
from online_submod_daemon.engine.clock import Clock
from online_submod_daemon.engine.context import FeedContext
from online_submod_daemon.engine.experiments.tallies import Tallies
from online_submod_daemon.engine.items.feed_items import FeedItems
from online_submod_daemon.engine.pace import Pace
from online_submod_daemon.engine.personal.audience import FeedAudience
from online_submod_daemon.engine.records import Changes, Recorded
from online_submod_daemon.engine.schedule.feed_scheduler import FeedScheduler
from online_submod_daemon.engine.select.selector import Selector
from online_submod_daemon.engine.select.sessions import PERSONAL, Sessions
from online_submod_daemon.engine.shards.placement import Assignment
from online_submod_daemon.engine.shards.shard import Shard
from online_submod_daemon.engine.state import storage
from online_submod_daemon.engine.state.memory import Memory, Size
from online_submod_daemon.engine.state.settings import Settings
from online_submod_daemon.engine.state.storage import (
    VERSION,
    StateError,
    StoredHeader,
    StoredSettings,
)
from online_submod_daemon.protocol.limits import Limits

_EMPTY_BYTES = 24 << 10
"""The memory of a feed without items, including the learners that its first schedule creates."""

_DEFAULT_SETTINGS = storage.encode(StoredSettings(VERSION, Settings()))
_decode_header = storage.decoder(StoredHeader)
_decode_settings = storage.decoder(StoredSettings)


class FeedState:
    """A catalogue with its settings, clock, sessions, scheduler, users and experiment."""

    def __init__(
        self,
        name: str,
        limits: Limits,
        privacy_key: bytes | None,
        memory: Memory,
        ledgers: Mapping[str, bytes],
        assignment: Assignment | None,
    ) -> None:
        self.catalog = osm.Catalog()
        self.catalog.now = 0.0
        self.shard = Shard(name, assignment)
        self.context = FeedContext(
            name, self.catalog, limits, privacy_key, memory, ledgers, Pace(), self.shard
        )
        self.settings = Settings()
        self.clock = Clock()
        self.items = FeedItems(self.context)
        self.sessions = Sessions(limits)
        self.tallies = Tallies()
        self.audience = FeedAudience(self.context)
        self.selector = Selector(self.context, self.items.payloads, self.sessions, self.audience)
        self.scheduler = FeedScheduler(self.context)
        self._prefix = prefix = storage.feed_prefix(name)
        self._parts: dict[bytes, Recorded] = {
            prefix + storage.ITEM: self.items,
            prefix + storage.DELETION: self.items.deletions,
            prefix + storage.SCHEDULER: self.scheduler,
            prefix + storage.PERSONAL: self.audience,
            prefix + storage.PACE: self.context.pace,
            prefix + storage.SHARD: self.shard,
            prefix + storage.EXPERIMENT: self.tallies,
            prefix: self.sessions,
        }
        self._settings_changed = True
        self.stored_settings = _DEFAULT_SETTINGS
        self._loaded_header: StoredHeader | None = None
        self._accepted = False

    def accept(self, clock: Clock) -> None:
        """Commit to the current event: move the clock, and remove all that has expired by then."""
        self._accepted = True
        earlier, self.clock, self.catalog.now = self.clock, clock, clock.now
        self.items.expire(clock.now)  # Even if the clock stands: an item can arrive expired.
        self.audience.advance(clock.now)
        if clock.now > earlier.now:
            self.sessions.expire(clock.now)
            self.items.deletions.expire(clock.now)
            if (scheduler := self.scheduler.active) is not None:
                scheduler.advance(clock.now)

    def size(self) -> Size:
        learners = self.scheduler.size()
        own = (
            _EMPTY_BYTES
            + settings_bytes(self.stored_settings)
            + self.items.nbytes
            + self.sessions.nbytes
            + self.audience.nbytes
            + self.shard.nbytes
            + self.tallies.nbytes
        )
        return Size(own + learners.public, learners.private)

    @property
    def private(self) -> bool:
        return self.settings.privacy is not None

    def collect_changes(self, changes: Changes) -> None:
        """Add to `changes` the state records that were written since the last call."""
        prefix = self._prefix
        changes[prefix + storage.HEADER] = self.header()
        if self._settings_changed:
            changes[prefix + storage.SETTINGS] = self.stored_settings
            self._settings_changed = False
        for start, part in self._parts.items():
            for key, value in part.changes():
                changes[start + key] = value

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        """Every live state record, the header first."""
        prefix = self._prefix
        yield prefix + storage.HEADER, self.header()
        yield prefix + storage.SETTINGS, self.stored_settings
        for start, part in self._parts.items():
            for key, value in part.dump():
                yield start + key, value

    def erase(self, changes: Changes) -> bytes | None:
        """Add a deletion of each state record to `changes`. Returns the privacy ledger, if any."""
        prefix = self._prefix
        ledger = self.scheduler.forfeit(self.settings)
        unsaved: Changes = {}
        self.collect_changes(unsaved)
        changes.update(dict.fromkeys([*unsaved, prefix + storage.SETTINGS]))
        for start, part in self._parts.items():
            keys = self.items.keys() if part is self.items else (key for key, _ in part.dump())
            changes.update((start + key, None) for key in keys)
        return ledger

    @property
    def is_erased(self) -> bool:
        """Whether the loaded records have deleted all of the feed."""
        return (
            self._loaded_header is None
            and self.stored_settings is _DEFAULT_SETTINGS
            and self.items.is_empty
            and self.audience.is_empty
            and self.context.pace.is_empty
            and self.shard.is_empty
            and not (self.sessions.nbytes or self.tallies.nbytes or any(self.scheduler.size()))
        )

    def is_superseded_by(self, header: bytes | None) -> bool:
        """Whether the header has another dimension, and so is that of a later feed of this name."""
        dimension = self.catalog.dimension
        return bool(header and dimension and dimension != _decode_header(header).dimension)

    def load(self, records: Mapping[bytes, Mapping[bytes, bytes | None]]) -> None:
        """Take in state records, given by kind and then by name."""
        unread = dict(records)
        self.scheduler.load(unread.pop(storage.SCHEDULER, {}))
        self.tallies.load(unread.pop(storage.EXPERIMENT, {}))
        self.shard.load(unread.pop(storage.SHARD, {}))
        self._settings_changed = False
        for value in unread.pop(storage.SETTINGS, {}).values():
            self.stored_settings = value or _DEFAULT_SETTINGS
            self.settings = _decode_settings(self.stored_settings).settings
        if self.settings.index != self.catalog.index:
            self.catalog.set_index(Settings().index)  # The old index need not fit the new items.
        for value in unread.pop(storage.HEADER, {}).values():
            self._load_header(None if value is None else _decode_header(value))
        for value in unread.pop(storage.PACE, {}).values():
            self.context.pace.load(value)
        self.audience.drop_traits(self.items.hidden_among(unread.get(storage.ITEM, {})))
        self.audience.keep_traits(False)
        self.items.load(unread.pop(storage.ITEM, {}))
        self.audience.keep_traits(True)
        self.items.deletions.load(unread.pop(storage.DELETION, {}))
        if self._loaded_header is not None:
            self.catalog.next_arrival = self._loaded_header.arrivals
        if self.settings.index != self.catalog.index:
            self.catalog.set_index(self.settings.index)
        self.audience.load(unread.pop(storage.PERSONAL, {}))
        self.audience.retain(self.settings.personal)
        for name, value in unread.pop(storage.SESSION, {}).items():
            self.sessions.load_use(name, value)
        for key, value in unread.pop(storage.PAGE, {}).items():
            self.sessions.load_part(key, value)
        if unread:
            raise StateError(storage.UNKNOWN_KIND)

    def take_settings(self, stored: bytes) -> None:
        """Put into effect a settings record that has been checked, here or on the home shard."""
        settings = _decode_settings(stored).settings
        if settings.index != self.catalog.index:
            self.catalog.set_index(settings.index)
        if self.settings.personal and not settings.personal:
            self.sessions.end_all(PERSONAL)
        if settings.experiment != self.settings.experiment:
            self.tallies.clear()
        self.settings, self._settings_changed, self.stored_settings = settings, True, stored
        self.audience.configure(settings.personal, self.clock.now)

    def _load_header(self, header: StoredHeader | None) -> None:
        self._loaded_header = header
        if header is None:
            return
        self.clock = Clock(header.clock, header.clock_trails)
        self.catalog.now = header.clock
        self.scheduler.kind = header.scheduler
        if self.catalog.dimension is None and header.dimension is not None:
            self.catalog.dimension = header.dimension

    def header(self, for_a_copy: bool = False) -> bytes:
        """The header record. One `for_a_copy` on another shard names no scheduler."""
        clock, catalog = self.clock, self.catalog
        return storage.encode(
            StoredHeader(
                VERSION,
                clock.now,
                clock.trails,
                catalog.dimension,
                catalog.next_arrival,
                None if for_a_copy else self.scheduler.kind,
            )
        )


def settings_bytes(settings: bytes) -> int:
    """The memory of decoded settings. At worst, for a list of short ids, ten times the record."""
    return 10 * len(settings)
