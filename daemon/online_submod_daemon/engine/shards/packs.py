"""What shards send each other: **pieces**, gathered into **packs**, one to a Kafka record.

This is a stored format, since a pack may wait in the events topic through an upgrade. A piece is
identified by its tag, not by the name of its class.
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
"""The size of a full pack. Only a pack that holds a single piece can be larger."""

ShardNumber = Annotated[int, Meta(ge=0, lt=2**16)]


class _Piece(Struct, array_like=True, gc=False):
    pass


class Learning(_Piece):
    """A piece that every shard must apply. It goes to the home, which relays it to the others."""


class StepTaken(Learning, tag=1):
    """A change to the shared counts, as the record that the journal stores."""

    step: bytes


class LessonLearnt(Learning, tag=2):
    """A training example for the blend, as the record that `BlendRecords` stores."""

    lesson: bytes


class VisitCounted(Learning, tag=3):
    """A visit has advanced the clock by which the counts fade."""

    time: Seconds


class UserForgotten(Learning, tag=4):
    """A user was forgotten. Every shard's journal has their steps, and must erase them in time."""


class HistoryPlaced(Learning, tag=5):
    """The unplaced history under this `user_key` has found its shard, so other copies must go."""

    user: bytes


class CountsCopy(Learning, tag=23):
    """An item's counts and links from before the feed had its present shards."""

    id: str
    record: bytes


class Census(_Piece, tag=10):
    """For the home: the shard has gained its first history, or lost its last."""

    has_histories: bool


class JobForHome(_Piece, tag=11):
    """For the home: a job for the schedule, which only the home has."""

    job: PersonalJob


class ExperimentSums(_Piece, tag=12):
    """For the home: this shard's sums in the experiment with that name and start."""

    name: str
    started: float
    sums: SumsByArm


class NewLayout(_Piece, tag=20):
    """From the home, alone in its pack: the feed restarts on this many shards. With 0 it ends.

    `records` are the state records that a shard starts from, by kind and then by name.
    """

    shards: ShardNumber
    records: dict[bytes, dict[bytes, bytes]]


class SettingsCopy(_Piece, tag=21):
    """From the home: the feed's new settings record."""

    record: bytes


class ItemCopy(_Piece, tag=22):
    """From the home: an item's state record, or None if the item has left."""

    id: bytes
    record: bytes | None


class CopyMore(_Piece, tag=24):
    """From the home to itself: new shards still lack the items whose ids sort after this."""

    after: str


class Handover(_Piece, tag=30):
    """Part of a history, for the shard of `user`, which is a history key.

    `merge` is the id of the `OpenMerge` that asked for the history, if there is one.
    """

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
    """Pieces, each with the shard that made it. `now` and `trails` are the sender's clock.

    Every layout has a new `generation`, so that packs still on their way to an old one are ignored.
    """

    version: Literal[1]
    generation: str
    now: Seconds
    trails: bool
    pieces: list[tuple[ShardNumber, Piece]]

    @property
    def is_only_learning(self) -> bool:
        """Whether the pack only trains the feed, and so adds little memory."""
        return all(
            isinstance(piece, Learning | JobForHome | ExperimentSums) for _, piece in self.pieces
        )


_decode = msgspec.msgpack.Decoder(Pack).decode


def encode_packs(
    generation: str, now: float, trails: bool, pieces: Iterable[tuple[int, Piece]]
) -> Iterator[bytes]:
    """Encode the pieces, in order, as packs of at most `PACK_BYTES`."""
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
    """A pack from a later release raises `StateError`, so that it waits for an upgrade."""
    try:
        return _decode(value or b"")
    except (ValueError, RecursionError) as error:
        if is_later_version(value or b"", error):
            raise StateError("another shard runs a later release; upgrade online-submod") from None
        raise osm.InputError("invalid_value", "a record between shards is damaged") from None
