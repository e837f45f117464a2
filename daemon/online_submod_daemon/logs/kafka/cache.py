"""A journal of one partition's committed state on local disk. It only saves time.

The file is a header, then frames: a length, a CRC-32, and MessagePack of `[changes, mark]`. A
frame with a mark ends a consistent state. Whatever follows the first bad frame is ignored, so a
torn write costs a little catching up, and other damage at worst a restore from Kafka.
"""

from __future__ import annotations

import asyncio
import contextlib
import fcntl
import os
import struct
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from typing import BinaryIO, TypeVar

import msgspec
import structlog

from online_submod_daemon.engine.records import Changes

logger = structlog.get_logger()

HEADER = b"online-submod cache 1\n"
FRAME_RECORDS = 4096
# The journal is rewritten without dead records when it has doubled and grown by this much.
MIN_GROWTH_BYTES = 16 << 20
# Unless this share of it is still live, as it is while a catalogue is first loaded.
WORTH_KEEPING = 0.75
MAX_QUEUED_WRITES = 16

_FRAME = struct.Struct(">QI")


class Mark(msgspec.Struct, array_like=True, frozen=True):
    """Which committed state this is: the offset of its checkpoint, and when it was the latest."""

    lineage: str
    offset: int
    current_at: float


_decode = msgspec.msgpack.Decoder(tuple[Changes, Mark | None]).decode
_decode_keys = msgspec.msgpack.Decoder(tuple[dict[bytes, msgspec.Raw], Mark | None]).decode
_Frame = TypeVar("_Frame")


@contextlib.contextmanager
def cache_folder(folder: Path) -> Iterator[Path | None]:
    """Hold `folder` for this process. Gives None, for no cache, if it cannot be had."""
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
    """Reads and writes on a thread of its own. A failure turns it off until the next `replace`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._thread = ThreadPoolExecutor(1, "cache")
        self._queued: list[Future[None]] = []
        self._size: int | None = None  # None while the file is not a base to append to.
        self._compact_size = 0

    async def read(self) -> tuple[Changes, Mark] | None:
        """Return the last consistent state in the file, if there is one."""
        return await asyncio.wrap_future(self._thread.submit(self._read))

    async def append(self, changes: Changes, mark: Mark) -> None:
        """Add what has been committed since the last mark. Waits only if the disk is far behind."""
        await self._queue(lambda: self._append(changes, mark))

    async def replace(self, state: Changes, mark: Mark | None) -> None:
        """Start again from `state`, which the caller must leave unchanged."""
        await self._queue(lambda: self._rewrite(_cut(state, mark)))

    async def close(self) -> None:
        """Finish the writes."""
        await asyncio.to_thread(self._thread.shutdown)

    async def _queue(self, write: Callable[[], None]) -> None:
        self._queued = [queued for queued in self._queued if not queued.done()]
        self._queued.append(self._thread.submit(self._guarded, write))
        if len(self._queued) > MAX_QUEUED_WRITES:
            await asyncio.shield(asyncio.wrap_future(self._queued[0]))

    def _guarded(self, write: Callable[[], None]) -> None:
        try:
            write()
        except OSError as error:
            logger.warning("cache_disabled", file=str(self._path), reason=str(error))
            self._size = None
            with contextlib.suppress(OSError):
                self._path.with_suffix(".new").unlink()

    def _read(self) -> tuple[Changes, Mark] | None:
        state: Changes = {}
        unmarked: list[Changes] = []
        last_mark, self._size = None, None
        try:
            with self._path.open("r+b") as file:
                for changes, mark in _frames(file, _decode):
                    unmarked.append(changes)
                    if mark is not None:
                        for part in unmarked:
                            state.update(part)
                        unmarked.clear()
                        last_mark, self._size = mark, file.tell()
                if (self._size or len(HEADER)) < os.fstat(file.fileno()).st_size:
                    logger.warning("cache_damaged", file=str(self._path), good_bytes=self._size)
                    file.truncate(self._size or 0)
        except OSError:
            return None
        live = sum(map(len, state)) + sum(map(len, filter(None, state.values())))
        self._compact_size = 2 * live + MIN_GROWTH_BYTES
        return None if last_mark is None else (state, last_mark)

    def _append(self, changes: Changes, mark: Mark) -> None:
        if self._size is None:
            return
        # Opened for update, so that a file that was deleted does not come back as a fragment.
        with self._path.open("r+b") as file:
            if file.seek(0, os.SEEK_END) != self._size:
                raise OSError("the file was changed by another program")
            for frame in _cut(changes, mark):
                _write_frame(file, *frame)
            self._size = file.tell()
        if self._size > self._compact_size:
            self._compact(self._size, mark)

    def _compact(self, size: int, mark: Mark) -> None:
        # Two passes, so that only the keys are ever in memory together.
        newest: dict[bytes, int] = {}
        sizes: dict[bytes, int] = {}
        with self._path.open("rb") as file:
            last_mark = None
            for number, frame in enumerate(_frames(file, _decode_keys)):
                values, last_mark = frame
                newest.update(dict.fromkeys(values, number))
                sizes.update(zip(values, map(len, values.values()), strict=True))
        if last_mark != mark:
            raise OSError("the file was damaged while in use")
        live = sum(sizes.values())
        if live > WORTH_KEEPING * size:
            self._compact_size = 2 * live + MIN_GROWTH_BYTES
        else:
            self._rewrite(self._live_frames(newest, mark))

    def _live_frames(
        self, newest: dict[bytes, int], mark: Mark
    ) -> Iterator[tuple[Changes, Mark | None]]:
        with self._path.open("rb") as file:
            for number, (changes, _) in enumerate(_frames(file, _decode)):
                live: Changes = {
                    key: value
                    for key, value in changes.items()
                    if value is not None and newest[key] == number
                }
                if live:
                    yield live, None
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


def _cut(changes: Changes, mark: Mark | None) -> Iterator[tuple[Changes, Mark | None]]:
    pairs = iter(changes.items())
    for _ in range(len(changes), FRAME_RECORDS, -FRAME_RECORDS):
        yield dict(islice(pairs, FRAME_RECORDS)), None
    if mark is not None:
        yield dict(pairs), mark


def _write_frame(file: BinaryIO, changes: Changes, mark: Mark | None) -> None:
    body = msgspec.msgpack.encode((changes, mark))
    file.write(_FRAME.pack(len(body), zlib.crc32(body)))
    file.write(body)


def _frames(file: BinaryIO, decode: Callable[[bytes], _Frame]) -> Iterator[_Frame]:
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    if file.read(len(HEADER)) != HEADER:
        return
    while len(head := file.read(_FRAME.size)) == _FRAME.size:
        length, checksum = _FRAME.unpack(head)
        if length > size - file.tell() or zlib.crc32(body := file.read(length)) != checksum:
            return
        try:
            yield decode(body)
        except msgspec.DecodeError:
            return
