"""Every user's history, stored under a hash of the user's name."""

import hashlib
import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from online_submod.personal.history.entries import ENTRY, UNDO, Entries, trimmed
from online_submod.personal.model.slots import Slots
from online_submod.store.table import Id

USER_KEY_BYTES = 16
_USER_BYTES = 330
_Age = tuple[float, int, bytes]


def user_key(user: object) -> bytes:
    """Hash a user's name, so that the feed need not keep the name itself."""
    name = str(user).encode(errors="surrogatepass")
    return hashlib.blake2b(name, digest_size=USER_KEY_BYTES).digest()


class HistoryEntry(NamedTuple):
    """The last time that a user did one action to one item."""

    id: Id
    action: str
    strength: float
    ts: float


class Histories:
    """A mapping from user keys to arrays of `ENTRY`. Changing it does not change the model."""

    def __init__(self, slots: Slots) -> None:
        self.changed: set[tuple[bytes, int]] | None = None
        """If a caller sets this to a set, each (key, page) written or erased is added to it."""
        self.before_edit: Callable[[bytes], None] | None = None
        """Called with a user's key before that user's history is changed."""
        self.actions = ["undo"]
        """The name of each action, indexed by the code that entries hold."""
        self._action_codes = {"undo": 0}
        self._slots = slots
        self._by_key: dict[bytes, bytearray] = {}
        self._entry_bytes = 0
        # A heap, built on first use. A user's later activity does not update it: `idlest` corrects
        # a stale element when that element reaches the top.
        self._idlest_first: list[_Age] | None = None

    @property
    def nbytes(self) -> int:
        """The memory of the histories, including the slots of the items that they name."""
        return self._entry_bytes + len(self) * _USER_BYTES + self._slots.mentioned_bytes

    def __len__(self) -> int:
        return len(self._by_key)

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._by_key)

    def __contains__(self, key: bytes) -> bool:
        return key in self._by_key

    def action_code(self, action: str) -> int:
        if action not in self._action_codes:
            self._action_codes[action] = len(self.actions)
            self.actions.append(action)
        return self._action_codes[action]

    def get(self, key: bytes | None) -> Entries:
        """A read-only view of the user's entries, which is empty for an unknown user."""
        return np.frombuffer(self._by_key.get(key or b"") or bytearray(), ENTRY)

    def get_to_edit(self, key: bytes | None) -> Entries:
        """Like `get`, but first tell `before_edit` that the caller is about to `put`."""
        if self.before_edit is not None and key is not None:
            self.before_edit(key)
        return self.get(key)

    def put(self, key: bytes, entries: Entries, pages: Iterable[int]) -> None:
        """Replace a history. `pages` are those that change, and an empty history is erased."""
        earlier = self.get(key)
        self._slots.mention(earlier, entries)
        self._entry_bytes += entries.nbytes - earlier.nbytes
        if self.changed is not None:
            self.changed.update([(key, page) for page in pages])
        if not len(entries):
            self._by_key.pop(key, None)
            return
        self._by_key[key] = bytearray(entries.tobytes())
        if self._idlest_first is not None:
            # `idlest` can correct an element that is too old, but not one that is too recent.
            if not len(earlier) or entries[-1].item()[:2] < earlier[-1].item()[:2]:
                heapq.heappush(self._idlest_first, self._age(key))
            if len(self._idlest_first) > 2 * len(self):
                self._idlest_first = None

    def erase(self, key: bytes) -> None:
        entries = self.get_to_edit(key)
        self.put(key, entries[:0], set(entries["page"].tolist()))

    def listed(self, key: bytes, oldest: float) -> list[HistoryEntry]:
        """A history as callers see it: from the time `oldest` on, and without tombstones."""
        own = self.get(key)
        own = own[(own["action"] != UNDO) & (own["time"] >= oldest)]
        actions = [self.actions[code] for code in own["action"].tolist()]
        # By way of text, a float32 strength of 0.1 comes back as 0.1, not 0.10000000149.
        strengths = map(float, own["strength"].astype(str))
        ids = self._slots.ids_of(own["slot"])
        return list(map(HistoryEntry, ids, actions, strengths, own["time"].tolist()))

    def expire(self, max_users: int, oldest: float) -> None:
        """Erase the users last seen before `oldest`, and the idlest ones beyond `max_users`."""
        while len(self) > max_users or (oldest > -math.inf and len(self)):
            key, last_seen = self.idlest()
            if len(self) <= max_users and last_seen >= oldest:
                break
            self.erase(key)

    def trim(self, max_length: int) -> None:
        """Cut every history to `max_length` entries of each kind."""
        for key in sorted(self):
            if len(self.get(key)) > max_length:
                kept, pages = trimmed(self.get_to_edit(key), max_length, -math.inf)
                self.put(key, kept, pages.tolist())

    def idlest(self) -> tuple[bytes, float]:
        """The user who has been away longest, and the time of their last entry."""
        if (heap := self._idlest_first) is None:
            heap = self._idlest_first = sorted(map(self._age, self._by_key))
        while True:
            time, _, key = heap[0]
            if key not in self._by_key:
                heapq.heappop(heap)
            elif (age := self._age(key)) != heap[0]:
                heapq.heapreplace(heap, age)
            else:
                return key, time

    def _age(self, key: bytes) -> _Age:
        time, visit = self.get(key)[-1].item()[:2]
        return time, visit, key
