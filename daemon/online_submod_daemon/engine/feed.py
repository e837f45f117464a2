"""One feed, and what each event does to it.

Every handler has two halves. The first may refuse, and changes nothing that `FeedItems.reveal`
does not undo. The second begins with `_accept`, which moves the clock, and never refuses.
"""

from collections.abc import Iterator, Mapping, Sequence

from msgspec.structs import replace

import online_submod as osm
from online_submod_daemon.engine.answers import check_schedule_fits, items_answer, schedule_answer
from online_submod_daemon.engine.clock import Clock, is_far_ahead
from online_submod_daemon.engine.configure import reconfigured
from online_submod_daemon.engine.context import FeedContext
from online_submod_daemon.engine.items.feed_items import FeedItems
from online_submod_daemon.engine.items.updates import update_of
from online_submod_daemon.engine.pace import Pace
from online_submod_daemon.engine.personal.audience import Audience
from online_submod_daemon.engine.records import Changes, PassedOver, Recorded
from online_submod_daemon.engine.schedule.lazy import LazyScheduler, request_of, visit_of
from online_submod_daemon.engine.schedule.scheduler import Scheduler, Shown, Visit
from online_submod_daemon.engine.select.bounds import check_k
from online_submod_daemon.engine.select.selector import Reply, Selector
from online_submod_daemon.engine.select.sessions import PERSONAL, Sessions, owner_prefix
from online_submod_daemon.engine.state import storage
from online_submod_daemon.engine.state.memory import Memory, Size
from online_submod_daemon.engine.state.settings import Settings
from online_submod_daemon.engine.state.storage import (
    VERSION,
    StateError,
    StoredHeader,
    StoredSettings,
)
from online_submod_daemon.protocol.events import (
    Configure,
    Delete,
    Event,
    Feedback,
    Forget,
    Get,
    ScheduleEvent,
    Select,
    UpdateEvent,
    Upsert,
)
from online_submod_daemon.protocol.limits import Limits
from online_submod_daemon.protocol.values import as_name, optional_name

_EMPTY_BYTES = 24 << 10
"""What a feed holds before its first item, with the learners that its first schedule makes."""

_DEFAULT_SETTINGS = storage.encode(StoredSettings(VERSION, Settings()))
_decode_header = storage.decoder(StoredHeader)
_decode_settings = storage.decoder(StoredSettings)


class Feed:
    """A catalogue with its settings, clock, sessions and scheduler."""

    def __init__(
        self,
        name: str,
        limits: Limits,
        privacy_key: bytes | None,
        memory: Memory,
        ledgers: Mapping[str, bytes],
    ) -> None:
        self.catalog = osm.Catalog()
        self.catalog.now = 0.0
        self.context = FeedContext(name, self.catalog, limits, privacy_key, memory, ledgers, Pace())
        self.settings = Settings()
        self.clock = Clock()
        self.items = FeedItems(self.context)
        self.sessions = Sessions(limits)
        self.audience = Audience(self.context)
        self.selector = Selector(self.context, self.items.payloads, self.sessions, self.audience)
        self.scheduler = LazyScheduler(self.context)
        self._prefix = prefix = storage.feed_prefix(name)
        self._parts: dict[bytes, Recorded] = {
            prefix + storage.ITEM: self.items,
            prefix + storage.DELETION: self.items.deletions,
            prefix + storage.SCHEDULER: self.scheduler,
            prefix + storage.PERSONAL: self.audience,
            prefix + storage.PACE: self.context.pace,
            prefix: self.sessions,
        }
        self._scheduler: Scheduler | None = None
        self._settings_changed = True
        self._stored_settings = _DEFAULT_SETTINGS
        self._loaded_header: StoredHeader | None = None
        self._accepted = False

    def size(self) -> Size:
        learners = self.scheduler.size()
        own = (
            _EMPTY_BYTES
            + _bytes_of(self._stored_settings)
            + self.items.nbytes
            + self.sessions.nbytes
            + self.audience.nbytes
        )
        return Size(own + learners.public, learners.private)

    @property
    def private(self) -> bool:
        return self.settings.privacy is not None

    def clock_after(self, event: Event, ts: float | None, logged: float | None) -> Clock:
        """When an event happens, given its `ts` and its time in the log."""
        clock, max_skew = self.clock, self.context.limits.max_skew_s
        if self.settings.privacy is not None and logged is not None:
            if ts is not None and not is_far_ahead(ts, logged, max_skew):
                ts = min(ts, logged)  # A privacy window never ends before its time.
            if type(event) is Feedback:
                clock = Clock(clock.now)  # Live feedback is not part of a history being loaded.
        return clock.after(ts, logged, max_skew)

    def apply(self, event: Event, clock: Clock) -> Reply | PassedOver | None:
        """Apply an event that happens at `clock`, or raise `InputError` and change nothing."""
        self.items.check_loaded()
        self._scheduler = self.scheduler.current(self.settings)
        self._accepted = False
        try:
            match event:
                case Feedback():
                    self._feedback(event, clock)
                case Upsert():
                    return self._upsert(event, clock)
                case Select():
                    return self._select(event, clock)
                case Delete():
                    return self._delete(event, clock)
                case Get():
                    return self._read(event, clock)
                case ScheduleEvent():
                    return self._schedule(event, clock)
                case Forget():
                    self._forget(event, clock)
                case Configure():
                    self._configure(event, clock)
        except osm.InputError as refusal:
            if self._accepted:
                raise RuntimeError(f"{refusal.code} after the event was accepted") from refusal
            self.items.reveal()
            raise
        return None

    def read(self, event: Select | Get, clock: Clock) -> Reply:
        """Answer a request that stores nothing, as a replica does.

        Items that have expired stay hidden, not dropped, until the owner's log removes them.
        """
        self.items.hide(clock.now)
        if type(event) is Select:
            return self.selector.alone(event, self.settings.select, clock.now)
        assert type(event) is Get
        request_id = optional_name(event.request_id, "request_id")
        check_k(len(event.ids), "the number of ids", self.context.limits)
        items = self.items.get(map(str, event.ids))
        return Reply(request_id, items_answer(self.context, request_id, items))

    def upsert_all(self, events: Sequence[Upsert], times: Sequence[float], clock: Clock) -> bool:
        """Apply a run of upserts in one step that ends at `clock`.

        Returns False, with nothing changed, unless that equals applying them one by one.
        """
        # A private schedule is drawn from the catalogue at the moment when an epoch ends.
        if self.scheduler.kind == "private" or not self.items.upsert_all(events, times):
            return False
        self._scheduler = self.scheduler.current(self.settings)
        self._accept(clock)
        return True

    def _upsert(self, event: Upsert, clock: Clock) -> PassedOver | None:
        update, passed_over = update_of(event, self.context), None
        self.items.hide(clock.now)
        if self.items.is_late(update.id, event.version, clock.now):
            passed_over = PassedOver("old_version")
        elif type(event) is UpdateEvent and update.id not in self.catalog:
            passed_over = PassedOver("not_live")
        else:
            self.items.upsert(update, clock.now)
        self._accept(clock)
        return passed_over

    def _delete(self, event: Delete, clock: Clock) -> PassedOver | None:
        item_id = as_name(event.id, "id")
        self.items.hide(clock.now)
        self.items.check_delete(item_id, event.version)
        self._accept(clock)
        if self.items.is_late(item_id, event.version, clock.now):
            return PassedOver("old_version")
        self.items.delete(item_id, event.version, clock.now)
        return None

    def _read(self, event: Select | Get, clock: Clock) -> Reply:
        reply = self.read(event, clock)
        self._accept(clock)
        return reply

    def _select(self, event: Select, clock: Clock) -> Reply:
        if event.session is None:
            return self._read(event, clock)
        name = as_name(event.session, "session").encode()
        if event.user is not None:
            name = owner_prefix(str(event.user)) + name
        self.items.hide(clock.now)
        reply = self.selector.in_session(event, name, self.settings.select, clock.now)
        self._accept(clock)
        if reply.page is None:
            self.sessions.touch(name, clock.now)
        else:
            self.sessions.append(name, reply.page_number, reply.page, clock.now)
        return reply

    def _schedule(self, event: ScheduleEvent, clock: Clock) -> Reply:
        request = request_of(event, self.context.limits)
        check_schedule_fits(self.context, request.request_id)
        scheduler = self.scheduler.propose(self.settings)
        scheduler.check_schedule(request, clock.now)
        self._install(scheduler)
        self._accept(clock)

        def show(k: int | None) -> Shown:
            shown = scheduler.schedule(request._replace(k=k), clock.now)
            return shown._replace(warnings=self.settings.rules.warnings(self.catalog.table))

        payloads = self.items.payloads
        answer = schedule_answer(self.context, request.request_id, show, request.k, payloads)
        return Reply(request.request_id, answer)

    def _feedback(self, event: Feedback, clock: Clock) -> None:
        is_personal = self.settings.personal is not None
        visit = visit_of(event, clock.now, is_personal)
        if is_private := self.settings.privacy is not None:
            clock = self.clock  # What expires, and when, is public.
        scheduler = self.scheduler.propose(self.settings)
        job: Visit | None = visit
        if is_personal:
            self.audience.check_feedback(visit)
            job = _for_schedule(visit, scheduler)
        if job is not None:
            scheduler.check_feedback(job, clock.now)
            if scheduler is not self._scheduler:
                self._install(scheduler)
        self._accept(clock)
        if not is_private:
            self.context.pace.count(clock.now)
        if is_personal:
            self.audience.feedback(visit)
        if job is not None:
            scheduler.feedback(job, clock.now)

    def _forget(self, event: Forget, clock: Clock) -> None:
        user = as_name(event.user, "user")
        self._accept(clock)
        self.sessions.end_all(owner_prefix(user))
        if self.audience.feed is not None:
            self.audience.feed.forget(user)

    def _configure(self, event: Configure, clock: Clock) -> None:
        settings = reconfigured(self.settings, event, self.context)
        catalog, stored = self.catalog, storage.encode(StoredSettings(2, settings))
        growth = catalog.footprint(index=settings.index) - catalog.footprint()
        if settings.select != self.settings.select:
            growth += _bytes_of(stored) - _bytes_of(self._stored_settings)
        if settings.personal and not self.settings.personal:
            growth += osm.PersonalFeed(catalog).nbytes
        self.context.memory.require(growth, "these settings")
        scheduler = None
        if self._scheduler or event.schedule or settings.privacy:
            scheduler = self.scheduler.propose(settings)
            scheduler.check_configure(settings, clock.now)
        if settings.index != self.catalog.index:
            self.catalog.set_index(settings.index)
        self._accept(clock)
        if self.settings.personal and not settings.personal:
            self.sessions.end_all(PERSONAL)
        self.settings, self._settings_changed, self._stored_settings = settings, True, stored
        self.audience.configure(settings.personal, clock.now)
        if scheduler is not None:
            self._install(scheduler)
            scheduler.configure(settings, clock.now)

    def _install(self, scheduler: Scheduler) -> None:
        self.scheduler.install(scheduler, self.settings)
        self._scheduler = scheduler

    def _accept(self, clock: Clock) -> None:
        self._accepted = True
        earlier, self.clock, self.catalog.now = self.clock, clock, clock.now
        self.items.expire(clock.now)  # Even at the same time: an item can be stale on arrival.
        if clock.now > earlier.now:
            self.sessions.expire(clock.now)
            self.items.deletions.expire(clock.now)
            if self.audience.feed is not None:
                self.audience.feed.expire(clock.now)
            if self._scheduler is not None:
                self._scheduler.advance(clock.now)

    def collect_changes(self, changes: Changes) -> None:
        """Add the state records that were written since the last call."""
        prefix = self._prefix
        changes[prefix + storage.HEADER] = self._header()
        if self._settings_changed:
            changes[prefix + storage.SETTINGS] = self._stored_settings
            self._settings_changed = False
        for start, part in self._parts.items():
            for key, value in part.changes():
                changes[start + key] = value

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        """Every live state record, the header first."""
        prefix = self._prefix
        yield prefix + storage.HEADER, self._header()
        yield prefix + storage.SETTINGS, self._stored_settings
        for start, part in self._parts.items():
            for key, value in part.dump():
                yield start + key, value

    def erase(self, changes: Changes) -> bytes | None:
        """Delete all its state records. Returns its privacy ledger, if it has one."""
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
        """Whether the records that were loaded leave nothing of it."""
        return (
            self._loaded_header is None
            and self._stored_settings is _DEFAULT_SETTINGS
            and self.items.is_empty
            and self.audience.is_empty
            and not (self.sessions.nbytes or any(self.scheduler.size()))
        )

    def outgrown_by(self, header: bytes | None) -> bool:
        """Whether this header is that of a later feed of the same name and another dimension."""
        dimension = self.catalog.dimension
        return bool(header and dimension and dimension != _decode_header(header).dimension)

    def load(self, records: Mapping[bytes, Mapping[bytes, bytes | None]]) -> None:
        """Take in state records, given by kind and then by name."""
        unread = dict(records)
        self.scheduler.load(unread.pop(storage.SCHEDULER, {}))
        self._settings_changed = False
        for value in unread.pop(storage.SETTINGS, {}).values():
            self._stored_settings = value or _DEFAULT_SETTINGS
            self.settings = _decode_settings(self._stored_settings).settings
        if self.settings.index != self.catalog.index:
            self.catalog.set_index(Settings().index)  # The old index need not fit the new items.
        for value in unread.pop(storage.HEADER, {}).values():
            self._load_header(None if value is None else _decode_header(value))
        for value in unread.pop(storage.PACE, {}).values():
            self.context.pace.load(value)
        self.items.load(unread.pop(storage.ITEM, {}))
        self.items.deletions.load(unread.pop(storage.DELETION, {}))
        if self._loaded_header is not None:
            self.catalog.next_arrival = self._loaded_header.arrivals
        if self.settings.index != self.catalog.index:
            self.catalog.set_index(self.settings.index)
        self.audience.load(unread.pop(storage.PERSONAL, {}), records.get(storage.ITEM, {}))
        if self.settings.personal is not None:
            self.audience.retain(self.settings.personal)
        elif self.audience.is_empty:
            self.audience.feed = None
        for name, value in unread.pop(storage.SESSION, {}).items():
            self.sessions.load_use(name, value)
        for key, value in unread.pop(storage.PAGE, {}).items():
            self.sessions.load_part(key, value)
        if unread:
            raise StateError("a record is of a kind that this release does not know")

    def _load_header(self, header: StoredHeader | None) -> None:
        self._loaded_header = header
        if header is None:
            return
        self.clock = Clock(header.clock, header.clock_trails)
        self.catalog.now = header.clock
        self.scheduler.kind = header.scheduler
        if self.catalog.dimension is None and header.dimension is not None:
            self.catalog.dimension = header.dimension

    def _header(self) -> bytes:
        clock, catalog = self.clock, self.catalog
        return storage.encode(
            StoredHeader(
                VERSION,
                clock.now,
                clock.trails,
                catalog.dimension,
                catalog.next_arrival,
                self.scheduler.kind,
            )
        )


def _for_schedule(visit: Visit, scheduler: Scheduler) -> Visit | None:
    """Unless it names a schedule, a visit saw a personal list, and its clicks count as likes."""
    if visit.request_id is not None and scheduler.remembers(visit.request_id):
        return visit if (visit.liked, visit.topics, visit.clicked) != (None,) * 3 else None
    liked = dict.fromkeys(visit.clicked or (), 1.0) | (visit.liked or {})
    job = replace(visit, request_id=None, liked=liked, clicked=None)
    return job if liked or visit.topics else None


def _bytes_of(settings: bytes) -> int:
    """Decoded, a list of short ids takes ten times the room."""
    return 10 * len(settings)
