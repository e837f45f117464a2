"""A trial restore of a file's feeds, so that an import refuses whatever would stop a daemon.

Records can be loaded in any order and any number at a time. So each frame is loaded and then
discarded, which bounds the memory. Only a schedule learner's records must be loaded together.
"""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import groupby

import msgspec

from online_submod import InputError
from online_submod_daemon.engine.feed import Feed
from online_submod_daemon.engine.feeds import Feeds
from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.records import Record
from online_submod_daemon.engine.shards.placement import Spread
from online_submod_daemon.engine.state import storage
from online_submod_daemon.engine.state.memory import Memory
from online_submod_daemon.engine.state.settings import Settings
from online_submod_daemon.engine.state.storage import StateError
from online_submod_daemon.protocol.decoding import feed_name
from online_submod_daemon.protocol.limits import Limits
from online_submod_daemon.protocol.values import quote
from online_submod_daemon.transfer import TransferError
from online_submod_daemon.transfer.file import ExportFile, Pair
from online_submod_daemon.transfer.progress import stage
from online_submod_daemon.transfer.shards import Users, with_shards
from online_submod_daemon.transfer.tally import FeedTotals, feed_of, key_range, kind_of


@dataclass(slots=True)
class Arrival(FeedTotals):
    """A feed that passed the trial restore. `memory` estimates its bytes in a daemon."""

    items: int = 0
    memory: int = 0
    private: bool = False
    was_private: bool = False
    settings: Settings = field(default_factory=Settings)
    users: Users = field(default_factory=Users)

    def check_room(self, spread: Spread) -> None:
        """Refuse a shard with over `max_users` histories, as its first event would erase some."""
        most, personal = max(self.users.by_shard(spread)), self.settings.personal
        if personal is not None and most > personal.max_users:
            raise TransferError(
                f"feed {quote(self.name)} would have {most:,} histories on one shard, and its "
                f"personal.max_users is {personal.max_users:,}; import into more --shards, or "
                "raise that and export again"
            )


@dataclass(frozen=True)
class Import:
    """What to import: one `feed` of a file, or all. `shards` applies to each personal feed."""

    file: ExportFile
    feed: str | None
    shards: int | None = None

    @contextmanager
    def reading(self, what: str) -> Iterator[Iterator[list[Pair]]]:
        """Give the selected records a frame at a time, with a progress bar labelled `what`."""
        low, high = key_range(self.feed)

        def frames() -> Iterator[list[Pair]]:
            done = 0
            for pairs in self.file.frames():
                yield [self._adjusted(pair) for pair in pairs if low <= pair[0] < high]
                reach(done := done + len(pairs))

        with stage(what, self.file.head.records) as reach:
            yield frames()

    def rehearse(self) -> list[Arrival]:
        """Read the whole file. Raises `TransferError` unless all that is wanted can be restored."""
        with self.reading("Checking records") as frames:
            parts = (
                (name, list(pairs))
                for frame in frames
                for name, pairs in groupby(frame, lambda pair: feed_of(pair[0]))
            )
            arrivals = [
                self._rehearse(name, (pairs for _, pairs in own))
                for name, own in groupby(parts, lambda part: part[0])
            ]
        if not arrivals:
            raise TransferError(f"{self.file.path} holds no feed {quote(self.feed or '')}")
        if self.shards and not any(each.settings.personal for each in arrivals):
            raise TransferError("--shards is for personal feeds, and none is being imported")
        return arrivals

    def _adjusted(self, pair: Pair) -> Pair:
        """Put the requested number of shards into a settings record. Other records are kept."""
        if self.shards and kind_of(pair[0]) == storage.SETTINGS:
            with suppress(StateError):  # The rehearsal finds it damaged too, and names its feed.
                return pair[0], with_shards(pair[1], self.shards)
        return pair

    def _rehearse(self, name: str, parts: Iterable[list[Pair]]) -> Arrival:
        try:
            return _restore(name, parts)
        except TransferError:
            raise
        except (StateError, InputError) as error:
            reason = str(error).removeprefix(f"cannot load feed {quote(name)}: ")
        except Exception as error:  # Its message might quote a record.
            reason = f"loading it raised {type(error).__name__}"
        raise TransferError(f"feed {quote(name)} in {self.file.path} cannot be restored: {reason}")


def _restore(name: str, parts: Iterable[list[Pair]]) -> Arrival:
    """Load each part of one feed's records on top of its header and settings, and sum them up."""
    arrival = Arrival(feed_name(name, None))
    base: list[Pair] = []
    learner: list[Pair] = []
    for pairs in parts:
        rest: list[Pair] = []
        by_kind = {storage.HEADER: base, storage.SETTINGS: base, storage.SCHEDULER: learner}
        for key, value in pairs:
            arrival.add(key, value)
            arrival.users.add(key, value)
            by_kind.get(kind_of(key), rest).append((key, value))
        feeds = _loaded(base)
        before = _memory(feeds.get(name))
        feeds.load(rest)
        if (feed := feeds.get(name)) is not None:
            feed.items.check_loaded()
            arrival.items += len(feed.catalog)
            arrival.memory += _memory(feed) - before
    if arrival.exists and (feed := _loaded(base + learner).get(name)) is not None:
        feed.scheduler.current(feed.settings)
        arrival.memory, arrival.settings = arrival.memory + _memory(feed), feed.settings
        arrival.private, arrival.was_private = feed.private, feed.scheduler.kind == "private"
    elif arrival.records > 1 or arrival.ledger is None:
        raise StateError("it has no header")
    if arrival.ledger is not None:
        _open_ledger(name, arrival.ledger)
    return arrival


def _loaded(pairs: list[Pair]) -> Feeds:
    memory = Memory(sys.maxsize)
    feeds = Feeds(Limits(), None, memory.join(memory))
    feeds.load(pairs)
    return feeds


def _memory(feed: Feed | None) -> int:
    return 0 if feed is None else sum(filter(None, feed.size()))


def _open_ledger(name: str, ledger: bytes) -> None:
    """Check a dropped feed's ledger, which is decoded only when a private feed takes its name."""
    engine = Engine(privacy_key=b"nothing is published")
    engine.load([(storage.feed_prefix(name) + storage.SPENT, ledger)])
    event = {"type": "configure", "feed": name, "privacy": {"epsilon": 1}}
    engine.apply([Record(msgspec.json.encode(event))])
