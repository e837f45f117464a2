"""Which partition must apply a record, and how the record gets there.

A daemon that produces records chooses their `first_hops` from what it knows. The engine that reads
one calls `next_hop`, which has the last word.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import msgspec

from online_submod.request import Name
from online_submod_daemon.engine.records import Leg, Record
from online_submod_daemon.engine.shards.packs import Pack
from online_submod_daemon.engine.shards.placement import Spread, history_key, key_hash
from online_submod_daemon.engine.shards.shard import Shard
from online_submod_daemon.protocol.decoding import home_feed
from online_submod_daemon.protocol.events import TYPE_NAMES, Event, Get, Merge, Select

# A request that comes this soon after its user's merge waits for the merge. A later one does not,
# or else a guest's shard that is down would hold up the users of other shards.
_WAIT_FOR_MERGE_S = 5.0


class Hop(NamedTuple):
    partition: int
    leg: Leg


def next_hop(
    record: Record, event: Event | Pack | None, feed: str, here: int, home: int, shard: Shard | None
) -> Hop | None:
    """Where to forward a record, or None to apply it here. `event` is None if it did not decode."""
    if record.leg is Leg.PACK or isinstance(event, Pack):
        return None
    if shard is None or not shard.has_others:
        return None if here == home else Hop(home, record.leg)
    if here != home and _is_in_feeds_order(record, feed):
        return Hop(home, record.leg)
    if (user := getattr(event, "user", None)) is None:
        if here == home or event is None:  # Any shard can refuse a record that does not decode.
            return None
        stays = _suits_any_shard(TYPE_NAMES[type(event)], getattr(event, "session", None))
        return None if stays else Hop(home, record.leg)
    own = shard.spread.of_user(key_hash(str(user)))
    if record.leg is Leg.OUTWARD:
        return None if type(event) is Merge else Hop(own, Leg.RETURN)
    if own != here:
        return Hop(own, Leg.LOOKUP if record.leg is Leg.LOOKUP else Leg.ROUTED)
    if shard.has_open_merges and record.leg in (Leg.PRODUCED, Leg.ROUTED):
        return _behind_merge(record, event, str(user), shard)
    return None


def _is_in_feeds_order(record: Record, feed: str) -> bool:
    """Whether the record was keyed by feed, and so must not overtake earlier item events.

    Such a record has to go by way of the home.
    """
    return record.leg is Leg.PRODUCED and (not record.key or record.key == feed.encode())


def _suits_any_shard(kind: str, session: Name | None) -> bool:
    """Whether every shard can apply an event that names no user. The others need the home."""
    return kind in ("select", "feedback") and session is None


def _behind_merge(record: Record, event: object, user: str, shard: Shard) -> Hop | None:
    """Send a request on the same round trip as its user's merge, so that it returns after it."""
    merges = shard.merges_into(history_key(user)) if type(event) in (Select, Get) else []
    if merges and (record.timestamp or 0) < merges[-1].time + _WAIT_FOR_MERGE_S:
        return Hop(shard.spread.partition_of(merges[-1].shard), Leg.OUTWARD)
    return None


class _RoutingFields(msgspec.Struct, gc=False):
    type: str
    user: Name | None = None
    session: Name | None = None


_decode_routing_fields = msgspec.json.Decoder(_RoutingFields).decode

Known = Callable[[str], tuple[Spread, int]]
"""Gives a feed's spread as far as this process knows, and the partition of a nearby shard."""


def first_hops(records: Sequence[Record], known: Known) -> list[Hop]:
    """Where to send records that arrive together. The engines correct an outdated spread.

    A feed's records go straight to their shards, unless one of them needs the home. Then all go by
    way of the home, and so keep their order.
    """
    feeds = [home_feed(record.value, record.key) for record in records]
    spreads = {feed: known(feed) for feed in set(feeds)}
    direct = [
        _own_partition(record, *spreads[feed]) for record, feed in zip(records, feeds, strict=True)
    ]
    by_home = {feed for feed, own in zip(feeds, direct, strict=True) if own is None}
    return [
        Hop(spreads[feed][0].home, record.leg)
        if own is None or feed in by_home
        else Hop(own, Leg.ROUTED if record.leg is Leg.PRODUCED else record.leg)
        for record, feed, own in zip(records, feeds, direct, strict=True)
    ]


def _own_partition(record: Record, spread: Spread, local: int) -> int | None:
    """The partition that can apply the record directly, or None if it needs the home."""
    if spread.shards == 1:
        return None
    try:
        fields = _decode_routing_fields(record.value or b"")
    except (ValueError, RecursionError):
        return None
    if fields.user is not None:
        return spread.of_user(key_hash(str(fields.user)))
    return local if _suits_any_shard(fields.type, fields.session) else None
