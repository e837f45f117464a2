"""The shared counts as records: a journal of steps, and for each item a record that lags it.

A like changes the links of 21 items, which are too large to write each time. So a visit writes only
its step, like a write-ahead log. When the journal is long enough its oldest step is retired: the
items whose records lack that step are written, and the step is deleted. A restore applies to each
item's record the steps that came after it.
"""

import math
import zlib
from collections.abc import Callable, Iterable, Iterator

import numpy as np

import online_submod as osm
from online_submod.personal import (
    COUNT_COLUMNS,
    LIKE,
    MAX_LINKS,
    TALLY,
    ItemRecord,
    Step,
    check_counts,
)
from online_submod_daemon.engine.personal.parts import Part, numbers
from online_submod_daemon.engine.state.storage import (
    VERSION,
    Seconds,
    Serial,
    StateError,
    Stored,
    decoder,
    encode,
    key_text,
)

ERASE_WITHIN_S = 86_400
"""Steps show which items one user liked in a row. This long after a `forget`, they are deleted."""

_ITEM, _STEP, _DEADLINES = b"r", b"s", b"f"
# The journal's length. At this length a step causes a third of an item's record to be written, at
# most.
_STEPS_PER_ITEM = 3
_RETIRED_PER_STEP, _RETIRED_WHEN_DUE = 4, 256
_HOUR_S = 3600
_STEP_BYTES, _ITEM_BYTES = 130, 200


class StoredCounts(Stored):
    """An item's counts and links, which include the steps numbered below `steps`.

    `counts` is None if those steps have dropped the item. In the log, `saved_steps` equals `steps`.
    In a dump, it is the `steps` of the item's record in the log, or None if the log has none.
    """

    steps: Serial
    saved_steps: Serial | None
    counts: bytes | None = None
    targets: list[str] = []  # noqa: RUF012
    weights: bytes = b""


class StoredStep(Stored):
    """`rows` holds the step's likes and then its tallies, compressed. `likes` counts the former."""

    ids: list[str]
    likes: Serial
    rows: bytes
    drops: bool


class StoredDeadlines(Stored):
    """Pairs of a time and a step's number: by then, all steps below the number must be deleted."""

    deadlines: list[tuple[Seconds, Serial]]


_decode_item, _decode_step = decoder(StoredCounts), decoder(StoredStep)
_decode_deadlines = decoder(StoredDeadlines)


class Journal(Part):
    kinds = _ITEM + _STEP + _DEADLINES

    def __init__(self, feed: osm.PersonalFeed, share: Callable[[bytes], None]) -> None:
        """`share` is called with the record of each step from this shard's own visits."""
        super().__init__(feed)
        self._share = share
        self._copied: bytes | None = None  # Another shard's step, while it is being applied.
        self._model = feed.model
        self._model.on_step = self._append
        self._steps: dict[int, bytes] = {}
        self._step_bytes = 0
        self._applied: dict[str, int] = {}  # By item: the number of its last step, plus one.
        self._saved: dict[str, int] = {}  # The same, for the items' records in the log.
        self._deadlines: list[tuple[float, int]] = []
        self._replay_from, self._loaded_end = math.inf, 0

    @property
    def nbytes(self) -> int:
        return self._step_bytes + len(self._steps) * _STEP_BYTES + len(self._applied) * _ITEM_BYTES

    def __iter__(self) -> Iterator[str]:
        """The ids of the items that a step or a record has touched."""
        return iter(self._applied)

    def has_touched(self, id: str) -> bool:
        return id in self._applied

    def has_saved(self, id: str) -> bool:
        return id in self._saved

    def save(self, id: str) -> None:
        self._saved[id] = self._applied.setdefault(id, 0)
        self.unsaved[_ITEM + id.encode()] = self.record_of(id)

    def take_step(self, stored: bytes) -> None:
        """Learn from another shard's step."""
        (step := _step_of(stored)).check()
        if not step.ids or next(step.parts()) is not step:
            raise ValueError("no journal has such a step")
        self._copied = stored
        self._model.take(step)

    def take_copy(self, id: str, record: bytes) -> None:
        """Replace an item's counts with those in another shard's `record_of` the item."""
        stored = _decode_item(record)
        stored.steps = self._model.totals.steps
        self._load_item(id, stored)
        self.save(id)

    def erase_soon(self, now: float) -> None:
        """Have every step so far deleted within `ERASE_WITHIN_S`."""
        if self._steps:
            due = float((now + ERASE_WITHIN_S) // _HOUR_S * _HOUR_S)
            earlier = [each for each in self._deadlines if each[0] != due]
            self._set_deadlines([*earlier, (due, self._model.totals.steps)])

    def is_due(self, now: float) -> bool:
        return bool(self._deadlines) and self._deadlines[0][0] <= now

    def advance(self, now: float) -> None:
        """Retire some of the steps whose deadline has passed."""
        if self.is_due(now):
            due = max(steps for time, steps in self._deadlines if time <= now)
            for _ in range(min(due - self._first, _RETIRED_WHEN_DUE)):
                self._retire_first()
            self._set_deadlines([each for each in self._deadlines if each[1] > self._first])

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        yield from ((_ITEM + id.encode(), self.record_of(id)) for id in self._applied)
        yield from ((_STEP + number.to_bytes(8), step) for number, step in self._steps.items())
        if self._deadlines:
            yield _DEADLINES, encode(StoredDeadlines(VERSION, self._deadlines))

    def load(self, key: bytes, value: bytes | None) -> None:
        if key.startswith(_ITEM):
            self._load_item(key_text(key[1:]), None if value is None else _decode_item(value))
        elif key.startswith(_DEADLINES):
            self._deadlines = [] if value is None else _decode_deadlines(value).deadlines
        else:
            self._put_step(number := int.from_bytes(key[1:]), value)
            if value is not None:
                _step_of(value).check()
                self._replay_from = min(self._replay_from, number)
                self._loaded_end = max(self._loaded_end, number + 1)

    def settle(self) -> None:
        """Apply the loaded steps to the items whose records lack them."""
        start, self._replay_from = self._replay_from, math.inf
        if start == math.inf:
            return
        # The end is that of the loaded steps. A replica may be ahead of the totals, or behind.
        model, applied, end = self._model, self._applied, self._loaded_end
        pending: Iterable[int] = range(int(start), end)
        if end - start > len(self._steps):  # Most of those numbers have no step.
            pending = sorted(number for number in self._steps if number >= start)
            self._loaded_end = max(self._steps, default=-1) + 1
        for number in pending:
            if (stored := self._steps.get(number)) is not None:
                step = _step_of(stored)
                applies = [applied.get(id, 0) <= number for id in step.ids]
                model.apply(step, np.array(model.claim(step.ids), np.int64), np.array(applies))
                applied.update((id, number + 1) for id in step.ids if applied.get(id, 0) <= number)

    def check_whole(self) -> None:
        """Raises `StateError` unless the steps that were loaded lead up to the feed's totals."""
        end = self._model.totals.steps
        named = [*self._applied.values(), *(steps for _, steps in self._deadlines)]
        has_gap = any(number not in self._steps for number in range(self._first, end))
        if has_gap or max(named, default=0) > end:
            raise StateError("the journal of a personal feed is damaged: a step is missing")

    @property
    def _first(self) -> int:
        return self._model.totals.steps - len(self._steps)

    def _append(self, step: Step) -> None:
        number = self._model.totals.steps - 1
        stored, self._copied = self._copied, None
        if stored is None:
            stored = _record_of(step)
            if not step.drops:  # Each shard drops items itself, by what its own histories name.
                self._share(stored)
        self._put_step(number, stored)
        self.unsaved[_STEP + number.to_bytes(8)] = stored
        self._applied.update(dict.fromkeys(step.ids, number + 1))
        excess = len(self._steps) - _STEPS_PER_ITEM * len(self._applied)
        for _ in range(min(excess, _RETIRED_PER_STEP)):
            self._retire_first()

    def _retire_first(self) -> None:
        number = self._first
        for id in _decode_step(self._steps[number]).ids:
            if self._applied[id] == number + 1 and not self._model.knows(id):
                del self._applied[id]
                self._saved.pop(id, None)
                self.unsaved[_ITEM + id.encode()] = None
            elif self._saved.get(id, 0) <= number:
                self.save(id)
        self._put_step(number, None)
        self.unsaved[_STEP + number.to_bytes(8)] = None

    def _put_step(self, number: int, stored: bytes | None) -> None:
        self._step_bytes += len(stored or b"") - len(self._steps.pop(number, b""))
        if stored is not None:
            self._steps[number] = stored

    def _set_deadlines(self, deadlines: list[tuple[float, int]]) -> None:
        self._deadlines = deadlines
        self.unsaved[_DEADLINES] = (
            encode(StoredDeadlines(VERSION, deadlines)) if deadlines else None
        )

    def record_of(self, id: str) -> bytes:
        stored = StoredCounts(VERSION, self._applied[id], self._saved.get(id))
        if (record := self._model.get(id)) is not None:
            stored.counts, stored.targets = record.counts.astype("<f8").tobytes(), record.targets
            stored.weights = record.weights.astype("<f4").tobytes()
        return encode(stored)

    def _load_item(self, id: str, stored: StoredCounts | None) -> None:
        earlier, record = self._applied.pop(id, 0), None
        self._saved.pop(id, None)
        if stored is not None:
            self._applied[id] = stored.steps
            if stored.saved_steps is not None:
                self._saved[id] = stored.saved_steps
            if stored.steps < earlier:
                self._replay_from = min(self._replay_from, stored.steps)
        if stored is not None and stored.counts is not None:
            size = min(len(stored.targets), MAX_LINKS)
            counts = check_counts(numbers(stored.counts, "<f8", COUNT_COLUMNS))
            record = ItemRecord(counts, stored.targets, numbers(stored.weights, "<f4", 4, size))
        self._model.put(id, record)


def _record_of(step: Step) -> bytes:
    packer = zlib.compressobj(1, wbits=-10, memLevel=3)  # Small tables are quick to set up.
    rows = packer.compress(step.likes.tobytes() + step.tallies.tobytes()) + packer.flush()
    return encode(StoredStep(VERSION, step.ids, len(step.likes), rows, step.drops))


def _step_of(value: bytes) -> Step:
    stored = _decode_step(value)
    try:
        rows = bytearray(zlib.decompressobj(wbits=-10).decompress(stored.rows, 1 << 20))
    except zlib.error:
        raise ValueError("a step does not decompress") from None
    likes = np.frombuffer(rows, LIKE, stored.likes)
    return Step(stored.ids, likes, np.frombuffer(rows[likes.nbytes :], TALLY), stored.drops)
