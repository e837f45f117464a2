"""The schedules that were published, kept so that late feedback is scored against its own list."""

from collections import OrderedDict
from collections.abc import Iterator, Mapping

from online_submod.online import Schedule
from online_submod_daemon.engine.context import FeedContext
from online_submod_daemon.engine.records import RecordWriter
from online_submod_daemon.engine.schedule.open.keys import DECISION, numbered, numbers_in
from online_submod_daemon.engine.state.storage import (
    Revised,
    decode_part,
    decoder,
    encode,
    encode_parts,
)

MAX_BYTES = 64 << 20
_ENTRY_BYTES = 350  # The overhead of a decision in the dictionaries.


class StoredDecision(Revised):
    """A decision that is not `published` was drawn only to score feedback before any request."""

    request_id: str | None
    published: bool
    schedule: Schedule


_decode_decision = decoder(StoredDecision)


class Decisions(RecordWriter):
    """The latest `max_decisions`, within `MAX_BYTES` and the room left in memory.

    They are held encoded, to save memory.
    """

    def __init__(self, feed: FeedContext, records: Mapping[bytes, bytes]) -> None:
        super().__init__()
        self.latest: StoredDecision | None = None
        self._limit, self._memory = feed.limits.max_decisions, feed.memory
        self._held: OrderedDict[int, tuple[str | None, bytes]] = OrderedDict()
        self._number_of: dict[str, int] = {}
        self._bytes = 0
        parts: dict[int, list[bytes]] = {}
        for key in sorted(key for key in records if key.startswith(DECISION)):
            parts.setdefault(numbers_in(key)[0], []).append(decode_part(records[key]).data)
        for number, pieces in parts.items():
            data = b"".join(pieces)
            self._hold(number, _decode_decision(data), data)

    @property
    def nbytes(self) -> int:
        return self._bytes + len(self._held) * _ENTRY_BYTES

    def __contains__(self, request_id: str) -> bool:
        return request_id in self._number_of

    def __getitem__(self, request_id: str) -> Schedule:
        if self.latest is not None and self.latest.request_id == request_id:
            return self.latest.schedule
        return _decode_decision(self._held[self._number_of[request_id]][1]).schedule

    def add(self, request_id: str | None, schedule: Schedule, published: bool) -> None:
        """A repeated `request_id` names its latest decision from now on."""
        most = self.nbytes + max(self._memory.room, 0)
        number = next(reversed(self._held), -1) + 1
        if self.latest is not None and self.latest.request_id is None:
            self._forget(number - 1)  # Nothing can refer to it any more.
        if request_id in self._number_of:
            self._forget(self._number_of[request_id])
        decision = StoredDecision(2, request_id, published, schedule)
        data = encode(decision)
        self._hold(number, decision, data)
        self.unsaved.update(_records(number, data))
        while len(self._held) > 1 and (
            len(self._held) > self._limit or self._bytes > MAX_BYTES or self.nbytes > most
        ):
            self._forget(next(iter(self._held)))

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        for number, (_, data) in self._held.items():
            yield from _records(number, data)

    def _hold(self, number: int, decision: StoredDecision, data: bytes) -> None:
        self.latest = decision
        self._held[number] = decision.request_id, data
        self._bytes += len(data)
        if decision.request_id is not None:
            self._number_of[decision.request_id] = number

    def _forget(self, number: int) -> None:
        request_id, data = self._held.pop(number)
        self._bytes -= len(data)
        if request_id is not None:
            del self._number_of[request_id]
        self.unsaved.update({key: None for key, _ in _records(number, data)})


def _records(number: int, data: bytes) -> Iterator[tuple[bytes, bytes]]:
    for part, value in enumerate(encode_parts(data)):
        yield numbered(DECISION, number, part), value
