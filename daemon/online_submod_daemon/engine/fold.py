"""The engine: it applies batches of records to feeds, and says what to publish and store."""

import gc
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeGuard, cast

from msgspec.structs import replace

import online_submod as osm
from online_submod_daemon.engine.answers import refusal, too_many_answers
from online_submod_daemon.engine.batch import Batch, Entry
from online_submod_daemon.engine.exchange.exchange import Exchange
from online_submod_daemon.engine.exchange.merges import is_across_shards
from online_submod_daemon.engine.faults import log_fault
from online_submod_daemon.engine.feed import Feed
from online_submod_daemon.engine.feeds import Feeds
from online_submod_daemon.engine.records import (
    EngineFault,
    Leg,
    Outcome,
    Output,
    PassedOver,
    Reaction,
    Record,
)
from online_submod_daemon.engine.select.selector import Reply
from online_submod_daemon.engine.shards.packs import Pack
from online_submod_daemon.engine.shards.placement import Place
from online_submod_daemon.engine.state.memory import Memory
from online_submod_daemon.engine.state.storage import StateError
from online_submod_daemon.engine.views.lookups import (
    Lookup,
    View,
    encoded_for_another_daemon,
    is_answered_here,
    look_up,
)
from online_submod_daemon.engine.views.preview import summary
from online_submod_daemon.engine.views.shapes import FeedSummary, Preview
from online_submod_daemon.protocol.decoding import feed_name, read_heading
from online_submod_daemon.protocol.events import (
    EVENT_TYPES,
    Configure,
    Delete,
    Drop,
    Event,
    Feedback,
    Forget,
    Get,
    Merge,
    RequestEvent,
    ScheduleEvent,
    Select,
    UpdateEvent,
    Upsert,
)
from online_submod_daemon.protocol.limits import Limits
from online_submod_daemon.protocol.values import quote

_TYPE_NAMES = {kind: name for name, kind in EVENT_TYPES.items()}
_SMALL_BYTES = 8192
# The most that an event adds to counted memory. A label of a few bytes takes some hundreds.
_MOST_PER_ITEM, _MOST_PER_BYTE, _MOST_IF_SMALL = 16 << 10, 128, 8 << 20


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A load holds millions of objects and makes no cycles: searching them is wasted time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _stores_nothing(event: Event) -> TypeGuard[Select | Get]:
    return type(event) is Get or (type(event) is Select and event.session is None)


def _is_small(event: Event, record: Record, feed: Feed) -> bool:
    """Whether it can add but little to the feed. A first vector makes room for all the others."""
    if len(record.value or b"") > _SMALL_BYTES or feed.settings.privacy is not None:
        return False
    if isinstance(event, Upsert):
        return feed.catalog.dimension is not None
    return type(event) in (Feedback, ScheduleEvent, Delete) or _stores_nothing(event)


def _most_growth(event: Event | Pack, record: Record, feed: Feed | None) -> float:
    if isinstance(event, Pack):
        return math.inf
    if _stores_nothing(event):
        return 0
    if feed is None:
        return math.inf
    if isinstance(event, Upsert | Delete) and feed.catalog.dimension and not feed.private:
        return _MOST_PER_ITEM + _MOST_PER_BYTE * len(record.value or b"")
    return _MOST_IF_SMALL if _is_small(event, record, feed) else math.inf


class Engine:
    """The feeds of one log or partition, to be used from one thread at a time.

    Outputs and state depend only on the records: not on how they were cut into batches, nor
    on restarts. A `read_only` engine is a replica's. It answers gets and selects without a session,
    refuses all else, and changes only through `load`. The engines of a process share a `memory`,
    so where that is nearly full, what one refuses depends on the others.

    With a `place` it is one of Kafka's partitions. It passes on the records that belong to others,
    and a feed may have shards. Without one, `personal.shards` changes nothing.
    """

    def __init__(
        self,
        limits: Limits | None = None,
        privacy_key: bytes | None = None,
        read_only: bool = False,
        memory: Memory | None = None,
        place: Place | None = None,
    ) -> None:
        self._limits = limits or Limits()
        self._read_only = read_only
        self.memory = memory or Memory(self._limits.max_memory_bytes)
        self._feeds = Feeds(self._limits, privacy_key, self.memory.join(self), place)
        has_others = place is not None and place.partitions > 1 and not read_only
        self._exchange = Exchange(place, self._feeds) if place and has_others else None

    def __contains__(self, feed: str) -> bool:
        return feed in self._feeds

    def shards_of(self, feed: str) -> int:
        """0 unless one of them is here. Any thread may ask."""
        found = self._feeds.find(feed)
        return 0 if found is None else found.shard.layout.shards

    def apply(self, records: Sequence[Record], fault: EngineFault | None = None) -> Outcome:
        """Apply a batch in order. See `EngineFault` for what to do if a record trips a bug."""
        suspects = fault.suspects if fault else frozenset()
        batch = Batch(records, self._limits, suspects)
        outcome = Outcome()
        touched: dict[str, None] = {}
        done: set[int] = set()
        headroom = self.memory.headroom
        if not self._read_only:
            self._feeds.resume()
        # After a fault each record is applied and stored alone, so that a failure has one suspect.
        runs = {} if fault or self._read_only else self._upsert_runs(batch, records)
        for index, entry in enumerate(batch.entries):
            if index in done:
                continue
            if index in runs and self._upsert_run(runs[index], outcome):
                touched[runs[index][0].feed] = None
                done.update([each.index for each in runs[index]])
                continue
            if self._exchange and self._exchange.passes_on(index, records[index], entry, outcome):
                continue
            if isinstance(entry, osm.InputError):
                self._refuse(index, records[index], entry, outcome)
                continue
            try:
                try:
                    room = self.memory.room
                    if self._run(entry, records[index], batch, outcome):
                        touched[entry.feed] = None
                        if (left := self.memory.room) < headroom:
                            self._make_room(entry, room - left, touched, outcome)
                except osm.InputError as error:
                    self._refuse(index, records[index], error, outcome)
                if fault:
                    self._collect(touched, outcome)
            except StateError:
                raise
            except Exception as error:
                log_fault(error, entry.feed, quote_message=not self._is_private(entry.feed))
                raise EngineFault(suspects | {index}) from None
        outcome.skewed = batch.skewed(outcome)
        outcome.absent = {name for name, _ in outcome.events if name not in self._feeds}
        try:
            self._feeds.settle()
            self._collect(touched, outcome)
            self._feeds.compact()
        except Exception:
            raise EngineFault(suspects) from None
        return outcome

    def refuse_all(self, records: Sequence[Record], error: osm.InputError) -> Outcome:
        """Answer each record with this error, and apply none."""
        outcome = Outcome()
        for index, record in enumerate(records):
            self._refuse(index, record, error, outcome)
        return outcome

    @_collector_paused()
    def load(self, pairs: Iterable[tuple[bytes, bytes | None]]) -> None:
        """Take in state records, in any key order and over any number of calls.

        The last write of a key wins, and None deletes. After a `StateError`, drop the engine.
        """
        self._feeds.load(pairs)

    def settle(self) -> None:
        """Do now what the next `apply` would do with the records that have been loaded."""
        if self._read_only:
            for feed in self._feeds.values():
                feed.audience.settle()
        else:
            self._feeds.resume()

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        """Every live state record. Finish reading it before the next `apply` or `load`."""
        return self._feeds.dump()

    def feeds(self) -> list[FeedSummary]:
        return [summary(self._feeds[name], self._read_only) for name in sorted(self._feeds)]

    def preview(self, feed: str, *, like: str | None = None, **fields: Any) -> Preview:
        """`look_up` for a select with these fields, on an engine that has all the feed's users."""
        view = self.look_up(Select(feed=feed, like=None if like is None else [like], **fields))
        assert isinstance(view, Preview)
        return view

    def look_up(self, asked: Lookup) -> View | None:
        """Answer the live page. None if that is for another of the feed's shards."""
        if (feed := self._feeds.find(name := feed_name(asked.feed, None))) is None:
            raise osm.InputError("unknown_feed", f"there is no feed {quote(name)}")
        return look_up(feed, asked) if is_answered_here(feed, asked) else None

    def _upsert_runs(self, batch: Batch, records: Sequence[Record]) -> dict[int, list[Entry]]:
        """A run overtakes other feeds' events only if there is room for all, in any order."""
        runs = batch.upsert_runs(may_overtake=True)
        if all(run[-1].index - first < len(run) for first, run in runs.items()):
            return runs
        find, entries = self._feeds.find, batch.decoded
        most = sum(_most_growth(e.event, records[e.index], find(e.feed)) for e in entries)
        return (
            runs
            if most <= self.memory.room - self.memory.headroom
            else batch.upsert_runs(may_overtake=False)
        )

    def _upsert_run(self, run: Sequence[Entry], outcome: Outcome) -> bool:
        """Try to apply one feed's run of upserts in a single step."""
        if (feed := self._feeds.find(run[0].feed)) is None or not feed.shard.is_home:
            return False
        self._feeds.settle()
        clock, times = feed.clock, []
        for entry in run:
            if entry.ts is not None or entry.logged != clock.now:  # Most share a millisecond.
                clock = clock.after(entry.ts, entry.logged, self._limits.max_skew_s)
            times.append(clock.now)
        try:
            applied = feed.upsert_all(
                cast(list[Upsert], [each.event for each in run]), times, clock
            )
        except StateError:
            raise
        except Exception:
            raise EngineFault(frozenset()) from None
        if applied:
            self._feeds.keep(feed)
            outcome.events[run[0].feed, "upsert"] += len(run)
        return applied

    def _run(self, entry: Entry, record: Record, batch: Batch, outcome: Outcome) -> bool:
        """Apply one event, or refuse it. Returns whether it left changes in its feed."""
        event, name, exchange = entry.event, entry.feed, self._exchange
        if isinstance(event, Pack):
            return self._receive(name, event, record, outcome)
        if record.leg is Leg.LOOKUP and isinstance(event, Lookup):
            view = encoded_for_another_daemon(name, self._feeds.find(name), event)
            outcome.outputs.append(Output(entry.index, name, None, "view", view, "get", False))
            return False
        if self._read_only and not _stores_nothing(event):
            raise osm.InputError(
                "read_only", "a replica answers only get, and select without a session"
            )
        if isinstance(event, RequestEvent) and outcome.answer_bytes > self.memory.for_answers:
            raise too_many_answers(self.memory.for_answers)
        feed, changed = self._feeds.find(name), not self._read_only
        if not (is_small := feed is not None and _is_small(event, record, feed)):
            self._feeds.settle()
        is_done = True
        if type(event) is Drop:
            if exchange and feed:
                exchange.before_drop(feed, outcome)
            self._feeds.drop(name, outcome.changes)
            changed = False
        elif exchange and feed and type(event) is Merge and is_across_shards(feed, event, record):
            is_done = exchange.merge(feed, entry, record, outcome)
        elif feed is not None:
            self._answer(feed, entry, batch, outcome)
        elif isinstance(event, RequestEvent | UpdateEvent | Forget | Merge):
            self._answer(self._feeds.blank(name), entry, batch, outcome)
            changed = False
        else:
            self._create(entry, batch, outcome)
        if changed and feed is not None:
            (self._feeds.keep_later if is_small else self._feeds.keep)(feed)
        if exchange and type(event) is Configure:
            exchange.after_configure(self._feeds[name], record, outcome)
        if is_done:
            outcome.events[name, _TYPE_NAMES[type(event)]] += 1
        return changed

    def _receive(self, name: str, pack: Pack, record: Record, outcome: Outcome) -> bool:
        """Take in what another shard has sent. Returns whether it left changes in its feed."""
        if not (is_small := len(record.value or b"") <= _SMALL_BYTES and pack.only_teaches):
            self._feeds.settle()
        if self._exchange is None or not self._exchange.receive(name, pack, outcome):
            return False
        (self._feeds.keep_later if is_small else self._feeds.keep)(self._feeds[name])
        return True

    def _make_room(
        self, entry: Entry, growth: int, touched: dict[str, None], outcome: Outcome
    ) -> None:
        learner = self._feeds.find(entry.feed) if type(entry.event) is Feedback else None
        if (made := self._feeds.make_room(growth, learner)) is not None:
            touched[made[0]] = None
            outcome.evicted[made[0]] += made[1]

    def _create(self, entry: Entry, batch: Batch, outcome: Outcome) -> None:
        feed = self._feeds.propose(entry.feed)
        try:
            self._answer(feed, entry, batch, outcome)
            self._feeds.keep(feed)
        finally:
            self._feeds.count(entry.feed)

    def _answer(self, feed: Feed, entry: Entry, batch: Batch, outcome: Outcome) -> None:
        event = cast(Event, entry.event)
        clock = feed.clock_after(event, entry.ts, entry.logged)
        if type(event) is Select and len(waiting := batch.selects_from(entry)) > 1:
            feed.selector.expect(waiting)
        if self._read_only and _stores_nothing(event):
            reply: Reply | PassedOver | Reaction | None = feed.read(event, clock)
        else:
            reply = feed.apply(event, clock)
        if isinstance(reply, PassedOver):
            outcome.passed_over[entry.feed, reply.reason] += 1
        elif isinstance(reply, Reaction):
            if (scenario := getattr(event, "scenario", None)) is not None:
                outcome.visits[entry.feed, scenario] += reply.is_visit
                outcome.hits[entry.feed, scenario] += reply.is_hit
        elif reply is not None:
            kind, private = _TYPE_NAMES[type(event)], feed.private
            outcome.outputs.append(
                Output(
                    entry.index,
                    entry.feed,
                    reply.request_id,
                    "decision",
                    reply.answer,
                    kind,
                    private,
                    getattr(event, "scenario", None),
                )
            )
            outcome.answer_bytes += len(reply.answer)
            if reply.quality is not None:
                outcome.qualities.append(reply.quality)

    def _refuse(self, index: int, record: Record, error: osm.InputError, outcome: Outcome) -> None:
        if is_pack := record.leg is Leg.PACK:  # It may hold a history, and nobody awaits it.
            record = replace(record, value=None)
        heading = read_heading(record.value, record.key)
        output, letter = refusal(index, record, heading, error, self._is_private(heading.feed))
        if not is_pack:
            outcome.outputs.append(output)
        outcome.dead_letters.append(letter)

    def _is_private(self, name: str) -> bool:
        return name in self._feeds and self._feeds[name].private

    def _collect(self, touched: dict[str, None], outcome: Outcome) -> None:
        for feed in filter(None, map(self._feeds.find, touched)):
            if self._exchange:
                self._exchange.flush(feed, outcome)
            feed.collect_changes(outcome.changes)
        touched.clear()
