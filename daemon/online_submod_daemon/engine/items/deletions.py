"""The versions of deleted items, kept for a while so that a late write cannot revive one."""

from collections import OrderedDict
from collections.abc import Iterator, Mapping

from online_submod_daemon.engine.records import RecordWriter
from online_submod_daemon.engine.state.storage import (
    VERSION,
    Seconds,
    Stored,
    decoder,
    encode,
    key_text,
)

_ENTRY_BYTES = 300


class StoredDeletion(Stored):
    item_version: int
    time: Seconds


_decode = decoder(StoredDeletion)


class Deletions(RecordWriter):
    """The version of each item that was deleted within the last `memory_s` of feed time."""

    def __init__(self, memory_s: float) -> None:
        super().__init__()
        self.nbytes = 0
        self._memory_s = memory_s
        self._held: OrderedDict[str, StoredDeletion] = OrderedDict()  # Oldest first.
        self._in_order = True

    def __contains__(self, item_id: str) -> bool:
        return item_id in self._held

    def version_of(self, item_id: str, now: float) -> int | None:
        held = self._held.get(item_id)
        return None if held is None or self._is_expired(held, now) else held.item_version

    def growth(self, item_id: str) -> int:
        return 0 if item_id in self._held else len(item_id) + _ENTRY_BYTES

    def remember(self, item_id: str, version: int, now: float) -> None:
        self._set(item_id, held := StoredDeletion(VERSION, version, now))
        self.unsaved[item_id.encode()] = encode(held)

    def forget(self, item_id: str) -> None:
        if item_id in self._held:
            self._set(item_id, None)
            self.unsaved[item_id.encode()] = None

    def expire(self, now: float) -> None:
        if not self._in_order:
            self._held = OrderedDict(sorted(self._held.items(), key=lambda pair: pair[1].time))
            self._in_order = True
        while self._held and self._is_expired(self._held[oldest := next(iter(self._held))], now):
            self.forget(oldest)

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        return ((item_id.encode(), encode(held)) for item_id, held in self._held.items())

    def load(self, records: Mapping[bytes, bytes | None]) -> None:
        for key, value in records.items():
            self._set(key_text(key), None if value is None else _decode(value))
            self._in_order = False

    def _is_expired(self, held: StoredDeletion, now: float) -> bool:
        return now - held.time > self._memory_s

    def _set(self, item_id: str, held: StoredDeletion | None) -> None:
        if self._held.pop(item_id, None) is not None:
            self.nbytes -= self.growth(item_id)
        if held is not None:
            self.nbytes += self.growth(item_id)
            self._held[item_id] = held
