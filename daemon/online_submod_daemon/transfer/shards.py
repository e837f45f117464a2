"""Merges a sharded feed's records into one feed for an export, and splits them for an import.

The file has the home shard's records, and the histories and users' sessions of the other shards. So
it looks like the export of a feed with one shard, and can be imported into any number.
"""

import sqlite3
import uuid
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from online_submod import ArmSums
from online_submod.personal import USER_KEY_BYTES
from online_submod_daemon.engine.experiments import tallies
from online_submod_daemon.engine.personal.history_pages import HistoryPages, history_in
from online_submod_daemon.engine.personal.upgrade import OLD_HISTORY
from online_submod_daemon.engine.records import Changes
from online_submod_daemon.engine.select.sessions import PERSONAL
from online_submod_daemon.engine.shards.placement import HOME, Spread, hash_in, home_partition
from online_submod_daemon.engine.shards.shard import LAYOUT, StoredLayout
from online_submod_daemon.engine.state import storage
from online_submod_daemon.engine.state.storage import (
    StateError,
    StoredHeader,
    StoredSettings,
    decoder,
    encode,
)
from online_submod_daemon.logs.embedded.store import write_state
from online_submod_daemon.protocol.values import quote
from online_submod_daemon.transfer import TransferError
from online_submod_daemon.transfer.file import Pair
from online_submod_daemon.transfer.tally import feed_of, key_range, kind_of, name_of

_ON_EVERY_SHARD = (storage.HEADER, storage.SETTINGS, storage.ITEM, storage.PERSONAL)
_decode_header, _decode_settings = decoder(StoredHeader), decoder(StoredSettings)
_decode_layout = decoder(StoredLayout)


def with_shards(record: bytes, shards: int) -> bytes:
    """A settings record with this number of shards, if its feed is personal."""
    settings = _decode_settings(record).settings
    if settings.personal is None or settings.shards == shards:
        return record
    settings = replace(settings, personal=replace(settings.personal, shards=shards))
    return encode(StoredSettings(settings.version, settings))


def _belongs_to_one_shard(key: bytes) -> bool:
    """Whether a record is stored only on its user's shard."""
    owner = _history_of(key) or _tallied_in(key) or b""
    return len(owner) > USER_KEY_BYTES or _owner_of_session(key) is not None


def _is_about_other_shards(key: bytes) -> bool:
    """Whether a record describes the shards themselves, and so is void after resharding."""
    is_sums = kind_of(key) == storage.EXPERIMENT and name_of(key).startswith(tallies.SHARD)
    return is_sums or kind_of(key) == storage.SHARD


def _tallied_in(key: bytes) -> bytes | None:
    """Return the user's key if this is their experiment record."""
    is_users = kind_of(key) == storage.EXPERIMENT and name_of(key).startswith(tallies.USER)
    return name_of(key)[1:] if is_users else None


def _history_of(key: bytes) -> bytes | None:
    """Return the history's key if this is one of its pages."""
    name = name_of(key)
    is_page = kind_of(key) == storage.PERSONAL and name.startswith(HistoryPages.kinds)
    return history_in(name) if is_page else None


def _owner_of_session(key: bytes) -> bytes | None:
    """Return the user's key if this is a record of a personal session."""
    if kind_of(key) in (storage.SESSION, storage.PAGE) and name_of(key).startswith(PERSONAL):
        return name_of(key)[len(PERSONAL) :][:USER_KEY_BYTES]
    return None


class ShardGatherer:
    """Fills a state table with one `feed`, or with all, from the changes of each partition."""

    def __init__(self, db: sqlite3.Connection, feed: str | None, partitions: int) -> None:
        self._db, self._keys, self._partitions = db, key_range(feed), partitions
        self._shards: dict[str, int] = {}
        # Other shards' records are kept by partition, so that one's tombstone cannot erase
        # another's.
        db.execute("CREATE TABLE elsewhere (key, partition, value, PRIMARY KEY (key, partition))")

    def keep(self, partition: int, changes: Changes) -> None:
        """Store those of a partition's changes that belong in the export."""
        (low, high), at_home, elsewhere = self._keys, {}, []
        for key, value in changes.items():
            if not low <= key < high:
                continue
            if home_partition(feed_of(key), self._partitions) != partition:
                if _belongs_to_one_shard(key):
                    elsewhere.append((key, partition, value))
            elif not _is_about_other_shards(key):
                at_home[key] = value
            elif name_of(key) == LAYOUT:
                self._note_layout(feed_of(key), value)
        with self._db:
            write_state(self._db, at_home)
            self._db.executemany("REPLACE INTO elsewhere VALUES (?, ?, ?)", elsewhere)

    def partitions_of_shards(self) -> set[int]:
        """Return the partitions of every feed whose home shard has reported a layout."""
        spreads = (Spread.of(*each, self._partitions) for each in self._shards.items())
        return {spread.partition_of(n) for spread in spreads for n in range(spread.shards)}

    def finish(self) -> None:
        """Add other shards' records, but only of feeds that their home shard says are sharded.

        A shard may not have heard yet that its feed was dropped.
        """
        with self._db:
            self._db.executemany(
                "INSERT OR IGNORE INTO state SELECT key, value FROM elsewhere "
                "WHERE key >= ? AND key < ? AND value IS NOT NULL",
                [key_range(feed) for feed, shards in self._shards.items() if shards > 1],
            )

    def _note_layout(self, feed: str, record: bytes | None) -> None:
        try:
            self._shards[feed] = 1 if record is None else _decode_layout(record).shards
        except StateError as error:
            raise TransferError(f"cannot find the shards of feed {quote(feed)}: {error}") from None


@dataclass(slots=True)
class Users:
    """Collects what is needed to assign one feed's users to shards. Add records in key order.

    `hashes` has the `key_hash` of each history. `unplaced` counts older histories that were stored
    without one, and so are copied to every shard.
    """

    hashes: "array[int]" = field(default_factory=lambda: array("I"))
    unplaced: int = 0
    in_experiment: "array[int]" = field(default_factory=lambda: array("q"))
    """Four numbers for each user: their `key_hash`, arm, visits and hits."""
    session_owners: dict[bytes, int | None] = field(default_factory=dict)
    """A session's key has no `key_hash`. That comes with its owner's history, which sorts later."""
    _last: bytes = b""

    def add(self, key: bytes, value: bytes) -> None:
        if (tallied := _tallied_in(key)) is not None:
            own = tallies.decode_user(value)
            self.in_experiment.extend((hash_in(tallied), own.arm, own.visits, own.hits))
        elif (owner := _owner_of_session(key)) is not None:
            self.session_owners[owner] = None
        elif (history := _history_of(key)) and history != self._last:
            self._last, user = history, history[:USER_KEY_BYTES]
            if history == user:
                self.unplaced += 1
                return
            self.hashes.append(hash_in(history))
            if user in self.session_owners:
                self.session_owners[user] = hash_in(history)
        elif kind_of(key) == storage.PERSONAL and name_of(key).startswith(OLD_HISTORY):
            self.unplaced += 1

    def by_shard(self, spread: Spread) -> list[int]:
        """Return the number of histories that each shard would hold."""
        shards = np.fromiter(map(spread.shard_of, self.hashes), np.int64, len(self.hashes))
        counts: list[int] = (np.bincount(shards, minlength=spread.shards) + self.unplaced).tolist()
        return counts


def deal(pair: Pair, spread: Spread, users: Users) -> Iterator[tuple[int, Pair]]:
    """Yield each partition that must get this record, with the record as it is stored there."""
    key, value = pair
    if spread.shards == 1:
        yield spread.home, pair
    elif (owner := _owner_of_session(key)) is not None:
        if (hashed := users.session_owners[owner]) is not None:
            yield spread.of_user(hashed), pair
    elif _belongs_to_one_shard(key):
        yield spread.of_user(hash_in(_history_of(key) or _tallied_in(key) or b"")), pair
    else:
        yield spread.home, pair
        if kind_of(key) == storage.HEADER:
            pair = key, encode(replace(_decode_header(value), scheduler=None))
        for shard in range(1, spread.shards) if kind_of(key) in _ON_EVERY_SHARD else ():
            yield spread.partition_of(shard), pair


def layouts(feed: str, spread: Spread, users: Users) -> Iterator[tuple[int, Pair]]:
    """Yield each shard's layout record, and the home's copy of the others' experiment sums."""
    sums: defaultdict[int, list[ArmSums]] = defaultdict(tallies.no_sums)
    for hashed, arm, visits, hits in np.reshape(users.in_experiment, (-1, 4)).tolist():
        sums[spread.shard_of(hashed)][arm].add(visits, hits)
    start = storage.feed_prefix(feed) + storage.EXPERIMENT + tallies.SHARD
    for shard in sums.keys() - {HOME}:
        record = encode(tallies.StoredShard(storage.VERSION, sums[shard]))
        yield spread.home, (start + shard.to_bytes(2), record)
    key, generation = storage.feed_prefix(feed) + storage.SHARD + LAYOUT, uuid.uuid4().hex[:12]
    inhabited = [shard for shard, count in enumerate(users.by_shard(spread)) if count]
    for shard in range(spread.shards) if spread.shards > 1 else ():
        known = [each for each in inhabited if each != HOME and shard in (HOME, each)]
        layout = StoredLayout(storage.VERSION, generation, spread.shards, shard, known)
        yield spread.partition_of(shard), (key, encode(layout))
