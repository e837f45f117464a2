"""The engine: it applies batches of records to feeds, and says what to publish and store."""

import gc
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast

from msgspec.structs import replace

import online_submod as osm
from online_submod_daemon.engine.answers import Reply, refusal, too_many_answers
from online_submod_daemon.engine.batch import Batch, Entry
from online_submod_daemon.engine.exchange.exchange import Exchange
from online_submod_daemon.engine.exchange.merges import is_across_shards
from online_submod_daemon.engine.faults import log_fault
from online_submod_daemon.engine.feed import HANDLERS, EventResult, Feed
from online_submod_daemon.engine.feeds import Feeds
from online_submod_daemon.engine.growth import is_small, is_small_pack
from online_submod_daemon.engine.records import (
    EngineFault,
    Leg,
    Outcome,
    Output,
    PassedOver,
    Record,
)
from online_submod_daemon.engine.shards.packs import Pack
from online_submod_daemon.engine.shards.placement import Assignment
from online_submod_daemon.engine.state.memory import Memory
from online_submod_daemon.engine.state.storage import StateError
from online_submod_daemon.engine.upsert_runs import apply_run, find_runs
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
    TYPE_NAMES,
    Configure,
    Drop,
    Event,
    Feedback,
    Merge,
    RequestEvent,
    Select,
    is_read,
)
from online_submod_daemon.protocol.limits import Limits
from online_submod_daemon.protocol.values import quote


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Pause the garbage collector: a load creates millions of objects, and no cycles."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


class Engine:
    """The feeds of one log or partition, to be used from one thread at a time.

    Outputs and state depend only on the records: not on how they were cut into batches, nor on
    restarts. The one exception is `memory`, which the engines of a process share. When it is nearly
    full, what one engine refuses depends on the others.

    A `read_only` engine is a replica's. It answers gets and selects without a session, refuses all
    other events, and changes only through `load`.

    An engine with an `assignment` folds one Kafka partition. It forwards the records that belong to
    other partitions, and its feeds may have shards. Without one, `personal.shards` has no effect.
    """

    def __init__(
        self,
        limits: Limits | None = None,
        privacy_key: bytes | None = None,
        read_only: bool = False,
        memory: Memory | None = None,
        assignment: Assignment | None = None,
    ) -> None:
        self._limits = limits or Limits()
        self._read_only = read_only
        self.memory = memory or Memory(self._limits.max_memory_bytes)
        self._feeds = Feeds(self._limits, privacy_key, self.memory.join(self), assignment)
        has_others = assignment is not None and assignment.partitions > 1 and not read_only
        self._exchange = Exchange(assignment, self._feeds) if assignment and has_others else None

    def __contains__(self, feed: str) -> bool:
        return feed in self._feeds

    def shards_of(self, feed: str) -> int:
        """The feed's number of shards, or 0 if none is here. Any thread may call this."""
        found = self._feeds.find(feed)
        return 0 if found is None else found.shard.layout.shards

    def apply(self, records: Sequence[Record], fault: EngineFault | None = None) -> Outcome:
        """Apply a batch in order. See `EngineFault` for what to do if a record trips a bug."""
        suspects = fault.suspects if fault else frozenset()
        batch = Batch(records, self._limits, suspects)
        outcome = Outcome()
        touched: dict[str, None] = {}  # An ordered set of the feeds that have unsaved changes.
        done: set[int] = set()  # The records that were applied as part of an upsert run.
        headroom = self.memory.headroom
        if not self._read_only:
            self._feeds.resume()
        # After a fault each record is applied and stored alone, so that a failure has one suspect.
        runs = (
            {} if fault or self._read_only else find_runs(batch, records, self._feeds, self.memory)
        )
        for index, entry in enumerate(batch.entries):
            if index in done:
                continue
            if index in runs and apply_run(run := runs[index], self._feeds):
                touched[run[0].feed] = None
                outcome.events[run[0].feed, "upsert"] += len(run)
                done.update([each.index for each in run])
                continue
            if self._exchange and self._exchange.passes_on(index, records[index], entry, outcome):
                continue
            if isinstance(entry, osm.InputError):
                self._refuse(index, records[index], entry, outcome)
                continue
            try:
                try:
                    room = self.memory.room
                    if self._apply_entry(entry, records[index], batch, outcome):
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
            self._feeds.count_deferred()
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
        """Put the loaded records into effect now, so that the next `apply` need not."""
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
        """`look_up` for a select with these fields. The engine must have all the feed's users."""
        view = self.look_up(Select(feed=feed, like=None if like is None else [like], **fields))
        assert isinstance(view, Preview)
        return view

    def look_up(self, asked: Lookup) -> View | None:
        """Answer a query of the live page. Returns None if another shard must answer it."""
        if (feed := self._feeds.find(name := feed_name(asked.feed, None))) is None:
            raise osm.InputError("unknown_feed", f"there is no feed {quote(name)}")
        return look_up(feed, asked) if is_answered_here(feed, asked) else None

    def _apply_entry(self, entry: Entry, record: Record, batch: Batch, outcome: Outcome) -> bool:
        """Apply one record, or raise `InputError`. Returns whether its feed has unsaved changes."""
        event, name, exchange, feeds = entry.event, entry.feed, self._exchange, self._feeds
        if isinstance(event, Pack):
            return self._receive(name, event, record, outcome)
        if record.leg is Leg.LOOKUP and isinstance(event, Lookup):
            view = encoded_for_another_daemon(name, feeds.find(name), event)
            outcome.outputs.append(Output(entry.index, name, None, "view", view, "get", False))
            return False
        if self._read_only and not is_read(event):
            raise osm.InputError(
                "read_only", "a replica answers only get, and select without a session"
            )
        if isinstance(event, RequestEvent) and outcome.answer_bytes > self.memory.for_answers:
            raise too_many_answers(self.memory.for_answers)
        feed, changed = feeds.find(name), not self._read_only
        if not (small := feed is not None and is_small(event, record, feed)):
            feeds.count_deferred()
        is_done = True
        if type(event) is Drop:
            if exchange and feed:
                exchange.before_drop(feed, outcome)
            feeds.drop(name, outcome.changes)
            changed = False
        elif exchange and feed and type(event) is Merge and is_across_shards(feed, event, record):
            is_done = exchange.merge(feed, entry, record, outcome)
        elif feed is not None:
            self._apply_to(feed, entry, batch, outcome)
        elif HANDLERS[type(event)].creates_feed:
            self._apply_to_new_feed(entry, batch, outcome)
        else:
            self._apply_to(feeds.blank(name), entry, batch, outcome)
            changed = False
        if changed and feed is not None:
            (feeds.keep_deferred if small else feeds.keep)(feed)
        if exchange and type(event) is Configure:
            exchange.after_configure(feeds[name], record, outcome)
        if is_done:
            outcome.events[name, TYPE_NAMES[type(event)]] += 1
        return changed

    def _apply_to(self, feed: Feed, entry: Entry, batch: Batch, outcome: Outcome) -> None:
        """Hand the event to its feed, and add the answer and the metrics to the outcome."""
        event, name = cast(Event, entry.event), entry.feed
        clock = feed.clock_after(event, entry.ts, entry.logged)
        if type(event) is Select and len(waiting := batch.selects_from(entry)) > 1:
            feed.selector.expect(waiting)
        if self._read_only and is_read(event):
            result: EventResult = feed.read(event, clock)
        else:
            result = feed.apply(event, clock)
        if result is None:
            return
        scenario = getattr(event, "scenario", None)
        if isinstance(result, Reply):
            request_id, answer, kind = result.request_id, result.answer, TYPE_NAMES[type(event)]
            outcome.outputs.append(
                Output(
                    entry.index, name, request_id, "decision", answer, kind, feed.private, scenario
                )
            )
            outcome.answer_bytes += len(answer)
            if result.quality is not None:
                outcome.qualities.append(result.quality)
        elif isinstance(result, PassedOver):
            outcome.passed_over[name, result.reason] += 1
        elif scenario is not None:
            outcome.visits[name, scenario] += result.is_visit
            outcome.hits[name, scenario] += result.is_hit

    def _apply_to_new_feed(self, entry: Entry, batch: Batch, outcome: Outcome) -> None:
        """The feed comes to exist only if its first event is accepted."""
        feed = self._feeds.propose(entry.feed)
        try:
            self._apply_to(feed, entry, batch, outcome)
            self._feeds.keep(feed)
        finally:
            self._feeds.count(entry.feed)

    def _receive(self, name: str, pack: Pack, record: Record, outcome: Outcome) -> bool:
        """Apply a pack from another shard. Returns whether its feed has changes to store."""
        if not (small := is_small_pack(pack, record)):
            self._feeds.count_deferred()
        if self._exchange is None or not self._exchange.receive(name, pack, outcome):
            return False
        (self._feeds.keep_deferred if small else self._feeds.keep)(self._feeds[name])
        return True

    def _make_room(
        self, entry: Entry, growth: int, touched: dict[str, None], outcome: Outcome
    ) -> None:
        """Evict histories, because the event has left less free memory than the headroom."""
        taught = self._feeds.find(entry.feed) if type(entry.event) is Feedback else None
        if (eviction := self._feeds.make_room(growth, taught)) is not None:
            name, histories = eviction
            touched[name] = None
            outcome.evicted[name] += histories

    def _refuse(self, index: int, record: Record, error: osm.InputError, outcome: Outcome) -> None:
        # A pack may hold a history, so its dead letter omits it. No sender awaits an answer.
        if is_pack := record.leg is Leg.PACK:
            record = replace(record, value=None)
        heading = read_heading(record.value, record.key)
        output, letter = refusal(index, record, heading, error, self._is_private(heading.feed))
        if not is_pack:
            outcome.outputs.append(output)
        outcome.dead_letters.append(letter)

    def _is_private(self, name: str) -> bool:
        return name in self._feeds and self._feeds[name].private

    def _collect(self, touched: dict[str, None], outcome: Outcome) -> None:
        """Move the unsaved state records and unsent packs of these feeds into the outcome."""
        for feed in filter(None, map(self._feeds.find, touched)):
            if self._exchange:
                self._exchange.flush(feed, outcome)
            feed.collect_changes(outcome.changes)
        touched.clear()
