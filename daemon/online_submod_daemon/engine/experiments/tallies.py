"""What each user has done in the running experiment, and the sums of each arm."""

import hashlib
from bisect import bisect_right
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Annotated

from msgspec import Meta, Struct

import online_submod as osm
from online_submod.personal import USER_KEY_BYTES
from online_submod_daemon.engine.records import RecordWriter
from online_submod_daemon.engine.state.portable import SumsByArm
from online_submod_daemon.engine.state.settings import ExperimentSettings
from online_submod_daemon.engine.state.storage import (
    UNKNOWN_KIND,
    VERSION,
    Seconds,
    Serial,
    StateError,
    Stored,
    decoder,
    encode,
)
from online_submod_daemon.protocol.limits import MAX_ARMS

USER, SHARD, CURVE = b"u", b"s", b"c"
"""A record's name starts with its kind. A history key or a shard's number follows."""

_USER_BYTES, _SHARD_BYTES, _POINT_BYTES = 200, 2000, 400
# The curve gains a point when the visits have grown both by this number and by this factor.
_POINT_VISITS, _POINT_GROWTH, _MAX_POINTS = 100, 1.05, 400


class StoredUser(Stored):
    arm: Annotated[int, Meta(ge=0, lt=MAX_ARMS)]
    visits: Serial
    hits: Serial


class StoredShard(Stored):
    """The home's copy of another shard's sums."""

    sums: SumsByArm


class Point(Struct, array_like=True, gc=False):
    """A point of the curve. `lifts` has an interval, or None, for each arm after the control."""

    time: Seconds
    users: Serial
    visits: Serial
    lifts: list[tuple[float, float] | None]


class StoredCurve(Stored):
    points: list[Point]


decode_user = decoder(StoredUser)
_decode_shard, _decode_curve = decoder(StoredShard), decoder(StoredCurve)


def no_sums() -> list[osm.ArmSums]:
    return [osm.ArmSums() for _ in range(MAX_ARMS)]


def arm_of(experiment: ExperimentSettings, user: bytes) -> int:
    """The index of the user's arm. It is a hash, so every shard and replica gives the same."""
    hashed = hashlib.blake2b(experiment.name.encode(), key=user[:USER_KEY_BYTES], digest_size=8)
    bounds = list(accumulate(arm.share for arm in experiment.arms))
    return bisect_right(bounds[:-1], int.from_bytes(hashed.digest()) / 2**64)


class Tallies(RecordWriter):
    """Each user's visits and hits, and the sums of each arm.

    A shard's own sums are derived from its users' records and not stored, so they stay right when
    `import` moves users between shards.
    """

    def __init__(self) -> None:
        super().__init__()
        self.own = no_sums()
        self.curve: list[Point] = []
        self.is_unreported = False
        """Whether `own` may have changed since it was last sent to the home."""
        self._others = no_sums()
        self._users: dict[bytes, StoredUser] = {}
        self._shards: dict[bytes, list[osm.ArmSums]] = {}

    def __len__(self) -> int:
        return len(self._users)

    @property
    def nbytes(self) -> int:
        others = len(self._shards) * _SHARD_BYTES + len(self.curve) * _POINT_BYTES
        return len(self._users) * _USER_BYTES + others

    def sums(self, experiment: ExperimentSettings) -> list[osm.ArmSums]:
        """The sums of each arm. On the home they include those of the other shards."""
        return [self.own[arm].plus(self._others[arm]) for arm in range(len(experiment.arms))]

    def count(
        self, experiment: ExperimentSettings, user: bytes, visits: int, hits: int, most_users: int
    ) -> None:
        """Add to a user's tally. Once there are `most_users`, new users are not counted."""
        if (known := self._users.get(user)) is None:
            if len(self) >= most_users:
                return
            known = StoredUser(VERSION, arm_of(experiment, user), 0, 0)
        own = StoredUser(VERSION, known.arm, known.visits + visits, known.hits + hits)
        self._put_user(user, own)
        self.unsaved[USER + user] = encode(own)

    def forget(self, user: bytes) -> None:
        if user in self._users:
            self._put_user(user, None)
            self.unsaved[USER + user] = None

    def take_sums(self, shard: int, sums: list[osm.ArmSums]) -> None:
        """Replace the home's copy of another shard's sums."""
        self._put_shard(name := shard.to_bytes(2), sums)
        self.unsaved[SHARD + name] = encode(StoredShard(VERSION, sums))

    def extend_curve(self, experiment: ExperimentSettings, now: float) -> None:
        last = self.curve[-1].visits if self.curve else 0
        visits = sum(each.visits for each in (*self.own, *self._others))
        if visits >= max(last + _POINT_VISITS, last * _POINT_GROWTH):
            control, *arms = sums = self.sums(experiment)
            lifts = [osm.lift(control, arm, len(arms)) for arm in arms]
            point = Point(now, sum(each.users for each in sums), visits, lifts)
            self.curve = [*self.curve, point][-_MAX_POINTS:]
            self.unsaved[CURVE] = encode(StoredCurve(VERSION, self.curve))

    def clear(self) -> None:
        names = [name for name, _ in self.dump()]
        self.load(dict.fromkeys(names))
        self.unsaved.update(dict.fromkeys(names))
        self.is_unreported = False

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        yield from ((USER + user, encode(own)) for user, own in self._users.items())
        yield from ((SHARD + n, encode(StoredShard(VERSION, x))) for n, x in self._shards.items())
        if self.curve:
            yield CURVE, encode(StoredCurve(VERSION, self.curve))

    def load(self, records: Mapping[bytes, bytes | None]) -> None:
        for name, value in records.items():
            if name.startswith(USER):
                self._put_user(name[1:], None if value is None else decode_user(value))
            elif name.startswith(SHARD):
                self._put_shard(name[1:], None if value is None else _decode_shard(value).sums)
            elif name == CURVE:
                self.curve = [] if value is None else _decode_curve(value).points
            else:
                raise StateError(UNKNOWN_KIND)

    def _put_user(self, user: bytes, own: StoredUser | None) -> None:
        if (earlier := self._users.pop(user, None)) is not None:
            self.own[earlier.arm].add(earlier.visits, earlier.hits, sign=-1)
        if own is not None:
            self._users[user] = own
            self.own[own.arm].add(own.visits, own.hits)
        self.is_unreported = True

    def _put_shard(self, name: bytes, sums: list[osm.ArmSums] | None) -> None:
        for sign, each in ((-1, self._shards.pop(name, None)), (1, sums)):
            if each is not None:
                self._others = [a.plus(b, sign) for a, b in zip(self._others, each, strict=True)]
        if sums is not None:
            self._shards[name] = sums
