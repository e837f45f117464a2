"""A feed's state as a shard: its layout, its open merges, and the pieces that it has to send."""

from collections.abc import Iterator, Mapping
from typing import Annotated, NamedTuple

from msgspec import Meta, Struct
from msgspec.structs import replace

import online_submod as osm
from online_submod_daemon.engine.records import RecordWriter
from online_submod_daemon.engine.shards.packs import Piece, ShardNumber
from online_submod_daemon.engine.shards.placement import HOME, Assignment, Spread, hash_in, key_hash
from online_submod_daemon.engine.state.storage import VERSION, Seconds, Stored, decoder, encode

LAYOUT = b""
"""The name of the layout's record. A record of open merges is named by a history key."""
_MERGES_BYTES = 600
# Learning is relayed down a tree from the home, so that no shard writes more copies than this.
_BRANCHES = 16


class StoredLayout(Stored):
    """This is shard `number` of `shards`. `inhabited` lists the shards that have histories.

    The home knows that of every other shard, and any other shard only of itself.
    """

    generation: str
    shards: Annotated[int, Meta(ge=1, lt=2**16)]
    number: ShardNumber
    inhabited: list[ShardNumber]


class OpenMerge(Struct, array_like=True, gc=False):
    """A guest's history has been requested from `shard`, and has not arrived yet.

    It will join the history with the key `heir`, or be discarded if that is None.
    """

    id: bytes
    shard: ShardNumber
    time: Seconds
    heir: bytes | None


class StoredMerges(Stored):
    merges: list[OpenMerge]


class Parcel(NamedTuple):
    """A piece that shard `source` made, queued for the shards in `to`."""

    to: range
    source: int
    piece: Piece


_decode_layout, _decode_merges = decoder(StoredLayout), decoder(StoredMerges)
_NEVER_SHARDED = StoredLayout(VERSION, "", 1, HOME, [])


class Shard(RecordWriter):
    """Every feed has one. In a feed without shards it is the home, and stores nothing."""

    def __init__(self, feed: str, assignment: Assignment | None) -> None:
        super().__init__()
        self.layout = _NEVER_SHARDED
        self.unsent: list[Parcel] = []
        self._feed, self._assignment = feed, assignment
        self._merges: dict[bytes, list[OpenMerge]] = {}

    @property
    def is_home(self) -> bool:
        return self.layout.number == HOME

    @property
    def has_others(self) -> bool:
        return self.layout.shards > 1

    @property
    def spread(self) -> Spread:
        return Spread.of(
            self._feed, self.layout.shards, self._assignment.partitions if self._assignment else 1
        )

    @property
    def nbytes(self) -> int:
        return len(self._merges) * _MERGES_BYTES

    @property
    def is_empty(self) -> bool:
        return self.layout is _NEVER_SHARDED and not self._merges

    def check_count(self, shards: int, has_histories: bool) -> None:
        """Refuse a number of shards that the feed cannot change to.

        A log without partitions accepts any number, and ignores it.
        """
        if self._assignment is None or shards == self.layout.shards:
            return
        if shards > (partitions := self._assignment.partitions):
            raise osm.InputError(
                "limit_exceeded",
                f"personal.shards is {shards}, but the events topic has {partitions} "
                "partitions; for more, export, and import with --partitions and --shards",
            )
        if has_histories or self.layout.inhabited:
            raise osm.InputError(
                "invalid_value",
                f"feed {self._feed} has histories, so personal.shards must stay "
                f"{self.layout.shards}; to change it, export, and import with --shards",
            )

    def lay_out(self, generation: str, shards: int, number: int) -> None:
        """Become shard `number` of a new layout, and abandon the open merges."""
        for user in list(self._merges):
            self._set_merges(user, [])
        self._set_layout(StoredLayout(VERSION, generation, shards, number, []))

    def note_histories(self, shard: int, has_some: bool) -> None:
        inhabited = sorted({*self.layout.inhabited} - {shard} | ({shard} if has_some else set()))
        self._set_layout(replace(self.layout, inhabited=inhabited))

    def send(self, to: int, piece: Piece) -> None:
        self.unsent.append(Parcel(range(to, to + 1), self.layout.number, piece))

    def announce(self, piece: Piece) -> None:
        """Send from the home straight to every other shard, ahead of the events that follow."""
        self.unsent.append(Parcel(range(1, self.layout.shards), HOME, piece))

    def share(self, piece: Piece) -> None:
        """Send a piece to every other shard, by way of the home and the relay tree."""
        if self.is_home:
            self.relay(HOME, piece)
        else:
            self.send(HOME, piece)

    def relay(self, source: int, piece: Piece) -> None:
        """Send a piece on to this shard's children in the relay tree."""
        if (first := self.layout.number * _BRANCHES + 1) < self.layout.shards:
            below = range(first, min(first + _BRANCHES, self.layout.shards))
            self.unsent.append(Parcel(below, source, piece))

    def serves(self, user: str) -> bool:
        """Whether the user belongs to this shard."""
        return not self.has_others or self.spread.shard_of(key_hash(user)) == self.layout.number

    def holds(self, key: bytes) -> bool:
        """Whether the history with this key belongs to this shard."""
        return self.spread.shard_of(hash_in(key)) == self.layout.number

    def merges_into(self, user: bytes) -> list[OpenMerge]:
        return self._merges.get(user, [])

    @property
    def has_open_merges(self) -> bool:
        return bool(self._merges)

    def open_merge(self, user: bytes, merge: OpenMerge) -> None:
        self._set_merges(user, [*self.merges_into(user), merge])

    def close_merge(self, user: bytes, id: bytes) -> None:
        self._set_merges(user, [merge for merge in self.merges_into(user) if merge.id != id])

    def redirect_merges(self, user: bytes, heir: bytes | None) -> None:
        """Send the histories still on their way to `user` to `heir`, or discard them if None.

        Call this when the user has been merged into `heir`, or forgotten.
        """
        if merges := self.merges_into(user):
            for merge in merges:
                merge.heir = heir if merge.heir == user else merge.heir
            self._set_merges(user, merges)

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        if self.layout is not _NEVER_SHARDED:
            yield LAYOUT, encode(self.layout)
        for user, merges in self._merges.items():
            yield user, encode(StoredMerges(VERSION, merges))

    def load(self, records: Mapping[bytes, bytes | None]) -> None:
        for name, value in records.items():
            if name == LAYOUT:
                self.layout = _NEVER_SHARDED if value is None else _decode_layout(value)
            elif value is None:
                self._merges.pop(name, None)
            else:
                self._merges[name] = _decode_merges(value).merges

    def _set_layout(self, layout: StoredLayout) -> None:
        self.layout, self.unsaved[LAYOUT] = layout, encode(layout)

    def _set_merges(self, user: bytes, merges: list[OpenMerge]) -> None:
        self._merges[user] = merges
        self.unsaved[user] = encode(StoredMerges(VERSION, merges)) if merges else None
        if not merges:
            del self._merges[user]
