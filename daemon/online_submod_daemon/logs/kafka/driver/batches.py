"""Decodes the bytes of a fetch into committed records, whatever a producer put in them.

aiokafka's consumer raises at a header name that is not UTF-8, loses the records around it, and
decompresses a batch however large it gets. So only its record parser is used, one batch at a time.
"""

from __future__ import annotations

import gzip
import io
import mmap
import struct
import zlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple, Protocol

import cramjam
from aiokafka.codec import snappy_decode
from aiokafka.errors import KafkaError
from aiokafka.record.default_records import DefaultRecordBatch
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import decode_varint_py

MAX_UNPACKED_BYTES = 64 << 20

# Base offset, length, leader epoch (skipped) and format version, which every format starts with.
_START = struct.Struct(">qi4xb")
# The length does not count itself or the base offset.
_UNCOUNTED_BYTES = 12
# In format 2: attributes, last offset delta and producer id.
_HEAD = struct.Struct(">21xhi16xq10x")
_RECORDS_AT = 61
_CODEC_AT, _CODEC, _TRANSACTIONAL, _CONTROL = 22, 0x07, 0x10, 0x20
_GZIP, _SNAPPY, _LZ4, _ZSTD = 1, 2, 3, 4
_DAMAGE = (
    KafkaError,
    ValueError,
    IndexError,
    OSError,
    EOFError,
    struct.error,
    zlib.error,
    cramjam.DecompressionError,
)


class Received(Protocol):
    """A record as aiokafka parses it. `timestamp` is None or -1 if it was sent without one."""

    offset: int
    timestamp: int | None
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]]


class Unreadable(NamedTuple):
    """The records from offset `first` to `last`, of a batch that cannot be decoded."""

    first: int
    last: int
    reason: str


# Some records, the offset that follows them, and their approximate size in bytes.
Piece = tuple[Sequence[Received] | Unreadable, int, int]


def unpack(
    data: bytes, offset: int, aborted: Iterable[tuple[int, int]], most: int
) -> Iterator[Piece]:
    """Yield the committed records from `offset` on, at most `most` at a time.

    `aborted` has the producer id and first offset of each aborted transaction in `data`. Markers
    and aborted batches yield empty pieces, so that the reader's offset still moves past them.
    """
    ahead = sorted(aborted, key=lambda transaction: -transaction[1])
    aborting: set[int] = set()
    end = 0
    while end + _START.size <= len(data):
        base, length, version = _START.unpack_from(data, start := end)
        end += _UNCOUNTED_BYTES + length
        if end > len(data) or length <= 0:  # A fetch may end in the middle of a batch.
            return
        # In formats 0 and 1, `base` is already the last offset.
        attributes, last_delta, producer = 0, 0, -1
        if version >= 2:
            attributes, last_delta, producer = _HEAD.unpack_from(data, start)
        after = base + last_delta + 1
        while ahead and ahead[-1][1] < after:
            aborting.add(ahead.pop()[0])
        if after <= offset:
            continue
        if attributes & _CONTROL:
            aborting.discard(producer)
            yield (), after, 0
        elif attributes & _TRANSACTIONAL and producer in aborting:
            yield (), after, 0
        else:
            yield from _pieces(data[start:end], version, offset, after, most)
        offset = after


def _pieces(raw: bytes, version: int, offset: int, after: int, most: int) -> Iterator[Piece]:
    """Yield one batch's records, and an `Unreadable` for whatever part cannot be decoded."""
    try:
        batch = DefaultRecordBatch(raw) if version >= 2 else MemoryRecords(raw).next_batch()
        if not batch.validate_crc():
            raise ValueError("its checksum is wrong")
        if version >= 2 and raw[_CODEC_AT] & _CODEC:
            batch = DefaultRecordBatch(raw := _uncompressed(raw))
        records, size = iter(batch), len(raw)
        while offset < after:
            try:
                # Not `list`: the parser refuses a second call of `iter`.
                piece = [*islice(iter(records.__next__, None), most)]
            except UnicodeDecodeError:
                records = iter(DefaultRecordBatch(_with_ascii_header_names(raw)))
                continue
            reached = piece[-1].offset + 1 if len(piece) == most else after
            if piece and piece[0].offset < offset:
                piece = [record for record in piece if record.offset >= offset]
            if reached > offset:
                yield piece, (offset := reached), size
                size = 0
    except _DAMAGE as error:
        yield Unreadable(offset, after - 1, str(error) or type(error).__name__), after, 0


def _uncompressed(raw: bytes) -> bytes:
    """Return the batch decompressed. The checksum and length in its header are left stale."""
    head, packed = bytearray(raw[:_RECORDS_AT]), raw[_RECORDS_AT:]
    codec = head[_CODEC_AT] & _CODEC
    head[_CODEC_AT] &= ~_CODEC
    too_large = f"it is damaged, or unpacks to more than {MAX_UNPACKED_BYTES >> 20} MiB"
    # Snappy expands at most 22 times, so its output needs no limit while decoding.
    if codec == _SNAPPY:
        body = snappy_decode(packed)
    elif codec == _GZIP:
        body = gzip.GzipFile(fileobj=io.BytesIO(packed)).read(MAX_UNPACKED_BYTES + 1)
    elif codec in (_LZ4, _ZSTD):
        unpack_into = (cramjam.lz4 if codec == _LZ4 else cramjam.zstd).decompress_into
        with mmap.mmap(-1, MAX_UNPACKED_BYTES) as room:  # Only pages that are written take memory.
            try:
                body = room[: unpack_into(packed, room)]
            except cramjam.DecompressionError:
                raise ValueError(too_large) from None
    else:
        raise ValueError(f"its compression, number {codec}, is unknown")
    if len(body) > MAX_UNPACKED_BYTES:
        raise ValueError(too_large)
    return b"".join((head, body))


def _with_ascii_header_names(raw: bytes) -> bytes:
    """Overwrite non-ASCII header names with question marks. The daemon's own are all ASCII."""
    mended, at = bytearray(raw), _RECORDS_AT

    def number() -> int:
        nonlocal at
        value, at = decode_varint_py(mended, at)
        return int(value)

    def text() -> slice:
        nonlocal at
        size = max(number(), 0)
        at += size
        return slice(at - size, at)

    while at < len(mended):
        number()  # The record's length.
        at += 1  # Its attributes.
        number(), number(), text(), text()  # Its time, offset, key and value.
        for _ in range(number()):
            if not mended[name := text()].isascii():
                mended[name] = b"?" * len(mended[name])
            text()
    return bytes(mended)
