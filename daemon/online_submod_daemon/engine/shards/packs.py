"""What shards send each other: pieces, packed into records of the events topic.

This is a stored format, since a pack may wait in Kafka through an upgrade.
"""

from collections.abc import Iterable, Iterator
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Raw, Struct

import online_submod as osm
from online_submod_daemon.engine.jobs import PersonalJob
from online_submod_daemon.engine.state.portable import StoredRun, SumsByArm
from online_submod_daemon.engine.state.storage import Seconds, StateError, encode, is_later_version

PACK_BYTES = 200_000
"""Only a single piece makes a pack larger."""

ShardNumber = Annotated[int, Meta(ge=0, lt=2**16)]


class _Piece(Struct, array_like=True, gc=False):
    pass


class Learning(_Piece):
    """What one shard has learnt. It goes to the home, and from there to all."""


class StepTaken(Learning, tag=1):
    """As the journal stores it."""

    step: bytes


class LessonLearnt(Learning, tag=2):
    """As the blend's records store it."""

    lesson: bytes


class VisitCounted(Learning, tag=3):
    time: Seconds


class UserForgotten(Learning, tag=4):
    """Every journal has that user's steps, and must erase them in time."""


class HistoryPlaced(Learning, tag=5):
    """A history that every shard had a copy of, under this `user_key`, has met its user."""

    user: bytes


class CountsCopy(Learning, tag=23):
    """What the home had learnt of an item before the feed had these shards."""

    id: str
    record: bytes


class Census(_Piece, tag=10):
    """For the home: the shard has gained its first history, or lost its last."""

    has_histories: bool


class JobForHome(_Piece, tag=11):
    """For the home, which has the schedule."""

    job: PersonalJob


class ExperimentSums(_Piece, tag=12):
    """For the home: this shard's sums in the experiment with that name and start."""

    name: str
    started: float
    sums: SumsByArm


class NewLayout(_Piece, tag=20):
    """From the home, alone in its pack: the feed starts afresh on so many shards. With 0 it ends.

    `records` are the state records that a shard starts from, by kind and then by name.
    """

    shards: ShardNumber
    records: dict[bytes, dict[bytes, bytes]]


class SettingsCopy(_Piece, tag=21):
    record: bytes


class ItemCopy(_Piece, tag=22):
    """The item's state record, or None if it has gone."""

    id: bytes
    record: bytes | None


class CopyMore(_Piece, tag=24):
    """From the home to itself: new shards still lack the items whose ids sort after this."""

    after: str


class Handover(_Piece, tag=30):
    """Part of a history, for the shard of the `user` whose history key this is."""

    merge: bytes | None
    user: bytes
    runs: list[StoredRun]


Piece = (
    StepTaken
    | LessonLearnt
    | VisitCounted
    | UserForgotten
    | HistoryPlaced
    | Census
    | JobForHome
    | ExperimentSums
    | NewLayout
    | SettingsCopy
    | ItemCopy
    | CountsCopy
    | CopyMore
    | Handover
)


class Pack(Struct, array_like=True, gc=False):
    """Each piece comes with the shard that made it, and `now` and `trails` are the sender's clock.

    `generation` is new for each layout, so that what was on its way to an old one is passed over.
    """

    version: Literal[1]
    generation: str
    now: Seconds
    trails: bool
    pieces: list[tuple[ShardNumber, Piece]]

    @property
    def is_only_learning(self) -> bool:
        return all(
            isinstance(piece, Learning | JobForHome | ExperimentSums) for _, piece in self.pieces
        )


_decode = msgspec.msgpack.Decoder(Pack).decode


def encode_packs(
    generation: str, now: float, trails: bool, pieces: Iterable[tuple[int, Piece]]
) -> Iterator[bytes]:
    packed: list[Raw] = []
    size = 0
    for piece in map(encode, pieces):
        if packed and size + len(piece) > PACK_BYTES:
            yield encode((1, generation, now, trails, packed))
            packed, size = [], 0
        packed.append(Raw(piece))
        size += len(piece)
    if packed:
        yield encode((1, generation, now, trails, packed))


def decode_pack(value: bytes | None) -> Pack:
    """One from a later release raises `StateError`: it must wait for an upgrade, not be lost."""
    try:
        return _decode(value or b"")
    except (ValueError, RecursionError) as error:
        if is_later_version(value or b"", error):
            raise StateError("another shard runs a later release; upgrade online-submod") from None
        raise osm.InputError("invalid_value", "a record between shards is damaged") from None
