"""The engine: it applies batches of records to feeds, and says what to publish and store."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import online_submod as osm
from online_submod_daemon.engine.answers import refusal
from online_submod_daemon.engine.clock import Clock, is_far_ahead
from online_submod_daemon.engine.faults import internal_error, log_fault
from online_submod_daemon.engine.feed import Feed
from online_submod_daemon.engine.preview import preview, summary
from online_submod_daemon.engine.records import Changes, EngineFault, Outcome, Output, Record
from online_submod_daemon.engine.storage import StateError, key_text
from online_submod_daemon.engine.views import FeedSummary, Preview
from online_submod_daemon.protocol.decoding import decode_event, feed_name, read_heading
from online_submod_daemon.protocol.events import EVENT_TYPES, Event, Select, Vector
from online_submod_daemon.protocol.limits import Limits
from online_submod_daemon.protocol.values import as_seconds, quote

_TYPE_NAMES = {kind: name for name, kind in EVENT_TYPES.items()}
_MAX_SHARED_SCAN = 32
_LOOK_AHEAD = 256


class _Entry(NamedTuple):
    """A decoded record, with the feed that it is for and its times in seconds."""

    event: Event
    feed: str
    ts: float | None
    logged: float | None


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
        entries = [
            internal_error() if index in suspects else self._decode(record)
            for index, record in enumerate(records)
        ]
        outcome = Outcome()
        touched: dict[str, Feed] = {}
        for index, entry in enumerate(entries):
            if isinstance(entry, osm.InputError):
                self._refuse(index, records[index], entry, outcome)
                continue
            try:
                try:
                    touched[entry.feed] = self._run(index, entry, entries, outcome)
                except osm.InputError as error:
                    self._refuse(index, records[index], error, outcome)
                # After a fault each record's state is encoded at once, so that a failure
                # there has one suspect.
                if fault:
                    self._collect(touched, outcome.changes)
            except StateError:
                raise
            except Exception as error:
                log_fault(error, entry.feed, quote_message=not self._is_private(entry.feed))
                raise EngineFault(suspects | {index}) from None
        try:
            self._collect(touched, outcome.changes)
        except Exception:
            raise EngineFault(suspects) from None
        return outcome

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

    def _decode(self, record: Record) -> _Entry | osm.InputError:
        try:
            event = decode_event(record.value, self._limits)
            ts = None if event.ts is None else as_seconds(event.ts, "ts")
            return _Entry(event, feed_name(event.feed, record.key), ts, record.timestamp)
        except osm.InputError as error:
            return error
        except Exception as error:
            log_fault(error, read_heading(record.value, record.key).feed, quote_message=False)
            return internal_error()

    def _run(
        self,
        index: int,
        entry: _Entry,
        batch: Sequence[_Entry | osm.InputError],
        outcome: Outcome,
    ) -> Feed:
        event, name, ts, logged = entry
        feed = self._feeds.get(name) or self._new_feed(name)
        clock = self._clock_after(feed, entry)
        if type(event) is Select and event.session is None:
            if not feed.selector.is_prepared(event):
                self._share_scan(feed, batch[index : index + _LOOK_AHEAD])
            reply = feed.read(event, clock) if self._read_only else feed.apply(event, clock)
        elif self._read_only:
            raise osm.InputError(
                "read_only",
                "a replica answers only select without a session",
            )
        else:
            reply = feed.apply(event, clock)
        if not self._read_only:
            self._feeds[name] = feed
        kind = _TYPE_NAMES[type(event)]
        outcome.events[name, kind] += 1
        if ts is not None and is_far_ahead(ts, logged, self._limits.max_skew_s):
            outcome.skewed.append(index)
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

    def _clock_after(self, feed: Feed, entry: _Entry) -> Clock:
        return feed.clock.after(entry.ts, entry.logged, self._limits.max_skew_s)

    def _share_scan(self, feed: Feed, upcoming: Sequence[_Entry | osm.InputError]) -> None:
        """Prepare the selects that will see the feed's catalogue just as it is now."""
        run: list[Select] = []
        for entry in upcoming:
            if isinstance(entry, osm.InputError) or entry.feed != feed.context.name:
                continue
            event = entry.event
            if type(event) is not Select or feed.catalog.due(self._clock_after(feed, entry).now):
                break
            if event.session is None:
                run.append(event)
                if len(run) == _MAX_SHARED_SCAN:
                    break
        if len(run) > 1:
            feed.selector.prepare(run, feed.settings.select)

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
