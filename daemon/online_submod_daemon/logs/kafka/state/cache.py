"""A journal of one partition's committed state on local disk, which only speeds up restores.

The file is a header, then frames: a length, a CRC-32, and MessagePack of `[changes, mark]`. A frame
with a mark ends a consistent state. Whatever follows the first bad frame is ignored, so a torn
write costs a little catching up, and other damage at worst a restore from Kafka.
"""

from __future__ import annotations

import asyncio
import contextlib
import fcntl
import operator
import os
import struct
import time
import zlib
from array import array
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import compress, islice
from pathlib import Path
from typing import BinaryIO, TypeVar

import msgspec
import numpy as np
import structlog
from numpy.typing import NDArray

from online_submod_daemon.engine.records import Changes

logger = structlog.get_logger()

HEADER = b"online-submod cache 1\n"
FRAME_RECORDS = 4096
FRAME_BYTES = 8 << 20
# A longer frame would be read whole, so it counts as damage.
MAX_FRAME_BYTES = 64 << 20
# The journal is rewritten without dead records when it has doubled and grown by this much.
MIN_GROWTH_BYTES = 16 << 20
# The rewrite is skipped if this share is still live, as while a catalogue is first loaded.
WORTH_KEEPING = 0.75
MAX_QUEUED_BYTES = 16 << 20

_FRAME = struct.Struct(">QI")
# What a change costs in memory beside its key and value.
_CHANGE_BYTES = 128
# Compaction works for `_SLICE_S` at a time, and then sleeps `_REST` times as long.
_SLICE_S, _REST = 0.002, 9


class Mark(msgspec.Struct, array_like=True, frozen=True):
    """Identifies a committed state: its checkpoint's offset, and a time when it was current."""

    lineage: str
    offset: int
    current_at: float


class CacheError(Exception):
    """The file no longer holds what `open` found in it."""


_decode = msgspec.msgpack.Decoder(tuple[Changes, Mark | None]).decode
_decode_keys = msgspec.msgpack.Decoder(tuple[dict[bytes, msgspec.Raw], Mark | None]).decode
_decode_mark = msgspec.msgpack.Decoder(tuple[msgspec.Raw, Mark | None]).decode
_Frame = TypeVar("_Frame")


@contextlib.contextmanager
def cache_folder(folder: Path) -> Iterator[Path | None]:
    """Lock `folder` for this process. Gives None, meaning no cache, if that fails."""
    with contextlib.ExitStack() as held:
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock = held.enter_context((folder / "lock").open("w"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            usable = True
        except OSError as error:
            reason = "another daemon has it" if isinstance(error, BlockingIOError) else str(error)
            logger.warning("cache_disabled", folder=str(folder), reason=reason)
            usable = False
        yield folder if usable else None


class Cache:
    """One partition's journal, on its own thread. A failed write disables it until `clear`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._thread = ThreadPoolExecutor(1, "cache")
        self._queued: deque[tuple[Future[None], int]] = deque()
        self._queued_bytes = 0
        self._size: int | None = None  # The file's length, or None while the cache is disabled.
        self._compact_size = 0
        self._closing = False

    async def open(self) -> Mark | None:
        """Cut the file back to its last consistent state, and return that state's mark."""
        return await asyncio.wrap_future(self._thread.submit(self._open))

    async def chunks(self) -> AsyncIterator[Changes]:
        """Give the state that `open` found, oldest changes first. Raises `CacheError`."""
        chunks = self._chunks()
        while chunk := await asyncio.wrap_future(self._thread.submit(next, chunks, {})):
            yield chunk

    async def append(self, changes: Changes, mark: Mark | None) -> None:
        """Queue committed changes, which the caller must not modify afterwards.

        A restore uses them only once a mark follows. This waits only if the disk is far behind.
        """
        await self._queue(lambda: self._append(changes, mark), _bytes(changes))

    async def clear(self) -> None:
        """Replace the file with an empty journal."""
        await self._queue(lambda: self._rewrite(iter(())), 0)

    async def close(self) -> None:
        """Finish the writes."""
        self._closing = True
        await asyncio.to_thread(self._thread.shutdown)

    async def _queue(self, write: Callable[[], None], size: int) -> None:
        self._queued.append((self._thread.submit(self._guarded, write), size))
        self._queued_bytes += size
        while self._queued and (self._queued[0][0].done() or self._queued_bytes > MAX_QUEUED_BYTES):
            oldest, size = self._queued.popleft()
            self._queued_bytes -= size
            if not oldest.done():
                await asyncio.shield(asyncio.wrap_future(oldest))

    def _guarded(self, write: Callable[[], None]) -> None:
        try:
            write()
        except OSError as error:
            logger.warning("cache_disabled", file=str(self._path), reason=str(error))
            self._size = None
            with contextlib.suppress(OSError):
                self._path.with_suffix(".new").unlink()

    def _open(self) -> Mark | None:
        last_mark, self._size = None, None
        try:
            with self._path.open("r+b") as file:
                for _, mark in _frames(file, _decode_mark):
                    if mark is not None:
                        last_mark, self._size = mark, file.tell()
                if (self._size or len(HEADER)) < os.fstat(file.fileno()).st_size:
                    logger.warning("cache_damaged", file=str(self._path), good_bytes=self._size)
                    file.truncate(self._size or 0)
        except OSError:
            return None
        self._compact_size = MIN_GROWTH_BYTES  # How much of it is live is not known yet.
        return last_mark

    def _chunks(self) -> Iterator[Changes]:
        chunk: Changes = {}
        start = end = 0
        try:
            with self._path.open("rb") as file:
                for changes, _ in _frames(file, _decode):
                    chunk.update(changes)
                    if (end := file.tell()) - start >= FRAME_BYTES and chunk:
                        yield chunk
                        chunk, start = {}, end
        except OSError as error:
            raise CacheError from error
        if end != self._size:
            raise CacheError
        yield chunk

    def _append(self, changes: Changes, mark: Mark | None) -> None:
        if self._size is None:
            return
        # Opened for update, so that a file that was deleted does not come back as a fragment.
        with self._path.open("r+b") as file:
            if file.seek(0, os.SEEK_END) != self._size:
                raise OSError("the file was changed by another program")
            for frame in _cut(changes, mark):
                _write_frame(file, *frame)
            self._size = file.tell()
        if mark is None:
            self._compact_size = max(self._compact_size, self._size + MIN_GROWTH_BYTES)
        elif self._size > self._compact_size:
            self._compact(self._size, mark)

    def _compact(self, size: int, mark: Mark) -> None:
        """Rewrite the journal with only the latest record of each key, if that saves enough."""
        # Two passes, so that memory holds only 96 bits of hash and a size for each record.
        hashes, checksums, sizes = array("q"), array("I"), array("I")
        with self._path.open("rb") as file:
            last_mark = None
            for frame in self._throttled(_frames(file, _decode_keys)):
                values, last_mark = frame
                hashes.extend(map(hash, values))
                checksums.extend(map(zlib.crc32, values))
                sizes.extend(map(operator.add, map(len, values), map(len, values.values())))
        if last_mark != mark:
            raise OSError("the file was damaged while in use")
        newest = _is_last(np.asarray(hashes), np.asarray(checksums))
        live = int(np.asarray(sizes).sum(where=newest, dtype=np.int64))
        if live > WORTH_KEEPING * size:
            self._compact_size = 2 * live + MIN_GROWTH_BYTES
        else:
            self._rewrite(self._live_frames(newest.tobytes(), mark))

    def _throttled(self, frames: Iterator[_Frame]) -> Iterator[_Frame]:
        """Sleep between frames to spare requests, unless writes pile up or the cache closes."""
        began = time.thread_time()
        for frame in frames:
            yield frame
            if (busy := time.thread_time() - began) > _SLICE_S:
                if self._queued_bytes < MAX_QUEUED_BYTES // 2 and not self._closing:
                    time.sleep(_REST * busy)
                began = time.thread_time()

    def _live_frames(self, newest: bytes, mark: Mark) -> Iterator[tuple[Changes, Mark | None]]:
        seen = 0
        with self._path.open("rb") as file:
            for changes, _ in self._throttled(_frames(file, _decode)):
                pairs = compress(changes.items(), newest[seen : seen + len(changes)])
                seen += len(changes)
                live: Changes = {key: value for key, value in pairs if value is not None}
                if live:
                    yield live, None
        if seen != len(newest):
            raise OSError("the file was damaged while in use")
        yield {}, mark

    def _rewrite(self, frames: Iterator[tuple[Changes, Mark | None]]) -> None:
        fresh = self._path.with_suffix(".new")
        with fresh.open("wb") as file:
            file.write(HEADER)
            for frame in frames:
                _write_frame(file, *frame)
            size = file.tell()
        fresh.replace(self._path)
        self._size, self._compact_size = size, 2 * size + MIN_GROWTH_BYTES


def _is_last(*columns: NDArray[np.integer]) -> NDArray[np.bool_]:
    """For each row, whether no later row equals it."""
    order = np.lexsort(columns)  # Equal rows keep their order.
    repeated = np.logical_and.reduce([np.diff(column[order]) == 0 for column in columns])
    last = np.ones(len(order), np.bool_)
    last[order[:-1][repeated]] = False
    return last


def _bytes(changes: Changes) -> int:
    values = sum(map(len, filter(None, changes.values())))
    return sum(map(len, changes)) + values + _CHANGE_BYTES * (len(changes) + 1)


def _cut(changes: Changes, mark: Mark | None) -> Iterator[tuple[Changes, Mark | None]]:
    """Split changes into frames within the size limits. Only the last frame gets the mark."""
    if len(changes) <= 1 or (len(changes) <= FRAME_RECORDS and _bytes(changes) <= FRAME_BYTES):
        yield changes, mark
        return
    pairs, most = iter(changes.items()), min(FRAME_RECORDS, (len(changes) + 1) // 2)
    for left in range(len(changes), 0, -most):
        yield from _cut(dict(islice(pairs, most)), mark if left <= most else None)


def _write_frame(file: BinaryIO, changes: Changes, mark: Mark | None) -> None:
    body = msgspec.msgpack.encode((changes, mark))
    file.write(_FRAME.pack(len(body), zlib.crc32(body)))
    file.write(body)


def _frames(file: BinaryIO, decode: Callable[[bytes], _Frame]) -> Iterator[_Frame]:
    """Yield the decoded frames, up to the first that is cut short or damaged."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    if file.read(len(HEADER)) != HEADER:
        return
    while len(head := file.read(_FRAME.size)) == _FRAME.size:
        length, checksum = _FRAME.unpack(head)
        if length > min(size - file.tell(), MAX_FRAME_BYTES):
            return
        if zlib.crc32(body := file.read(length)) != checksum:
            return
        try:
            yield decode(body)
        except msgspec.DecodeError:
            return
