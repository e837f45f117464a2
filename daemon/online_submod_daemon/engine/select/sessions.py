"""A feed's sessions, held in the form in which they are stored.

A session is a list of pages that are written once and deleted together. Only the session in
use is ever decoded, so an idle one costs its bytes, and a restart cannot change what it holds.
"""

import struct
from collections import OrderedDict, defaultdict
from collections.abc import Iterator
from itertools import takewhile

import online_submod as osm
from online_submod.personal import user_key
from online_submod_daemon.engine.records import RecordWriter
from online_submod_daemon.engine.state.storage import (
    PAGE,
    PART_BYTES,
    SESSION,
    VERSION,
    StateError,
    StoredSession,
    decode_part,
    decoder,
    encode,
    encode_parts,
)
from online_submod_daemon.protocol.limits import Limits

# A part's key ends with the page's number and the part's, so sorted keys are in reading order.
_SUFFIX = struct.Struct(">IH")
_SESSION_BYTES, _ENTRY_BYTES = 500, 120  # The overhead of a session, and of a part.

_decode_session = decoder(StoredSession)


PERSONAL = b"\xff"
"""The first byte of the name of a session that belongs to a user. No UTF-8 text starts with it."""


def owner_prefix(user: str) -> bytes:
    """The prefix of a user's session names, which keeps other users from continuing them."""
    return PERSONAL + user_key(user)


class Sessions(RecordWriter):
    """The pages of each session. Past a limit, the session that has been idle longest ends."""

    def __init__(self, limits: Limits) -> None:
        super().__init__()
        self._limits = limits
        self._uses: OrderedDict[bytes, StoredSession] = OrderedDict()  # Idlest first.
        self._in_order = True
        self._parts: dict[bytes, dict[bytes, bytes]] = {}
        self._bytes = self._table_bytes = 0

    def __len__(self) -> int:
        return len(self._uses)

    @property
    def nbytes(self) -> int:
        return self._bytes + self._table_bytes + len(self._uses) * _SESSION_BYTES

    def pages(self, name: bytes, now: float) -> list[bytes]:
        """The pages so far: none if the session is new or has lain idle too long."""
        if not self._is_live(name, now):
            return []
        pieces = defaultdict(list)
        for suffix, value in sorted(self._parts.get(name, {}).items()):
            pieces[_SUFFIX.unpack(suffix)[0]].append(decode_part(value).data)
        return [b"".join(page) for page in pieces.values()]

    def check_room(self, pages: list[bytes], page: bytes) -> None:
        if sum(map(len, pages)) + len(page) > self._limits.max_session_bytes:
            raise osm.InputError(
                "limit_exceeded",
                f"the session would pass max_session_bytes, {self._limits.max_session_bytes}; "
                "start a new one",
            )

    def growth(self, name: bytes, page: bytes, now: float) -> int:
        """The most memory that this page adds, less what `expire(now)` will free."""
        entries = (len(page) // PART_BYTES + 1) * (len(name) + 2 * _ENTRY_BYTES)
        self._sort()
        expired = takewhile(lambda each: not self._is_live(each, now), self._uses)
        freed = sum(len(part) for each in expired for part in self._parts.get(each, {}).values())
        return len(page) + entries + _SESSION_BYTES - freed

    def append(self, name: bytes, number: int, page: bytes, now: float) -> None:
        """Store a session's next page. `expire(now)` must have been called."""
        for part, value in enumerate(encode_parts(page)):
            suffix = _SUFFIX.pack(number, part)
            self._set_part(name, suffix, value)
            self.unsaved[PAGE + name + suffix] = value
        self.touch(name, now)
        limits = self._limits
        while len(self) > 1 and (
            len(self) > limits.max_sessions or self._bytes > limits.max_session_bytes
        ):
            self._end(next(iter(self._uses)))

    def touch(self, name: bytes, now: float) -> None:
        """Mark the session as the most recently used."""
        self._sort()
        turn = next(reversed(self._uses.values())).turn + 1 if self._uses else 0
        use = self._uses[name] = StoredSession(VERSION, now, turn)
        self._uses.move_to_end(name)
        self.unsaved[SESSION + name] = encode(use)

    def expire(self, now: float) -> None:
        self._sort()
        while self._uses and not self._is_live(idlest := next(iter(self._uses)), now):
            self._end(idlest)

    def end_all(self, prefix: bytes) -> None:
        for name in [name for name in self._uses if name.startswith(prefix)]:
            self._end(name)

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        for name, use in self._uses.items():
            yield SESSION + name, encode(use)
        for name, parts in self._parts.items():
            for suffix, value in parts.items():
                yield PAGE + name + suffix, value

    def load_use(self, name: bytes, value: bytes | None) -> None:
        if value is None:
            self._uses.pop(name, None)
        else:
            self._uses[name] = _decode_session(value)
            self._in_order = False

    def load_part(self, key: bytes, value: bytes | None) -> None:
        if len(key) <= _SUFFIX.size:
            raise StateError("a session page's key is cut short")
        if value is not None:
            decode_part(value)
        self._set_part(key[: -_SUFFIX.size], key[-_SUFFIX.size :], value)

    def _is_live(self, name: bytes, now: float) -> bool:
        use = self._uses.get(name)
        return use is not None and now - use.used_at <= self._limits.session_idle_s

    def _sort(self) -> None:
        if not self._in_order:
            self._uses = OrderedDict(sorted(self._uses.items(), key=lambda use: use[1].turn))
            self._in_order = True

    def _set_part(self, name: bytes, suffix: bytes, value: bytes | None) -> None:
        parts = self._parts.setdefault(name, {})
        self._table_bytes += ((value is not None) - (suffix in parts)) * (len(name) + _ENTRY_BYTES)
        self._bytes += len(value or b"") - len(parts.pop(suffix, b""))
        if value is not None:
            parts[suffix] = value
        elif not parts:
            del self._parts[name]

    def _end(self, name: bytes) -> None:
        del self._uses[name]
        self.unsaved[SESSION + name] = None
        for suffix, value in self._parts.pop(name, {}).items():
            self._bytes -= len(value)
            self._table_bytes -= len(name) + _ENTRY_BYTES
            self.unsaved[PAGE + name + suffix] = None
