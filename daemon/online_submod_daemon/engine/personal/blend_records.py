"""The blend as records: a periodic snapshot, and the lessons (training examples) since."""

import zlib
from collections.abc import Callable, Iterator

import numpy as np

import online_submod as osm
from online_submod.personal import CONTEXTS, UNITS, Lesson, Snapshot
from online_submod_daemon.engine.personal.parts import Part, numbers
from online_submod_daemon.engine.state.storage import VERSION, Serial, Stored, decoder, encode

_SNAPSHOT, _LESSON = b"b", b"l"
_SNAPSHOT_EVERY = 256
_RECORD_BYTES = 100


class StoredSnapshot(Stored):
    """Features are stored by name, so a release may add some. `hessian` is the lower triangle."""

    lessons: Serial
    features: list[str]
    weights: bytes
    hessian: bytes
    network: bytes


class StoredLesson(Stored):
    """`layout` is a checksum of the features' names. A release with others skips the lesson."""

    number: Serial
    layout: int
    context: bytes
    codes: bytes
    steps: bytes
    wanted: bytes
    log_stands_for: bytes


_decode_snapshot, _decode_lesson = decoder(StoredSnapshot), decoder(StoredLesson)


class BlendRecords(Part):
    """A lesson's key holds its number modulo the lessons between snapshots, so keys are reused."""

    kinds = _SNAPSHOT + _LESSON

    def __init__(self, feed: osm.PersonalFeed, share: Callable[[bytes], None]) -> None:
        """`share` is called with the record of each lesson from this shard's own visits."""
        super().__init__(feed)
        self._share = share
        self._blend, self._blend.on_lesson = feed.blend, self._keep_and_share
        self._layout = zlib.crc32("\n".join(self._blend.features).encode())
        self._records: dict[bytes, bytes] = {}
        self._bytes = 0
        self._must_start_over = False
        self.start: Snapshot | None = None
        """The blend of release 0.2.0, which is the starting point while no snapshot is stored."""

    @property
    def nbytes(self) -> int:
        return self._bytes + len(self._records) * _RECORD_BYTES

    def start_from(self, snapshot: Snapshot | None) -> None:
        self.start, self._must_start_over = snapshot, True

    def save_start(self) -> None:
        """Store `start` as the first snapshot, before its old records are deleted."""
        if _SNAPSHOT not in self._records and self.start is not None:
            self._write(_SNAPSHOT, _encode_snapshot(self.start))

    def starting_records(self) -> dict[bytes, bytes]:
        """The records from which a new shard's blend continues."""
        return {_SNAPSHOT: _encode_snapshot(self._blend.snapshot())}

    def take_lesson(self, record: bytes) -> None:
        """Learn from another shard's lesson, unless its release has other features."""
        if (stored := _decode_lesson(record)).layout == self._layout:
            self._blend.on_lesson = self._keep
            self._blend.learn(_lesson_of(stored))
            self._blend.on_lesson = self._keep_and_share

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        return iter(self._records.items())

    def load(self, key: bytes, value: bytes | None) -> None:
        self._put(key, value)
        if value is not None and key != _SNAPSHOT:
            lesson = _lesson_of(stored := _decode_lesson(value))
            is_ours = stored.layout == self._layout
            if not lesson.codes.size or (
                is_ours and len(lesson.steps) != len(self._blend.features)
            ):
                raise ValueError("a lesson does not fit the blend")
            self._must_start_over |= stored.number < self._blend.lessons
        else:
            self._must_start_over = True
            if value is not None:
                _snapshot_of(value)

    def settle(self) -> None:
        """Resume from the snapshot if need be, and replay the lessons that follow it."""
        blend = self._blend
        if self._must_start_over:
            stored, self._must_start_over = self._records.get(_SNAPSHOT), False
            blend.resume(self.start if stored is None else _snapshot_of(stored))
        blend.on_lesson = None
        while (value := self._records.get(_key_of(blend.lessons))) is not None:
            if (lesson := _decode_lesson(value)).number != blend.lessons:
                break
            if lesson.layout == self._layout:
                blend.learn(_lesson_of(lesson))
            else:
                blend.lessons += 1
        blend.on_lesson = self._keep_and_share

    def _keep_and_share(self, lesson: Lesson) -> None:
        self._keep(lesson)
        self._share(self._records[_key_of(self._blend.lessons - 1)])

    def _keep(self, lesson: Lesson) -> None:
        number = self._blend.lessons - 1
        parts = (part.astype(part.dtype.newbyteorder("<")).tobytes() for part in lesson)
        self._write(_key_of(number), encode(StoredLesson(VERSION, number, self._layout, *parts)))
        if self._blend.lessons % _SNAPSHOT_EVERY == 0:
            self._write(_SNAPSHOT, _encode_snapshot(self._blend.snapshot()))

    def _write(self, key: bytes, value: bytes) -> None:
        self._put(key, value)
        self.unsaved[key] = value

    def _put(self, key: bytes, value: bytes | None) -> None:
        self._bytes += len(value or b"") - len(self._records.pop(key, b""))
        if value is not None:
            self._records[key] = value


def _key_of(number: int) -> bytes:
    return _LESSON + bytes([number % _SNAPSHOT_EVERY])


def _lesson_of(stored: StoredLesson) -> Lesson:
    steps, wanted = numbers(stored.steps, "<f4", -1), numbers(stored.wanted, "<f4", -1)
    return Lesson(
        numbers(stored.context, "<f4", CONTEXTS),
        numbers(stored.codes, np.int8, len(wanted), len(steps)),
        steps,
        wanted,
        numbers(stored.log_stands_for, "<f4", len(wanted)),
    )


def _encode_snapshot(own: Snapshot) -> bytes:
    lower = own.hessian[np.tri(len(own.hessian), dtype=np.bool_)]
    arrays = own.weights.astype("<f8"), lower.astype("<f4"), own.network.astype("<f4")
    return encode(
        StoredSnapshot(VERSION, own.lessons, own.features, *(x.tobytes() for x in arrays))
    )


def _snapshot_of(value: bytes) -> Snapshot:
    stored = _decode_snapshot(value)
    width = len(stored.features)
    size, lines = CONTEXTS * width * bool(stored.hessian), width + CONTEXTS + 1
    hessian = np.zeros((size, size), np.float32)
    hessian[np.tri(size, dtype=np.bool_)] = numbers(stored.hessian, "<f4", size * (size + 1) // 2)
    network = numbers(stored.network, "<f4", 4 * bool(stored.network), lines, UNITS)
    weights = numbers(stored.weights, "<f8", CONTEXTS, width)
    return Snapshot(stored.lessons, stored.features, weights, hessian, network)
