"""The engine: it applies batches of records to feeds, and says what to publish and store."""

import gc
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import cast

import online_submod as osm
from online_submod_daemon.engine.answers import refusal
from online_submod_daemon.engine.batch import Batch, Entry
from online_submod_daemon.engine.clock import Clock
from online_submod_daemon.engine.faults import log_fault
from online_submod_daemon.engine.feed import Feed
from online_submod_daemon.engine.preview import preview, summary
from online_submod_daemon.engine.records import Changes, EngineFault, Outcome, Output, Record
from online_submod_daemon.engine.storage import StateError, key_text
from online_submod_daemon.engine.views import FeedSummary, Preview
from online_submod_daemon.protocol.decoding import read_heading
from online_submod_daemon.protocol.events import EVENT_TYPES, Select, Upsert, Vector
from online_submod_daemon.protocol.limits import Limits
from online_submod_daemon.protocol.values import quote

_TYPE_NAMES = {kind: name for name, kind in EVENT_TYPES.items()}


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


class Engine:
    """The feeds of one log or partition, to be used from one thread at a time.

    Outputs and state depend only on the records: not on how they were cut into batches, nor
    on restarts. A `read_only` engine is a replica's. It answers selects that have no session,
    refuses all else, and changes only through `load`.
    """

    def __init__(
        self,
        limits: Limits | None = None,
        privacy_key: bytes | None = None,
        read_only: bool = False,
    ) -> None:
        self._limits = limits or Limits()
        self._privacy_key = privacy_key
        self._read_only = read_only
        self._feeds: dict[str, Feed] = {}

    def __contains__(self, feed: str) -> bool:
        return feed in self._feeds

    def apply(self, records: Sequence[Record], fault: EngineFault | None = None) -> Outcome:
        """Apply a batch in order. See `EngineFault` for what to do if a record trips a bug."""
        suspects = fault.suspects if fault else frozenset()
        batch = Batch(records, self._limits, suspects)
        outcome = Outcome()
        touched: dict[str, Feed] = {}
        done: set[int] = set()
        # After a fault each record is applied and stored alone, so that a failure has one suspect.
        runs = {} if fault or self._read_only else batch.upsert_runs()
        for index, entry in enumerate(batch.entries):
            if index in done:
                continue
            if isinstance(entry, osm.InputError):
                self._refuse(index, records[index], entry, outcome)
                continue
            if index in runs and self._upsert_run(runs[index], outcome):
                touched[entry.feed] = self._feeds[entry.feed]
                done.update([each.index for each in runs[index]])
                continue
            try:
                try:
                    touched[entry.feed] = self._run(entry, batch, outcome)
                except osm.InputError as error:
                    self._refuse(index, records[index], error, outcome)
                if fault:
                    self._collect(touched, outcome.changes)
            except StateError:
                raise
            except Exception as error:
                log_fault(error, entry.feed, quote_message=not self._is_private(entry.feed))
                raise EngineFault(suspects | {index}) from None
        outcome.skewed = batch.skewed(outcome.outputs)
        try:
            self._collect(touched, outcome.changes)
        except Exception:
            raise EngineFault(suspects) from None
        return outcome

    @_collector_paused()
    def load(self, pairs: Iterable[tuple[bytes, bytes | None]]) -> None:
        """Take in state records, in any key order and over any number of calls.

        The last write of a key wins, and None deletes. After a `StateError`, drop the engine.
        """
        sorted_out: defaultdict[bytes, defaultdict[bytes, Changes]]
        sorted_out = defaultdict(lambda: defaultdict(dict))
        for key, value in pairs:
            feed, _, rest = key.partition(b"\x00")
            if feed:  # Keys without a feed belong to the log.
                sorted_out[feed][rest[:1]][rest[1:]] = value
        for feed, records in sorted_out.items():
            name = key_text(feed)
            if name not in self._feeds:
                self._feeds[name] = Feed(name, self._limits, self._privacy_key)
            try:
                self._feeds[name].load(records)
            except (StateError, osm.InputError) as error:
                raise StateError(f"cannot load feed {quote(name)}: {error}") from None

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        """Every live state record. Finish reading it before the next `apply` or `load`."""
        for feed in self._feeds.values():
            yield from feed.dump()

    def feeds(self) -> list[FeedSummary]:
        return [summary(self._feeds[name], self._read_only) for name in sorted(self._feeds)]

    def preview(
        self,
        feed: str,
        *,
        k: int | None = None,
        diversity: float | None = None,
        query: Vector | None = None,
        like: str | None = None,
    ) -> Preview:
        """Plain top-k beside the curated list, for a `query` or for more `like` an item."""
        if feed not in self._feeds:
            raise osm.InputError("unknown_feed", f"there is no feed {quote(feed)}")
        return preview(self._feeds[feed], k, diversity, query, like)

    def _upsert_run(self, run: Sequence[Entry], outcome: Outcome) -> bool:
        """Try to apply one feed's run of upserts in a single step."""
        feed = self._feeds.get(run[0].feed)
        if feed is None:
            return False
        clock = feed.clock
        for entry in run:
            if entry.ts is not None or entry.logged != clock.now:  # Most share a millisecond.
                clock = clock.after(entry.ts, entry.logged, self._limits.max_skew_s)
        try:
            applied = feed.upsert_all(cast(list[Upsert], [entry.event for entry in run]), clock)
        except StateError:
            raise
        except Exception:
            raise EngineFault(frozenset()) from None
        if applied:
            outcome.events[run[0].feed, "upsert"] += len(run)
        return applied

    def _run(self, entry: Entry, batch: Batch, outcome: Outcome) -> Feed:
        index, event, name = entry.index, entry.event, entry.feed
        feed = self._feeds.get(name) or self._new_feed(name)
        clock = self._clock_after(feed, entry)
        if type(event) is Select and len(waiting := batch.selects_from(entry)) > 1:
            feed.selector.expect(waiting)
        if type(event) is Select and event.session is None:
            reply = feed.read(event, clock) if self._read_only else feed.apply(event, clock)
        elif self._read_only:
            raise osm.InputError("read_only", "a replica answers only select without a session")
        else:
            reply = feed.apply(event, clock)
        if not self._read_only:
            self._feeds[name] = feed
        kind = _TYPE_NAMES[type(event)]
        outcome.events[name, kind] += 1
        if reply is not None:
            outcome.outputs.append(
                Output(index, name, reply.request_id, "decision", reply.answer, kind, feed.private)
            )
            if reply.quality is not None:
                outcome.qualities.append(reply.quality)
        return feed

    def _new_feed(self, name: str) -> Feed:
        if len(self._feeds) >= self._limits.max_feeds and not self._read_only:
            raise osm.InputError(
                "limit_exceeded", f"no room for feed {name}: max_feeds is {self._limits.max_feeds}"
            )
        return Feed(name, self._limits, self._privacy_key)

    def _clock_after(self, feed: Feed, entry: Entry) -> Clock:
        return feed.clock.after(entry.ts, entry.logged, self._limits.max_skew_s)

    def _refuse(self, index: int, record: Record, error: osm.InputError, outcome: Outcome) -> None:
        heading = read_heading(record.value, record.key)
        output, letter = refusal(index, record, heading, error, self._is_private(heading.feed))
        outcome.outputs.append(output)
        outcome.dead_letters.append(letter)

    def _is_private(self, name: str) -> bool:
        return name in self._feeds and self._feeds[name].private

    def _collect(self, touched: dict[str, Feed], changes: Changes) -> None:
        if not self._read_only:
            for feed in touched.values():
                feed.collect_changes(changes)
        touched.clear()
