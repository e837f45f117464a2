"""What an engine on Kafka sends to other partitions, and what it does with their packs."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from operator import attrgetter

from msgspec.structs import replace

from online_submod_daemon.engine.batch import Entry
from online_submod_daemon.engine.clock import Clock
from online_submod_daemon.engine.exchange import copies, merges
from online_submod_daemon.engine.exchange.routing import next_hop
from online_submod_daemon.engine.feed import Feed
from online_submod_daemon.engine.feeds import Feeds
from online_submod_daemon.engine.handlers.feedback import learn_sent_job
from online_submod_daemon.engine.records import Leg, Onward, Outcome, Record
from online_submod_daemon.engine.select.sessions import PERSONAL
from online_submod_daemon.engine.shards import packs
from online_submod_daemon.engine.shards.packs import Pack, Piece
from online_submod_daemon.engine.shards.placement import (
    HOME,
    Assignment,
    Spread,
    hash_in,
    home_partition,
)
from online_submod_daemon.engine.shards.shard import Parcel
from online_submod_daemon.engine.state.storage import StateError
from online_submod_daemon.protocol.decoding import home_feed
from online_submod_daemon.protocol.events import Merge


class Exchange:
    """Writes all that it sends to an outcome's `onward`, in the order in which it must arrive."""

    def __init__(self, assignment: Assignment, feeds: Feeds) -> None:
        self._assignment, self._feeds = assignment, feeds

    def passes_on(
        self, index: int, record: Record, entry: Entry | Exception, outcome: Outcome
    ) -> bool:
        """Forward a record if it belongs to another partition. Returns whether it was forwarded."""
        if isinstance(entry, Entry):
            name, event = entry.feed, entry.event
        else:
            name, event = home_feed(record.value, record.key), None
        (here, partitions), feed = self._assignment, self._feeds.find(name)
        home = home_partition(name, partitions)
        shard = None if feed is None else feed.shard
        if (hop := next_hop(record, event, name, here, home, shard)) is None:
            return False
        if feed is not None and feed.items.has_changes:
            self.flush(feed, outcome)  # The event must not overtake earlier item changes.
        outcome.onward.append(Onward(hop.partition, replace(record, leg=hop.leg), index))
        return True

    def merge(self, feed: Feed, entry: Entry, record: Record, outcome: Outcome) -> bool:
        """Do this shard's part of a merge across shards. Returns whether the merge is complete."""
        assert type(entry.event) is Merge
        clock = feed.clock_after(entry.event, entry.ts, entry.logged)
        if (hop := merges.apply_leg(feed, entry.event, record, clock)) is not None:
            self.flush(feed, outcome)
            outcome.onward.append(Onward(hop.partition, replace(record, leg=hop.leg), entry.index))
        return hop is None

    def flush(self, feed: Feed, outcome: Outcome) -> None:
        """Send all that the feed has queued. Call this before its changes are collected."""
        if not (shard := feed.shard).has_others:
            return
        if shard.is_home:
            copies.copy_changed_items(feed, outcome.changes)
        else:
            _report_home(feed)
        unsent, shard.unsent = shard.unsent, []
        for shards, parcels in groupby(unsent, attrgetter("to")):
            pieces = [(parcel.source, parcel.piece) for parcel in parcels]
            self._post(feed, shard.layout.generation, shards, pieces, outcome)

    def before_drop(self, feed: Feed, outcome: Outcome) -> None:
        """Tell the other shards that the feed ends."""
        others = range(1, feed.shard.layout.shards)
        self._post(feed, "", others, [(HOME, packs.NewLayout(0, {}))], outcome)

    def after_configure(self, feed: Feed, record: Record, outcome: Outcome) -> None:
        """Copy the settings to the other shards, or start a new layout if their number changed."""
        shard, earlier, shards = feed.shard, feed.shard.layout.shards, feed.settings.shards
        if shards == earlier == 1:
            return
        if shards == earlier:
            shard.announce(packs.SettingsCopy(feed.stored_settings))
        else:
            generation = f"{getattr(record.origin, 'offset', '')}@{record.timestamp}"
            layout = copies.layout_of(feed, shards) if feed.settings.personal else None
            pieces = [(HOME, layout or packs.NewLayout(0, {}))]
            self._post(feed, generation, range(1, max(earlier, shards)), pieces, outcome)
            shard.unsent.clear()
            shard.lay_out(generation, shards, HOME)
            feed.sessions.end_all(PERSONAL)
            feed.tallies.clear()
            if shard.has_others:
                copies.copy_catalogue(feed, after="")
        self.flush(feed, outcome)

    def receive(self, name: str, pack: Pack, outcome: Outcome) -> bool:
        """Apply a pack, unless it is for another layout. Returns whether the feed has changed."""
        match pack.pieces:
            case [(_, packs.NewLayout() as layout)]:
                return self._start_afresh(name, pack.generation, layout, outcome)
        feed = self._feeds.find(name)
        if not (
            feed and feed.settings.personal and feed.shard.layout.generation == pack.generation
        ):
            return False
        feed.advance(Clock(pack.now, pack.trails) if pack.now > feed.clock.now else feed.clock)
        try:
            _apply_pieces(feed, pack.pieces)
        except (StateError, ValueError) as error:
            # Set the pack aside as a fault. A `StateError` would stop the whole partition.
            raise RuntimeError(f"a pack is damaged ({type(error).__name__})") from None
        return True

    def _start_afresh(
        self, name: str, generation: str, layout: packs.NewLayout, outcome: Outcome
    ) -> bool:
        """Replace this partition's shard with one of the new layout, if that has one here.

        The home changes the layout only if it knows of no history, but one may have begun here
        since. The home has ignored its steps, so it is handed to its new shard and counted there
        anew.
        """
        spread = Spread.of(name, layout.shards, self._assignment.partitions)
        if (old := self._feeds.find(name)) is not None:
            personal = old.audience.feed if layout.shards else None
            for key in sorted(personal.histories) if personal else ():
                pieces = [(HOME, piece) for piece in merges.handovers(old, key, key, None)]
                self._post(old, generation, [spread.shard_of(hash_in(key))], pieces, outcome)
            self._feeds.drop(name, outcome.changes)
        if (number := spread.shard_on(self._assignment.partition)) is None:
            return False
        copies.start_from(layout, feed := self._feeds.blank(name), outcome.changes)
        feed.shard.lay_out(generation, layout.shards, number)
        self._feeds.keep(feed)
        return True

    def _post(
        self,
        feed: Feed,
        generation: str,
        shards: Sequence[int],
        pieces: Iterable[tuple[int, Piece]],
        outcome: Outcome,
    ) -> None:
        spread, key = feed.shard.spread, feed.context.name.encode()
        for pack in packs.encode_packs(generation, feed.clock.now, feed.clock.trails, pieces):
            record = Record(pack, key, leg=Leg.PACK)
            outcome.onward += (Onward(spread.partition_of(each), record) for each in shards)


def _report_home(feed: Feed) -> None:
    """Queue for the home what has changed here: the experiment's sums, and the census."""
    shard, experiment = feed.shard, feed.settings.experiment
    # The sums travel only with other pieces, so that a visit outside the sample sends no pack.
    if experiment is not None and feed.tallies.is_unreported and shard.unsent:
        feed.tallies.is_unreported = False
        shard.send(
            HOME, packs.ExperimentSums(experiment.name, experiment.started, feed.tallies.own)
        )
    if (has_some := feed.audience.has_histories) != bool(shard.layout.inhabited):
        shard.note_histories(shard.layout.number, has_some)
        # The home must never have the steps of a history that it does not know of.
        census = Parcel(range(HOME + 1), shard.layout.number, packs.Census(has_some))
        shard.unsent.insert(0 if has_some else len(shard.unsent), census)


def _apply_pieces(feed: Feed, pieces: list[tuple[int, Piece]]) -> None:
    """Apply a pack's pieces in order. Consecutive copies of items are loaded in one call."""
    shard, items = feed.shard, {}
    for source, piece in pieces:
        if type(piece) is packs.ItemCopy:
            items[piece.id] = piece.record
            continue
        if items:
            feed.items.take_copies(items)
            items = {}
        match piece:
            case packs.Learning():
                if source != shard.layout.number:
                    feed.audience.learn_from_shard(piece, feed.clock.now)
                shard.relay(source, piece)
            case packs.JobForHome():
                learn_sent_job(feed, piece.job)
            case packs.ExperimentSums():
                running = feed.settings.experiment
                if running and (running.name, running.started) == (piece.name, piece.started):
                    feed.tallies.take_sums(source, piece.sums)
                    feed.tallies.extend_curve(running, feed.clock.now)
            case packs.Census():
                shard.note_histories(source, piece.has_histories)
            case packs.SettingsCopy():
                feed.take_settings(piece.record)
            case packs.CopyMore():
                copies.copy_catalogue(feed, piece.after)
            case packs.Handover():
                merges.take_over(feed, piece)
    if items:
        feed.items.take_copies(items)
