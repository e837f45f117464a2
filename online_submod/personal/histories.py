"""What each user has liked, disliked and seen, and the index from items back to their readers.

The index follows from the histories alone, so a user who is forgotten leaves no trace in it.
"""

import hashlib
import struct
from array import array
from bisect import bisect_left
from collections import OrderedDict
from collections.abc import Iterator
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from online_submod.kernels.arrays import Ints, grown, roomier

ENTRY = np.dtype([("place", "<i4"), ("time", "<u4"), ("visit", "<i8")])
"""An item's place in the counts, and when the user met it: in whole seconds, and in visits."""
Entries = NDArray[Any]
pack = struct.Struct("<iIq").pack

_USER_BYTES, _READER_BYTES, _ITEM_BYTES = 330, 13, 300


class History(Struct, gc=False):
    """Each list holds entries, oldest first. `slot` stands for the user in the index."""

    liked: bytes = b""
    disliked: bytes = b""
    seen: bytes = b""
    slot: int = -1

    @property
    def nbytes(self) -> int:
        entries = len(self.liked) + len(self.disliked) + len(self.seen)
        return _USER_BYTES + entries + len(self.liked) // ENTRY.itemsize * _READER_BYTES

    def checked(self) -> "History":
        """Raises `ValueError` unless it is whole. Kernels read places without bounds checks."""
        whole = self.liked + self.disliked + self.seen
        uneven = any(len(each) % ENTRY.itemsize for each in (self.liked, self.disliked))
        held = entries(whole).tolist()
        valid = {place for place, _, visit in held if place >= 0 and 0 <= visit < 2**62}
        if uneven or not held or len(valid) < len(held):
            raise ValueError("a history is damaged")
        return self

    def latest(self) -> tuple[int, int]:
        """The number and the time of the user's last visit."""
        lasts = (each[-ENTRY.itemsize :] for each in (self.liked, self.disliked, self.seen))
        return max((visit, time) for _, time, visit in entries(b"".join(lasts)).tolist())


def entries(packed: bytes) -> Entries:
    return np.frombuffer(packed, ENTRY)


def user_key(user: object) -> bytes:
    """No user's name is kept."""
    return hashlib.blake2b(str(user).encode(errors="surrogatepass"), digest_size=16).digest()


class Readers:
    """The users who liked one item, as slots, in order of their visits."""

    __slots__ = ("in_order", "slots", "visits")

    def __init__(self) -> None:
        self.visits, self.slots, self.in_order = array("q"), array("i"), True

    def add(self, visit: int, slot: int) -> None:
        if self.visits and visit < self.visits[-1]:
            self.in_order = False
        self.visits.append(visit)
        self.slots.append(slot)

    def remove(self, visit: int, slot: int) -> None:
        # A visit has one user, except while a follower reads past the erasure of a feed.
        start = self.since(visit)
        position = self.slots.index(slot, start)
        del self.visits[position], self.slots[position]

    def since(self, visit: int) -> int:
        """The position of the first reader from that visit on."""
        if not self.in_order:
            order = np.argsort(self.visits)
            self.visits = array("q", np.array(self.visits)[order].tobytes())
            self.slots = array("i", np.array(self.slots)[order].tobytes())
            self.in_order = True
        return bisect_left(self.visits, visit)


class Histories:
    def __init__(self) -> None:
        self.readers: dict[int, Readers] = {}
        self.likes: list[bytes] = []
        """By slot: the user's `liked`."""
        self.lengths: Ints = np.zeros(0, np.int64)
        """By slot: how many items the user has liked."""
        self.changed: set[bytes] | None = None
        """Set it to a set to collect the keys that are written or erased."""
        self._by_key: OrderedDict[bytes, History] = OrderedDict()  # Idlest first.
        self._in_order = True
        self._free: list[int] = []
        self._bytes = 0

    @property
    def nbytes(self) -> int:
        return self._bytes + len(self.readers) * _ITEM_BYTES

    def __len__(self) -> int:
        return len(self._by_key)

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._by_key)

    def get(self, key: bytes) -> History | None:
        return self._by_key.get(key)

    def idlest(self) -> bytes:
        if not self._in_order:
            for key in sorted(self._by_key, key=lambda key: self._by_key[key].latest()):
                self._by_key.move_to_end(key)
            self._in_order = True
        return next(iter(self._by_key))

    def put(self, key: bytes, history: History | None, is_latest: bool = False) -> None:
        """Replace a user's history, or erase it. `is_latest` if no other visit came later."""
        earlier = self._by_key.pop(key, None)
        if earlier is None and history is None:
            return
        slot = self._new_slot() if earlier is None else earlier.slot
        self._reindex(slot, earlier.liked if earlier else b"", history.liked if history else b"")
        self._bytes += (history.nbytes if history else 0) - (earlier.nbytes if earlier else 0)
        self.likes[slot] = history.liked if history else b""
        if history is None:
            self._free.append(slot)
        else:
            history.slot, self._by_key[key] = slot, history
            self.lengths[slot] = len(history.liked) // ENTRY.itemsize
            self._in_order &= is_latest
        if self.changed is not None:
            self.changed.add(key)

    def _reindex(self, slot: int, before: bytes, after: bytes) -> None:
        if after.startswith(before):
            gone, added = [], entries(after[len(before) :]).tolist()
        else:
            old, new = entries(before).tolist(), entries(after).tolist()
            gone, added = list({*old} - {*new}), sorted({*new} - {*old}, key=lambda entry: entry[2])
        for place, _, visit in gone:
            self.readers[place].remove(visit, slot)
            if not self.readers[place].visits:
                del self.readers[place]
        for place, _, visit in added:
            if (readers := self.readers.get(place)) is None:
                readers = self.readers[place] = Readers()
            readers.add(visit, slot)

    def _new_slot(self) -> int:
        if self._free:
            return self._free.pop()
        self.likes.append(b"")
        if len(self.likes) > len(self.lengths):
            self.lengths = grown(self.lengths, roomier(len(self.lengths)))
        return len(self.likes) - 1
