"""The keys and values of state records.

A key is the feed's name, a zero byte, a byte for the kind of record, and a name within that
kind. A value is a MessagePack array whose first element is its format version. Each kind has a
version of its own, which rises when an earlier release would misread or drop part of it.
"""

from collections.abc import Callable, Iterator
from typing import Annotated, Literal, TypeVar

import msgspec
from msgspec import Meta, Struct

from online_submod_daemon.engine.state.settings import Settings

VERSION: Literal[1] = 1

HEADER = b"h"
SETTINGS = b"c"
ITEM = b"i"
DELETION = b"v"
PERSONAL = b"u"
SESSION = b"s"
PAGE = b"p"
SCHEDULER = b"l"
PACE = b"f"
SHARD = b"g"
EXPERIMENT = b"e"
SPENT = b"x"  # The privacy ledger of a feed that was dropped.

Serial = Annotated[int, Meta(ge=0, lt=2**62)]
Seconds = Annotated[float, Meta(ge=0, le=1e300)]
SchedulerKind = Literal["open", "private"]


UNKNOWN_KIND = "a record is of a kind that this release does not know"
PART_BYTES = 512 << 10


class StateError(Exception):
    """A state record is damaged, or was written by a later release."""


class Stored(Struct, array_like=True, gc=False):
    """A kind of record that has had only one format."""

    version: Literal[1]


class Revised(Struct, array_like=True, gc=False):
    """A kind of record that has gained fields. In version 1 they take their defaults."""

    version: Literal[1, 2]


def version_for(uses_new_fields: object) -> Literal[1, 2]:
    """Version 1 wherever it suffices, so that an earlier release can still read the record."""
    return 2 if uses_new_fields else 1


class StoredHeader(Stored):
    """The few values that most events change. `arrivals` is the next item's arrival number."""

    clock: Seconds
    clock_trails: bool
    dimension: Annotated[int, Meta(ge=1, le=65_536)] | None
    arrivals: Serial
    scheduler: SchedulerKind | None


class StoredSettings(Struct, array_like=True, gc=False):
    version: Literal[1, 2, 3]
    settings: Settings


class StoredSession(Stored):
    """When a session was last used. `turn` orders the sessions that share that time."""

    used_at: Seconds
    turn: Serial


class StoredPart(Stored):
    """A piece of a session's page or of a schedule, which may be too large for one record."""

    data: bytes


encode = msgspec.msgpack.encode

_Value = TypeVar("_Value")


def decoder(kind: type[_Value]) -> Callable[[bytes], _Value]:
    """A function that decodes values of one kind, and raises nothing but `StateError`."""
    decode = msgspec.msgpack.Decoder(kind).decode

    def checked(value: bytes) -> _Value:
        try:
            return decode(value)
        except (ValueError, RecursionError) as error:
            raise StateError(_describe(value, error)) from None

    return checked


decode_part = decoder(StoredPart)


def encode_parts(data: bytes) -> Iterator[bytes]:
    """Cut `data` into values of `StoredPart`, each of which fits in a record."""
    for start in range(0, len(data), PART_BYTES):
        yield encode(StoredPart(VERSION, data[start : start + PART_BYTES]))


def feed_prefix(feed: str) -> bytes:
    return feed.encode() + b"\x00"


def key_text(part: bytes) -> str:
    try:
        return part.decode()
    except UnicodeDecodeError:
        raise StateError("a key is not UTF-8 text") from None


def is_later_version(value: bytes, error: Exception) -> bool:
    """Whether a value failed to decode only because of its version."""
    # 0x90 to 0x9F open a short array, and a byte below 0x80 is a small integer.
    later = len(value) > 1 and value[0] >> 4 == 9 and VERSION < value[1] < 0x80
    return later and str(error).endswith("`$[0]`")


def _describe(value: bytes, error: Exception) -> str:
    if is_later_version(value, error):
        return (
            f"a record has format version {value[1]}, which this release cannot read; "
            "upgrade online-submod"
        )
    return f"a record is damaged ({error})"
