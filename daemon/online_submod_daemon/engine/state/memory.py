"""The state that the engines of one process hold, counted against the limit that they share.

Private feedback has a part of the limit to itself. If it took room from public events, their
refusals would reveal how much of it there is.
"""

import weakref
from dataclasses import dataclass
from typing import NamedTuple

import online_submod as osm

_PRIVATE_PARTS = 4  # A quarter is set aside, once some feed has a privacy ledger.
_LEAST_FOR_ANSWERS = 32 << 20
_MOST_HEADROOM = 64 << 20


class Size(NamedTuple):
    """The bytes of one feed. `private` counts private feedback, and is None without a ledger."""

    public: int = 0
    private: int | None = None


@dataclass(slots=True)
class _Totals:
    public: int = 0
    private: int = 0
    private_feeds: int = 0

    def add(self, size: Size, sign: int) -> None:
        self.public += sign * size.public
        if size.private is not None:
            self.private += sign * size.private
            self.private_feeds += sign


class Memory:
    """The count for one process. Each engine writes only its own totals, so no lock is needed."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._totals: dict[int, _Totals] = {}

    def join(self, engine: object) -> "MemoryShare":
        """Give an engine a share, which counts until the engine is garbage collected."""
        totals = self._totals[id(engine)] = _Totals()
        weakref.finalize(engine, self._totals.pop, id(engine))
        return MemoryShare(self, totals)

    @property
    def used(self) -> int:
        return sum(each.public + each.private for each in list(self._totals.values()))

    @property
    def room(self) -> int:
        """The bytes by which all but private feedback may still grow."""
        room, set_aside = self.limit, 0
        for each in list(self._totals.values()):
            room -= each.public
            if each.private_feeds:
                set_aside = self.limit // _PRIVATE_PARTS
        return room - set_aside

    @property
    def headroom(self) -> int:
        """The room that is kept free by evicting histories, so that other events still fit."""
        return min(self.limit // 16, _MOST_HEADROOM)

    @property
    def private_room(self) -> int:
        held = sum(each.private for each in list(self._totals.values()))
        return self.limit // _PRIVATE_PARTS - held

    @property
    def for_answers(self) -> int:
        """The bytes that the answers to one batch may take, on top of the limit on state."""
        return max(self.limit // 4, _LEAST_FOR_ANSWERS)

    def require(self, growth: int, what: str) -> None:
        """Refuse `what` if it needs more memory than is left."""
        if growth > 0 and growth > self.room:
            raise osm.InputError(
                "limit_exceeded",
                f"no room for {what}: max_memory_bytes is {self.limit}; "
                "delete items, drop a feed or raise the limit",
            )

    def require_private(self, growth: int) -> None:
        if growth > self.private_room:
            raise osm.InputError(
                "limit_exceeded",
                f"private feedback has filled its quarter of max_memory_bytes, {self.limit}; "
                "shorten window_s, send a fixed sample of the users or raise the limit",
            )


class MemoryShare:
    """One engine's part of `memory`: the size of each feed, as it was last counted."""

    def __init__(self, memory: Memory, totals: _Totals) -> None:
        self.memory = memory
        self._totals = totals
        self._sizes: dict[str, Size] = {}

    def count(self, feed: str, size: Size | None) -> None:
        """Record a feed's size, or None if nothing is left of the feed."""
        if (earlier := self._sizes.pop(feed, None)) is not None:
            self._totals.add(earlier, -1)
        if size is not None:
            self._sizes[feed] = size
            self._totals.add(size, 1)
