"""The export file: a line with its version, and then frames.

A frame is a big-endian uint32 length, a SHA-256 and a MessagePack body. The digest covers the
previous digest (for the first frame, the line) and the body, so a lost or reordered frame is
detected too. The first body is a `Head`. Each of the others is a list of `[key, value]`. Keys are
strictly ascending, which keeps a feed's records together.
"""

import hashlib
import os
import re
import struct
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Annotated, TypeVar

import msgspec
from msgspec import Meta

from online_submod_daemon.transfer import TransferError

VERSION = 1
FRAME_BYTES = 4 << 20  # A frame ends with the record that passes this.
MAX_FRAME_BYTES = 16 << 20
MAX_FRAME_RECORDS = 4096

_NAME = b"online-submod export "
_FRAME = struct.Struct(">I32s")
# Keys below this one are a log's own, such as checkpoints, and are never exported.
_LOG_KEYS_END = b"\x01"

Pair = tuple[bytes, bytes]
_Body = TypeVar("_Body")


class Head(msgspec.Struct, frozen=True):
    """`time` is in Unix seconds, and `records` counts those of all frames."""

    time: Annotated[int, Meta(ge=0, lt=2**37)]
    records: Annotated[int, Meta(ge=1)]


_HEAD = msgspec.msgpack.Decoder(Head)
_PAIRS = msgspec.msgpack.Decoder(
    Annotated[list[Pair], Meta(min_length=1, max_length=MAX_FRAME_RECORDS)]
)


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Give a temporary file, readable only by its owner, that replaces `path` once it is synced."""
    try:
        if path.exists() and not _is_replaceable(path):
            raise TransferError(f"{path} exists and is not an export; choose another name")
        path = path.resolve()
        descriptor, partial = tempfile.mkstemp(".partial", f"{path.name}.", path.parent)
        try:
            with open(descriptor, "wb") as file:
                yield file
                file.flush()
                os.fsync(descriptor)
            os.replace(partial, path)
        except BaseException:
            with suppress(OSError):
                os.unlink(partial)
            raise
        _sync(path.parent)
    except OSError as error:
        raise TransferError(f"cannot write {path}: {error.strerror}") from None


def write_export(file: IO[bytes], records: int, pairs: Iterable[Pair]) -> None:
    """Write the whole file. `pairs` must be exactly `records` pairs, sorted by key."""
    file.write(digest := b"%s%d\n" % (_NAME, VERSION))
    for content in _contents(Head(int(time.time()), records), pairs):
        body = msgspec.msgpack.encode(content)
        if len(body) > MAX_FRAME_BYTES:
            raise TransferError(f"a record does not fit in a frame of {MAX_FRAME_BYTES >> 20} MiB")
        digest = _chained(digest, body)
        file.write(_FRAME.pack(len(body), digest))
        file.write(body)


class ExportFile:
    """An open export. Each pass verifies all of it, and that it is unchanged since the last."""

    def __init__(self, file: IO[bytes], path: Path) -> None:
        self.path = path
        self._file = file
        self._digest = self._read(len(_NAME) + 2)
        self._check_version(self._digest)
        self.head = self._next_frame(_HEAD)
        self._start = file.tell(), self._digest
        self._last_digest: bytes | None = None

    def frames(self) -> Iterator[list[Pair]]:
        """Yield each frame's records. They are valid only if the pass ends without an error."""
        offset, self._digest = self._start
        self._file.seek(offset)
        left, previous = self.head.records, _LOG_KEYS_END
        while left > 0:
            pairs = self._next_frame(_PAIRS)
            for key, _ in pairs:
                if key <= previous:
                    raise self._damaged("its records are out of order")
                previous = key
            left -= len(pairs)
            yield pairs
        if left or self._read(1):
            raise self._damaged("it goes on past its last record")
        if self._last_digest not in (None, self._digest):
            raise TransferError(f"{self.path} changed while it was being read")
        self._last_digest = self._digest

    def _check_version(self, line: bytes) -> None:
        if not (found := re.fullmatch(re.escape(_NAME) + rb"(\d\d|\d\n)", line)):
            raise TransferError(f"{self.path} is not an export, or its first line is damaged")
        if line != b"%s%d\n" % (_NAME, VERSION):
            raise TransferError(
                f"{self.path} has format version {int(found[1])}, and this release reads version "
                f"{VERSION}; upgrade online-submod"
            )

    def _next_frame(self, decoder: msgspec.msgpack.Decoder[_Body]) -> _Body:
        where = f"the frame at byte {self._file.tell():,}"
        length, digest = _FRAME.unpack(self._read_all(_FRAME.size))
        if length > MAX_FRAME_BYTES:
            raise self._damaged(f"{where} is longer than {MAX_FRAME_BYTES >> 20} MiB")
        body = self._read_all(length)
        if digest != _chained(self._digest, body):
            raise self._damaged(f"{where} fails its checksum")
        self._digest = digest
        try:
            return decoder.decode(body)
        except (ValueError, RecursionError):
            raise self._damaged(f"{where} cannot be decoded") from None

    def _read_all(self, size: int) -> bytes:
        if len(data := self._read(size)) < size:
            raise self._damaged(f"it is cut short at byte {self._file.tell():,}")
        return data

    def _read(self, size: int) -> bytes:
        try:
            return self._file.read(size)
        except OSError as error:
            raise TransferError(f"cannot read {self.path}: {error.strerror}") from None

    def _damaged(self, reason: str) -> TransferError:
        return TransferError(f"{self.path} is damaged: {reason}")


@contextmanager
def open_export(path: Path) -> Iterator[ExportFile]:
    try:
        if path.exists() and not path.is_file():
            raise TransferError(f"{path} must be a regular file, because it is read twice")
        file = path.open("rb")
    except OSError as error:
        raise TransferError(f"cannot read {path}: {error.strerror}") from None
    with file:
        yield ExportFile(file, path)


def _contents(head: Head, pairs: Iterable[Pair]) -> Iterator[Head | list[Pair]]:
    yield head
    frame: list[Pair] = []
    size = 0
    for key, value in pairs:
        frame.append((key, value))
        size += len(key) + len(value)
        if size >= FRAME_BYTES or len(frame) == MAX_FRAME_RECORDS:
            yield frame
            frame, size = [], 0
    if frame:
        yield frame


def _chained(earlier: bytes, body: bytes) -> bytes:
    digest = hashlib.sha256(earlier)
    digest.update(body)
    return digest.digest()


def _is_replaceable(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_NAME)) in (_NAME, b"")


def _sync(folder: Path) -> None:
    """Make a rename durable, on the file systems that can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
