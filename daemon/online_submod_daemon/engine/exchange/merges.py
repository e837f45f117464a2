"""Move a history from one shard to another.

A `merge` whose two users are on different shards makes a round trip. The user's shard notes it as
open, and sends it outward. The guest's shard subtracts the history from the counts, hands it over,
and sends the event back behind it. So once the event is acknowledged, the history has arrived.
"""

from collections.abc import Iterator
from itertools import islice

from online_submod_daemon.engine.clock import Clock
from online_submod_daemon.engine.exchange.routing import Hop
from online_submod_daemon.engine.feed import Feed
from online_submod_daemon.engine.personal.history_runs import entries_of, runs_of
from online_submod_daemon.engine.records import Leg, Record
from online_submod_daemon.engine.select.sessions import owner_prefix
from online_submod_daemon.engine.shards.packs import Handover
from online_submod_daemon.engine.shards.placement import hash_in, history_key
from online_submod_daemon.engine.shards.shard import OpenMerge
from online_submod_daemon.engine.state.storage import encode
from online_submod_daemon.protocol.events import Merge
from online_submod_daemon.protocol.values import as_name

_ENTRIES_PER_PIECE = 500  # This many fit in a record even with the longest ids.


def is_across_shards(feed: Feed, event: Merge, record: Record) -> bool:
    shard = feed.shard
    return (shard.has_others and record.leg is Leg.OUTWARD) or not shard.serves(str(event.from_))


def apply_leg(feed: Feed, event: Merge, record: Record, clock: Clock) -> Hop | None:
    """Do this shard's part of the round trip. Returns the event's next hop, or None at the end."""
    guest = as_name(event.from_, "from")
    user_key, guest_key = history_key(as_name(event.user, "user")), history_key(guest)
    shard, spread, merge = feed.shard, feed.shard.spread, encode(record.origin)
    feed.advance(clock)
    if record.leg is Leg.RETURN:
        shard.close_merge(user_key, merge)
        return None
    if record.leg is Leg.OUTWARD:
        feed.sessions.end_all(owner_prefix(guest))
        shard.redirect_merges(guest_key, user_key)
        for piece in handovers(feed, guest_key, user_key, merge):
            shard.send(spread.shard_of(hash_in(user_key)), piece)
        return Hop(spread.of_user(hash_in(user_key)), Leg.RETURN)
    theirs = spread.shard_of(hash_in(guest_key))
    shard.open_merge(user_key, OpenMerge(merge, theirs, record.timestamp or 0.0, user_key))
    return Hop(spread.partition_of(theirs), Leg.OUTWARD)


def handovers(feed: Feed, key: bytes, heir: bytes, merge: bytes | None) -> Iterator[Handover]:
    """Erase a history, subtract it from the counts, and yield it in pieces for `heir`."""
    personal = feed.audience.for_write(key)
    lines = iter(personal.take_back(key).tolist())
    while part := list(islice(lines, _ENTRIES_PER_PIECE)):
        yield Handover(merge, heir, runs_of(personal, part))


def take_over(feed: Feed, piece: Handover) -> None:
    """Join a handed-over piece to its user's history.

    While the piece was on its way, that user may have been forgotten or merged into another.
    """
    shard = feed.shard
    heirs = (merge.heir for merge in shard.merges_into(piece.user) if merge.id == piece.merge)
    if (heir := next(heirs, piece.user)) is None:
        return
    if shard.holds(heir):
        personal = feed.audience.for_write(heir)
        personal.join(heir, entries_of(personal, piece.runs, page=0), feed.clock.now)
    else:
        shard.send(shard.spread.shard_of(hash_in(heir)), Handover(None, heir, piece.runs))
